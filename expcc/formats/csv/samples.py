"""Labelled samples from a table: one column of labels, and the other columns of numbers as features.

Every line and column that is left out is named in a note. What could mean two things is refused, with the
option that settles it.
"""

import contextlib
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from expcc.errors import InputError, UsageError, bad_line, printable
from expcc.formats.csv.cells import Row, Table, is_count, parse_table
from expcc.formats.parsing import NUMBER, parse_number
from expcc.formats.source import display_name, read_str
from expcc.model import Vector

_PLAIN = re.compile(r"[0-9.eE+\-]*")
_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_LABEL = re.compile(r"[+-]?[01]([.,]0*)?(e[+-]0+)?|true|false|yes|no", re.IGNORECASE)
_LABEL_NAMES = ("label", "target", "class", "outcome", "response", "y")
_ID_NAME = re.compile(r"(?i:(.*[ _.-])?id|id[ _.-].*|index|idx|row|n[or]\.?|#|unnamed: 0)|.*[a-z]I[Dd]")
_WHOLE = re.compile(r"\d+([.,]0*)?")
_COUNTED = 100  # a column that counts so many rows is worth a warning
_MARKS = {"point": ".", "comma": ","}
_DECIMAL_COMMA = re.compile(r"[+-]?(?![1-9]\d{0,2},\d{3}$)[\d.'\s]*,\d+([ed][+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'\s])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")


class Samples(NamedTuple):
    features: Vector
    labels: Vector  # 0 or 1
    notes: tuple[str, ...]


def read_samples(
    path: str,
    rows: int | None = None,
    *,
    label: str | None = None,
    ignore: Sequence[str] = (),
    decimal: str | None = None,
) -> Samples:
    """The first `rows` samples. Columns are given by name or by number, and `decimal` is point or comma."""
    name = display_name(path)
    table = parse_table(read_str(path), name, rows)
    if not table.rows or len(table.rows) < (rows or 0):
        raise InputError(f"{name}: expected {rows or 'some'} samples, but the file has {len(table.rows)}")
    if all(table.is_text):
        raise bad_line(name, table.rows[0].line, "expected samples, but no column has numbers")
    ignored = {_column(table, given, name) for given in ignore}
    reasons = {j: _reason_to_skip(table, j) for j in range(len(table.names)) if j not in ignored}
    target = _label_column(table, reasons, name) if label is None else _column(table, label, name)
    features = [j for j, reason in reasons.items() if not reason and j != target]
    if not features:
        cause = "expected a label and a feature that is a number"
        raise bad_line(name, table.rows[0].line, cause, " ".join(table.rows[0].cells))

    values = _values(table, [target, *features], decimal, name)
    labels = values[:, 0]
    for i in np.flatnonzero(~np.isin(labels, (-1, 0, 1)))[:1]:
        cause = f"expected the label 0 or 1 (or -1 for 0) in {table.title(target)}"
        raise bad_line(name, table.rows[i].line, cause, table.rows[i].cell(target))
    if len(np.unique(labels[labels < 1])) > 1:
        line = table.rows[max(int((labels == value).argmax()) for value in (-1, 0))].line
        raise bad_line(name, line, "the labels have both 0 and -1; expected two classes, 0 and 1 or -1 and 1")
    return Samples(values[:, 1:], np.maximum(labels, 0.0), _notes(table, target, reasons))


def _column(table: Table, given: str, name: str) -> int:
    """The column that the user means: by its exact name, or else in another case, or else by its number."""
    for spelling in (str, str.casefold):
        found = [j for j, own in enumerate(table.names) if own and spelling(own) == spelling(given.strip())]
        if len(found) > 1:
            raise UsageError(f"{name}: {len(found)} columns are called '{printable(given)}'; give the number")
        if found:
            return found[0]
    if re.fullmatch(r"\d{1,9}", given) and 1 <= int(given) <= len(table.names):
        return int(given) - 1
    names = printable(", ".join(filter(None, table.names))[:200])
    raise UsageError(
        f"{name}: there is no column '{printable(given)}'; expected a number from 1 to {len(table.names)}"
        + (f", or one of {names}" if names else "")
    )


def _reason_to_skip(table: Table, column: int) -> str | None:
    if table.is_text[column]:
        return "text"
    if not any(table.column(column)):
        return "empty"
    own = table.names[column]
    if _ID_NAME.fullmatch(own) and all(map(_WHOLE.fullmatch, table.column(column))):
        return "an ID"
    if own.casefold() in ("date", "timestamp"):  # a spreadsheet can save it as a number
        return "a date"
    return "row numbers" if not own and column == 0 and is_count(table.column(0)) else None


def _label_column(table: Table, reasons: dict[int, str | None], name: str) -> int:
    """The column called `label`, or else the first of numbers. It is an error if another could be meant."""

    def has_labels(column: int) -> bool:
        return 2 * sum(bool(_LABEL.fullmatch(cell)) for cell in table.column(column)) > len(table.rows)

    named = [j for j in reasons if table.names[j].casefold() in _LABEL_NAMES]
    if len(called := [j for j in named if table.names[j].casefold() == "label"]) == 1:
        return called[0]
    first = next((j for j, reason in reasons.items() if not reason), 0)
    # Words of two kinds, such as spam and ham, may be the labels too.
    texts = [j for j in reasons if table.is_text[j] and (j < first or j in named)]
    worded = [j for j in texts if len(set(table.column(j))) == 2 < len(table.rows)]
    likely = [j for j in dict.fromkeys([first, *named]) if has_labels(j)]
    if likely[:1] == [first] and first in named:
        return first
    if len(likely) == 1 and (not worded or likely[0] in named):
        return likely[0]
    if likely:
        choices = " or ".join(map(table.title, sorted({*worded, *likely})))
        raise InputError(f"{name}: the labels could be {choices}; name their column with --label")
    others = [table.title(j) for j, reason in reasons.items() if not reason and has_labels(j)]
    row = next(row for row in table.rows if not _LABEL.fullmatch(row.cell(first)))
    cause = f"expected the label 0 or 1 (or -1 for 0) in {table.title(first)}"
    hint = f", or --label with the labels' column, such as {' or '.join(others[-3:])}" if others else ""
    raise bad_line(name, row.line, cause + hint, row.cell(first))


def _values(table: Table, columns: list[int], decimal: str | None, name: str) -> Vector:
    """The numbers in these columns. Unless it is given, the decimal mark is a comma if a number shows so."""
    with_commas = (row for row in table.rows if "," in "".join(row.cells))
    shown = (row for row in with_commas if any(_DECIMAL_COMMA.fullmatch(row.cell(j)) for j in columns))
    witness = None if decimal else next(shown, None)
    mark = _MARKS[decimal] if decimal else "," if witness else "."
    width, needed = len(table.names), max(columns) + 1

    def number(row: Row, column: int) -> float:
        cell = row.cell(column)
        text, expected = _TRUTH.get(cell.lower(), cell), "a finite number"
        if (grouped := _GROUPED.fullmatch(text)) and grouped[1] != mark and grouped[2] in (mark, None):
            if not (decimal or grouped[2] or grouped[1] not in ".," or text.count(grouped[1]) > 1):
                cause = f"'{grouped[1]}' could mark decimals or thousands in {table.title(column)}"
                raise bad_line(name, row.line, f"{cause}; give --decimal comma or --decimal point", cell)
            text = text.replace(grouped[1], "")
        if ("," if mark == "." else ".") in text:
            source = f", as on line {witness.line}," if witness else ""
            expected += f" with a decimal {'point' if mark == '.' else 'comma'}{source}"
        elif NUMBER.fullmatch(text := text.replace(mark, ".")):
            return parse_number(text, name, row.line)
        raise bad_line(name, row.line, f"expected {expected} in {table.title(column)}", cell)

    def numbers(row: Row) -> Vector:
        if not needed <= len(row.cells) <= width:
            cause = f"expected {width} values, as on the other lines, not {len(row.cells)}"
            raise bad_line(name, row.line, cause, " ".join(row.cells))
        cells = [row.cells[j] for j in columns]
        if mark == "." and _PLAIN.fullmatch("".join(cells)):
            with contextlib.suppress(ValueError):
                if np.isfinite(values := np.array(cells, dtype=float)).all():
                    return values
        return np.array([number(row, column) for column in columns])

    return np.array([numbers(row) for row in table.rows])


def _notes(table: Table, target: int, reasons: dict[int, str | None]) -> tuple[str, ...]:
    notes = [f"note: the labels are {table.title(target)}"] if target else []
    left_out = [f"line {line}" for line in table.skipped]
    left_out += [
        f"{table.title(j)}, {reason}"
        for j, reason in reasons.items()
        if reason and j != target and (reason != "empty" or table.names[j])
    ]
    if left_out:
        notes.append(f"note: left out {'; '.join(left_out)}")
    notes += [
        f"warning: {table.title(j)} counts the rows; if it is no feature, add --ignore {j + 1}"
        for j, reason in reasons.items()
        if not reason and is_count([row.cell(j) for row in table.rows[:_COUNTED]])
    ]
    if not any(table.names) and is_count(table.rows[0].cells):
        notes.append(f"warning: line {table.rows[0].line} numbers the columns, and was read as a sample")
    return tuple(notes)
