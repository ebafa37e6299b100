"""Reading a status, which may come from another host or from a user's summarise()."""

from numbers import Real
from typing import Any

from ...blocks.support.outside_values import printable

_MOST_ITEMS = 1024
_LARGEST = 1e18


class Fields:
    """A table in which whatever is absent, or of the wrong type, reads as None or as empty."""

    def __init__(self, table: Any) -> None:
        self._table = table if isinstance(table, dict) else {}

    def __getitem__(self, key: Any) -> "Fields":
        return Fields(self._table.get(key))

    def names(self) -> list[Any]:
        return list(self._table)[:_MOST_ITEMS]

    def number(self, key: Any) -> float | None:
        return _number(self._table.get(key))

    def scalar(self, key: Any) -> bool | float | str | None:
        if (value := self._table.get(key)) is None or isinstance(value, bool):
            return value
        return self.text(key) if (number := _number(value)) is None else number

    def numbers(self, key: str) -> list[float]:
        return [item or 0.0 for item in self.series(key)]

    def series(self, key: str) -> list[float | None]:
        """Return a list of numbers, in which None marks each one that is missing or not finite."""
        return [_number(item) for item in self._items(key)]

    def tables(self, key: str) -> list["Fields"]:
        return [Fields(item) for item in self._items(key)]

    def is_true(self, key: str) -> bool:
        return self._table.get(key) is True

    def text(self, key: Any) -> str:
        value = self._table.get(key)
        if isinstance(value, dict):
            inner = {name: item for name, item in value.items() if not isinstance(item, dict)}
            return ", ".join(f"{short(name)} {self[key].text(name)}" for name in list(inner)[:8])
        return "" if value is None else short(f"{value:.6g}" if isinstance(value, float) else value)

    def _items(self, key: str) -> list[Any]:
        items = self._table.get(key)
        return items[:_MOST_ITEMS] if isinstance(items, list) else []


def remote_peers(status: Fields) -> list[tuple[str, bool]]:
    """List the peers on other hosts: each one's name and address, and whether it is connected."""
    links = [link for link in status.tables("links") if link.is_true("remote")]
    return [(f"{at.text('peer')} at {at.text('address')}", at.is_true("connected")) for at in links]


def short(value: Any) -> str:
    """Return the value as one short line with no control characters."""
    return printable("[...]" if isinstance(value, list) else str(value)[:200])


def rounded(value: float | None) -> str:
    """Format a figure with three digits, or as a whole number if it has more."""
    return "?" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _number(value: Any) -> float | None:
    return float(value) if isinstance(value, Real) and abs(float(value)) < _LARGEST else None
