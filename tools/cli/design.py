"""`polarharq design`."""

import sys
from typing import Any

from ...blocks.coding.polar.reliability_order import save_order
from ...blocks.coding.scheme import Scheme
from ...blocks.coding.scheme_file import save_scheme
from ...blocks.contract.parameters import param, warn_of_unused
from ...flowgraphs.harq_link import HarqLink
from ...flowgraphs.parts import PolicySettings, TimingSettings
from ...flowgraphs.parts.results.code import scheme_figures
from ...flowgraphs.parts.results.prediction import predicted
from ...flowgraphs.parts.results.summary import TIMED
from ...flowgraphs.runtime import run_inline
from ..views.json_output import print_json
from ..views.progress import design_progress
from ..views.summary_view import channel_text, print_rows, rate_rows, scheme_line, timing_rows
from .flags import GroupedCommand, flags_for, given_values, json_flag

_TIMED_BLOCKS = 4000


class _DesignSettings(PolicySettings, TimingSettings):
    output: str | None = param(None, "store the scheme in this file", flags=("-o", "--output"))
    export_order: str | None = param(
        None, "store its reliability order: for AFF3CT if named *.pc, else as a plain list"
    )

    def _inapplicable(self) -> dict[str, str]:
        applies = "reliable_end" if self.export_order else None
        return {name: why for name, why in super()._inapplicable().items() if name != applies}


def _design_command(as_json: bool, **arguments: Any) -> None:
    settings = _DesignSettings(**given_values(_DesignSettings, arguments))
    warn_of_unused(settings)
    with design_progress():
        scheme = settings.make_scheme()
    if settings.output is not None:
        save_scheme(scheme, settings.output)
    if (path := settings.export_order) is not None:
        order, end = scheme.reliability_order(), settings.reliable_end or "first"
        save_order(order, path, esn0_db=scheme.design_esn0_db, reliable_end=end)
    figures = _figures(settings, scheme) | _timing(settings, scheme)
    if as_json:
        print_json(figures)
    else:
        _print(figures, settings)


def _figures(settings: TimingSettings, scheme: Scheme) -> dict[str, Any]:
    channel, decoding = settings.make_coding_channel(), settings.make_decoding(scheme)
    modulation, model, esn0_db = channel.modulation, channel.model, settings.esn0
    throughput, blers = predicted(scheme, modulation, esn0_db, decoding, channel)
    goodput = throughput and throughput * scheme.payload_bits / scheme.k
    return scheme_figures(scheme, modulation) | {
        "decoder": scheme.full_code.decoder_name(decoding),
        "modulation": modulation.name,
        "channel": model.name,
        "channel_options": channel.describe()["options"],
        "max_bler": None if "max_bler" in settings.resolved.unused else settings.max_bler,
        "esn0_db": esn0_db,
        "predicted_throughput": throughput,
        "predicted_goodput": goodput,
        "predicted_bler_by_round": blers,
        "capacity": channel.capacity(esn0_db),
        "bicm_capacity": channel.bicm_capacity(esn0_db),
        "gap_db": throughput and modulation.gap_db(esn0_db, throughput, model),
        "goodput_gap_db": goodput and modulation.gap_db(esn0_db, goodput, model),
    }


def _timing(settings: TimingSettings, scheme: Scheme) -> dict[str, Any]:
    """Measure the timed figures in a short run, since no formula gives the delay."""
    if settings.round_trip is settings.processes is settings.deadline is None:
        return {}
    values = {name: x for name, x in settings.resolved.given.items() if name in HarqLink.parameters}
    link = HarqLink(blocks=_TIMED_BLOCKS, **values)
    link.use_scheme(scheme)
    summary = link.summarise(graph := link.build(), run_inline(graph))
    timed = ("round_trip", "processes", "deadline", "missed_deadline", *TIMED)
    return {name: summary[name] for name in timed if name in summary}


def _print(figures: dict[str, Any], settings: _DesignSettings) -> None:
    rows = [("scheme", scheme_line(figures)), ("channel", channel_text(figures))]
    rows.append(("lengths", ", ".join(map(str, figures["lengths"]))))
    if bounds := figures["predicted_bler_by_round"]:
        rows.append(("BLER bound", ", ".join(f"{bound:.3g}" for bound in bounds)))
    if figures["max_bler"]:
        rows.append(("dropped", f"at most {figures['max_bler']:g} of the blocks"))
    if figures["predicted_throughput"] is None:
        rows.append(("predicted", "not known: `polarharq simulate` measures it"))
    rows += rate_rows(figures | {"goodput": figures["predicted_goodput"]}, "predicted_throughput")
    if settings.design_range is not None:
        rows.append(("range", "for its goodput at each Es/N0: `polarharq simulate --scheme FILE`"))
    rows += timing_rows(figures)
    if settings.round_trip and settings.processes is None:
        rows.append(("", "That many processes never wait. To design for fewer, give --processes."))
    rows += [("written", path) for path in (settings.output, settings.export_order) if path]
    print_rows(rows, sys.stdout)


command = GroupedCommand(
    "design",
    callback=_design_command,
    examples=["-K 1024 -T 6 --esn0 0 -o scheme.toml", "--harq ir --design-range -3:3 -o wide.toml"],
    help="Search for the HARQ scheme with the best throughput at an Es/N0.",
    params=[*flags_for(_DesignSettings), json_flag()],
)
