"""Which points make a curve, and what the names on its axes mean."""

import logging
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ...blocks.support.errors import unknown
from ...blocks.support.limits import brief
from ...blocks.support.outside_values import printable
from ..sweep.counting.intervals import share_interval

log = logging.getLogger("polarharq")

# A row's numbers, text and lists by name, and its maps `swept` and `unknown`. A null is absent.
Point = dict[str, Any]
SNRS = {"esn0_db": "Es/N0", "ebn0_db": "Eb/N0"}
SET_ESN0 = "set_esn0_db"  # what --esn0 said, which a swapped channel may ignore
_DRAWN = (float, list)
_ALIASES = {"esn0": "esn0_db", "ebn0": "ebn0_db"}


class Curve(NamedTuple):
    label: str
    points: list[Point]


def column_name(typed: str) -> str:
    """Return a name as points spell it. An option goes without its flag, as `doppler`."""
    name = re.sub(r"[\s-]+", "_", typed.strip(' \t"').lower())
    return _ALIASES.get(name, name.rpartition("_options.")[2])


def x_value(point: Point, name: str) -> Any:
    """Return the swept value, or else the result of that name. An SNR is always the result."""
    swept = point.get("swept", {})
    if name in SNRS or name not in swept:
        return point.get(name)
    value = swept[name]
    return value if type(value) in (int, float) and abs(value) < 1e300 else as_text(value)


def as_text(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(as_text, value))
    return f"{value:.10g}" if isinstance(value, float) else "none" if value is None else str(value)


def default_x(points: Sequence[Point]) -> str:
    """Choose the SNR if it varies, or else the first swept name that does, numbers before text."""
    varied = _varied(points)
    snr = next((name for name in SNRS if _snr_values(points, name) != {None}), None)
    if snr and (len(_snr_values(points, _given_snr(points))) > 1 or not varied):
        return snr
    varied = [name for name in varied if name not in SNRS] or varied
    varied.sort(key=lambda name: any(isinstance(x_value(point, name), str) for point in points))
    return next(iter(varied or points[0].get("swept") or SNRS))


def default_y(points: Sequence[Point]) -> str:
    """Choose throughput for HARQ, and BLER for plain codes."""
    harq = any(point.get("mean_transmissions", 1) > 1 for point in points)
    has_bler, has_throughput = (all(y in p for p in points) for y in ("bler", "throughput"))
    return "throughput" if has_throughput and (harq or not has_bler) else "bler"


def split(curve: Curve, x: str) -> list[tuple[str, list[Point]]]:
    """Split the points by the names that vary beside `x`. Each part has their values in words.

    If `x` is a result, such as a delay, each part runs along what would be the default x.
    """
    points, x = curve.points, "esn0_db" if x == SET_ESN0 else x
    was_swept = x in SNRS or any(x in point.get("swept", ()) for point in points)
    along = x if was_swept else default_x(points)
    snr = _given_snr(points)
    names = [name for name in _varied(points) if name != along and name not in SNRS]
    parts: dict[str, list[Point]] = {}
    by_snr = along not in SNRS and len(_snr_values(points, snr)) > 1
    for point in points:
        words = [f"{name} = {as_text(point['swept'].get(name))}" for name in names]
        if by_snr:
            name = SNRS[snr] if snr in point else "esn0"
            words.append(f"{name} = {as_text(_snr(point, snr))} dB")
        parts.setdefault(", ".join(words), []).append(point)
    place: Any = _snr if along in SNRS else x_value
    for part in parts.values():
        if all(isinstance(place(point, along), int | float) for point in part):
            part.sort(key=lambda point: place(point, along))
    return list(parts.items())


def curves_by_round(curve: Curve, ys: Sequence[str]) -> Curve:
    """Make a point of each round, if any of `ys` has a value for each. `round` is then swept.

    Those of `ys` that hold for the whole block are left to the last round.
    """
    points = []
    for point in curve.points:
        lists = {name: values for name, values in point.items() if isinstance(values, list)}
        rounds = max(len(lists.get(y, ())) for y in ys)
        for number in range(1, rounds + 1):
            own = {name: point[name] for name in point if name not in ys or number == rounds}
            own |= {name: dict(enumerate(lists[name], 1)).get(number) for name in lists}
            bler, blocks = own.get("bler_by_round"), own.get("blocks")
            if isinstance(bler, float) and isinstance(blocks, float) and blocks >= 1 >= bler >= 0:
                ends = share_interval(round(bler * blocks), int(blocks))
                own["bler_by_round_low"], own["bler_by_round_high"] = ends
            points.append(own | {"swept": point["swept"] | {"round": number}})
        points += [point] * (not rounds)
    return Curve(curve.label, points)


def known_x(points: Sequence[Point], x: str) -> str:
    """Return `x`, or the setting of --esn0 in the place of an Es/N0 that some point lacks."""
    if x != "esn0_db" or all(x in point or SET_ESN0 not in point for point in points):
        return x
    why = printable(_why_blank(points, x))
    log.warning("x is the value given to --esn0, since the true Es/N0 is unknown%s", why)
    for point in points:
        point.setdefault(SET_ESN0, point.get(x))
    return SET_ESN0


def check_axis(curve: Curve, name: str, on_x: bool) -> None:
    """Warn of the points that have no value for an axis, and refuse it if none has one."""
    points = curve.points
    values = [x_value(point, name) if on_x else point.get(name) for point in points]
    for place, (point, value) in enumerate(zip(points, values, strict=True), 1):
        is_list = on_x and isinstance(value, list)
        if is_list or (isinstance(value, str) and not (on_x and name in point.get("swept", ()))):
            raise ValueError(f"{curve.label}: {name} of point {place} is {brief(value)}, no number")
    blanks, why = values.count(None), _why_blank(points, name)
    if blanks == len(points):
        swept = [each for point in points for each in point.get("swept", ()) if on_x]
        numbers = [each for point in points for each in point if type(point[each]) in _DRAWN]
        hint = unknown("", name, dict.fromkeys(swept + numbers)).partition("; ")[2]
        raise ValueError(f"{curve.label} has no value for {name}{why or '; ' + hint}")
    if blanks:
        said = f"{curve.label}: left out {blanks} of {len(points)} points, which have no {name}"
        log.warning("%s", printable(said + why))


def _why_blank(points: Sequence[Point], name: str) -> str:
    """Return the end of a message: the reason that the rows give for a null, if they give one."""
    reasons = (point.get("unknown", {}).get(name) for point in points)
    return next((f": {reason}" for reason in reasons if reason), "")


def _varied(points: Sequence[Point]) -> list[str]:
    names = dict.fromkeys(name for point in points for name in point.get("swept", ()))
    return [n for n in names if len({as_text(point["swept"].get(n)) for point in points}) > 1]


def _given_snr(points: Sequence[Point]) -> str:
    """Return the SNR that the user held fixed. The other moves with the code's rate."""
    known = [name for name in SNRS if _snr_values(points, name) != {None}]
    return min(known or SNRS, key=lambda name: len(_snr_values(points, name)))


def _snr_values(points: Sequence[Point], name: str) -> set[float | None]:
    return {_snr(point, name) for point in points}


def _snr(point: Point, name: str) -> float | None:
    value = point.get(name, point.get(SET_ESN0) if name == "esn0_db" else None)
    return round(value, 6) + 0.0 if isinstance(value, int | float) else None
