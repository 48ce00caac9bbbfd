"""The user's rows that the cones do not take: each is shaped, or relaxed if it is an equality, or refused."""

from collections import defaultdict
from contextlib import suppress
from functools import cached_property

from expcc.algebra.forms import CONSTANT, Form, scaled
from expcc.algebra.identities import simplified
from expcc.algebra.inequalities import undone
from expcc.algebra.inexact import Layer
from expcc.algebra.refusal import CONCAVE, CONVEX, NotConvex, Refused
from expcc.algebra.rows import RowLowering
from expcc.algebra.shaping import monotone
from expcc.algebra.shaping.extension import BOTH, Advice
from expcc.algebra.shaping.shaper import Shaper
from expcc.algebra.walking import direction_of, domain_of, variables_of


class RowRefused(Refused):
    """A row that no rule takes on this side. `term` is the first that failed, or None."""

    def __init__(self, row: int, form: Form, side: int, term: int | None, cause: Refused) -> None:
        self.row, self.form, self.side, self.term, self.cause = row, form, side, term, cause


class ShapedRows:
    """What is imposed in place of each such row. `defined` has the variable of each row that defines one."""

    def __init__(
        self, shaper: Shaper, rows: RowLowering, forms: dict[int, Form], defined: dict[int, int]
    ) -> None:
        self.shaper, self.algebra, self.rows, self.forms = shaper, shaper.algebra, rows, forms
        self.constraints: dict[int, list[tuple[Form, int]]] = {}  # each form is at most, at least, or just 0
        self.definitions: dict[int, tuple[Form, int]] = {}
        self.relaxed: dict[int, RowRefused] = {}  # the side that each lacks
        self.objective: Form | None = None  # but for its linear part
        self.layers: tuple[Layer, ...] = ()
        for row, form in forms.items():
            with suppress(NotConvex):
                rows.trial().impose(row, form, defined.get(row))
                continue
            shaper.origin = row
            if row == rows.problem.objective:
                self._objective(row, form)
            elif row in defined:
                self._definition(row, form, defined[row])
            else:
                self._constraint(row, rows.whole(row, form))
        for row, refusal in self.relaxed.items():
            if not self.constraints[row] and set(self._opposites(row, refusal.side)) <= self.relaxed.keys():
                raise refusal

    def _shaped(self, row: int, stated: Form, side: int, is_inequality: bool = False) -> Form:
        algebra, shaper, first = self.algebra, self.shaper, len(self.shaper.postponed)
        form, failures = simplified(algebra, stated), dict[int, Refused]()
        if is_inequality:
            form = simplified(algebra, scaled(undone(algebra, scaled(form, side)), side))
        is_taken = self._is_taken if is_inequality else shaper.passes
        try:
            with shaper.attempt():
                shaped, failures = shaper.partly(form, side)
                if failures and not is_taken(shaped, side):
                    raise next(iter(failures.values()))
                shaper.finish(first)
                for needed, sign, _ in domain_of(algebra, stated):  # its terms may cancel in some case
                    if sign and algebra.is_affine(needed) and algebra.range(needed)[0] < 0:
                        shaper.at_most_zero((needed, -1.0))
        except Refused as cause:
            raise RowRefused(row, stated, side, next(iter(failures), None), cause) from None
        return shaped

    def _inequality(self, row: int, form: Form, side: int) -> Form:
        """As it is; or as a bound on what it is a monotone function of; or shaped."""
        if self._is_taken(form, side):
            return form
        layers = monotone.peelings(self.algebra, simplified(self.algebra, form))
        bounds = [bound for each in layers if (bound := monotone.inverted(self.algebra, *each, side))]
        refusals = []
        for version in [*(bound for bound in bounds if self._is_taken(bound, side)), form, *bounds]:
            try:
                return self._shaped(row, version, side, is_inequality=True)
            except RowRefused as refusal:
                refusals.append(refusal)
        raise refusals[0]

    def _is_taken(self, form: Form, side: int) -> bool:
        with suppress(NotConvex):
            self.rows.trial().inequality(form, side)
            return True
        return False

    def _constraint(self, row: int, whole: Form) -> None:
        algebra, sides = self.algebra, self.rows.binding_sides(row, whole)
        self.constraints[row] = found = []
        if len(set((stated := self.rows.sides(row)).values())) < len(stated):
            sides = stated  # if an equality is relaxed, its idle side is the one that stays
        if len(sides) == 2:
            with suppress(Refused):
                exact = self._shaped(row, whole, BOTH)
                limits = {BOTH: sides[CONVEX]} if sides[CONVEX] == sides[CONCAVE] else sides
                found += [(algebra.shifted(exact, -limit), side) for side, limit in limits.items()]
                return
        for side, limit in sides.items():
            try:
                found.append((self._inequality(row, algebra.shifted(whole, -limit), side), side))
            except RowRefused as refusal:
                if row in self.relaxed or not (limit == sides.get(-side) or self._opposites(row, side)):
                    raise self.relaxed.get(row, refusal) from None
                self.relaxed[row] = refusal

    def _opposites(self, row: int, side: int) -> list[int]:
        """The rows that make this side an equality for some integers, as a disjunct's big-M rows do."""
        algebra, found = self.algebra, []
        key, own = self._stated(row, side)
        for other, form in self._by_direction[key]:
            low, high = algebra.range(slack := algebra.sum([(own, 1.0), (form, 1.0)]))
            is_whole = algebra.integers.issuperset(variables_of(algebra, slack))
            if other != row and is_whole and algebra.is_affine(slack) and low <= 0 <= high:
                found.append(other)
        return found

    def _stated(self, row: int, side: int) -> tuple[Form, Form]:
        """A side's direction without the integers, and that side as a form that is at most 0."""
        form = self.algebra.shifted(self.rows.whole(row, self.forms[row]), -self.rows.sides(row)[side])
        rest = tuple(
            entry for entry in form if entry[0] != CONSTANT and entry[0] not in self.algebra.integers
        )
        return direction_of(rest), scaled(form, side / abs(rest[0][1]) if rest else side)

    @cached_property
    def _by_direction(self) -> dict[Form, list[tuple[int, Form]]]:
        found = defaultdict(list)
        for row in self.forms.keys() - {self.rows.problem.objective}:
            for side in self.rows.sides(row):
                key, form = self._stated(row, side)
                found[key].append((row, form))
        return found

    def _definition(self, row: int, form: Form, variable: int) -> None:
        for side in (BOTH, CONVEX, CONCAVE):
            try:
                with self.shaper.attempt():
                    shaped = self._shaped(row, form, side)
                    try:
                        self.rows.trial().define(
                            row, shaped, variable, side or CONVEX, form if side else None
                        )
                    except NotConvex:
                        raise Refused from None
                self.definitions[row] = shaped, side
                return
            except Refused as cause:
                refusal = RowRefused(row, form, side, None, cause)
        raise refusal

    def _objective(self, row: int, form: Form) -> None:
        """As a function of one that the cones take; else shaped; else as a function of one that is shaped."""
        algebra, side = self.algebra, CONCAVE if self.rows.problem.maximize else CONVEX
        whole = simplified(algebra, stated := self.rows.whole(row, form))
        peeled, linear = list(monotone.peelings(algebra, whole)), self.rows.whole(row, ())
        plain = [
            each
            for each in peeled
            if not monotone.is_a_mean(algebra, each[1]) and self.shaper.passes(each[1], side)
        ]
        refusals = []
        for layers, inner in [*plain[: not monotone.suits_a_table(algebra, whole)], ((), stated), *peeled]:
            try:
                shaped = self._shaped(row, inner, side)
            except RowRefused as refusal:
                refusals.append(refusal)
                continue
            self.objective, self.layers = algebra.sum([(shaped, 1.0), (linear, -1.0)]), layers
            return
        if factor := monotone.vanishing_factor(algebra, whole, side):
            text = f"it would be taken by its logarithm if bounds kept {self.shaper.show(factor)} above 0"
            refusals[0].cause = Advice(text)
        raise refusals[0]
