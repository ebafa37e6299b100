"""Measures a burst's timing, carrier offset and clock offset, and turns its samples into cells.

The chirps leave the carrier uncertain by a subcarrier or so. Each guard repeats the end of its
symbol, which gives the fraction (van de Beek, Sandell and Börjesson, IEEE Trans. Signal Process.
45(7), 1997), and the pilots give the whole number. Then the turn between successive pilots of a
subcarrier gives what is left: its mean is the carrier's, and its slope over frequency the clock's.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .layout import frequencies, layout
from .table import Table

MAX_CLOCK = 1e-3
_SIGNIFICANT = 12  # the power of a sum of pilots' turns, against that of random ones


class Alignment(NamedTuple):
    """Where a burst lies in the baseband stream."""

    start: float  # of the first guard; the echoes that come up to a guard later do no harm
    cfo: float  # cycles a sample
    clock: float  # the share by which the burst is longer than it was sent
    swapped: bool  # whether the samples must be conjugated


def demodulate(table: Table, samples: np.ndarray, at: Alignment, rows: int) -> np.ndarray:
    """Return the descrambled cells (rows, subcarriers).

    A clock offset narrows the subcarriers' spacing, so the DFT is Bluestein's chirp-z transform.
    """
    size, bins = table.fft_size, frequencies(table)
    exact = at.start + (np.arange(rows) * table.period + table.guard) * (1 + at.clock)
    first = np.round(exact).astype(int)
    time, spacing = np.arange(size), 1 / (size * (1 + at.clock))
    lags = np.arange(bins[0] - size + 1, bins[-1] + 1)
    padded = fft.next_fast_len(len(lags), real=True)
    windows = _windows(samples, first, size) * _turn(-at.cfo * time - spacing / 2 * time**2)
    product = fft.fft(windows, padded) * fft.fft(_turn(spacing / 2 * lags**2), padded)
    cells = fft.ifft(product)[:, size - 1 : len(lags)] * _turn(-spacing / 2 * bins**2)
    phase = np.outer(exact - first, spacing * bins) - (at.cfo * first % 1)[:, None]
    return cells * _turn(phase) * layout(table, table.longest).scrambler[:rows].conj()


def acquire(table: Table, samples: np.ndarray, at: Alignment, rows: int) -> Alignment:
    """Improve the offsets that the chirps gave."""
    first = np.round(at.start + np.arange(rows) * table.period * (1 + at.clock)).astype(int)
    guards, ends = (fft.fft(_windows(samples, first + n, table.guard)) for n in (0, table.fft_size))
    power = np.abs(guards) ** 2 + np.abs(ends) ** 2
    power += power.mean(axis=0) + 0.01 * power.mean() + 1e-30
    turns = (ends * guards.conj() / power).sum(axis=0)
    if table.baseband_hz and not table.max_offset:  # only the clock moves the carrier
        centre = table.centre_hz / table.baseband_hz
        clocks = np.linspace(-MAX_CLOCK, MAX_CLOCK, 1001) / 2
        cycles = np.outer(clocks, centre + fft.fftfreq(table.guard)) * table.fft_size
        clock = float(clocks[(_turn(cycles) @ turns).real.argmax()])
        return at._replace(cfo=-clock * centre, clock=clock)
    fraction = np.angle(turns.sum()) / (2 * np.pi)
    nearest = round(at.cfo * table.fft_size - fraction) + float(fraction)
    trials = [at._replace(cfo=(nearest + whole) / table.fft_size) for whole in range(-2, 3)]
    rows = min(rows, 4 * table.shortest)
    pilots = (_pilots(table, demodulate(table, samples, each, rows)) for each in trials)
    return trials[int(np.argmax([_delay_profile(table, each).max() for each in pilots]))]


def refine(table: Table, samples: np.ndarray, at: Alignment, rows: int) -> Alignment:
    """Improve the timing and both offsets from the pilots, if each subcarrier has several."""
    lag = table.pilot_period
    if rows <= lag:
        return at
    pilots = _pilots(table, demodulate(table, samples, at, rows))
    products = pilots[lag:] * pilots[:-lag].conj()
    clocks = np.linspace(-1, 1, 401) * min(MAX_CLOCK, 1 / (lag * table.period))
    cycles = frequencies(table)[:: table.pilot_spacing] / table.fft_size * lag * table.period
    sums = _turn(np.outer(clocks, cycles)) @ products.sum(axis=0)
    best = int(np.abs(sums).argmax())
    if abs(sums[best]) ** 2 > _SIGNIFICANT * (np.abs(products) ** 2).sum():
        cfo = at.cfo + float(np.angle(sums[best])) / (2 * np.pi * lag * table.period)
        at = at._replace(
            cfo=cfo, clock=float((at.clock + clocks[best]).clip(-MAX_CLOCK, MAX_CLOCK))
        )
        pilots = _pilots(table, demodulate(table, samples, at, rows))
    profile = _delay_profile(table, pilots)
    delay = best_delay(table, np.maximum(profile - 1.5 * np.median(profile), 0))
    half = table.delays // 2
    return at._replace(start=at.start + (delay + half) % table.delays - half)


def best_delay(table: Table, profile: np.ndarray) -> int:
    """Return the start of the guard that leaves the least interference from a cyclic profile."""
    delays = np.arange(len(profile)) - (len(profile) - table.guard) // 2
    from_middle = np.abs(delays - table.guard / 2) / (table.guard / 2)
    outside = np.maximum(from_middle - 1, 0) * table.guard / 2 / table.fft_size
    # The second term keeps a short response in the middle of the guard.
    loss = np.roll(1 - (1 - outside) ** 2 + 0.01 * np.minimum(from_middle, 1) ** 2, delays[0])
    return int(fft.ifft(fft.fft(profile) * fft.fft(loss).conj()).real.argmin())


def _pilots(table: Table, cells: np.ndarray) -> np.ndarray:
    """Return the pilots' columns with 0 between the pilots, and with strong pilots limited."""
    step = table.pilot_spacing
    is_pilot = layout(table, table.longest).is_pilot[: len(cells), ::step]
    size = np.abs(cells[:, ::step])
    return cells[:, ::step] * is_pilot / np.maximum(size, np.median(size[is_pilot]) + 1e-15)


def _delay_profile(table: Table, pilots: np.ndarray) -> np.ndarray:
    """Return the power at each delay. A period of rows together has a pilot in every column."""
    whole = max(1, len(pilots) // table.pilot_period) * table.pilot_period
    combs = np.add.reduceat(pilots[:whole], np.arange(0, whole, table.pilot_period))
    return (np.abs(fft.ifft(combs, table.delays)) ** 2).sum(axis=0)


def _windows(samples: np.ndarray, first: np.ndarray, size: int) -> np.ndarray:
    return samples.take(first[:, None] + np.arange(size), mode="clip")


def _turn(cycles: np.ndarray) -> np.ndarray:
    """Return exp(2πj · cycles) as complex64, several times faster than `np.exp`."""
    angle = (2 * np.pi * (cycles - np.round(cycles))).astype(np.float32)
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).view(np.complex64)[..., 0]
