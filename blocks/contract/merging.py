"""How the reports of a block's runs over consecutive payload blocks become one report."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from ..support.errors import unknown
from .block import Block

Report = Mapping[str, Any]
Rule = str | Callable[[Any, Any], Any]
Method = TypeVar("Method", bound=Callable[..., Any])

_MEAN, _OMIT = "mean", "omit"


def merges(*counts: str, **rules: Rule) -> Callable[[Method], Method]:
    """Declare how a sweep merges the keys of `report()`: `@merges("frames", peak="max")`.

    The keys that are only named are counts, and are added. A rule is "sum", "min", "max", "all",
    "any", "join" (lists, end to end), "same" (None unless all agree), "omit" (left out), "mean"
    (over the frames that came in), "mean:KEY" (over what KEY counts), or a function of the earlier
    and the later value. A subclass inherits the rules of its bases. If a key has no rule, a sweep
    merges nothing, and runs each point on one graph.
    """
    if not all(isinstance(key, str) for key in counts):
        raise ValueError('merges() takes the keys of the report, as in @merges("frames")')
    rules = dict.fromkeys(counts, "sum") | rules
    for key, rule in rules.items():
        if not callable(rule) and str(rule).partition(":")[0] not in (*_RULES, _MEAN, _OMIT):
            raise ValueError(f"{key}: {unknown('rule', rule, [*_RULES, _MEAN, _OMIT])}")

    def declare(report: Method) -> Method:
        vars(report)["merge_rules"] = rules
        return report

    return declare


def merge_rules(block: type) -> dict[str, Rule]:
    """Return the rules that a block's class and its bases declare."""
    rules: dict[str, Rule] = {}
    for base in reversed(block.__mro__):
        rules |= getattr(vars(base).get("report"), "merge_rules", {})
    return rules


def declares_merging(block: type[Block]) -> bool:
    """Say whether the `report` that a block's class uses has `@merges`, or is the empty one."""
    return hasattr(block.report, "merge_rules") or block.report is Block.report


def mergeable(report: Report, rules: Mapping[str, Rule]) -> dict[str, Any]:
    """Return the report without the keys that mean nothing beyond one run."""
    return {key: value for key, value in report.items() if rules.get(key) != _OMIT}


def merge_reports(
    earlier: Report, later: Report, rules: Mapping[str, Rule], frames: tuple[int, int] = (1, 1)
) -> dict[str, Any]:
    """Merge two reports, during which so many `frames` came in. A key of only one is kept."""
    merged = mergeable({**earlier, **later}, rules)
    for key in merged.keys() & earlier.keys() & later.keys():
        rule, values = rules.get(key, "same"), (earlier[key], later[key])
        try:
            if callable(rule):
                merged[key] = rule(*values)
            elif rule in _RULES:
                merged[key] = _RULES[rule](*values)
            else:
                weight = rule.partition(":")[2]
                merged[key] = _mean(*values, (earlier[weight], later[weight]) if weight else frames)
        except (TypeError, KeyError) as error:
            raise ValueError(f"the report's {key!r} cannot be merged: {error!r}") from error
    return merged


def _inside(rule: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Make a rule apply to dicts key by key, and to lists place by place."""

    def merge(a: Any, b: Any) -> Any:
        if isinstance(a, dict) and isinstance(b, dict):
            return a | b | {key: merge(a[key], b[key]) for key in a.keys() & b.keys()}
        if isinstance(a, list) and isinstance(b, list):
            shared = list(map(merge, a, b))
            return shared + a[len(shared) :] + b[len(shared) :]
        return rule(a, b)

    return merge


def _same(a: Any, b: Any) -> Any:
    return a if a == b else None


def _sum(a: Any, b: Any) -> Any:
    return None if a is None or b is None else a + b


def _extreme(pick: Callable[..., Any]) -> Callable[[Any, Any], Any]:
    """Make the rule for a least or greatest value. None stands for a run that saw no value."""
    return _inside(lambda *both: pick((each for each in both if each is not None), default=None))


def _mean(earlier: Any, later: Any, weights: tuple[float, float]) -> Any:
    first, second = weights
    if not (first and second):
        return earlier if first else later
    share = second / (first + second)
    weighed = _inside(lambda a, b: None if a is None or b is None else a + (b - a) * share)
    return weighed(earlier, later)


_RULES: dict[str, Callable[[Any, Any], Any]] = {
    "sum": _inside(_sum),
    "min": _extreme(min),
    "max": _extreme(max),
    "all": lambda a, b: a and b,
    "any": lambda a, b: a or b,
    "join": _sum,
    "same": _same,
}
