"""Expressions in a normal form, in which convexity can be read off: sums of variables and atoms.

A `Form` is a sorted tuple of (term, coefficient). Term -1 is the constant 1, the next terms are the
variables, and the rest are atoms. An atom is a kind, which is a name in the table of atoms, with its
arguments. It is stored once however often it occurs. Its arguments hold earlier atoms only, so no step needs
recursion.
"""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from expcc.algebra import intervals
from expcc.algebra.intervals import EVERYTHING, Interval
from expcc.errors import LimitError
from expcc.model import Affine, Vector
from expcc.tolerances import ROUNDING

if TYPE_CHECKING:
    from expcc.algebra.atoms import Atom

Form = tuple[tuple[int, float], ...]
Factors = tuple[tuple[Form, float], ...]  # bases and their exponents

CONSTANT = -1
ONE: Form = ((CONSTANT, 1.0),)
# The kinds that the rules know. A function of one variable takes a form, PRODUCT factors, and all others a
# tuple of forms. OPAQUE is not in the table: it takes a name, forms, and why nothing is known of it.
EXP, LOG, ABS, MAX, PRODUCT, OPAQUE = "exp", "log", "abs", "max", "*", "opaque"
STEP, IF, FLOOR, SOS = "step", "if", "floor", {"sos1": 1, "sos2": 2}
DEFINED = "defined"  # the atom that is its own operand: a sum that several expressions share


def constant(value: float) -> Form:
    return ((CONSTANT, value),) if value else ()


def lone(term: int) -> Form:
    return ((term, 1.0),)


def scaled(form: Form, factor: float) -> Form:
    if factor == 1:
        return form
    return tuple([(term, value * factor) for term, value in form if value * factor])


def constant_of(form: Form) -> float:
    return form[0][1] if form and form[0][0] == CONSTANT else 0.0


def value_of(form: Form) -> float | None:
    """The value of a form that is constant."""
    return 0.0 if not form else form[0][1] if form[-1][0] == CONSTANT else None


class Algebra:
    """The atoms of one model, and the arithmetic on forms. Signs come from the variables' bounds.

    Every step keeps the value wherever the expression is defined, and none enlarges its domain by more
    than a boundary: sqrt(x)^2 becomes x only if x >= 0 is known.
    """

    def __init__(
        self,
        table: Mapping[str, "Atom"],
        box: tuple[Vector, Vector],
        rows: Affine,
        budget: int,
        spare: int = 0,
    ) -> None:
        """The bounds of the box hold, and `rows(x) <= 0`.

        At most `budget` terms are multiplied out, and at most `spare` variables are added.
        """
        self.table, self.budget, self._spent = table, budget, 0
        self.stated, self.added, self.width = len(box[0]), 0, len(box[0]) + spare
        self.integers: set[int] = set()
        self.switched: frozenset[int] = frozenset()  # the variables that a binary may switch off
        self.truths: set[Form] = set()  # forms that are 0 or 1, by the logic that made them
        self.longest_shared = math.inf  # a defined variable with more terms stays an atom
        self.affine_sums: set[int] = set()  # such atoms that hold no other kind
        self.atoms: list[tuple[str, Any]] = []
        self._terms: dict[tuple[str, Any], int] = {}
        self._row_limits = intervals.RowLimits(rows)
        # The bounds of each term, as far as they were asked for.
        self._lower, self._upper = (ends.tolist() + [0.0] * spare for ends in box)

    def variable(self, span: Interval, is_integer: bool = False) -> int:
        if (term := self.stated + self.added) == self.width:
            raise LimitError(f"the model needs more than {self.added:,} helpers; raise it with --max-size")
        self.added += 1
        self._lower[term], self._upper[term] = span
        (self.integers.add if is_integer else self.integers.discard)(term)
        return term

    def forget(self, added: int, atoms: int) -> None:
        """Go back to so many added variables and atoms."""
        for key in self.atoms[atoms:]:
            del self._terms[key]
        self.affine_sums.difference_update(range(self.width + atoms, self.width + len(self.atoms)))
        del self.atoms[atoms:], self._lower[self.width + atoms :], self._upper[self.width + atoms :]
        self.added = added

    def spend(self, terms: int) -> None:
        self._spent += terms
        if self._spent > self.budget:
            cause = f"the expressions multiply out to more than {self.budget:,} terms"
            raise LimitError(f"{cause}; raise it with --max-size")

    def atom(self, kind: str, arguments: Any) -> Form:
        key, new = (kind, arguments), self.width + len(self.atoms)
        term = self._terms.setdefault(key, new)
        if term == new:
            self.atoms.append(key)
        return ((term, 1.0),)

    def is_affine(self, form: Form) -> bool:
        return not form or form[-1][0] < self.width

    def sole(self, form: Form, kind: str) -> Any:
        """The arguments of the atom, if the form is a multiple of one atom of this kind."""
        if len(form) == 1 and form[0][0] >= self.width:
            found, arguments = self.atoms[form[0][0] - self.width]
            if found == kind:
                return arguments
        return None

    def kind(self, term: int) -> str:
        return self.atoms[term - self.width][0]

    def operands(self, term: int) -> tuple[Form, ...]:
        """The forms that an atom holds."""
        kind, arguments = self.atoms[term - self.width]
        if kind == PRODUCT:
            return tuple(base for base, _ in arguments)
        return arguments[1] if kind == OPAQUE else (arguments,) if self.table[kind].is_unary else arguments

    def factors(self, term: int) -> Factors:
        """The term's factors if it is a product, and otherwise none."""
        kind, factors = self.atoms[term - self.width] if term >= self.width else ("", ())
        return factors if kind == PRODUCT else ()

    def sum(self, parts: Iterable[tuple[Form, float]]) -> Form:
        """The sum of each form times its factor.

        A constant that is only the rounding of those that cancel is 0, or it would cut off x = 0.
        """
        total: dict[int, float] = {}
        count, constants = 0, 0.0
        for form, factor in parts:
            count += len(form)
            for term, value in form:
                total[term] = total.get(term, 0.0) + value * factor
            if form and form[0][0] == CONSTANT:
                constants += abs(form[0][1] * factor)
        self.spend(count)
        if constants and abs(total[CONSTANT]) < ROUNDING * constants:
            del total[CONSTANT]
        return tuple(sorted([entry for entry in total.items() if entry[1]]))

    def shifted(self, form: Form, shift: float) -> Form:
        return self.sum([(form, 1.0), (constant(shift), 1.0)]) if shift else form

    def exp(self, form: Form) -> Form:
        return self.atom(EXP, form) if (value := value_of(form)) is None else constant(math.exp(value))

    def log(self, form: Form) -> Form:
        return self.atom(LOG, form) if (value := value_of(form)) is None else constant(math.log(value))

    def abs(self, form: Form) -> Form:
        return scaled(form, sign) if (sign := self.sign(form)) else self.atom(ABS, form)

    def max(self, forms: Iterable[Form]) -> Form:
        distinct = tuple(sorted(set(forms)))
        values = [value for form in distinct if (value := value_of(form)) is not None]
        if len(values) == len(distinct):
            return constant(max(values))
        return distinct[0] if len(distinct) == 1 else self.atom(MAX, distinct)

    def product(self, factors: Iterable[tuple[Form, float]]) -> Form:
        """The product of powers, with constants pulled out, inner products opened and equal bases joined."""
        coefficient = 1.0
        powers: list[tuple[Form, float]] = []
        for form, power in factors:
            term, value = form[0] if form else (CONSTANT, 0.0)
            if len(form) > 1 or (value < 0 and power % 1 and term != CONSTANT):
                powers.append((form, power))
                continue
            coefficient *= math.pow(value, power)
            if term >= self.width and (inner := self.factors(term)) and self._opens(inner, power):
                powers += [(base, exponent * power) for base, exponent in inner]
            elif term != CONSTANT:
                powers.append((((term, 1.0),), power))
        if len(powers) != 1 or not self.is_affine(powers[0][0]) or not powers[0][1]:
            factor, powers = self._joined(powers)
            coefficient *= factor
        if not powers or (len(powers) == 1 and powers[0][1] == 1):
            return scaled(powers[0][0] if powers else ONE, coefficient)
        return scaled(self.atom(PRODUCT, tuple(powers)), coefficient)

    def _opens(self, inner: Factors, power: float) -> bool:
        """Whether (prod b^q)^power is prod b^(q power), on the same domain."""
        return power == 1 or all(
            not (power % 1 or exponent % 1) or self.sign(base) > 0 for base, exponent in inner
        )

    def _joined(self, powers: list[tuple[Form, float]]) -> tuple[float, list[tuple[Form, float]]]:
        """A constant and factors with this product: b^p b^q as b^(p + q), and all exponentials as one."""
        self.spend(len(powers))
        joined: list[tuple[Form, float]] = []
        exponents = []
        for base, power in sorted(powers):
            if base[-1][0] >= self.width and base[0][1] == 1 and (inner := self.sole(base, EXP)):
                exponents.append((inner, power))
                continue
            if joined and joined[-1][0] == base:
                total = joined[-1][1] + power
                if total % 1 or not power % 1 or self.sign(base) > 0:  # or a root's domain would be lost
                    joined[-1] = (base, total)
                    continue
            joined.append((base, power))
        joined = [factor for factor in joined if factor[1]]
        if not exponents:
            return 1.0, joined
        exponential = self.exp(self.sum(exponents))
        if (value := value_of(exponential)) is not None:
            return value, joined
        return 1.0, sorted([*joined, (exponential, 1.0)])

    def sign(self, form: Form) -> int:
        """1 if the bounds show that the form is at least 0, -1 if at most 0, and otherwise 0."""
        low, high = self.range(form)
        return 1 if low >= 0 else -1 if high <= 0 else 0

    def is_positive(self, form: Form) -> bool:
        """Whether the form is above 0. An exponential is, though its range may reach 0."""
        return self.range(form)[0] > 0 or bool(self.sole(form, EXP) and form[0][1] > 0)

    def whole_range(self, form: Form) -> Interval:
        return intervals.meet([self.range(form)], is_whole=True)

    def range(self, form: Form) -> Interval:
        """Bounds on the form's values, wherever it is defined."""
        while form and form[-1][0] >= len(self._lower):
            kind, arguments = self.atoms[len(self._lower) - self.width]
            low, high = EVERYTHING if kind == OPAQUE else self.table[kind].interval(self, arguments)
            self._lower.append(low)
            self._upper.append(high)
        low, high = intervals.of_sum(form, self._lower, self._upper)
        if low <= 0 <= high and len(form) > 1 and form[-2][0] != CONSTANT and self.is_affine(form):
            least, most = self._row_limits(form)
            return max(low, least), min(high, most)
        return low, high
