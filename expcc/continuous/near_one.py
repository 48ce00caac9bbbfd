"""Clarabel on a model with faint cones. Each gets a tangent, which has no 1 to hide anything."""

from dataclasses import replace

import numpy as np

from expcc.model import Mask, Model, Rows, Vector
from expcc.model.faint import deviations, faintness
from expcc.solvers import SOLVERS
from expcc.solvers.base import Outcome, Request, Settings, Verdict

_UNRESOLVED = 2.0**-16  # a fainter cone gets only its tangent: Clarabel's 1e-10 is a share of the gap there
_LINEAR = 1e-9  # up to this d, the tangent at 0 is as good as any


def solve_with_tangents(model: Model, settings: Settings, request: Request) -> Outcome:
    """The outcome on a model in natural units, with tangents at d = 0, and then at that answer's d."""
    size = faintness(model.exp)
    if not len(cones := np.flatnonzero(size < 1)):
        return SOLVERS["clarabel"].solve(model, settings, request)
    d, z = deviations(model.exp, cones)

    def solve(is_kept: Mask, at: Vector) -> Outcome:
        """The outcome with these cones, and tangents at these d. A tangent's dual is given to its cone."""
        slope, level, entries = 1 / (1 + at), np.log1p(at) - at / (1 + at), np.repeat(is_kept, 3)
        tangents = Rows.of((d * slope - z + level) * (1 / size[cones]))
        given = replace(model, exp=model.exp[entries]).with_rows(tangents)
        outcome = SOLVERS["clarabel"].solve(given, settings, request)
        if (found := outcome.duals) is None:
            return outcome
        duals, count = np.zeros(len(model.exp)), len(model.rows)
        duals[entries] = found.cones[0]
        weights = found.rows[count:] / size[cones] / model.exp.constant[3 * cones + 1]
        planes = np.column_stack([slope, level - slope, -np.ones(len(at))])
        duals.reshape(-1, 3)[cones] += weights[:, None] * planes
        found = replace(found, rows=found.rows[:count], cones=(duals, *found.cones[1:]))
        return replace(outcome, duals=found)

    is_kept = size > _UNRESOLVED
    first = solve(is_kept, np.zeros(len(cones)))
    if first.point is None or (first.verdict is Verdict.OPTIMAL and abs(d(first.point)).max() <= _LINEAR):
        return first
    is_kept = is_kept if first.verdict is Verdict.OPTIMAL else size == 1
    second = solve(is_kept, np.clip(d(first.point), -0.5, 0.5))
    return second if second.verdict is Verdict.OPTIMAL else first
