"""The units of a written file. A solver's tolerances are absolute, so what it works on must be near 1.

Helpers, cones and rows are ours, and get their natural units where the user's are far from those. The user's
variables keep theirs. One that is too small or too large hands its place to a *twin* in its natural unit, and
follows it by an equation. Where the objective is too small or too large, it is scaled by a power of ten.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from expcc import tolerances
from expcc.analysis.units import Prices, Units
from expcc.continuous.solve import ConicSolution
from expcc.model import AT_LEAST, AT_MOST, EQUAL, Affine, Indices, Mask, Model, Rows, Vector
from expcc.model.coordinates import Coordinates
from expcc.preparation.subproblems import Subproblems
from expcc.rewrites.base import Rewrite
from expcc.rewrites.scaling import Scaling, keep_small_entries
from expcc.runtime.arrays import marked

# Each is a natural unit. Where SCIP and HiGHS begin to go wrong was found by trial.
SMALL_VARIABLE, LARGE_VARIABLE = 2.0**-12, 2.0**24  # from these on, a variable gets a twin
LEAST_VARIABLE = 2.0**-24  # SCIP fixes a smaller variable at a bound, and its twin with it
_SMALL_ROW, _LARGE_ROW = 2.0**-8, 2.0**24  # from these on, a row is scaled
# A cone whose heads are between these is left as it is. A matrix is passed on, and keeps its data if it can.
_APPROXIMATED_HEADS, _HEADS = (1.0, 2.0**6), {"psd": (2.0**-12, 2.0**20)}
_LEADING_PART = 2.0**18  # the size of m in a large integer K m + r
_SMALL_IN_A_MATRIX = 2.0**-16  # and so a variable there gets its twin only from this on
_LEAST_RATIO = 2.0**21  # between twins; with less than 1e6, SCIP's presolve puts the user's variable back
# The objective's size over that of a user's variable. Below the first, a solver's 1e-7 on reduced costs stops
# it short of the optimum, twin or no twin; the objective is then scaled up to the second.
_SMALL_PRICE, _SAFE_PRICE = 1e-4, 1e-3
_SMALL_OBJECTIVE = 1e-3  # here, solvers' absolute gap of 1e-6 is ten times the default gap
_MODEST = 0.1  # with the objective and all costs below this, SCIP can prune the optimum after its presolve
_HAIR = 2.0**-29  # absolute: SCIP takes two sides within 1e-9 for one
_LARGEST_TERM = 1e15  # of the objective; solvers take a cost of 1e20 for infinite


def choose_units(
    work: Subproblems, solutions: list[ConicSolution], is_centered: bool
) -> tuple[Scaling, Vector, float]:
    """The scaling to a model's file, the variables' natural sizes there, and the objective's scale."""
    model, sizes = work.prepared.model, work.prepared.sizes
    if work.prepared.is_tame:
        heads = tuple(np.ones(len(cones.body)) for cones in model.cones)
        scaling = Scaling(model, Units(sizes, np.ones(len(model.rows)), heads, 1.0))
        return scaling, sizes, _objective_scale(model, sizes, 1.0, sizes)
    natural, size = _natural_units(work, solutions)
    scaling = Scaling(model, _file_units(model, natural, is_centered))
    scale = _objective_scale(model, natural.columns, size, scaling.columns)
    return scaling, natural.columns / scaling.columns, scale


def _natural_units(work: Subproblems, solutions: list[ConicSolution]) -> tuple[Units, float]:
    """The units of the solved points, the last being the best; and the size of the objective's terms."""
    model, sizes = work.prepared.model, work.prepared.sizes
    solved = [(solution, solution.point) for solution in solutions if solution.point is not None]
    if not solved:
        units = Units.of(model, sizes)
        return units, float(abs(model.cost) @ units.columns) + abs(model.offset)
    best, point = solved[-1]
    is_zero = abs(model.value(point)) <= best.zero or work.incumbent.is_zero
    if model.has_integers and work.incumbent.point is None:  # a big-M model's relaxation is often just 0
        is_zero |= bool(abs(model.cost) @ (abs(point) - tolerances.ZERO_SHARE * sizes) <= 0)
    largest = np.max([abs(point) for _, point in solved], axis=0)
    prices = None if is_zero else _prices(model, solutions, best)
    units = Units.of(model, np.maximum(sizes, largest), point, prices)
    return units, float(abs(model.cost) @ (units.columns if is_zero else abs(point))) + abs(model.offset)


def _prices(model: Model, solutions: list[ConicSolution], best: ConicSolution) -> Prices | None:
    """Return the best point's prices, but for those that are huge only because its duals are not unique.

    That happens where rows hold a variable at 0 that is at its bound too. Another point shows its price.
    """
    if (prices := best.prices(model)) is None or best.point is None:
        return None
    least = np.min([found.column_prices for found in solutions if found.column_prices is not None], axis=0)
    is_held = prices.columns * abs(best.point) < tolerances.ZERO_SHARE * prices.objective
    is_inflated = is_held & (prices.columns > tolerances.FAR**2 * least)
    return replace(prices, columns=np.where(is_inflated, least, prices.columns))


def _objective_scale(model: Model, sizes: Vector, size: float, columns: Vector) -> float:
    """The power of ten for an objective whose terms have this size: 1, if a solver can resolve it.

    `sizes` are the variables' natural units, and `columns` those in which the file has them.
    """
    largest, own = float(abs(model.cost * sizes).max(initial=0.0)), sizes[: model.original]
    if not (size > 0 and largest > 0):
        return 1.0
    is_priced_twin = (own <= SMALL_VARIABLE) & (model.cost[: model.original] != 0)
    twin = _LEAST_RATIO * own[is_priced_twin].max(initial=0.0)
    if model.coordinates:  # the user's variables move as far as all their coordinates take them
        basis = abs(model.coordinates.basis)
        own = (basis @ sizes[: basis.shape[1]])[: model.original]
    widest = own.max(initial=1.0)
    least = _MODEST if abs(model.cost * columns).max() < _MODEST else _SMALL_OBJECTIVE
    if size < max(least, _SMALL_PRICE * widest, _SAFE_PRICE * twin):
        wanted = math.ceil(math.log10(max(1.0, _SAFE_PRICE * widest) / size))
        return 10.0 ** max(0, min(wanted, math.floor(math.log10(_LARGEST_TERM / largest))))
    return 10.0 ** -math.floor(math.log10(size)) if size >= _LARGEST_TERM else 1.0


def _file_units(model: Model, natural: Units, is_centered: bool) -> Units:
    """The natural units for helpers and for all that is far from 1, and the user's for the rest."""
    sizes = natural.columns
    small = np.where(marked(model.psd.body.matrix.indices, model.width), _SMALL_IN_A_MATRIX, SMALL_VARIABLE)
    is_off = (sizes <= small) | (sizes >= LARGE_VARIABLE)
    is_scaled = (is_off | (np.arange(model.width) >= model.original)) & ~model.integer
    is_scaled &= (model.lower < model.upper) & (sizes != 1)
    is_far = (natural.rows <= _SMALL_ROW) | (natural.rows >= _LARGE_ROW) | model.rows.body.has(is_scaled)
    heads = []
    for cones, head in zip(model.cones, natural.heads, strict=True):
        least, most = _HEADS.get(cones.label, _APPROXIMATED_HEADS)
        is_far_head = cones.is_head & ((head < least) | (head > most))
        heads.append(np.where(cones.any(is_far_head)[cones.owner], head, 1.0))
    if not is_centered:  # the paper's method is accurate around the user's own z/y = 0
        heads[0][0::3] = heads[0][1::3]
    columns, body = np.where(is_scaled, sizes, 1.0), model.rows.body
    # A row of large integers has small coefficients in its natural unit, and solvers would drop those.
    largest = body.reduced(np.maximum, abs(body.matrix.data) * columns[body.matrix.indices], 1.0)
    rows = np.minimum(natural.rows, np.exp2(np.ceil(np.log2(np.maximum(largest / _SMALL_ROW, 1.0)))))
    return Units(columns, np.where(is_far, rows, 1.0), tuple(heads), 1.0)


@dataclass(frozen=True, eq=False)
class Twins:
    """The user's variables that the approximated model has in other units.

    One that is not `is_tied` to its twin is too small even to follow it. It is 0 in the file.
    """

    columns: Indices
    units: Vector
    is_tied: Mask
    scale: float  # of the objective

    def written(self, model: Model) -> Rewrite:
        """The model with the user's variables in their own units again, and with its objective scaled."""
        model = replace(model, cost=model.cost * self.scale, offset=model.offset * self.scale)
        if not len(columns := self.columns):
            return Rewrite(model)
        ratios = np.where(self.units < 1, np.minimum(self.units, 1 / _LEAST_RATIO), self.units)
        factors, width = np.where(self.is_tied, ratios / self.units, 1.0), model.width
        grown, twins = model.with_helpers(model.lower[columns] / factors, model.upper[columns] / factors)
        place, stretch = np.arange(grown.width), np.append(np.ones(width), factors)
        place[columns], place[width:] = place[width:].copy(), columns
        lower, upper = grown.lower.copy(), grown.upper.copy()
        upper[columns] = np.where(self.is_tied, np.inf, 0.0)
        lower[columns] = 0.0 - upper[columns]
        moved = grown.with_bodies(
            lambda body: Affine(body.wide(grown.width)[:, place], body.constant).in_units(stretch),
            cost=grown.cost[place] * stretch,
            lower=lower,
            upper=upper,
        )
        ties = (Affine.variables(columns) - twins * ratios) * np.exp2(-np.round(np.log2(ratios) / 2))

        def back(point: Vector) -> Vector:
            return (point * stretch)[place][:width]

        def forth(point: Vector) -> Vector:
            lifted = np.append(point, point[columns] / factors)
            lifted[columns] *= self.units * self.is_tied
            return lifted

        return Rewrite(moved.with_rows(Rows.of(ties[self.is_tied], EQUAL)), back, forth)


def with_split_integers(model: Model, sizes: Vector) -> Rewrite:
    """State each integer n whose natural size is large as K m + r, with whole m, and whole r below K.

    The slopes of n itself would be so small that a presolve drops them. Now only those of r are.
    """
    is_large = (sizes >= LARGE_VARIABLE) & (model.integer & (model.lower < model.upper))[: len(sizes)]
    if not len(columns := np.flatnonzero(is_large)):
        return Rewrite(model)
    steps, count = sizes[columns] / _LEADING_PART, len(columns)
    lower = np.append(np.floor(model.lower[columns] / steps), np.zeros(count))
    grown, parts = model.with_helpers(lower, np.append(np.floor(model.upper[columns] / steps), steps - 1))
    whole, is_other = parts[:count] * steps + parts[count:], ~marked(columns, grown.width)

    def split(body: Affine) -> Affine:
        return body.only(is_other) + whole.combined(body.wide(model.width)[:, columns])

    cost = split(Affine.row(model.cost, 0.0)).wide(grown.width).toarray()[0]
    integer = np.append(model.integer & ~marked(columns, model.width), np.ones(2 * count, dtype=bool))
    ties = Rows.of(Affine.variables(columns) - whole, EQUAL)
    after = grown.with_bodies(split, cost=cost, integer=integer).with_rows(ties)
    return Rewrite.with_helpers(model, after, lambda point: np.concatenate(np.divmod(point[columns], steps)))


def with_users_variables(model: Model, coordinates: Coordinates, spreads: Vector) -> Model:
    """Put the user's variables back in their places, in a model that is in these coordinates.

    Each changed coordinate becomes a helper, which the user's variable follows by an equation. That variable
    is free and continuous, and stands nowhere else, so a solver's presolve takes it out. From an equation of
    two continuous variables SCIP may take out the helper instead, so that one is two rows, a hair apart.
    """
    columns = np.flatnonzero(coordinates.is_changed[: model.original])
    is_kept = ~model.psd.any(model.psd.body.has(marked(columns, model.width)))
    model = replace(model, psd=replace(model.psd, is_variable=model.psd.is_variable & is_kept))
    grown, _ = model.with_helpers(np.full(len(columns), -np.inf))
    place = np.arange(grown.width)
    place[columns], place[model.width :] = place[model.width :].copy(), columns

    def moved(body: Affine) -> Affine:
        return Affine(body.wide(grown.width)[:, place], body.constant)

    arrays = {name: getattr(grown, name)[place] for name in ("cost", "lower", "upper", "integer")}
    ties = Affine.variables(columns) - moved(Affine(coordinates.basis, coordinates.origin)[columns])
    is_pair = ~(coordinates.is_mixed[columns] | model.integer[columns]) & (spreads[columns] > SMALL_VARIABLE)
    pairs = ties[is_pair]
    return grown.with_bodies(moved, **arrays).with_rows(
        keep_small_entries(Rows.of(ties[~is_pair], EQUAL)),
        Rows.of(pairs, AT_LEAST),
        Rows.of(pairs - np.maximum(np.spacing(abs(pairs.constant)), _HAIR), AT_MOST),
    )
