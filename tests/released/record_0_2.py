"""Writes 0.2.0/. Run it from tests/, only with that release: `python -m released.record_0_2`."""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path

from support.in_process import command_json

from . import cases, cases_0_2, interface
from .cases_0_2 import HERE, STORED


def write(name, table):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
    (HERE / f"{name}.json").write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


def results(lines, find):
    return {name: find(line) for name, line in lines.items()}


def promised_keys(document):
    """A figure that could not be known may become known, and its reason then goes."""
    return sorted(key for key in interface.key_paths(document) if not key.startswith("unknown."))


def store_checkpoint(name, folder):
    """Returns the stored times, and the counts of the same sweep when it is twice as long."""
    sweep, path = cases_0_2.CHECKPOINTS[name].split(), folder / name
    stored = command_json(*sweep, "--blocks", 200, "--checkpoint", name)
    shutil.copy(path, cases_0_2.checkpoint_path(name))
    return {
        "seconds": [row["seconds"] for row in stored],
        "extended": list(map(cases.counts, command_json(*sweep, "--blocks", 400))),
    }


def main(folder):
    for name in cases_0_2.SCHEMES:
        cases_0_2.store_scheme(name)
    for name, (flags, _) in cases_0_2.RECORDINGS.items():
        cases_0_2.send(folder / name, flags, folder)
        shutil.copy(folder / name, STORED)
    cases_0_2.write_own_block(folder)
    write("checkpoints", {name: store_checkpoint(name, folder) for name in cases_0_2.CHECKPOINTS})
    write("graph", cases_0_2.graph())
    write("exports", {name: interface.describe(name) for name in interface.exported_names()})
    write("flags", {words: interface.flags(words) for words in interface.COMMANDS})
    write("counts", results(cases_0_2.SEEDED, cases_0_2.seeded_counts))
    write("timings", results(cases_0_2.TIMINGS, cases_0_2.timed_figures))
    write("designs", results(cases_0_2.DESIGNS, cases.design))
    documents = results(cases_0_2.DOCUMENTS, cases.document)
    documents |= cases.transfer(folder) | cases_0_2.air_transfer(Path(tempfile.mkdtemp(dir=folder)))
    write("keys", {name: promised_keys(d) for name, d in documents.items()})


if __name__ == "__main__":
    # The working folder is a temporary one, so that the files hold no folder's name.
    with tempfile.TemporaryDirectory() as temporary, contextlib.chdir(temporary):
        main(Path(temporary))
