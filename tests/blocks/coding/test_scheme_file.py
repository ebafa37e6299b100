import dataclasses
import os
import stat

import numpy as np
import pytest

from polarharq.blocks.coding import Scheme, design_scheme, load_scheme, save_scheme
from polarharq.blocks.support.limits import MAX_TEXT_BYTES
from polarharq.blocks.support.text_files import read_text, read_toml, write_text

SHORT = """\
# Δ in a comment
version = 1
harq = "rcp"
k = 4
crc = 0
lengths = [6, 12]
design_esn0_db = -1.0
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scheme.toml"


@pytest.mark.parametrize("harq", ["rcp", "chase", "ir"])
def test_a_scheme_is_the_same_with_and_without_its_index_sets(harq, path):
    scheme = design_scheme(100, esn0_db=-1 / 3, harq=harq, lengths=[150, 300, 450])
    scheme = dataclasses.replace(scheme, list_size=8, simulated_throughput=0.61)
    save_scheme(scheme, path)
    assert load_scheme(path) == scheme
    path.write_text(path.read_text().partition("\n\n")[0])
    assert load_scheme(path) == scheme


@pytest.mark.parametrize("key", ["channel", "policy"])
def test_version_3_is_written_only_for_a_channel_or_a_policy(key, path):
    plain = design_scheme(100, lengths=[150, 300], code="nr-ldpc")
    options = {"steps": np.linspace(0, 1, 5000), "table": [[1, 2], [3]], "on": True, "x": "é\n"}
    scheme = dataclasses.replace(plain, **{key: {"name": "mine", "options": options | {"n": None}}})
    assert (plain.format_version, scheme.format_version) == (2, 3)
    assert getattr(scheme, key)["options"] == options | {"steps": options["steps"].tolist()}
    save_scheme(scheme, path)
    assert load_scheme(path) == Scheme.from_wire(scheme.to_wire()) == scheme != plain
    assert (scheme.digest() == plain.digest()) == (key == "channel")
    assert len({scheme, load_scheme(path)}) == 1


@pytest.mark.parametrize(
    "table",
    [
        "adaptive",
        {"options": {}},
        {"name": "a", "more": 1},
        *({"name": "a", "options": {"x": x}} for x in (np.nan, [0] * 9000, b"", 2**70, [None])),
    ],
)
def test_a_policy_that_could_not_be_stored_or_sent_is_refused(table):
    with pytest.raises(ValueError, match="policy"):
        dataclasses.replace(design_scheme(100, lengths=[150]), policy=table)


def test_given_index_sets_are_kept(path):
    write_text(path, SHORT + "info_set = [7, 6, 5, 4]\n")
    assert load_scheme(path).code(1).info_set.tolist() == [4, 5, 6, 7]
    write_text(path, SHORT + "info_set = [7, 6, 5, 4]\nrepeats = [7, 7, 7, 7, 7, 4]\n")
    assert load_scheme(path).code(1).repeats.tolist() == [7, 7, 7, 7, 7, 4]


@pytest.mark.parametrize(
    "saved",
    [
        *(
            SHORT.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(
            SHORT.replace(clean, typed).encode()
            for clean, typed in [
                ("\n", "\r\n"),
                ("\n", "\r"),
                ("-1.0", "-1"),
                ("-1.0", "\u22121.0"),
                (" = ", "\u00a0= "),
                ("rcp", "RCP"),
                ("k = 4", "K = 4.0"),
                ("[6, 12]", "[6.0, 1.2e1]"),
            ]
        ),
    ],
    ids=range(13),
)
def test_files_as_people_save_them(saved, path):
    path.write_bytes(saved)
    assert load_scheme(path) == design_scheme(4, esn0_db=-1, crc=0, lengths=[6, 12])


@pytest.mark.parametrize(
    ("clean", "typed", "cause"),
    [
        ("lengths", "lenghts", "unknown key 'lenghts'; did you mean 'lengths'"),
        ("crc = 0", '"\\u001b[2J" = 0', r"unknown key '\\x1b\[2J'"),
        ('"rcp"', '"chace"', "no harq 'chace'; did you mean 'chase'"),
        ('"rcp"', "\u201crcp\u201d", "line 3.*harq.*straight quotes"),
        ("-1.0", "-1,5", "line 7.*design_esn0_db"),
        ("-1.0", '"low"', "design_esn0_db must be a number"),
        ("-1.0", "nan", "design_esn0_db must be from"),
        ("-1.0", "9" * 400, "design_esn0_db must be from"),
        ("version = 1", "version = 4\nnew = 1", "version is 4"),
        ("version = 1", "", "needs version"),
        ("k = 4", "k = 4.5", "k must be a whole number"),
        ("k = 4", "k = 4\nK = 5", "'k' is given twice"),
        ("crc = 0", "crc = false", "crc is 32"),
        ("[6, 12]", "6", "lengths must be a list"),
        ("[6, 12]", "[" * 5000, "not valid TOML"),
        ("k = 4", "k = 4\nm = 7", r"m \(from k"),
        ("k = 4", "k = 4\ninfo_set = [5, 6, 7]", "info_set has 3 indices, but k is 4"),
        ("k = 4", "k = 4\ninfo_set = [1, 5, 6, 7]", "info_set.*index 1 .* punctured"),
        ("k = 4", "k = 4\ninfo_set = [3, 5, 6, 7]\nrepeats = [3]", "need 6 repeats, not 1"),
        ("k = 4", "k = 4\nrepeats = [3]", "repeats needs info_set"),
        ("k = 4", "k = 4\ncopies = []", "copies needs info_set"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_is_refused_by_name_and_cause(clean, typed, cause, path):
    path.write_bytes(SHORT.replace(clean, typed).encode())
    with pytest.raises(ValueError, match=f"scheme.toml: .*{cause}"):
        load_scheme(path)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (lambda: None, "No such file"),
        (lambda: b"a\n\xe9\n", "line 2 is not UTF-8"),
        (lambda: b"PK\3\4\0\0", "not a text file"),
        (lambda: b" " * (MAX_TEXT_BYTES + 1), "larger than"),
    ],
)
def test_an_unreadable_file_is_refused_by_name_and_cause(data, cause, path):
    if content := data():
        path.write_bytes(content)
    with pytest.raises(ValueError, match=f"scheme.toml: .*{cause}"):
        read_text(path)


def test_signs_inside_strings_stay(path):
    write_text(
        path, "a = \"\\\"\u2212\" # it's\nb = \u22123\nc = '''\n\u2212'''\nd = ['\u2212', \u22121]"
    )
    assert read_toml(path) == {"a": '"\u2212', "b": -3, "c": "\u2212", "d": ["\u2212", -1]}


def test_a_failed_write_leaves_the_old_file_and_nothing_else(path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(ValueError, match=r"scheme\.toml: cannot be written: No space"):
        write_text(path, "new")
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_writing_keeps_links_modes_and_pipes(path, tmp_path):
    path.touch(0o600)
    (tmp_path / "link").symlink_to(path)
    write_text(tmp_path / "link", "new")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", 0o600)
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        write_text(tmp_path / "pipe", "through")
        assert pipe.read() == "through"
