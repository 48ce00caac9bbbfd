"""Newton's method on a smooth form: each step is a small quadratic program under the linear rows.

It gives points and places for cuts, never a bound.
"""

import numpy as np
from scipy import sparse

from expcc.model import Indices, Model, Vector
from expcc.rewrites.presolve import presolve
from expcc.runtime.clock import Clock
from expcc.smooth.form import SmoothForm

_MOST_STEPS, _MOST_HALVINGS = 50, 40  # a guard against no convergence; 40 halvings leave 1e-12 of a step
_CONVERGED = 1e-9  # a step that promises less, against the objective's size, is the last
_STATIONARY = 1e-17  # the same where the gradient has to vanish, so that a cut is sparse
_ENOUGH = 0.1  # of the promised decrease, for a step to be taken (Armijo)


def newton(form: SmoothForm, model: Model, start: Vector, clock: Clock) -> tuple[Vector | None, bool]:
    """The best point of `form.linear` with other bounds, and whether the steps converged.

    The start need not be feasible; the first step makes it so.
    """
    from expcc.solvers.clarabel import QuadraticProgram

    if (reduced := presolve(model)) is None:
        return None, True
    if not reduced.free.any():
        return reduced.values, True
    free, program = np.flatnonzero(reduced.free), QuadraticProgram(reduced.model)
    among = np.flatnonzero(reduced.free[: form.width])
    place = slice(len(among))  # they come first
    i, j = np.triu_indices(len(among))
    point, is_feasible = reduced.back(np.clip(start[free], reduced.box.lower, reduced.box.upper)), False

    def step_for(gradient: Vector, hessian: Vector) -> Vector | None:
        linear = gradient.copy()
        linear[place] -= hessian @ point[free][place]
        quadratic = sparse.csc_array((hessian[i, j], (i, j)), shape=(len(free),) * 2)
        if (target := program.minimum(quadratic, linear)) is None:
            return None
        return reduced.spread(np.clip(target, model.lower[free], model.upper[free]) - point[free])

    for _ in range(_MOST_STEPS):
        (value,), (slopes,) = form.tangents(point)
        value, size = value + model.value(point), abs(value) + abs(model.cost) @ abs(point) or 1.0
        gradient, hessian = model.cost[free].copy(), form.hessian(point, among) / size
        gradient[place] += slopes[among]
        step = step_for(gradient / size, hessian)
        if not is_feasible and (step is None or form.value(point + step) > value + size):
            step = step_for(0.0 * gradient, hessian)  # no line search can mend a step from outside
        if step is None:
            break
        promised = -gradient @ step[free]
        if not len(among) or (is_feasible and promised <= _CONVERGED * size):
            return point + step, True
        for _ in range(_MOST_HALVINGS * is_feasible):
            if value - form.value(point + step) >= _ENOUGH * promised:
                break
            step, promised = step / 2, promised / 2
        point, is_feasible = point + step, True
        if clock.expired:
            break
    return point if is_feasible else None, False


def free_minimum(
    form: SmoothForm, function: int, costs: Vector, start: Vector, among: Indices, enough: float
) -> Vector | None:
    """The least of `a function's terms + costs @ point` over some of the terms' variables, with no row.

    None as soon as the value is at most `enough`, and if the steps fail.
    """
    point, prices = start, np.eye(1 + form.curved)[function]

    def expansion(at: Vector) -> tuple[float, Vector]:
        values, slopes = form.tangents(at)
        return values[function] + costs @ at, slopes[function, among] + costs[among]

    value, gradient = expansion(point)
    for _ in range(_MOST_STEPS):
        if not value > enough:
            return None
        try:
            step = np.linalg.solve(form.hessian(point, among, prices), -gradient)
        except np.linalg.LinAlgError:
            return None
        if (promised := -gradient @ step) <= _STATIONARY * abs(value):
            return point
        for _ in range(_MOST_HALVINGS):
            moved = point.copy()
            moved[among] += step
            lower, gradient = expansion(moved)
            if value - lower >= _ENOUGH * promised or promised <= _CONVERGED * abs(value):
                break
            step, promised = step / 2, promised / 2
        else:
            return None
        point, value = moved, lower
    return None
