"""Solve a true continuous model with Clarabel, and decide how much of the answer to believe."""

import math
from dataclasses import dataclass, replace

import numpy as np

from expcc import tolerances
from expcc.analysis.ratios import binding_ratios
from expcc.model import Model, Vector
from expcc.model.verify import max_violation, objective_size, typical_cost
from expcc.rewrites.presolve import Reduced, presolve
from expcc.rewrites.scaling import Scaling, centered
from expcc.runtime.clock import Clock
from expcc.solvers import SOLVERS
from expcc.solvers.base import Outcome, Request, Settings, Verdict

# Each later attempt is rescaled around the last point, and takes shorter steps.
_ATTEMPTS: tuple[dict[str, float], ...] = (
    {},
    {"max_step_fraction": 0.9},
    {"max_step_fraction": 0.7, "min_switch_step_length": 0.01, "max_iter": 400},
    {"max_step_fraction": 0.9, "equilibrate_enable": False},
)


@dataclass(frozen=True)
class ConicSolution:
    """A point need only be roughly right to place cuts and centers; `is_accurate` says if it is more."""

    verdict: Verdict
    point: Vector | None = None
    is_accurate: bool = False
    bound: float = -math.inf
    exp_duals: Vector | None = None  # for an infeasible model, the certificate
    soc_duals: Vector | None = None

    @property
    def is_solved(self) -> bool:
        return self.is_accurate and self.bound > -math.inf


def solve_continuous(
    model: Model,
    clock: Clock,
    gap: float,
    settings: Settings | None = None,
    attempts: int = len(_ATTEMPTS),
    near: Vector | None = None,
) -> ConicSolution:
    """Minimise over the model with integrality dropped. `near` hints at the optimum's scale.

    An infinite bound is proof of infeasibility by the rows alone.
    """
    if clock.expired:
        return ConicSolution(Verdict.STOPPED)
    reduced = presolve(model)
    if reduced is None:
        return ConicSolution(Verdict.INFEASIBLE, bound=math.inf)
    if not reduced.model.width:
        duals = np.zeros(len(model.exp)), np.zeros(len(model.soc.body))
        return ConicSolution(Verdict.OPTIMAL, reduced.values, True, model.value(reduced.values), *duals)
    settings = settings or Settings()
    best, around = ConicSolution(Verdict.FAILED), None if near is None else near[reduced.free]
    for options in _ATTEMPTS[:attempts]:
        answer = _attempt(
            model, reduced, around, clock, gap, replace(settings, options=options | dict(settings.options))
        )
        if _rank(answer) >= _rank(best):
            best = answer
        if answer.point is None and answer.verdict is not Verdict.FAILED:
            break
        if clock.expired or (best.is_accurate and _closes(model, best, gap)):
            break
        around = None if answer.point is None else answer.point[reduced.free]
    return best


def _rank(answer: ConicSolution) -> tuple[bool, bool, bool]:
    return answer.is_accurate, answer.bound > -math.inf, answer.verdict is not Verdict.FAILED


def _closes(model: Model, answer: ConicSolution, gap: float) -> bool:
    assert answer.point is not None
    allowed = max(gap * tolerances.TRUST_SHARE, tolerances.CONIC_GAP) * objective_size(
        model, answer.point, answer.bound
    )
    return model.value(answer.point) - answer.bound <= allowed


def _attempt(
    model: Model, reduced: Reduced, around: Vector | None, clock: Clock, gap: float, settings: Settings
) -> ConicSolution:
    small = reduced.model
    scaling, center = Scaling.around(small, around), np.zeros(small.exp_count)
    if around is not None:
        # A tiny x needs relative accuracy only as far down as the objective is tiny too.
        lowest = min(0.0, math.log(objective_size(small, around) / typical_cost(small)))
        center = np.maximum(binding_ratios(small, around), lowest)
        center[abs(center) < tolerances.WINDOW] = 0.0
    scaled = scaling.apply(replace(small, exp=centered(small.exp, center)))
    request = Request(clock.remaining, should_stop=lambda bound: clock.expired)
    outcome: Outcome = SOLVERS["clarabel"].load(scaled, settings).solve(request)
    if outcome.duals is None:
        return ConicSolution(outcome.verdict)

    # A dual (u, v, w) of the centered cone is (u exp(-c), v - c w, w) of the true one.
    u, v, w = scaling.objective * outcome.duals.exp.reshape(-1, 3).T
    exp_duals, soc_duals = np.zeros(len(model.exp)), np.zeros(len(model.soc.body))
    exp_duals[np.repeat(reduced.exp_kept, 3)] = np.column_stack(
        [u * np.exp(-center), v - center * w, w]
    ).ravel()
    soc_duals[reduced.soc_kept[model.soc.owner]] = scaling.objective * outcome.duals.soc
    if outcome.point is None:
        return ConicSolution(outcome.verdict, exp_duals=exp_duals, soc_duals=soc_duals)

    point = reduced.point(np.clip(outcome.point * scaling.columns, small.lower, small.upper))
    bound = outcome.bound * scaling.objective
    # Small violations on many cones can add up to a value that no feasible point has.
    allowed = (
        max(gap * tolerances.TRUST_SHARE, tolerances.CONIC_GAP)
        * objective_size(model, point, bound)
        / scaling.objective
    )
    relaxed = replace(model, integer=np.zeros(model.width, dtype=bool))
    is_accurate = max_violation(relaxed, point) <= tolerances.FEASIBILITY and (
        outcome.duals.primal_error <= allowed or not small.cost.any()
    )
    if not small.cost.any():
        bound = small.offset
    elif outcome.duals.dual_error > allowed:
        bound = -math.inf
    return ConicSolution(outcome.verdict, point, is_accurate, bound, exp_duals, soc_duals)
