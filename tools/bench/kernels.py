"""The kernels, called from Python as a user calls them."""

import time
import zlib
from collections.abc import Callable
from functools import partial

import numpy as np

from ...blocks.coding import Crc, SCDecoder, SCLDecoder
from ...blocks.kernels.noise import add_noise
from . import aff3ct
from .context import Context
from .results import Figure, Row, require
from .workloads import LIST_CODE, SC_CODE, SC_CODE_WITH_REPEATS, Workload, require_decoded

_REPEATS = 5
_BATCH = 256
_NOISE_BATCH = 32
_LIST_SIZES = (8, 32, 256, 1024)
_POWERS = range(8, 17)


class Timer:
    """Times a function over its batches. Every output must equal that of a first, checked, pass."""

    def __init__(
        self,
        who: str,
        function: Callable[[np.ndarray], np.ndarray],
        batches: list[np.ndarray],
        check: Callable[[np.ndarray], None],
        items_per_frame: int,
    ) -> None:
        self._who, self._function, self._items_per_frame = who, function, items_per_frame
        self._cases = [(batch, function(batch).copy()) for batch in batches]
        check(np.concatenate([output for _, output in self._cases]))

    def rate(self, seconds: float) -> float:
        """Millions of items a second of time inside the calls, as AFF3CT counts a task."""
        function, clock = self._function, time.perf_counter
        spent, frames, end = 0.0, 0, clock() + seconds
        while not frames or clock() < end:
            for batch, expected in self._cases:
                began = clock()
                output = function(batch)
                spent += clock() - began
                require(np.array_equal(output, expected), f"{self._who} changed its answer")
                frames += len(batch)
        return frames * self._items_per_frame / spent / 1e6


def sc(context: Context) -> list[Row]:
    """SCDecoder.decode on (2048, 1024) at -0.51 dB, one core: 256 frames a call, or one. Rates
    count information bits. Ours include the call from Python; AFF3CT's are its own timer around
    its decoder, on the same frozen bits. GNU Radio's is a flowgraph from vector to vector."""
    int8, floats = Figure("SC, int8"), Figure("SC, float32")
    single = Figure("SC, int8, one frame a call")
    their_int8, their_floats = Figure("AFF3CT int8"), Figure("AFF3CT float32")
    their_single, gnuradio = Figure("AFF3CT one frame"), Figure("GNU Radio SC")
    contests = [
        (int8, _sc_timer(SC_CODE, "int8"), their_int8, [aff3ct.SC_INT8]),
        (floats, _sc_timer(SC_CODE, "float32"), their_floats, [aff3ct.SC_FLOAT]),
        (single, _sc_timer(SC_CODE, "int8", batch=1), their_single, list(aff3ct.SC_ONE_FRAME)),
    ]
    frames = context.size(9600, least=320)
    for _ in context.repeats(_REPEATS):
        for ours, timer, theirs, settings in contests:
            ours.add(timer.rate(context.seconds()))
            if context.aff3ct:
                reports = [context.aff3ct.tasks(SC_CODE, each, frames) for each in settings]
                theirs.add(max(report.rate("decode_siho") for report in reports))
    for _ in context.repeats(2):
        if context.gnuradio:
            gnuradio.add(context.gnuradio.decoder_mbps(SC_CODE, context.size(400, least=8)))
    return [
        Row("sc_int8", int8, their_int8, 1.7),
        Row("sc_int8_floor", int8, target=400),
        _cost_of_repeats(context),
        Row("sc_float32", floats, their_floats, 1.5),
        Row("sc_float32_gnuradio", floats, gnuradio),
        Row("sc_one_frame", single, their_single, 1.0),
    ]


def _cost_of_repeats(context: Context) -> Row:
    """In many short turns, so that a brief spell of a faster machine favours neither code."""
    repeats, plain = Figure("SC, int8, 1,500 repeats"), Figure("ours, no repeats")
    turns = (repeats, _sc_timer(SC_CODE_WITH_REPEATS, "int8")), (plain, _sc_timer(SC_CODE, "int8"))
    for _ in context.repeats(50):
        for figure, timer in turns:
            figure.add(timer.rate(context.seconds(0.02)))
    return Row("sc_repeats", repeats, plain, 0.7)


def full_list(context: Context) -> list[Row]:
    """SCLDecoder.decode with adaptive=False on (2048, 1056) at -1.21 dB, float32, CRC-32, one
    core. Rates count all 1056 bits on both sides. GNU Radio's list decoder uses no CRC. A long
    list is also set against ours of 32, by the time of one path."""
    figures = {size: Figure(f"full list, L = {size}") for size in _LIST_SIZES}
    theirs = {size: Figure(f"AFF3CT L = {size}") for size in _LIST_SIZES}
    timers = {size: _list_timer(size, context.size(4096 // size, least=4)) for size in _LIST_SIZES}
    for _ in context.repeats(_REPEATS):
        for size, timer in timers.items():
            figures[size].add(timer.rate(context.seconds()))
            if context.aff3ct:
                theirs[size].add(their_list_mbps(context, size))
    rows = [Row(f"list_{size}", figures[size], theirs[size], 1.0) for size in _LIST_SIZES]
    for size in (256, 1024):
        rows.append(Row(f"path_{size}", _path_time(size, figures), _path_time(32, figures), 2.0))
    gnuradio = Figure("GNU Radio L = 8")
    for _ in context.repeats(2):
        if context.gnuradio:
            gnuradio.add(context.gnuradio.decoder_mbps(LIST_CODE, context.size(48, least=8), 8))
    rows.insert(1, Row("list_8_gnuradio", rows[0].figure, gnuradio))
    return rows


def their_list_mbps(context: Context, size: int) -> float:
    assert context.aff3ct
    frames = context.size(6400 // size, least=4)
    return context.aff3ct.tasks(LIST_CODE, f"{aff3ct.LIST} -L {size}", frames).rate("decode_siho")


def _list_timer(size: int, frames: int) -> Timer:
    messages = LIST_CODE.messages(frames)
    check = partial(require_decoded, "the list decoder", messages=messages)
    decode = SCLDecoder(LIST_CODE.code, size, adaptive=False).decode
    return Timer(
        "the list decoder",
        decode,
        np.split(LIST_CODE.llrs(messages), [frames // 2]),
        check,
        LIST_CODE.k,
    )


def _path_time(size: int, rates: dict[int, Figure]) -> Figure:
    times = [LIST_CODE.k / rate / size for rate in rates[size].samples]
    return Figure(f"a path of L = {size}", "us", times)


def scaling(context: Context) -> list[Row]:
    """SCDecoder.decode in int8 at rate 1/2 and 1 dB: the time of a frame over N log2 N. It is
    level if the cost grows as N log N."""
    timers = {}
    for power in _POWERS:
        frames = max(2**19 >> power, 32)
        work = Workload(2**power, 2 ** (power - 1), 1.0)
        timers[power] = _sc_timer(work, "int8", frames, frames)
    costs = {power: Figure(f"SC per N log2 N, N = 2^{power}", "ps") for power in _POWERS}
    for _ in context.repeats(_REPEATS):
        for power, timer in timers.items():
            costs[power].add(1e6 / timer.rate(context.seconds(0.05)) / (2 * power))
    first = Figure(f"N = 2^{_POWERS[0]}", "ps", costs[_POWERS[0]].samples)
    return [Row(f"cost_{2**power}", cost, first) for power, cost in costs.items()]


def encoder(context: Context) -> list[Row]:
    """code.encode and Crc(32) on (2048, 1024), 256 frames a call, one core. Rates count 1024 bits
    a frame. AFF3CT's encoder is systematic, as its fast decoders require, which is more work."""
    k, crc = SC_CODE.k, Crc(32)
    payload = np.random.default_rng(3).integers(0, 2, (_BATCH, k - crc.bits), np.uint8)
    words = np.hstack([payload, _plain_crc(payload)])
    intact = np.arange(_BATCH) % 2 == 0
    damaged = words.copy()
    damaged[~intact, 0] ^= 1
    cases = {
        "encoder": ("encoder", SC_CODE.code.encode, words, _plain_codewords(SC_CODE, words)),
        "crc_append": ("CRC-32, append", crc.append, payload, words),
        "crc_check": ("CRC-32, check", crc.check, damaged, intact),
    }
    figures, timers = {}, {}
    for name, (label, function, given, expected) in cases.items():
        figures[name] = Figure(label)
        timers[name] = Timer(label, function, [given], partial(_require_equal, label, expected), k)
    theirs = {"encoder": Figure("AFF3CT encoder")}
    for _ in context.repeats(3):
        for name, timer in timers.items():
            figures[name].add(timer.rate(context.seconds()))
        if context.aff3ct:
            report = context.aff3ct.tasks(SC_CODE, aff3ct.SC_FLOAT, context.size(6400))
            theirs["encoder"].add(report.rate("encode") * k / SC_CODE.n)  # it counts code bits
    return [Row(name, figure, theirs.get(name)) for name, figure in figures.items()]


def noise(context: Context) -> list[Row]:
    """Gaussian noise in float32, 32 frames of 2048 samples a call, one core. Ours and AFF3CT's
    (--chn-implem FAST) also scale it and add it to a signal; numpy's only draws it."""
    unit, width = "Msample/s", SC_CODE.n
    ours, theirs = Figure("Gaussian noise", unit), Figure("AFF3CT noise", unit)
    numpy = Figure("numpy normal", unit)
    signal, blocks = np.ones((_NOISE_BATCH, width), np.float32), np.arange(_NOISE_BATCH)
    generator = np.random.default_rng(4)
    state = generator.bit_generator.state

    def draw(like: np.ndarray) -> np.ndarray:
        generator.bit_generator.state = state
        return generator.standard_normal(like.shape, np.float32)

    def add(clean: np.ndarray) -> np.ndarray:
        return add_noise(clean, 0.5, 4, blocks, 0, 0)

    our_timer = Timer("the noise", add, [signal], lambda y: _require_normal(2 * (y - 1)), width)
    numpy_timer = Timer("numpy's noise", draw, [signal], _require_normal, width)
    for _ in context.repeats(_REPEATS):
        ours.add(our_timer.rate(context.seconds()))
        numpy.add(numpy_timer.rate(context.seconds()))
        if context.aff3ct:
            report = context.aff3ct.tasks(SC_CODE, aff3ct.SC_INT8, context.size(9600))
            theirs.add(report.rate("add_noise"))
    return [Row("noise", ours, theirs, 2.0), Row("noise_numpy", ours, numpy)]


def _sc_timer(work: Workload, precision: str, frames: int = _BATCH, batch: int = _BATCH) -> Timer:
    messages = work.messages(frames)
    batches = np.split(work.llrs(messages, precision), frames // batch)
    who = f"the {precision} SC decoder"
    check = partial(require_decoded, who, messages=messages)
    return Timer(who, SCDecoder(work.code, precision).decode, batches, check, work.k)


def _require_equal(who: str, expected: np.ndarray, output: np.ndarray) -> None:
    require(np.array_equal(output, expected), f"{who} differs from a plain reference")


def _require_normal(samples: np.ndarray) -> None:
    """The first four moments, each within five standard errors."""
    for power, mean, variance in ((1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)):
        moment = np.mean(samples.astype(np.float64) ** power)
        close = abs(moment - mean) < 5 * (variance / samples.size) ** 0.5
        require(close, f"moment {power} of the noise is {moment:.3f}, not {mean}")


def _plain_codewords(work: Workload, messages: np.ndarray) -> np.ndarray:
    words = np.zeros((len(messages), work.n), np.uint8)
    words[:, work.code.info_set] = messages
    for stage in range(work.n.bit_length() - 1):
        halves = words.reshape(len(words), -1, 2, 1 << stage)
        halves[:, :, 0] ^= halves[:, :, 1]
    return words


def _plain_crc(payload: np.ndarray) -> np.ndarray:
    """zlib's CRC-32 is ours mirrored, with a final inversion."""
    sums = [zlib.crc32(frame) for frame in np.packbits(payload, axis=1, bitorder="little")]
    return (~np.array(sums)[:, None] >> np.arange(32) & 1).astype(np.uint8)
