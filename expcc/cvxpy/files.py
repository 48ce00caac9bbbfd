"""A CVXPY problem to a file for any solver, and that solver's solution back into the problem."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from cvxpy import settings
from cvxpy.reductions.solution import Solution

from expcc import api, tolerances
from expcc.compiler.pipeline import compile_model
from expcc.compiler.solver_file import write_compiled
from expcc.cvxpy.form import conic_form
from expcc.cvxpy.geometric import Staircase, exponentiated, with_integers
from expcc.cvxpy.solver import SOURCE, Expcc, forget_duals, side_solve
from expcc.errors import InputError, UsageError, printable
from expcc.formats import FORMATS, format_of, suffix_of
from expcc.formats.sink import guard_outputs
from expcc.model import Model
from expcc.options import Options
from expcc.results import CheckResult, CompileResult, SolveResult
from expcc.runtime.clock import Clock
from expcc.runtime.context import Context


def write(
    problem: Any,
    path: api.Path,
    *,
    gp: bool = False,
    format: str | None = None,
    **options: Unpack[api.Keywords],
) -> CompileResult | None:
    """Write a problem as MPS, LP or CBF, by the suffix or by `format`, and otherwise as CBF.

    It is compiled with these options, except that CBF with no option is exact. A geometric program is written
    in logarithms.
    """
    name = api.path_name(path)
    format = format or (None if suffix_of(name) in FORMATS else "cbf")
    chosen = format_of(name, format, (parsed := Options.parse(options)).for_solver)
    guard_outputs([name])
    model = _reduced(problem, gp)[0].model
    if chosen.conic and all(value is None for value in options.values()):
        api.write(model, name, format=format)
        return None
    context = Context(parsed.for_compile().for_format(chosen), Clock())
    result, command = write_compiled(compile_model(api.model_of(model, parsed), context), name, format)
    return replace(result, notes=(*result.notes, f"solve it with: {command}")) if command else result


def load(problem: Any, path: api.Path | SolveResult, *, gp: bool = False, repair: bool = True) -> CheckResult:
    """Give the problem's variables the values in a solver's solution of the file that `write` made of it.

    Only a verified point is loaded. One that misses the true cones is repaired first: its integers are kept
    and the rest is solved for. The result judges the point in the file. In place of a file, it takes one of
    the `alternatives` of a solve.
    """
    stairs, chain, inverse = _reduced(problem, gp)
    if isinstance(path, SolveResult) and path.x is None:
        raise UsageError(f"there is no verified point to load: the status is {path.status}")
    given: Any = path.x if isinstance(path, SolveResult) else api.path_name(path)
    model, result = _best_reading(stairs.model, given)
    x = result.x if result.feasible else None
    if x is None and repair:
        result = api.check(model, given, repair=True)
        x = result.repaired.x if result.repaired else None
    if x is None:
        worst = result.violations[0]
        raise InputError(
            f"{printable(given)}: "
            * isinstance(given, str)
            + f"the point violates {worst.where} by {worst.amount:.2g}, "
            f"more than {tolerances.FEASIBILITY:g}"
            + (", and no feasible point has its integers" if repair else "")
        )
    point = {inverse[-1][Expcc.VAR_ID]: stairs.logarithms(x)}
    solution = Solution(settings.USER_LIMIT, model.sign * model.value(x), point, None, {})
    for reduction, data in reversed(list(zip(chain.reductions, inverse, strict=True))[:-1]):
        solution = reduction.invert(solution, data)
    forget_duals(problem)
    problem.unpack(solution)
    if gp:
        repaired = result.repaired and exponentiated(result.repaired)
        result = replace(result, objective=float(np.exp(result.objective)), repaired=repaired)
    return result


def _reduced(problem: Any, gp: bool) -> tuple[Staircase, Any, list[Any]]:
    """The model, and CVXPY's chain of reductions with the data that invert each."""
    if not problem.variables():
        raise UsageError("the problem has no variables")
    for parameter in problem.parameters():
        if parameter.value is None:
            raise UsageError(f"the parameter {printable(parameter.name())} has no value")
    data, chain, inverse = problem.get_problem_data(solver=Expcc(), gp=gp)
    stairs = with_integers(conic_form(data, data[SOURCE]), side_solve(Options(), Clock()))
    return stairs, chain, inverse


def _best_reading(model: Model, path: api.Path) -> tuple[Model, CheckResult]:
    """The model under the names that the file uses, and the verdict on the file's point.

    A solution of MPS or LP has the user's names, and one of CBF has x0, x1, .... The user's names can be
    those too. Of two readings, a feasible one is taken, and then the better.
    """
    readings, errors = [], []
    for candidate in (model, replace(model, names=None, original=model.width)):
        try:
            readings.append((candidate, api.check(candidate, path)))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    return min(readings, key=lambda r: (0, model.sign * r[1].objective) if r[1].feasible else (1, 0.0))
