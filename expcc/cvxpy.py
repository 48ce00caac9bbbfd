"""expcc as a CVXPY solver: `problem.solve(solver=Expcc())`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar, Unpack

import numpy as np

from expcc import api
from expcc.errors import require
from expcc.model import Model
from expcc.model.conic import build
from expcc.options import Options
from expcc.results import SolveResult

require("cvxpy", "cvxpy")

import cvxpy  # noqa: E402
from cvxpy import settings  # noqa: E402
from cvxpy.reductions.solution import Solution, failure_solution  # noqa: E402
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver  # noqa: E402

__all__ = ["Expcc", "write"]

_STATUSES = {
    "optimal": settings.OPTIMAL,
    "feasible": settings.USER_LIMIT,  # "optimal_inaccurate" would claim more than is known
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
    "unknown": settings.SOLVER_ERROR,
}


class Expcc(ConicSolver):
    """Takes the keywords of `expcc.solve`. The full result is in `problem.solver_stats.extra_stats`."""

    MIP_CAPABLE = True
    SUPPORTED_CONSTRAINTS: ClassVar[list[type]] = [
        *ConicSolver.SUPPORTED_CONSTRAINTS,
        cvxpy.SOC,
        cvxpy.ExpCone,
    ]
    MI_SUPPORTED_CONSTRAINTS = SUPPORTED_CONSTRAINTS
    EXP_CONE_ORDER: ClassVar[list[int]] = [2, 1, 0]

    def __init__(self, **options: Unpack[api.Keywords]) -> None:
        super().__init__()
        Options.parse(options)
        self._options = options

    def name(self) -> str:
        return "EXPCC"

    def import_solver(self) -> None:
        """Solvers are imported where they are used."""

    def cite(self, data: Any) -> str:
        return (
            "@misc{ye2021exponential, author = {Ye, Qing and Xie, Weijun}, year = {2021}, "
            "title = {Second-Order Conic and Polyhedral Approximations of the Exponential Cone}}"
        )

    def apply(self, problem: Any) -> tuple[dict[str, Any], Any]:
        data, inverse = super().apply(problem)
        data[settings.OFFSET] = inverse[settings.OFFSET]
        return data, inverse

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> SolveResult:
        options: Any = {"verbose": bool(verbose), **self._options, **solver_opts}
        options.pop("use_quad_obj", None)  # CVXPY's own
        return api.solve(_model(data), **options)

    def invert(self, solution: SolveResult, inverse_data: Any) -> Any:
        status = _STATUSES[solution.status]
        facts = {settings.SOLVE_TIME: solution.seconds, settings.EXTRA_STATS: solution}
        if solution.x is None:
            return failure_solution(status, facts)
        return Solution(status, solution.objective, {inverse_data[self.VAR_ID]: solution.x}, {}, facts)


def write(problem: Any, path: api.Path, *, gp: bool = False) -> None:
    """Write a problem as CBF, with its sense and constant. A geometric program is written in logarithms."""
    model = _model(problem.get_problem_data(solver=Expcc(), gp=gp)[0])
    if isinstance(problem.objective, cvxpy.Maximize):
        model = replace(model, cost=0.0 - model.cost, offset=0.0 - model.offset, maximize=True)
    api.write(model, path, format="cbf")


def _model(data: dict[str, Any]) -> Model:
    """CVXPY's data mean b - Ax in the cones."""
    dims, x = data[ConicSolver.DIMS], data[settings.PARAM_PROB].x
    booleans, integers = (
        np.ravel(np.array(indices, dtype=int)) for indices in (x.boolean_idx, x.integer_idx)
    )
    lower, upper = np.full(x.size, -np.inf), np.full(x.size, np.inf)
    lower[booleans], upper[booleans] = 0.0, 1.0
    b, is_kept = data[settings.B], np.ones(len(data[settings.B]), dtype=bool)
    inequalities = slice(dims.zero, dims.zero + dims.nonneg)
    is_kept[inequalities] = b[inequalities] != np.inf  # as from x <= inf
    return build(
        data[settings.C],
        -data[settings.A].tocsr()[is_kept],
        b[is_kept],
        [
            ("L=", dims.zero),
            ("L+", is_kept[inequalities].sum()),
            *(("Q", size) for size in dims.soc),
            *[("EXP", 3)] * dims.exp,
        ],
        integers=np.union1d(booleans, integers),
        lower=lower,
        upper=upper,
        constant=float(np.ravel(data[settings.OFFSET])[0]),
    )
