"""Hand a solver one model, once: an approximation, or the true cones. Then check its answer."""

from dataclasses import dataclass, replace

import numpy as np

from expcc.analysis.audit import audit
from expcc.analysis.bounds import propagate, sign_rows
from expcc.analysis.ranges import RatioBounds, ratio_bounds
from expcc.analysis.units import Units
from expcc.errors import SolverError
from expcc.model import Model, Vector
from expcc.model.faint import faintness
from expcc.results import CompileResult
from expcc.rewrites.base import Rewrite
from expcc.rewrites.bounds import rows_to_bounds
from expcc.rewrites.naming import name_arguments, name_entries, named
from expcc.rewrites.scaling import Scaling
from expcc.search.separators import STEEPEST_TANGENT
from expcc.search.state import SearchState
from expcc.search.tree import TreeSearch
from expcc.search.unboundedness import settle
from expcc.solvers import SOLVERS, Solver
from expcc.solvers.base import Request, Verdict
from expcc.solvers.driver import SolverDriver, eligible

_FAR = 1e4  # a solver is not believed if its point's own units are off by more
_FACE_SHIFT = 1e-9  # in natural units; it keeps y positive in a solver's nonlinear rows
_ONCE_SHARE = 0.9  # of the gap, for the solver's own gap on a model that is solved once


@dataclass(frozen=True)
class Attempt:
    """The solver's own word, unchecked."""

    status: str | None = None
    objective: float | None = None
    approximation: CompileResult | None = None


def solve_approximation(search: SearchState) -> Attempt:
    """Compile the model as for a file, and solve that. Only an outer or an exact one gives a bound."""
    from expcc.compiler.pipeline import translate

    options, original = search.context.options, search.original
    takes_matrices = not original.has_integers and (options.solver == "auto" or SOLVERS[options.solver].psd)
    options = replace(options, takes_matrices=takes_matrices)
    translation = translate(original, replace(search.context, options=options))
    compiled, scale = translation.result, translation.result.objective_scale
    model = compiled.model.minimising()
    model = replace(model, cost=model.cost / scale, offset=model.offset / scale)
    open_solvers = ("highs", "scip") if model.has_integers else ("highs", "clarabel")
    solvers = eligible(options.solver, open_solvers, model.has_integers, **_needs(model))
    # The user's variables keep their units in the file. Its helpers and its rows are in natural ones already.
    width, sizes = search.original.original, np.ones(model.width)
    sizes[:width] = search.original_sizes[:width]
    units = replace(Units.of(model, sizes), heads=tuple(np.ones(len(cones.body)) for cones in model.cones))
    scaling = Scaling(model, replace(units, objective=1.0))
    is_outer = compiled.side == "outer" or compiled.exact

    def back(point: Vector) -> Vector:
        return search.natural.forth(translation.ways.back(scaling.rewrite.back(point)))

    attempt = _solve(search, solvers, Rewrite(scaling.model, back), is_outer)
    if attempt.status == Verdict.OPTIMAL.value and not search.ledger.is_settled:
        search.context.say("this approximation does not prove the optimum; --solve with no method does")
    return replace(attempt, approximation=compiled)


def solve_native(search: SearchState) -> Attempt:
    """Give the solver the true cones: as its own, or as nonlinear rows."""
    model, options = search.model, search.context.options
    solvers = eligible(options.solver, ("scip", "clarabel"), model.has_integers, exp=True, **_needs(model))
    if not solvers:
        raise SolverError("no solver takes integers with semidefinite cones; leave out --method native")
    short = name_arguments(model)
    bounds = ratio_bounds(short.model, propagate(short.model))
    is_conic = solvers[0].exp == "cone"
    knows_entropy = all(solver.entropy or solver.exp == "cone" for solver in solvers)
    is_trusted = is_conic or _suits_nonlinear_rows(short.model, bounds, knows_entropy)
    is_trusted &= bool((faintness(model.exp) == 1).all())
    given = Rewrite(model) if is_conic else short.followed_by(_off_the_face(short.model, bounds))
    attempt = _solve(search, solvers, given, is_trusted)
    if not is_trusted and not search.ledger.proof:
        search.context.say(
            "the solver's bound is not used: nonlinear rows fail where y can be 0 or |z/y| is large"
        )
    if not search.is_over:
        search.ledger.prove("relaxation", search.solve(model, search.clock).bound)
    return attempt


def _needs(model: Model) -> dict[str, bool]:
    return {"soc": len(model.soc) > 0, "psd": len(model.psd) > 0}


def _suits_nonlinear_rows(model: Model, bounds: RatioBounds, knows_entropy: bool) -> bool:
    """Whether a solver's bound on them counts. It can be false near the face, and where |z/y| is large."""
    is_constant = model.exp.lengths == 0
    is_entropy = is_constant[0::3] & (model.exp.constant[0::3] > 0) & ~is_constant[1::3]
    steepest = np.where(bounds.touches_face, np.inf, np.maximum(bounds.high, -bounds.low))
    steepest = np.where(is_entropy & knows_entropy, -bounds.low, steepest)
    return bool((steepest <= STEEPEST_TANGENT).all())


def _off_the_face(model: Model, bounds: RatioBounds) -> Rewrite:
    """Move each cone that can reach y = 0 by (e, e, 0). That is in the cone, so this only relaxes it."""
    shift = _FACE_SHIFT * np.outer(bounds.touches_face, [1.0, 1.0, 0.0]).ravel()
    is_y = (np.arange(len(shift)) % 3 == 1) & (model.exp.lengths > 0)
    rewrite, exp = named(model.with_rows(sign_rows(model)), model.exp + shift, is_y, nonnegative=True)
    moved = replace(rewrite.model, exp=exp, lower=np.append(model.lower, shift[is_y]))
    return rewrite.followed_by(rows_to_bounds(moved))


def _solve(search: SearchState, solvers: list[Solver], given: Rewrite, is_outer: bool) -> Attempt:
    """Solve `given` to the end. Its bound counts if it `is_outer`, and nothing else speaks against it."""
    if search.clock.expired:
        return Attempt()
    driver = SolverDriver(search.context, solvers, sign=search.original.sign)
    units = Units.of(search.model, search.sizes)
    driver.load(given.model, units.objective)
    doubt = audit(name_entries(search.model).model, search.original.name_of)
    tree = TreeSearch(search, driver, given, is_outer, doubt, stops_early=False)
    outcome = tree.run(Request(gap=search.ledger.target * _ONCE_SHARE))
    if search.best and (prices := search.best.prices(search.model)) and not search.ledger.is_zero:
        fitting = Units.of(search.model, search.sizes, search.best.point, prices)
        if fitting.distance(units) > _FAR:
            search.ledger.withdraw(tree)
            search.context.say("the solver's bound is not used: its point is far from its units")
    verdicts = [outcome.verdict, *(visit.solution.verdict for visit in tree.visits)]
    if Verdict.UNBOUNDED in verdicts or (outcome.verdict is Verdict.INFEASIBLE and is_outer):
        search.ledger.withdraw(tree)
        settle(search)
    if outcome.verdict not in (Verdict.OPTIMAL, Verdict.STOPPED) and not search.ledger.proof:
        search.context.say(
            f"the solver says '{outcome.verdict.value}' of its model, which is not proven of the original"
        )
    value = None if outcome.point is None else search.original.sign * given.model.value(outcome.point)
    return Attempt(outcome.verdict.value, value)
