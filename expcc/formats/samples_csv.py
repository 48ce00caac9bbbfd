"""Labelled samples from CSV: the label first, then the features, with or without a header row."""

import csv
import itertools
import re

import numpy as np

from expcc.errors import InputError, bad_line
from expcc.formats.source import display_name
from expcc.formats.typed_text import parse_number, plain_text
from expcc.model import Vector

_PLAIN = re.compile(r"[0-9.eE+\- ]*")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*|^sep=.*")  # a spreadsheet's #N/A or #DIV/0! is a bad value


def read_samples(path: str, rows: int | None = None, max_bytes: int | None = None) -> tuple[Vector, Vector]:
    """The features and the 0/1 labels of the first `rows` samples."""
    name = display_name(path)
    bare = (_COMMENT.sub("", line) for line in plain_text(path, max_bytes).split("\n"))
    lines = [(n, line) for n, line in enumerate(bare, 1) if line.strip(' \t,;"')]
    if not lines:
        raise bad_line(name, 1, "the file is empty; expected a label and features on each line")
    separator = next((mark for mark in ";,\t" if mark in lines[-1][1].strip()), " ")
    if not any(re.match(r"[+-]?\.?\d|#", cell) for cell in _cells(*lines[0], separator, name)[:1]):
        lines = lines[1:]
    if not lines or len(lines) < (rows or 0):
        raise InputError(f"{name}: expected {rows or 'some'} samples, but the file has {len(lines)}")

    table: list[Vector] = []
    for n, line in itertools.islice(lines, rows):
        cells = _cells(n, line, separator, name)
        if len(cells) < 2 or (table and len(cells) != len(table[0])):
            expected = f"{len(table[0])} values, as on the lines before" if table else "a label and a feature"
            raise bad_line(name, n, f"expected {expected}, not {len(cells)}", line)
        table.append(_numbers(cells, name, n))
        if table[-1][0] not in (-1, 0, 1):
            raise bad_line(name, n, "expected the label 0 or 1 (or -1 for 0) first", cells[0])
    labels = np.array([row[0] for row in table])
    if len(np.unique(labels[labels < 1])) > 1:
        n = lines[max(int((labels == value).argmax()) for value in (-1, 0))][0]
        raise bad_line(name, n, "the labels have both 0 and -1; expected two classes, 0 and 1 or -1 and 1")
    return np.array(table)[:, 1:], np.maximum(labels, 0.0)


def _cells(number: int, line: str, separator: str, name: str) -> list[str]:
    if separator in " \t":
        return [cell.strip('"') for cell in line.split()]
    try:
        cells = next(
            csv.reader([line.strip().removesuffix(separator)], delimiter=separator, skipinitialspace=True), []
        )
    except csv.Error as error:
        raise bad_line(name, number, f"expected CSV ({error})", line) from error
    return [cell.strip().strip('"') for cell in cells]


def _numbers(cells: list[str], name: str, line: int) -> Vector:
    try:
        if _PLAIN.fullmatch("".join(cells)) and np.isfinite(values := np.array(cells, dtype=float)).all():
            return values
    except ValueError:
        pass
    return np.array([parse_number(cell, name, line) for cell in cells])
