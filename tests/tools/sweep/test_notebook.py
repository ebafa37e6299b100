"""The example notebook, in a real kernel."""

from pathlib import Path

import pytest

nbformat = pytest.importorskip("nbformat")
nbclient = pytest.importorskip("nbclient")

NOTEBOOK = Path(__file__).parents[3] / "docs" / "own-decoder.ipynb"
# The stop button sends the kernel this signal, here while the second point runs.
STOPPED = """
import signal, threading
def press_stop(row):
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
rows = simulate(k=128, lengths=[200], sweep={"blocks": [50, 10**9]}, on_row=press_stop, workers=1)
[row["blocks"] for row in rows]
"""


def shown(cell, kind):
    return [output.data[kind] for output in cell.outputs if kind in output.get("data", ())]


def test_it_runs_and_the_stop_button_keeps_the_rows(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    notebook.cells.append(nbformat.v4.new_code_cell(STOPPED))
    client = nbclient.NotebookClient(notebook, timeout=200, shutdown_kernel="immediate")
    client.execute(cwd=tmp_path)
    _, sweep, figure, stopped = (cell for cell in notebook.cells if cell.cell_type == "code")
    bar, table = shown(sweep, "text/html")
    assert "<progress" in bar
    assert "100 %: 10 points" in bar
    assert "decoder.paths" in table
    assert len(shown(figure, "image/png")) == 1
    assert shown(stopped, "text/plain")[-1] == "[50]"
