"""The kinds of atom in the table: a function with cones, a smooth one with none, and an operator."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from expcc.algebra.cones import ConeList, Line
from expcc.algebra.forms import IF, ONE, Algebra, Form, constant, scaled, value_of
from expcc.algebra.forms_to_cones import Lowering
from expcc.algebra.intervals import EVERYTHING, Interval
from expcc.algebra.refusal import CONVEX, NO_CONES, Refused, wrong_side
from expcc.algebra.series import Series
from expcc.model import Indices, Vector

Formula = Callable[[Vector], Vector]
Pole = tuple[Form, bool]  # a form at whose 0 the atom is undefined, and whether it is undefined below 0 too
Evaluate = Callable[[Vector, Indices], tuple[Vector, Vector]]
Limit = tuple[float, int, bool]  # an end of a domain, 1 if it is the lower one or else -1, and whether a pole

_HUGE = 1e300  # stands for a least value that overflows, so that its sign is still known


def _no_cones(*given: Any) -> None:
    raise Refused(NO_CONES)


def _finite(value: float) -> Form:
    if not math.isfinite(value):
        raise ValueError
    return constant(value)


@dataclass(frozen=True, eq=False)
class Operator:
    """An atom of several operands. It needs `interval` and `lower` only if `form` keeps it as a term."""

    name: str
    # From the operands of many nodes, and where each node's start: the values, and the slope in each operand.
    evaluate: Evaluate
    form: Callable[..., Form]  # from the algebra and the operands: the normal form
    pole: Callable[..., Pole | None] | None = None  # from the same
    may_vanish: bool = False  # it can tend to 0 where an operand is undefined, as x log x does
    interval: Callable[[Algebra, Any], Interval] = lambda algebra, arguments: EVERYTHING
    lower: Callable[[Lowering, Any, int, Line], None] = _no_cones  # the cones of side * (t - atom) >= 0
    is_whole: bool = False  # so is each of its values

    near_one, series, is_unary, limits = None, None, False, ()

    @property
    def is_flat(self) -> bool:
        """Whether it tests its operands, so that a 0 among them is no limit to be approached."""
        return self.name == IF or isinstance(self.evaluate, Flat)

    @staticmethod
    def kept(name: str, evaluate: Evaluate) -> "Operator":
        """One of which nothing is known but its values."""

        def form(algebra: Algebra, *operands: Form) -> Form:
            if None in (values := [value_of(operand) for operand in operands]):
                return algebra.atom(name, operands)
            return _finite(evaluate(np.array(values), np.zeros(1, dtype=int))[0].item())

        return Operator(name, evaluate, form)


@dataclass(frozen=True, eq=False)
class Smooth:
    """A function of one variable that has no cones. It is monotone on its domain, or has a `turning_span`."""

    name: str
    value: Formula
    slope: Formula
    series: Callable[[Series], Series]
    domain: Interval = EVERYTHING
    turning_span: Callable[[float, float], Interval] | None = None

    near_one, pole, may_vanish, is_unary, is_whole, is_flat = None, None, False, True, False, False
    lower = staticmethod(_no_cones)

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        with np.errstate(all="ignore"):
            ends = zip(
                self.domain, (1, -1), np.isinf(self.value(np.array(self.domain))).tolist(), strict=True
            )
        return tuple(end for end in ends if math.isfinite(end[0]))

    def evaluate(self, operands: Vector, starts: Indices) -> tuple[Vector, Vector]:
        return self.value(operands), self.slope(operands)

    def form(self, algebra: Algebra, argument: Form) -> Form:
        at = value_of(argument)
        return algebra.atom(self.name, argument) if at is None else _finite(self.value(np.array(at)).item())

    def span(self, low: float, high: float) -> Interval:
        if self.turning_span:
            return self.turning_span(low, high)
        ends = self.value(np.clip([low, high], *self.domain)).tolist()
        return min(ends), max(ends)

    def interval(self, algebra: Algebra, argument: Form) -> Interval:
        return self.span(*algebra.range(argument))


@dataclass(frozen=True, eq=False)
class Function:
    """A convex or concave function of one variable, with the methods of an `Operator`.

    The fields state a convex f, which falls up to `least_at` and rises from there on. The atom is `sign * f`,
    so a concave one states its negative. `value` must give the limits at both ends of the domain.

    A `spelling` may write it in other atoms, which then bring its cones. Where it stays an atom itself, its
    cones are one exponential cone with these `entries`, or else those that `cones` adds.
    """

    name: str
    value: Formula
    slope: Formula
    curvature: Formula  # the second derivative
    sign: int = CONVEX
    domain: float = -np.inf  # the least argument
    least_at: float = -np.inf

    spelling: Callable[[Algebra, Form], Form] | None = None  # the atom's normal form
    entries: tuple[int, int, int] | None = None  # the places of a, of t or -t, and of 1 among (x, y, z)
    cones: Callable[[ConeList, Line, Line], None] = _no_cones  # from a and the helper t, which it defines
    other_side: Callable[[Lowering, Form, Line], None] | None = None  # for arguments that reverse curvature
    near_one: Formula | None = None  # the atom at 1 + d, from d: adding the 1 would round a small d away
    series: Callable[[Series], Series] | None = None  # of the atom, for a proof of curvature that holds it

    # For the recognisers and for the lines that bound f.
    pair: tuple[int, int] | None = None  # (p, q) if t >= f(a) is exp(-t) + exp(p a - q t) <= 1, in two cones
    sensitivity: Formula = np.ones_like  # the change of t that moves z/y by 1; or t, if it decays as below
    inverse: Formula | None = None  # of a function that decays to 0 like an exponential
    at_slope: Formula | None = None  # the argument at which f has this slope; not finite if there is none
    is_steep: bool = False  # it grows like an exponential

    may_vanish, is_unary, is_whole, is_flat = False, True, False, False

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        return ((self.domain, 1, self.has_pole),) if self.domain > -np.inf else ()

    @cached_property
    def has_pole(self) -> bool:
        """Whether f is infinite at its least argument."""
        with np.errstate(all="ignore"):
            return self.domain > -np.inf and not np.isfinite(self.value(np.array([self.domain]))).all()

    def evaluate(self, operands: Vector, starts: Indices) -> tuple[Vector, Vector]:
        return self.sign * self.value(operands), self.sign * self.slope(operands)

    def form(self, algebra: Algebra, argument: Form) -> Form:
        if self.spelling:
            return self.spelling(algebra, argument)
        if (at := value_of(argument)) is None:
            return algebra.atom(self.name, argument)
        return _finite(self.sign * self.value(np.array([at])).item() if at >= self.domain else math.nan)

    @cached_property
    def pole(self) -> Callable[..., Pole | None] | None:
        return (lambda algebra, a: (algebra.shifted(a, -self.domain), True)) if self.has_pole else None

    def interval(self, algebra: Algebra, argument: Form) -> Interval:
        return self.span(*algebra.range(argument))

    def span(self, low: float, high: float) -> Interval:
        """Bounds on the atom. This is `range` on two floats, on which that would be several times slower."""
        if high <= self.domain:
            return EVERYTHING
        low = max(low, self.domain)
        least, *ends = self.value(np.array([min(max(self.least_at, low), high), low, high])).tolist()
        least, most = min(least, _HUGE), max(ends)
        return (least, most) if self.sign == CONVEX else (-most, -least)

    def range(self, low: Vector, high: Vector) -> tuple[Vector, Vector]:
        """The least and the greatest value of f on each interval."""
        low, high = np.maximum(low, self.domain), np.maximum(high, self.domain)
        with np.errstate(all="ignore"):
            least = self.value(np.clip(self.least_at, low, high))
            return least, np.maximum(self.value(low), self.value(high))

    def lower(self, lowering: Lowering, argument: Form, side: int, t: Line) -> None:
        if side == self.sign:
            self.add_cones(lowering.cones, lowering.argument(argument, self.least_at), t)
        elif self.other_side:
            self.other_side(lowering, argument, t)
        else:
            raise wrong_side(side)

    def add_cones(self, cones: ConeList, a: Line, t: Line, one: Line = ONE) -> None:
        """Bound the atom by t. With `entries`, another `one` gives the perspective, one * atom(a / one)."""
        if not self.entries:
            return self.cones(cones, a, t)
        lines, t = [one] * 3, scaled(t, self.sign * self.value_sign)
        lines[self.entries[0]], lines[self.entries[1]] = a, t
        return cones.exponential(lines, t)

    @cached_property
    def value_sign(self) -> float:
        """The sign of t in its entry. A cone bounds z from above, so -t stands there."""
        return -1.0 if self.entries and self.entries[1] == 2 else 1.0

    def boundary(self, argument: Vector) -> Vector:
        """Each point of the graph as the entries (x, y, z) of the function's one cone."""
        assert self.entries
        parts = argument, self.value_sign * self.value(argument), np.ones(len(argument))
        return np.column_stack(parts)[:, np.argsort(self.entries)]

    def arguments_within(self, limit: float) -> tuple[float, float]:
        """The interval of arguments on which |z/y| is at most the limit."""
        return (math.exp(-limit), math.exp(limit)) if self.domain == 0 else (-limit, limit)


Atom = Operator | Function | Smooth


@dataclass(frozen=True)
class Flat:
    """An `Operator.evaluate` with no slope, from a rule for the value. Undefined where an operand is."""

    rule: Callable[[Vector, Indices], Any]

    def __call__(self, operands: Vector, starts: Indices) -> tuple[Vector, Vector]:
        return self.rule(operands, starts) + 0.0 * np.add.reduceat(np.sign(operands), starts), np.zeros(
            len(operands)
        )


def binary(rule: Callable[[Vector, Vector], tuple[Vector, Vector, Vector]]) -> Evaluate:
    """An `Operator.evaluate`, from a rule that gives the value and both slopes."""

    def evaluate(operands: Vector, starts: Indices) -> tuple[Vector, Vector]:
        value, *slopes = rule(operands[0::2], operands[1::2])
        return value, np.column_stack(slopes).ravel()

    return evaluate
