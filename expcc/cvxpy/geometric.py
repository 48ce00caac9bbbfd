"""Geometric programs, which CVXPY states in logarithms: their integers, and their true results.

That exp(t) is a whole number n is not convex. On a finite range of n it is exact with one binary for each
step, z_k = 1 where n > k:

    n = low + sum z_k,    t = log(low) + sum log((k + 1) / k) z_k,    z_k >= z_(k+1).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import propagate
from expcc.cvxpy.form import Form
from expcc.errors import LimitError, printable
from expcc.model import AT_LEAST, EQUAL, Affine, Indices, Model, Rows, Vector
from expcc.results import Progress, SolveResult
from expcc.runtime.arrays import runs, summing

_FEW_STEPS = 50  # a longer range is first narrowed, by solving
_MOST_STEPS = 10_000  # of one integer, each of which costs a binary
_WINDOW = 2  # steps on each side of the relaxation's optimum, in the search for a first point
_MARGIN = 1e-5  # in a logarithm: ranges and the cutoff are widened by this, against the solves' tolerance

Solve = Callable[[Model], SolveResult]
Values = TypeVar("Values", Progress, SolveResult)


@dataclass(frozen=True, eq=False)
class Staircase:
    """A model whose columns are CVXPY's, then the integers n, then their steps z."""

    model: Model
    logs: Indices  # the column of each t
    owner: Indices  # of each step
    levels: Vector  # each step's k
    known: Vector | None = None  # the integers of a feasible point, if one was found on the way
    units: Vector | float = 1.0  # those of the `Form`

    def start(self, values: Vector) -> Vector:
        """A starting point: the integers and their steps, from the user's values or else the known point."""
        counts = np.round(values[self.logs])
        if self.known is not None and np.isnan(counts).all():
            counts = self.known
        steps = np.clip(counts[self.owner] - self.levels, 0.0, 1.0)
        return np.concatenate([np.full(len(values), np.nan), counts, steps])

    def logarithms(self, point: Vector) -> Vector:
        """The point in CVXPY's columns. CVXPY returns exp(t), so t is rounded up for `int` to give n."""
        width = self.model.original - len(self.logs)
        columns, counts = point[:width] * self.units, np.round(point[width : self.model.original])
        logs = np.log(counts)
        columns[self.logs] = np.where(np.exp(logs) < counts, np.nextafter(logs, np.inf), logs)
        return columns


def with_integers(form: Form, solve: Solve) -> Staircase:
    """The form's model, with any integers that CVXPY dropped."""
    logs, names = np.array(list(form.whole), dtype=int), list(form.whole.values())
    if not names:
        return Staircase(form.model, logs, logs, np.zeros(0), units=form.units)
    lower = form.model.lower.copy()
    lower[logs] = np.maximum(lower[logs], 0.0)
    model = replace(form.model, lower=lower)
    low, high, known = _ranges(model, logs, names, solve)
    for i in np.flatnonzero(high - low > _MOST_STEPS)[:1]:
        extent = "no upper limit" if high[i] == np.inf else f"the range {low[i]:.0f} to {high[i]:.0f}"
        raise LimitError(
            f"with gp=True an integer has at most {_MOST_STEPS:,} values, and {printable(names[i])} has "
            f"{extent} as far as is known; give it bounds, or make it continuous"
        )
    return replace(_staircase(model, logs, names, low, high), known=known)


def _whole(least: Vector, most: Vector) -> tuple[Vector, Vector]:
    """The least and most whole numbers with logarithms in these ranges; if none, one that is infeasible."""
    with np.errstate(over="ignore"):
        low = np.ceil(np.exp(np.clip(least - _MARGIN, 0.0, np.log(tolerances.LARGEST_COEFFICIENT))))
        return low, np.maximum(low, np.floor(np.exp(most + _MARGIN)))


def _ranges(
    model: Model, logs: Indices, names: list[str], solve: Solve
) -> tuple[Vector, Vector, Vector | None]:
    """Each integer's least and most value at an optimum, and the integers of a feasible point, if found.

    A wide range is narrowed to the relaxation's, among the points that are no worse than that one.
    """
    box = propagate(model, through_cones=True)
    least, most = box.lower[logs], box.upper[logs]
    low, high = _whole(least, most)
    if box.is_empty:
        return low, low, None
    if not len(wide := np.flatnonzero(high - low > _FEW_STEPS)):
        return low, high, None
    relaxed, known = solve(model), None
    if relaxed.status == "infeasible":
        return low, low, None
    if relaxed.x is not None:
        center = np.round(np.exp(relaxed.x[logs]))
        window = np.clip(center + _WINDOW * np.array([[-1], [1]]), low, high)
        first = solve(_staircase(model, logs, names, *window).model)
        if first.x is not None and first.objective is not None:
            known = first.x[model.width :][: len(logs)]
            cutoff = model.sign * (first.objective - model.offset) + _MARGIN
            model = model.with_rows(Rows.of(Affine.row(-model.sign * model.cost, cutoff)))
    model = replace(model.relaxed(), offset=0.0, origins=None)
    for i in wide:
        cost = 1.0 * (np.arange(model.width) == logs[i])
        for ends, tighter, maximize in ((least, max, False), (most, min, True)):
            if (bound := solve(replace(model, cost=cost, maximize=maximize)).bound) is not None:
                ends[i] = tighter(ends[i], bound) if np.isfinite(bound) else ends[i]
    return *_whole(least, most), known


def _staircase(model: Model, logs: Indices, names: list[str], low: Vector, high: Vector) -> Staircase:
    assert model.names is not None
    width, (owner, place) = model.width, runs((high - low).astype(int))
    levels, later = low[owner] + place, np.flatnonzero(place > 0)
    grown, counts = model.with_helpers(low, high)
    grown, steps = grown.with_helpers(np.zeros(len(owner)), np.ones(len(owner)))

    def sums(weights: Vector, first: Vector) -> Affine:
        return Affine(steps.combined(summing(owner, len(low), weights)).matrix, first)

    grown = grown.with_rows(
        Rows.of(counts - sums(np.ones(len(owner)), low), EQUAL),
        Rows.of(Affine.variables(logs) - sums(np.log1p(1 / levels), np.log(low)), EQUAL),
        Rows.of(steps[later - 1] - steps[later], AT_LEAST),
    )
    grown = replace(
        grown,
        integer=grown.integer | (np.arange(grown.width) >= width),
        original=width + len(logs),
        names=np.append(model.names, names),
        origins=None,
    )
    return Staircase(grown, logs, owner, levels)


def exponentiated(values: Values) -> Values:
    """The values with the objective, bound and gap of the user's objective, in place of its logarithm's."""
    with np.errstate(over="ignore"):
        objective, bound = (None if v is None else float(np.exp(v)) for v in (values.objective, values.bound))
        gap = values.gap
        if gap is not None and values.objective is not None and values.bound is not None:
            gap = abs(float(np.expm1(values.bound - values.objective)))
    return replace(values, objective=objective, bound=bound, gap=gap)
