"""Files of samples, written and read by other programs' libraries too."""

import json
import struct
import tarfile
import wave
import zipfile
from contextlib import closing

import numpy as np
import pytest
from scipy.io import wavfile

from polarharq.blocks import Harness, IqFileSink
from polarharq.blocks.sdr.files.capture import Capture
from support import air, recorders

SAMPLES = (0.6 * np.exp(0.3j * np.arange(1000))).astype(np.complex64)
PAIRS = SAMPLES.view(np.float32).reshape(-1, 2)


def as_type(dtype):
    dtype = np.dtype(dtype)
    scale = 1 if dtype.kind == "f" else 2 ** (8 * dtype.itemsize - 1)
    values = PAIRS.astype(float) * scale + scale * (dtype.kind == "u")
    return (values if dtype.kind == "f" else values.round()).astype(dtype)


def read(path, format=None):
    with closing(Capture(str(path), format)) as capture:
        return np.concatenate(list(iter_parts(capture))).view("F").ravel(), capture.rate


def iter_parts(capture):
    while (part := capture.read()) is not None:
        yield part


def check(path, rate=None, format=None):
    samples, stated = read(path, format)
    assert stated == rate
    assert np.abs(samples - SAMPLES).max() < 0.01


def write(path, **settings):
    with Harness(IqFileSink(path=str(path), **settings)) as harness:
        harness.send(air.iq(SAMPLES))
        assert not path.exists()
        harness.finish()


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        *((name, "<f4") for name in ("a.cf32", "a.fc32", "a.cfile", "gqrx_1_2_fc.raw", "A.CF32")),
        *((name, "<i2") for name in ("a.cs16", "a.sc16", "a.ci16", "a.C16", "a.complex32s")),
        *((name, "i1") for name in ("a.cs8", "a.sc8", "a.complex16s")),
        *((name, "u1") for name in ("a.cu8", "a.complex16u")),
        ("a.cf64", "<f8"),
    ],
)
def test_raw_files_are_known_by_their_names(name, dtype, tmp_path):
    (tmp_path / name).write_bytes(as_type(dtype).tobytes() + b"\1")  # cut in mid-sample
    check(tmp_path / name)
    (tmp_path / name).unlink()
    write(tmp_path / name)
    assert np.array_equal(np.fromfile(tmp_path / name, dtype)[8192:-8192], as_type(dtype).ravel())


def test_a_name_that_says_nothing_needs_the_format(tmp_path):
    as_type("u1").tofile(tmp_path / "a.bin")
    check(tmp_path / "a.bin", format="cu8")
    with pytest.raises(ValueError, match="give --iq-format"):
        read(tmp_path / "a.bin")


@pytest.mark.parametrize("dtype", ["u1", "<i2", "<i4", "<f4", "<f8"])
def test_wav_files(dtype, tmp_path):
    wavfile.write(path := tmp_path / "a.wav", 96_000, as_type(dtype))
    check(path, 96_000)


def test_wav_files_as_recorders_leave_them(tmp_path):
    with wave.open(str(path := tmp_path / "a.wav"), "wb") as file:
        file.setparams((2, 3, 8000, 0, "NONE", ""))
        file.writeframes(as_type("<i4").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes())
    check(path, 8000)
    extensible = struct.pack("<HHIIHHHHIH14x", 0xFFFE, 2, 8000, 32000, 4, 16, 22, 16, 3, 1)
    chunks = b"auxi\3\0\0\0abc\0fmt " + struct.pack("<I", 40) + extensible + b"data"
    data = as_type("<i2").tobytes()
    for magic, size, after in [
        (b"RIFF", 0, b""),
        (b"RF64", 2**32 - 1, b""),
        (b"RIFF", 4000, b"LIST"),
    ]:
        path.write_bytes(magic + b"\0\0\0\0WAVE" + chunks + struct.pack("<I", size) + data + after)
        check(path, 8000)


def test_samples_beyond_the_first_stated_segment(tmp_path):
    data, path = as_type("<i2").tobytes(), tmp_path / "a.wav"
    for content in (
        recorders.as_kiwi(data) + recorders.chunk(b"LIST", b"odd"),
        recorders.wav(recorders.chunk(b"data", data, 400)),
        recorders.wav(recorders.chunk(b"data", data, 0x7FFFF000)),
        b"".join(recorders.wav(recorders.chunk(b"data", part)) for part in recorders.pieces(data)),
    ):
        path.write_bytes(content)
        check(path, 48_000)
    recorders.with_capture_headers(tmp_path / "b", data)
    check(tmp_path / "b.sigmf-meta")


@pytest.mark.parametrize("shift", [0, 8], ids=["high", "low"])
def test_24_bits_in_4_bytes(shift, tmp_path):
    data = ((as_type("<i4").view("<u4") & 0xFFFFFF00) >> shift).tobytes()
    (tmp_path / "a.wav").write_bytes(
        recorders.wav(recorders.chunk(b"data", data), width=4, bits=24)
    )
    check(tmp_path / "a.wav", 48_000)


def test_a_bladerfs_file_holds_12_bits(tmp_path):
    write(tmp_path / "a.sc16q11")
    written = np.fromfile(tmp_path / "a.sc16q11", "<i2")[8192:-8192]
    assert np.array_equal(written, (2048 * PAIRS).round().ravel())


@pytest.mark.parametrize(
    "ending", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".SIGMF-DATA"]
)
def test_each_sigmf_ending_reads_back(ending, tmp_path):
    write(tmp_path / f"a.b{ending}", format="cs16", rate=1e6)
    samples, rate = read(tmp_path / f"a.b{ending}")
    assert (rate, np.abs(samples[4096:-4096] - SAMPLES).max() < 1e-4) == (1e6, True)


@pytest.mark.parametrize("format", ["cs16", "cu8", "cf32", "cf64"])
def test_sox_reads_our_wav_without_a_warning(format, tmp_path):
    write(tmp_path / "a.wav", format=format)
    assert recorders.shell(f"sox {tmp_path}/a.wav -t f32 {tmp_path}/b.cf32").stderr == ""
    assert np.abs(read(tmp_path / "b.cf32")[0][4096:-4096] - SAMPLES).max() < 0.01


def test_the_wav_files_that_we_write(tmp_path):
    write(tmp_path / "a.wav", rate=1e6)
    rate, pairs = wavfile.read(tmp_path / "a.wav")
    assert rate == 1_000_000
    assert np.array_equal(pairs[4096:-4096], as_type("<i2"))


@pytest.mark.parametrize(
    ("datatype", "dtype"),
    [("cf32_le", "<f4"), ("cf32_be", ">f4"), ("ci16_le", "<i2"), ("ci8", "i1"), ("cu8", "u1")],
)
def test_sigmf_pairs_and_archives(datatype, dtype, tmp_path):
    meta, data = tmp_path / "a.sigmf-meta", tmp_path / "a.sigmf-data"
    as_type(dtype).tofile(data)
    meta.write_text(json.dumps({"global": {"core:datatype": datatype, "core:sample_rate": 2e6}}))
    for name, mode in (("b.sigmf", "w"), ("b.sigmf.gz", "w:gz"), ("b.sigmf.xz", "w:xz")):
        with tarfile.open(tmp_path / name, mode) as archive:
            archive.add(data, "x/a.sigmf-data")
            archive.add(meta, "x/a.sigmf-meta")
    with zipfile.ZipFile(tmp_path / "b.sigmf.zip", "w") as archive:
        archive.write(data, data.name)
        archive.write(meta, meta.name)
    for path in (tmp_path / "a", *tmp_path.iterdir()):
        check(path, 2e6)


@pytest.mark.parametrize("name", ["a.sigmf", "a.sigmf-meta"])
def test_the_sigmf_library_reads_what_we_write(name, tmp_path):
    sigmf = pytest.importorskip("sigmf")
    write(tmp_path / name, rate=2e6, format="cs16")
    recording = sigmf.sigmffile.fromfile(str(tmp_path / name))
    recording.validate()
    assert recording.get_global_field("core:sample_rate") == 2e6
    assert np.abs(recording.read_samples()[4096:-4096] - SAMPLES).max() < 1e-4


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.wav", b"ID3", "not a WAV, FLAC"),
        ("a.wav", b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0\x55\0", "cut short"),
        ("a.wav", b"RIFF\0\0\0\0WAVE", "cut short"),
        ("a.sigmf", b"x" * 2000, "cannot read .*a.sigmf"),
        ("a.sigmf.zip", b"", "cannot read .*a.sigmf"),
        ("a.sigmf-meta", b"[]", "not valid SigMF"),
        (
            "a.sigmf-meta",
            b'{"global": {"core:datatype": "cf24"}}',
            "core:datatype: String",
        ),
        ("a.sigmf-meta", b'{"global": {"core:datatype": "cu8"}}', "a.sigmf-data.*No such file"),
    ],
)
def test_a_bad_capture_is_named(name, content, cause, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        read(tmp_path / name)


def test_a_run_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "a.cu8").write_bytes(b"old")
    with Harness(IqFileSink(path=str(path))) as harness:
        harness.send(air.iq(SAMPLES))
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"old")
