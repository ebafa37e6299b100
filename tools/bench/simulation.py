"""`polarharq simulate`, as a command."""

from typing import Any

from .context import Context
from .kernels import their_list_mbps
from .programs import polarharq
from .results import Figure, Row, require
from .workloads import SC_CODE, require_few_errors

CHAIN_FRAMES = 40_000  # about a second of AFF3CT's chain
_NO_SEARCH = ("--lengths", "1500,1600,2000")
_COUNTS = ("blocks", "delivered", "dropped", "undetected", "symbols")
_DEFAULT_THROUGHPUT = 0.597  # of the default scheme at 0 dB, by an independent implementation


def chain(context: Context) -> list[Row]:
    """simulate on a (2048, 1024) code at -0.51 dB, with random payload, on one core. Rates count
    1024 bits a block, over the time that each program reports for the point. "Whole command" adds
    the start-up. Our chain also makes and checks a CRC. The last row compares the whole HARQ loop
    at 0 dB with a list of 256 against AFF3CT's list decoder alone.
    """
    ours, whole = Figure("simulate, one core"), Figure("simulate, whole command")
    theirs, all_zero = Figure("AFF3CT chain"), Figure("AFF3CT all-zero chain")
    blocks, frames = context.size(300_000), context.size(CHAIN_FRAMES)
    code = ("-K", SC_CODE.k, "--lengths", SC_CODE.n, "--esn0", SC_CODE.esn0_db)
    for _ in context.repeats(6):
        result, seconds = simulate(blocks, 1, *code, one_core=True)
        require_few_errors("simulate", blocks - result["delivered"], blocks)
        require(result["symbols"] == blocks * SC_CODE.n, "simulate sent another code")
        ours.add(blocks * SC_CODE.k / result["seconds"] / 1e6)
        whole.add(blocks * SC_CODE.k / seconds / 1e6)
        if context.aff3ct:
            theirs.add(context.aff3ct.chain_mbps(SC_CODE, frames))
            all_zero.add(context.aff3ct.chain_mbps(SC_CODE, 3 * frames, all_zero=True))
    return [
        Row("simulate", ours, theirs, 3.0),
        Row("simulate_all_zero", ours, all_zero, 1.2),
        Row("simulate_whole", whole),
        _long_list(context),
    ]


def _long_list(context: Context) -> Row:
    ours, theirs = Figure("simulate, HARQ with L = 256"), Figure("AFF3CT L = 256")
    blocks = context.size(1500)
    scheme = ("--esn0", 0, "--list-size", 256, *(_NO_SEARCH if context.quick else ()))
    for _ in context.repeats(3):
        result, _seconds = simulate(blocks, 1, *scheme, one_core=True)
        require_few_errors("simulate with a list", blocks - result["delivered"], blocks)
        ours.add(blocks * 1024 / result["seconds"] / 1e6)
        if context.aff3ct:
            theirs.add(their_list_mbps(context, 256))
    return Row("simulate_list_256", ours, theirs, 5.0)


def workers(context: Context) -> list[Row]:
    """simulate with the default scheme at 0 dB, with one worker and with two. Both must give the
    same counts. Rates count 1024 bits a block, over the time that simulate reports for the point.
    "Whole command" adds the start-up.
    """
    point = {1: Figure("one worker"), 2: Figure("simulate, two workers")}
    whole = {1: Figure("one worker"), 2: Figure("two workers, whole command")}
    blocks, results = context.size(1_200_000), []
    for _ in context.repeats(3):
        for count in point:
            result, seconds = simulate(blocks, count, "--esn0", 0)
            results.append(result)
            point[count].add(blocks * 1024 / result["seconds"] / 1e6)
            whole[count].add(blocks * 1024 / seconds / 1e6)
    require_default_link("simulate", *results)
    return [Row("workers", point[2], point[1], 1.8), Row("workers_whole", whole[2], whole[1])]


def simulate(blocks: int, workers: int, *flags: object, **options: Any) -> tuple[Any, float]:
    """The result for one point, and the command's wall time."""
    (result,), seconds = polarharq(
        "simulate", "--blocks", blocks, "--workers", workers, *flags, **options
    )
    require(result["blocks"] == blocks, f"simulate ran {result['blocks']} blocks, not {blocks}")
    return result, seconds


def require_default_link(who: str, *results: dict[str, Any]) -> None:
    """Runs of the default scheme at 0 dB agree with each other, and with the known throughput."""
    counts = {tuple(result[name] for name in _COUNTS) for result in results}
    require(len(counts) == 1, f"{who} gave different counts for the same seed: {sorted(counts)}")
    blocks, throughput = results[0]["blocks"], results[0]["throughput"]
    close = abs(throughput / _DEFAULT_THROUGHPUT - 1) < 0.01 + 0.5 / blocks**0.5
    require(close, f"{who} has throughput {throughput:.4f}, not {_DEFAULT_THROUGHPUT}")
    require(not results[0]["undetected"], f"{who} delivered wrong blocks")
