"""Turns a header and payload symbols into the samples of a burst.

One FFT over the whole burst filters it, and moves sound to its centre and sample rate. Peaks are
then lowered by repeated clipping and filtering (Armstrong, Electronics Letters 38(5), 2002).
"""

import numpy as np
from scipy import fft

from .header import encode_header
from .layout import BOOST, frequencies, layout, rising_chirp
from .table import OfdmTable

_PEAK = 0.9  # of full scale
_CLIPPING_PASSES = 3
_OVERCORRECTION = 1.7  # the filter takes back about half of each correction


def modulate(
    table: OfdmTable, rate: float, header: bytes, rows: int, payload: np.ndarray
) -> np.ndarray:
    """Return a burst's samples at `rate`. Every burst of a table has the same mean power."""
    baseband, length = _baseband(table, header, rows, payload), table.length(rows or table.shortest)
    padded = table.step * fft.next_fast_len(length // table.step)
    size, centre = padded, 0
    if table.baseband_hz:
        size, centre = (int(hz) * padded // table.baseband_hz for hz in (rate, table.centre_hz))
    edge = table.band_edge * padded
    bins = np.arange(-int(edge), int(edge) + 1)
    slope = (edge - np.abs(bins)) / (edge - table.bandwidth / 2 * padded)
    mask = (np.sin(np.pi / 2 * np.minimum(slope, 1)) ** 2).astype(np.float32)

    spectrum = np.zeros(size, np.complex64)
    spectrum[centre + bins] = fft.fft(baseband, padded)[bins] * mask
    for _ in range(_CLIPPING_PASSES):
        samples = fft.ifft(spectrum)
        excess = samples - _clipped(table, samples, table.peak_db - 0.3)
        spectrum[centre + bins] -= _OVERCORRECTION * mask * fft.fft(excess)[centre + bins]
    samples = fft.ifft(spectrum)[: length * size // padded]
    level = _PEAK * 10 ** (-table.peak_db / 20)
    samples = samples.real if table.baseband_hz else samples
    samples = samples * np.float32(level / _rms(samples))
    limit = np.float32(0.99 * _PEAK)  # what this takes from the mean must not break the ratio
    return (samples * (limit / np.maximum(np.abs(samples), limit))).astype(np.complex64)


def _baseband(table: OfdmTable, header: bytes, rows: int, payload: np.ndarray) -> np.ndarray:
    cells = layout(table, rows)
    grid = np.ones(cells.power.shape, np.complex64)
    grid.ravel()[cells.header] = encode_header(header, rows, len(cells.header))
    grid.ravel()[cells.payload] = payload
    spectra = np.zeros((len(grid), table.fft_size), np.complex64)
    spectra[:, frequencies(table)] = grid * np.sqrt(cells.power) * cells.scrambler
    symbols = fft.ifft(spectra, norm="forward") / table.subcarriers**0.5
    chirp = rising_chirp(table) * BOOST**0.5
    guarded = np.hstack([symbols[:, -table.guard :], symbols])
    return np.concatenate([chirp, chirp.conj(), guarded.ravel()])


def _clipped(table: OfdmTable, samples: np.ndarray, peak_db: float) -> np.ndarray:
    """Limit the envelope, and for sound also the real wave, to `peak_db` above its own mean."""
    limit = np.float32(_rms(samples) * 10 ** (peak_db / 20))
    clipped = samples * (limit / np.maximum(np.abs(samples), limit))
    if table.baseband_hz:  # a real excess counts twice, since half of it is at negative frequencies
        limit *= np.float32(0.5**0.5)
        clipped -= 2 * (clipped.real - clipped.real.clip(-limit, limit))
    return clipped


def _rms(samples: np.ndarray) -> float:
    return float(np.mean(np.abs(samples) ** 2)) ** 0.5
