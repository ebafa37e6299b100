"""The LDPC and turbo decoders, beside AFF3CT's on the same codes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ...blocks.coding import Code, Decoding, LteTurboCode, NrLdpcCode
from ...blocks.coding.ldpc.graph import PUNCTURED_COLUMNS, Graph, lifted
from . import aff3ct
from .context import Context
from .kernels import Timer
from .results import Figure, Row
from .workloads import require_decoded, require_few_errors

_REPEATS = 10
_BATCH = 64
_FRAMES = 2560
_SECONDS = 0.015  # about what AFF3CT spends decoding those, so that both are disturbed as often
# The SNRs are low enough to count errors: 4 to 14 % of the frames.
_MOST_WRONG = 0.25


@dataclass(frozen=True)
class _Contest:
    name: str
    label: str
    code: Code
    sent: int
    esn0_db: float
    iterations: int
    target: float


def ldpc(context: Context) -> list[Row]:
    """NR's LDPC code, base graph 2, K = 1040, rate 1/2, at -1.5 dB, one core: 10 full iterations
    of layered min-sum, 64 frames a call. Ours starts from float LLRs; AFF3CT's timer leaves out
    its quantiser. It decodes 16-bit values across frames, by normalised and by offset
    min-sum; we show the better rate and the fewer errors."""
    contest = _Contest("ldpc", "LDPC", NrLdpcCode(1040), 2080, -1.5, 10, target=1.5)
    matrix = context.scratch / "ldpc.qc"
    matrix.write_text(_quasi_cyclic(lifted(contest.code.k, 2), contest.sent))
    # The coset of a random word stands in for encoding, which AFF3CT does slowly for this matrix.
    code = f"-C LDPC -N {contest.sent} --enc-type COSET -c"
    theirs = [f"{code} {each} --dec-h-path" for each in aff3ct.LDPC]
    return _run(context, contest, theirs, matrix)


def turbo(context: Context) -> list[Row]:
    """LTE's turbo code, K = 1024, rate 1/3, at -4.1 dB, one core: 6 full iterations of scaled
    max-log, 64 frames a call. Ours starts from float LLRs and works in int16; AFF3CT's timer
    leaves out its quantiser, and it works in int8, its fastest."""
    code = LteTurboCode(1024)
    contest = _Contest("turbo", "turbo", code, code.n, -4.1, 6, target=1.0)
    return _run(context, contest, [f"-C TURBO -K {code.k} {each}" for each in aff3ct.TURBO], None)


def _run(
    context: Context, contest: _Contest, settings: Sequence[str], file: Path | None
) -> list[Row]:
    code, label = contest.code, contest.label
    ours, theirs = Figure(f"{label} decoder"), Figure(f"AFF3CT {label}")
    errors, their_errors = Figure(f"{label}, frames lost", "%"), Figure("AFF3CT frames lost", "%")
    frames = context.size(_FRAMES, least=4 * _BATCH)
    messages = np.random.default_rng(1).integers(0, 2, (frames, code.k), np.uint8)
    llrs = _llrs(contest, messages)
    decoder = code.decoder(Decoding(iterations=contest.iterations, adaptive=False))
    errors.add(100 * (decoder.decode(llrs) != messages).any(axis=1).mean())
    who = f"the {label} decoder"
    check = partial(require_decoded, who, messages=messages[:_BATCH], most=_MOST_WRONG)
    timer = Timer(who, decoder.decode, [llrs[:_BATCH]], check, code.k)
    for _ in context.repeats(_REPEATS):
        for each in settings:
            ours.add(timer.rate(context.seconds(_SECONDS)))
            if context.aff3ct:
                flags = f"--sim-stats -i {contest.iterations} {each}"
                report = context.aff3ct.simulate(flags, file, contest.esn0_db, frames)
                lost = report.frame_errors
                require_few_errors("AFF3CT", lost, report.frames, _MOST_WRONG)
                theirs.add(report.rate("decode_siho"))
                their_errors.add(100 * lost / report.frames)
    return [
        Row(contest.name, ours, theirs, contest.target),
        Row(f"{contest.name}_errors", errors, their_errors, 1.0),
    ]


def _llrs(contest: _Contest, messages: np.ndarray) -> np.ndarray:
    gain = 10 ** (contest.esn0_db / 10)
    symbols = 1 - 2 * contest.code.encode(messages)[:, : contest.sent].astype(np.float32)
    noise = np.random.default_rng(2).standard_normal(symbols.shape, np.float32)
    llrs = np.zeros((len(messages), contest.code.n), np.float32)
    llrs[:, : contest.sent] = 4 * gain * symbols + (8 * gain) ** 0.5 * noise
    return llrs


def _quasi_cyclic(graph: Graph, sent: int) -> str:
    """The rows that `sent` bits reach, in AFF3CT's QC format, with the columns that are sent."""
    columns = sent // graph.z + PUNCTURED_COLUMNS
    rows = [dict(row) for row in graph.rows[: columns - graph.message_columns]]
    lines = [
        [columns, len(rows), graph.z],
        *([row.get(column, -1) for column in range(columns)] for row in rows),
        [int(column >= PUNCTURED_COLUMNS) for column in range(columns)],
    ]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)
