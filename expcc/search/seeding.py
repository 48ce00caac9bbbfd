"""The tangents that a master problem starts with, placed so that one search tree is usually enough."""

import numpy as np

from expcc.analysis.bounds import objective_row, propagate
from expcc.analysis.ranges import Reach, find_reach
from expcc.analysis.ratios import binding_ratios
from expcc.cones import exponential
from expcc.continuous.solve import ConicSolution
from expcc.model import Model, Rows, Vector
from expcc.model.verify import objective_size
from expcc.schemes.tangent import Grid, even_grid, tail
from expcc.search.cut_pool import Secants, found
from expcc.search.ledger import Ledger
from expcc.search.master import Master

_MOST_TANGENTS = 3000  # even ones, over all cones
_EACH_SIDE = 6  # enough for an optimum about 1 % above the relaxation
_PATCH_SIDE = 1
_COVER_CELLS = 8
_WINDOW = 4.0  # in z/y: how far from its center a cone gets tangents
_FINEST_STEP, _COARSEST_STEP = 1e-3, 0.5
_LEAST_WEIGHT = 0.1  # of the mean: a cone that is idle now may bind at another integer point
_TAIL_GROWTH = 3.0
_ERROR_SHARE = 0.9  # of the gap, for the tangents' worst error; the typical one is two thirds of that
_FINEST_GAP = 1e-5  # below this, cuts at solved points close the gap, not finer grids
_STEP_OFFSETS = np.array([1.0, 2, 3, 5, 8, 13, 21, 34, 55, 89])
_BLIND_RATIOS = (-2.0, 0.0, 2.0)


def seed(master: Master, solution: ConicSolution, ledger: Ledger, is_dense: bool, is_first: bool) -> Rows:
    """Add tangents around a solved point, and return their rows.

    A sum over many integers stays near its relaxed value, so a dense model gets a fine grid there. On/off
    variables go anywhere, so other models first get a coarse cover of each range, and then a patch at each
    incumbent.
    """
    model, seen = master.true, master.seen(solution)
    if seen.point is None or seen.duals is None or not model.exp_count:
        return Rows.stack()
    secants = [family.add(_steps(family, seen.point, model.exp_count, is_first)) for family in master.secants]
    if not master.tangents.is_wanted.any():
        return Rows.stack(*secants)
    center, reach = binding_ratios(model, seen.point, seen.duals), _reach(model, ledger.value)
    room = _MOST_TANGENTS // model.exp_count
    if is_first and not is_dense and room >= _COVER_CELLS:
        return Rows.stack(*secants, master.tangents.add(_cover(center, reach)))
    budget = _ERROR_SHARE * max(ledger.target, _FINEST_GAP) * objective_size(model, seen.point[: model.width])
    weights = exponential.dual_weights(model.exp(seen.point), seen.duals[0])
    each_side = min(_EACH_SIDE if is_dense else _PATCH_SIDE, room // 2)
    return Rows.stack(*secants, master.tangents.add(_patch(center, weights, budget, each_side, reach)))


def _steps(family: Secants, point: Vector, cones: int, is_first: bool) -> Grid:
    """Every step near the point, and at first thinning ones beyond."""
    side = int(np.clip(_MOST_TANGENTS // (2 * cones), 2, len(_STEP_OFFSETS) if is_first else 2))
    offsets = np.concatenate([-_STEP_OFFSETS[:side], [0.0], _STEP_OFFSETS[:side]])
    steps = family.steps_at(point)[:, None] + offsets
    return Grid(np.repeat(np.arange(len(steps)), len(offsets)), steps.ravel())


def seed_blindly(master: Master) -> None:
    """A few tangents, for when nothing has been solved."""
    reach = _reach(master.true, np.inf)
    for family in master.secants:
        family.add(_steps(family, np.zeros(master.bare.width), master.true.exp_count, is_first=True))
    for ratio in _BLIND_RATIOS:
        master.tangents.add(_within(found(np.full(master.true.exp_count, ratio)), reach))


def _reach(model: Model, incumbent: float) -> Reach:
    """Only points that beat the incumbent matter, which narrows the ranges."""
    if (
        incumbent < np.inf
        and not (box := propagate(model.with_rows(objective_row(model, at_most=incumbent)))).is_empty
    ):
        return find_reach(model, box)
    return find_reach(model, propagate(model))


def _patch(center: Vector, weight: Vector, budget: float, each_side: int, reach: Reach) -> Grid:
    """Even steps around each center, then thinning ones.

    A step h costs the objective up to weight h^2/8, and each cone gets an equal share of the budget.
    """
    count = len(center)
    weight = np.maximum(weight, _LEAST_WEIGHT * weight.sum() / count)
    with np.errstate(all="ignore"):
        step = np.fmax(np.fmin(np.sqrt(8 * budget / (count * weight)), _COARSEST_STEP), _FINEST_STEP)
    cones, places = np.arange(count), np.arange(-each_side, each_side + 1)
    grid = Grid(np.repeat(cones, len(places)), (center[:, None] + step[:, None] * places).ravel())
    for sign in (-1.0, 1.0):
        grid |= tail(
            cones, center + sign * each_side * step, step, np.full(count, sign * _WINDOW), _TAIL_GROWTH
        )
    return _within(grid, reach)


def _cover(center: Vector, reach: Reach) -> Grid:
    center = np.clip(center, reach.low, reach.high)
    low, high = np.maximum(reach.low, center - _WINDOW), np.minimum(reach.high, center + _WINDOW)
    return even_grid(low, high, np.full(len(center), _COVER_CELLS), chords=True)


def _within(grid: Grid, reach: Reach) -> Grid:
    return Grid.of(grid.cone, np.clip(grid.point, reach.low[grid.cone], reach.high[grid.cone]))
