"""The list of code families, and finding one by name."""

import os
from functools import cache

from ..support.finding import Catalogue
from ..support.limits import brief
from .code import Code
from .family import Family, OtherCode

_BUILT_IN = {
    "polar": "polar.family:POLAR",
    "nr-ldpc": "ldpc.code:NrLdpcCode",
    "lte-turbo": "turbo.code:LteTurboCode",
    "nr-polar": "polar.nr.family:NrPolarFamily",
}


def _is_code(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Code) and value is not Code


_PLACES = {name: f"{__package__}.{place}" for name, place in _BUILT_IN.items()}
CODES = Catalogue("code", "polarharq.codes", lambda: _PLACES, _is_code)
_built_in_family = cache(CODES.find)


def find_family(code: str | os.PathLike[str] | type[Code]) -> Family:
    """Find the family of a class, or of what names one: a name, `module:Name`, `file.py:Name`."""
    found = CODES.find(os.fspath(code)) if isinstance(code, str | os.PathLike) else code
    if isinstance(found, Family):
        return found
    if not _is_code(found):
        raise ValueError(f"{brief(code)} is not a subclass of polarharq.blocks.coding.Code")
    Code.loaded[found.family] = found  # of two with one name, the one that was asked for
    return family_named(found.family)


def family_named(name: object, code: type[Code] | None = None) -> Family:
    """Find the family that a file or a message names. This never loads a user's code."""
    if not isinstance(name, str):
        raise ValueError(f"a code's name is text, not {brief(name)}")
    found = _built_in_family(name) if name in _BUILT_IN else code or Code.loaded.get(name)
    if found is None:
        missing = f"the scheme uses the code {brief(name)}, which is not loaded here"
        raise OtherCode(f"{missing}: add --code with the file that defines it")
    return found if isinstance(found, Family) else Family(found)


def is_built_in(family: Family) -> bool:
    return family.name in _BUILT_IN
