"""The user's names, from the .col and .row files beside an .nl file."""

import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from expcc.errors import printable
from expcc.formats.nl.header import Header
from expcc.formats.source import read_text


@dataclass(frozen=True)
class Labels:
    constraints: int
    variables: NDArray[Any] | None
    rows: list[str] | None  # the constraints, the logical constraints, and the objectives
    logical: int
    notes: tuple[str, ...]

    def variable(self, column: int) -> str:
        return f"x{column}" if self.variables is None else printable(self.variables[column])

    def row(self, row: int) -> str:
        """A constraint, or after the last one the objective."""
        if row < self.constraints:
            return f"constraint {printable(self.rows[row]) if self.rows else row}"
        names = self.rows[row + self.logical :] if self.rows else None
        return f"the objective {printable(names[0])}" if names else "the objective"

    @property
    def hint(self) -> str:
        """How to get names into a message."""
        if self.rows or self.variables is not None:
            return ""
        return " (for names, use symbolic_solver_labels=True in Pyomo, or option auxfiles rc in AMPL)"


def read_labels(path: str, header: Header, max_bytes: int | None) -> Labels:
    """A file with the wrong number of names is of another model, and is left aside with a note."""
    stub, notes = re.sub(r"(?i)(\.nl)?(\.gz)?$", "", path), []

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
    if header.objectives > 1:
        notes.append(f"the file has {header.objectives} objectives; only the first is used")
    columns = None if variables is None else np.array(variables, dtype=object)
    return Labels(header.constraints, columns, rows, header.logical, tuple(notes))
