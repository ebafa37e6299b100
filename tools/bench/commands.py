"""Benchmarks of `simulate`, `design` and start-up, as commands. benchmarks.toml describes each."""

import tempfile
from typing import Any

from .context import BenchContext, Samples, require
from .programs import POLARHARQ, peak_megabytes, polarharq, started
from .workloads import SC_CODE, require_few_errors

CHAIN_FRAMES = 40_000  # about a second of AFF3CT's chain
_FAST = ("--precision", "int8", "--code-options", "dynamic_frozen=true")
_NO_SEARCH = ("--lengths", "1500,1600,2000")
_COUNTS = ("blocks", "delivered", "dropped", "undetected", "symbols")
_DEFAULT_THROUGHPUT = 0.597  # of the default scheme at 0 dB, by an independent implementation
_LEAST_SHARE_OF_CAPACITY = 0.8


def chain(context: BenchContext) -> Samples:
    blocks, frames, peer = context.size(300_000), context.size(CHAIN_FRAMES), context.aff3ct
    code = ("-K", SC_CODE.k, "--lengths", SC_CODE.n, "--esn0", SC_CODE.esn0_db)
    for _ in context.repeats(6):
        result = simulate(blocks, 1, *code)
        require(result["symbols"] == blocks * SC_CODE.n, "simulate sent another code")
        yield "simulate", _rate(result), peer and peer.chain_mbps(SC_CODE, frames)
        all_zero = peer and peer.chain_mbps(SC_CODE, 3 * frames, "AZCW")
        yield "simulate_all_zero", _rate(result), all_zero
        yield "simulate_whole", _rate(result, "wall_seconds"), None


def fast_list(context: BenchContext) -> Samples:
    sides = ("--list-size", 24, *_FAST), ("--code", "nr-ldpc")
    return _time_and_gap(context, "fast_list", 20_000, sides)


def long_list(context: BenchContext) -> Samples:
    sides = ("--list-size", 1024, *_FAST), ("--list-size", 1024)
    return _time_and_gap(context, "long_list", 1000, sides)


def _time_and_gap(
    context: BenchContext, row: str, blocks: int, sides: tuple[tuple, ...]
) -> Samples:
    blocks, scheme = context.size(blocks), ("--esn0", 0, *_NO_SEARCH * context.quick)
    for _ in context.repeats(3):
        ours, other = (simulate(blocks, 1, *scheme, *flags) for flags in sides)
        yield row, 1e6 * ours["seconds"] / blocks, 1e6 * other["seconds"] / blocks
        yield f"{row}_gap", ours["goodput_gap_db"], other["goodput_gap_db"]


def workers(context: BenchContext) -> Samples:
    for _ in context.repeats(3):
        two, one = (simulate(context.size(1_200_000), count, "--esn0", 0) for count in (2, 1))
        require_default_link("simulate", two, one)
        yield "workers", _rate(two), _rate(one)
        yield "workers_whole", _rate(two, "wall_seconds"), _rate(one, "wall_seconds")


def simulate_memory(context: BenchContext) -> Samples:
    simulate(1, 1, "--esn0", 0)  # compiling would set the peak
    meter, peaks = context.scratch / "simulate.peak", []
    for blocks in (context.size(10**7), context.size(10**5)):
        require_default_link("simulate", simulate(blocks, 2, "--esn0", 0, meter=meter))
        peaks.append(peak_megabytes(meter))
    yield "simulate_memory", peaks[0], peaks[1]


def start_up(context: BenchContext) -> Samples:
    harq_link(1)  # fills the cache
    for _ in context.repeats(3):
        with started("polarharq --help", [*POLARHARQ, "--help"]) as program:
            require(b"simulate" in program.finish().output, "--help lists no commands")
        yield "help", program.seconds, None
        yield "first_block_warm", harq_link(1)["wall_seconds"], None


def cold_start(context: BenchContext) -> Samples:
    yield "first_block_cold", harq_link(1, environment=_empty_cache(context))["wall_seconds"], None


def design(context: BenchContext) -> Samples:
    for _ in context.repeats(2):
        yield "design", _design_seconds(context), None


def large_design(context: BenchContext) -> Samples:
    yield "design_8192", _design_seconds(context, "-K", 8192, "-Q", 32768), None


def _design_seconds(context: BenchContext, *flags: object) -> float:
    scheme = polarharq("design", "--esn0", 0, *flags, environment=_empty_cache(context))
    share = scheme["predicted_throughput"] / scheme["capacity"]
    require(_LEAST_SHARE_OF_CAPACITY < share < 1, f"the design has {share:.0%} of capacity")
    return scheme["wall_seconds"]


def _empty_cache(context: BenchContext) -> dict[str, str]:
    return {"POLARHARQ_CACHE_DIR": tempfile.mkdtemp(dir=context.scratch)}


def _rate(result: dict[str, Any], seconds: str = "seconds") -> float:
    return result["blocks"] * result["k"] / result[seconds] / 1e6


def simulate(blocks: int, workers: int, *flags: object, **options: Any) -> dict[str, Any]:
    """Run one point. A single worker is kept on one core."""
    options["one_core"] = workers == 1
    return _checked_run(blocks, "simulate", "--workers", workers, *flags, **options)


def harq_link(blocks: int, *flags: object, **options: Any) -> dict[str, Any]:
    """Run the default link at 0 dB."""
    return _checked_run(blocks, "run", "harq_link", "--esn0", 0, *flags, **options)


def _checked_run(blocks: int, *arguments: object, **options: Any) -> dict[str, Any]:
    result = polarharq(*arguments, "--blocks", blocks, **options)
    require(result["blocks"] == blocks, f"{result['blocks']} blocks were run, not {blocks}")
    require_few_errors(str(arguments[0]), blocks - result["delivered"], blocks)
    return result


def require_default_link(who: str, *results: dict[str, Any]) -> None:
    """Check that runs of the default scheme at 0 dB agree, with each other and with theory."""
    counts = {tuple(result[name] for name in _COUNTS) for result in results}
    require(len(counts) == 1, f"{who} gave different counts for the same seed: {sorted(counts)}")
    blocks, throughput = results[0]["blocks"], results[0]["throughput"]
    close = abs(throughput / _DEFAULT_THROUGHPUT - 1) < 0.01 + 0.5 / blocks**0.5
    require(close, f"{who} has throughput {throughput:.4f}, not {_DEFAULT_THROUGHPUT}")
    require(not results[0]["undetected"], f"{who} delivered wrong blocks")
