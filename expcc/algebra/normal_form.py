"""A Problem with its nonlinear rows as forms, and with what its linear rows tell of the variables."""

import numpy as np

from expcc.algebra import intervals
from expcc.algebra.assembly import require_finite
from expcc.algebra.atoms import ATOMS
from expcc.algebra.definitions import Definitions
from expcc.algebra.domains import Domains
from expcc.algebra.forms import Algebra, Form
from expcc.algebra.graph_to_forms import translated
from expcc.algebra.identities import simplified
from expcc.algebra.problem import Problem
from expcc.algebra.rows import RowLowering
from expcc.model import Affine, Indices, Mask

_ROUNDS, _SHAPING_ROUNDS = 5, 50  # of bound propagation: for signs; and for big Ms, which need finite bounds
_SPARE_SHARE = 0.05  # of the budget of terms: the variables that shaping may add
_LONGEST_SHARED = 32  # terms of a defined variable that is still multiplied out, where long ones are not


class NormalForm:
    """`links` are the linear rows, each at most 0. `defined` has the variable of each row that defines one.

    One that `shapes` has room for more variables. One that `shares` keeps long defined variables as atoms.
    """

    def __init__(
        self,
        problem: Problem,
        definitions: Definitions,
        budget: int,
        shapes: bool = False,
        shares: bool = False,
    ) -> None:
        self.problem, self.definitions, graph = problem, definitions, definitions.graph
        rows = graph.sums[: problem.objective + 1]
        self.linear = linear = Affine(rows.matrix[:, : graph.width], rows.constant)
        require_finite(problem, linear, np.arange(len(rows)))
        lower, upper = problem.row_lower - problem.give, problem.row_upper + problem.give
        is_plain = rows.lengths == linear.lengths
        is_known = (is_plain & ~is_plain.all())[:-1]  # a linear model needs no signs
        above, below = (np.flatnonzero(is_known & np.isfinite(ends)) for ends in (upper, lower))
        self.links = Affine.stack(linear[above] - upper[above], (linear[below] - lower[below]) * -1.0)
        rounds, is_rounded = _SHAPING_ROUNDS if shapes else _ROUNDS, problem.integer & shapes
        low, high = intervals.propagated(self.links, problem.lower, problem.upper, rounds, is_rounded)
        self.algebra = algebra = Algebra(
            ATOMS, (low, high), self.links, budget, int(_SPARE_SHARE * budget) * shapes
        )
        algebra.integers = set(np.flatnonzero(problem.integer).tolist())
        algebra.switched = _switched(self.links, problem.integer)
        algebra.longest_shared = _LONGEST_SHARED if shares else np.inf
        fixed = np.where(
            is_rounded & (low == high), low, np.where(problem.lower == problem.upper, problem.lower, np.nan)
        )
        forms = translated(graph, np.flatnonzero(~is_plain), algebra, fixed)
        self.forms, self.domains = forms.rows, Domains(problem, graph, algebra, forms, self.links)
        self.defined = dict(zip(definitions.rows.tolist(), definitions.variables.tolist(), strict=True))

    def lowering(self) -> RowLowering:
        return RowLowering(self.problem, self.algebra, self.linear)

    def nonlinear_equalities(self) -> Indices:
        algebra, forms, problem = self.algebra, self.forms, self.problem
        curved = np.array([row for row in forms if row < problem.objective], dtype=int)
        rows = curved[problem.row_lower[curved] == problem.row_upper[curved]].tolist()
        return np.array([row for row in rows if not algebra.is_affine(simplified(algebra, forms[row]))], int)

    def poles(self) -> tuple[dict[Form, int], dict[Form, int]]:
        """What must be above 0; and what may have either sign, but not be 0. Each has a row that needs it."""
        return self.domains.poles() if self.forms and self.problem.integer.any() else ({}, {})


def _switched(rows: Affine, integer: Mask) -> frozenset[int]:
    """The continuous variables that share a row with one integer variable and nothing else."""
    pairs = rows[rows.lengths == 2].matrix.indices.reshape(-1, 2)
    return frozenset(pairs[~integer[pairs] & integer[pairs[:, ::-1]]].tolist())
