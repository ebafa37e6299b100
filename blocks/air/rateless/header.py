"""The header of a rateless burst: 112 bits in fixed fields. docs/formats.md defines them."""

from typing import Literal, NamedTuple, get_args

from ..waveform import HEADER_BYTES

VERSION = 2
ModulationName = Literal["qpsk", "16qam", "64qam", "256qam"]
MODULATIONS = get_args(ModulationName)

# The kinds of burst. A turn ends with LAST, which may have no payload. Replies are from 4 on.
MORE, LAST, FAREWELL, REQUEST, DONE = 0, 1, 2, 4, 5

_WIDTHS = (3, 3, 2, 16, 30, 8, 10, 12, 18, 6)  # bits of each field


class BurstHeader(NamedTuple):
    """What a burst holds, or in a reply, what the sender's next turn should hold."""

    kind: int = MORE
    turn: int = 0  # a reply repeats the number of the turn that it answers
    modulation: int = 0  # an index into MODULATIONS
    file_id: int = 0  # the first bits of the file's SHA-256
    size: int = 0  # of the file, in bytes
    k_steps: int = 0  # K / 64
    code_id: int = 0  # a hash of the code's name
    group: int = 0  # which payload blocks share the burst
    offset: int = 0  # code bits of each block that came before, modulo the code's length
    wanted: int = 0  # in a request: symbols, in sixteenths of a full burst

    def pack(self) -> bytes:
        """Return the header's bytes: the version, then each field, highest bit first."""
        packed = VERSION
        for value, bits in zip(self, _WIDTHS, strict=True):
            packed = packed << bits | value
        return packed.to_bytes(HEADER_BYTES)

    @classmethod
    def unpack(cls, data: bytes) -> "BurstHeader":
        """Undo `pack`. A header of another version raises ValueError."""
        rest, fields = int.from_bytes(data), {}
        for name, limit in reversed(LIMITS.items()):
            rest, fields[name] = divmod(rest, limit)
        if rest != VERSION:
            raise ValueError(f"its format is version {rest}, not {VERSION}")
        return cls(**fields)


LIMITS = {name: 1 << bits for name, bits in zip(BurstHeader._fields, _WIDTHS, strict=True)}
