"""The user's names, from the .col and .row files beside an .nl file."""

import os
from dataclasses import replace

import numpy as np

from expcc.algebra.problem import Problem
from expcc.errors import printable
from expcc.formats.nl.header import Header
from expcc.formats.source import read_text, stub_of


def with_labels(
    problem: Problem, path: str, header: Header, max_bytes: int | None
) -> tuple[Problem, list[str]]:
    """The problem with its names, and notes for the user.

    A file with the wrong number of names is of another model, and is left aside. In a .row file, logical
    constraints come before the objectives.
    """
    stub, notes = stub_of(path), []

    def names(suffix: str, count: int, optional: int) -> list[str] | None:
        found = [name for name in (stub + suffix, f"{stub}{suffix}.gz") if os.path.isfile(name)]
        if path == "-" or not found:
            return None
        text = read_text(found[0], max_bytes).decode(errors="replace").rstrip("\n")
        lines = text.split("\n") if text else []
        if len(lines) in (count, count + optional):
            return lines[:count]
        notes.append(f"{printable(found[0])} has {len(lines):,} names for {count:,}, so it was not used")
        return None

    variables = names(".col", header.variables, header.defined)
    rows = names(".row", header.constraints + header.logical + header.objectives, 0)
    columns = None if variables is None else np.array(variables, dtype=object)
    return replace(problem, names=columns, row_names=rows or ()), notes
