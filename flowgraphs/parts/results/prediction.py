"""A scheme's prediction, where the link that ran is the one that it speaks of."""

from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from ....blocks.channel.coding_channel import CodingChannel
from ....blocks.channel.impairments import Impairment
from ....blocks.coding.code import Decoding
from ....blocks.coding.design.lengths import approximate_throughput
from ....blocks.coding.scheme import Scheme
from ....blocks.harq.scheme_meta import design_esn0_db, symbols_by_round
from ....blocks.modem.modulation import Modulation
from .roles import Roles
from .unknown import Unknown

_COSTLY_FAULTS = ("loss", "duplicate", "reorder", "lose_first", "ack_as_nack", "nack_as_ack")


class Prediction(NamedTuple):
    """A predicted throughput, and the BLER after each round. Either may be unknown."""

    throughput: float | None = None
    blers: list[float] | None = None


@lru_cache(maxsize=64)
def predicted(
    scheme: Scheme,
    modulation: Modulation,
    esn0_db: float,
    decoding: Decoding | None,
    channel: CodingChannel | None = None,
) -> Prediction:
    """Predict a link. By default it has the scheme's own decoder, and no fading."""
    fading = channel.describe() if channel and channel.fades else None
    designed_for = None if modulation.is_binary and not fading else modulation.name
    # A simulated throughput holds on its own channel, and the bounds in Gaussian noise.
    holds = scheme.channel == fading if scheme.simulated_throughput else not fading
    if not holds or scheme.modulation != designed_for:
        return Prediction()
    if not scheme.modulation:  # its Es/N0 is that of a code bit
        is_design_point = esn0_db == design_esn0_db(scheme, modulation)
        esn0_db = scheme.design_esn0_db if is_design_point else modulation.per_bit_db(esn0_db)
    list_size = decoding.list_size if decoding else scheme.list_size
    name = scheme.full_code.decoder_name(decoding) if decoding else scheme.simulated_with
    per_bit = scheme.predicted_throughput(esn0_db, list_size, name)
    if (blers := scheme.predicted_bler(esn0_db, list_size)) is None or per_bit is None:
        return Prediction(per_bit and per_bit * modulation.bits_per_symbol, blers)
    lengths = list(accumulate(symbols_by_round(scheme, modulation)))
    return Prediction(approximate_throughput(scheme.k, lengths, blers), blers)


def require_plain_link(roles: Roles, scheme: Scheme) -> None:
    """Raise `Unknown` if the link's blocks do something that no prediction allows for."""
    for stage in roles.stages.values():
        block = stage.block
        if stage.interferes and stage.name not in (roles["source"].name, roles["channel"].name):
            raise Unknown(f"no prediction allows for {stage}")
        if isinstance(block, Impairment) and any(getattr(block, f, 0) for f in _COSTLY_FAULTS):
            raise Unknown(f"no prediction allows for the faults of {stage}")
    if getattr(roles["sender"].block, "rounds", scheme.rounds) != scheme.rounds:
        raise Unknown("the sender has other rounds than the scheme")
    demodulator = roles["demodulator"].block
    if getattr(demodulator, "esn0_db", None) is not None:
        raise Unknown("the demodulator assumes an Es/N0 of its own")
    if scheme.modulation and getattr(demodulator, "demapper", "exact") != "exact":
        raise Unknown("the prediction is for the exact demapper")
