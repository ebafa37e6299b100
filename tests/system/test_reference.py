"""The reference is complete, its examples run, and the manual's index lists every page."""

import doctest
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from polarharq import blocks
from polarharq.blocks import Block, param

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PUBLIC = re.findall(r"^\| `(polarharq[\w.]+)`", (DOCS / "architecture.md").read_text("utf-8"), re.M)


@pytest.fixture
def reference(monkeypatch):
    monkeypatch.syspath_prepend(DOCS / "site")
    return import_module("build")


@pytest.mark.parametrize("package", PUBLIC)
def test_the_docstrings_examples_run(package, reference, tmp_path, monkeypatch):
    """They may use numpy as `np`, and whatever their package exports."""
    monkeypatch.chdir(tmp_path)
    page = reference.PACKAGES[package]
    exports = import_module("api_pages").exports(package)
    examples = re.findall(r"```pycon\n(.*?)```", "\n".join(reference.reference_pages()[page]), re.S)
    assert examples
    for example in examples:
        names = {"np": np, "__name__": "example", **exports}
        test = doctest.DocTestParser().get_doctest(example, names, page, page, 0)
        assert doctest.DocTestRunner().run(test).failed == 0


def test_the_public_packages_are_those_of_the_reference(reference):
    assert list(reference.PACKAGES) == PUBLIC


def test_an_undocumented_export_fails_the_build(reference, monkeypatch):
    class Bare:
        def method(self): ...

    class Vague(Block):
        """Documented, but for its parameter."""

        level: int = param(1)

    monkeypatch.setattr(blocks, "__all__", [*blocks.__all__, "Bare", "Vague"])
    monkeypatch.setattr(blocks, "Bare", Bare, raising=False)
    monkeypatch.setattr(blocks, "Vague", Vague, raising=False)
    with pytest.raises(SystemExit, match=r"(?s)blocks.Bare\n.*Bare.method\n.*Vague.level"):
        reference.reference_pages()


def test_the_index_has_every_page_once(reference):
    rows = [row for section in reference.navigation().values() for row in section]
    listed = ["index.md", *(page for row in rows for page in row.values())]
    assert sorted(listed) == sorted(page.name for page in DOCS.glob("*.md"))
    assert len([*listed, *DOCS.glob("*.ipynb")]) <= 30


def test_links_lead_somewhere_without_the_site():
    """A reader of the repository lacks the generated pages, and the site lacks the README."""
    for page in (ROOT / "README.md", *DOCS.glob("*.md")):
        text = re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))
        for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / (name or page.name)
            assert target.is_file(), (page.name, name)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                anchors = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
                assert anchor in anchors, (page.name, name, anchor)


def test_the_source_names_only_pages_that_exist():
    folders = ("blocks", "flowgraphs", "tools", "tests")
    sources = (path for folder in folders for path in (ROOT / folder).rglob("*.py"))
    named = {n for path in sources for n in re.findall(r"docs/[\w-]+\.md", path.read_text("utf-8"))}
    assert named
    assert [name for name in named if not (ROOT / name).is_file()] == []
