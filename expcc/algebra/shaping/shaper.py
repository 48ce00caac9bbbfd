"""A sum, rewritten term by term until the cones take it.

Shaped for the side CONVEX, a form is at least the original wherever the added rows hold, and can equal it.
CONCAVE is the reverse, and BOTH gives an affine form that equals it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator

from expcc.algebra.curves.program import argument_of
from expcc.algebra.forms import Algebra, Form, lone
from expcc.algebra.forms_to_cones import has_curvature
from expcc.algebra.identities import simplified
from expcc.algebra.refusal import Refused
from expcc.algebra.shaping import cases, choices, curves, nesting, tables
from expcc.algebra.shaping.extension import BOTH, Advice, Extension, first_input
from expcc.algebra.walking import variables_of

# A rule gives the shaped form, or None if it does not apply, or raises a refusal.
Rule = Callable[["Shaper", Form, int], Form | None]
_FIRST: tuple[Rule, ...] = (choices.shaped, nesting.shared_sum)  # for a term alone
# For a term with its siblings, which may have a curvature only as a whole; and last for the term alone.
_FOR_SUMS: tuple[Rule, ...] = (
    tables.of_one_argument,
    cases.product,
    tables.of_several,
    curves.shaped,
    cases.by_values,
)
_FOR_TERMS: tuple[Rule, ...] = (
    cases.distributed,
    *_FOR_SUMS[:3],
    nesting.saturation,
    curves.shaped,
    nesting.from_inside,
    cases.by_values,
)


class Shaper(Extension):
    def passes(self, form: Form, side: int) -> bool:
        return self.algebra.is_affine(form) or (side != BOTH and has_curvature(self.algebra, form, side))

    def shaped(self, form: Form, side: int) -> Form:
        form, failures = self.partly(form, side)
        if failures and not self.passes(form, side):
            raise next(iter(failures.values()))
        return form

    def partly(self, form: Form, side: int) -> tuple[Form, dict[int, Refused]]:
        """The sum with each term shaped that can be; and why not the others, the most coupled first."""
        algebra = self.algebra
        if algebra.is_affine(form) or self.passes(form := simplified(algebra, form), side):
            return form, {}
        left, results, failures = _Terms(algebra, form), list[Form](), dict[int, Refused]()
        for is_last in (False, True):  # products with integers may be all that spoils a quadratic
            if (quadratic := left.quadratic()) and self.passes(quadratic, side):
                results.append(left.take(quadratic))
            due = left.values if is_last else [term for term, _ in quadratic if left.is_integer_product(term)]
            bad = dict.fromkeys(t for t in due if t in left.values and not self.passes(left.sum([t]), side))
            for term in bad:
                if term in left.values and term not in failures:
                    try:
                        results.append(self._by_a_rule(left, term, bad, side))
                    except Refused as refusal:
                        failures[term] = refusal
        form = algebra.sum([(part, 1.0) for part in (left.linear, left.sum(list(left.values)), *results)])
        terms = sorted(failures.keys() & left.values.keys(), key=lambda term: -len(left.variables[term]))
        return form, {term: failures[term] for term in terms}

    def _by_a_rule(self, left: "_Terms", term: int, bad: dict[int, None], side: int) -> Form:
        refusals = [Refused()]
        for rules, group in self._trials(left, term, bad):
            for rule in rules:
                try:
                    with self.attempt():
                        if (result := rule(self, group, side)) is not None:
                            left.take(group)
                            return result
                except Refused as refusal:
                    refusals.append(refusal)
        raise max(refusals, key=lambda each: 1 + each.lacks_a_bound if isinstance(each, Advice) else 0)

    def _trials(
        self, left: "_Terms", term: int, bad: dict[int, None]
    ) -> Iterator[tuple[tuple[Rule, ...], Form]]:
        yield _FIRST, (alone := left.sum([term]))
        *near, wide = left.groups(term, bad)
        yield from ((_FOR_SUMS, group) for group in dict.fromkeys(near) if group != alone)
        yield _FOR_TERMS, alone
        if wide not in near:
            yield _FOR_SUMS, wide

    def named(self, form: Form, side: int) -> Form:
        """A variable for the shaped form, with the original's range."""
        if (key := ("named", form, side)) not in self.known:
            span, shaped = self.algebra.range(form), self.shaped(form, side)
            self.known[key] = variable = self.variable(
                span, first_input, (shaped, side), name=f"({self.show(form)})"
            )
            self._tie(variable, shaped, side)
        return self.known[key]

    def finish(self, first: int) -> None:
        """Shape the forms of the postponed variables, from this one on."""
        while first < len(self.postponed):
            variable, form, side = self.postponed[first]
            self._tie(lone(variable), shaped := self.shaped(form, side), side)
            place, first = variable - self.algebra.stated, first + 1
            self.variables[place] = self.variables[place]._replace(inputs=[(shaped, side)])

    def _tie(self, variable: Form, shaped: Form, side: int) -> None:
        if self.algebra.is_affine(shaped):
            self.zero((shaped, 1.0), (variable, -1.0))
        else:
            self.at_most_zero((shaped, side), (variable, -side))


class _Terms:
    """The nonlinear terms of a sum that are not shaped yet."""

    def __init__(self, algebra: Algebra, form: Form) -> None:
        self.algebra, self.linear = algebra, tuple(entry for entry in form if entry[0] < algebra.width)
        self.values = dict(form[len(self.linear) :])
        self.variables = {term: tuple(variables_of(algebra, lone(term))) for term in self.values}
        self.having: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for term, variables in self.variables.items():
            self.having[variables].append(term)

    def sum(self, terms: list[int]) -> Form:
        return tuple((term, self.values[term]) for term in sorted(set(terms)) if term in self.values)

    def take(self, form: Form) -> Form:
        for term, _ in form:
            del self.values[term]
        return form

    def groups(self, term: int, bad: dict[int, None]) -> list[Form]:
        """The term with those of the same variables; of the same argument; last, of any one of those."""
        alike = same = [other for other in self.having[self.variables[term]] if other in self.values]
        if len(same) > 1:
            argument = argument_of(self.algebra, lone(term))
            alike = [other for other in same if argument_of(self.algebra, lone(other)) == argument]
        singles = [other for x in self.variables[term] for other in self.having.get((x,), ())]
        return [*map(self.sum, (same, alike, [other for other in alike if other in bad], same + singles))]

    def quadratic(self) -> Form:
        """The products of two affine forms that couple variables, and the squares of those variables."""
        algebra, found = self.algebra, []
        for term in self.values:
            factors = algebra.factors(term)
            if [power for _, power in factors] in ([2], [1, 1]) and all(
                algebra.is_affine(u) for u, _ in factors
            ):
                found.append(term)
        coupled = {x for term in found if len(self.variables[term]) > 1 for x in self.variables[term]}
        return self.sum([term for term in found if self.variables[term][0] in coupled])

    def is_integer_product(self, term: int) -> bool:
        return len(self.algebra.factors(term)) > 1 and not self.algebra.integers.isdisjoint(
            self.variables[term]
        )
