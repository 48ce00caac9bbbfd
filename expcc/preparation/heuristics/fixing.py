"""Fix and propagate: round some fractional integers, draw the consequences, and solve the relaxation again.

A round that leaves no point is tried again with fewer, and at last the other way.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from expcc.continuous.solve import ConicSolution
from expcc.model import Indices, Model, Vector
from expcc.preparation.dive import diving
from expcc.preparation.subproblems import Subproblems
from expcc.rewrites.bounds import bound_integers
from expcc.runtime.arrays import marked
from expcc.solvers.base import Verdict

_WHOLE = 1e-4  # an interior-point solver leaves an integer at its bound off by less
_SHARE = 0.3  # of the fractional integers, in a round: a thousand take 20 rounds


def steps(work: Subproblems, relaxed: Vector) -> Iterator[None]:
    """Round down, which keeps a budget and lets the relaxation show what cannot be spared; then up."""
    for rounding in (np.floor, np.ceil):
        start, rule = ConicSolution(Verdict.OPTIMAL, relaxed), partial(_children, rounding)
        for solution in diving(work, work.model, start, rule, work.clock, attempts=1):
            point = solution.point
            yield
        if point is not None:
            work.solve_subproblem(point)


def _children(rounding: Callable[[Vector], Vector], model: Model, point: Vector) -> Iterator[Model]:
    target, is_fractional = rounding(point), model.integer & (abs(point - np.round(point)) > _WHOLE)
    order = np.flatnonzero(is_fractional)[np.argsort(abs(point - target)[is_fractional], kind="stable")]
    count = math.ceil(_SHARE * len(order))
    while count:
        yield _rounded(model, point, target, order[:count])
        count //= 4
    if len(order):
        yield _rounded(model, point, np.floor(point) + np.ceil(point) - target, order[:1])


def _rounded(model: Model, point: Vector, target: Vector, chosen: Indices) -> Model:
    lower, upper = (
        np.where(target > point, target, model.lower),
        np.where(target < point, target, model.upper),
    )
    return bound_integers(model.with_bounds(marked(chosen, model.width), lower, upper))
