"""A model's natural units: the size of each variable, row and cone, whatever units its author chose.

A solver's tolerances are absolute, so they mean something only where values are near 1. The variables' sizes
come first from the coefficients and bounds, and then from a solved point. All other sizes follow from theirs.
Under a change of units every size changes by that same factor, up to the rounding to a power of 16.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from expcc.analysis.bounds import Box
from expcc.cones import exponential
from expcc.cones.base import least_size
from expcc.model import Affine, Mask, Model, Vector
from expcc.model.faint import faintness, first_order_rows
from expcc.tolerances import FAR, ROUNDING

_STEP = 4  # units are powers of 2^4, so that scaling is exact and a well-scaled model stays as it is
_WIDEST_ROW = 1e5  # no coefficient is left larger, against its row's unit
WIDEST_COSTS = 1e9  # the same for the objective
SMALL_INTEGER = 1e3  # an integer that stays below this has the unit 1
_FARTHEST = 600.0  # the log of the largest unit
# Weights in the fit, against 1 for a coefficient.
_OBJECTIVE_WEIGHT, _GUESS_WEIGHT, _FIRM_WEIGHT = 0.3, 0.05, 1e3
_FITS = 4  # each with less weight on the outliers of the last
_MOST_ITERATIONS, _FIT_TOLERANCE = 400, 1e-2  # of conjugate gradients, in logs: units are rounded anyway
_TAME = 1e3  # how far from 1 the numbers of a model that looks well scaled may be
_DENSE_UP_TO = 500  # unknowns; a dense solve is then quicker than loading the sparse one
_WIDEST_GUESS = 60.0  # a wider or farther range of z/y says nothing of where the cone binds


@dataclass(frozen=True)
class Prices:
    """From the duals: how much the objective moves for a unit of each variable and cone entry."""

    columns: Vector
    entries: tuple[Vector, ...]  # for each kind of cone
    objective: float  # its size


@dataclass(frozen=True)
class Units:
    """The size of each variable, row and cone entry, and of the objective."""

    columns: Vector
    rows: Vector
    heads: tuple[Vector, ...]  # for each kind of cone; only the heads' elements count
    objective: float

    @staticmethod
    def of(
        model: Model, columns: Vector, point: Vector | None = None, prices: Prices | None = None
    ) -> "Units":
        """The units that follow from the variables' sizes.

        At a point, a unit rises to a value that is larger. It falls toward a smaller value only where it
        matters: where one unit would move the objective by more than a fair share of its size. A value that
        is small because it is a solver's noise has no such price.
        """
        size = prices.objective if prices else 0.0
        share = size / np.sqrt(1 + sum(map(len, model.cones)))

        def adapted(unit: Vector, value: Vector, price: Vector | None) -> Vector:
            if price is not None and share > 0:
                with np.errstate(divide="ignore", over="ignore"):
                    unit = np.minimum(unit, share / abs(price))
            return np.maximum(unit, abs(value))

        if point is not None:
            columns = adapted(columns, point, prices.columns if prices else None)
        columns = _rounded(np.where(model.integer, np.maximum(columns, 1.0), columns))
        heads = [np.zeros(0)] * len(model.cones)
        for kind, cones in ((kind, cones) for kind, cones in enumerate(model.cones) if len(cones)):
            sizes = np.maximum(_largest_terms(cones.body, columns), abs(cones.body.constant))
            if point is not None:
                sizes = adapted(sizes, cones.body(point), prices.entries[kind] if prices else None)
            whole = cones.sums(sizes)[cones.owner]  # stands in for a head that is always 0
            heads[kind] = _rounded(np.where(cones.is_head, np.where(sizes > 0, sizes, whole), 1.0))
        return Units(columns, _row_units(model, columns), tuple(heads), _objective_unit(model, columns, size))

    def distance(self, other: "Units") -> float:
        """The largest factor between a unit here and there."""
        here, there = (np.hstack([units.columns, *units.heads, units.objective]) for units in (self, other))
        return float(np.exp(abs(np.log(here) - np.log(there)).max()))


def _rounded(sizes: Vector) -> Vector:
    logs = np.log2(np.where(sizes > 0, np.clip(sizes, np.exp(-_FARTHEST), np.exp(_FARTHEST)), 1.0))
    return np.exp2(_STEP * np.round(logs / _STEP))


def _largest_terms(body: Affine, columns: Vector) -> Vector:
    return body.reduced(np.maximum, abs(body.matrix.data) * columns[body.matrix.indices], 0.0)


def _row_units(model: Model, columns: Vector) -> Vector:
    """Each row's largest continuous term, as in verification; among integers alone, its least step."""
    body, is_step = model.rows.body, model.integer & (columns <= SMALL_INTEGER)
    terms = abs(body.matrix.data) * columns[body.matrix.indices]
    continuous = body.reduced(np.maximum, terms * ~is_step[body.matrix.indices], 0.0)
    unit = np.where(continuous > 0, continuous, body.reduced(np.minimum, terms, 0.0))
    unit = np.maximum(unit, body.reduced(np.maximum, terms, 0.0) / _WIDEST_ROW)
    return _rounded(np.where(unit > 0, unit, abs(body.constant)))


def _objective_unit(model: Model, columns: Vector, size: float) -> float:
    """The median cost, or the objective's own size if that is known and less."""
    costs = np.sort(abs(model.cost * columns)[model.cost != 0])
    if not len(costs):
        return 1.0
    unit = min(costs[(len(costs) - 1) // 2], size or np.inf)
    return float(_rounded(np.array(max(unit, costs[-1] / WIDEST_COSTS))))


def within_box(columns: Vector, box: Box) -> Vector:
    """These sizes, each clipped to the absolute values that its variable can have."""
    least, largest = least_size(box.lower, box.upper), box.magnitudes
    return np.clip(columns, least, np.where(largest > 0, largest, np.inf))


def variable_spreads(model: Model, box: Box, by_cost: bool = False) -> Vector:
    """Return how far each variable moves, as far as that shows without knowing where it counts from.

    These are sizes that no constant beside a variable anchors, and that the widths of the box limit.
    """
    is_small = model.integer & (box.magnitudes <= SMALL_INTEGER)
    shifted, *guesses = _ratio_guesses(model, box)
    bare = replace(model, exp=shifted).with_bodies(
        lambda body: Affine(body.matrix, body.constant * ~body.has(~is_small & (model.lower < model.upper)))
    )
    widths = np.where(is_small, box.magnitudes, np.where(box.is_fixed, np.inf, box.upper - box.lower))
    widths = np.minimum(widths, clusters(model))
    bare = bare.with_bounds(~is_small, -np.inf, np.inf)
    is_faint = np.zeros(model.exp_count, dtype=bool)
    spreads = _fitted(
        bare,
        Box(np.zeros(model.width), widths),
        *_size_equations(bare, by_cost, is_faint, bare.exp, *guesses),
    )
    return np.where(is_small, np.maximum(box.magnitudes, 1.0), spreads)


def clusters(model: Model) -> Vector:
    """Return the width of the values that norms draw each variable to, if they lie close together far from 0.

    The places on a map do that. For any other variable it is infinite.
    """
    tails = model.soc.body[~model.soc.is_head]
    targets = -np.repeat(tails.constant, tails.lengths) / tails.matrix.data
    least, most = np.full(model.width, np.inf), np.full(model.width, -np.inf)
    np.minimum.at(least, tails.matrix.indices, targets)
    np.maximum.at(most, tails.matrix.indices, targets)
    widths = most - least
    return np.where((widths > ROUNDING * abs(most)) & (FAR * widths < abs(most)), widths, np.inf)


def variable_sizes(model: Model, box: Box, by_cost: bool = False) -> Vector:
    """The sizes at which the terms of every row and cone are most alike, after Curtis and Reid.

    In logarithms this is a least-squares fit: each term a x_j should be as large as its row. A cone's tail
    has the size that its heads give it. Constants, bounds and small integers anchor the fit. It is repeated
    with less weight on far outliers, such as a big-M or a bound that is there just in case. With
    `by_cost`, the terms of the objective are made alike before all others.
    """
    is_faint = faintness(model.exp, box.magnitudes) < 1
    return _fitted(model, box, *_size_equations(model, by_cost, is_faint, *_ratio_guesses(model, box)))


def _fitted(model: Model, box: Box, equations: sparse.csr_array, target: Vector, plain: Vector) -> Vector:
    """Solve the weighted equations for the logs of the sizes, and keep the sizes within the box."""
    width = model.width
    count, is_small = equations.shape[1], model.integer & (box.magnitudes <= SMALL_INTEGER)
    is_known = np.concatenate([is_small, [True], np.zeros(count - width - 1, dtype=bool)])
    equations = sparse.csr_array(equations @ sparse.diags_array(1.0 * ~is_known))
    solution, weights = np.zeros(count), plain
    firm, limit = np.zeros(count), np.zeros(count)  # holds a size that has left its box
    for _ in range(_FITS):
        weighted = sparse.csr_array(equations.T @ sparse.diags_array(weights))
        normal = weighted @ equations + sparse.diags_array(firm + 1e-9)
        right = weighted @ target + firm * limit
        if count <= _DENSE_UP_TO:
            solution = np.linalg.solve(normal.toarray(), right)
        else:
            from scipy.sparse.linalg import cg

            jacobi = sparse.diags_array(1 / normal.diagonal())
            solution, _ = cg(
                normal, right, solution, rtol=0.0, atol=_FIT_TOLERANCE, maxiter=_MOST_ITERATIONS, M=jacobi
            )
        free = np.exp(np.clip(solution[:width], -_FARTHEST, _FARTHEST))
        sizes = within_box(np.where(model.integer, np.maximum(free, 1.0), free), box)
        left = np.flatnonzero(abs(np.log(sizes / free)) > 1)
        firm[left], limit[left] = _FIRM_WEIGHT, np.log(sizes[left])
        misfit = abs(equations @ solution - target)
        if misfit.max(initial=0.0) < _STEP and not len(left):
            break
        weights = plain / np.maximum(1.0, misfit)
    return np.where(is_small, 1.0, sizes)


def _size_equations(
    model: Model, by_cost: bool, is_faint: Mask, shifted: Affine, guess: Vector, guess_weight: Vector
) -> tuple[sparse.csr_array, Vector, Vector]:
    """The fit's matrix, right-hand side and weights.

    The unknowns are the logs of the sizes of the variables, of the constant (0), and of the rows and heads.
    """
    width = model.width
    # A faint cone's constants say nothing of any size. Its first-order row does.
    rows = Affine.stack(model.rows.body, first_order_rows(model.exp, np.flatnonzero(is_faint)).body)
    if is_faint.any():
        shifted = shifted * np.repeat(1.0 * ~is_faint, 3)
    body = Affine.stack(rows, Affine.row(model.cost, 0.0), shifted, *model.bodies[2:])
    terms = sparse.hstack([body.wide(width), sparse.csr_array(body.constant[:, None])], format="csr").tocoo()
    of_costs = _FIRM_WEIGHT if by_cost else _OBJECTIVE_WEIGHT
    logs, plain = np.log(abs(terms.data)), np.where(terms.row == len(rows), of_costs, 1.0)
    first_exp = len(rows) + 1

    tie = sparse.block_diag([sparse.eye_array(first_exp), *(cones.ties for cones in model.used_cones)], "csr")
    count = width + 1 + tie.shape[1]

    def unknowns(chosen: np.ndarray) -> sparse.csr_array:
        return Affine.variables(chosen).wide(count)

    ends = np.concatenate([model.lower, model.upper])
    is_telling = np.isfinite(ends) & (ends != 0)
    if model.coordinates:  # a bound that lies as far off as the old 0 is there just in case
        origin = np.pad(abs(model.coordinates.origin), (0, width))[:width]
        is_telling &= np.tile(origin == 0, 2) | (abs(ends) < np.tile(origin, 2) / 2)
    stated = np.flatnonzero(is_telling)
    integers, x = np.flatnonzero(model.integer), width + 1 + first_exp + 3 * np.arange(model.exp_count)
    alike = sparse.hstack([-Affine.variables(terms.col).wide(width + 1), tie[terms.row]])
    anchors = unknowns(stated % max(width, 1)), unknowns(integers), unknowns(x) - unknowns(x + 1)
    equations = sparse.vstack([alike, *anchors], format="csr")
    target = np.concatenate([logs, np.log(abs(ends[stated])), np.zeros(len(integers)), guess])
    return equations, target, np.concatenate([plain, np.ones(len(stated) + len(integers)), guess_weight])


def _ratio_guesses(model: Model, box: Box) -> tuple[Affine, Vector, Vector]:
    """The exponential cones' entries, less what z has of y; a guess at each log(x/y); and its weight.

    A change of x's unit adds a multiple of y to z, so that part of z says nothing of any size, only of the
    ratio.
    """
    if not model.exp_count:
        return model.exp, np.zeros(0), np.zeros(0)
    x, y, z = (model.exp[i::3] for i in range(3))
    pivot, has_variable = np.zeros(len(y)), y.lengths > 0
    np.divide(z.constant, y.constant, out=pivot, where=~has_variable & (y.constant != 0))
    if len(cones := np.flatnonzero(has_variable)):
        first = y.matrix.indptr[cones]
        pivot[cones] = z.wide(model.width)[cones, y.matrix.indices[first]] / y.matrix.data[first]
    shifted = Affine.interleave(x, y, z.plus(sparse.diags_array(-pivot), y))
    low, high = box.interval(shifted)
    low[0::3], high[0::3] = 0.0, np.inf  # z alone speaks here
    low, high = exponential.ratio_limits(low, high)
    with np.errstate(invalid="ignore"):
        is_narrow = high - low < _WIDEST_GUESS
        guess = pivot + np.where(is_narrow, (low + high) / 2, np.clip(0.0, low, high))
    weight = np.where(is_narrow, 1 / (1 + np.where(is_narrow, high - low, 0.0)), _GUESS_WEIGHT)
    is_usable = abs(guess) < np.where(is_narrow, _FARTHEST, _WIDEST_GUESS)
    return shifted, np.where(is_usable, guess, 0.0), np.where(is_usable, weight, _GUESS_WEIGHT**2)


def looks_well_scaled(model: Model) -> bool:
    """Whether no bound, constant, or row's or column's largest entry is far from 1: a quick test."""
    ends = np.concatenate([model.lower, model.upper])
    sizes, columns = [ends[np.isfinite(ends)]], np.zeros(model.width)
    for body in model.bodies:
        entries = abs(body.matrix.data)
        sizes += [body.reduced(np.maximum, entries, 1.0), body.constant / np.maximum(body.lengths, 1)]
        np.maximum.at(columns, body.matrix.indices, entries)
    found = abs(np.concatenate([*sizes, columns]))
    return bool(((found == 0) | ((found > 1 / _TAME) & (found < _TAME))).all())
