"""The solve of a model whose cones leave something out: a sequence of solves of models that lack nothing.

Each of those is an outer model, with tangents for the curves, so its bound holds. Its point is only a start.
With its integers held, lines are added around it until it is true, conditions get a margin, and relaxed
equalities are pressed tight. What comes of that is verified on the user's expressions, as any point is.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import objective_row
from expcc.continuous.cleaning import cleaned
from expcc.cuts.proven_curves import Knots
from expcc.model import Model, Rows, Vector
from expcc.preparation.chain import tidied
from expcc.preparation.subproblems import GRACE_SECONDS
from expcc.results import Progress
from expcc.rewrites.presolve import fix_integers
from expcc.runtime.clock import Clock
from expcc.runtime.context import Context
from expcc.search.ledger import Claim, Ledger
from expcc.search.single_solve import Attempt
from expcc.search.state import SearchState

Search = Callable[[Model, Context, Vector | None], tuple[SearchState, Attempt]]

_OUTER_SHARE = 0.5  # of the gap, for an outer model's own; the rest is for its tangents
_FIRST_EPS, _COARSEST_EPS, _FEW_CURVES = 1e-4, 1e-1, 10  # the first tangents' error grows with more curves
_TRUE = 1e-9  # of a curve's size: tangents that are so near at a point need no more there
_FLATTEST = _TRUE / 100
_FINE_GAP = 1e-6  # for a model whose integers are held
_MOST_ROUNDS, _RELAXED_ROUNDS, _HELD_ROUNDS = 30, 3, 12
_MARGINS = (1e-6, 3e-5)  # of a condition's reach; the second is beyond a MILP solver's tolerance too
_SHAKE = 1e-4  # of a variable's size: how far from a point its gradient is taken
_ROOMS, _PRESSES = (3e-2, 1.0, math.inf), 4  # of the objective's size, after a first share of the gap


class Refinement:
    def __init__(self, model: Model, context: Context, search: Search) -> None:
        assert model.inexact
        self.model, self.inexact, self.context, self.search = model, model.inexact, context, search
        self.ledger, self.bare = Ledger(model, context), replace(tidied(model), start=None)
        count = sum(len(curves.value) for curves in self.inexact.curves)
        eps = min(_FIRST_EPS * max(1.0, count / _FEW_CURVES) ** 2, _COARSEST_EPS)
        self.knots = [Knots.spread(curves, eps, False, _FLATTEST) for curves in self.inexact.curves]
        self.gap = _OUTER_SHARE * self.ledger.target
        self.last: SearchState | None = None  # of an outer model
        self._grace: Clock | None = None

    def run(self, start: Vector | None) -> Attempt:
        model, ledger, clock, attempt = self.model, self.ledger, self.context.clock, Attempt()
        start = self._whole(model.start if start is None else start)
        for _ in range(_RELAXED_ROUNDS * (model.has_integers and bool(self.knots or self.inexact.layers))):
            point = self._solved(self._outer().relaxed(), Clock(clock.remaining / 4, clock))
            if point is None or not self._narrow_gap(point) | self._add_tangents(point):
                break
        for _ in range(_MOST_ROUNDS):
            options = replace(self.context.options, gap=self.gap)
            context = replace(
                self.context, options=options, on_progress=self._hear, on_point=lambda *found: None
            )
            self.last, attempt = self.search(self._outer(), context, start)
            self._claim(found := self.last.ledger)
            if found.point is None:
                break
            has_new_tangents = self._add_tangents(found.point)
            self._polish(found.point, has_new_tangents)
            has_changed = self._narrow_gap(found.point) or has_new_tangents
            if found.is_unbounded:
                self._settle_unbounded()
            if ledger.is_settled or found.status != "optimal" or not has_changed or clock.expired:
                break
            start = found.point if ledger.point is None else self._whole(ledger.point)
        if not ledger.is_settled and self.last and self.last.ledger.point is not None:
            self._last_resort(self.last.ledger.point)
        if attempt.objective is None:
            return attempt
        return replace(attempt, objective=self.inexact.objective(attempt.objective))

    def _whole(self, values: Vector | None) -> Vector | None:
        """A start for an outer model: with the helpers, if all of the user's values are known."""
        if values is None:
            return None
        own = values[: self.model.original]
        with np.errstate(all="ignore"):
            whole = own if np.isnan(own).any() else self.model.completed(own)
        unknown = np.full(self.bare.width - len(whole), np.nan)
        return np.append(np.where(np.isfinite(whole), whole, np.nan), unknown)

    def _outer(self) -> Model:
        return self.bare.with_rows(*(knots.tangents() for knots in self.knots))

    def _stated(self, bound: float) -> float:
        """A bound on the model's minimisation form, as one on the user's."""
        sign = self.model.sign
        return sign * self.inexact.objective(sign * bound) if math.isfinite(bound) else bound

    def _hear(self, news: Progress) -> None:
        claim = None if news.bound is None else Claim(self._stated(self.model.sign * news.bound), "running")
        self.ledger.replace("running", claim)

    def _claim(self, found: Ledger) -> None:
        self.ledger.withdraw("running")
        if self.inexact.objective(0.0) == 0:
            self.ledger.least_cost = found.least_cost
        if (claim := found.best_claim) and not found.is_unbounded:
            self.ledger.claim("outer model", replace(claim, bound=self._stated(claim.bound)))

    def _add_tangents(self, point: Vector) -> bool:
        """Near the point, where any are needed."""
        count = sum(map(len, self.knots))
        self.knots = [knots.around(point, _TRUE) for knots in self.knots]
        return sum(map(len, self.knots)) > count

    def _narrow_gap(self, point: Vector) -> bool:
        """To what the user's objective needs near the point, if that is less."""
        gap = self.gap
        value = self.bare.value(point)
        stated = self.inexact.objective(value)
        change = max(abs(self.inexact.objective(value * (1 + way * gap)) - stated) for way in (-1, 1))
        if change > (allowed := _OUTER_SHARE * self.ledger.target * abs(stated)) * 1.5:
            self.gap = max(gap * allowed / change, tolerances.LEAST_GAP)
        return self.gap < gap

    def _clock(self) -> Clock:
        """The solve's own, or once that is up, a short grace in which to verify the last point."""
        clock = self.context.clock
        if clock.expired or clock.remaining < GRACE_SECONDS:
            self._grace = self._grace or Clock(GRACE_SECONDS)
        return self._grace or Clock(parent=clock)

    def _solved(self, model: Model, clock: Clock, gap: float = _FINE_GAP) -> Vector | None:
        if clock.expired:
            return None
        point = self.search(model, replace(self.context.aside(gap=gap), clock=clock), None)[0].ledger.point
        if clock.interrupted:
            self.context.clock.interrupt()
        return point

    def _offer(self, point: Vector, tolerance: float) -> None:
        assert self.last
        if self.inexact.conditions.is_close_call(point):
            return
        balance = self.last.ledger.balance * (self.inexact.objective(0.0) == 0)
        width, noise = self.model.width, self.last.noise(point)
        self.ledger.offer(point[:width], noise[:width], tolerance, balance)

    def _try(self, change: Callable[[Model], Model], point: Vector) -> bool:
        """Offer a point of the changed outer model, or its best under chords. Whether that is enough."""
        self._offer(point, tolerances.STRICT_FEASIBILITY)
        if not self._reaches(point) and not len(self.inexact.relaxed):
            inner = self.bare.with_rows(*(knots.chords() for knots in self.knots))
            if (found := self._solved(change(inner), self._clock())) is not None:
                self._offer(found, tolerances.FEASIBILITY)
        return self._reaches(point)

    def _reaches(self, point: Vector) -> bool:
        """Whether the solve is over, or the incumbent is as good as all near this outer point."""
        ledger, value = self.ledger, self._stated(self.model.sign * self.bare.value(point))
        return ledger.is_settled or ledger.value - value < _OUTER_SHARE**2 * ledger.allowance

    def _converged(self, change: Callable[[Model], Model]) -> Vector | None:
        """Solve the changed outer model, which is continuous, until its tangents are true at its point."""
        for _ in range(_HELD_ROUNDS):
            if (point := self._solved(change(self._outer()), self._clock())) is None:
                return None
            if not self._add_tangents(point):
                self._offer(point, tolerances.FEASIBILITY)
                break
            if self._try(change, point):
                break
        return point

    def _polish(self, point: Vector, has_new_tangents: bool) -> None:
        assert self.last
        ledger, held = self.ledger, partial(_held, point)
        if not has_new_tangents:
            self._offer(point, tolerances.FEASIBILITY)
        elif self._try(held, point) or not (self.model.has_integers or len(self.inexact.relaxed)):
            return  # the next outer model is as quick as a held one, and gives a bound too
        elif (nearer := self._converged(held)) is None:
            return
        else:
            point = nearer
        if len(self.inexact.conditions.rows) and not ledger.is_settled:
            outer, noise = held(self._outer()), self.last.noise(point)
            for near in (point, _on_bounds(self.bare, point, noise)):
                self._offer(cleaned(outer, near, noise, tolerances.ROUNDING), tolerances.FEASIBILITY)
            for only_strict in (True, False):
                if not ledger.is_settled:
                    self._converged(partial(_held, point, rows=[self._margins(_MARGINS[0], only_strict)]))
        if len(self.inexact.relaxed) and not ledger.is_settled:
            self._press(point, _OUTER_SHARE**2 * ledger.target)

    def _margins(self, share: float, only_strict: bool) -> Rows:
        conditions = self.inexact.conditions
        return Rows.of(conditions.rows - conditions.reach * share)[conditions.is_strict | (not only_strict)]

    def _press(self, point: Vector, room: float) -> None:
        """Move along the gradients of the equalities that are slack, at no more cost than this share."""
        assert self.model.expressions and self.last
        expressions, relaxed, count = self.model.expressions, self.inexact.relaxed, self.model.original
        sizes, is_slack = self.last.original_sizes[:count], np.zeros(len(relaxed), dtype=bool)
        size = self.last.ledger.size or self.last.ledger.least_cost
        level = self.bare.sign * self.bare.value(point) + room * size
        caps = [objective_row(self.bare.minimising(), at_most=level)] if level < math.inf else []
        reach = sizes * ~self.model.integer[:count]
        shake = reach * np.random.default_rng(0).uniform(0, _SHAKE, count)
        for _ in range(_PRESSES):
            is_off = expressions.violations(point[:count])[relaxed] > tolerances.FEASIBILITY
            if not is_off.any() or self.ledger.is_settled:
                return
            is_slack |= is_off
            near = np.clip(point[:count] + shake, self.model.lower[:count], self.model.upper[:count])
            gradients = expressions.gradients(relaxed[is_slack], near)  # at the point, one may be 0
            leverage = abs(gradients) @ reach
            cost = self.inexact.lost_ways[is_slack] / np.where(leverage > 0, leverage, np.inf) @ gradients
            aimed = partial(_aimed, np.pad(cost, (0, self.bare.width - count)), caps, point)
            if (found := self._converged(aimed)) is None:
                return
            point = found

    def _last_resort(self, point: Vector) -> None:
        """For a point, where the outer model's own has led to none that closes the gap; and a word on why."""
        ledger, expressions = self.ledger, self.model.expressions
        assert expressions
        for only_strict in (True, False):
            margins = self._margins(_MARGINS[1], only_strict)
            if not len(margins) or not (only_strict or ledger.point is None):
                continue
            inner = self._outer().with_rows(margins)
            if (found := self._solved(inner, Clock(parent=self.context.clock), self.gap)) is not None:
                self._polish(found, self._add_tangents(found))
        for room in _ROOMS if len(self.inexact.relaxed) else ():
            if ledger.point is None:
                self._press(point, room)
        if ledger.is_settled or self.context.clock.is_nearly_up or self.context.clock.expired:
            return
        violations = expressions.violations(point[: self.model.original])
        for row in self.inexact.relaxed[violations[self.inexact.relaxed] > tolerances.FEASIBILITY][:1]:
            self.context.say(
                f"warning: {expressions.describe(int(row))} is a nonlinear equality. It was relaxed, and the "
                "objective does not press it tight, so no optimum is proven"
            )
            return
        if self.inexact.conditions.is_strict.any():
            self.context.say(
                "warning: the bound may be that of a point on the boundary of a strict condition"
            )

    def _settle_unbounded(self) -> None:
        """A ray of an outer model moves no curve's argument. It may leave an equality, or gain ever less."""
        is_endless = math.isinf(self.inexact.objective(-self.model.sign * math.inf))
        is_true = not (len(self.inexact.relaxed) or self.inexact.conditions.is_strict.any())
        self.ledger.is_unbounded = is_endless and is_true and self.ledger.point is not None
        if not self.ledger.is_unbounded:
            self.context.say(
                "warning: the objective improves without end in an outer model, so there is no bound"
            )


def _held(point: Vector, outer: Model, rows: Sequence[Rows] = ()) -> Model:
    return fix_integers(outer.with_rows(*rows), point).relaxed()


def _on_bounds(model: Model, point: Vector, noise: Vector) -> Vector:
    """A condition such as x <= 2, where 2 is the least that x can be, holds only just there."""
    nearest = np.where(point - model.lower < model.upper - point, model.lower, model.upper)
    return np.where(abs(point - nearest) <= noise, nearest, point)


def _aimed(cost: Vector, caps: list[Rows], point: Vector, outer: Model) -> Model:
    return replace(_held(point, outer, caps), cost=cost, offset=0.0, maximize=False)
