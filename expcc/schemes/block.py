"""A block: the few rows and cones, over three inputs and some helpers, that replace one cone."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from expcc.model import AT_LEAST, EQUAL, Vector


@dataclass(frozen=True)
class Form:
    """A linear form in a block's inputs and helpers."""

    terms: dict[int, float]

    def __add__(self, other: Form) -> Form:
        return total([self, other])

    def __sub__(self, other: Form) -> Form:
        return self + -1.0 * other

    def __rmul__(self, factor: float) -> Form:
        return Form({index: factor * value for index, value in self.terms.items()})


def total(forms: Iterable[Form]) -> Form:
    terms: dict[int, float] = {}
    for form in forms:
        for index, value in form.terms.items():
            terms[index] = terms.get(index, 0.0) + value
    return Form(terms)


Rule = Callable[[Callable[[Form], Vector]], Vector]  # from the values of forms to those of a helper
INPUTS = tuple(Form({index: 1.0}) for index in range(3))


@dataclass
class Block:
    """Filled in once by a scheme, then stamped over all cones."""

    helper_lower: list[float] = field(default_factory=list)
    rules: list[Rule | None] = field(default_factory=list)
    rows: list[Form] = field(default_factory=list)
    senses: list[int] = field(default_factory=list)
    cone_entries: list[Form] = field(default_factory=list)

    def helper(self, lower: float = 0.0, value: Rule | None = None) -> Form:
        """A new helper. `value` gives its best at a true point, which a scheme needs to claim a side."""
        self.helper_lower.append(lower)
        self.rules.append(value)
        return Form({len(INPUTS) + len(self.helper_lower) - 1: 1.0})

    def named(self, form: Form) -> Form:
        """A free helper that equals the form."""
        name = self.helper(-math.inf, lambda of: of(form))
        self.rows.append(name - form)
        self.senses.append(EQUAL)
        return name

    def at_least(self, left: Form, right: Form) -> None:
        self.rows.append(left - right)
        self.senses.append(AT_LEAST)

    def rotated(self, a: Form, b: Form, c: Form) -> None:
        """R(a, b; c): a b >= c^2 with a, b >= 0. The model's rotated cone has a factor 2."""
        self.cone_entries += [a, 0.5 * b, c]

    def square_roots(self, x: Form, y: Form, count: int) -> Form:
        """r_0 = x and R(r_(k-1), y; r_k), so that r_count <= y (x/y)^(2^-count)."""
        for _ in range(count):
            x = self._mean(x, y)
        return x

    def _mean(self, a: Form, b: Form) -> Form:
        root = self.helper(value=lambda of: np.sqrt(np.maximum(of(a), 0.0) * np.maximum(of(b), 0.0)))
        self.rotated(a, b, root)
        return root

    def quotient(self, c: Form, b: Form) -> Form:
        """A helper that is at least c^2 / b."""
        q = self.helper(value=lambda of: np.where(of(c) == 0, 0.0, of(c) ** 2 / of(b)))
        self.rotated(q, b, c)
        return q

    def size(self, form: Form) -> Form:
        """A helper that is at least the form's absolute value."""
        size = self.helper(value=lambda of: abs(of(form)))
        self.at_least(size, form)
        self.at_least(size, -1.0 * form)
        return size

    def lifted(self, triples: Vector) -> Vector:
        """The helpers of each triple of inputs, one triple after another."""
        values = list(triples.reshape(-1, 3).T)

        def of(form: Form) -> Vector:
            return np.sum([factor * values[index] for index, factor in form.terms.items()], axis=0)

        with np.errstate(all="ignore"):
            for rule in self.rules:
                values.append(rule(of) if rule else np.full(len(values[0]), np.nan))
        return np.array(values[len(INPUTS) :]).T.ravel()

    def matrix(self, forms: list[Form]) -> sparse.csr_array:
        matrix = sparse.dok_array((len(forms), len(INPUTS) + len(self.helper_lower)))
        for row, form in enumerate(forms):
            for column, value in form.terms.items():
                matrix[row, column] = value
        return matrix.tocsr()

    @property
    def nonzeros(self) -> int:
        return sum(len(form.terms) for form in self.rows + self.cone_entries)
