"""Declared, checked parameters, for blocks and flowgraphs alike."""

import inspect
import logging
import os
import types
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Union, get_args, get_origin

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from ..support.errors import MissingParameter, unknown

log = logging.getLogger(__name__)

REQUIRED: Any = inspect.Parameter.empty
COMMON_FLAGS = "Common flags"  # the first group in a command's help


@dataclass(frozen=True)
class Parameter:
    """One declared parameter, as `param` describes it."""

    default: Any = REQUIRED
    help: str = ""
    minimum: float | None = None
    maximum: float | None = None
    live: bool = False
    flags: tuple[str, ...] = ()
    group: str = ""
    name: str = ""
    annotation: Any = Any

    @property
    def flag(self) -> str:
        """The parameter's first name on the command line."""
        return self.flags[0] if self.flags else "--" + self.name.replace("_", "-")

    @property
    def required(self) -> bool:
        return self.default is REQUIRED

    @property
    def kind(self) -> Any:
        """The annotation without its `| None`."""
        kinds = [kind for kind in _members(self.annotation) if kind is not type(None)]
        return kinds[0] if len(kinds) == 1 else self.annotation

    @property
    def choices(self) -> tuple[Any, ...]:
        return get_args(self.kind) if get_origin(self.kind) is Literal else ()

    def convert(self, value: Any) -> Any:
        """Return the value in the declared type. Text is read as people type it."""
        value = _as_built_in(value, self.kind)
        if value is None and (self.default is None or self.kind is not self.annotation):
            return None
        if self.choices:
            by_text = {str(choice).lower(): choice for choice in self.choices}
            text = str(value).strip().lower()
            if isinstance(value, float) and text not in by_text:
                text = text.removesuffix(".0")
            if text not in by_text:
                raise ValueError(f"{self.name}: {unknown('choice', value, by_text)}")
            return by_text[text]
        if isinstance(value, bool) and self.kind in (int, float):
            raise ValueError(f"{self.name}: expected a number, not {str(value).lower()}")
        try:
            return self._adapter.validate_python((_as_typed(value, self.kind),))[0]
        except ValidationError as error:
            cause = error.errors()[0]["msg"].replace("Input should", "should")
            raise ValueError(f"{self.name}: {cause}; got {value!r:.80}") from None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_adapter"}

    @cached_property
    def _adapter(self) -> TypeAdapter[Any]:
        bounded: Any = Annotated[self.kind, Field(ge=self.minimum, le=self.maximum)]
        config = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)
        # In a tuple, because pydantic refuses a configuration for a bare dataclass.
        return TypeAdapter(tuple[bounded], config=config)


def _members(kind: Any) -> tuple[Any, ...]:
    """Return the types in a union, or else the one type."""
    return get_args(kind) if get_origin(kind) in (Union, types.UnionType) else (kind,)


def _as_built_in(value: Any, kind: Any) -> Any:
    """Turn a path, a numpy number, or any sequence or array into the matching built-in type."""
    kinds = _members(kind)
    if isinstance(value, os.PathLike):
        return os.fsdecode(value) if str in kinds else value
    if any(type(value) is each for each in kinds) or isinstance(value, str | bytes | Mapping):
        return value
    if getattr(value, "shape", None) == () and hasattr(value, "item") and not callable(value):
        item = value.item()
        return float(item) if type(item).__name__ == "longdouble" else item
    for each in kinds:
        if (get_origin(each) or each) in (list, tuple) and isinstance(value, Iterable):
            return [_as_built_in(item, (*get_args(each), Any)[0]) for item in value]
    return value


def _as_typed(value: Any, kind: Any) -> Any:
    """Undo what word processors do to numbers, and split a list typed with commas."""
    if get_origin(kind) in (list, tuple):
        items = value.strip("[]() ").split(",") if isinstance(value, str) else value
        if isinstance(items, list | tuple):
            return [_as_typed(item, get_args(kind)[0]) for item in items]
    if isinstance(value, str) and kind in (int, float, bool):
        return value.strip().replace("−", "-").replace("–", "-")
    return value


def param(
    default: Any = REQUIRED,
    help: str = "",
    *,
    minimum: float | None = None,
    maximum: float | None = None,
    live: bool = False,
    flags: tuple[str, ...] = (),
    group: str = "",
) -> Any:
    """Declare a parameter: `gain: float = param(1.0, "what to multiply by")`.

    A live parameter of a block can be changed while it runs.

    `minimum` and `maximum` bound its value. `flags` are its names on the command line, if it is a
    flowgraph's and `--NAME` does not suit. `group` is the heading under which `--help` lists it.
    With none, it is among the common flags, which come first.
    """
    default, minimum, maximum = (_as_built_in(value, Any) for value in (default, minimum, maximum))
    return Parameter(default, help, minimum, maximum, live, tuple(flags), group)


class Configurable:
    """A class whose annotated attributes are parameters, given by keyword and checked.

    `class Mine(Base, group="The radio")` gives a help group to the parameters that it adds.
    """

    parameters: ClassVar[dict[str, Parameter]] = {}

    def __init_subclass__(cls, group: str = "") -> None:
        cls.parameters = {}
        for base in reversed(cls.__mro__[1:]):
            cls.parameters.update(vars(base).get("parameters", {}))
        annotations = inspect.get_annotations(cls, eval_str=True)
        for name, value in list(vars(cls).items()):
            if isinstance(value, Parameter):
                guessed = Any if value.required or value.default is None else type(value.default)
                annotations.setdefault(name, guessed)
            elif name in cls.parameters and name not in annotations:
                cls.parameters[name] = replace(cls.parameters[name], default=value)
        for name, annotation in annotations.items():
            if name.startswith("_") or get_origin(annotation) is ClassVar:
                continue
            inherited = any(hasattr(base, name) for base in cls.__mro__[1:])
            if inherited and name not in cls.parameters:
                raise ValueError(f"{cls.__name__} cannot have a parameter {name!r}: it is taken")
            value = vars(cls).get(name, REQUIRED)
            declared = value if isinstance(value, Parameter) else Parameter(value)
            kept = declared.group or getattr(cls.parameters.get(name), "group", group)
            cls.parameters[name] = replace(declared, name=name, annotation=annotation, group=kept)

    def __init__(self, **values: Any) -> None:
        for name, parameter in self.parameters.items():
            setattr(self, name, parameter.default)
        self.configure(**values)
        for name, parameter in self.parameters.items():
            if parameter.required and name not in values:
                raise MissingParameter(f"{type(self).__name__} needs the parameter {name!r}")

    def configure(self, **values: Any) -> None:
        """Check the values, then set them all."""
        for name in values:
            if name not in self.parameters:
                raise ValueError(unknown("parameter", name, self.parameters))
        converted = {name: self.parameters[name].convert(value) for name, value in values.items()}
        vars(self).update(converted)

    def settings(self) -> dict[str, Any]:
        """Return the present value of every parameter."""
        return {name: getattr(self, name) for name in self.parameters}


@dataclass(frozen=True)
class Resolved:
    """What follows from the parameters that a user gave.

    `defaults` holds the defaults that depend on them. `unused` holds, for each given parameter that
    cannot apply, the reason why.
    """

    given: Mapping[str, Any]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    unused: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Default:
    """The descriptor that supplies the value of a parameter that was not given."""

    parameter: Parameter

    def __get__(self, settings: "Settings | None", owner: type) -> Any:
        defaults = {} if settings is None else settings.resolved.defaults
        return defaults.get(self.parameter.name, self.parameter.default)


class Settings(Configurable):
    """Parameters that depend on each other, as a flowgraph's do.

    An instance stores only the values that it was given. A subclass says what follows from them by
    extending `_dependent_defaults` and `_inapplicable`. Both read the parameters as attributes.
    """

    _resolved: Resolved | None = None

    def __init_subclass__(cls, group: str = "") -> None:
        super().__init_subclass__(group)
        for name, parameter in cls.parameters.items():
            setattr(cls, name, _Default(parameter))

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        for name, parameter in self.parameters.items():
            if name not in values or values[name] is parameter.default is None:
                delattr(self, name)
        _ = self.resolved  # so that settings which contradict each other are refused at once

    @property
    def resolved(self) -> Resolved:
        """The frozen `given`, `defaults` and `unused`. They are worked out anew after a change."""
        given = {name: value for name, value in vars(self).items() if name in self.parameters}
        if self._resolved is None or self._resolved.given != given:
            draft = object.__new__(type(self))  # each step reads what the steps before it found
            vars(draft).update(vars(self), _resolved=Resolved(given))
            draft._resolved = Resolved(given, draft._dependent_defaults())
            unused = {name: why for name, why in draft._inapplicable().items() if name in given}
            self._resolved = replace(draft._resolved, unused=unused)
        return self._resolved

    def _dependent_defaults(self) -> dict[str, Any]:
        """Return the defaults that other parameters change. A given value always wins."""
        return {}

    def _inapplicable(self) -> dict[str, str]:
        """Return the reason for each parameter that would have no effect, given or not."""
        return {}

    def _advice(self) -> list[str]:
        """Return warnings about parameters that work, but are seldom what a user wants."""
        return []


def warn_of_unused(*all_settings: Settings) -> None:
    """Log one warning for each flag that was given and cannot apply, however many share it."""
    unused = [(each.parameters, each.resolved.unused) for each in all_settings]
    found = [(known[name].flag, why) for known, reasons in unused for name, why in reasons.items()]
    for flag, reason in dict.fromkeys(found):
        log.warning("%s is ignored: %s", flag, reason)
    for advice in dict.fromkeys(text for s in all_settings for text in s._advice()):
        log.warning("%s", advice)
