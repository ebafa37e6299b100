"""Driving AFF3CT and GNU Radio, and reading what they print."""

import json
import os
import shutil
import sys

import pytest

from polarharq.blocks import RunError
from polarharq.blocks.coding import load_order
from polarharq.tools.bench import suite
from polarharq.tools.bench.context import BenchContext
from polarharq.tools.bench.peers import SC_FLOAT, SC_INT8, Aff3ct, GnuRadio, parse_report
from polarharq.tools.bench.workloads import LIST_CODE, SC_CODE

# The layout of AFF3CT 3.0.2's output, narrowed, with made-up figures.
OUTPUT = """\
#    ** Frame size (N)        = 2048
# -------|-------||------|------|----|----------|----------||---------|---------
#  Es/N0 | Eb/N0 ||  FRA |   BE | FE |      BER |      FER || SIM_THR |    ET/RT
#   (dB) |  (dB) ||      |      |    |          |          ||  (Mb/s) | (hhmmss)
   -0.51 |  2.50 || 6400 |  671 | 24 | 1.02e-04 | 3.75e-03 ||  44.745 | 00h00'00
#
#  MODULE |        TASK | TIMER || CALLS | TIME || AVERAGE | MAXIMUM || AVERAGE | MAXIMUM
#         |             |       ||       |  (s) ||  (Mb/s) |  (Mb/s) ||    (us) |    (us)
# --------|-------------|-------||-------|------||---------|---------||---------|--------
# Encoder |      encode |     * ||   200 | 0.10 ||  150.00 |  152.31 ||  493.88 |  600.00
# Channel |   add_noise |     * ||   200 | 0.03 ||  500.00 |  554.07 ||  126.67 |  200.00
# Decoder | decode_siho |     * ||   200 | 0.01 ||  800.00 |  816.42 ||   55.65 |   70.00
#       - |           - |  load ||   200 | 0.00 || 9000.00 | 9900.00 ||    5.00 |    7.00
"""


def program(folder, body):
    path = folder / "a peer"
    path.write_text(f"#!{sys.executable} -S\nimport json, sys\n{body}\n")
    path.chmod(0o755)
    return str(path)


def stand_in(folder, output=OUTPUT, vectors="AVX2"):
    """Prints what AFF3CT would, and keeps its arguments."""
    body = (
        f"json.dump(sys.argv[1:], open({str(folder / 'arguments')!r}, 'w'))\n"
        f"print('aff3ct (test, {vectors}) v0' if '--version' in sys.argv else {output!r})"
    )
    return Aff3ct(program(folder, body), folder)


def test_a_task_is_read_as_its_mean_throughput():
    report = parse_report(OUTPUT)
    assert (report.frames, report.frame_errors, report.chain_mbps) == (6400, 24, 44.745)
    assert report.tasks == {"encode": 150, "add_noise": 500, "decode_siho": 800}
    with pytest.raises(RunError, match="no row for decode_hiho"):
        report.rate("decode_hiho")


@pytest.mark.parametrize("output", ["", OUTPUT.replace("SIM_THR", "X"), OUTPUT.replace("6400", "")])
def test_unreadable_output_is_an_error(output):
    with pytest.raises(RunError, match="no table of results"):
        parse_report(output)


@pytest.mark.parametrize("work", [SC_CODE, LIST_CODE])
def test_aff3ct_is_given_our_frozen_bits(tmp_path, work):
    stand_in(tmp_path).chain_mbps(work, 100)
    arguments = json.loads((tmp_path / "arguments").read_text())
    order = load_order(arguments[arguments.index("--enc-fb-awgn-path") + 1])
    k = int(arguments[arguments.index("-K") + 1])
    assert sorted(order[:k]) == work.code.info_set.tolist()


@pytest.mark.parametrize(("vectors", "bits"), [("SSE4.2", 128), ("AVX2", 256), ("AVX512", 512)])
@pytest.mark.parametrize(("settings", "llr_bits"), [(SC_INT8, 8), (SC_FLOAT, 32)])
def test_aff3ct_gets_as_many_frames_as_fill_a_register(tmp_path, vectors, bits, settings, llr_bits):
    stand_in(tmp_path, vectors=vectors).task_rate(SC_CODE, settings, 100)
    arguments = json.loads((tmp_path / "arguments").read_text())
    assert int(arguments[arguments.index("-F") + 1]) * llr_bits == bits


def test_both_encoders_are_counted_in_information_bits(tmp_path):
    row = suite.run_benchmark("encoder", BenchContext(tmp_path, True, stand_in(tmp_path)))["rows"][
        0
    ]
    assert row["against"]["value"] == 75


def test_a_peer_that_decodes_wrongly_is_caught(tmp_path):
    peer = stand_in(tmp_path, OUTPUT.replace("| 24 |", "| 3000 |"))
    with pytest.raises(RunError, match="AFF3CT lost 3000 of 6400"):
        peer.chain_mbps(SC_CODE, 100)


@pytest.mark.parametrize(
    ("body", "cause"),
    [("print('Python 3')", "is not AFF3CT"), ("sys.exit('no libfoo')", "does not run.*no libfoo")],
)
def test_another_program_is_refused(tmp_path, body, cause):
    with pytest.raises(ValueError, match=cause):
        Aff3ct(program(tmp_path, body), tmp_path)


def test_what_cannot_be_run_is_refused(tmp_path):
    text = tmp_path / "text"
    text.write_text("not a program")
    for path in (tmp_path, text):
        with pytest.raises(ValueError, match="not an executable file"):
            Aff3ct(str(path), tmp_path)
    text.chmod(0o755)
    with pytest.raises(ValueError, match="does not run"):
        Aff3ct(str(text), tmp_path)


def test_the_real_aff3ct_takes_every_setting(tmp_path):
    if not (path := os.environ.get("AFF3CT") or shutil.which("aff3ct")):
        pytest.skip("no aff3ct on the PATH, and AFF3CT is not set")
    context = BenchContext(tmp_path, True, Aff3ct(path, tmp_path))
    for name in ("sc", "list", "noise", "ldpc", "turbo"):
        outcome = suite.run_benchmark(name, context)
        assert outcome["rows"], outcome["error"]
        assert all(row["ratio"] for row in outcome["rows"] if "gnuradio" not in row["name"])
    assert context.aff3ct.chain_mbps(SC_CODE, 320, "AZCW") > 0


def test_gnuradio_decodes_our_frames(tmp_path):
    if (gnuradio := GnuRadio.find(tmp_path)) is None:
        pytest.skip("GNU Radio is not installed")
    assert gnuradio.decoder_mbps(SC_CODE, 8) > 0  # it raises on wrong bits
