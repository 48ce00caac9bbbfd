"""Hand a solver one model, once: an approximation, or the true cones. Then check its answer."""

import math
from dataclasses import dataclass, replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import propagate, sign_rows
from expcc.analysis.ranges import Reach, find_reach
from expcc.compiler.pipeline import compile_model
from expcc.continuous.solve import solve_continuous
from expcc.model import Affine, Model
from expcc.results import CompileResult
from expcc.rewrites.bounds import rows_to_bounds
from expcc.rewrites.naming import name
from expcc.rewrites.scaling import minimising
from expcc.search.master import MasterSolve
from expcc.search.outer_approximation import settle
from expcc.search.state import SearchState
from expcc.solvers.base import Request, Verdict
from expcc.solvers.driver import SolverDriver, eligible


@dataclass(frozen=True)
class Attempt:
    """The solver's own word, unchecked."""

    status: str | None = None
    objective: float | None = None
    approximation: CompileResult | None = None


def solve_approximation(search: SearchState) -> Attempt:
    compiled = compile_model(search.original, search.context)
    model = minimising(compiled.model)
    has_integers, has_cones = model.has_integers, len(model.soc) > 0
    open_solvers = ("highs", "scip") if has_integers else ("highs", "clarabel")
    driver = SolverDriver(
        search.context, eligible(search.context.options.solver, open_solvers, has_integers, soc=has_cones)
    )
    is_exact = not search.original.exp_count and not compiled.soc_error
    attempt = _solve(search, driver, model, is_outer=compiled.side == "outer" or is_exact)
    if attempt.status == Verdict.OPTIMAL.value and not search.ledger.is_settled:
        search.context.say("this approximation does not prove the optimum; --solve with no method does")
    return replace(attempt, approximation=compiled)


def solve_native(search: SearchState) -> Attempt:
    model, options = search.plain, search.context.options
    has_integers = model.has_integers
    solvers = eligible(options.solver, ("scip",), has_integers, soc=len(model.soc) > 0, exp=True)
    if solvers[0].exp == "cone":
        return _solve(search, SolverDriver(search.context, solvers), model, is_outer=True)
    reach = find_reach(search.model, propagate(search.model))
    is_trusted = _suits_nonlinear_rows(search.model, reach, all(solver.entropy for solver in solvers))
    attempt = _solve(
        search, SolverDriver(search.context, solvers), _off_the_face(search.model, reach), is_trusted
    )
    if not is_trusted and not search.ledger.proof:
        search.context.say(
            "the solver's bound is not used: nonlinear rows fail where y can be 0 or |z/y| is large"
        )
        search.ledger.claim_bound(
            "relaxation", solve_continuous(model, search.clock, search.ledger.target).bound
        )
    return attempt


def _suits_nonlinear_rows(model: Model, reach: Reach, knows_entropy: bool) -> bool:
    """Solvers give false bounds on y exp(z/y) near the face, and on steep functions."""
    is_entropy = (
        (model.exp.lengths[0::3] == 0) & (model.exp.constant[0::3] > 0) & (model.exp.lengths[1::3] > 0)
    )
    steepest = np.where(
        is_entropy & knows_entropy, -reach.low, np.where(reach.touches_face, np.inf, reach.high)
    )
    return bool((steepest <= tolerances.STEEPEST_TANGENT).all())


def _off_the_face(model: Model, reach: Reach) -> Model:
    """Move each cone that can reach y = 0 by (e, e, 0). That is in the cone, so this only relaxes it."""
    shift = tolerances.FACE_SHIFT * np.outer(reach.touches_face, [1.0, 1.0, 0.0]).ravel()
    is_y = (np.arange(len(shift)) % 3 == 1) & (model.exp.lengths > 0)
    named, exp = name(
        model.with_rows(sign_rows(model)), model.exp + Affine.constants(shift), is_y, nonnegative=is_y
    )
    return rows_to_bounds(replace(named, exp=exp, lower=np.append(model.lower, shift[is_y])))


def _solve(search: SearchState, driver: SolverDriver, model: Model, is_outer: bool) -> Attempt:
    if search.clock.expired:
        return Attempt()
    driver.load(model)
    tree = MasterSolve(search, driver, math.inf if is_outer else -math.inf, stops_early=False)
    outcome = tree.run(Request(gap=search.ledger.target * tolerances.ONCE_SHARE))
    is_empty = outcome.verdict is Verdict.INFEASIBLE
    is_endless = any(answer.verdict is Verdict.UNBOUNDED for _, answer in tree.polished)
    if is_endless or outcome.verdict is Verdict.UNBOUNDED or (is_empty and is_outer):
        settle(search)
    elif is_empty and propagate(search.plain).is_empty:
        search.ledger.prove_infeasible()
    if outcome.verdict not in (Verdict.OPTIMAL, Verdict.STOPPED) and not search.ledger.proof:
        search.context.say(
            f"the solver says '{outcome.verdict.value}' of its model, which is not proven of the original"
        )
    value = None if outcome.point is None else search.original.sign * model.value(outcome.point)
    return Attempt(outcome.verdict.value, value)
