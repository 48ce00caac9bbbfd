"""expcc as a CVXPY solver. What it reports is in the terms of the user's problem."""

from copy import copy
from dataclasses import replace
from functools import cache, partial
from typing import Any, ClassVar, NamedTuple, Unpack

import cvxpy
import numpy as np
from cvxpy import settings
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import defines, utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from expcc import api, tolerances
from expcc.answers import Sequel
from expcc.cvxpy.callers import Source, UsersBoundsOnly
from expcc.cvxpy.form import conic_form
from expcc.cvxpy.geometric import Solve, exponentiated, with_integers
from expcc.cvxpy.statement import Reduced
from expcc.errors import ExpccError, SolverError
from expcc.model import Model, Vector
from expcc.options import Options
from expcc.results import SolveResult
from expcc.runtime.clock import Clock
from expcc.runtime.context import Context

NAME, SOURCE = "EXPCC", "expcc_source"  # the second is a key in CVXPY's data
_STATUSES = {
    "optimal": settings.OPTIMAL,
    "feasible": settings.USER_LIMIT,  # "optimal_inaccurate" would claim more than is known
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
}


class Answer(NamedTuple):
    """A result, with its point and duals in the order of CVXPY's data."""

    result: SolveResult
    value: float | None  # of CVXPY's minimisation
    x: Vector | None
    duals: Vector | None


class Expcc(ConicSolver):
    """Takes the keywords of `expcc.solve`. The full result is in `problem.solver_stats.extra_stats`."""

    MIP_CAPABLE = True
    BOUNDED_VARIABLES = UsersBoundsOnly()
    # CVXPY splits a PowConeND into these exactly. Its data for whole ones fail where their sizes differ.
    SUPPORTED_CONSTRAINTS: ClassVar[list[type]] = [
        *ConicSolver.SUPPORTED_CONSTRAINTS,
        cvxpy.SOC,
        cvxpy.PSD,
        cvxpy.ExpCone,
        cvxpy.PowCone3D,
    ]
    MI_SUPPORTED_CONSTRAINTS = SUPPORTED_CONSTRAINTS
    EXP_CONE_ORDER: ClassVar[list[int]] = [2, 1, 0]

    def __init__(self, **options: Unpack[api.Keywords]) -> None:
        super().__init__()
        Options.parse(options)
        self._options = options

    def name(self) -> str:
        return NAME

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
        data["n_eq"], data["n_ineq"] = data[self.DIMS].zero, data[self.DIMS].nonneg  # as for a QP solver
        data[SOURCE] = inverse[SOURCE] = Source.of_caller()
        return data, inverse

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> Answer:
        try:
            return self._answer(data, warm_start, verbose, solver_opts)
        except ExpccError as error:
            kind: type = type(error)
            raise _also_cvxpys(kind)(str(error)) from error

    def _answer(self, data: dict[str, Any], warm_start: bool, verbose: bool, solver_opts: Any) -> Answer:
        options: Any = {"verbose": bool(verbose), **self._options, **solver_opts}
        options.pop("use_quad_obj", None)  # CVXPY's own
        start, on_progress = options.pop("start", None), options.pop("on_progress", None)
        parsed = Options.parse(options)
        clock, source = Clock(parsed.time_limit), data[SOURCE]
        form = conic_form(data, source)
        stairs = with_integers(form, side_solve(parsed, clock))
        values = form.values if warm_start else np.full_like(form.values, np.nan)
        model, values = stairs.model, stairs.start(values) if source.gp else values
        if start is None and np.isfinite(values[model.integer]).any():
            start = values

        def solve(start: Any, **changes: Any) -> SolveResult:
            report = on_progress and (lambda step: on_progress(exponentiated(step) if source.gp else step))
            left = options | {"time_limit": clock.remaining}
            return api.solve(model, start=start, on_progress=report, **left | changes)

        result = solve(start)
        if source.gp:
            result = _within_gap(result, solve, parsed)
        sequel = Sequel(result, Context(parsed, clock))
        with clock.catching_interrupts():
            found = None if result.stopped_by == "interrupt" else sequel.duals(clock)
        conflict = None if form.whole else partial(sequel.conflict, partial(Reduced, form))
        shown = replace(
            result, seconds=clock.elapsed, _find_duals=partial(copy, found), _find_conflict=conflict
        )
        if source.gp:
            shown = replace(exponentiated(shown), history=tuple(map(exponentiated, result.history)))
            shown = replace(shown, alternatives=tuple(map(exponentiated, result.alternatives)))
        if found is None and result.status == "optimal" and not model.has_integers:
            note = "warning: no duals were found that prove the optimum"
            shown = replace(shown, notes=(*shown.notes, note))
        return Answer(
            shown,
            None if result.objective is None else model.sign * result.objective,
            None if result.x is None else stairs.logarithms(result.x),
            None if found is None else found @ form.rows,
        )

    def invert(self, solution: Answer, inverse_data: Any) -> Any:
        result, duals = solution.result, None
        if result.status == "unknown":
            raise _also_cvxpys(SolverError)(_no_answer(result))
        forget_duals(inverse_data[SOURCE].problem)
        if solution.duals is not None:
            duals = self._by_constraint(solution.duals, inverse_data)
        facts = {settings.SOLVE_TIME: result.seconds, settings.EXTRA_STATS: result}
        if solution.x is None:
            failure = failure_solution(_STATUSES[result.status], facts)
            failure.dual_vars = duals
            return failure
        point = {inverse_data[self.VAR_ID]: solution.x}
        return Solution(_STATUSES[result.status], solution.value, point, duals, facts)

    def _by_constraint(self, duals: Vector, inverse_data: Any) -> dict[int, Any]:
        dims, duals = inverse_data[self.DIMS], duals.copy()
        exp = duals[dims.zero + dims.nonneg + sum(dims.soc) + sum(n * n for n in dims.psd) :][: 3 * dims.exp]
        exp[:] = exp[utilities.expcone_permutor(dims.exp, self.EXP_CONE_ORDER)]
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        values = utilities.get_dual_values(duals, utilities.extract_dual_value, constraints)
        for each in constraints:  # CVXPY leaves the dual of a stack of matrices flat
            if isinstance(each, cvxpy.PSD):
                values[each.id] = np.reshape(values[each.id], each.args[0].shape, order="F")
        return values


# `perspective` looks the solver in use up by its name, and skfolio lists the names once, on its import.
defines.SOLVER_MAP_CONIC.setdefault(NAME, Expcc())


def register(**options: Unpack[api.Keywords]) -> None:
    """Make `solver="EXPCC"` mean `Expcc(**options)`. It goes last on each list, so no default changes."""
    defines.SOLVER_MAP_CONIC[NAME] = Expcc(**options)
    for names in (
        defines.CONIC_SOLVERS,
        defines.MI_SOLVERS,
        defines.MI_SOCP_SOLVERS,
        defines.INSTALLED_SOLVERS,
        defines.INSTALLED_CONIC_SOLVERS,
        defines.INSTALLED_MI_SOLVERS,
    ):
        if NAME not in names:
            names.append(NAME)


@cache
def _also_cvxpys(kind: type) -> type[Exception]:
    """The public class of this error, as one that those who catch `cvxpy.SolverError` get too."""
    public = next(base for base in kind.__mro__ if base.__module__ == ExpccError.__module__)
    members = {"__module__": public.__module__, "__reduce__": lambda error: (public, error.args)}
    return type(public.__name__, (public, cvxpy.SolverError), members)


def forget_duals(problem: Any) -> None:
    """Clear the dual values, since CVXPY keeps an earlier solve's wherever it gets no new one."""
    for constraint in problem.constraints:
        for variable in constraint.dual_variables:
            variable.save_value(None)


def side_solve(options: Options, clock: Clock) -> Solve:
    """The solve that finds a geometric program's ranges. One thread makes those the same in each run."""

    def solve(model: Model) -> SolveResult:
        solver = options.solver if model.has_integers else "auto"
        result = api.solve(model, solver=solver, threads=1, time_limit=clock.remaining)
        if result.stopped_by == "interrupt":
            raise KeyboardInterrupt
        if result.stopped_by:
            raise _also_cvxpys(SolverError)(
                "expcc was stopped by the time limit while it found the integers' ranges"
            )
        return result

    return solve


def _within_gap(result: SolveResult, solve: Any, options: Options) -> SolveResult:
    """The result with the status that a geometric program's own gap earns, solved again if that is too wide.

    The solve's gap is relative to the logarithm, and the user's is relative to the objective.
    """
    wanted = max(options.relative_gap, tolerances.LEAST_GAP)
    gap = exponentiated(result).gap
    if gap is None or result.gap is None:
        return result
    if gap > wanted and result.status == "optimal":
        again = solve(result.x, gap=result.gap * wanted / gap / 2)
        if (closer := exponentiated(again).gap) is not None and closer < gap:
            result, gap = again, closer
        result = replace(result, stopped_by=again.stopped_by)
    return replace(result, status="optimal" if gap <= wanted else "feasible")


def _no_answer(result: SolveResult) -> str:
    cause = f"was stopped by the {result.stopped_by} and " if result.stopped_by else ""
    bound = f"; the bound is {result.bound:.8g}" if result.bound and np.isfinite(result.bound) else ""
    return "\n".join([f"expcc {cause}found no feasible point{bound}", *result.notes])
