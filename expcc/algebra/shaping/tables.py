"""Any function of a few integers, exactly, from its values.

Where the values are convex on the side that is needed, their secants bound it, with no binary. Otherwise
a binary stands for each value, and the functions of one argument share those.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from expcc.algebra.cones import Inputs
from expcc.algebra.curves.program import argument_of
from expcc.algebra.forms import ONE, Algebra, Form, constant, constant_of, lone, scaled
from expcc.algebra.sampling import sampled
from expcc.algebra.shaping.extension import BOTH, Advice, Extension
from expcc.algebra.walking import is_opaque, lattice_of, variables_of
from expcc.model import Vector
from expcc.tolerances import ROUNDING

if TYPE_CHECKING:
    from expcc.algebra.shaping.shaper import Shaper

MOST_VALUES, _MOST_COMBINATIONS = 20_000, 500  # of one argument; and of several, where cases are fewer rows
_LONGEST_COPIED = 3  # terms of an argument that stands in each row of its table


class Values(NamedTuple):
    """The whole numbers that an affine form can be."""

    form: Form
    first: int
    last: int

    @staticmethod
    def of(shaper: Extension, form: Form) -> "Values":
        low, high = shaper.algebra.whole_range(form)
        return Values(form, *map(int, shaper.finite_range(form, (low, max(low, high)))))

    @property
    def size(self) -> int:
        return self.last - self.first + 1

    @property
    def each(self) -> Vector:
        return np.arange(self.first, self.last + 1.0)


def _are_all_zero(inputs: Inputs) -> Vector:
    return (inputs.total(abs(inputs.values)) < 0.5).astype(float)


def _looked_up(inputs: Inputs) -> Vector:
    """The input at the place that the first one gives."""
    last = np.diff(inputs.starts, append=len(inputs.values)) - 2
    return inputs.values[
        inputs.starts + 1 + np.clip(np.nan_to_num(np.round(inputs.at(0))), 0, last).astype(int)
    ]


def indicators(shaper: Extension, *arguments: Values) -> list[Form]:
    """For each combination of values, in the order of `_grid`, a form that is 1 there and else 0."""
    algebra, (form, first, last) = shaper.algebra, arguments[0]
    if len(arguments) == 1 and last <= first + 1:
        above = algebra.shifted(form, -first)
        return [algebra.sum([(ONE, 1.0), (above, -1.0)]), above] if last > first else [ONE]
    if (key := ("indicators", arguments)) not in shaper.known:
        grid, found = _grid(arguments), []
        for values in grid.T.tolist():
            misses = (
                (algebra.shifted(each.form, -at), BOTH) for each, at in zip(arguments, values, strict=True)
            )
            found.append(shaper.variable((0.0, 1.0), _are_all_zero, *misses, is_integer=True))
        shaper.zero((ONE, -1.0), *((each, 1.0) for each in found))
        for (form, first, _), values in zip(arguments, grid, strict=True):
            shaper.zero(
                (algebra.shifted(form, -first), -1.0), *zip(found, (values - first).tolist(), strict=True)
            )
        shaper.known[key] = found
    return shaper.known[key]


def _grid(arguments: tuple[Values, ...]) -> Vector:
    return np.array(np.meshgrid(*(each.each for each in arguments), indexing="ij")).reshape(
        len(arguments), -1
    )


def _of_integers(algebra: Algebra, form: Form) -> list[int]:
    variables = variables_of(algebra, form)
    return variables if algebra.integers.issuperset(variables) and not is_opaque(algebra, form) else []


def of_one_argument(shaper: "Shaper", form: Form, side: int) -> Form | None:
    algebra = shaper.algebra
    if not (variables := _of_integers(algebra, form)):
        return None
    direction = lone(variables[0]) if len(variables) == 1 else argument_of(algebra, form, is_smooth=False)
    if not algebra.is_affine(direction) or not (lattice := lattice_of(algebra, direction)):
        return None
    argument = Values.of(shaper, tuple((x, float(round(value / lattice[0]))) for x, value in direction))
    if argument.size > MOST_VALUES:
        name = shaper.show(argument.form)
        raise Advice(f"a table takes up to {MOST_VALUES:,} values, and {name} has {argument.size:,}")
    values = sampled(algebra, form, {x: k * argument.each for x, k in _unit_step(argument.form).items()})
    if len(argument.form) > _LONGEST_COPIED:
        argument = argument._replace(form=shaper.named(argument.form, BOTH))
    if side != BOTH and argument.size > 2 and _is_convex(side * values):
        return _by_secants(shaper, argument, values, side)
    return _by_indicators(shaper, (argument,), values)


def of_several(shaper: "Shaper", form: Form, side: int) -> Form | None:
    if len(variables := _of_integers(shaper.algebra, form)) < 2:
        return None
    arguments = tuple(Values.of(shaper, lone(x)) for x in variables)
    if math.prod(each.size for each in arguments) > _MOST_COMBINATIONS:
        return None
    values = sampled(shaper.algebra, form, dict(zip(variables, _grid(arguments), strict=True)))
    return _by_indicators(shaper, arguments, values)


def exclude(shaper: Extension, divisor: Form) -> None:
    """Keep one integer off the value at which this form of it is 0."""
    (x, slope), algebra = divisor[-1], shaper.algebra
    n, hole = Values.of(shaper, lone(x)), -constant_of(divisor) / slope
    is_above = shaper.variable(
        (0.0, 1.0), _is_positive, (algebra.shifted(n.form, -hole), BOTH), is_integer=True
    )
    shaper.at_most_zero((n.form, 1.0), (ONE, 1 - hole), (is_above, hole - 1 - n.last))
    shaper.at_most_zero((n.form, -1.0), (ONE, n.first), (is_above, hole + 1 - n.first))


def _is_positive(inputs: Inputs) -> Vector:
    return (inputs.values > 0).astype(float)


def _unit_step(form: Form) -> dict[int, int]:
    """Whole values of the variables at which a form with coprime coefficients is 1, by Euclid's algorithm."""
    point, divisor = dict[int, int](), 0
    for x, value in form:
        (a, old, new), (b, u, v) = (divisor, 1, 0), (int(value), 0, 1)
        while b and abs(a) != 1:
            (a, old, new), (b, u, v) = (b, u, v), (a % b, old - a // b * u, new - a // b * v)
        point = point if old == 1 else {y: old * k for y, k in point.items()}
        point[x], divisor = new, a
    return {x: divisor * k for x, k in point.items()}


def _is_convex(values: Vector) -> bool:
    """Also that the values are defined on one stretch."""
    if len(places := np.flatnonzero(np.isfinite(values))) < 2:
        return False
    v = values[places[0] : places[-1] + 1]
    return bool((np.diff(v, 2) >= -ROUNDING * abs(v[1:-1])).all() and np.isfinite(v).all())


def _by_secants(shaper: Extension, argument: Values, values: Vector, side: int) -> Form:
    algebra, is_defined = shaper.algebra, np.isfinite(values)
    at, values = argument.each[is_defined].tolist(), values[is_defined]
    place = algebra.shifted(argument.form, -at[0])
    inputs = ((form, BOTH) for form in (place, *map(constant, values.tolist())))
    t = shaper.variable((values.min(), values.max()), _looked_up, *inputs)
    if not is_defined.all():
        shaper.at_most_zero((place, -1.0))
        shaper.at_most_zero((argument.form, 1.0), (ONE, -at[-1]))
    slopes = np.diff(values)
    for k in np.flatnonzero(np.diff(slopes, prepend=np.inf)).tolist():
        secant = algebra.shifted(
            scaled(algebra.shifted(argument.form, -at[k]), slopes.item(k)), values.item(k)
        )
        shaper.at_most_zero((secant, side), (t, -side))
    return t


def _by_indicators(shaper: "Shaper", arguments: tuple[Values, ...], values: Vector) -> Form:
    options, is_defined = indicators(shaper, *arguments), np.isfinite(values)
    for k in np.flatnonzero(~is_defined).tolist():
        shaper.at_most_zero((options[k], 1.0))
    return shaper.algebra.sum([(options[k], values.item(k)) for k in np.flatnonzero(is_defined).tolist()])
