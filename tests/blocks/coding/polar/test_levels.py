import numpy as np
import pytest

from polarharq.blocks.coding import RcpCode, SCDecoder, design_scheme, load_scheme, save_scheme
from polarharq.blocks.coding.code import Decoding
from polarharq.blocks.coding.design.request import Request
from polarharq.blocks.coding.polar import levels
from polarharq.blocks.coding.polar.planners import RcpPlanner
from polarharq.blocks.coding.recipe import from_recipe, recipe_of
from polarharq.blocks.kernels.noise import random_bits
from polarharq.blocks.modem.modulation import built_in_modulation, find_modulation


def constructed(name, esn0_db, n, k, m, first_length, list_size=1):
    modem = find_modulation(name)
    channel = {"modem": modem, "levels": modem.level_esn0_db(esn0_db)}
    request = Request(RcpCode, k, esn0_db, decoding=Decoding(list_size), **channel)
    return RcpPlanner(request).codes(m, (first_length, n))[0]


def test_for_bpsk_the_simulation_agrees_with_the_gaussian_approximation():
    code = constructed("bpsk", -1.0, 1800, 1024, 1800, 1800)
    approximated = RcpCode.construct(1800, 1024, 1800, -1.0)
    assert np.setdiff1d(code.info_set, approximated.info_set).size <= 4


@pytest.mark.parametrize("first_length", [1760, 1776])
def test_it_beats_a_code_for_equal_bits_behind_a_random_interleaver(first_length):
    modulation, blocks = find_modulation("256qam"), np.arange(1500)
    bits = random_bits(1, blocks, 1024)

    def bler(code, interleaver):
        llrs = modulation.simulate(code.encode(bits), 17.3, interleaver, 1, blocks, 0)
        return (SCDecoder(code).decode(llrs) != bits).any(axis=1).mean()

    ours = constructed("256qam", 17.3, first_length, 1024, 1760, first_length)
    plain = RcpCode.construct(first_length, 1024, 1760, modulation.per_bit_db(17.3))
    assert bler(ours, levels.INTERLEAVER) < 0.75 * bler(plain, "random")


@pytest.mark.parametrize("esn0_db", [-100, 8, 100])
@pytest.mark.parametrize(("n", "k", "m"), [(1, 1, 1), (9, 3, 3), (90, 40, 65)])
@pytest.mark.filterwarnings("error")
def test_any_size_and_snr_give_a_code(n, k, m, esn0_db):
    code = constructed("64qam", esn0_db, n, k, m, m, list_size=8)
    assert (code.n, code.k, code.m) == (n, k, m)


@pytest.mark.parametrize("harq", ["rcp", "chase", "ir"])
def test_designed_rounds_are_whole_symbols(harq):
    scheme = design_scheme(64, 3, 402, 9.0, crc=16, harq=harq, modulation=find_modulation("64qam"))
    assert scheme.rounds > 1
    assert not np.remainder(scheme.lengths, 6).any()


def test_the_code_is_rebuilt_only_with_its_modulation(tmp_path):
    qam = find_modulation("16qam")
    scheme = design_scheme(64, esn0_db=8, crc=16, lengths=[120, 160], modulation=qam)
    recipe = recipe_of(scheme, built_in_modulation)
    assert from_recipe(recipe, built_in_modulation) == scheme
    assert recipe_of(scheme) is None

    save_scheme(scheme, path := tmp_path / "scheme.toml")
    assert load_scheme(path) == scheme
    path.write_text(path.read_text().partition("info_set")[0])
    with pytest.raises(ValueError, match="design it again with --modulation"):
        load_scheme(path)
