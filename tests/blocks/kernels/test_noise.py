import numpy as np
import pytest
from scipy import stats

from polarharq.blocks.kernels.noise import add_noise, random_bits
from polarharq.blocks.kernels.samples import bpsk, count_bit_errors
from support.random_frames import awkward_views, unit_noise

LOW = 0xFFFFFFFF


def plain_philox(counter, key):
    (a, b, c, d), (k0, k1) = counter, key
    for _ in range(10):
        p, q = a * 0xD2511F53, c * 0xCD9E8D57
        a, b, c, d = (q >> 32) ^ b ^ k0, q & LOW, (p >> 32) ^ d ^ k1, p & LOW
        k0, k1 = (k0 + 0x9E3779B9) & LOW, (k1 + 0xBB67AE85) & LOW
    return a, b, c, d


def numpy_sfc64(start, count):
    generator = np.random.SFC64()
    generator.state = generator.state | {"state": {"state": start}}
    return generator.random_raw(count)


def plain_noise(width, seed, block, attempt, round, stream):
    """The same generator in Python integers and float64, for a multiple of 64 columns."""
    state = plain_philox(
        (block & LOW, block >> 32, attempt & LOW, attempt >> 32), (seed & LOW, seed >> 32)
    )
    state = plain_philox((*state[2:], round & LOW, round >> 32), state[:2])
    starts = [plain_philox((i, stream, *state[2:]), state[:2]) for i in range(8)]
    starts = np.array(starts, "<u4").view("<u8").T.reshape(4, 4).T
    words = np.stack([numpy_sfc64(start, width // 8) for start in starts], axis=1).view("<u4")
    first, second = words.astype(np.int64).reshape(-1, 2, 32).swapaxes(0, 1)
    uniform = ((first % 2**31) * 512 + second % 512 + 0.5) / 2**40
    radius = np.sqrt(-2 * np.log(uniform)) * (-1.0) ** (first >> 31)
    angle = ((second >> 9) % 2**22 + 0.5) / 2**22 * np.pi / 2
    pair = radius * np.cos(angle), radius * np.sin(angle) * (-1.0) ** (second >> 31)
    return np.stack(pair, axis=1).ravel()


def assert_independent(a, b):
    for x, y in (a, b), (a**2, b**2), (a, b**2):
        assert abs(np.corrcoef(x.ravel(), y.ravel())[0, 1]) < 4.5 / a.size**0.5


def test_the_plain_philox_gives_the_published_answers():
    assert plain_philox((0,) * 4, (0, 0)) == (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)
    assert plain_philox((LOW,) * 4, (LOW, LOW)) == (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)


@pytest.mark.parametrize("identity", [(0,) * 5, (2**64 - 1, 2**62 + 5, 2**33, 2**40 + 1, 7)])
def test_noise_is_box_muller_on_numpy_s_sfc64_started_by_philox(identity):
    assert unit_noise(1, 8192, *identity)[0] == pytest.approx(
        plain_noise(8192, *identity), abs=2e-5
    )


def test_distribution():
    noise = unit_noise(2000, 2048).ravel()
    edges = np.array([-np.inf, *np.linspace(-4, 4, 161), np.inf])
    expected = np.diff(stats.norm.cdf(edges)) * noise.size
    assert stats.chisquare(np.histogram(noise, edges)[0], expected).pvalue > 0.001
    assert abs(noise.mean(dtype=float)) < 4 / noise.size**0.5
    assert abs(noise.var(dtype=float) - 1) < 4 * (2 / noise.size) ** 0.5


@pytest.mark.parametrize("name", ["seed", "first_block", "attempt", "round", "stream"])
def test_each_part_of_the_identity_gives_independent_noise(name):
    for value in 1, 2**30:
        assert_independent(unit_noise(100, 1024), unit_noise(100, 1024, **{name: value}))


def test_parts_of_the_identity_are_not_interchangeable():
    assert len({unit_noise(1, 8, *row).tobytes() for row in np.eye(5, dtype=int)}) == 5


@pytest.mark.parametrize("lag", [1, 2, 8, 16, 32, 64])
def test_columns_are_independent(lag):
    noise = unit_noise(200, 1024)
    assert_independent(noise[:, :-lag], noise[:, lag:])


def test_values_depend_on_neither_the_batch_nor_the_width():
    noise, bits = unit_noise(5, 700), random_bits(3, np.arange(5), 700)
    for width in [*range(140), 255, 256, 257, 600]:
        assert np.array_equal(unit_noise(2, width, first_block=3), noise[3:, :width])
        assert np.array_equal(random_bits(3, [4, 1], width), bits[[4, 1], :width])


def test_each_frame_has_its_own_sigma_and_the_input_is_left_alone():
    samples = np.linspace(-1, 1, 300, dtype=np.float32).reshape(3, 100)
    sigma = np.array([0, 0.5, 1e5])
    expected = samples + sigma[:, None] * unit_noise(3, 100)
    for view in awkward_views(samples):
        noisy = add_noise(view, sigma, 0, np.arange(3), 0, 0)
        assert noisy == pytest.approx(expected, rel=1e-6, abs=1e-6)
        assert np.array_equal(noisy[0], samples[0])
        assert np.array_equal(view, samples)
    assert add_noise(samples[:0], [], 0, [], [], []).shape == (0, 100)


def test_random_bits_are_fair_and_independent():
    signs = bpsk(random_bits(0, np.arange(1000), 1000))
    assert abs(signs.mean(axis=0)).max() < 4.5 / 1000**0.5
    columns = signs.T @ signs / 1000**0.5
    assert abs(columns[np.triu_indices(1000, 1)]).max() < 5.7
    others = bpsk(random_bits(1, np.arange(1000), 1000)), np.roll(signs, 1, axis=0)
    for other in *others, unit_noise(1000, 1000):
        assert abs((signs * other).mean()) < 4 / 1000


@pytest.mark.parametrize("esn0_db", [-10, 0, 4, 7])
def test_uncoded_bit_error_rate(esn0_db):
    block, esn0 = np.arange(2000), 10 ** (esn0_db / 10)
    bits = random_bits(1, block, 1000)
    received = add_noise(bpsk(bits), (2 * esn0) ** -0.5, 1, block, 0, 0)
    expected = stats.norm.sf((2 * esn0) ** 0.5) * bits.size
    assert abs(count_bit_errors(bits, received < 0).sum() - expected) < 4 * expected**0.5


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("sigma", value) for value in (-1, np.nan, np.inf, 1e300, [1, 1, 1], "1")],
        *[("seed", value) for value in (-1, 2**64, 1.5)],
        ("block", [0]),
        ("attempt", [0.5, 1]),
        ("round", [[0, 0]]),
        ("stream", 2**31),
        ("samples", np.zeros(4)),
    ],
)
def test_bad_arguments_are_named(name, value):
    good = {
        "samples": np.zeros((2, 4)),
        "sigma": 1,
        "seed": 0,
        "block": 0,
        "attempt": 0,
        "round": 0,
    }
    with pytest.raises(ValueError, match=name):
        add_noise(**good | {name: value})
