"""Writes the manual's reference pages from the source: `python docs/site/reference.py`."""

import sys
from pathlib import Path

from api_pages import PACKAGES, api_page, undocumented
from usage_pages import block_page, command_page

DOCS = Path(__file__).parents[1]
NOTICE = "<!-- `make docs` writes this page from the source. Edit the docstring or help text. -->"


def pages() -> dict[str, list[str]]:
    """The paragraphs of each page, by its file's name."""
    api = {page: api_page(package) for package, page in PACKAGES.items()}
    return {"commands.md": command_page(), "block-reference.md": block_page(), **api}


def main() -> None:
    if missing := [name for package in PACKAGES for name in undocumented(package)]:
        sys.exit("These need a docstring or a help text:\n  " + "\n  ".join(missing))
    for name, (title, *paragraphs) in pages().items():
        text = "\n\n".join([title, NOTICE, *filter(None, paragraphs)]) + "\n"
        (DOCS / name).write_text(text, "utf-8")


if __name__ == "__main__":
    main()
