"""import-linter checks the layers. This checks the files within them."""

from graphlib import TopologicalSorter
from pathlib import Path

import grimp

PACKAGES = ("polarharq.blocks", "polarharq.flowgraphs", "polarharq.tools")


def test_no_files_import_each_other(monkeypatch, tmp_path):
    (tmp_path / "polarharq").symlink_to(Path(__file__).parents[2])
    monkeypatch.syspath_prepend(tmp_path)
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(imports) > 200
    TopologicalSorter(imports).prepare()
