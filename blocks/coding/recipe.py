"""A scheme in a few dozen bytes, from which a receiver constructs it again."""

from collections.abc import Callable
from contextlib import suppress

import msgpack

from ..support.limits import MAX_K, MAX_LIST_SIZE, checked_esn0_db, checked_int
from .code import Decoding
from .design.request import Modem, Request
from .families import family_named
from .scheme import Scheme, checked_lengths, checked_levels, unpacked

VERSION = 1
_FIELDS = ("harq", "lengths", "crc", "design_esn0_db", "list_size", "crc_polynomial", "modulation")


Modems = Callable[[str], Modem | None]  # finds a modulation by name, and loads no code for it


def recipe_of(scheme: Scheme, modems: Modems | None = None) -> bytes | None:
    """Return the scheme's recipe, or None if no construction gives it, as with a given order."""
    options = scheme.family.options_of(scheme.full_code)
    head = [VERSION, scheme.family.name, options, scheme.k, scheme.m, scheme.levels]
    for built_for in dict.fromkeys((scheme.list_size, 1, 8)):  # the list may have been changed
        recipe = msgpack.packb([*head, built_for, *(getattr(scheme, name) for name in _FIELDS)])
        with suppress(ValueError):  # its modulation is not to be had
            if from_recipe(recipe, modems).digest() == scheme.digest():
                return recipe
    return None


def from_recipe(data: bytes, modems: Modems | None = None) -> Scheme:
    """Construct the scheme, less its prediction. Anything but a recipe raises ValueError.

    A polar code for a modulation that is not binary can only be rebuilt if `modems` finds that.
    """
    items = unpacked(data)
    if not isinstance(items, list) or len(items) != 7 + len(_FIELDS) or items[0] != VERSION:
        raise ValueError(f"this is not a scheme's recipe of version {VERSION}")
    _, name, options, k, m, levels, built_for, *values = items
    family, fields = family_named(name), dict(zip(_FIELDS, values, strict=True))
    k = checked_int("K", k, 1, MAX_K)
    lengths = checked_lengths(fields["lengths"], k, family.kind(fields["harq"]))
    named = fields["modulation"]
    request = Request(
        family.code,
        k,
        checked_esn0_db(fields["design_esn0_db"]),
        m=checked_int("M", m, k, lengths[0]),
        decoding=Decoding(checked_int("the list size", built_for, 1, MAX_LIST_SIZE)),
        modem=modems(named) if modems and isinstance(named, str) else None,
        levels=checked_levels(levels),
    )
    code = family.from_file({"harq": fields["harq"], "k": k, "options": options}, request, lengths)
    return Scheme(full_code=code, levels=request.levels, **fields)
