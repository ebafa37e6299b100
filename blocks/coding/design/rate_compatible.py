"""A scheme whose code is good at every length, for a policy that chooses the lengths itself."""

from dataclasses import replace
from typing import Any

from ..scheme import Scheme
from .lengths import geometric_lengths
from .request import Request


def rate_compatible(
    scheme: Scheme, first: int, last: int, rounds: int, step: int, typical: int, options: Any = None
) -> Scheme:
    """Give a scheme geometric lengths from `first` to `last`, and a code for all lengths between.

    Rounds will end at multiples of `step`, and most blocks near `typical`. `options` for the code
    default to those of the scheme's code. A scheme whose rounds may not have any length is returned
    unchanged.
    """
    options = scheme.family.options_of(scheme.full_code) if options is None else options
    request = Request(scheme.family.code, scheme.k, 0.0, rounds, last, options=options)
    planner = scheme.family.kinds[scheme.harq](request)
    if not planner.has_free_lengths:
        return scheme
    code = planner.rate_compatible_code(first, last, step, typical)
    lengths = geometric_lengths(last, first, rounds)
    return replace(scheme, full_code=code, lengths=lengths, simulated_throughput=None)
