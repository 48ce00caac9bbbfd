"""Where to touch the cones: the ratios of tangents, and the slopes of cuts on rotated triples.

A triple with 2ab >= c^2 has, for each slope k, the cut |k| a/2 + b/|k| >= sign(k) c. It touches at c/a = k.
"""

import numpy as np

from expcc import tolerances
from expcc.analysis.ranges import Reach
from expcc.analysis.ratios import dual_ratios, ratios
from expcc.model import Mask, Model, SecondOrder, Vector
from expcc.model.verify import exp_violations
from expcc.schemes.tangent import Grid, even_grid, tail

_COARSEST_STEP = 0.5
_LEAST_WEIGHT = 0.1  # of the mean: a cone that is idle now may bind at another integer point
_TAIL_GROWTH = 3.0


def found(values: Vector, wanted: Mask | bool = True) -> Grid:
    """One point for each cone that is wanted and has a finite value."""
    cones = np.flatnonzero(np.isfinite(values) & wanted)
    return Grid(cones, values[cones])


def weighted_tangents(center: Vector, weight: Vector, budget: float, each_side: int, reach: Reach) -> Grid:
    """Even steps around each center, then thinning ones.

    A step h costs the objective up to weight h^2/8, and each cone gets an equal share of the budget.
    """
    count = len(center)
    weight = np.maximum(weight, _LEAST_WEIGHT * weight.sum() / max(count, 1))
    with np.errstate(divide="ignore"):
        step = np.clip(np.sqrt(8 * budget / (count * weight)), tolerances.FINEST_STEP, _COARSEST_STEP)
    cones, places = np.arange(count), np.arange(-each_side, each_side + 1)
    grid = Grid(np.repeat(cones, len(places)), (center[:, None] + step[:, None] * places).ravel())
    for sign in (-1.0, 1.0):
        length = np.full(count, sign * tolerances.WINDOW)
        grid |= tail(cones, center + sign * each_side * step, step, length, _TAIL_GROWTH)
    return within(grid, reach)


def covering_tangents(center: Vector, cells: int, reach: Reach) -> Grid:
    """Even steps over all that is near the center, for when the optimum may be anywhere."""
    center = np.clip(center, reach.low, reach.high)
    low, high = (
        np.maximum(reach.low, center - tolerances.WINDOW),
        np.minimum(reach.high, center + tolerances.WINDOW),
    )
    return even_grid(low, high, np.full(len(center), cells), chords=True)


def within(grid: Grid, reach: Reach) -> Grid:
    return Grid.of(grid.cone, np.clip(grid.point, reach.low[grid.cone], reach.high[grid.cone]))


def separating_tangents(model: Model, point: Vector) -> Grid:
    """Tangents that cut off a point: exact at its z/y, or deepest at its log(x/y)."""
    triples = model.exp(point)
    (by_z, by_x), (x, _, z) = ratios(triples), triples.reshape(-1, 3).T
    violated, x_is_given = exp_violations(triples) > tolerances.CUT_VIOLATION, model.exp.lengths[0::3] == 0
    with np.errstate(all="ignore"):
        on_face = np.where(x > 0, np.log(x / z) + 1, 0.0)  # exp(-p) x = z/e
        is_far = by_z - by_x > 1
    return (
        found(by_z, violated & (~x_is_given | np.isinf(by_x)))
        | found(by_x, violated & (x_is_given | is_far))
        | found(on_face, violated & np.isnan(by_z))
    )


def supporting_tangents(model: Model, point: Vector | None, duals: Vector | None) -> Grid:
    """The tangents that hold a solved model's optimum in place, or that show it to be infeasible."""
    by_dual = np.full(model.exp_count, np.nan) if duals is None else dual_ratios(duals)
    if point is None:
        return found(by_dual)
    by_z, by_x = ratios(model.exp(point))
    is_tight = by_x - by_z < tolerances.TIGHT_CONE
    return found(np.where(is_tight, by_z, by_dual))


def first_slopes(cones: SecondOrder) -> Grid:
    """Cuts that bound each tail entry, and their sum, by the head."""
    even = 1 / np.sqrt(np.maximum(cones.sizes - 1 - cones.rotated, 1))[cones.owner[~cones.is_head]]
    return found(even) | found(-even) | found(np.ones_like(even)) | found(-np.ones_like(even))


def separating_slopes(triples: Vector) -> Grid:
    a, b, c = triples.reshape(-1, 3).T
    norm = np.sqrt((a - b) ** 2 + 2 * c**2)
    with np.errstate(all="ignore"):
        slope = np.where(a >= b, 2 * c / (norm + a - b), (norm + b - a) / c)
    return found(slope, norm - a - b > tolerances.CUT_VIOLATION * abs(c))


def supporting_slopes(cones: SecondOrder, point: Vector | None, duals: Vector | None) -> Grid:
    """One cut per tail entry. Together they imply the cut that the cone's dual is."""
    tail_entries, owner = ~cones.is_head, cones.owner[~cones.is_head]
    slope = np.full(len(owner), np.nan)
    with np.errstate(all="ignore"):
        if point is not None:
            entries = cones.body(point)
            slope = entries[tail_entries] / entries[cones.starts][owner]
        if duals is not None:
            head = duals[cones.starts + cones.rotated]
            is_active = head > tolerances.IDLE_DUAL * abs(duals).max(initial=0.0)
            slope = np.where(is_active[owner], -duals[tail_entries] / head[owner], slope)
    return found(slope, abs(slope) >= tolerances.SMALLEST_SLOPE)


def slope_planes(slope: Vector) -> Vector:
    return np.column_stack([abs(slope) / 2, 1 / abs(slope), -np.sign(slope)])
