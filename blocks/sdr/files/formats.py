"""The ways in which recorders store a sample."""

import os
import re
from typing import Literal, NamedTuple

import numpy as np

FormatName = Literal["cf32", "cf64", "cs16", "cs8", "cu16", "cu8"]

_DTYPES = {"cf32": "<f4", "cf64": "<f8", "cs16": "<i2", "cs8": "i1", "cu16": "<u2", "cu8": "u1"}
_ENDINGS = {
    "cf32": (".cf32", ".fc32", ".cfile", ".complex", ".c32", "_fc.raw"),
    "cf64": (".cf64", ".fc64"),
    "cs16": (".cs16", ".sc16", ".ci16", ".c16", ".sc16q11", ".complex32s"),
    "cs8": (".cs8", ".sc8", ".ci8", ".c8", ".complex16s"),
    "cu16": (".cu16", ".complex32u"),
    "cu8": (".cu8", ".uc8", ".complex16u"),
}
INT24 = np.dtype("V3")


class Format(NamedTuple):
    """A sample is `channels` numbers of one type: I and Q, or sound."""

    dtype: np.dtype
    channels: int = 2

    @classmethod
    def named(cls, name: str) -> "Format":
        return cls(np.dtype(_DTYPES[name]))

    @classmethod
    def of_sigmf(cls, datatype: object) -> "Format | None":
        match = re.fullmatch(r"c(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?", str(datatype))
        if not match:
            return None
        order = ">" if match[2] == "b" else "<"
        return cls(np.dtype(f"{order}{match[1][0]}{int(match[1][1:]) // 8}"))

    @property
    def sigmf_name(self) -> str:
        return f"c{self.dtype.kind}{8 * self.dtype.itemsize}{'_le' * (self.dtype.itemsize > 1)}"

    @property
    def title(self) -> str:
        number = "int24" if self.dtype == INT24 else self.dtype.name
        return f"pairs of {number}" if self.channels == 2 else number

    @property
    def size(self) -> int:
        """The bytes of a sample."""
        return self.dtype.itemsize * self.channels

    def decode(self, data: bytes | memoryview) -> np.ndarray:
        """Whole samples as complex64, with a full scale of 1."""
        if self.dtype == INT24:  # its lowest byte lies far below any noise that matters
            upper = np.frombuffer(data, np.uint8).reshape(-1, 3)[:, 1:]
            return Format(np.dtype("<i2"), self.channels).decode(upper.tobytes())
        with np.errstate(all="ignore"):
            values = np.frombuffer(data, self.dtype).astype(np.float32, copy=False)
        if self.dtype.kind != "f":
            middle, scale = self._levels()
            values -= middle
            values *= 1 / scale
        return values.view(np.complex64) if self.channels == 2 else values.astype(np.complex64)

    def encode(self, samples: np.ndarray) -> bytes:
        """The inverse of `decode`. Integers clip at the full scale."""
        values = np.ascontiguousarray(samples).view(np.float32)[:: 3 - self.channels]
        if self.dtype.kind != "f":
            (middle, scale), limits = self._levels(), np.iinfo(self.dtype)
            values = np.clip(np.rint(values * scale + middle), limits.min, limits.max)
        return values.astype(self.dtype).tobytes()

    def _levels(self) -> tuple[float, float]:
        scale = 2.0 ** (8 * self.dtype.itemsize - 1)
        return scale * (self.dtype.kind == "u"), scale


def raw_format(path: str, given: str | None) -> Format:
    """The format of a file with no header: the one given, or the one that its name implies."""
    name = os.path.basename(path).lower()
    found = given or next((key for key, ends in _ENDINGS.items() if name.endswith(ends)), None)
    if found is None:
        raise ValueError(
            f"the name {path!r} does not say what a sample is: give --iq-format "
            f"({', '.join(_DTYPES)}), or end the name in one of these, .wav or .sigmf"
        )
    return Format.named(found)
