"""The user's names, from the .col and .row files beside an .nl file."""

import os
import re
from dataclasses import replace

import numpy as np

from expcc.algebra.problem import Problem
from expcc.errors import printable
from expcc.formats.nl.header import Header
from expcc.formats.source import read_text, stub_of


def with_labels(
    problem: Problem, data: bytes | bytearray, path: str, header: Header, max_bytes: int | None
) -> tuple[Problem, list[str]]:
    """The problem with its names, and notes for the user.

    A file of names that does not fit the model's `data` is of another model, and is left aside. In a .row
    file, logical constraints come before the objectives.
    """
    stub, notes = stub_of(path), []

    def names(suffix: str, key: bytes, count: int, optional: int, longest: int) -> list[str] | None:
        found = [name for name in (stub + suffix, f"{stub}{suffix}.gz") if os.path.isfile(name)]
        if path == "-" or not found:
            return None
        text = read_text(found[0], max_bytes).decode(errors="replace").rstrip()
        lines = [line.strip() for line in text.split("\n")] if text else []
        if len(lines) not in (count, count + optional):
            cause = f"has {len(lines):,} names for {count:,}"
        elif not _has_longest(lines[:count], longest) or _is_reordered(lines, data, key):
            cause = "was not written with this model"
        else:
            return lines[:count]
        notes.append(f"{printable(found[0])} {cause}, so it was not used")
        return None

    in_rows, in_columns = header.longest_names
    variables = names(".col", b"v", header.variables, header.defined, in_columns)
    rows = names(".row", b"C", header.constraints + header.logical + header.objectives, 0, in_rows)
    columns = None if variables is None else np.array(variables, dtype=object)
    return replace(problem, names=columns, row_names=rows or ()), notes


def _has_longest(names: list[str], longest: int) -> bool:
    """Whether the longest name has this length. Some writers count characters, and others bytes."""
    return not names or max(map(len, names)) <= longest <= max(len(name.encode()) for name in names)


def _is_reordered(names: list[str], data: bytes | bytearray, key: bytes) -> bool:
    """Whether a line with this key, such as `v3 #flow`, has one of the names at another place."""
    places = {name.encode(): b"%d" % place for place, name in enumerate(names)}
    stated = set(re.findall(rb"\n%b(\d+)\t#(.*)" % key, data))
    return any(places.get(name, place) != place for place, name in stated)
