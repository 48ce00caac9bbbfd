"""The origin of each variable: the value from which it varies, such as the start of a shift in Unix time.

A constant is *far* if it is much larger than what the variables of its expression can change. The origin is
the point that leaves the least constants, in the sum of their absolute values, each over its expression's own
size. That is a linear program. Its optimum makes many constants exactly 0, so it finds the 0 of a variable
that a binary switches off, and a bound that is there just in case does not move it.
"""

from dataclasses import dataclass, replace

import numpy as np

from expcc.analysis.bounds import Box, around_towers, propagate
from expcc.analysis.units import SMALL_INTEGER, clusters, variable_sizes, variable_spreads
from expcc.cones.base import least_size
from expcc.model import AT_LEAST, AT_MOST, EQUAL, Affine, ConeSet, Indices, Mask, Model, Rows, Vector
from expcc.model.coordinates import Coordinates
from expcc.rewrites.bounds import rows_to_bounds
from expcc.solvers.base import Request
from expcc.tolerances import FAR, SOLVER_TOLERANCE

_EASING, _WIDENED = 1e-10, 4.0  # of a row's terms; and the factor by which that widens a box of mere rounding
_NEAR_BY = 100.0  # spreads: a bound that is farther off is there just in case
_NEAR = 4.0  # of its size: where others need an origin, a variable that is nearer to 0 still counts from 0
# What a unit of a constant costs in the linear program: on the side that breaks its constraint, ...
_SWITCH, _OUTSIDE_THE_BOX, _BROKEN = 1e5, 1e4, 1e3  # the first for a row of one continuous variable
# ... and on the side that only leaves slack.
_NEAR_BOUND, _HEAD, _ROW, _OBJECTIVE, _INSIDE_THE_BOX, _DISTANCE = 2e4, 100.0, 50.0, 10.0, 0.1, 1e-3
_LARGEST_CONSTANT = 1e3  # in the program's units; one that is FAR times larger only pulls, and is cut off


def implied_box(model: Model) -> Box:
    """Return the bounds that propagation gives, or the model's own if those leave no point."""
    box = propagate(rows_to_bounds(model), through_cones=True)
    return Box(model.lower, model.upper) if box.is_empty else around_towers(model, box)


def _converged_box(model: Model) -> Box:
    """Go on with the propagation where bounds creep, as they do toward a point with no room."""
    box = implied_box(model)
    finer = propagate(replace(model, lower=box.lower, upper=box.upper), through_cones=True, progress=0.0)
    return box if finer.is_empty else finer


def spreads_within(model: Model, box: Box) -> Vector:
    """Return the variables' spreads. A width of the box limits one, unless that width is mere rounding.

    Rows that leave no room give such a width, and it grows as soon as they are eased.
    """
    if not (least_size(box.lower, box.upper) > FAR * (box.upper - box.lower))[~model.integer].any():
        return variable_spreads(model, box)
    box = _converged_box(model)
    sizes = _EASING * np.where(np.isfinite(box.magnitudes), box.magnitudes, least_size(box.lower, box.upper))

    def eased(body: Affine, senses: Indices | Mask) -> Affine:
        return body + senses * (body.leverage(sizes) + _EASING * abs(body.constant))

    rows = Rows.stack(model.rows, model.with_bounds(model.integer, -np.inf, np.inf).bounds_as_rows())
    body = Affine.stack(rows.body[rows.sense != AT_MOST], rows.body[rows.sense != AT_LEAST] * -1.0)
    cones = [replace(cones, body=eased(cones.body, cones.is_epigraph)) for cones in model.cones]
    loose = replace(model.with_cones(cones), rows=Rows.of(eased(body, np.ones(len(body), dtype=bool))))
    wider = _converged_box(loose.with_bounds(~model.integer, -np.inf, np.inf))
    is_rounding = ~model.integer & (wider.upper - wider.lower >= _WIDENED * (box.upper - box.lower))
    return variable_spreads(model, Box(*np.where(is_rounding, [[-np.inf], [np.inf]], [box.lower, box.upper])))


def may_be_far(model: Model, box: Box) -> bool:
    """Take a quick look for a range that is narrow for its distance from 0, or for a large constant."""
    widths = np.where(box.is_fixed, 1.0, np.minimum(box.upper - box.lower, 1.0))
    is_remote = (least_size(box.lower, box.upper) > FAR * widths) & (model.lower < model.upper)
    body = Affine.stack(_binding(model, np.zeros(model.width)), Affine.row(model.cost, model.offset))
    least = np.minimum(body.reduced(np.minimum, abs(body.matrix.data), 1.0), 1.0)
    is_large = (abs(body.constant) > FAR * least) & (body.lengths > 0)
    return bool(is_remote.any() or is_large.any() or np.isfinite(clusters(model)).any())


def find_origin(model: Model, box: Box, spreads: Vector, among: Mask) -> Vector:
    """Return the origin of each of these variables, and 0 for the others. All are 0 unless one is far."""
    origin, is_open = np.zeros(model.width), among & (~model.integer | (box.magnitudes > SMALL_INTEGER))
    fit = _Fit(model, box, spreads)
    if fit.distance(origin, is_open) <= FAR:
        return origin
    for _ in range(2):  # the second fit has the small constants that the first one left
        origin = fit.best(origin, is_open)
    origin = kept_if_far(model, np.where(model.integer, np.round(origin), origin), spreads)
    if not origin.any():
        return origin
    origin, tidy = fit.best(origin, (origin != 0) & ~model.integer), rows_to_bounds(model)
    for end in (tidy.upper, tidy.lower):  # the program meets a bound only within its tolerance
        origin = np.where((origin != 0) & (abs(end - origin) <= SOLVER_TOLERANCE * spreads), end, origin)
    return origin


def kept_if_far(model: Model, origin: Vector, spreads: Vector) -> Vector:
    """Return the origin without what is near 0; or all 0, unless a variable is far from 0.

    The sizes are those of the model as counted from there. The bound 0 is then far away whatever the truth
    is, so the bounds only limit the sizes.
    """
    if not origin.any():
        return origin
    moved = Coordinates.counted_from(origin).rewritten(model)
    box = implied_box(moved)
    sizes = variable_sizes(moved.with_bounds(origin != 0, -np.inf, np.inf), box)
    is_far = abs(origin) > np.maximum(FAR * np.maximum(sizes, spreads), SMALL_INTEGER * model.integer)
    is_needed = is_far[model.lower < model.upper].any()
    return np.where(is_needed & (abs(origin) > _NEAR * np.minimum(sizes, spreads)), origin, 0.0)


def _binding(model: Model, point: Vector) -> Affine:
    """Return the cones' entries, and the rows that the point breaks."""
    rows = model.rows
    return Affine.stack(rows.body[rows.excess(rows.body(point)) > 0], *model.bodies[1:])


@dataclass(frozen=True, eq=False)
class _Fit:
    """The linear program of a model, whose variables lie in the box and move by about their spreads."""

    model: Model
    box: Box
    spreads: Vector

    @property
    def objective(self) -> Affine:
        """The objective, if it has a constant. Without one, it tells nothing of any origin."""
        return Affine.row(self.model.cost * (self.model.offset != 0), self.model.offset)

    def distance(self, origin: Vector, is_open: Mask) -> float:
        """Return the largest constant that these variables meet, in spreads. The slack of a row is none."""
        body = Affine.stack(_binding(self.model, origin), self.objective)
        body, outside = body[body.has(is_open)], np.clip(origin, self.box.lower, self.box.upper) - origin
        distances = np.append(body(origin) / body.leverage(self.spreads), (outside / self.spreads)[is_open])
        return float(abs(distances).max(initial=0.0))

    def best(self, origin: Vector, is_open: Mask) -> Vector:
        """Return the best origin with the other variables held, as the duals of the dual program."""
        from expcc.solvers.highs import solve_columns

        body, if_negative, if_positive = self._priced(origin)
        chosen, unit = body.has(is_open), max(self.distance(origin, is_open) / _LARGEST_CONSTANT, 1.0)
        body = Coordinates.counted_from(origin).exactly(body[chosen])
        body = body.in_units(self.spreads) * (1 / body.leverage(self.spreads * is_open))
        matrix, zero = body.wide(len(origin))[:, is_open].T.tocsc(), np.zeros(is_open.sum())
        costs = -np.clip(body.constant / unit, -FAR * _LARGEST_CONSTANT, FAR * _LARGEST_CONSTANT)
        bounds, origin = (-if_negative[chosen], if_positive[chosen]), origin.copy()
        if is_open.any() and (solved := solve_columns(costs, matrix, bounds, (zero, zero), Request())):
            origin[is_open] += unit * solved[1] * self.spreads[is_open]
        return origin

    def _priced(self, origin: Vector) -> tuple[Affine, Vector, Vector]:
        """Return the expressions, and what a negative and a positive constant costs in each.

        A bound near this origin draws it strongly, the lower one first, since that is most often the true 0.
        """
        model, tidy = self.model, rows_to_bounds(self.model)
        inside = np.clip(origin, self.box.lower, self.box.upper)
        has_lower, has_upper = abs(np.array([tidy.lower, tidy.upper]) - inside) < _NEAR_BY * self.spreads
        near = tidy.with_bounds(has_lower, tidy.lower, np.inf).with_bounds(~has_lower, -np.inf, tidy.upper)
        near = near.with_bounds(~has_lower & ~has_upper, -np.inf, np.inf)
        box = replace(model, lower=self.box.lower, upper=self.box.upper).with_bounds(
            has_lower, -np.inf, np.inf
        )
        is_switch = model.rows.body.only(~model.integer).lengths == 1
        parts = [
            _priced_rows(model.rows[is_switch], _SWITCH, _ROW),
            _priced_rows(model.rows[~is_switch], _BROKEN, _ROW),
            _priced_rows(near.bounds_as_rows(), _SWITCH, _NEAR_BOUND),
            _priced_rows(box.bounds_as_rows(), _OUTSIDE_THE_BOX, _INSIDE_THE_BOX),
            *map(self._priced_entries, model.used_cones),
            _priced_rows(Rows.of(self.objective, EQUAL), _OBJECTIVE),
            _priced_rows(Rows.of(Affine.variables(np.arange(model.width)), EQUAL), _DISTANCE),
        ]
        bodies, if_negative, if_positive = zip(*parts, strict=True)
        return Affine.stack(*bodies), np.concatenate(if_negative), np.concatenate(if_positive)

    def _priced_entries(self, cones: ConeSet) -> tuple[Affine, Vector, Vector]:
        """Leave out each entry that is nearly constant, as the 1 + d of a logarithm is."""
        low, high = self.box.interval(cones.body)
        entries = Rows(cones.body, cones.is_head * AT_LEAST)
        return _priced_rows(entries[~(least_size(low, high) > high - low)], _BROKEN, _HEAD)


def _priced_rows(rows: Rows, broken: float, slack: float = 0.0) -> tuple[Affine, Vector, Vector]:
    if_negative, if_positive = (np.where(rows.sense == way, slack, broken) for way in (AT_MOST, AT_LEAST))
    return rows.body, if_negative, if_positive
