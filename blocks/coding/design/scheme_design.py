"""From a request to a scheme: check it, search for lengths unless given, build the code."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...support import limits
from ...support.limits import checked_esn0_db, checked_float, checked_int
from ..code import Code, Decoding, blaming
from ..families import find_family, is_built_in
from ..harq import Harq
from ..polar.reliability_order import checked_order
from ..scheme import Scheme, checked_crc, checked_lengths
from .cache import cached
from .lengths import Goal
from .planner import Planner
from .progress import Progress, reporting_progress
from .request import Channel, Modem, Request

USUAL_Q = 4096
_FADING_MAX_BLER = 0.01
_SLACK_DB = 0.05  # that a scheme for Gaussian noise may have to spare, once it is lengthened


def default_q(code: type[Code], fades: bool) -> int:
    """Return the most code bits that a block may take, if the user sets no limit."""
    return USUAL_Q if code.rounds is Code.rounds and not fades else limits.MAX_LENGTH


def default_max_bler(code: type[Code], fades: bool) -> float | None:
    """Return the bound on dropped blocks if the user sets none. Fixed rounds leave no choice."""
    return _FADING_MAX_BLER if fades and code.rounds is Code.rounds else None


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
    modulation: Modem | None = None,
    round_trip: int = 0,
    processes: int | None = None,
    esn0_range: str | Sequence[float] | None = None,
    channel: Channel | None = None,
    max_bler: float | None = None,
) -> Scheme:
    """Find the best scheme for blocks of `k` bits, CRC included, in `t` rounds and `q` code bits.

    `code` is a family's name, `file.py:Name` or a `Code` subclass; `harq` and `list_size` default
    to its own. `lengths` replaces the search, and with it `t` and `q`. `q` defaults to 4096, or
    to no limit for a code that names its rounds.

    The search simulates the
    decoder and the `modulation`, unless theory knows them, as for polar SC on BPSK or QPSK. With
    `processes` that wait `round_trip` symbols for each verdict, it counts their waiting too. It
    calls `progress(done, total)` as it goes, and its result is cached on disk.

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
    family = find_family(code)
    k = checked_int("K", k, 1, limits.MAX_K)
    span = None if esn0_range is None else checked_range(esn0_range)
    esn0_db = checked_esn0_db(esn0_db) if span is None else sum(span) / 2
    modulation = channel.modulation if channel else modulation
    fading = channel if channel and channel.fades else None
    if fading and span:
        raise ValueError(
            "a design range is for Gaussian noise: store the design with -o, and give --scheme "
            "with the fading channel"
        )
    kinds = [harq] if harq is not None else ["ir"] if span else list(family.kinds)
    paths = family.code.default_list_size if list_size is None else list_size
    paths = checked_int("the list size", paths, 1, limits.MAX_LIST_SIZE)
    request = Request(
        family.code,
        k,
        esn0_db,
        m=m,
        crc=checked_crc(crc, crc_polynomial, k),
        options=dict(code_options or {}),
        decoding=Decoding(paths, precision, iterations),
        goal=checked_goal(round_trip, processes, modulation),
        order=None if order is None else checked_order(order),
        nested=nested,
        esn0_range=span,
    )
    harq, kind = kinds[0], family.kind(kinds[0])
    request = _with_channel(request, modulation, fading if lengths is None else None)
    if lengths is not None:
        lengths = checked_lengths(lengths, k, kind)
        planner = family.kinds[harq](request)
        planner.check(lengths[0])
        m = None if m is None else checked_int("M (from K to the first length)", m, k, lengths[0])
        return _scheme(harq, replace(request, channel=fading), planner.candidates(lengths, m)[0])
    q = default_q(family.code, bool(fading)) if q is None else q
    q = checked_int("Q (at least K)", q, k, limits.MAX_LENGTH)
    max_bler = default_max_bler(family.code, bool(fading)) if max_bler is None else max_bler
    request = replace(
        request,
        t=checked_int("T", t, 1, limits.MAX_ROUNDS),
        q=q,
        m=None if m is None else checked_int("M (from K to Q)", m, k, q),
        max_bler=None if max_bler is None else checked_float("max_bler", max_bler, 1e-9, 1.0),
    )
    planners = {name: family.kinds[name](request) for name in kinds[: None if fading else 1]}
    with reporting_progress(progress):
        if is_built_in(family) and not (fading and fading.key is None):
            wire = cached(f"{kinds} {request.key()}", lambda: _search(planners).to_wire().hex())
            return Scheme.from_wire(bytes.fromhex(wire))
        with blaming(f"the code {family.name} failed"):  # not cached, as its source may change
            return _search(planners)


def _search(planners: dict[str, Planner]) -> Scheme:
    """Search among the kinds of HARQ, of which only a fading channel is given several."""
    harq, planner = next(iter(planners.items()))
    request = planner.request
    planner.check(None)
    _check_range(planner)
    if best := None if request.channel else planner.search_by_theory():
        if best.throughput == 0:
            raise ValueError(_why_impossible(request))
        rounds = planner.candidates(best.lengths, best.m)[0]
        return _scheme(harq, request, _held_to_bound(planner, rounds))
    from .simulated import simulated_rounds, simulated_throughput  # numba is slow to import

    if request.channel:
        from .fading import fading_rounds  # and so is scipy

        harq, rounds = fading_rounds(planners)
    else:
        rounds = _held_to_bound(planner, simulated_rounds(planner))
    if (throughput := simulated_throughput(request, rounds)) == 0:
        raise ValueError(_why_impossible(request))
    paths, name = request.decoding.list_size, rounds.full_code.decoder_name
    decoder = None if name(request.decoding) == name(Decoding(paths)) else name(request.decoding)
    scheme = _scheme(harq, request, rounds)
    return replace(scheme, list_size=paths, simulated_throughput=throughput, simulated_with=decoder)


def _held_to_bound(planner: Planner, rounds: Harq) -> Harq:
    if planner.request.max_bler is None:
        return rounds
    from .bler_bound import last_round_lengthened, within_bound  # numba is slow to import

    return within_bound(planner.request, partial(last_round_lengthened, planner, rounds), _SLACK_DB)


def _scheme(harq: str, request: Request, rounds: Harq) -> Scheme:
    crc, polynomial = request.crc
    modulation = request.modem.name if request.modem else None
    later: Any = {"crc_polynomial": polynomial, "modulation": modulation, "levels": request.levels}
    later["channel"] = request.channel and request.channel.describe()
    return Scheme(harq, rounds.full_code, rounds.lengths, crc, request.esn0_db, **later)


def _with_channel(request: Request, modem: Modem | None, fading: Channel | None) -> Request:
    """Add the channel. A binary modulation in Gaussian noise is only BPSK at another Es/N0."""
    if modem is None:
        return request
    if fading or not modem.is_binary:
        levels = modem.level_esn0_db(request.esn0_db)
        return replace(request, modem=modem, levels=levels, channel=fading)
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


def _check_range(planner: Planner) -> None:
    if (request := planner.request).esn0_range is None:
        return
    if not planner.fits_thresholds():
        raise ValueError("a design range needs harq ir, with rounds that may have any length")
    if request.m is not None or request.goal.is_timed:
        raise ValueError("a design range takes neither a fixed M nor a round trip with processes")
    if (worst := replace(request, esn0_db=request.esn0_range[0])).at_capacity > request.q:
        raise ValueError(_why_impossible(worst))


def checked_goal(round_trip: int, processes: int | None, modulation: Modem | None) -> Goal:
    """Return the goal for a round trip that is given in symbols."""
    round_trip = checked_int("the round trip", round_trip, 0, limits.MAX_ROUND_TRIP)
    if processes is None:
        return Goal()
    bits = modulation.bits_per_symbol if modulation else 1
    return Goal(bits * round_trip, checked_int("processes", processes, 1, limits.MAX_PROCESSES))


def _why_impossible(request: Request) -> str:
    remedy = "raise Q or Es/N0, or lower K"
    if request.at_capacity > limits.MAX_LENGTH:
        remedy = f"Q is at most {limits.MAX_LENGTH}, so raise Es/N0 or lower K"
    most = request.m or (request.q if request.order is None else request.order.size)
    if most < request.q:
        remedy += f", or allow more than {most} polar bits"
    return (
        f"no scheme delivers K = {request.k} bits within Q = {request.q} code bits at "
        f"Es/N0 = {request.esn0_db:g} dB (even at capacity they take {request.at_capacity}): "
        f"{remedy}"
    )
