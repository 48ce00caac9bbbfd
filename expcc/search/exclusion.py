"""Rows that cut choices of binaries out of a master problem, where no tangent can, as on a cone's face."""

import math
from dataclasses import dataclass, field

import numpy as np

from expcc.analysis.bounds import objective_row
from expcc.model import Affine, Rows
from expcc.search.state import SearchState
from expcc.search.tree import TREE_SHARE, Visit


@dataclass
class Exclusions:
    """The rows, and the least value of what they cut out: the master's bound counts only up to that."""

    rows: Rows = field(default_factory=Rows.stack)
    bound: float = math.inf

    def add(self, search: SearchState, visit: Visit) -> bool:
        """Whether the visit's integers could be cut out, by the row that at least one of them must move.

        Their subproblem must have given a bound, and the row is linear only if each sits at one of its ends.
        """
        model, ledger = search.model, search.ledger
        value = np.round(visit.point[: model.width])
        is_inside = model.integer & (value != model.lower) & (value != model.upper)
        if visit.solution.bound == -math.inf or not model.has_integers or is_inside.any():
            return False
        direction = np.where(
            model.integer, (value == model.lower).astype(float) - (value == model.upper), 0.0
        )
        self.rows = Rows.stack(self.rows, Rows.of(Affine.row(direction, -1.0 - float(direction @ value))))
        self.bound = min(self.bound, visit.solution.bound)
        if ledger.point is not None:  # a cutoff takes the place of the solver's start, which may be cut out
            cutoff = ledger.value - TREE_SHARE * ledger.allowance
            self.rows = Rows.stack(self.rows, objective_row(model, at_most=cutoff))
            self.bound = min(self.bound, cutoff)
        return True
