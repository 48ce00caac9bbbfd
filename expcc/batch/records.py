"""The parts of a solve's JSON that go by the user's names."""

from functools import partial
from typing import Any

import numpy as np

from expcc.model.naming import row_name
from expcc.results import SolveResult


def duals(result: SolveResult) -> list[dict[str, Any]] | None:
    if result.duals is None:
        return None
    describe = (
        expressions.describe if (expressions := result.model.expressions) else partial(row_name, result.model)
    )
    return [{"where": describe(i), "value": value} for i, value in enumerate(result.duals.tolist())]


def changes(best: SolveResult, other: SolveResult) -> dict[str, int]:
    """The integers of the other point that differ from the best one's."""
    assert best.x is not None and other.x is not None
    columns = np.flatnonzero(best.model.integer[: len(best.x)] & (best.x != other.x))
    return {best.model.name_of(j): int(other.x[j]) for j in columns.tolist()}
