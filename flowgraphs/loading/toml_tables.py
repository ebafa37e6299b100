"""Checked access to the tables of a TOML file, with errors that say where."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from string import Template
from typing import Any

from ...blocks.support.errors import unknown

NUMBER = (int, float)
_KINDS: dict[Any, str] = {
    str: "text in quotes",
    bool: "true or false",
    list: "a list in [ ]",
    dict: "a table",
    NUMBER: "a number",
}


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put the file or key in front of the message of any ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from error


def of_kind(value: Any, kind: Any) -> Any:
    if not isinstance(value, kind) or (kind is NUMBER and isinstance(value, bool)):
        raise ValueError(f"should be {_KINDS[kind]}, not {value!r:.80}")
    return value


def fields(table: Any, kinds: Mapping[str, Any], required: tuple[str, ...] = ()) -> dict[str, Any]:
    """Return the table with lower-case keys, if each is known and its value of the right kind."""
    checked: dict[str, Any] = {}
    for key, value in of_kind(table, dict).items():
        if key.lower() not in kinds:
            raise ValueError(unknown("key", key, kinds))
        if key.lower() in checked:
            raise ValueError(f"the key {key!r} is given twice")
        with at(key):
            checked[key.lower()] = of_kind(value, kinds[key.lower()])
    for key in required:
        if key not in checked:
            raise ValueError(f"the key {key!r} is missing")
    return checked


def names(value: Any) -> list[str]:
    return [of_kind(item, str).strip() for item in of_kind(value, list)]


def references(value: Any) -> set[str]:
    """Return the names that `filled` would look up."""
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return set().union(*map(references, items))
    return set(Template(value).get_identifiers()) if isinstance(value, str) else set()


def filled(value: Any, variables: Mapping[str, Any]) -> Any:
    """Replace each `$name` in a value. A name that is the whole text keeps its type."""
    if isinstance(value, list):
        return [filled(item, variables) for item in value]
    if not isinstance(value, str):
        return value
    template = Template(value)
    if not template.is_valid():
        raise ValueError(f"a $ in {value!r:.80} starts no name; write $$ for the sign itself")
    for name in template.get_identifiers():
        if name not in variables:
            raise ValueError(unknown("parameter", name, variables))
        if value.strip() in (f"${name}", f"${{{name}}}"):
            return variables[name]
    return template.substitute(variables)
