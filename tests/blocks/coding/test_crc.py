import numpy as np
import pytest

from polarharq.blocks.coding import Crc
from support import plain_polar
from support.random_frames import awkward_views, sionna_vector


@pytest.mark.parametrize("crc", [Crc(), Crc(24), Crc(16), Crc(11, 0x621, 5), Crc(1, 1)], ids=repr)
def test_check_bits_match_a_shift_register(crc):
    rng = np.random.default_rng(0)
    for width in [*range(75), 127, 128, 992, 1001]:
        payload = rng.integers(0, 2, (3, width), np.uint8)
        tails = [plain_polar.crc_bits(row, crc.bits, crc.polynomial, crc.start) for row in payload]
        word = crc.append(payload)
        assert np.array_equal(word, np.hstack([payload, tails]))
        assert crc.check(word).all()


@pytest.mark.parametrize(("bits", "value"), [(32, 0x0376E6E7), (16, 0x29B1)])
def test_catalogue_check_values(bits, value):
    """CRC-32/MPEG-2 and CRC-16/CCITT-FALSE of "123456789"."""
    payload = np.unpackbits(np.frombuffer(b"123456789", np.uint8))[None]
    assert int.from_bytes(np.packbits(Crc(bits).append(payload)[0, 72:])) == value


@pytest.mark.parametrize(
    ("name", "crc"),
    [
        ("CRC24A", Crc(24, start=0)),
        ("CRC24C", Crc(24, 0xB2B117, 0)),
        ("CRC16", Crc(16, start=0)),
        ("CRC11", Crc(11, 0x621, 0)),
    ],
)
def test_sionna_vectors(name, crc):
    word = crc.append(sionna_vector(f"crc_u_{name}"))
    assert np.array_equal(word[0, -crc.bits :], sionna_vector(f"crc_x_ref_np_{name}"))


@pytest.mark.parametrize("bits", [32, 24, 16])
def test_single_errors_and_the_zero_word_fail(bits):
    crc = Crc(bits)
    word = crc.append(np.random.default_rng(0).integers(0, 2, (1, 301), np.uint8))
    assert not crc.check(word ^ np.eye(word.size, dtype=np.uint8)).any()
    for width in bits, 100, 1024, 65536:
        assert not crc.check(np.zeros((1, width), np.uint8)).any()


@pytest.mark.parametrize("width", [1, 70])
def test_no_crc_adds_nothing_and_passes_everything(width):
    payload = np.random.default_rng(0).integers(0, 2, (20, width), np.uint8)
    assert np.array_equal(Crc(0).append(payload), payload)
    assert Crc(0).check(payload).all()


def test_any_layout_and_no_frames():
    payload = np.random.default_rng(0).integers(0, 2, (4, 90), np.uint8)
    word = Crc().append(payload)
    assert all(np.array_equal(Crc().append(view), word) for view in awkward_views(payload))
    assert all(Crc().check(view).all() for view in awkward_views(word))
    assert Crc().check(Crc().append(payload[:0])).shape == (0,)


@pytest.mark.parametrize(
    "arguments", [(8,), (32.0,), ("32",), (33, 1), (8, 0x107), (8, 6), (16, None, -1)]
)
def test_bad_parameters_are_refused(arguments):
    with pytest.raises(ValueError, match="CRC"):
        Crc(*arguments)


def test_too_short_a_word_is_refused():
    with pytest.raises(ValueError, match="cannot hold"):
        Crc().check(np.zeros((1, 31), np.uint8))
