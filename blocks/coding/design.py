"""From a request to a scheme: check it, search for lengths unless given, build the code."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..support import limits
from ..support.limits import checked_esn0_db, checked_int
from .capacity import capacity
from .design_cache import cached_schedule
from .polar.code import PolarCode, RcpCode
from .polar.gaussian_approximation import mother_length
from .polar.incremental import extended_code, search_incremental
from .polar.reliability_order import checked_order, choose_info_set
from .polar.search import Progress, Schedule, search_chase, search_rcp
from .polar.spread_repeats import with_spread_repeats
from .scheme import Scheme, checked_crc, checked_harq, checked_lengths


def design_scheme(
    k: int = 1024,
    t: int = 6,
    q: int = 4096,
    esn0_db: float = 0.0,
    *,
    crc: int = 32,
    harq: str = "rcp",
    lengths: Sequence[int] | None = None,
    m: int | None = None,
    list_size: int = 1,
    order: ArrayLike | None = None,
    nested: bool = False,
    progress: Progress | None = None,
) -> Scheme:
    """The best scheme found for blocks of `k` bits, CRC included, in `t` rounds and `q` code bits.

    `lengths` replaces the search, and with it `t` and `q`. `m` fixes the number of polar bits;
    with `lengths` it defaults to the first. With `list_size` above 1, the search simulates that
    decoder, unless `m` or `order` is given. `order` lists the leaves of a mother code, most
    reliable first, and replaces the Gaussian approximation in choosing the information set;
    `nested` declares that it also holds for shorter mother codes. A search calls
    `progress(done, total)` as it goes, and its result is cached on disk.
    """
    k = checked_int("K", k, 1, limits.MAX_K)
    esn0_db = checked_esn0_db(esn0_db)
    crc, harq = checked_crc(crc, k), checked_harq(harq)
    list_size = checked_int("the list size", list_size, 1, limits.MAX_LIST_SIZE)
    if order is not None:
        if harq == "ir":
            raise ValueError("ir ranks the leaves anew in each round, so it takes no fixed order")
        order = checked_order(order)
    if lengths is not None:
        lengths = checked_lengths(lengths, k, harq)
        m = lengths[0] if m is None else m
        m = checked_int("M (from K to the first length)", m, k, lengths[0])
        _fitting(range(m, m + 1), order, nested)
        code = _full_code(harq, k, m, lengths, esn0_db, order, list_size)
        return Scheme(harq, code, lengths, crc, esn0_db)

    t = checked_int("T", t, 1, limits.MAX_ROUNDS)
    q = checked_int("Q (at least K)", q, k, limits.MAX_LENGTH)
    m = None if m is None else checked_int("M (from K to Q)", m, k, q)
    m_range = _fitting(range(m or k, (m or q) + 1), order, nested)
    simulated = list_size > 1 and m is None and order is None

    def search() -> Schedule:
        if simulated:
            from .schedule import simulated_lengths

            first, found, throughput = simulated_lengths(
                k, t, q, esn0_db, crc=crc, harq=harq, list_size=list_size, progress=progress
            )
            return Schedule(int(first), tuple(map(int, found)), float(throughput))
        if harq == "ir":
            return search_incremental(k, t, q, esn0_db, m_range, progress)
        algorithm = search_chase if harq == "chase" else search_rcp
        return algorithm(k, t, q, esn0_db, m_range, order, progress)

    order_digest = None if order is None else hashlib.sha256(order.tobytes()).hexdigest()
    decoder = (list_size, crc) if simulated else None
    best = cached_schedule((harq, k, t, q, esn0_db, m_range, order_digest, decoder), search)
    if best.throughput == 0:
        raise ValueError(_hopeless(k, q, esn0_db, m_range))
    code = _full_code(harq, k, best.m, best.lengths, esn0_db, order, list_size)
    if simulated:
        return Scheme(harq, code, best.lengths, crc, esn0_db, list_size, best.throughput)
    return Scheme(harq, code, best.lengths, crc, esn0_db)


def _full_code(
    harq: str,
    k: int,
    m: int,
    lengths: Sequence[int],
    esn0_db: float,
    order: np.ndarray | None,
    list_size: int,
) -> PolarCode:
    if harq == "ir":
        if m != lengths[0]:
            raise ValueError(f"ir has no repeats, so M is the first length, {lengths[0]}, not {m}")
        return extended_code(k, lengths)
    n = lengths[0 if harq == "chase" else -1]
    if order is None:
        code = RcpCode.construct(n, k, m, esn0_db)
    else:
        code = RcpCode.from_info_set(choose_info_set(order, k, m), m, n=n, esn0_db=esn0_db)
    return with_spread_repeats(code, esn0_db) if list_size > 1 else code


def _fitting(m_range: range, order: np.ndarray | None, nested: bool) -> range:
    """Those of `m_range` whose mother code the order describes."""
    if order is None:
        return m_range
    low, high = m_range[0], m_range[-1]
    if low > order.size:
        raise ValueError(
            f"the order has {order.size} indices, "
            f"but {low} polar bits need a mother code of {mother_length(low)}"
        )
    if not nested:
        low = max(low, order.size // 2 + 1)
    if low > high:
        raise ValueError(
            f"the order has {order.size} indices, but {high} polar bits have a mother code of "
            f"{mother_length(high)}; if the order holds for shorter codes too, as 5G's does, "
            "declare it nested"
        )
    return range(low, min(high, order.size) + 1)


def _hopeless(k: int, q: int, esn0_db: float, m_range: range) -> str:
    needed = math.ceil(k / capacity(esn0_db))
    remedy = "raise Q or Es/N0, or lower K"
    if needed > limits.MAX_LENGTH:
        remedy = f"Q is at most {limits.MAX_LENGTH}, so raise Es/N0 or lower K"
    if m_range[-1] < q:
        remedy += f", or allow more than {m_range[-1]} polar bits"
    return (
        f"no scheme delivers K = {k} bits within Q = {q} code bits at Es/N0 = {esn0_db:g} dB "
        f"(even at capacity they take {needed}): {remedy}"
    )
