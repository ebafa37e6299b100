"""Release 0.2.0's seeded counts and JSON keys stay, and the files that it stored open whole."""

import shutil

import pytest

from released import cases, cases_0_2, interface
from released.cases_0_2 import STORED, pinned
from support.in_process import command_json

KEYS = pinned("keys")


@pytest.mark.parametrize("name", cases_0_2.SEEDED)
def test_seeded_counts(name):
    assert cases_0_2.seeded_counts(cases_0_2.SEEDED[name]) == pinned("counts")[name]


@pytest.mark.parametrize("name", cases_0_2.TIMINGS)
def test_seeded_timing(name):
    figures = cases_0_2.timed_figures(cases_0_2.TIMINGS[name])
    assert figures == pytest.approx(pinned("timings")[name])


@pytest.mark.parametrize("name", cases_0_2.DESIGNS)
def test_the_search_finds_the_same_scheme(name):
    assert cases.design(cases_0_2.DESIGNS[name]) == pinned("designs")[name]


@pytest.mark.parametrize("name", cases_0_2.DOCUMENTS)
def test_a_json_document_has_its_keys(name):
    assert not set(KEYS[name]) - interface.key_paths(cases.document(cases_0_2.DOCUMENTS[name]))


@pytest.mark.parametrize("transfer", [cases.transfer, cases_0_2.air_transfer])
def test_the_documents_of_a_transfer_have_their_keys(transfer, tmp_path):
    for name, document in transfer(tmp_path).items():
        assert not set(KEYS[name]) - interface.key_paths(document), name


@pytest.mark.parametrize("name", cases_0_2.CHECKPOINTS)
def test_a_stored_checkpoint_resumes(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cases_0_2.write_own_block(tmp_path)
    path = shutil.copy(cases_0_2.checkpoint_path(name), tmp_path)
    sweep = (*cases_0_2.CHECKPOINTS[name].split(), "--checkpoint", path, "--blocks")
    expected = pinned("checkpoints")[name]
    # The stored times come back only if nothing was counted afresh.
    seconds = [row["seconds"] for row in command_json(*sweep, 200)]
    assert seconds == pytest.approx(expected["seconds"], abs=1e-3)
    assert list(map(cases.counts, command_json(*sweep, 400))) == expected["extended"]


@pytest.mark.parametrize("name", cases_0_2.RECORDINGS)
def test_a_stored_air_recording_gives_its_file(name, tmp_path):
    _, flags = cases_0_2.RECORDINGS[name]
    assert cases_0_2.receive(STORED / name, flags, tmp_path)[1] == cases_0_2.MESSAGE


def test_a_link_describes_all_that_a_stored_graph_does():
    old, new = pinned("graph"), cases_0_2.graph()
    assert new["version"] == old["version"]
    assert not interface.key_paths(old) - interface.key_paths(new)
    for edge in old["edges"]:
        assert any(edge.items() <= other.items() for other in new["edges"]), edge
