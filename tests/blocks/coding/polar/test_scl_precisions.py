"""The list decoder in int8 and by box-plus, and the dynamic frozen bits that help any list."""

import numpy as np
import pytest

from polarharq.blocks.coding import (
    Crc,
    Decoding,
    RcpCode,
    Scheme,
    SCLDecoder,
    design_scheme,
    load_scheme,
    save_scheme,
)
from polarharq.blocks.coding.polar.incremental import extended_code
from polarharq.blocks.coding.recipe import from_recipe, recipe_of
from support.plain_list import plain_list, plain_list_decode, random_code, received

CRC, DYNAMIC = Crc(16), {"dynamic_frozen": True}
CODES = [(RcpCode.construct(260, 100, 200, -1.0), -3.5), (extended_code(80, [100, 130, 200]), -4.0)]


def lost(code, bits, llr, list_size, precision):
    decoder = code.decoder(Decoding(list_size, precision, crc=CRC))
    return (decoder.decode(llr) != bits).any(axis=1).sum()


@pytest.mark.parametrize("list_size", [2, 8, 40])
@pytest.mark.parametrize(("code", "esn0_db"), CODES)
def test_exact_agrees_with_a_plain_box_plus_list(code, esn0_db, list_size):
    llr = received(code, esn0_db - 2, 12, CRC)[1]
    expected = plain_list_decode(code, llr, list_size, CRC, exact=True)
    assert (expected != plain_list_decode(code, llr, list_size, CRC)).any()
    assert (SCLDecoder(code, list_size, CRC, False, "exact").decode(llr) == expected).all()


@pytest.mark.parametrize("list_size", [32, 64, 256])
def test_an_int8_list_of_all_words_is_maximum_likelihood(list_size):
    rng = np.random.default_rng(3)
    for _ in range(30):
        code = random_code(rng, 70, list_size.bit_length() - 1)
        llr = rng.integers(-3, 4, (2, code.n), np.int8)  # too small to saturate
        found = SCLDecoder(code, list_size, Crc(0), precision="int8").decode(llr)
        for frame, word in zip(llr.astype(int), code.encode(found), strict=True):
            likeliest = plain_list(code, frame, list_size)[0][:1]
            assert word @ frame == code.encode(likeliest)[0] @ frame


@pytest.mark.parametrize("list_size", [4, 32, 50, 200])
@pytest.mark.parametrize("fade", [None, 1, 50], ids=["Gaussian", "each bit", "each 50 bits"])
@pytest.mark.parametrize(("code", "esn0_db"), CODES)
def test_int8_loses_about_as_many_frames_as_float32(code, esn0_db, fade, list_size):
    bits, llr = received(code, esn0_db + bool(fade) / 2, 600, CRC, fade=fade)
    floats = lost(code, bits, llr, list_size, "float32")
    assert floats > 30
    assert lost(code, bits, llr, list_size, "int8") <= 1.1 * floats + 3


@pytest.mark.parametrize("harq", ["rcp", "chase"])
def test_dynamic_frozen_bits_survive_every_way_to_store_a_scheme(harq, tmp_path):
    scheme = design_scheme(128, harq=harq, lengths=[200, 400], list_size=8, code_options=DYNAMIC)
    assert scheme.code(0).copies.size
    assert scheme.format_version == 3
    save_scheme(scheme, tmp_path / "scheme.toml")
    assert load_scheme(tmp_path / "scheme.toml") == Scheme.from_wire(scheme.to_wire()) == scheme
    assert from_recipe(recipe_of(scheme)).digest() == scheme.digest()


def test_dynamic_frozen_bits_help_a_list():
    losses = []
    for options in ({}, DYNAMIC):
        code = design_scheme(1024, lengths=[1500], code_options=options).full_code
        losses.append(lost(code, *received(code, 0.0, 2000, CRC), 32, "int8"))
    assert losses[1] < 0.85 * losses[0]


@pytest.mark.parametrize(("harq", "value"), [("ir", True), ("rcp", "yes")])
def test_dynamic_frozen_bits_are_refused_where_they_cannot_apply(harq, value):
    with pytest.raises(ValueError, match="dynamic_frozen is true or false, and needs harq rcp"):
        design_scheme(128, harq=harq, lengths=[200], code_options={"dynamic_frozen": value})
