"""The plots of an edge: a constellation and a spectrum, or a histogram."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...blocks.contract import Batch
from ..views.fields import Fields

MOST_ITEMS = 8192
_POINTS = 1200
_LONGEST_SEGMENT, _SHORTEST_SEGMENT = 128, 32
_BINS_EACH_WAY = 30
_FLOOR_DB = 100.0  # below the peak


def edge_view(batches: Sequence[Batch], port_type: str) -> dict[str, Any] | None:
    """Return plots and a caption for the newest items of these batches, or None if empty."""
    batches = [batch for batch in batches if batch.data.size]
    if not batches:
        return None
    pieces = [batch.data.ravel()[-MOST_ITEMS:] for batch in batches]
    pieces = [piece for piece in pieces if piece.dtype == batches[-1].data.dtype]
    values = np.concatenate(pieces)[-MOST_ITEMS:]
    is_complex = values.dtype.kind == "c"
    with np.errstate(all="ignore"):
        usable = np.abs(values.astype(complex if is_complex else float)) < 1e30
    if not usable.any():
        return {"caption": "None of the latest values is a finite number."}
    remark = "" if usable.all() else f" {np.count_nonzero(~usable):,} more are not finite."
    if is_complex or port_type == "samples":
        view = _samples_view(
            values[usable], pieces, Fields(dict(batches[-1].meta)).number("sample_rate")
        )
    else:
        view = _numbers_view(values[usable], port_type)
    return view | {"caption": view["caption"] + remark}


def spectrum(pieces: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray] | None:
    """Return cycles a sample and power in dB, by Welch's method within each run of samples.

    White noise lies at its own power. None if the runs are too short.
    """
    size = min(_LONGEST_SEGMENT, 1 << (max(map(len, pieces)).bit_length() - 1))
    if size < _SHORTEST_SEGMENT:
        return None
    segments = np.concatenate(
        [sliding_window_view(piece, size)[:: size // 2] for piece in pieces if len(piece) >= size]
    )
    window = np.hanning(size + 1)[:-1]
    with np.errstate(all="ignore"):
        power = np.mean(np.abs(np.fft.fft(segments * window)) ** 2, axis=0) / (window @ window)
    if not (np.isfinite(power).all() and power.max() > 0):
        return None
    decibels = 10 * np.log10(np.maximum(power, power.max() * 10 ** (-_FLOOR_DB / 10)))
    if segments.dtype.kind != "c":
        return np.fft.rfftfreq(size), decibels[: size // 2 + 1]
    return np.fft.fftshift(np.fft.fftfreq(size)), np.fft.fftshift(decibels)


def _samples_view(
    values: np.ndarray, pieces: list[np.ndarray], rate: float | None
) -> dict[str, Any]:
    """Return a constellation, a spectrum if the pieces are long enough, and a caption."""
    is_complex = values.dtype.kind == "c"
    values = values.astype(complex)
    shown = values[-_POINTS:]
    reach = float(np.quantile(np.maximum(abs(shown.real), abs(shown.imag)), 0.998)) or 1.0
    power = float(np.mean(np.abs(values) ** 2))
    caption = f"{len(values):,} {'complex' if is_complex else 'real'} samples"
    caption += f" with a mean power of {power:.3g}."
    if not is_complex:
        caption += " They have no Q part, so they are spread out in time."
    view: dict[str, Any] = {
        "caption": caption,
        "constellation": {
            "x": _rounded_list(shown.real),
            "y": _rounded_list(shown.imag if is_complex else np.linspace(-1, 1, len(shown))),
            "reach": reach,
            "complex": is_complex,
        },
    }
    if (found := spectrum(pieces)) is not None:
        cycles, decibels = found
        scale, unit = frequency_unit(rate)
        view["spectrum"] = {
            "x": _rounded_list(cycles * scale),
            "y": _rounded_list(decibels),
            "unit": unit,
        }
    return view


def frequency_unit(rate: float | None) -> tuple[float, str]:
    """Return a sample rate in a unit that suits it, and that unit's name."""
    if rate is None or rate <= 0:
        return 1.0, "cycles a sample"
    size, unit = (1e6, "MHz") if rate >= 2e6 else (1e3, "kHz") if rate >= 2e3 else (1.0, "Hz")
    return rate / size, unit


def _numbers_view(values: np.ndarray, port_type: str) -> dict[str, Any]:
    """Return a histogram of real numbers or of bits, and its caption."""
    numbers = values.astype(float)
    reach = float(np.abs(numbers).max()) or 1.0
    width = reach / _BINS_EACH_WAY
    if values.dtype.kind in "biu":
        width = float(2 * (np.ceil(width) // 2) + 1)  # odd, so that each bin holds as many integers
    bins, counts = np.unique(np.rint(numbers / width), return_counts=True)
    name = "LLR" if port_type == "llrs" else "value"
    caption = f"{len(values):,} {name}s with a mean size of {np.abs(numbers).mean():.3g}."
    if zeros := np.count_nonzero(numbers == 0):
        caption += f" {100 * zeros / len(values):.1f} % are exactly 0."
    if values.dtype.kind in "bu" and reach == 1:
        things, ones = ("verdicts", "ACKs") if port_type == "acks" else ("bits", "ones")
        caption = f"{len(values):,} {things}, of which {100 * numbers.mean():.1f} % are {ones}."
    x, y = _rounded_list(bins * width), _rounded_list(100 * counts / len(values))
    histogram = {"x": x, "y": y, "width": width, "name": name, "reach": reach + width}
    return {"caption": caption, "histogram": histogram}


def _rounded_list(values: np.ndarray) -> list[float]:
    """Rounded to what a screen can show, which halves the message."""
    largest = float(np.abs(values).max()) or 1.0
    return np.round(values, min(3 - int(np.floor(np.log10(largest))), 300)).tolist()
