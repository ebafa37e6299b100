"""A file may be a Path, a number numpy's, and a list any sequence or array."""

from collections import deque
from pathlib import Path
from typing import get_args, get_origin

import numpy as np
import pytest

from polarharq import blocks
from polarharq.blocks import Batch, Harness, coding
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.loading.catalogue import built_in_blocks
from polarharq.flowgraphs.loading.flowgraphs import load_flowgraph, shipped_flowgraphs
from polarharq.flowgraphs.runtime import Keys
from polarharq.tools.sweep import plot, simulate
from polarharq.tools.sweep.counting.stopping import StopRule
from support.in_process import command
from support.sweeps import counts

CLASSES = built_in_blocks() | {name: load_flowgraph(name) for name in shipped_flowgraphs()}
CLASSES["StopRule"] = StopRule
SEQUENCES = (tuple, deque, np.array, lambda items: list(np.array(items)))
LENGTHS = [200, 230, 256]


def numpy_forms(value):
    if isinstance(value, bool):
        return [np.bool_(value)]
    kinds = (np.int64, np.uint64) if isinstance(value, int) else (np.float64, np.longdouble)
    forms = [np.array(value), *(kind(value) for kind in kinds if value >= 0 or kind != np.uint64)]
    return forms + [np.float32(value)] * (float(np.float32(value)) == value)


def other_forms(parameter):
    """Pairs of a plain value that the parameter takes, and the same value in another type."""
    kinds = get_args(parameter.kind) if get_origin(parameter.kind) is not list else ()
    for choice in parameter.choices:
        if not isinstance(choice, str):
            yield from ((choice, form) for form in numpy_forms(choice))
    for kind in () if parameter.choices else kinds or [parameter.kind]:
        if kind is str:
            yield "a/b.txt", Path("a/b.txt")
        elif kind in (int, float, bool):
            value = max(parameter.minimum or 0, 1)
            value = kind(value if parameter.maximum is None else min(value, parameter.maximum))
            yield from ((value, form) for form in numpy_forms(value))
        elif get_origin(kind) is list and get_args(kind)[0] in (int, float):
            yield from (([2, 3], form([2, 3])) for form in SEQUENCES)
            yield [2, 3], range(2, 4)


@pytest.mark.parametrize("name", CLASSES)
def test_every_parameter_of_every_block_and_flowgraph(name):
    for parameter in CLASSES[name].parameters.values():
        for plain, form in other_forms(parameter):
            assert repr(parameter.convert(form)) == repr(parameter.convert(plain)), parameter.name


@pytest.mark.parametrize("value", [np.True_, np.float32(1.5), np.array([1, 2]), Path("1")])
def test_what_is_no_whole_number_is_still_refused(value):
    with pytest.raises(ValueError, match="seed"):
        blocks.AwgnChannel(seed=value)


def converted(value, sequence):
    if isinstance(value, list):
        return sequence(value)
    if isinstance(value, str):
        return Path(value) if "/" in value else value
    if isinstance(value, int | float):
        return {bool: np.bool_, int: np.int64, float: np.float32}[type(value)](value)
    return value


def scheme():
    return coding.design_scheme(128, lengths=LENGTHS)


def code():
    return coding.RcpCode.construct(20, 8, 13, 1.0)


def saved_scheme(path):
    coding.save_scheme(scheme(), path)
    return coding.load_scheme(path).to_wire()


def saved_order(order, path, esn0_db):
    coding.save_order(order, path, esn0_db=esn0_db)
    return coding.load_order(path)


def keys(secret, trusted):
    if not Path(secret).exists():
        command("keygen", str(secret).removesuffix(".key_secret"))
    return Keys.load(secret, [trusted])


def run(patience, **values):
    return counts([HarqLink(**values).run(patience=patience)])


def sweep(esn0, k, seed, workers, output):
    (row, _) = simulate(
        esn0, k=128, lengths=LENGTHS, blocks=k, sweep={"seed": seed}, workers=workers, output=output
    )[:2]
    return row["settings"], row["swept"], counts([row])


def drawn(results, y, labels, output):
    simulate(k=128, lengths=LENGTHS, blocks=32, output=results)
    return len(plot(results, y=y, labels=labels, output=output).axes)


def modulation_from(file):
    Path(file).write_text(
        "from polarharq.blocks import Modulation\nclass Two(Modulation): points = [1, -1]"
    )
    return blocks.find_modulation(file)


def parameter(default, minimum):
    class Own(blocks.Block):
        gain = blocks.param(default, minimum=minimum)

    return Own(gain="3").gain == 3


def one_batch(block, attempt, round):
    batch = Batch([[0, 1], [1, 1]], block, attempt, round)
    return Harness(blocks.CrcAppend(bits=16)).process(batch).identity


LLR = [[1.5, -2.0, 0.5, 3.0] * 5]
CALLS = {
    "NrLdpcCode": (lambda *values: repr(coding.NrLdpcCode(*values)), 40, 2, [0, 2]),
    "LteTurboCode": (lambda *values: repr(coding.LteTurboCode(*values)), 40, [0, 2]),
    "capacity": (lambda esn0_db: round(coding.capacity(esn0_db), 6), 1.5),
    "gap_db": (coding.gap_db, 1.5, 0.5),
    "Crc": (lambda bits, payload: coding.Crc(bits).append(payload), 16, [[0, 1, 1]]),
    "Crc.check": (lambda word: coding.Crc(16).check(word), [[0, 1] * 10]),
    "design_scheme": (lambda *values: coding.design_scheme(*values).to_wire(), 64, 3, 256, 1.5),
    "design_scheme, lengths": (
        lambda lengths, m, crc, size: coding.design_scheme(
            128, lengths=lengths, m=m, crc=crc, list_size=size
        ).to_wire(),
        *(LENGTHS, 200, 16, 2),
    ),
    "design_scheme, order": (
        lambda order, nested: coding.design_scheme(
            4, crc=0, lengths=[8], order=order, nested=nested
        ).to_wire(),
        *([7, 6, 5, 3, 4, 2, 1, 0], True),
    ),
    "construct": (lambda *values: coding.RcpCode.construct(*values).repeats, 20, 8, 13, 1.0),
    "from_info_set": (
        lambda *values: coding.RcpCode.from_info_set(*values).repeats,
        [3, 5, 6, 7],
        6,
        [3, 5],
    ),
    "encode": (lambda bits: code().encode(bits), [[1, 0] * 4]),
    "bler_bounds": (lambda *values: code().bler_bounds(*values), 1.5, [13, 20]),
    "SCDecoder": (lambda llr: coding.SCDecoder(code()).decode(llr), LLR),
    "SCLDecoder": (
        lambda size, llr: coding.SCLDecoder(code(), size, coding.Crc(0)).decode(llr),
        4,
        LLR,
    ),
    "Scheme.code": (lambda round: (scheme().code(round).n, scheme().span(round)), 1),
    "Scheme.predicted": (lambda *values: scheme().predicted_throughput(*values), 1.5, 1),
    "NrPolarCode": (
        lambda a, e, rnti, bits: coding.NrPolarCode("dci", a, e, rnti).encode(bits),
        *(12, 108, 5, [[0, 1] * 6]),
    ),
    "modulate": (lambda bits: blocks.find_modulation("16qam").modulate(bits), [[0, 1, 1, 0]]),
    "find_modulation": (lambda file: modulation_from(file).name, "./points.py"),
    "Modulation.capacity": (lambda db: round(blocks.find_modulation("qpsk").capacity(db), 6), 1.5),
    "save_scheme": (saved_scheme, "./s.toml"),
    "save_order": (saved_order, [3, 2, 1, 0], "./o.pc", 1.5),
    "Keys": (keys, "./a.key_secret", "./a.key"),
    "Batch": (one_batch, [4, 5], 1, [0, 1]),
    "param": (parameter, 2.0, 0),
    "run": (
        lambda p, k, n, b, e: run(p, k=k, lengths=n, blocks=b, esn0=e),
        9.0,
        128,
        LENGTHS,
        50,
        0.5,
    ),
    "plot": (drawn, "./r.csv", ["goodput", "bler"], ["mine"], "./r.svg"),
    "simulate": (sweep, [0.5], 50, [1, 2], 1, "./r.csv"),
}


@pytest.mark.parametrize("name", CALLS)
def test_every_function(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function, *arguments = CALLS[name]
    expected = function(*arguments)
    for sequence in SEQUENCES:
        np.testing.assert_equal(function(*(converted(a, sequence) for a in arguments)), expected)
