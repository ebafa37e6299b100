"""The ways in which recorders store a sample, and the file names that stand for them."""

from collections.abc import Iterable, Iterator
from typing import IO, Literal, NamedTuple

import numpy as np

FormatName = Literal["cf32", "cf64", "cs16", "cs8", "cu16", "cu8", "sc16q11"]

_PIECE_BYTES = 1 << 21


class Format(NamedTuple):
    """A sample is `channels` numbers of one type, such as I and Q, with a full scale of 1."""

    dtype: np.dtype
    channels: int = 2
    bits: int = 0  # of an integer that does not fill its type

    @property
    def size(self) -> int:
        """The bytes of one sample."""
        return self.dtype.itemsize * self.channels

    def decode(self, data: bytes) -> np.ndarray:
        """Convert whole samples to float32, (samples, channels)."""
        with np.errstate(all="ignore"):
            values = np.frombuffer(data, self.dtype).astype(np.float32, copy=False)
        if self.dtype.kind != "f":
            middle, scale = self._levels()
            values -= middle
            values *= 1 / scale
        return values.reshape(-1, self.channels)

    def encode(self, samples: np.ndarray) -> bytes:
        """Convert complex samples, or for one channel their real parts. Integers clip."""
        values = np.ascontiguousarray(samples, np.complex64).ravel().view("f")[:: 3 - self.channels]
        if self.dtype.kind != "f":
            middle, scale = self._levels()
            values = np.clip(np.rint(values * scale + middle), middle - scale, middle + scale - 1)
        return values.astype(self.dtype).tobytes()

    def _levels(self) -> tuple[float, float]:
        """Return the integer that stands for 0, and the step from there to the full scale."""
        scale = 2.0 ** ((self.bits or 8 * self.dtype.itemsize) - 1)
        return scale * (self.dtype.kind == "u"), scale


_RAW = {
    "cf32": (Format(np.dtype("<f4")), (".cf32", ".fc32", ".cfile", ".complex", ".c32", "_fc.raw")),
    "cf64": (Format(np.dtype("<f8")), (".cf64", ".fc64")),
    "cs16": (Format(np.dtype("<i2")), (".cs16", ".sc16", ".ci16", ".c16", ".complex32s")),
    "sc16q11": (Format(np.dtype("<i2"), bits=12), (".sc16q11",)),  # a bladeRF's
    "cs8": (Format(np.dtype("i1")), (".cs8", ".sc8", ".ci8", ".c8", ".complex16s")),
    "cu16": (Format(np.dtype("<u2")), (".cu16", ".complex32u")),
    "cu8": (Format(np.dtype("u1")), (".cu8", ".uc8", ".complex16u")),
}
NAME_A_FORMAT = f"give --iq-format ({', '.join(_RAW)})"


def raw_format(path: str, given: str | None = None) -> Format | None:
    """Return the format that is given, or else the one that the file's name implies, if any."""
    if given:
        return _RAW[given][0]
    return next((format for format, ends in _RAW.values() if path.lower().endswith(ends)), None)


def read_pieces(file: IO[bytes], count: int = 1 << 62) -> Iterator[bytes]:
    """Yield the next `count` bytes, or all that are left, as each read gives them."""
    while count > 0 and (piece := file.read(min(count, _PIECE_BYTES))):
        count -= len(piece)
        yield piece


def whole_samples(pieces: Iterable[bytes], size: int) -> Iterator[bytes]:
    """Cut the pieces again, so that none ends within a sample of `size` bytes."""
    rest = b""
    for piece in pieces:
        data = rest + piece
        end = len(data) - len(data) % size
        rest = data[end:]
        yield data[:end]
