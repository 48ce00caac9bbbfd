"""Where the user's expressions are undefined, though what the algebra made of them may not be.

`sqrt(x)^0` becomes 1, and `log x - log x` becomes 0. The limit that is lost becomes a constraint.

`1/n >= 0.2` becomes n <= 5, and `(n^2 + n)/n` becomes n + 1. Both admit n = 0. So each argument of a
logarithm and each divisor must stay off 0, with one exception: a product or a quotient that tends to 0 is 0,
as `n log n` is, and as a perspective `s f(x/s)` is where s switches it off.

Only arguments that the integers can hold at 0 are listed. For others, the boundary changes no optimum.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from expcc.algebra import intervals
from expcc.algebra.cones import as_affine
from expcc.algebra.forms import IF, PRODUCT, Algebra, Form, constant, constant_of, scaled, value_of
from expcc.algebra.graph_to_forms import Translated
from expcc.algebra.identities import multiple, simplified
from expcc.algebra.problem import Graph, Problem
from expcc.algebra.refusal import Printer
from expcc.algebra.walking import domain_of, is_opaque, variables_of
from expcc.errors import InputError
from expcc.model import Affine

_ROUNDS = 5  # of bound propagation, to see what a divisor of 0 switches off


class Domains:
    """Compares the nodes of a graph with the forms that were made of them. `links` are at most 0."""

    def __init__(
        self, problem: Problem, graph: Graph, algebra: Algebra, forms: Translated, links: Affine
    ) -> None:
        self.problem, self.graph, self.algebra, self.forms, self.links = problem, graph, algebra, forms, links
        self.atoms = [algebra.table.get(graph.names[code]) for code in graph.code.tolist()]
        self._needs: dict[Form, set[tuple[Form, bool]]] = {}
        self._off: dict[Form, set[int]] = {}

    @cached_property
    def _users(self) -> sparse.csr_array:
        return sparse.csr_array(self.graph.needs()[:, self.graph.width :].T)

    @cached_property
    def _imposed(self) -> list[int]:
        is_limited = np.isfinite(self.problem.row_lower) | np.isfinite(self.problem.row_upper)
        return np.flatnonzero(np.append(is_limited, True)).tolist()

    @cached_property
    def _reached(self) -> list[int]:
        """For each node, an imposed row that reads it, itself or through defined variables alone; else -1."""
        rows = sparse.csr_array(self.graph.sums.matrix[self._imposed][:, self.graph.width :].T)
        first = np.append(np.take(self._imposed, rows.indices), -1)[rows.indptr[:-1]]
        reached = np.where(np.diff(rows.indptr) > 0, first, -1).tolist()
        read = sparse.coo_array(self._users.T.multiply(self.graph.is_defined[:, None]))
        pairs = zip(read.row[read.data != 0].tolist(), read.col[read.data != 0].tolist(), strict=True)
        for user, node in sorted(pairs, reverse=True):
            reached[node] = reached[user] if reached[node] < 0 else reached[node]
        return reached

    def _users_of(self, node: int) -> list[int]:
        return self._users.indices[self._users.indptr[node] : self._users.indptr[node + 1]].tolist()

    def _is_if(self, node: int) -> bool:
        return self.graph.names[self.graph.code[node]] == IF

    def _keeps(self, forms: Iterable[Form], needed: Form, is_pole: bool) -> bool:
        """Whether one of the forms is undefined where `needed` is 0, for a pole, or else below 0.

        Simplifying respells a nonlinear argument, so that is looked for in the form as it stands.
        """
        for form in forms:
            form = simplified(self.algebra, form) if self.algebra.is_affine(needed) else form
            if form not in self._needs:
                self._needs[form] = set(_keys(self.algebra, form))
            if _key(needed, is_pole) in self._needs[form]:
                return True
        return False

    def _refusal(self, row: int, needed: Form, is_pole: bool) -> InputError:
        shown = Printer(self.algebra, self.problem.name_of)(needed)
        cause = f"cancels a term that is undefined where {shown} is {'0' if is_pole else 'below 0'}"
        return InputError(f"{self.problem.describe(row)} {cause}; leave it out, or rule that out by bounds")

    def _row_of(self, node: int, needed: Form, is_pole: bool) -> int | None:
        """A row that has lost what the node needs. A branch of an `if` must keep it: no row can say that."""
        waiting = [(node, False)]
        for user, is_in_branch in waiting:
            if (
                self._is_if(user)
                and not is_in_branch
                and self._keeps(self.forms.operands[user], needed, is_pole)
            ):
                continue
            is_in_branch |= self._is_if(user)
            if (row := self._reached[user]) >= 0:
                if is_in_branch:
                    raise self._refusal(row, needed, is_pole)
                if not self._keeps([self.forms.rows.get(row, ())], needed, is_pole):
                    return row
            waiting += {(outer, is_in_branch) for outer in self._users_of(user)}.difference(waiting)
        return None

    def with_lost_limits(self) -> Problem:
        """The problem with a constraint for each limit of a domain that neither forms nor bounds keep."""
        algebra, rows, names = self.algebra, dict[Form, Affine](), []
        for node, (atom, operands) in enumerate(zip(self.atoms, self.forms.operands, strict=True)):
            is_root = atom and atom.name == "pow" and (value_of(operands[1]) or 0.0) % 1
            for end, way, _ in [(0.0, 1, False)] if is_root else atom.limits if atom else ():
                needed = scaled(algebra.shifted(operands[0], -end), way)
                if needed in rows or algebra.range(needed)[0] >= 0 or is_opaque(algebra, needed):
                    continue
                if (row := self._row_of(node, needed, False)) is not None:
                    rows[needed] = (self.graph.sums[self.graph.first[[node]]] - end) * way
                    names.append(f"on the domain of {self.problem.describe(row)}")
        return (
            self.problem.with_rows(Affine.stack(*rows.values()), 0.0, np.inf, names) if rows else self.problem
        )

    def poles(self) -> tuple[dict[Form, int], dict[Form, int]]:
        """What must be above 0; and what may have either sign, but not be 0. Each has a row that needs it."""
        algebra, positive, holes, seen = self.algebra, {}, {}, set[tuple[int, Form, bool]]()
        for node, atom in enumerate(self.atoms):
            if not (atom and atom.pole and (pole := atom.pole(algebra, *self.forms.operands[node]))):
                continue
            for zero, sign in _zeros(algebra, *pole):
                if (row := self._row_kept_off(node, zero, seen)) is None:
                    continue
                if sign and algebra.is_affine(zero):
                    positive[scaled(zero, sign)] = row
                elif _has_hole(algebra, zero):
                    holes[zero] = row
                elif (
                    algebra.integers.issuperset(variables_of(algebra, zero))
                    and self._row_of(node, zero, True) is not None
                ):
                    raise self._refusal(row, zero, True)
        return positive, holes

    def _row_kept_off(self, node: int, zero: Form, seen: set[tuple[int, Form, bool]]) -> int | None:
        """A row that the node's pole leaves undefined.

        A product that could tend to 0 there is left to its cones, but only for as long as it has the pole.
        """
        waiting = [(node, False)]
        for user, could_vanish in waiting:
            if (user, zero, could_vanish) in seen:
                continue
            seen.add((user, zero, could_vanish))
            form, atom = self.forms.nodes[user], self.atoms[user]
            if self._is_if(user):  # its branches are taken case by case
                if not could_vanish:
                    self._row_of(user, zero, True)
                continue
            if atom and atom.may_vanish:
                rest, has_pole = _rest_at(self.algebra, form, zero), self._keeps([form], zero, True)
                if rest == () or (rest and not has_pole and self._is_switched_off(rest, zero)):
                    continue
                could_vanish = has_pole and (could_vanish or bool(rest))
            if (row := self._reached[user]) >= 0:
                if could_vanish and self._keeps([self.forms.rows.get(row, ())], zero, True):
                    continue
                return row
            waiting += [(outer, could_vanish) for outer in self._users_of(user)]
        return None

    def _is_switched_off(self, form: Form, zero: Form) -> bool:
        """Whether the rows hold the form's variables at 0 where `zero` is 0, or a cone may do so."""
        algebra, problem = self.algebra, self.problem
        if zero not in self._off and algebra.is_affine(zero):
            rows = Affine.stack(self.links, as_affine([zero, scaled(zero, -1.0)], algebra.stated))
            low, high = intervals.propagated(rows, problem.lower, problem.upper, _ROUNDS, problem.integer)
            self._off[zero] = set(np.flatnonzero((low == 0) & (high == 0)).tolist())
        return set(variables_of(algebra, form)) - self._in_switched_cones <= self._off.get(zero, set())

    @cached_property
    def _in_switched_cones(self) -> set[int]:
        """The variables of constraints like `norm(x) <= 3 s`, whose linear part is of integers alone."""
        problem, rows = self.problem, self.graph.sums[: self.problem.objective]
        is_chosen = (problem.row_lower == rows.constant) | (problem.row_upper == rows.constant)
        is_chosen &= ~rows.has(np.append(~problem.integer, np.zeros(len(self.atoms), dtype=bool)))
        forms = (self.forms.rows.get(row, ()) for row in np.flatnonzero(is_chosen).tolist())
        return {x for form in forms for x in variables_of(self.algebra, form)}


def _key(needed: Form, is_pole: bool) -> tuple[Form, bool]:
    """The same for all positive multiples of a form; and for a pole, for its negative too."""
    size = needed[-1][1] if is_pole else abs(needed[-1][1])
    return tuple((term, float(f"{value / size:.14g}")) for term, value in needed), is_pole


def _keys(algebra: Algebra, form: Form) -> Iterator[tuple[Form, bool]]:
    for needed, sign, is_pole in domain_of(algebra, form):
        if sign and needed:
            yield _key(needed, False)
        if is_pole:
            yield from (_key(base, True) for base, _ in _factors(algebra, needed) if base)


def _factors(algebra: Algebra, form: Form) -> Iterable[tuple[Form, float]]:
    return algebra.sole(form, PRODUCT) or ((form, 1.0),)


def _zeros(algebra: Algebra, argument: Form, is_positive: bool) -> Iterator[tuple[Form, int]]:
    """The argument's factors that the integers can hold at 0, each with its sign, or 0 if that is unknown."""
    for base, power in _factors(algebra, argument):
        if power < 0 or algebra.is_positive(base) or is_opaque(algebra, base):
            continue
        if any(x in algebra.switched or x in algebra.integers for x in variables_of(algebra, base)):
            low, high = algebra.range(base)
            if low <= 0 <= high:
                yield base, 1 if (is_positive and base is argument) or power % 1 else algebra.sign(base)


def _rest_at(algebra: Algebra, form: Form, zero: Form) -> Form | None:
    """The terms that need not tend to 0 along with `zero`; or None if their sum cannot.

    A product cannot, unless a factor can.
    """
    factors = algebra.sole(form, PRODUCT)
    if factors and all(_stays_off_zero(algebra, base, power, zero) for base, power in factors):
        return None
    rest = []
    for term, value in simplified(algebra, form):
        factors = algebra.factors(term)
        if not any(power > 0 and (split := multiple(base, zero)) and not split[1] for base, power in factors):
            rest.append((term, value))
    linear = tuple(entry for entry in rest if entry[0] < algebra.width)
    if split := multiple(linear, zero):
        rest = [*constant(split[1]), *rest[len(linear) :]]
    low, high = algebra.range(tuple(rest))
    return tuple(rest) if low <= 0 <= high else None


def _stays_off_zero(algebra: Algebra, base: Form, power: float, zero: Form) -> bool:
    """Whether base^power is not 0 where `zero` is. Its range cannot tell: that of 1/n reaches 0 far away."""
    if power < 0:
        return algebra.is_affine(base)
    (low, high), split = algebra.range(base), multiple(base, zero)
    return low > 0 or high < 0 or bool(split and split[1])


def _has_hole(algebra: Algebra, zero: Form) -> bool:
    """Whether a divisor of either sign is 0 at a whole value of one integer."""
    (term, value), shift = zero[-1], constant_of(zero)
    return len(zero) == 1 + bool(shift) and term in algebra.integers and not shift / value % 1
