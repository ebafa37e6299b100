"""Measures a burst's timing, carrier offset and clock offset, and turns its samples into cells.

The chirps leave the carrier uncertain by a subcarrier or so. Each guard repeats the end of its
symbol, which gives the fraction (van de Beek, Sandell and Börjesson, IEEE Trans. Signal Process.
45(7), 1997), and the pilots give the whole number. Then the turn between successive pilots of a
subcarrier gives what is left: its mean is the carrier's, and its slope over frequency the clock's.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .layout import frequencies, layout
from .table import OfdmTable

MAX_CLOCK = 1e-3
_DRIFT_PERIODS = 8  # of pilots, from which the clock is measured by the delays' drift
_NEGLIGIBLE = 0.02  # subcarriers over the whole band, which leaves interference at −40 dB
_SIGNIFICANT = 12  # the power of a sum of pilots' turns, against that of random ones


class Alignment(NamedTuple):
    """Where a burst lies in the baseband stream."""

    start: float  # of the first guard; the echoes that come up to a guard later do no harm
    cfo: float  # cycles a sample
    clock: float  # the share by which the burst is longer than it was sent
    swapped: bool  # whether the samples must be conjugated


def demodulate(table: OfdmTable, samples: np.ndarray, at: Alignment, rows: int) -> np.ndarray:
    """Return the descrambled cells (rows, subcarriers).

    A clock offset narrows the subcarriers' spacing. Where that matters, the DFT is Bluestein's
    chirp-z transform.
    """
    size, bins = table.fft_size, frequencies(table)
    exact = at.start + (np.arange(rows) * table.period + table.guard) * (1 + at.clock)
    first = np.round(exact).astype(int)
    time, spacing = np.arange(size), 1 / (size * (1 + at.clock))
    windows = _windows(samples, first, size) * _turn(-at.cfo * time)
    if abs(at.clock) * table.subcarriers < _NEGLIGIBLE:
        cells = fft.fft(windows)[:, bins]
    else:
        lags = np.arange(bins[0] - size + 1, bins[-1] + 1)
        padded = fft.next_fast_len(len(lags), real=True)
        spectra = fft.fft(windows * _turn(-spacing / 2 * time**2), padded)
        spectra *= fft.fft(_turn(spacing / 2 * lags**2), padded)
        cells = fft.ifft(spectra)[:, size - 1 : len(lags)] * _turn(-spacing / 2 * bins**2)
    cells *= _turn(np.outer((exact - first).astype("f4"), (spacing * bins).astype("f4")))
    cells *= _turn(-at.cfo * first)[:, None]
    return cells * layout(table, table.longest).scrambler[:rows].conj()


def acquire(table: OfdmTable, samples: np.ndarray, at: Alignment, rows: int) -> Alignment:
    """Improve the offsets that the chirps gave."""
    first = np.round(at.start + np.arange(rows) * table.period * (1 + at.clock)).astype(int)
    delays = (table.guard * quarters // 4 for quarters in range(3))
    turns = max(
        (_guard_turns(table, samples, first + delay) for delay in delays),
        key=lambda each: np.abs(each).sum(),
    )
    if table.baseband_hz and not table.max_offset:  # only the clock moves the carrier
        centre = table.centre_hz / table.baseband_hz
        clocks = np.linspace(-MAX_CLOCK, MAX_CLOCK, 1001) / 2
        cycles = np.outer(clocks, centre + fft.fftfreq(table.guard)) * table.fft_size
        clock = float(clocks[(_turn(cycles) @ turns).real.argmax()])
        return at._replace(cfo=-clock * centre, clock=clock)
    fraction = np.angle(turns.sum()) / (2 * np.pi)
    nearest = round(at.cfo * table.fft_size - fraction) + float(fraction)
    trials = [at._replace(cfo=(nearest + whole) / table.fft_size) for whole in range(-2, 3)]
    pilots = (_pilots(table, samples, each, min(rows, 4 * table.shortest)) for each in trials)
    peaks = [_delay_profiles(table, each, table.delays).sum(axis=0).max() for each in pilots]
    return trials[int(np.argmax(peaks))]


def refine(table: OfdmTable, samples: np.ndarray, at: Alignment, rows: int) -> Alignment:
    """Improve both offsets, if the subcarriers have several pilots each, and then the timing."""
    lag, pilots = table.pilot_period, _pilots(table, samples, at, rows)
    products = pilots[lag:] * pilots[:-lag].conj()
    clocks = np.linspace(-1, 1, 201) * min(MAX_CLOCK, 0.5 / (lag * table.period))
    cycles = frequencies(table)[:: table.pilot_spacing] / table.fft_size * lag * table.period
    sums = _turn(np.outer(clocks, cycles)) @ products.sum(axis=0)
    best = int(np.abs(sums).argmax())
    if abs(sums[best]) ** 2 > _SIGNIFICANT * (np.abs(products) ** 2).sum():
        cfo = at.cfo + float(np.angle(sums[best])) / (2 * np.pi * lag * table.period)
        drifts = rows >= _DRIFT_PERIODS * lag and lag == table.first_period
        clock = _drift(table, pilots) if drifts else clocks[best]
        at = at._replace(cfo=cfo, clock=float(np.clip(at.clock + clock, -MAX_CLOCK, MAX_CLOCK)))
        pilots = _pilots(table, samples, at, rows)
    profile = _delay_profiles(table, pilots, table.delays).sum(axis=0)
    delay = best_delay(table, np.maximum(profile - 1.5 * np.median(profile), 0))
    half = table.delays // 2
    return at._replace(start=at.start + (delay + half) % table.delays - half)


def best_delay(table: OfdmTable, profile: np.ndarray) -> int:
    """Return the start of the guard that leaves the least interference from a cyclic profile."""
    delays = np.arange(len(profile)) - (len(profile) - table.guard) // 2
    from_middle = np.abs(delays - table.guard / 2) / (table.guard / 2)
    outside = np.maximum(from_middle - 1, 0) * table.guard / 2 / table.fft_size
    # The second term keeps a short response in the middle of the guard.
    loss = np.roll(1 - (1 - outside) ** 2 + 0.01 * np.minimum(from_middle, 1) ** 2, delays[0])
    return int(fft.ifft(fft.fft(profile) * fft.fft(loss).conj()).real.argmin())


def _guard_turns(table: OfdmTable, samples: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Return the whitened cross-spectrum of the guards at `first` and the symbols' ends."""
    guards, ends = (fft.fft(_windows(samples, first + n, table.guard)) for n in (0, table.fft_size))
    power = np.abs(guards) ** 2 + np.abs(ends) ** 2
    power += power.mean(axis=0) + 0.01 * power.mean() + 1e-30
    return (ends * guards.conj() / power).sum(axis=0)


def _pilots(table: OfdmTable, samples: np.ndarray, at: Alignment, rows: int) -> np.ndarray:
    """Return the pilots' columns with 0 between the pilots, and with strong pilots limited."""
    columns = np.s_[:rows, :: table.pilot_spacing]
    cells = demodulate(table, samples, at, rows)[columns]
    is_pilot, size = layout(table, table.longest).is_pilot[columns], np.abs(cells)
    return cells * is_pilot / np.maximum(size, np.median(size[is_pilot]) + 1e-15)


def _drift(table: OfdmTable, pilots: np.ndarray) -> float:
    """Return the clock offset under which the delay profiles add up to the sharpest one.

    Unlike the pilots' turns, this is not misled by the Doppler shifts of a fading channel.
    """
    spectra = fft.rfft(_delay_profiles(table, pilots, 2 * table.delays))[:, 1 : table.pilot_columns]
    size = 16 * len(spectra)
    powers = np.abs(fft.fft(spectra, size, axis=0)) ** 2
    clocks, harmonics = np.linspace(-1, 1, 501) * MAX_CLOCK, np.arange(spectra.shape[1])
    cycles = np.outer(clocks, harmonics + 1) * table.pilot_period * table.period / table.delays
    sharpness = powers[np.round(-cycles * size).astype(int) % size, harmonics].sum(axis=1)
    return float(clocks[sharpness == sharpness.max()].mean())


def _delay_profiles(table: OfdmTable, pilots: np.ndarray, size: int) -> np.ndarray:
    """Return the power at `size` delays, for each group of rows that sounds every column once."""
    period = table.pilot_period
    if period > table.first_period:  # over so long a period, a movement would pass for an echo
        period, pilots = table.first_period, pilots[: table.shortest]
    whole = max(1, len(pilots) // period) * period
    return np.abs(fft.ifft(np.add.reduceat(pilots[:whole], range(0, whole, period)), size)) ** 2


def _windows(samples: np.ndarray, first: np.ndarray, size: int) -> np.ndarray:
    return sliding_window_view(samples, size)[first.clip(0, len(samples) - size)]


def _turn(cycles: np.ndarray) -> np.ndarray:
    """Return exp(2πj · cycles) as complex64, several times faster than `np.exp`."""
    angle = (2 * np.pi * (cycles - np.round(cycles))).astype(np.float32)
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).view(np.complex64)[..., 0]
