import numpy as np
import pytest

from polarharq.blocks import Harness, TraceChannel
from polarharq.blocks.channel.trace_file import load_trace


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
        "# the snr\n-3,0.5,4\n",
        "A walk\nlevel\n-3\n0,5\n4\n",
        "SNR, second run\n\nt,snr\ns,dB\n0,-3\n1,0.5\nt,snr\n2,4 # last, at home\n",
        "t(ms) id sinr (dB) rsrp\n0 5C4 -3 -85 \n1 5C4 0.5 -85 \n2 5C4 4 -85 \n",
        'place,sinr,snr\n"a, #1",9,-3\n"two\nlines",9,0.5\n"say ""b""",9,4\n',
        "| t | snr |\n|---|---|\n| 0 | -3 |\n| 1 | 0.5 |\n| 2 | 4 |\n",
        "t;snr\n1.000;-3,000\n2.000;0,500\n3.000;4,000\n",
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
        ("1\nhigh\n", "line 2 has 'high', not a number"),
        ("1O\n2\n", "line 1 has '1O', not a number"),
        ("1\nnan\n", "line 2.*from -100 to 100"),
        ("1\n2\n500\n", "line 3.*from -100 to 100"),
        ("0,5\n1,5\n", "several values"),
        ("a,b\n1,2\n", "'a', 'b'.*--trace-column"),
        ("t,snr\n1,2\n3\n", "line 3 has 1 cells"),
        ("t,snr\n3\n", "line 2 has 1 cells"),
        ("t snr x\n1 2 3\n4 5\n", "line 3 has 2 cells"),
        ("SNR log\nt,snr\n1,x\n", "line 3 has 'x'"),
        ("t,snr\n1,\n2,3\n", "line 2 has ''"),
        ("t,snr\n1,2\n#N/A,#N/A\n", "line 3 has '#N/A'"),
        ("snr1,snr2\n1,2\n", "'snr1' and 'snr2': pick one"),
        ('snr,place\n1,"open\n2,b\n', "line 2 opens a quote"),
    ],
)
def test_a_bad_trace_is_refused_with_its_place(tmp_path, text, message):
    (tmp_path / "trace").write_text(text)
    with pytest.raises(ValueError, match=message):
        TraceChannel(trace=str(tmp_path / "trace")).check()


def test_a_missing_trace_file_is_named():
    with pytest.raises(ValueError, match=r"walk\.csv: cannot be read"):
        load_trace("walk.csv")


def test_a_legacy_code_page_matters_only_in_the_column_that_is_read(tmp_path):
    path = tmp_path / "trace"
    path.write_bytes("Über Land\n\nsnr,Straße\n1.5,Zürich\n".encode("cp1252"))
    assert load_trace(path).tolist() == [1.5]
    path.write_bytes("t,snr\n0,\u20133\n".encode("cp1252"))
    with pytest.raises(ValueError, match=r"line 2.*save the file as UTF-8"):
        load_trace(path)


@pytest.mark.parametrize("column", ["Level (dB)", "level"])
def test_the_user_names_the_column(tmp_path, column):
    (path := tmp_path / "trace").write_text("Drive\nt,snr,Level (dB)\n0,9,-3\n1,9,4\n")
    channel = Harness(TraceChannel(trace=str(path), column=column, blocks=1))
    assert channel.process(np.zeros((2, 1))).columns["esn0_db"].tolist() == [-3, 4]
    with pytest.raises(ValueError, match=r"no column is called 'rsrp'.*'t', 'snr', 'Level"):
        load_trace(path, "rsrp")
    with pytest.raises(ValueError, match="no file"):
        load_trace("1,2", column)
