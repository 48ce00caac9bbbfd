"""A smooth function of one argument as a list of steps. Its numbers stand apart, so that functions which
differ only in those are evaluated together."""

import math
import operator
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from expcc.algebra import intervals
from expcc.algebra.atoms import ATOMS
from expcc.algebra.atoms.base import Operator
from expcc.algebra.cones import Inputs
from expcc.algebra.forms import CONSTANT, OPAQUE, PRODUCT, Algebra, Form, constant_of, lone
from expcc.algebra.intervals import Interval
from expcc.algebra.series import Series
from expcc.algebra.walking import direction_of
from expcc.model import Vector

_SUM, _POWER = "+", "^"
_HIGHEST_WHOLE = 32  # a whole power up to this is a product, so that its base may be 0


class Step(NamedTuple):
    kind: str  # a sum, a product, a power, or a name in the table of atoms
    inputs: tuple[int, ...]  # earlier steps; 0 is the argument
    first: int = 0  # of its numbers: an exponent, or a constant and then a coefficient for each input


@dataclass(frozen=True)
class Program:
    """`numbers` has a row for each number of the steps, and a column for each argument."""

    steps: tuple[Step, ...]

    def values(self, numbers: Vector, at: Vector) -> Vector:
        done = [at]
        for kind, inputs, first in self.steps:
            given = [done[i] for i in inputs]
            if kind == _SUM:
                done.append(numbers[first] + sum(map(operator.mul, given, numbers[first + 1 :])))
            elif kind == PRODUCT:
                done.append(reduce(operator.mul, given))
            else:
                done.append(given[0] ** numbers[first] if kind == _POWER else _value(kind, given[0]))
        return done[-1]

    def series(self, numbers: Vector, low: Vector, high: Vector, order: int) -> Series:
        done = [Series.of_argument(low, high, order)]
        for kind, inputs, first in self.steps:
            given = [done[i] for i in inputs]
            if kind == _SUM:
                done.append(
                    reduce(operator.add, map(Series.times, given, numbers[first + 1 :])).plus(numbers[first])
                )
            elif kind == PRODUCT:
                done.append(reduce(operator.mul, given))
            else:
                of_atom = None if kind == _POWER else ATOMS[kind].series
                done.append(of_atom(given[0]) if of_atom else given[0].power(numbers[first]))
        return done[-1]

    def span(self, numbers: list[float], low: float, high: float) -> Interval:
        """Bounds on one function's values. Unlike a series, they hold at a root's 0 and at a pole too."""
        done = [(low, high)]
        for kind, inputs, first in self.steps:
            given = [done[i] for i in inputs]
            if kind == _SUM:
                terms = zip(range(CONSTANT, len(given)), numbers[first:], strict=False)
                done.append(intervals.of_sum(terms, *zip(*given, strict=True)))
            elif kind == PRODUCT:
                done.append(intervals.product(given))
            elif kind == _POWER:
                done.append(intervals.power(given[0], numbers[first]))
            else:
                atom = ATOMS[kind]
                assert not isinstance(atom, Operator)
                done.append(atom.span(*given[0]))
        return done[-1]

    def __call__(self, inputs: Inputs) -> Vector:
        """As a helper's formula, on the argument, its interval and then the numbers."""
        at, low, high, *numbers = inputs.values.reshape(len(inputs.starts), -1).T
        return self.values(np.array(numbers), np.clip(at, low, high))


def _value(name: str, at: Vector) -> Vector:
    return ATOMS[name].evaluate(at, np.arange(len(at)))[0]


def argument_of(algebra: Algebra, form: Form, is_smooth: bool = True) -> Form:
    """The innermost form of which this one is a function, or a smooth one, as `direction_of` has it."""
    known: dict[int, Form] = {}

    def of_form(form: Form) -> Form:
        linear = direction_of(tuple(entry for entry in form if entry[0] < algebra.width))
        found = {of_atom(term) for term, _ in form if term >= algebra.width} | ({linear} - {()})
        return found.pop() if len(found) == 1 else direction_of(form)

    def of_atom(term: int) -> Form:
        if term not in known:
            kind = algebra.kind(term)
            opens = kind != OPAQUE and (not is_smooth or kind == PRODUCT or algebra.table[kind].series)
            found = {of_form(operand) for operand in algebra.operands(term)} - {()} if opens else set()
            known[term] = found.pop() if len(found) == 1 else lone(term)
        return known[term]

    return of_form(form)


def program_of(algebra: Algebra, form: Form, argument: Form) -> tuple[Program, list[float]]:
    """The form as a function of its argument, and its numbers."""
    steps, numbers, known = list[Step](), list[float](), dict[int, int]()

    def add(kind: str, inputs: list[int], *own: float) -> int:
        steps.append(Step(kind, tuple(inputs), len(numbers)))
        numbers.extend(own)
        return len(steps)

    def of_form(form: Form) -> int:
        terms = [entry for entry in form if entry[0] != CONSTANT]
        linear = [entry for entry in terms if entry[0] < algebra.width]
        own = terms if direction_of(form) == argument else linear
        parts = [(0, own[0][1])] if own else []
        parts += [(of_atom(term), value) for term, value in terms[len(own) :]]
        return add(_SUM, [step for step, _ in parts], constant_of(form), *(value for _, value in parts))

    def of_power(base: int, power: float) -> int:
        if power == 1 or power % 1 or not 0 < power <= _HIGHEST_WHOLE:
            return base if power == 1 else add(_POWER, [base], power)
        return add(PRODUCT, [base] * math.floor(power))

    def of_atom(term: int) -> int:
        if lone(term) == argument:
            return 0
        if term not in known:
            inner = [of_form(operand) for operand in algebra.operands(term)]
            powers = [of_power(base, p) for base, (_, p) in zip(inner, algebra.factors(term), strict=False)]
            known[term] = add(algebra.kind(term), powers or inner)
        return known[term]

    of_form(form)
    return Program(tuple(steps)), numbers
