"""Making a recording as people's programs do: by sox, by ffmpeg, and byte by byte."""

import json
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

from support.in_process import command

CONTENT = bytes(range(200))
SENDERS = {
    "single-carrier": ("--esn0", 5, "--rounds", 1),
    "radio": ("--waveform", "radio", "--rate", 1e6),
    "sound": ("--esn0", 5, "--rounds", 1, "--carrier", 4000),
    "room": ("--waveform", "room"),
    "hf": ("--waveform", "hf"),
}


def send(waveform, name, *flags):
    Path("file").write_bytes(CONTENT)
    command("send", "file", "--iq-out", name, *SENDERS[waveform], *flags)


def arrives(name, *flags):
    command("receive", "-o", "copy", "--iq-in", name, *flags)
    return Path("copy").read_bytes() == CONTENT


def shell(line):
    for program in {"sox", "ffmpeg"} & set(line.split()):
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")
    line = line.replace("ffmpeg ", "ffmpeg -nostdin -v error ").replace("sox ", "sox -R ")
    return subprocess.run(line, shell=True, check=True, capture_output=True, text=True)


def chunk(name, body, size=None):
    head = name + struct.pack("<I", len(body) if size is None else size)
    return head + body + bytes(len(body) % 2)


def wav(chunks, channels=2, rate=48_000, width=2, bits=16):
    size = channels * width
    fmt = chunk(b"fmt ", struct.pack("<HHIIHH", 1, channels, rate, rate * size, size, bits))
    return chunk(b"RIFF", b"WAVE" + fmt + chunks)


def pieces(data, size=2048):
    return [data[start : start + size] for start in range(0, len(data), size)]


def as_kiwi(data, **settings):
    """A KiwiSDR puts a time stamp before every 512 samples."""
    return wav(
        b"".join(chunk(b"kiwi", bytes(10)) + chunk(b"data", p) for p in pieces(data)), **settings
    )


def with_capture_headers(name, data, datatype="ci16_le", size=4):
    parts = pieces(data)
    Path(f"{name}.dat").write_bytes(b"".join(b"U" * 15 + part for part in parts))
    captures = [
        {"core:sample_start": 2048 // size * n, "core:header_bytes": 15} for n in range(len(parts))
    ]
    fields = {"core:datatype": datatype, "core:dataset": f"{Path(name).name}.dat"}
    Path(f"{name}.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))


def among_louder_noise(name, channels, place):
    """Write sent.wav as one channel, beside others that hold only noise."""
    rate, sound = wavfile.read("sent.wav")
    values = np.random.default_rng(0).normal(0, 0.1, (len(sound), channels))
    values[:, place] = sound / 2**18 + values[:, place] / 100
    wavfile.write(name, rate, values.astype(np.float32))
