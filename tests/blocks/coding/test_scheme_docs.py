import re
from pathlib import Path

import pytest

from polarharq.blocks.coding import design_scheme, load_scheme

DOCS = Path(__file__).parents[3] / "docs"


def example(page, language):
    """The page's examples in that language, one after another."""
    return "".join(re.findall(f"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.S))


@pytest.mark.parametrize(
    ("page", "written"), [("scheme.md", "scheme.toml"), ("polar.md", "ours.pc")]
)
def test_the_python_example_runs(page, written, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(example(page, "python"), {})
    assert (tmp_path / written).exists()


def test_the_example_file_is_what_a_design_gives(tmp_path):
    (tmp_path / "example.toml").write_text(example("formats.md", "toml"))
    assert load_scheme(tmp_path / "example.toml") == design_scheme(4, crc=0, lengths=[6, 12])
