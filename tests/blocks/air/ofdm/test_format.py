"""A plain receiver, written from docs/formats.md alone, reads what the transmitter sends."""

import hashlib
import math
import re
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from polarharq.blocks.air.ofdm.waveform import TABLES, find_waveform

PAGE = (Path(__file__).parents[4] / "docs/formats.md").read_text(encoding="utf-8")
HEADER = b"fourteen bytes"


def documented(name):
    numbers = {}
    for line in PAGE.split("## The OFDM waveform")[1].split("| what follows")[0].splitlines():
        if line.startswith("| `"):
            cells = line.split("|")
            values = cells[3 + ["room", "hf", "radio"].index(name)].split(",")
            numbers |= zip(re.findall(r"`(\w+)`", cells[1]), map(float, values), strict=True)
    return {key: int(value) if value.is_integer() else value for key, value in numbers.items()}


def baseband(table, samples):
    if not table["baseband_hz"]:
        return samples
    turns = table["centre_hz"] * np.arange(len(samples)) / 48000
    shifted = signal.hilbert(samples.real) * np.exp(-2j * np.pi * turns)
    return shifted[:: 48000 // table["baseband_hz"]]


def grid(table, samples, rows):
    size, guard, count = table["fft_size"], table["guard"], table["subcarriers"]
    symbols = samples[2 * table["chirp"] :][: rows * (size + guard)].reshape(rows, -1)
    bins = np.arange(count) - (count - 1) // 2
    early = guard // 2  # so that a wrong guard would show
    cells = np.fft.fft(symbols[:, guard - early : -early])[:, bins] * count**0.5 / size
    cells *= np.exp(2j * np.pi * bins * early / size)
    scrambler = hashlib.shake_128(b"polarharq ofdm 1").digest(rows * count)
    return cells / np.array([1j ** (byte % 4) for byte in scrambler]).reshape(rows, count)


def places(table, rows, has_payload):
    def key(cell):
        return (0x6A09E667 * cell[0] + 0x9E3779B9 * cell[1]) % 2**32

    spacing, first = table["pilot_spacing"], table["shortest"]
    pilots, others = [], []
    for r in range(rows):
        period = math.gcd(table["pilot_period"], first) if r < first else table["pilot_period"]
        for k in range(table["subcarriers"]):
            is_pilot = (k - spacing * table["pilot_stagger"] * r) % (spacing * period) == 0
            (pilots if is_pilot else others).append((r, k))
    ordered = sorted(others, key=key)
    limit = 2**32 * table["header_cells"] // (table["longest"] * table["subcarriers"])
    header = [cell for cell in ordered if cell[0] < first][: table["header_cells"]]
    header += [cell for cell in others if cell[0] >= first and key(cell) < limit]
    header = header if has_payload else ordered
    taken = set(header)
    payload = [cell for cell in ordered if cell not in taken]
    return [tuple(np.array(each, int).reshape(-1, 2).T) for each in (pilots, header, payload)]


def header_symbols(data):
    bits, register = np.unpackbits(np.frombuffer(data, np.uint8)).tolist(), 0xFFFFFFFF
    for bit in bits:
        register = (register << 1 & 0xFFFFFFFF) ^ (0x04C11DB7 if register >> 31 != bit else 0)
    bits += [register >> shift & 1 for shift in range(31, -1, -1)]
    ranked = sorted(range(512), key=lambda i: sum(2 ** (d / 4) for d in range(9) if i >> d & 1))
    u, generator = np.zeros(512, int), np.ones((1, 1), int)
    u[sorted(ranked[-152:])] = bits
    for _ in range(9):
        generator = np.kron(generator, [[1, 0], [1, 1]])
    signs = 1 - 2 * (u @ generator % 2)
    return (signs[::2] + 1j * signs[1::2]) / 2**0.5


def error(heard, sent):
    return np.mean(np.abs(heard - sent) ** 2) / np.mean(np.abs(sent) ** 2)


@pytest.mark.parametrize("name", TABLES)
def test_the_page_gives_the_tables(name):
    assert documented(name) | {"name": name} == asdict(TABLES[name])


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("has_payload", [True, False])
def test_a_plain_receiver_reads_a_burst(name, has_payload):
    table, waveform = documented(name), find_waveform(name)
    rows = table["shortest"] + 5 * has_payload
    pilots, header, payload = places(table, rows, has_payload)
    sent = np.exp(2j * np.pi * np.random.default_rng(0).random(len(payload[0])))
    samples = baseband(table, waveform.modulate(HEADER, sent))

    step = table["baseband_hz"] // 25 or 64
    used = 2 * table["chirp"] + rows * (table["fft_size"] + table["guard"])
    assert len(samples) == math.ceil((used + 32) / step) * step
    cells = grid(table, samples, rows)
    level = cells[pilots].mean() / 2.5**0.5
    cells, length = cells / level, table["chirp"]
    t = np.arange(length) - (length - 1) / 2
    chirp = np.exp(1j * np.pi * table["subcarriers"] * t**2 / (table["fft_size"] * length))
    chirp *= 2.5**0.5 * np.minimum(1, 16 - 32 * np.abs(t) / length)
    word = np.resize(header_symbols(HEADER + bytes([rows * has_payload])), len(header[0]))

    assert error(samples[: 2 * length] / level, np.append(chirp, chirp.conj())) < 0.03
    assert error(cells[pilots], 2.5**0.5) < 0.03
    assert error(cells[header], word * (2**0.5 if has_payload else 1)) < 0.03
    assert not has_payload or error(cells[payload], sent) < 0.03


@pytest.mark.parametrize(
    ("name", "low", "high", "peak_db"),
    [("room", 2000, 7000, 11), ("hf", 300, 2700, 8), ("radio", 0, 312_500, 9)],
)
def test_bursts_keep_to_their_band_and_their_peak(name, low, high, peak_db):
    waveform = find_waveform(name)
    sizes = [0, waveform.fitted(waveform.capacity // 3), waveform.fitted(1)]
    bursts = [waveform.modulate(HEADER, np.ones(size)) for size in sizes]
    assert [len(burst) for burst in bursts] == [waveform.duration(size) for size in sizes]
    samples = np.concatenate(bursts)
    power = np.abs(np.fft.fft(samples)) ** 2
    hertz = np.abs(np.fft.fftfreq(len(samples), 1 / waveform.rate))
    assert power[(hertz < low) | (hertz > high)].sum() < 1e-4 * power.sum()
    assert np.abs(samples).max() < 1
    assert np.abs(samples).max() ** 2 <= 10 ** (peak_db / 10) * np.mean(np.abs(samples) ** 2)


@pytest.mark.parametrize("name", TABLES)
def test_all_but_payload_and_pilots_takes_under_5_percent_of_a_full_burst(name):
    table, waveform = documented(name), find_waveform(name)
    seconds = waveform.duration(waveform.capacity) / waveform.rate
    symbols = table["longest"] * (table["fft_size"] + table["guard"])
    in_symbols = symbols / (table["baseband_hz"] or waveform.rate) / seconds
    assert in_symbols * (1 - waveform.header_symbols / waveform.capacity) > 0.95


def test_any_run_of_payload_symbols_is_spread_over_time_and_frequency():
    table = documented("hf")
    rows, columns = places(table, table["longest"], True)[2]
    for first in (0, 7000, 19000):
        run = slice(first, first + 640)
        counts = np.histogram2d(rows[run], columns[run], bins=4)[0]
        assert 30 <= counts.min() <= counts.max() <= 50
