"""A smooth form whose terms each have one variable, so that its Lagrangian falls apart into one for each."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.algebra.atoms import Function
from expcc.analysis.bounds import DATA_ERROR, Box
from expcc.errors import counted
from expcc.model import EQUAL, Affine, Indices, Mask, Model, Vector
from expcc.runtime.arrays import runs
from expcc.smooth.form import SmoothForm

_FEWEST_INTEGERS = 1000  # below, the outer approximation takes about a second as it is
_MOST_ROWS = 100  # the rounds of pricing grow with them
_BISECTIONS = 60  # leave 1e-18 of a range


def is_large(model: Model) -> bool:
    return model.integer.sum() >= _FEWEST_INTEGERS and model.exp_count + len(model.soc) > 0


@dataclass(frozen=True, eq=False)
class _Terms:
    """f(factor x + constant) for one x each, continued along its tangents outside of `limits`."""

    function: Function
    columns: Indices
    factors: Vector
    constant: Vector
    limits: tuple[Vector, Vector]
    weights: sparse.csr_array

    def expansion(self, point: Vector) -> tuple[Vector, Vector]:
        """Each term's value and its slope in its variable."""
        argument = self.factors * point[self.columns] + self.constant
        at = np.clip(argument, *self.limits)
        slope = self.function.slope(at)
        return self.function.value(at) + slope * (argument - at), slope * self.factors


@dataclass(frozen=True, eq=False)
class Separable:
    """Function k, the objective or a row that is at most or equal to 0, is `linear` plus its terms."""

    linear: Affine
    is_equation: Mask
    terms: list[_Terms]
    box: Box
    integer: Mask

    @staticmethod
    def of(form: SmoothForm, box: Box) -> "Separable | None":
        """None if it has many rows, or a term of several variables, or of one that the box does not bound."""
        model, terms = form.linear, []
        if len(model.rows) > _MOST_ROWS:
            return None
        for part in form.parts:
            if (
                isinstance(f := part.epigraphs.function, str)
                or part.scales
                or (part.arguments.lengths > 1).any()
            ):
                return None
            weights = part.weights[:, runs(part.epigraphs.sizes)[0]]
            weights.resize((1 + len(model.rows), weights.shape[1]))
            terms.append(
                _Terms(f, *part.arguments.sole_terms(), part.arguments.constant, part.tame_limits, weights)
            )
        if not np.isfinite(box.magnitudes[: form.width]).all():
            return None
        rows = model.rows.body * np.where(model.rows.sense > 0, -1.0, 1.0)
        linear, is_equation = (
            Affine.stack(Affine.row(model.cost, model.offset), rows),
            model.rows.sense == EQUAL,
        )
        return Separable(linear, np.append(False, is_equation), terms, box, model.integer)

    @property
    def finding(self) -> str:
        return f"{len(self.integer):,} separable variables under {counted(len(self.linear) - 1, 'row')}"

    def contributions(self, point: Vector) -> sparse.csr_array:
        """What each variable adds to each function."""
        total = self.linear.wide(len(point)) @ sparse.diags_array(point)
        for each in self.terms:
            values = sparse.csr_array(
                Affine.variables(each.columns).wide(len(point)) * each.expansion(point)[0][:, None]
            )
            total = total + each.weights @ values
        return sparse.csr_array(total)

    def lagrangian(self, prices: Vector) -> "Lagrangian":
        costs = prices @ self.linear.wide(len(self.integer))
        return Lagrangian(self, prices, costs, [prices @ each.weights for each in self.terms])


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """The priced sum of the functions. The objective's price is 1, and no inequality's is negative."""

    form: Separable
    prices: Vector
    costs: Vector
    weights: list[Vector]

    def expansion(self, point: Vector) -> tuple[Vector, Vector]:
        """Each variable's part, and the slope of that."""
        values, slopes = self.costs * point, self.costs
        for each, weights in zip(self.form.terms, self.weights, strict=True):
            value, slope = (
                np.bincount(each.columns, weights * part, len(point)) for part in each.expansion(point)
            )
            values, slopes = values + value, slopes + slope
        return values, slopes

    def least(self, near: Vector) -> tuple[float, Vector]:
        """The least value with whole integers, which is a bound whatever the prices are; and its point.

        A variable that lacks a bound is in no term. It stays `near`, and leaves no bound if it would gain
        without end, by more than the rounding of its reduced cost.
        """
        form, box = self.form, self.form.box
        ends = np.where(self.costs > 0, box.lower, box.upper)
        sizes = abs(self.prices) @ abs(form.linear.wide(len(near)))
        is_endless = np.isinf(ends) & (abs(self.costs) > tolerances.SLOPE_ROUNDING * sizes)
        near = np.clip(np.where(form.integer, near.round(), near), box.lower, box.upper)
        held = np.where(np.isinf(ends), near, ends)
        lower, upper = (np.where(np.isinf(box.magnitudes), held, end) for end in (box.lower, box.upper))
        low, high = lower, upper
        for _ in range(_BISECTIONS):
            if (high - low <= form.integer).all():
                break
            middle = np.where(form.integer, np.floor((low + high) / 2), (low + high) / 2)
            is_rising = self.expansion(middle)[1] > 0
            low, high = np.where(is_rising, low, middle), np.where(is_rising, middle, high)
        (at_low, _), (at_high, slope) = self.expansion(low), self.expansion(high)
        values = np.where(
            form.integer, np.minimum(at_low, at_high), at_high - np.maximum(slope, 0.0) * (high - low)
        )
        point = np.where(at_low <= at_high, low, high)
        rounding = DATA_ERROR * (abs(self.prices) @ form.linear.terms(point) + abs(values).sum())
        bound = float(values.sum() + self.prices @ form.linear.constant - rounding)
        return -np.inf if is_endless.any() else bound, point
