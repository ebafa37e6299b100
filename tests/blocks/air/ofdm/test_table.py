import numpy as np
import pytest

from polarharq.blocks.air.ofdm.waveform import find_waveform


def written(tmp_path, text):
    path = tmp_path / "own.toml"
    path.write_text(text.replace("; ", "\n"))
    return path


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ('version = 1; base = "room"; centre_hz = 15000', 44100),
        ('base = "room"; fft_size = 512; guard = 128; subcarriers = 401; longest = 40', None),
        ('base = "hf"; baseband_hz = 1000; centre_hz = 1000; longest = 30', 8000),
        ('base = "radio"; fft_size = 64; guard = 8; subcarriers = 41; pilot_spacing = 2; '
         "shortest = 32", 2.4e6),
    ],
)  # fmt: skip
def test_a_table_of_ones_own_carries_a_burst(tmp_path, text, rate):
    waveform = find_waveform(written(tmp_path, text), rate)
    sent = np.exp(2j * np.pi * np.random.default_rng(0).random(waveform.fitted(2000)))
    receiver = waveform.receiver()
    (burst,) = receiver.feed(waveform.modulate(bytes(range(14)), sent)) + receiver.flush()
    assert burst.header == bytes(range(14))
    assert np.mean(np.abs(burst.symbols / burst.gain - sent) ** 2) < 0.03


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("guard = 8", "`base` must name"),
        ("base = [1]", "`base` must name"),
        ('version = 2; base = "hf"', "its version is 2"),
        ('base = "hf"; gaurd = 8', "did you mean 'guard'"),
        ('base = "hf"; guard = 8.5', "guard must be a whole number"),
        ('base = "hf"; peak_db = nan', "peak_db must be from"),
        ('base = "hf"; fft_size = 1000000000', "fft_size must be from 32 to 8192"),
        ('base = "hf"; subcarriers = 125', "within the baseband"),
        ('base = "hf"; subcarriers = 96', "must be odd"),
        ('base = "hf"; centre_hz = 1510', "multiples of 25"),
        ('base = "hf"; guard = 40', "two guards"),
        ('base = "hf"; shortest = 4', "header_cells must be at most"),
        ('base = "room"; longest = 255', "at most 262144 cells"),
        ('base = "room"; centre_hz = 23000', "needs 52000 to"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(ValueError, match=message) as refusal:
        find_waveform(written(tmp_path, text))
    assert "own.toml" in str(refusal.value)


def test_a_wrong_name_file_or_rate_is_refused():
    with pytest.raises(ValueError, match="did you mean 'room'"):
        find_waveform("rom")
    with pytest.raises(ValueError, match="cannot be read"):
        find_waveform("absent.toml")
    with pytest.raises(ValueError, match="needs 15000 to"):
        find_waveform("room", 8000)
