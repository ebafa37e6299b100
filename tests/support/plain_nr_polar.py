"""TS 38.212's polar chains, a bit at a time and in the order of its clauses."""

import json
import math
from importlib.resources import files

TABLES = json.loads((files("polarharq.blocks.coding.polar.nr") / "tables.json").read_text())
CRC_6, CRC_11 = (6, 5, 0), (11, 10, 9, 5, 0)
CRC_24C = (24, 23, 21, 20, 17, 15, 13, 12, 8, 4, 2, 1, 0)


def check_bits(bits, powers):
    rest = [*bits] + [0] * powers[0]
    for i in range(len(bits)):
        if rest[i]:
            for power in powers:
                rest[i + powers[0] - power] ^= 1
    return rest[len(bits) :]


def plain_encode(kind, payload, e, rnti=0):
    a = [int(bit) for bit in payload]
    if kind != "uci":
        check = check_bits([1] * 24 + a if kind == "dci" else a, CRC_24C)
        mask = [int(bit) for bit in f"{rnti:024b}"]
        return code_block(a + [p ^ x for p, x in zip(check, mask, strict=True)], e, uplink=False)
    count = 2 if len(a) >= 1013 or (len(a) >= 360 and e >= 1088) else 1
    short, a, sent = len(a) <= 19, [0] * (len(a) % count) + a, []
    for r in range(count):
        part = a[r * len(a) // count : (r + 1) * len(a) // count]
        part += check_bits(part, CRC_6 if short else CRC_11)
        sent += code_block(part, e // count, uplink=True, parity=3 * short)
    return sent + [0] * (e % count)


def code_block(c, e, uplink, parity=0):
    k, up = len(c), math.ceil(math.log2(e))
    n1 = up - 1 if e <= 9 / 8 * 2 ** (up - 1) and k / e < 9 / 16 else up
    n = 2 ** max(min(n1, math.ceil(math.log2(8 * k)), 10 if uplink else 9), 5)
    if not uplink:
        c = [c[p - (164 - k)] for p in TABLES["input_interleaver"] if p >= 164 - k]
    j = [TABLES["subblock_interleaver"][32 * i // n] * (n // 32) + i % (n // 32) for i in range(n)]

    frozen = set()
    if e < n and k / e <= 7 / 16:
        first = 3 * n / 4 - e / 2 if e >= 3 * n / 4 else 9 * n / 16 - e / 4
        frozen = {*j[: n - e], *range(math.ceil(first))}
    elif e < n:
        frozen = set(j[e:])
    chosen = [q for q in TABLES["sequence"] if q < n and q not in frozen][-(k + parity) :]
    checks = chosen[:parity]
    if parity and e - k + 3 > 192:
        weight = min(bin(q).count("1") for q in chosen[parity:])
        checks[-1] = [q for q in chosen[parity:] if bin(q).count("1") == weight][-1]

    d, y, bits = [0] * n, [0] * 5, iter(c)
    for i in range(n):
        y = y[1:] + y[:1]
        if i in checks:
            d[i] = y[0]
        elif i in chosen:
            d[i] = next(bits)
            y[0] ^= d[i]
    for span in (2**stage for stage in range(n.bit_length() - 1)):
        d = [d[i] if i & span else d[i] ^ d[i + span] for i in range(n)]

    start = n - e if e < n and k / e <= 7 / 16 else 0
    sent = [d[j[(start + i) % n]] for i in range(e)]
    if not uplink:
        return sent
    t = next(t for t in range(1, e + 1) if t * (t + 1) // 2 >= e)
    bits = iter(sent)
    rows = [[next(bits, None) for _ in range(t - row)] for row in range(t)]
    read = [rows[row][column] for column in range(t) for row in range(t - column)]
    return [bit for bit in read if bit is not None]
