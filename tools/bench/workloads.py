"""The codes and frames that every decoder is timed on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...blocks.coding import Crc, PolarCode, Scheme, design_scheme
from .context import require

_STEPS_PER_LLR = 4
_MOST_WRONG = 0.05  # every workload loses under 1 % of its frames


@dataclass(frozen=True)
class Workload:
    """A code built for the Es/N0 that it is used at. Its k includes a 32-bit CRC."""

    n: int
    k: int
    esn0_db: float
    repeats: int = 0

    @cached_property
    def scheme(self) -> Scheme:
        return design_scheme(
            self.k, esn0_db=self.esn0_db, lengths=[self.n + self.repeats], m=self.n
        )

    @property
    def code(self) -> PolarCode:
        return self.scheme.full_code

    def messages(self, frames: int) -> np.ndarray:
        payload = np.random.default_rng(1).integers(0, 2, (frames, self.k - 32), np.uint8)
        return Crc(32).append(payload)

    def llrs(self, messages: np.ndarray, precision: str = "float32") -> np.ndarray:
        """Return the messages' LLRs after the channel."""
        llrs = channel_llrs(self.code.encode(messages), self.esn0_db)
        if precision == "int8":
            llrs = np.clip(np.rint(_STEPS_PER_LLR * llrs), -127, 127)
        return llrs.astype(precision)


def channel_llrs(bits: np.ndarray, esn0_db: float) -> np.ndarray:
    """Return true LLRs of these bits after BPSK in Gaussian noise."""
    mean = 4 * 10 ** (esn0_db / 10)
    noise = np.random.default_rng(2).standard_normal(bits.shape, np.float32)
    return mean * (1 - 2 * bits.astype(np.float32)) + (2 * mean) ** 0.5 * noise


SC_CODE = Workload(2048, 1024, -0.51)
LIST_CODE = Workload(2048, 1056, -1.21)


def require_few_errors(who: str, wrong: int, frames: int, most: float = _MOST_WRONG) -> None:
    """Fail if too many frames are wrong. One is always allowed, since a short run may meet it."""
    require(wrong <= 1 + most * frames and wrong < frames, f"{who} lost {wrong} of {frames} frames")


def require_decoded(
    who: str, messages: np.ndarray, decoded: np.ndarray, most: float = _MOST_WRONG
) -> None:
    require(decoded.shape == messages.shape, f"{who} gave bits of shape {decoded.shape}")
    require_few_errors(who, int((decoded != messages).any(axis=1).sum()), len(messages), most)
