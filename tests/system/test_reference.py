"""The reference is complete, its examples run, and the manual's three indexes agree."""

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
PUBLIC = re.findall(
    r"\[`(polarharq[\w.]+)`\]\((api-\w+\.md)\)", (DOCS / "architecture.md").read_text("utf-8")
)


@pytest.fixture
def reference(monkeypatch):
    monkeypatch.syspath_prepend(DOCS / "site")
    return import_module("reference")


@pytest.mark.parametrize(("package", "page"), PUBLIC)
def test_the_docstrings_examples_run(package, page, reference, tmp_path, monkeypatch):
    """They may use numpy as `np`, and whatever their package exports."""
    monkeypatch.chdir(tmp_path)
    exports = import_module("api_pages").exports(package)
    examples = re.findall(r"```pycon\n(.*?)```", "\n".join(reference.pages()[page]), re.S)
    assert examples
    for example in examples:
        names = {"np": np, "__name__": "example", **exports}
        test = doctest.DocTestParser().get_doctest(example, names, page, page, 0)
        assert doctest.DocTestRunner().run(test).failed == 0


def test_the_public_packages_are_those_of_the_reference(reference):
    assert dict(PUBLIC) == reference.PACKAGES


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
        reference.main()


@pytest.mark.parametrize("index", ["README.md", "docs/index.md", ".mkdocs.yml"])
def test_each_index_has_every_page(index):
    named = set(re.findall(r"[\w-]+\.md", (ROOT / index).read_text("utf-8")))
    assert {page.name for page in DOCS.glob("*.md")} - {"index.md"} <= named


def test_the_readme_s_links_lead_somewhere():
    """The site's build checks the other pages."""
    targets = re.findall(r"\]\((?!https:)([^)]+)\)", (ROOT / "README.md").read_text("utf-8"))
    assert targets
    assert [target for target in targets if not (ROOT / target).is_file()] == []
