"""Hand a solver one model, once: an approximation, or the true cones. Then check its answer."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from expcc.analysis.audit import audit
from expcc.analysis.bounds import propagate, sign_rows
from expcc.analysis.ranges import Reach, find_reach
from expcc.analysis.units import Units
from expcc.model import Affine, Model, Vector
from expcc.model.faint import faintness
from expcc.results import CompileResult
from expcc.rewrites.bounds import rows_to_bounds
from expcc.rewrites.naming import name, name_arguments, name_entries
from expcc.rewrites.scaling import Scaling, minimising
from expcc.search.cut_pool import STEEPEST_TANGENT
from expcc.search.outer_approximation import settle
from expcc.search.state import SearchState
from expcc.search.tree import TreeSearch
from expcc.solvers import Solver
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
    from expcc.compiler.pipeline import translate

    translation = translate(search.original, search.context)
    compiled, scale = translation.result, translation.result.objective_scale
    model = minimising(
        replace(compiled.model, cost=compiled.model.cost / scale, offset=compiled.model.offset / scale)
    )
    has_integers, has_cones = model.has_integers, len(model.soc) > 0
    open_solvers = ("highs", "scip") if has_integers else ("highs", "clarabel")
    solvers = eligible(search.context.options.solver, open_solvers, has_integers, soc=has_cones)
    # The user's variables keep their units in the file. Its helpers and its rows are in natural ones already.
    width, sizes = search.original.original, np.ones(model.width)
    sizes[:width] = search.original_sizes[:width]
    units = replace(Units.of(model, sizes), heads=tuple(np.ones(len(cones.body)) for cones in model.cones))
    scaling = Scaling(model, replace(units, objective=1.0))
    is_outer = compiled.side == "outer" or compiled.exact

    def back(point: Vector) -> Vector:
        return search.natural.forth(translation.ways.back(scaling.rewrite.back(point)))

    attempt = _solve(search, solvers, scaling.model, back, is_outer)
    if attempt.status == Verdict.OPTIMAL.value and not search.ledger.is_settled:
        search.context.say("this approximation does not prove the optimum; --solve with no method does")
    return replace(attempt, approximation=compiled)


def solve_native(search: SearchState) -> Attempt:
    model, options = search.model, search.context.options
    solvers = eligible(options.solver, ("scip",), model.has_integers, soc=len(model.soc) > 0, exp=True)
    named = name_arguments(model)
    reach = find_reach(named.model, propagate(named.model))
    is_trusted = solvers[0].exp == "cone" or _suits_nonlinear_rows(
        named.model, reach, all(s.entropy for s in solvers)
    )
    is_trusted &= bool((faintness(model.exp) == 1).all())
    given = model if solvers[0].exp == "cone" else _off_the_face(named.model, reach)
    attempt = _solve(search, solvers, given, named.back, is_trusted)
    if not is_trusted and not search.ledger.proof:
        search.context.say(
            "the solver's bound is not used: nonlinear rows fail where y can be 0 or |z/y| is large"
        )
    if not search.is_over:
        search.ledger.prove("relaxation", search.solve(model, search.clock).bound)
    return attempt


def _suits_nonlinear_rows(model: Model, reach: Reach, knows_entropy: bool) -> bool:
    """Solvers give false bounds on y exp(z/y) near the face, and on functions that are very steep or very
    flat.
    """
    is_entropy = (
        (model.exp.lengths[0::3] == 0) & (model.exp.constant[0::3] > 0) & (model.exp.lengths[1::3] > 0)
    )
    steepest = np.where(
        is_entropy & knows_entropy,
        -reach.low,
        np.where(reach.touches_face, np.inf, np.maximum(reach.high, -reach.low)),
    )
    return bool((steepest <= STEEPEST_TANGENT).all())


def _off_the_face(model: Model, reach: Reach) -> Model:
    """Move each cone that can reach y = 0 by (e, e, 0). That is in the cone, so this only relaxes it."""
    shift = _FACE_SHIFT * np.outer(reach.touches_face, [1.0, 1.0, 0.0]).ravel()
    is_y = (np.arange(len(shift)) % 3 == 1) & (model.exp.lengths > 0)
    named, exp = name(
        model.with_rows(sign_rows(model)), model.exp + Affine.constants(shift), is_y, nonnegative=is_y
    )
    return rows_to_bounds(replace(named, exp=exp, lower=np.append(model.lower, shift[is_y])))


def _solve(
    search: SearchState, solvers: list[Solver], model: Model, back: Callable[[Vector], Vector], is_outer: bool
) -> Attempt:
    if search.clock.expired:
        return Attempt()
    driver = SolverDriver(search.context, solvers, sign=search.original.sign)
    unit = Units.of(search.model, search.sizes).objective
    driver.load(model, unit)
    doubt = audit(name_entries(search.model).model, search.original.name_of)
    tree = TreeSearch(search, driver, back, math.inf if is_outer else -math.inf, doubt, stops_early=False)
    outcome = tree.run(Request(gap=search.ledger.target * _ONCE_SHARE))
    if search.best and (prices := search.best.prices(search.model)) and not search.ledger.is_zero:
        fitting = Units.of(search.model, search.sizes, search.best.point, prices)
        if fitting.distance(Units.of(search.model, search.sizes)) > _FAR:
            search.ledger.withdraw(tree)
            search.context.say("the solver's bound is not used: its point is far from its units")
    is_endless = any(visit.solution.verdict is Verdict.UNBOUNDED for visit in tree.visits)
    if (
        is_endless
        or outcome.verdict is Verdict.UNBOUNDED
        or (outcome.verdict is Verdict.INFEASIBLE and is_outer)
    ):
        search.ledger.withdraw(tree)
        settle(search)
    if outcome.verdict not in (Verdict.OPTIMAL, Verdict.STOPPED) and not search.ledger.proof:
        search.context.say(
            f"the solver says '{outcome.verdict.value}' of its model, which is not proven of the original"
        )
    value = None if outcome.point is None else search.original.sign * model.value(outcome.point)
    return Attempt(outcome.verdict.value, value)
