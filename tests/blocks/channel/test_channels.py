import numpy as np
import pytest
from scipy import stats

from polarharq.blocks import AwgnChannel, Batch, FadingChannel, Harness, TraceChannel

pytestmark = pytest.mark.filterwarnings("error")


def test_complex_noise_is_circular_with_power_n0():
    noise = Harness(AwgnChannel(esn0_db=10)).process(np.zeros((100, 1001), np.complex64)).data
    assert noise.dtype == np.complex64
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(0.1, rel=0.01)
    assert abs(np.mean(noise**2)) < 0.002


def test_gains_are_rayleigh_and_new_in_every_round():
    channel, ones = Harness(FadingChannel(esn0_db=100)), np.ones((20_000, 2), np.complex64)
    first, second = (channel.process(Batch(ones, round=number)) for number in (0, 1))
    gain = first.columns["gain"]
    np.testing.assert_allclose(first.data[:, 1], gain, atol=1e-4)
    assert stats.kstest(np.abs(gain) ** 2, "expon").pvalue > 0.01
    assert stats.kstest(np.angle(gain), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01
    assert abs(np.mean(gain * second.columns["gain"].conj())) < 0.02


@pytest.mark.parametrize("make", [AwgnChannel, FadingChannel, lambda: TraceChannel(trace="0,9")])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_a_frame_meets_the_same_channel_in_any_batch(make, dtype):
    batch = Batch(np.ones((40, 14), dtype)[:, ::2], np.arange(40) * 77, 1, np.arange(40) % 3)
    whole = Harness(make()).process(batch)
    for rows in (np.s_[39:], np.s_[::-3], np.s_[:0]):
        part = Harness(make()).process(batch.take(rows))
        np.testing.assert_array_equal(part.data, whole.data[rows])


@pytest.mark.parametrize("first", [AwgnChannel, FadingChannel, TraceChannel])
@pytest.mark.parametrize("second", [AwgnChannel, FadingChannel, TraceChannel])
def test_channels_in_series_tell_the_whole_noise_and_gain(first, second):
    batch = Batch(np.ones((400, 400), np.complex64))
    for channel in (first(esn0_db=3), second(esn0_db=5), AwgnChannel(esn0_db=4)):
        batch = Harness(channel).process(batch)
    noise = batch.data.T - batch.columns.get("gain", 1)
    told = batch.columns.get("esn0_db", batch.meta.get("esn0_db"))
    assert np.mean(np.abs(noise) ** 2 * 10 ** (told / 10)) == pytest.approx(1, rel=0.01)


def test_the_trace_is_interpolated_repeated_and_moves_on_with_the_rounds():
    def levels(attempt=0, round=0, **settings):
        channel = Harness(TraceChannel(trace=[0, 4], blocks=2, **settings))
        batch = Batch(np.zeros((5, 1)), None, attempt, round, meta={"rounds": 2})
        return channel.process(batch).columns["esn0_db"].tolist()

    assert levels() == [0, 2, 4, 2, 0]
    assert levels(esn0_db=-1, steps=True) == [-1, -1, 3, 3, -1]
    assert levels(round=1) == [2, 4, 2, 0, 2]
    assert levels(attempt=1) == [4, 2, 0, 2, 4]
    assert levels(attempt=1, round=1, lag=0) == levels()
