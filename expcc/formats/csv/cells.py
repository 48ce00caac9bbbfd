"""A table of text cells, as spreadsheets and people save it: its separator, its header and its rows.

The rows of data decide. The separator is the one that finds the most numbers in them, and a column is one of
numbers unless most of its cells are words. Lines above the data that do not fit are titles, names or units.
"""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from expcc.errors import bad_line, printable

_SAMPLE = 200  # the layout is read from so many rows
_SEPARATORS = ",;\t| "
# A spreadsheet's #N/A or #DIV/0! is a bad value, and `#,label` and `item #3` are cells.
_COMMENT = re.compile(r'(?:^[\s"]*|(?<=[\d.])\s*|\s(?=#\s))#(?!N/A|[A-Z/0]+[!?]|[,;][^\W\d]).*')
_DECLARED = re.compile(r'\A\s*"?sep=(.)"?[,; \t]*$', re.MULTILINE)
_MISSING = re.compile(r"[-?.]*|n/?a|[+-]?(nan|inf\w*)|null|none|missing|#N/A|#[A-Z/0]+[!?]", re.IGNORECASE)
# Also what was meant as a number, such as 5% or 12 kg: that is an error, where a word is not.
_FIGURE = re.compile(
    r"(?!\d\d?\.\d\d?\.\d{2,4}$)[-+(<>~'$€£\s]*[.,]?\d([\d.,'\s]*\d)?\.?([ed][+-]?\d+)?(\s*[-%$€£)]|\s[a-z]{1,3})?"
    r"|true|false|yes|no",
    re.IGNORECASE,
)
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+([.,]\d+)?\.?|[.,]\d+)([ed][+-]?\d+)?", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Table(NamedTuple):
    names: list[str]  # of each column; empty where there is none
    is_text: list[bool]
    rows: list[Row]
    skipped: list[int]  # the lines above the data, other than the header

    def column(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def title(self, column: int) -> str:
        """A column, for a message."""
        name = printable(self.names[column][:40])
        return f"column {column + 1} ({name})" if name else f"column {column + 1}"


def parse_table(text: str, name: str, limit: int | None = None) -> Table:
    """The table in the file `name`, with at most `limit` rows of data."""
    declared = _DECLARED.match(text)
    lines = text.replace(declared[0], "\n" * declared[0].count("\n"), 1) if declared else text
    bare = [_without_comment(line) for line in lines.split("\n")]
    separator = declared[1] if declared and declared[1] != '"' else _separator(bare)
    found = _rows(bare, separator, name)
    if not (head := list(itertools.islice(found, _SAMPLE))):
        raise bad_line(name, 1, "the file is empty; expected a label and features on each line")
    body = head[len(head) // 2 :]
    width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    figures = [column for column in range(width) if not _is_text(body, column)]
    above = head[: _data_start(head, figures)]
    rows = list(itertools.islice(itertools.chain(head[len(above) :], found), limit))

    named = [row for row in above if separator != " " or len(row.cells) in (width - 1, width)]
    header = max(named, key=lambda row: sum(map(bool, row.cells[1:width])), default=Row(0, []))
    names = header.cells
    if len(names) == width - 1 and (_is_text(body, 0) or is_count([row.cell(0) for row in rows])):
        names = ["", *names]  # R gives its row names no heading
    if 1 < len(names) < width and separator == ",":
        cause = f"the header has {len(names)} names, and the samples have {width} values"
        raise bad_line(name, header.line, f"{cause}; with decimal commas, separate by semicolons")
    names = names + [""] * (width - len(names))
    is_text = [_is_text(head[len(above) :], column) for column in range(len(names))]
    return Table(names, is_text, rows, [row.line for row in above if row is not header])


def is_count(cells: list[str]) -> bool:
    """Whether three or more cells go up in steps of 1."""
    if len(cells) < 3 or not re.fullmatch(r"\d{1,18}", cells[0]):
        return False
    return all(cell.lstrip("0") == str(k).lstrip("0") for k, cell in enumerate(cells, int(cells[0])))


def _without_comment(line: str) -> str:
    found = _COMMENT.search(line) if "#" in line else None
    return line[: found.start()] if found and line.count('"', 0, found.start()) % 2 == 0 else line


def _separator(lines: list[str]) -> str:
    head = list(itertools.islice((line for line in lines if line.strip(_SEPARATORS + '"')), _SAMPLE))
    sample = [line[:2000] for line in head[len(head) // 2 :]]

    def fit(separator: str) -> tuple[int, bool]:
        rows: list[list[str]] = [next(_split([line], separator), []) for line in sample]
        numbers = sum(bool(_PLAIN_NUMBER.fullmatch(cell.strip())) for row in rows if row[1:] for cell in row)
        return numbers, len(set(map(len, rows))) == 1

    return max(_SEPARATORS, key=fit)


def _split(lines: list[str], separator: str) -> Any:
    spaced = (" ".join(line.split()) for line in lines) if separator == " " else lines
    return csv.reader(spaced, delimiter=separator, skipinitialspace=True)


def _rows(lines: list[str], separator: str, name: str) -> Iterator[Row]:
    """The rows that have any cell. A quoted cell can span lines."""
    reader, line = _split(lines, separator), 1
    try:
        for cells in reader:
            spanned = lines[line - 1 : reader.line_num]
            if spanned[1:] and "".join(spanned).count('"') % 2:
                raise bad_line(name, line, "a quote is not closed", lines[line - 1])
            cells = list(map(str.strip, cells))
            while cells and not cells[-1]:
                cells.pop()
            if any(cell.strip(_SEPARATORS) for cell in cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise bad_line(name, line, f"expected CSV ({error})", lines[line - 1]) from error


def _is_word(cell: str) -> bool:
    return not (_FIGURE.fullmatch(cell) or _MISSING.fullmatch(cell))


def _is_text(rows: list[Row], column: int) -> bool:
    cells = Counter(row.cell(column) for row in rows)
    words = sum(count for cell, count in cells.items() if _is_word(cell))
    return words > sum(count for cell, count in cells.items() if _FIGURE.fullmatch(cell))


def _data_start(head: list[Row], figures: list[int]) -> int:
    """The first row of data: it follows the last row without numbers above the first full row of numbers.

    A first line with a word over the first numbers is a header too, though its other names be years.
    """
    start = 0
    for i, row in enumerate(head):
        cells = [row.cell(column) for column in figures]
        is_figure = [bool(_FIGURE.fullmatch(cell)) for cell in cells]
        if all(is_figure):
            break
        if not any(is_figure) or (not start and _is_word(next(filter(None, cells), ""))):
            start = i + 1
    return start
