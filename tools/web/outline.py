"""The parts of the page that stay the same during a run: blocks, edges and controls."""

from typing import Any

from ..views.fields import Fields, short

_WIDEST_SLIDER = 50.0
_DECIBELS_EACH_WAY = 10.0


class Outline:
    """A flowgraph's blocks, edges and controls, from its description, which is not trusted.

    Release 0.1.0 gives no description. The outline then has the status's blocks and no edges, and
    is not `complete`.
    """

    def __init__(self, description: Any, status: dict[str, Any]) -> None:
        graph, now = Fields(description), Fields(status)
        self.complete = graph.number("version") == 1
        self.edges = [_edge(edge) for edge in graph.tables("edges")]
        blocks = (graph if self.complete else now)["blocks"]
        known = {short(name): blocks[name] for name in blocks.names()}
        self.blocks = [
            {"name": name, "type": known[name].text("type"), "group": known[name].text("group")}
            for name in _in_stream_order(list(known), self.edges)
        ]
        self.controls = _controls(graph["parameters"], live_values(status))
        self.ended_port, self.ended_are_verdicts = self._where_blocks_end(now)
        self.here = now["blocks"].names()

    def as_json(self) -> dict[str, Any]:
        parts = {"blocks": self.blocks, "edges": self.edges, "controls": self.controls}
        return parts | {"complete": self.complete}

    def type_at(self, port: str) -> str | None:
        """Return the type of the edge that is tapped by this name, or None if there is none."""
        return next((edge["type"] for edge in self.edges if edge["port"] == port), None)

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
    values: dict[str, Any] = {}
    for name in live.names():
        value = status["live"][name]
        if not (value is None or isinstance(value, bool)):
            number = live.number(name)
            value = live.text(name) if number is None else number
        values[short(name)] = value
    return values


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
    feeds: dict[str, list[str]] = {name: [] for name in names}
    waiting = dict.fromkeys(names, 0)
    for edge in edges:
        if not edge["feedback"] and edge["from"] in feeds and edge["to"] in feeds:
            feeds[edge["from"]].append(edge["to"])
            waiting[edge["to"]] += 1
    order, ready = [], [name for name in reversed(names) if not waiting[name]]
    while ready:
        order.append(name := ready.pop())
        for fed in feeds[name]:
            waiting[fed] -= 1
            if not waiting[fed]:
                ready.append(fed)
    return order + [name for name in names if waiting[name]]


def _controls(parameters: Fields, values: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the controls, with Es/N0 and its block first, since people look for that."""
    controls = [_control(target, parameters[target], value) for target, value in values.items()]
    # The page lists the blocks in the order of their first controls.
    return sorted(controls, key=lambda c: not (c["slider"] and c["name"] == "esn0_db"))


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
