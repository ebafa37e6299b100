"""Tables in text, as loggers write them and spreadsheets save them. See docs/channels.md.

Each line near the top is tried as the heading, with each delimiter. The first that names the key
column, and that a row of its shape follows, is taken.
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from .cells import decimal_sign, is_number
from .limits import MAX_TEXT_BYTES
from .text_files import plain_signs

_SPACES, _ONE_COLUMN = " ", "\0"
_DELIMITERS = (";", "\t", ",", "|", _SPACES, _ONE_COLUMN)
_MOST_LINES_ABOVE = 1000  # that hold anything, above the heading
_MOST_UNIT_ROWS = 3
_COMMENT = re.compile(r'\s*"?#(?!REF!|N/A|DIV/0!|VALUE!|NAME\?|NUM!|NULL!)')
_UNIT = re.compile(r"db\w?|[(\[].*[)\]]|[-=:\s]*", re.I)
_UNIT_AFTER_SPACE = re.compile(r" +(?=\([^()]*\)|\[[^\[\]]*\])|(?<=\d) (?=dB)")
_END = "\ufeff"  # which no text holds once its signs are plain


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    """The heading's line and names, and the rows below it. No row is wider than the heading."""

    line: int
    names: list[str]
    rows: list[Row]
    decimal_sign: str | None


def find_table(text: str, is_key: Callable[[str], bool], whole_rows: bool = False) -> Table | None:
    """Find the table that has a column of numbers whose name `is_key` accepts, if there is one.

    Titles, units, comments, empty rows and repeated headings are passed over. Cells may be
    missing at the end of a row, unless `whole_rows` is set or only spaces tell the cells apart.
    """
    csv.field_size_limit(max(csv.field_size_limit(), MAX_TEXT_BYTES))
    lines = plain_signs(text).split("\n")
    headings = _headings(lines, is_key)
    fitting = (heading for heading in headings if heading.fits(lines))
    # Failing that, the likeliest one, so that the error names the cell that is wrong.
    uncommented = (heading for heading in headings if not _COMMENT.match(lines[heading.line - 1]))
    heading = next(fitting, None) or min(
        uncommented, key=lambda heading: heading.delimiter in (_SPACES, _ONE_COLUMN), default=None
    )
    if heading is None:
        return None
    width, rows = len(heading.names), []
    least = width if whole_rows or heading.delimiter == _SPACES else heading.key + 1
    for line, cells in heading.rows(lines):
        if len(cells) < least or any(cells[width:]):
            raise ValueError(f"line {line} has {len(cells)} cells, but the heading has {width}")
        rows.append(Row(line, cells[:width]))
    sign = decimal_sign(cell for row in rows for cell in row.cells)
    return Table(heading.line, heading.names, rows, sign)


def filled_lines(lines: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Yield the lines that are neither empty nor comments, numbered from 1."""
    for number, line in enumerate(lines, 1):
        if line.strip(',;" \t') and not _COMMENT.match(line):
            yield number, line


def split_line(line: str) -> list[str]:
    """Split a line that stands alone into cells."""
    delimiter = next((sign for sign in ";\t," if sign in line), _SPACES)
    return _names(line, delimiter)


class _Heading(NamedTuple):
    line: int
    delimiter: str
    names: list[str]
    key: int

    def fits(self, lines: Sequence[str]) -> bool:
        """Whether a row of this shape follows, as it does not after a title."""
        try:
            _, cells = next(self.rows(lines))
        except (StopIteration, ValueError):
            return False
        width = len(self.names)
        is_exact = self.delimiter == _SPACES or _COMMENT.match(lines[self.line - 1])
        least = width if is_exact else max(self.key + 1, min(width, 2))
        return len(cells) >= least and not any(cells[width:]) and is_number(cells[self.key])

    def rows(self, lines: Sequence[str]) -> Iterator[Row]:
        unit_rows = _MOST_UNIT_ROWS
        for line, cells in _split(lines[self.line :], self.delimiter, self.line):
            if len(cells) > len(self.names):
                cells = _without_remark(cells)
            if not any(cells) or cells[: len(self.names)] == self.names:
                continue
            if unit_rows and self._holds_units(cells):
                unit_rows -= 1
            else:
                unit_rows = 0
                yield Row(line, cells)

    def _holds_units(self, cells: list[str]) -> bool:
        # Between spaces, a column with no unit leaves no gap.
        own = cells if self.delimiter == _SPACES else cells[self.key : self.key + 1]
        return any(map(_UNIT.fullmatch, own)) and not any(map(is_number, cells))


def _headings(lines: Sequence[str], is_key: Callable[[str], bool]) -> list[_Heading]:
    """List each way to read a line near the top as a heading, which numpy writes as a comment."""
    found = []
    filled = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    for number, line in islice(filled, _MOST_LINES_ABOVE):
        for delimiter in (each for each in _DELIMITERS if _may_split(line, each)):
            names = _names(line.lstrip("#% "), delimiter)
            keys = [place for place, name in enumerate(names) if is_key(name)]
            if keys and (len(names) > 1 or delimiter == _ONE_COLUMN):
                found.append(_Heading(number, delimiter, names, keys[0]))
    return found


def _may_split(line: str, delimiter: str) -> bool:
    if delimiter == _ONE_COLUMN:
        return not (_COMMENT.match(line) or re.search(r"[;\t,|]", line.rstrip(";\t, ")))
    return delimiter in line


def _names(line: str, delimiter: str) -> list[str]:
    names = [cell.strip() for cell in next(_reader([line], delimiter), [])]
    while names and not names[-1]:
        names.pop()
    return names


def _split(lines: Sequence[str], delimiter: str, above: int) -> Iterator[Row]:
    reader = _reader([*("" if _COMMENT.match(line) else line for line in lines), _END], delimiter)
    start = above + 1
    for cells in reader:
        if cells == [_END]:
            return
        if cells and _END in cells[-1]:
            raise ValueError(f"line {start} opens a quote that is never closed")
        yield Row(start, [cell.strip() for cell in cells])
        start = above + reader.line_num + 1


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == _SPACES:
        lines = (_UNIT_AFTER_SPACE.sub("", line.replace("\t", " ")).strip() for line in lines)
    elif delimiter == _ONE_COLUMN:
        lines, delimiter = (line.rstrip(",; \t") for line in lines), "\x1f"
    return csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)


def _without_remark(cells: list[str]) -> list[str]:
    """Drop a comment at the end of a line, which may hold delimiters."""
    for place, cell in enumerate(cells):
        if "#" in cell:
            return [*cells[:place], cell.partition("#")[0].strip()]
    return cells
