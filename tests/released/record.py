"""Writes the pinned files. Run it from tests/, only with a release: `python -m released.record`."""

import json
import os
import tempfile
from pathlib import Path

from support.in_process import command

from . import cases, interface


def store_files():
    os.chdir(cases.STORED)  # so that the files hold no folder's name
    Path("sweep.checkpoint").unlink(missing_ok=True)
    for old in Path().glob("capture*"):
        old.unlink()
    for line in (
        *(f"design {cases.SEARCH} --harq {kind} -o {kind}.toml" for kind in cases.KINDS),
        f"design {cases.CODE} --esn0 2 --export-order order.pc",
        f"design {cases.CODE} --esn0 2 --export-order order.txt",
        f"{cases.SWEEP} --blocks 200 --checkpoint sweep.checkpoint",
        f"{cases.SWEEP} --blocks 400 -o results.csv -o results.json",
        f"{cases.RECORD} --insert rec=SigmfRecorder@channel --set rec.path=capture",
    ):
        command(*line.split())
    cases.tap("tap.npz")


def write(name, table):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
    (cases.HERE / f"{name}.json").write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


def main():
    store_files()
    write("exports", {name: interface.describe(name) for name in interface.exported_names()})
    write("flags", {words: interface.flags(words) for words in interface.COMMANDS})
    write("counts", {name: cases.seeded_counts(line) for name, line in cases.SEEDED.items()})
    write("designs", {name: cases.design(line) for name, line in cases.DESIGNS.items()})
    documents = {name: cases.document(line) for name, line in cases.DOCUMENTS.items()}
    with tempfile.TemporaryDirectory() as folder:
        documents |= cases.transfer(Path(folder))
    write("keys", {name: sorted(interface.key_paths(d)) for name, d in documents.items()})


if __name__ == "__main__":
    main()
