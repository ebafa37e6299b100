"""The error of a failed reception: what was measured, and a cause only if that supports one."""

from contextlib import suppress

from ...blocks.air.single_carrier.waveform import SingleCarrier
from ...blocks.sdr.iq import TRIED
from ...blocks.support.errors import RunError
from ..runtime import Graph
from .air_summary import Summary, heard_ofdm, heard_single_carrier, measured_text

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
    header, rateless = reports.get("header", {}), reports.get("rateless", {})
    single_carrier = heard_single_carrier(header) | {"waveform": SingleCarrier.name}
    heard = max(
        (heard_ofdm(reports), single_carrier),
        key=lambda each: (each.get("bursts_found", -1), each.get("bursts_lost", 0)),
    )
    samples = ended[-1 if rateless.get("bursts") else 0]  # the first adds single-carrier's search
    found, lost = heard["bursts_found"], heard["bursts_lost"]
    problem, read = "", f"Read {samples.get('text')}"
    if rateless.get("progress", 1) < 1:
        share = f"{100 * rateless['progress']:.0f} %"
        problem = f"the samples hold about {share} of what the file needs: record for longer"
    elif found:
        problem = str(error).removeprefix("block 'sink': ")
    elif header.get("bursts_other_way") or rateless.get("bursts_other_way"):
        problem = "the bursts run in the other direction: are --iq-in and --iq-out mixed up?"
    elif header.get("bursts_malformed") or rateless.get("bursts_malformed"):
        problem = "the bursts' headers are of another version, or malformed"
    elif lost:
        is_weak = (heard["estimated_esn0_db"] or 0) < _WEAK_DB
        problem = "no burst's header was decoded" + ": the signal is too weak" * is_weak
    else:
        read, heard["waveform"] = f"found no burst in {samples.get('text')}", None
    bursts = f"Bursts of {heard['waveform']}: {found:,} found, {lost:,} lost" * bool(found or lost)
    measured = heard["estimated_esn0_db"] is not None and f"Measured: {measured_text(heard)}"
    parts = problem, bursts, measured, read, samples.get("cause")
    failure = ReceptionError(". ".join(part for part in parts if part))
    outcome = {"complete": False, "error": str(failure), "progress": rateless.get("progress")}
    failure.summary = outcome | heard | {"input": samples}
    return failure
