"""The parts of the page that stay the same during a run: blocks, edges and controls."""

from typing import Any

from ..views.fields import Fields, short

_WIDEST_SLIDER = 50.0
_DECIBELS_EACH_WAY = 10.0


class Outline:
    """A flowgraph's blocks, edges and controls, from its description, which is not trusted.

    Release 0.1.0 gives no description. The outline then has the status's blocks, and no edges.
    """

    def __init__(self, description: Any, status: dict[str, Any]) -> None:
        graph, now = Fields(description), Fields(status)
        self.edges = [_edge(edge) for edge in graph.tables("edges")]
        self.types = {edge["port"]: edge["type"] for edge in self.edges}  # by the name to tap
        described = (graph if graph.number("version") == 1 else now)["blocks"]
        known = {short(name): described[name] for name in described.names()}
        blocks = [
            {"name": name, "type": known[name].text("type"), "group": known[name].text("group")}
            for name in _in_stream_order(list(known), self.edges)
        ]
        values = live_values(status)
        controls = [_control(name, graph["parameters"][name], values[name]) for name in values]
        # Es/N0 comes first, with the rest of its block, since people look for that.
        controls.sort(key=lambda control: not (control["slider"] and control["name"] == "esn0_db"))
        self.drawing = {"blocks": blocks, "edges": self.edges, "controls": controls}
        self.ended_port, self.ended_are_verdicts = self._where_blocks_end(now)
        self.here = now["blocks"].names()

    def _where_blocks_end(self, status: Fields) -> tuple[str | None, bool]:
        """Return the port that shows how payload blocks end, and whether it carries verdicts.

        That is the output of the ARQ's receiver or, if that runs elsewhere, the feedback from it.
        """
        verdicts = [edge for edge in self.edges if edge["type"] == "acks"]
        judges = {edge["from"] for edge in verdicts}
        here = set(map(short, status["blocks"].names()))
        for edge in self.edges:
            if edge["from"] in judges & here and edge["type"] == "bits":
                return edge["port"], False
        heard = [edge for edge in verdicts if edge["feedback"] and edge["to"] in here]
        return next(((e["port"], True) for e in heard if e["from"] not in here), (None, False))


def live_values(status: dict[str, Any]) -> dict[str, Any]:
    """Return each live parameter's value as a truth value, a number, text or None."""
    live = Fields(status)["live"]
    return {short(name): live.scalar(name) for name in live.names()}


def _edge(edge: Fields) -> dict[str, Any]:
    source, target = edge.text("source"), edge.text("target")
    return {
        "from": source.partition(".")[0],
        "to": target.partition(".")[0],
        "port": target,
        "label": f"{source.removesuffix('.out')} → {target.removesuffix('.in')}",
        "type": edge.text("type"),
        "feedback": edge.is_true("feedback"),
    }


def _in_stream_order(names: list[str], edges: list[dict[str, Any]]) -> list[str]:
    """Sort the blocks so that each follows those that feed it, and a chain stays together."""
    forward = {(edge["from"], edge["to"]) for edge in edges if not edge["feedback"]}
    left, order = dict.fromkeys(names), list[str]()
    while left:
        waiting = {target for source, target in forward if source in left}
        ready = [name for name in left if name not in waiting] or [*left]
        # Of those that are ready, take one that the latest block feeds.
        order.append(next((name for name in ready if (*order[-1:], name) in forward), ready[0]))
        del left[order[-1]]
    return order


def _control(target: str, declared: Fields, value: Any) -> dict[str, Any]:
    guess = {bool: "bool", float: "number"}.get(type(value), "text")
    kind = declared.text("type") or guess
    low, high = declared.number("minimum"), declared.number("maximum")
    choices = [short(choice) for choice in declared["choices"].names()]
    block, _, name = target.partition(".")
    is_number = isinstance(value, float) and not choices
    return {
        "target": target,
        "block": block,
        "name": name,
        "type": kind,
        "help": declared.text("help"),
        "choices": choices,
        "slider": _slider(name, value, low, high, kind == "int") if is_number else None,
    }


def _slider(
    name: str, value: float, low: float | None, high: float | None, whole: bool
) -> dict[str, float]:
    """Choose a range that is good to drag: nobody finds -2 dB on a slider from -100 to 100."""
    if low is not None and high is not None and 0 < high - low <= _WIDEST_SLIDER:
        ends = low, high
    elif name.endswith("_db"):
        ends = round(value) - _DECIBELS_EACH_WAY, round(value) + _DECIBELS_EACH_WAY
    else:
        reach = 5 * abs(value) or (10.0 if whole else 1.0)
        if not value and low is not None and high is not None and low < 0:
            reach = max(reach, min(-low, high))
        ends = -reach if value < 0 or (low or 0) < 0 else 0.0, reach
    start = ends[0] if low is None else max(ends[0], low)
    stop = ends[1] if high is None else min(ends[1], high)
    # A power of ten that gives 100 to 1000 positions.
    step = 10.0 ** (int(f"{max(stop - start, 1e-12):e}".partition("e")[2]) - 2)
    return {"min": start, "max": stop, "step": max(step, 1.0) if whole else step}
