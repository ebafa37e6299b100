"""The header of a rateless burst: 112 bits in fixed fields. docs/air-format.md defines them."""

from typing import Literal, NamedTuple, get_args

from ..waveform import HEADER_BYTES

VERSION = 2
ModulationName = Literal["qpsk", "16qam", "64qam", "256qam"]
MODULATIONS = get_args(ModulationName)

# The kinds of burst. The sender's turn ends with LAST, which may have no payload.
ONE_WAY, MORE, LAST, FAREWELL, REQUEST, DONE = range(6)

BITS = {
    "kind": 3,
    "turn": 3,
    "modulation": 2,
    "file_id": 16,
    "size": 30,
    "k_steps": 8,
    "code_id": 10,
    "group": 12,
    "offset": 18,
    "wanted": 6,
}


class Header(NamedTuple):
    """What a burst holds, or in a reply, what the sender's next turn should hold."""

    kind: int = ONE_WAY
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
        for value, bits in zip(self, BITS.values(), strict=True):
            packed = packed << bits | value
        return packed.to_bytes(HEADER_BYTES)

    @classmethod
    def unpack(cls, data: bytes) -> "Header":
        """Undo `pack`. A header of another version raises ValueError."""
        rest, fields = int.from_bytes(data), {}
        for name, bits in reversed(BITS.items()):
            rest, fields[name] = divmod(rest, 1 << bits)
        if rest != VERSION:
            raise ValueError(f"its format is version {rest}, not {VERSION}")
        return cls(**fields)
