"""A solution as a table that someone saved: the model's names tell its separator and its layout."""

import csv
import re
from collections.abc import Callable
from itertools import zip_longest

from expcc.errors import bad_line
from expcc.formats.csv.cells import is_count
from expcc.formats.parsing import NUMBER

Entry = tuple[int, str, str]  # line, name, value
Row = list[tuple[int, str]]  # each cell with its line

_SEPARATORS = ";\t,|"
_DECLARED = re.compile(r'\A\s*"?sep=(.)', re.IGNORECASE)
_INDEXED = re.compile(r"(?<=\w)(\[[^\[\]]*\]|\([^()]*\))")  # CBC leaves the commas in such a name bare
_HEADING = re.compile(r"(\w+[ _])?(values?|solution|sol|val|level|activity|primal|result|x)( ?\(.*\))?", re.I)
_GROUPED = r"[+-]?[1-9]\d{{0,2}}([{0} '\u00a0\u202f]\d{{3}})+({1}\d*)?"


def parse_spreadsheet(text: str, name: str, is_variable: Callable[[str], bool]) -> list[Entry] | None:
    """The names and values; None if no separator sets a variable's name apart from a number."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip('" \t')[:1] not in "#"]
    tables = []
    for separator in declared[1] if (declared := _DECLARED.match(text)) else _SEPARATORS:
        rows = [[(n, cell) for cell in _cells(line, separator)] for n, line in lines]
        columns = [list(column) for column in zip_longest(*rows, fillvalue=(0, ""))]
        tables += [(separator, rows, columns), (separator, columns, rows)]  # a name may head a column too

    def known(cells: Row) -> int:
        return sum(is_variable(cell) for _, cell in cells)

    def fit(table: tuple[str, list[Row], list[Row]]) -> int:
        return max(map(known, table[2]), default=0) * (len(table[2]) > 1)

    if not fit(best := max(tables, key=fit)):
        return None
    separator, rows, columns = best
    if len({line for line, _ in rows[0]} - {0}) > 1 and not all(row[0][1] for row in rows[1:] if row[-1][1]):
        raise bad_line(name, rows[0][-1][0], "more values than names")
    at = max(range(len(columns)), key=lambda k: known(columns[k]))
    start = next(i for i, (_, cell) in enumerate(columns[at]) if is_variable(cell))
    used = [i for i in range(start, len(rows)) if columns[at][i][1]]
    own = [i for i in used if is_variable(columns[at][i][1])]
    values = columns[_value_column(columns, at, start, own, name)]
    if separator == ",":
        _refuse_bare_commas(rows, own, start, name)
    mark = _decimal_mark([values[i] for i in own], separator, name)
    return [(columns[at][i][0], columns[at][i][1], _plain(values[i][1], mark)) for i in used]


def _cells(line: str, separator: str) -> list[str]:
    masked = _INDEXED.sub(lambda index: index[0].replace(",", "\1"), line.replace("\0", "?"))
    try:
        cells = next(csv.reader([masked], delimiter=separator, skipinitialspace=True))
    except (csv.Error, ValueError, TypeError):
        cells = [masked]
    return [cell.replace("\1", ",").strip().removeprefix("** ") for cell in cells]


def _value_column(columns: list[Row], names: int, start: int, own: list[int], name: str) -> int:
    """The one with such a heading, or else the only one of numbers that does not count the lines."""
    others = [k for k in range(len(columns)) if k != names]
    numeric = [k for k in others if 2 * sum(_is_figure(columns[k][i][1]) for i in own) >= len(own)]
    headed = [k for k in others if any(_HEADING.fullmatch(cell) for _, cell in columns[k][:start][-2:])]
    plain = [k for k in headed if columns[k][start - 1][1].lower() in ("value", "solution")]
    uncounted = [k for k in numeric if k > names or not is_count([columns[k][i][1] for i in own])]
    for found in (plain, [k for k in headed if k in numeric], numeric, uncounted, others):
        if len(found) == 1:
            return found[0]
    cause = "cannot tell which column has the values; give it the heading 'value'"
    raise bad_line(name, columns[names][start][0], cause)


def _is_figure(cell: str) -> bool:
    return bool(NUMBER.fullmatch(re.sub(r"[.,'\s]", "", cell)))


def _refuse_bare_commas(rows: list[Row], own: list[int], start: int, name: str) -> None:
    """`x,1,5` may be 1.5, if it has more cells than the heading, or with none than another line."""
    widths = [max((k + 1 for k, (_, cell) in enumerate(row) if cell), default=0) for row in rows]
    width = widths[start - 1] if start and widths[start - 1] > 1 else min(widths[i] for i in own)
    for i in own:
        if width < widths[i] and any(cell[:1].isdigit() for _, cell in rows[i][1:]):
            raise bad_line(name, rows[i][0][0], "too many cells; with decimal commas, separate by semicolons")


def _decimal_mark(cells: Row, separator: str, name: str) -> str:
    """The one that all values fit. A value such as 1,234 fits both, and then semicolons decide."""
    fitting = [
        mark for mark in ".," if all(NUMBER.fullmatch(_plain(c, mark)) for _, c in cells if _is_figure(c))
    ]
    if len(fitting) < 2:
        return fitting[0] if fitting else "."
    for line, cell in cells:
        if "," in cell and separator != ";":
            raise bad_line(
                name, line, "cannot tell a decimal comma from one between thousands; use a point", cell
            )
    return "," if any("," in cell for _, cell in cells) else "."


def _plain(cell: str, mark: str) -> str:
    """The number with a decimal point and no groups; anything else stays, to be refused."""
    other = "," if mark == "." else "."
    if re.fullmatch(_GROUPED.format(other, re.escape(mark)), cell):
        cell = re.sub(rf"[{other}'\s]", "", cell)
    return (
        cell.replace(",", ".")
        if mark == "," and "." not in cell
        else cell + "?" * (mark == "," and "." in cell)
    )
