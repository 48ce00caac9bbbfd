"""The variables, rows and curves that shaping adds to a model. A rule that fails leaves none behind."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

from expcc.algebra import intervals
from expcc.algebra.cones import Formula, Inputs
from expcc.algebra.curves.program import Program
from expcc.algebra.forms import CONSTANT, Algebra, Form, lone
from expcc.algebra.intervals import Interval
from expcc.algebra.refusal import Printer, Refused
from expcc.algebra.walking import variables_of
from expcc.model import Affine, Vector

BOTH = 0  # beside CONVEX and CONCAVE: the side of a form that must be met exactly, and so be affine


class Advice(Refused):
    """A refusal that says what would pass. A text that is slow to make is made only if it is shown."""

    def __init__(self, text: str | Callable[[], str], lacks_a_bound: bool = False) -> None:
        self._text, self.lacks_a_bound = text, lacks_a_bound

    def text(self) -> str:
        return self._text if isinstance(self._text, str) else self._text()


class Variable(NamedTuple):
    formula: Formula  # its value at a point of the user's, from these forms, each with its side
    inputs: Sequence[tuple[Form, int]]
    name: str | None  # of the user's variable, if it is a copy of one


class Row(NamedTuple):
    """`form <= 0`, or an equation. That of a condition has the fields of `Conditions`."""

    form: Form
    is_equation: bool
    origin: int
    reach: Form | None = None
    is_strict: bool = False


class Curve(NamedTuple):
    """As in `ProvenCurves`, before the proof."""

    program: Program
    numbers: list[float]
    ends: Interval
    value: Form
    argument: Form
    on: Form
    rest: float
    at_rest: float
    origin: int
    refusal: Callable[[float], str]  # from the proof's witness


Fingerprint = tuple[Program, tuple[float, ...]]  # of a curve: with its numbers and its ends


def first_input(inputs: Inputs) -> Vector:
    return inputs.at(0)


class Extension:
    """`known` remembers what was made, so that equal terms share it. `links` are the user's linear rows."""

    def __init__(
        self,
        algebra: Algebra,
        links: Affine,
        name_of: Callable[[int], str],
        unproven: Collection[Fingerprint],
    ) -> None:
        self.algebra, self._links, self._name_of = algebra, links, name_of
        self.unproven = unproven  # the curves whose proof has failed
        self.origin = 0  # the user's row that is being shaped
        self.variables, self.rows, self.curves = list[Variable](), list[Row](), list[Curve]()
        self.postponed: list[tuple[int, Form, int]] = []  # variables that still lack their form's row
        self.known: dict[Any, Any] = {}
        self.show = Printer(algebra, self.name_of)

    def name_of(self, variable: int) -> str:
        stated = self.algebra.stated
        return (
            self._name_of(variable) if variable < stated else self.variables[variable - stated].name or "..."
        )

    def variable(
        self,
        span: Interval,
        formula: Formula,
        *inputs: tuple[Form, int],
        is_integer: bool = False,
        name: str | None = None,
    ) -> Form:
        term = self.algebra.variable(span, is_integer)
        self.variables.append(Variable(formula, inputs, name))
        return lone(term)

    def at_most_zero(
        self, *parts: tuple[Form, float], reach: Form | None = None, is_strict: bool = False
    ) -> None:
        """Add a row: a sum of forms that are shaped already."""
        self.rows.append(Row(self.algebra.sum(parts), False, self.origin, reach, is_strict))

    def zero(self, *parts: tuple[Form, float]) -> None:
        self.rows.append(Row(self.algebra.sum(parts), True, self.origin))

    @contextmanager
    def attempt(self) -> Iterator[None]:
        lists: tuple[list[Any], ...] = self.variables, self.rows, self.curves, self.postponed
        sizes, known, atoms = [len(each) for each in lists], len(self.known), len(self.algebra.atoms)
        try:
            yield
        except Refused:
            for each, size in zip(lists, sizes, strict=True):
                del each[size:]
            while len(self.known) > known:
                self.known.popitem()
            self.algebra.forget(sizes[0], atoms)
            raise

    def finite(self, end: float, form: Form, way: int) -> float:
        """This upper (1) or lower (-1) bound of the form; or a refusal that names what lacks one."""
        if math.isfinite(end):
            return end
        algebra = self.algebra
        for term, value in form:
            if term == CONSTANT or math.isfinite(algebra.range(((term, value),))[way > 0]):
                continue
            for x in variables_of(algebra, lone(term)):
                ends = [value * way > 0] if x == term else [True, False]
                for is_upper in (end for end in ends if math.isinf(algebra.range(lone(x))[end])):
                    text = f"it would take {'an upper' if is_upper else 'a lower'} bound on {self.name_of(x)}"
                    raise Advice(text, lacks_a_bound=True)
        raise Advice(f"it would take bounds that keep {self.show(form)} finite", lacks_a_bound=True)

    def finite_range(self, form: Form, span: Interval | None = None) -> Interval:
        low, high = span or self.algebra.range(form)
        return self.finite(low, form, -1), self.finite(high, form, 1)

    @cached_property
    def pairs(self) -> Mapping[int, list[tuple[int, float, float, float]]]:
        """For a variable x, each (n, a, b, c) of a row a x + b n + c <= 0 with an integer n."""
        rows, found = self._links[self._links.lengths == 2], defaultdict(list)
        columns, values = (part.reshape(-1, 2).tolist() for part in (rows.matrix.indices, rows.matrix.data))
        for (x, n), (a, b), c in zip(columns, values, rows.constant.tolist(), strict=True):
            for key, entry in ((x, (n, a, b, c)), (n, (x, b, a, c))):
                if entry[0] in self.algebra.integers:
                    found[key].append(entry)
        return found

    def range_if(self, x: int, known: Mapping[int, Interval]) -> Interval:
        """The bounds of a variable while some have these. Ends that differ by rounding are made equal."""
        spans = [self.algebra.range(lone(x)), known.get(x, intervals.EVERYTHING)]
        for n, a, b, c in self.pairs.get(x, ()):
            if n in known:
                limit = -intervals.of_sum([(CONSTANT, c), (0, b)], *zip(known[n], strict=True))[0] / a
                spans.append((-math.inf, limit) if a > 0 else (limit, math.inf))
        return intervals.meet(spans, x in self.algebra.integers)
