import json

import numpy as np
import pytest

from polarharq.blocks.coding.code import Decoding
from polarharq.blocks.coding.turbo.code import LteTurboCode
from support import plain_standard_codes as plain


def test_the_table_is_the_standards():
    table = json.loads(plain.shared("tables.json").read_text())["lte_qpp"]
    assert [[k, *pair] for k, pair in plain.QPP.items()] == table


def test_rate_matched_vectors_match():
    for case in json.loads(plain.shared("lte_turbo_rv.json").read_text()):
        sent = LteTurboCode(case["K"]).transmit(plain.as_row(case["u"]), case["E"], case["rv"])
        assert np.array_equal(sent, plain.as_row(case["out"]))


def test_every_size_encodes_as_the_plain_reference_and_decodes():
    assert len(plain.QPP) == 188
    for index, k in enumerate(plain.QPP):
        code, bits, rv = LteTurboCode(k), plain.messages(k, 2, seed=k), index % 4
        assert code.n == 3 * k + 12
        expected = plain.turbo_transmit(bits[1], code.n + 7, rv)
        assert code.transmit(bits, code.n + 7, rv)[1].tolist() == expected, k
        llr = plain.received(code, bits, 2 * k, 2.0)
        decoder = code.decoder(Decoding(precision="exact" if index % 3 == 0 else "int8"))
        assert np.array_equal(decoder.decode(llr), bits), k


def test_rounds_start_where_their_versions_do():
    code, bits = LteTurboCode(1024, rv=[0, 2, 3, 1]), plain.messages(1024, 1)
    for t, rv in enumerate([0, 2, 3, 1, 0]):
        from_start = np.roll(code.encode(bits)[0], -code.start(t, 999))
        assert from_start.tolist() == plain.turbo_transmit(bits[0], code.n, rv)
    assert LteTurboCode(1024).start(3, 999) == 999


@pytest.mark.parametrize(("k", "e", "esn0_db"), [(40, 132, -7.0), (104, 130, 0.5)])
def test_the_exact_decoder_decides_as_plain_log_map(k, e, esn0_db):
    code, bits = LteTurboCode(k), plain.messages(k, 12)
    llr = plain.received(code, bits, e, esn0_db)
    decided = code.decoder(Decoding(precision="exact", iterations=3, adaptive=False)).decode(llr)
    expected = np.array([plain.turbo_log_map(k, frame, 3) for frame in llr])
    assert (decided != bits).any()
    clear = abs(expected) > 1e-3
    assert clear.mean() > 0.9
    assert np.array_equal(decided[clear], expected[clear] < 0)


@pytest.mark.parametrize(
    ("k", "nearest"), [(1000, "are 992 and 1008"), (8, "is 40"), (7000, "is 6144")]
)
def test_a_size_that_the_standard_lacks_is_refused_with_the_nearest(k, nearest):
    with pytest.raises(ValueError, match=f"no K = {k}: the nearest {nearest}$"):
        LteTurboCode(k)
