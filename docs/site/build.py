"""Builds the manual as a site in `.site/html`: `python docs/site/build.py`.

The navigation is read from docs/index.md. The reference pages are written from the source, and
exist only in the site.
"""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from api_pages import PACKAGES, api_page, undocumented
from usage_pages import block_page, command_page

DOCS = Path(__file__).parents[1]
SITE = DOCS.parent / ".site"
SETTINGS = {
    "site_name": "polarharq",
    "docs_dir": "pages",
    "site_dir": "html",
    "use_directory_urls": False,  # so that it can be read from the disk
    "extra_css": ["site/style.css"],
    "theme": {
        "font": False,  # load nothing from the internet
        "features": ["content.code.copy", "navigation.footer", "navigation.tabs"],
    },
    "markdown_extensions": [
        "pymdownx.highlight",
        "pymdownx.superfences",
        {"toc": {"permalink": True}},
    ],
}


def reference_pages() -> dict[str, list[str]]:
    """Return the paragraphs of each generated page, by its file's name."""
    if missing := [name for package in PACKAGES for name in undocumented(package)]:
        sys.exit("These need a docstring or a help text:\n  " + "\n  ".join(missing))
    api = {page: api_page(package) for package, page in PACKAGES.items()}
    return {"commands.md": command_page(), "block-reference.md": block_page(), **api}


def navigation() -> dict[str, list[Any]]:
    """Return the pages that begin the rows of the index's tables, under each of its headings."""
    sections = {}
    for section in (DOCS / "index.md").read_text("utf-8").split("\n## ")[1:]:
        rows = re.findall(r"^\| \[(.+?)\]\((.+?\.md)\)", section, re.MULTILINE)
        sections[section.partition("\n")[0]] = [{title: page} for title, page in rows]
    return sections


def main() -> None:
    generated, sections = reference_pages(), navigation()
    shutil.rmtree(SITE, ignore_errors=True)
    pages = shutil.copytree(DOCS, SITE / "pages", ignore=shutil.ignore_patterns("*.py", "__py*"))
    for name, paragraphs in generated.items():
        (pages / name).write_text("\n\n".join(filter(None, paragraphs)) + "\n", "utf-8")
    sections["Commands and API"] = list(generated)
    nav = [{"Home": "index.md"}, *({heading: rows} for heading, rows in sections.items() if rows)]
    (SITE / "mkdocs.yml").write_text(json.dumps(SETTINGS | {"nav": nav}))  # JSON is YAML too
    command = [sys.executable, "-m", "zensical", "build", "--strict"]
    sys.exit(subprocess.call(command, cwd=SITE))


if __name__ == "__main__":
    main()
