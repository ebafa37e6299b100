"""The error of a failed reception: what was measured, and a cause only if that supports one."""

from contextlib import suppress

from ...blocks.sdr.iq import TRIED
from ...blocks.support.errors import RunError
from ..runtime import Graph
from .air_summary import Summary, heard_by, measured_text

_WEAK_DB = -5.0  # below this Es/N0, noise alone explains a header's failure


class ReceptionError(RunError):
    """The samples ended before the file was whole. `summary` has the measurements."""

    summary: Summary


def explained(error: RunError, graph: Graph) -> RunError:
    """Return an error with the blocks' measurements, if they ran here to the end of the samples."""
    reports = {}
    for name, block in graph.blocks.items():
        with suppress(AttributeError):  # it has not started in this process
            reports[name] = block.report()
    ended = [report[TRIED] for report in reports.values() if TRIED in report]
    if not ended or "sink" not in reports or reports["sink"].get("complete"):
        return error
    heard, progress = heard_by(reports), reports.get("rateless", {}).get("progress")
    samples = ended[0 if progress is None else -1]  # the first adds single-carrier's search
    found, lost = heard["bursts_found"], heard["bursts_lost"]
    problem, read = "", f"Read {samples.get('text')}"
    if progress is not None and progress < 1:
        problem = f"about {100 * progress:.0f} % of what the file needs has come: listen for longer"
    elif progress is None and any(report.get("bursts_malformed") for report in reports.values()):
        problem = "the bursts' headers are of another version, or malformed"
    elif found:
        problem = str(error).removeprefix("block 'sink': ")
    elif any(report.get("bursts_other_way") for report in reports.values()):
        problem = "the bursts run in the other direction: are --iq-in and --iq-out mixed up?"
    elif lost:
        is_weak = (heard["estimated_esn0_db"] or 0) < _WEAK_DB
        problem = "no burst's header was decoded" + ": the signal is too weak" * is_weak
    else:
        read, heard["waveform"] = f"found no burst in {samples.get('text')}", None
        if tables := [report["waveform"] for report in reports.values() if "waveform" in report]:
            read += f". There was no header of {' or '.join(tables)}"
    bursts = f"Bursts of {heard['waveform']}: {found:,} found, {lost:,} lost" * bool(found or lost)
    measured = heard["estimated_esn0_db"] is not None and f"Measured: {measured_text(heard)}"
    parts = problem, bursts, measured, read, samples.get("cause")
    failure = ReceptionError(". ".join(part for part in parts if part))
    outcome = {"complete": False, "error": str(failure), "progress": progress}
    failure.summary = outcome | heard | {"input": samples}
    return failure
