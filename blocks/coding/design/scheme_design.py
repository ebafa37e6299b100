"""Designs a scheme: checks the request, searches for lengths unless given, and builds the code."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...support import limits
from ...support.limits import MAX_LENGTH, checked_esn0_db, checked_float, checked_int
from ..code import Code, Decoding, blaming
from ..families import find_family, is_built_in
from ..harq import Harq
from ..polar.reliability_order import checked_order
from ..scheme import Scheme, checked_crc, checked_lengths
from .bler_bound import lengthened_to_bound
from .cache import cached
from .lengths import Goal
from .planner import Planner
from .progress import Progress, reporting_progress
from .request import Modem, Request

USUAL_Q = 4096
_FADING_MAX_BLER = 0.01


def default_limits(code: type[Code], fades: bool) -> tuple[int, float | None]:
    """Return the defaults of Q and of the bound on the BLER. Fixed rounds leave no choice."""
    if code.rounds is not Code.rounds:
        return MAX_LENGTH, None
    return (MAX_LENGTH, _FADING_MAX_BLER) if fades else (USUAL_Q, None)


def design_scheme(
    k: int = 1024,
    t: int = 6,
    q: int | None = None,
    esn0_db: float = 0.0,
    *,
    crc: Any = 32,
    harq: str | None = None,
    lengths: Sequence[int] | None = None,
    m: int | None = None,
    list_size: int | None = None,
    order: ArrayLike | None = None,
    nested: bool = False,
    progress: Progress | None = None,
    code: str | os.PathLike[str] | type[Code] = "polar",
    code_options: Mapping[str, Any] | None = None,
    crc_polynomial: int | str | None = None,
    precision: str | None = None,
    iterations: int | None = None,
    modulation: Any = None,
    round_trip: int = 0,
    processes: int | None = None,
    esn0_range: str | Sequence[float] | None = None,
    channel: Any = None,
    max_bler: float | None = None,
) -> Scheme:
    """Find the best scheme for blocks of `k` bits, CRC included, in `t` rounds and `q` code bits.

    `code` is a family's name, `file.py:Name` or a `Code` subclass; `harq` and `list_size` default
    to its own. `lengths` replaces the search, and with it `t` and `q`. `q` defaults to 4096, or
    to no limit for a code that names its rounds.

    The search simulates the decoder and the `modulation`, unless theory knows them, as for polar SC
    on BPSK or QPSK. With `processes` that wait `round_trip` symbols for each verdict, it counts
    their waiting too. It calls `progress(done, total)` as it goes, and its result is cached.

    `esn0_range`, (lowest, highest), replaces `esn0_db` for `ir`: the search then makes the least
    share of capacity in that range as large as it can.

    `channel`, a `CodingChannel`, replaces `modulation`. If it fades, the search simulates it and
    chooses `harq` too, and `q` has no default limit. `max_bler` bounds the share of blocks that are
    dropped. It defaults to 0.01 on a fading channel, and to no bound otherwise.

    For polar codes, `m` fixes the number of polar bits; with `lengths` it defaults to the first.
    `order` lists the leaves of a mother code, most reliable first, and replaces the Gaussian
    approximation in choosing the information set; `nested` declares that it also holds for shorter
    mother codes. With `m` or `order`, the search judges by the SC bound.

    >>> design_scheme(k=128, lengths=[200, 256]).rounds
    2
    """
    family, k = find_family(code), checked_int("K", k, 1, limits.MAX_K)
    span = None if esn0_range is None else checked_range(esn0_range)
    modulation = channel.modulation if channel else modulation
    fading = channel if channel and channel.fades else None
    kinds = [harq] if harq is not None else ["ir"] if span else list(family.kinds)
    kind, (most_bits, bound) = family.kind(kinds[0]), default_limits(family.code, bool(fading))
    if lengths is None:
        t = checked_int("T", t, 1, limits.MAX_ROUNDS)
        q = checked_int("Q (at least K)", most_bits if q is None else q, k, MAX_LENGTH)
    else:
        lengths = checked_lengths(lengths, k, kind)
        t, q = 0, lengths[0]
    paths = family.code.default_list_size if list_size is None else list_size
    paths = checked_int("the list size", paths, 1, limits.MAX_LIST_SIZE)
    request = Request(
        family.code,
        k,
        checked_esn0_db(esn0_db) if span is None else sum(span) / 2,
        t,
        q,
        None if m is None else checked_int("M (from K to Q, or to the first length)", m, k, q),
        crc=checked_crc(crc, crc_polynomial, k),
        options=dict(code_options or {}),
        decoding=Decoding(paths, precision, iterations, fading=bool(fading)),
        goal=checked_goal(round_trip, processes, modulation),
        order=None if order is None else checked_order(order),
        nested=nested,
        esn0_range=span,
        channel=fading if lengths is None else None,
        max_bler=bound if max_bler is None else checked_float("max_bler", max_bler, 1e-9, 1.0),
    )
    request = _with_modulation(request, modulation)
    planners = [family.kinds[kinds[0]](request)]
    if lengths is not None:
        return _scheme(replace(request, channel=fading), planners[0].candidates(lengths)[0])
    for name in kinds[1:] if fading else ():
        with suppress(ValueError):  # this kind of HARQ cannot serve the request
            planners.append(family.kinds[name](request))
    with reporting_progress(progress):
        if is_built_in(family) and not (fading and fading.key is None):
            wire = cached(_cache_key(kinds, request), lambda: _search(planners).to_wire().hex())
            return Scheme.from_wire(bytes.fromhex(wire))
        with blaming(f"the code {family.name} failed"):  # not cached, as its source may change
            return _search(planners)


def _cache_key(kinds: list[str], request: Any) -> str:
    order = None if request.order is None else request.order.tolist()
    names = request.modem and request.modem.name, request.channel and request.channel.key
    return repr([kinds, names, replace(request, order=order, modem=None, channel=None)])


def _search(planners: list[Planner]) -> Scheme:
    """Search among the kinds of HARQ, of which only a fading channel is given several."""
    planner, request = planners[0], planners[0].request
    if request.esn0_range:
        if not planner.fits_thresholds or request.m or request.goal.is_timed or request.channel:
            raise ValueError(
                "a design range needs harq ir with rounds of any length, and takes no fixed M, "
                "round trip with processes, or fading channel (give that to a stored --scheme)"
            )
        _require_capacity(replace(request, esn0_db=request.esn0_range[0]))
    if request.channel:
        from .fading import fading_rounds  # numba and scipy are slow to import

        _require_capacity(request)
        rounds = fading_rounds(planners)
    elif best := planner.search_by_theory():
        _require_capacity(request, delivers=best.throughput > 0)
        rounds = planner.candidates(best.lengths, best.m)[0]
        return _scheme(request, lengthened_to_bound(planner, rounds))
    from .simulated import simulated_rounds, simulated_throughput

    rounds = rounds if request.channel else lengthened_to_bound(planner, simulated_rounds(planner))
    throughput = simulated_throughput(request, rounds)
    _require_capacity(request, delivers=throughput > 0)
    paths, name = request.decoding.list_size, rounds.full_code.decoder_name
    decoder = None if name(request.decoding) == name(Decoding(paths)) else name(request.decoding)
    scheme = _scheme(request, rounds)
    return replace(scheme, list_size=paths, simulated_throughput=throughput, simulated_with=decoder)


def _scheme(request: Request, rounds: Harq) -> Scheme:
    return Scheme(
        *(rounds.name, rounds.full_code, rounds.lengths, request.crc[0], request.esn0_db),
        crc_polynomial=request.crc[1],
        modulation=request.modem.name if request.modem else None,
        levels=request.levels,
        channel=request.channel.describe() if request.channel else None,
    )


def _with_modulation(request: Request, modem: Any) -> Request:
    """Add a modulation. A binary one in Gaussian noise is only BPSK at another Es/N0."""
    if modem is None:
        return request
    if request.channel or not modem.is_binary:
        return replace(request, modem=modem, levels=modem.level_esn0_db(request.esn0_db))
    span: Any = request.esn0_range and tuple(map(modem.per_bit_db, request.esn0_range))
    return replace(request, esn0_db=modem.per_bit_db(request.esn0_db), esn0_range=span)


def checked_range(esn0_range: str | Sequence[float]) -> tuple[float, float]:
    """Return the two ends of a design range, which may be the text LOW:HIGH."""
    if isinstance(esn0_range, str):
        with suppress(ValueError):
            esn0_range = [float(end) for end in re.split("[:,]", esn0_range)]
    if np.shape(esn0_range) != (2,):
        raise ValueError("a design range is two values of Es/N0, LOW:HIGH, such as -3:3")
    low, high = (checked_esn0_db(end, "an end of the design range") for end in esn0_range)
    if low >= high:
        raise ValueError(f"a design range must rise, and {low:g} to {high:g} dB does not")
    return low, high


def checked_goal(round_trip: int, processes: int | None, modulation: Modem | None) -> Goal:
    """Return the goal for a round trip that is given in symbols."""
    round_trip = checked_int("the round trip", round_trip, 0, limits.MAX_ROUND_TRIP)
    if processes is None:
        return Goal()
    bits = modulation.bits_per_symbol if modulation else 1
    return Goal(bits * round_trip, checked_int("processes", processes, 1, limits.MAX_PROCESSES))


def _require_capacity(request: Request, delivers: bool | None = None) -> None:
    """Refuse a request that nothing `delivers`: by default, one beyond even an ideal code."""
    if request.at_capacity <= request.q if delivers is None else delivers:
        return
    remedy = f"raise Q (to at most {MAX_LENGTH}) or Es/N0, or lower K"
    most = request.m or (request.q if request.order is None else request.order.size)
    if most < request.q:
        remedy += f", or allow more than {most} polar bits"
    raise ValueError(
        f"no scheme delivers K = {request.k} bits within Q = {request.q} code bits at Es/N0 = "
        f"{request.esn0_db:g} dB (even at capacity they take {request.at_capacity}): {remedy}"
    )
