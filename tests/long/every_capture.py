"""Every kind of recording, for every waveform: `pytest tests/long/every_capture.py`."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from scipy.io import wavfile

from support import recorders
from support.recorders import arrives, send, shell

SOUND = pytest.mark.parametrize("waveform", ["sound", "room", "hf"])
IQ = pytest.mark.parametrize("waveform", ["single-carrier", "radio"])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@SOUND
@pytest.mark.parametrize(
    "conversion",
    [
        "sox sent.wav -r 16000 x.wav",
        "sox sent.wav -r 22050 x.wav",
        "sox sent.wav -r 44100 -c 2 x.wav",
        "sox sent.wav -r 96000 -b 24 x.wav",
        "sox sent.wav x.wav remix 0 1",
        "sox sent.wav x.wav remix 1 1v-1",
        "sox sent.wav x.wav remix 0 0 0 0 1 0",
        "sox sent.wav -b 8 x.wav",
        "sox sent.wav -r 16000 -e mu-law x.wav",
        "sox sent.wav -e a-law x.wav",
        "sox sent.wav -e ima-adpcm x.wav",
        "sox sent.wav -B x.wav",
        "sox sent.wav -r 44100 -c 2 x.flac",
        "sox sent.wav x.aiff",
        "sox sent.wav sent.wav -t flac - | head -c -999 > x.flac",
        "ffmpeg -i sent.wav -f flac - > x.flac",
        "ffmpeg -i sent.wav -ac 2 -f wav - > x.wav",
        "ffmpeg -i sent.wav -c:a libvorbis x.ogg",
        "ffmpeg -i sent.wav -c:a libopus x.opus",
        "ffmpeg -i sent.wav -ar 44100 -ac 2 x.MP3",
        "ffmpeg -i sent.wav -q:a 4 -f mp3 - > x.mp3",
        "sox sent.wav -t wav x.recording",
    ],
)
def test_sound_as_recorded(waveform, conversion):
    send(waveform, "sent.wav")
    shell(conversion)
    assert arrives(next(Path().glob("x.*")))


@SOUND
def test_sound_in_one_channel_beside_louder_noise(waveform):
    send(waveform, "sent.wav")
    recorders.among_louder_noise("x.wav", 4, 2)
    assert arrives("x.wav")


@SOUND
def test_sound_from_a_mistuned_receiver(waveform):
    send(waveform, "sent.wav")
    rate, sound = wavfile.read("sent.wav")
    moved = signal.hilbert(sound / 2**16) * np.exp(2j * np.pi * 900 / rate * np.arange(len(sound)))
    wavfile.write("x.wav", rate, moved.real.astype(np.float32))
    assert arrives("x.wav", "--tune", 900)


@SOUND
@pytest.mark.parametrize("fifo", [False, True])
def test_sound_through_a_pipe(waveform, fifo):
    send(waveform, "sent.wav")
    writer = "ffmpeg -nostdin -v quiet -i sent.wav -ar 22050 -af 'pan=stereo|c1=c0' -f wav -"
    reader = f"{Path(sys.executable).with_name('polarharq')} receive -o copy --iq-in"
    os.mkfifo("fifo")
    line = f"{writer} > fifo & {reader} fifo" if fifo else f"{writer} | {reader} -"
    subprocess.run(line, shell=True, check=True)
    assert Path("copy").read_bytes() == recorders.CONTENT


@IQ
@pytest.mark.parametrize(
    ("name", "flags"),
    [
        *((f"x.{end}", ()) for end in ("cf32", "cf64", "cs16", "cs8", "cu16", "cu8", "sc16q11")),
        *((f"x.sigmf{end}", ()) for end in ("", "-meta", "-data", ".gz", ".xz", ".zip")),
        *(("x.wav", ("--iq-format", kind)) for kind in ("cs16", "cu8", "cf32", "cf64")),
    ],
)
def test_every_ending_reads_back(waveform, name, flags):
    send(waveform, name, *flags)
    assert arrives(name)


@IQ
def test_samples_beyond_the_first_segment(waveform):
    send(waveform, "sent.cs16")
    data = Path("sent.cs16").read_bytes()
    Path("x.wav").write_bytes(recorders.as_kiwi(data, rate=12_000))
    recorders.with_capture_headers("y", data)
    assert arrives("x.wav")
    assert arrives("y.sigmf-meta")


@IQ
@pytest.mark.parametrize(
    ("offset", "ratio", "flags"),
    [
        (0.1, 1, ()),
        (-0.1, 1, ()),
        (0.3, 4, ("--rate", 1e6, "--iq-rate", 4e6, "--tune", 1.2e6)),
        (-0.09, 4, ("--rate", 1e6, "--iq-rate", 4e6)),
    ],
)
def test_a_capture_that_was_tuned_aside_with_bad_samples(waveform, offset, ratio, flags):
    send(waveform, "sent.cf32")
    samples = signal.resample_poly(np.fromfile("sent.cf32", np.complex64)[:200_000], ratio, 1)
    samples = samples * np.exp(2j * np.pi * offset * np.arange(len(samples))) + 0.05
    samples += np.random.default_rng(0).normal(0, 0.02, (len(samples), 2)) @ [1, 1j]
    samples[::1500] = np.resize([np.nan, np.inf, 1e30, -1e12j], len(samples[::1500]))
    samples.astype(np.complex64).tofile("x.cf32")
    assert arrives("x.cf32", *flags)


@pytest.mark.parametrize(("waveform", "channels"), [("single-carrier", 2), ("room", 1)])
def test_a_wav_file_that_outgrew_its_placeholder_size(waveform, channels):
    send(waveform, "sent.wav")
    with open("x.wav", "wb") as file:
        file.write(recorders.wav(recorders.chunk(b"data", b"", 0x7FFFF000), channels))
        file.seek(2**31 + 4096, os.SEEK_CUR)
        file.write(wavfile.read("sent.wav")[1].tobytes())
    assert arrives("x.wav")
