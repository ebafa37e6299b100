import numpy as np
import pytest
from scipy import stats

from polarharq.blocks import AwgnChannel, Batch, FadingChannel, Harness, TraceChannel
from polarharq.blocks.channel.trace_file import load_trace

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


@pytest.mark.parametrize("text", ["-3,0.5,4", "\u22123 0.5 4", "[-3, .5, 4e0]", "-3 dB; 0,5; 4dB"])
def test_a_trace_may_be_typed(text):
    assert load_trace(text).tolist() == [-3, 0.5, 4]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "-3\n0.5\n4",
        "# walk\r\n\u22123 dB\r\n\r\n+0.5 # here\r\n4\r\n",
        "-3,\n0.5,\n4,\n",
        "-3, 0.5, 4\n",
        "Es/N0 (dB)\n-3\n0,5\n4\n",
        'time,"SNR dB",note\n12:00,-3,a\n12:01,"0.5",\n12:02,4,c\n,,\n',
        ",snr\n0,-3\n1,0.5\n2,4\n",
        "t;esn0_db\n0,1;-3\n0,2;0,5\n0,3;4\n",
        "\tsnr\n0\t-3\n1\t0,5\n2\t4\n",
        "# time snr\n0 -3\n1 0.5\n2 4\n",
    ],
)
def test_a_trace_file_is_read_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "trace").write_bytes(text.encode(encoding))
    assert load_trace(str(tmp_path / "trace")).tolist() == [-3, 0.5, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no values"),
        ("snr\n", "no values"),
        ("1\nhigh\n", "line 2: 'high' is not a number"),
        ("1O\n2\n", "line 1: '1O' is not a number"),
        ("1\nnan\n", "line 2.*from -100 to 100"),
        ("1\n2\n500\n", "line 3.*from -100 to 100"),
        ("0,5\n1,5\n", "several values"),
        ("a,b\n1,2\n", "heading must hold snr"),
        ("t,snr\n1,2\n3\n", "line 3: expected 2 values"),
    ],
)
def test_a_bad_trace_is_refused_with_its_place(tmp_path, text, message):
    (tmp_path / "trace").write_text(text)
    with pytest.raises(ValueError, match=message):
        TraceChannel(trace=str(tmp_path / "trace")).check()


def test_a_missing_trace_file_is_named():
    with pytest.raises(ValueError, match=r"walk\.csv: cannot be read"):
        load_trace("walk.csv")
