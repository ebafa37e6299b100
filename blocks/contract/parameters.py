"""Declared, checked parameters, for blocks and flowgraphs alike."""

import inspect
import os
import types
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Union, get_args, get_origin

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from ..support.errors import MissingParameter, unknown

REQUIRED: Any = inspect.Parameter.empty


@dataclass(frozen=True)
class Parameter:
    """One declared parameter. `flags` replaces the command-line flag made from its name."""

    default: Any = REQUIRED
    help: str = ""
    minimum: float | None = None
    maximum: float | None = None
    live: bool = False
    flags: tuple[str, ...] = ()
    name: str = ""
    annotation: Any = Any

    @property
    def required(self) -> bool:
        return self.default is REQUIRED

    @property
    def kind(self) -> Any:
        """The annotation, less its `| None`."""
        if get_origin(self.annotation) in (Union, types.UnionType):
            kinds = [kind for kind in get_args(self.annotation) if kind is not type(None)]
            if len(kinds) == 1:
                return kinds[0]
        return self.annotation

    @property
    def choices(self) -> tuple[Any, ...]:
        return get_args(self.kind) if get_origin(self.kind) is Literal else ()

    def convert(self, value: Any) -> Any:
        """The value in the declared type. Text is read as people type it."""
        value = _built_in(value, self.kind)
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


def _built_in(value: Any, kind: Any) -> Any:
    """Python's own form of a path, of a number of numpy's, or of any sequence or array."""
    kinds = get_args(kind) if get_origin(kind) in (Union, types.UnionType) else (kind,)
    if isinstance(value, os.PathLike):
        return os.fsdecode(value) if str in kinds else value
    if any(type(value) is each for each in kinds) or isinstance(value, str | bytes | Mapping):
        return value
    if getattr(value, "shape", None) == () and hasattr(value, "item") and not callable(value):
        item = value.item()
        return float(item) if type(item).__name__ == "longdouble" else item
    for each in kinds:
        if (get_origin(each) or each) in (list, tuple) and isinstance(value, Iterable):
            return [_built_in(item, (*get_args(each), Any)[0]) for item in value]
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
) -> Any:
    """Declare a parameter: `gain: float = param(1.0, "what to multiply by")`.

    A live parameter of a block can be changed while it runs.

    `minimum` and `maximum` bound its value. `flags` are its names on the command line, if it is a
    flowgraph's and `--NAME` does not suit.
    """
    default, minimum, maximum = (_built_in(value, Any) for value in (default, minimum, maximum))
    return Parameter(default, help, minimum, maximum, live, tuple(flags))


class Configurable:
    """A class whose annotated attributes are parameters, given by keyword and checked."""

    parameters: ClassVar[dict[str, Parameter]] = {}

    def __init_subclass__(cls) -> None:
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
            cls.parameters[name] = replace(declared, name=name, annotation=annotation)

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
        """The present value of every parameter."""
        return {name: getattr(self, name) for name in self.parameters}
