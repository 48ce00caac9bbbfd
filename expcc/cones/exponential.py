"""The exponential cone: x >= y exp(z/y) with y > 0, and its closure, the face y = 0, x >= 0, z <= 0.

A *ratio* is a value of z/y, or of log(x/y); on the cone's surface the two agree. The tangent at the ratio p
is

    exp(-p) x + (p - 1) y - z >= 0.

Besides a common factor, the cone has the symmetry (x exp(-c), y, z - c y), which moves every ratio by -c. It
is Ye and Xie's scaling and shifting. A point is in the dual cone, EXP*, exactly when (x, -z, z - y) is in
this one. Thresholds here suppose that y is of the order of 1 where the cone is not switched off.
"""

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.cones.base import IDLE_DUAL, SimpleCones
from expcc.runtime.arrays import Indices, Mask, Vector

_FACE = 1e-7  # a smaller y, against the larger of 1 and |z|, gives no usable ratio
_TIGHT = 1e-6  # a cone with less slack in z/y binds
_LEAST_X = 1e-200  # stands for an exp(z/y) that underflows; only on the face can x be 0
_PLAIN_RATIO, _RESCALING = 9.0, 0.7  # steeper tangents are rescaled: exp(30) is 2e6 on z and 2e-7 on x
_LEAST_ON_Y = 1e-8  # a smaller coefficient of y in a tangent is rounded outward, before a solver drops it


class ExponentialCones(SimpleCones):
    """The heads are x and y."""

    label = "exp"

    @property
    def is_head(self) -> Mask:
        return np.tile([True, True, False], len(self))

    @property
    def is_epigraph(self) -> Mask:
        return np.tile([True, False, False], len(self))

    @property
    def exponents(self) -> Vector:
        return np.tile([0.0, 1.0, 0.0], len(self))

    @property
    def face_senses(self) -> Indices:
        return np.tile(np.array([1, 0, -1], dtype=np.int8), len(self))

    def supporting_plane(self, entries: Vector) -> Vector:
        x, y, _ = entries.reshape(-1, 3).T
        return np.column_stack([y / x, np.log(x) - np.log(y) - 1, -np.ones(len(x))]).ravel()

    def implied_ranges(self, low: Vector, high: Vector) -> tuple[Vector, Vector]:
        """The least x and the greatest z: y exp(z/y) is least at y = z, y log(x/y) greatest at y = x/e."""
        (_, y_low, z_low), (x_high, y_high, _) = low.reshape(-1, 3).T, high.reshape(-1, 3).T
        y_low, y_high, x_high = (np.maximum(end, 0.0) for end in (y_low, y_high, x_high))
        with np.errstate(all="ignore"):
            y = np.clip(z_low, y_low, y_high)
            x_least = np.where(y > 0, y * np.maximum(np.exp(z_low / y), _LEAST_X), 0.0)
            y = np.clip(x_high / np.e, y_low, y_high)
            z_most = np.where(y > 0, y * np.log(x_high / y), 0.0)
        x_least = np.where(np.isfinite(x_least), x_least, 0.0)
        y_most = np.where(x_high == 0, 0.0, np.inf)
        zero, open_end = np.zeros(len(y)), np.full(len(y), np.inf)
        return (
            np.column_stack([x_least, zero, -open_end]).ravel(),
            np.column_stack([open_end, y_most, np.where(np.isfinite(z_most), z_most, np.inf)]).ravel(),
        )

    def range_sizes(self, ends: Vector, high: Vector) -> Vector:
        """The ends' sizes, and for z also y's: a logarithm near 0 is known only to a share of 1."""
        sizes, (x, y, _) = abs(ends), high.reshape(-1, 3).T
        sizes[2::3] += np.maximum(np.minimum(x, y), 0.0)
        return sizes

    def balancing(self, head_sizes: Vector) -> sparse.csr_array:
        x, y, _ = head_sizes.reshape(-1, 3).T
        return _triangular(1 / x, 1 / y, -np.log(x / y) / y)


def shifting(center: Vector) -> sparse.csr_array:
    """The symmetry that moves each cone's ratio `center` to 0."""
    return _triangular(np.exp(-center), np.ones(len(center)), -center)


def _triangular(on_x: Vector, on_y: Vector, shear: Vector) -> sparse.csr_array:
    first = 3 * np.arange(len(on_x))[:, None]
    where = (first + np.array([0, 1, 2, 2])).ravel(), (first + np.array([0, 1, 1, 2])).ravel()
    values = np.column_stack([on_x, on_y, shear, on_y]).ravel()
    return sparse.csr_array((values, where), shape=(first.size * 3,) * 2)


def from_dual(is_dual: Mask) -> sparse.csr_array:
    """The map that takes these cones from EXP* to EXP, and keeps the others."""
    dual = sparse.kron(sparse.diags_array(1.0 * is_dual), [[1, 0, 0], [0, 0, -1], [0, -1, 1]])
    return sparse.csr_array(dual + sparse.diags_array(np.repeat(1.0 - is_dual, 3)))


def tangents(ratio: Vector, drop: Vector | float = 0.0, z: Vector | float = 1.0) -> Vector:
    """Coefficients on (x, y, z) of rows >= 0: tangents, lowered by `drop`, scaled to suit solvers."""
    on_y = ratio - 1 - drop
    on_y = np.where(abs(on_y) < _LEAST_ON_Y, np.where(on_y > 0, _LEAST_ON_Y, 0.0), on_y)
    scale = np.exp(_RESCALING * (ratio - np.clip(ratio, -_PLAIN_RATIO, _PLAIN_RATIO)))
    return scale[:, None] * np.column_stack([np.exp(-ratio), on_y, -z * np.ones_like(ratio)])


def ratios(triples: Vector) -> tuple[Vector, Vector]:
    """z/y and log(x/y) of each cone; nan on the face, where neither means anything."""
    x, y, z = triples.reshape(-1, 3).T
    y = np.where(y > _FACE * np.maximum(1.0, abs(z)), y, np.nan)
    with np.errstate(divide="ignore"):
        return z / y, np.log(np.maximum(x, 0.0)) - np.log(y)


def ratio_limits(low: Vector, high: Vector) -> tuple[Vector, Vector]:
    """Where the ratio of a binding cone can lie, given limits on its entries. Open ends are infinite.

    An approximation errs only between z/y and log(x/y), so a limit on either counts.
    """
    (x_low, y_low, z_low), (x_high, y_high, z_high) = low.reshape(-1, 3).T, high.reshape(-1, 3).T
    x_low, y_low, x_high, y_high = (np.where(v > 0, v, 0.0) for v in (x_low, y_low, x_high, y_high))
    with np.errstate(all="ignore"):  # fmax and fmin skip the nan of 0/0 and inf/inf
        least = np.fmax(np.where(z_low >= 0, z_low / y_high, z_low / y_low), np.log(x_low / y_high))
        most = np.fmin(np.where(z_high <= 0, z_high / y_high, z_high / y_low), np.log(x_high / y_low))
    least, most = np.where(np.isnan(least), -np.inf, least), np.where(np.isnan(most), np.inf, most)
    # With crossed ends the cone never binds, or never holds; any one ratio between them shows that.
    is_settled = (least > most) | (y_high == 0)
    between = np.where(y_high == 0, 0.0, np.clip(0.0, most, least))
    return np.where(is_settled, between, least), np.where(is_settled, between, most)


def dual_ratios(duals: Vector) -> Vector:
    """The ratio of the tangent that each dual (u, v, w) is, log(-w/u), also on the face; nan if idle."""
    u, _, w = duals.reshape(-1, 3).T
    size, ratio = np.maximum(abs(u), abs(w)), np.full(len(u), np.nan)
    active = (u > 0) & (w < 0) & (size > IDLE_DUAL * size.max(initial=0.0))
    ratio[active] = np.log(-w[active]) - np.log(u[active])
    return ratio


def dual_weights(triples: Vector, duals: Vector) -> Vector:
    """How much the objective gains for each unit of error in a cone's z/y."""
    return abs(duals[2::3] * triples[1::3])


def binding_ratios(triples: Vector, x_is_given: Mask, duals: Vector | None = None) -> Vector:
    """Each cone's ratio at a point. With slack, the feasible one nearest to its dual's, or to 0."""
    by_z, by_x = ratios(triples)
    guess = np.zeros(len(by_z)) if duals is None else np.nan_to_num(dual_ratios(duals))
    outside = np.where(x_is_given, by_x, by_z)  # the side that an approximation did not get to choose
    center = np.where(np.isnan(by_z), guess, np.where(by_z > by_x, outside, np.clip(guess, by_z, by_x)))
    return np.clip(center, -tolerances.RATIO_LIMIT, tolerances.RATIO_LIMIT)


def supporting_ratios(triples: Vector | None, duals: Vector) -> Vector:
    """The tangents that hold a solved model's optimum in place, or that show it to be infeasible; or nan."""
    if triples is None:
        return dual_ratios(duals)
    by_z, by_x = ratios(triples)
    return np.where(by_x - by_z < _TIGHT, by_z, dual_ratios(duals))


def separating_ratios(triples: Vector, x_is_given: Mask, violation: float) -> tuple[Vector, Vector]:
    """Up to two tangents that cut off each point: exact at its z/y, and deepest at its log(x/y); or nan."""
    (by_z, by_x), (x, y, z) = ratios(triples), triples.reshape(-1, 3).T
    with np.errstate(all="ignore"):
        on_face = np.isnan(by_z)
        toward_face = np.where(x > 0, np.log(x / z) + 1, 0.0)  # exp(-p) x = z/e
        is_cut, is_far = (by_z - by_x) * y > violation, by_z - by_x > 1
    first = np.where(is_cut & (~x_is_given | np.isinf(by_x)), by_z, np.nan)
    second = np.where(is_cut & (x_is_given | is_far), np.maximum(by_x, by_z - tolerances.RATIO_LIMIT), np.nan)
    return np.where(on_face & (z > violation), toward_face, first), second


def largest_z(x: Vector, y: Vector) -> Vector:
    """y log(x/y), and 0 on the face."""
    with np.errstate(all="ignore"):
        return np.where((x > 0) & (y > 0), y * np.log(x / y), 0.0)
