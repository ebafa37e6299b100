"""The parameters that choose the ARQ's policy."""

import logging
from copy import copy
from dataclasses import replace
from typing import Any

from ...blocks.coding.design.bler_bound import BoundMissed
from ...blocks.coding.design.scheme_design import checked_goal, default_limits
from ...blocks.coding.scheme import Scheme
from ...blocks.contract import Settings, param
from ...blocks.harq.policies.policy import FIXED, Policy, find_policy, policy_name, policy_of
from ...blocks.harq.policies.trial import TrialLink
from ...blocks.support.errors import RunError
from ...blocks.support.limits import MAX_FEEDBACK_BITS, MAX_LENGTH
from .scheme_settings import SchemeSettings, parsed_options

_FIXING_THE_CODE = {"lengths", "scheme", "design_range", "m"}
log = logging.getLogger(__name__)


class PolicyChoice(Settings, group="The ARQ"):
    """The parameter that names a policy. It is all that a receiver needs."""

    policy: str | type[Policy] = param(
        FIXED, "what a NACK reports and the sender then does: fixed, adaptive, or file.py:Name"
    )

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        find_policy(self.policy)  # loads a user's file, so that schemes may name its policy


class PolicySettings(PolicyChoice, SchemeSettings, group="The ARQ"):
    """Parameters that give the scheme a policy, and design it for the channel."""

    policy_options: str | dict[str, Any] | None = param(
        None, "options of the policy, as NAME=VALUE,..."
    )
    feedback_bits: int = param(
        4, "bits of report in a policy's NACK", minimum=0, maximum=MAX_FEEDBACK_BITS
    )

    def _dependent_defaults(self) -> dict[str, Any]:
        defaults = super()._dependent_defaults()
        if self._stored is not None and self._stored.policy is not None:
            find_policy(self.policy)
            try:
                stored = policy_of(self._stored)
            except RunError as error:
                raise ValueError(str(error)) from None
            defaults |= {"policy": type(stored), "feedback_bits": stored.feedback_bits}
        return defaults

    def _inapplicable(self) -> dict[str, str]:
        names = ("policy_options", "feedback_bits") if self.policy == FIXED else ()
        return super()._inapplicable() | dict.fromkeys(names, "the policy fixed has no report")

    def _new_scheme(self) -> Scheme:
        policy, missed = find_policy(self.policy), None
        try:
            scheme = super()._new_scheme()
        except BoundMissed as error:
            if policy is None or not policy.heeds_bler_bound:
                raise
            missed, unbounded = error, copy(self)
            unbounded.configure(max_bler=1.0)
            scheme = super(PolicySettings, unbounded)._new_scheme()
        if scheme.policy is not None:
            return self._checked_stored(scheme, policy)
        if policy is None:
            return scheme
        options = parsed_options("policy_options", self.policy_options)
        options = options | {"feedback_bits": self.feedback_bits}
        policy_of(replace(scheme, policy={"name": policy_name(policy), "options": options}))
        given = self.resolved.given
        link = TrialLink(
            self.make_coding_channel(),
            self.esn0 if self.design_esn0 is None else self.design_esn0,
            self.make_decoding(scheme),
            checked_goal(modulation=self.make_modulation(), **self._timing()),
            self.max_bler or default_limits(scheme.family.code, bool(scheme.channel))[1],
            fixed_misses_bound=missed is not None,
            most_bits=self.q if "q" in given else MAX_LENGTH,
            code_options=None if given.keys() & _FIXING_THE_CODE else self._code_options(),
        )
        designed = policy.design(scheme, link, options)
        if designed.policy is None:
            if missed:
                raise missed
            log.warning(
                "--policy %s gains nothing on the channel %s at %g dB, so the rounds are fixed",
                *(policy_name(policy), link.channel.model.name, link.esn0_db),
            )
        return designed

    def _checked_stored(self, scheme: Scheme, policy: type[Policy] | None) -> Scheme:
        stored = policy_of(scheme)
        options = parsed_options("policy_options", self.policy_options)
        fits = {"policy": policy is type(stored)}
        fits["feedback_bits"] = self.feedback_bits == stored.feedback_bits
        fits["policy_options"] = options.items() <= stored.settings().items()
        for name in (name for name, same in fits.items() if not same):
            raise ValueError(f"{name} = {getattr(self, name)} conflicts with the scheme's policy")
        return scheme
