"""Benchmarks of the kernels, called from Python as a user calls them. See benchmarks.toml."""

import time
import zlib
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...blocks.coding import Code, Crc, Decoding, LteTurboCode, NrLdpcCode, SCDecoder, SCLDecoder
from ...blocks.kernels.noise import add_noise
from . import peers
from .context import BenchContext, Samples, require
from .workloads import LIST_CODE, SC_CODE, Workload, channel_llrs, require_decoded

_BATCH = 256
_ITERATIVE_BATCH = 64


class Timer:
    """Times a function over its batches. Every output must equal that of a first, checked, pass."""

    def __init__(
        self, function: Callable, batches: list[np.ndarray], check: Callable, items_per_frame: int
    ) -> None:
        self._function, self._items_per_frame = function, items_per_frame
        self._cases = [(batch, function(batch).copy()) for batch in batches]
        check(np.concatenate([output for _, output in self._cases]))

    def rate(self, seconds: float) -> float:
        """Return millions of items a second, of the time inside the calls, as AFF3CT counts."""
        function, clock = self._function, time.perf_counter
        spent, frames, end = 0.0, 0, clock() + seconds
        while not frames or clock() < end:
            for batch, expected in self._cases:
                began = clock()
                output = function(batch)
                spent += clock() - began
                require(np.array_equal(output, expected), "a kernel changed its answer")
                frames += len(batch)
        return frames * self._items_per_frame / spent / 1e6


def sc(context: BenchContext) -> Samples:
    contests = {
        "sc_int8": (_sc_timer(SC_CODE, "int8"), peers.SC_INT8),
        "sc_float32": (_sc_timer(SC_CODE, "float32"), peers.SC_FLOAT),
        "sc_one_frame": (_sc_timer(SC_CODE, "int8", batch=1), peers.SC_ONE_FRAME),
    }
    frames, seconds, peer = context.size(9600, least=320), context.seconds(), context.aff3ct
    for _ in context.repeats(5):
        for name, (timer, settings) in contests.items():
            yield name, timer.rate(seconds), peer and peer.task_rate(SC_CODE, settings, frames)
    theirs = context.gnuradio and context.gnuradio.decoder_mbps(SC_CODE, context.size(400, 8))
    yield "sc_float32_gnuradio", contests["sc_float32"][0].rate(seconds), theirs
    repeats = _sc_timer(Workload(2048, 1024, -0.51, repeats=1500), "int8")
    for _ in context.repeats(50):  # in short turns, so that a faster spell favours neither
        yield "sc_repeats", repeats.rate(seconds / 8), contests["sc_int8"][0].rate(seconds / 8)


def full_list(context: BenchContext) -> Samples:
    seconds, peer, gnuradio = context.seconds(), context.aff3ct, context.gnuradio
    for size in (8, 32, 256, 1024):
        frames, settings = context.size(4096 // size, least=4), [f"{peers.LIST} -L {size}"]
        floats, integers = (_list_timer(size, frames, each) for each in ("float32", "int8"))
        for _ in context.repeats(4):
            ours = floats.rate(seconds)
            yield f"list_{size}", ours, peer and peer.task_rate(LIST_CODE, settings, frames)
            yield f"list_{size}_int8", integers.rate(seconds), ours
        if size == 8:
            theirs = gnuradio and gnuradio.decoder_mbps(LIST_CODE, context.size(48, 8), size)
            yield "list_8_gnuradio", floats.rate(seconds), theirs


def scaling(context: BenchContext) -> Samples:
    works = {power: Workload(2**power, 2 ** (power - 1), 1.0) for power in range(8, 17, 2)}
    timers = {power: _sc_timer(work, "int8", _ITERATIVE_BATCH) for power, work in works.items()}
    for _ in context.repeats(5):
        rates = {power: timer.rate(context.seconds(0.05)) for power, timer in timers.items()}
        costs = {2**power: 1e6 / rate / (2 * power) for power, rate in rates.items()}
        yield from ((f"cost_{n}", cost, costs[256]) for n, cost in costs.items())


def ldpc(context: BenchContext) -> Samples:
    code, sent = NrLdpcCode(1040), 2080
    settings = context.aff3ct.ldpc_settings(code.k, sent) if context.aff3ct else []
    return _iterative(context, "ldpc", code, sent, -1.5, 10, settings)


def turbo(context: BenchContext) -> Samples:
    code = LteTurboCode(1024)
    return _iterative(context, "turbo", code, code.n, -4.1, 6, peers.TURBO)


def _iterative(
    context: BenchContext,
    row: str,
    code: Code,
    sent: int,
    esn0_db: float,
    iterations: int,
    flags: Sequence[str],
) -> Samples:
    """Time a decoder at an SNR that is low enough to count its errors."""
    frames = context.size(2560, least=4 * _ITERATIVE_BATCH)
    messages = np.random.default_rng(1).integers(0, 2, (frames, code.k), np.uint8)
    llrs = channel_llrs(code.encode(messages)[:, :sent], esn0_db)
    llrs = np.pad(llrs, ((0, 0), (0, code.n - sent)))
    decode = code.decoder(Decoding(iterations=iterations, adaptive=False)).decode
    lost = 100 * float((decode(llrs) != messages).any(axis=1).mean())
    check = partial(require_decoded, row, messages[:_ITERATIVE_BATCH], most=peers.MOST_WRONG)
    timer = Timer(decode, [llrs[:_ITERATIVE_BATCH]], check, code.k)
    for _ in context.repeats(10):
        for each in flags if context.aff3ct else [""]:
            settings = f"--sim-stats -i {iterations} {each}"
            report = context.aff3ct and context.aff3ct.simulate(settings, esn0_db, frames)
            # As long as AFF3CT decodes, so that both are disturbed as often.
            yield row, timer.rate(context.seconds(0.015)), report and report.rate("decode_siho")
            yield f"{row}_errors", lost, report and 100 * report.frame_errors / report.frames


def encoder(context: BenchContext) -> Samples:
    k, crc, peer = SC_CODE.k, Crc(32), context.aff3ct
    payload = np.random.default_rng(3).integers(0, 2, (_BATCH, k - crc.bits), np.uint8)
    words = np.hstack([payload, _plain_crc(payload)])
    damaged, intact = words.copy(), np.arange(_BATCH) % 2 == 0
    damaged[~intact, 0] ^= 1
    for name, function, given, expected in (
        ("encoder", SC_CODE.code.encode, words, _plain_codewords(SC_CODE, words)),
        ("crc_append", crc.append, payload, words),
        ("crc_check", crc.check, damaged, intact),
    ):
        timer = Timer(function, [given], partial(_require_equal, name, expected), k)
        for _ in context.repeats(3):
            theirs = None
            if peer and name == "encoder":  # it counts code bits
                theirs = peer.task_rate(SC_CODE, peers.SC_FLOAT, context.size(6400), "encode")
            yield name, timer.rate(context.seconds()), theirs and theirs * k / SC_CODE.n


def noise(context: BenchContext) -> Samples:
    signal, blocks, peer = np.ones((32, SC_CODE.n), np.float32), np.arange(32), context.aff3ct

    def draw(like: np.ndarray) -> np.ndarray:
        return np.random.default_rng(4).standard_normal(like.shape, np.float32)

    def add(clean: np.ndarray) -> np.ndarray:
        return add_noise(clean, 0.5, 4, blocks, 0, 0)

    ours = Timer(add, [signal], lambda noisy: _require_normal(2 * (noisy - 1)), SC_CODE.n)
    numpy = Timer(draw, [signal], _require_normal, SC_CODE.n)
    for _ in context.repeats(5):
        rate, frames = ours.rate(context.seconds()), context.size(9600)
        yield "noise", rate, peer and peer.task_rate(SC_CODE, peers.SC_INT8, frames, "add_noise")
        yield "noise_numpy", rate, numpy.rate(context.seconds())


def _sc_timer(work: Workload, precision: str, batch: int = _BATCH) -> Timer:
    messages = work.messages(batch if batch > 1 else _BATCH)
    batches = np.split(work.llrs(messages, precision), len(messages) // batch)
    check = partial(require_decoded, f"the {precision} SC decoder", messages)
    return Timer(SCDecoder(work.code, precision).decode, batches, check, work.k)


def _list_timer(size: int, frames: int, precision: str) -> Timer:
    messages = LIST_CODE.messages(frames)
    decode = SCLDecoder(LIST_CODE.code, size, adaptive=False, precision=precision).decode
    check = partial(require_decoded, "the list decoder", messages)
    return Timer(decode, np.split(LIST_CODE.llrs(messages), [frames // 2]), check, LIST_CODE.k)


def _require_equal(who: str, expected: np.ndarray, output: np.ndarray) -> None:
    require(np.array_equal(output, expected), f"{who} differs from a plain reference")


def _require_normal(samples: np.ndarray) -> None:
    """Check that each of the first four moments is within five standard errors."""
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
    """Return the check bits by zlib, whose CRC-32 is ours mirrored, with a final inversion."""
    sums = [zlib.crc32(frame) for frame in np.packbits(payload, axis=1, bitorder="little")]
    return (~np.array(sums)[:, None] >> np.arange(32) & 1).astype(np.uint8)
