"""Branch and bound on the smooth form, by Newton's method: for few integers, or for integers that select.

Where the shape suits, the tree goes first. If that does not settle the model, or if the shape is only
plausible, it stays as a guest, and has turns between the nodes of the MILP solver that follows.
"""

import math

import numpy as np

from expcc import tolerances
from expcc.continuous.solve import ConicSolution, solve_continuous
from expcc.model import Vector
from expcc.preparation.subproblems import LARGE_INTEGER, Subproblems
from expcc.rewrites.presolve import fix_integers
from expcc.search.branching import is_empty
from expcc.search.guest_tree import LEAST_TURN, GuestTree
from expcc.search.newton_tree import NewtonTree
from expcc.search.state import SearchState
from expcc.smooth.form import SmoothForm
from expcc.smooth.recognition import smooth_form
from expcc.smooth.selection import Selection, selection
from expcc.smooth.suitability import Fit, fit_of, is_small_enough
from expcc.solvers.base import Verdict

TITLE = "a tree of Newton steps"

_CLOSING_SHARE = 0.9  # of the gap: a node this near the incumbent is closed
# In steps of the tree, each about a millisecond.
_FIRST_TURN, _LONGEST_FIRST_TURN = 400, 4000  # the second while the gap closes at a good pace
_PROMISING = 1e5  # the whole tree, as its pace so far predicts
_SETTLING = 40  # a conic solve, at a leaf where Newton's method has failed
_MOST_FAILED = 0.5  # of the work may go into those; then the model does not suit after all


def applies(search: SearchState) -> bool:
    """Not if the user has options for a solver, which are meant to be used."""
    options = search.context.options
    return options.method == "auto" and not options.solver_options and is_small_enough(search.prepared.plain)


def run(search: SearchState) -> None:
    if (fit := fit_of(search.prepared.form)) is Fit.NONE:
        return
    guest = TreeGuest(search, fit)
    if fit is Fit.GOOD:
        guest.run_until(_FIRST_TURN)
        while guest.is_promising and guest.spent < _LONGEST_FIRST_TURN and not guest.is_over:
            guest.run_until(guest.spent + LEAST_TURN)
    search.guests.append(guest)


class TreeGuest(GuestTree):
    title, solver, shares, head_start = TITLE, "daqp", {True: 1.0, False: 0.15}, 1000
    tree: NewtonTree | None

    def __init__(self, search: SearchState, fit: Fit) -> None:
        super().__init__(search)
        self.fit, self.failed = fit, 0.0  # the second is the work of its conic solves

    @property
    def spent(self) -> float:
        return self.failed + super().spent

    @property
    def has_failed(self) -> bool:
        return self.failed > _MOST_FAILED * max(super().spent, _FIRST_TURN)

    @property
    def is_promising(self) -> bool:
        """A tree closes its root's gap about as the logarithm of its work grows.

        Where binaries select, the bound of a big M is so weak that a MILP solver seldom does better.
        """
        if not self.tree or self.fit is not Fit.GOOD:
            return False
        if len(self.selection.members):
            return True
        if self.ledger.point is None or not -math.inf < self.root < self.cutoff:
            return False
        closed = (self.tree.bound - self.root) / (self.cutoff - self.root)
        return self.spent < _PROMISING * self.tree.done or self.spent < _PROMISING ** min(closed, 1.0)

    def planted(self) -> NewtonTree | None:
        """On the model with no rewrite, since the tree takes the perspective by itself."""
        search, prepared = self.search, self.search.prepared
        self.work: Subproblems = search
        if prepared.findings:
            self.work = Subproblems(self.ledger, prepared.recipe.plain, search.clock, prepared.cutoff)
        if not (form := search.smooth or smooth_form(self.work.model)) or fit_of(form) is Fit.NONE:
            return None
        relaxed = self._start(form)
        if relaxed is None or not abs(relaxed).max() < LARGE_INTEGER or not (chosen := selection(form)):
            return None
        self.form: SmoothForm = form
        self.selection: Selection = chosen
        search.context.say(f"found {form.finding}")
        start = chosen.ways.forth(relaxed[form.kept])
        return NewtonTree(chosen, np.where(abs(start) < tolerances.SOLVER_TOLERANCE, 0.0, start), self)

    def _start(self, form: SmoothForm) -> Vector | None:
        """A long sum is tame enough to start from 0. Any other form starts from a relaxation's point."""
        search, work = self.search, self.work
        if form.is_long_sum:
            return np.zeros(work.model.width)
        if search.relaxation.point is None:
            return work.relax(work.half_clock).point
        with np.errstate(all="ignore"):
            return work.natural.forth(search.natural.back(search.relaxation.point))

    def allowance(self, value: float) -> float:
        if self.ledger.point is None:
            return self.ledger.target * max(abs(value), self.ledger.least_cost)
        return self.ledger.allowance

    @property
    def cutoff(self) -> float:
        return self.ledger.value - _CLOSING_SHARE * self.allowance(0.0)

    def offer(self, point: Vector, value: float) -> None:
        if value < self.cutoff:
            whole = self.form.back(self.selection.ways.back(point))
            if self.work.offer(ConicSolution(Verdict.OPTIMAL, whole, True)):
                self.search.take_note()

    def settle(self, point: Vector) -> float:
        work, self.failed = self.work, self.failed + _SETTLING
        whole = np.zeros(work.model.width)
        whole[self.form.kept] = self.selection.ways.back(point)
        fixed = fix_integers(work.model, whole)
        solution = solve_continuous(fixed, work.clock, self.ledger.target, sizes=work.sizes)
        if work.offer(solution):
            self.search.take_note()
        return math.inf if is_empty(fixed, solution, work) else solution.bound
