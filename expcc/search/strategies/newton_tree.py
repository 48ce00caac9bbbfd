"""Branch and bound on the smooth form, by Newton's method: for few integers, or for integers that select.

Where the shape suits, the tree goes first. If that does not settle the model, or if the shape is only
plausible, it stays as a guest, and has turns between the nodes of the MILP solver that follows.
"""

import math
from contextlib import closing

import numpy as np

from expcc import tolerances
from expcc.continuous.solve import ConicSolution, solve_continuous
from expcc.model import Vector
from expcc.preparation.subproblems import LARGE_INTEGER, Subproblems
from expcc.rewrites.presolve import fix_integers
from expcc.search.branching import is_empty
from expcc.search.division import Division
from expcc.search.ledger import Claim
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
_HEAD_START = 1000  # of the MILP solver, before a guest has its first turn
_PROMISING = 1e5  # the whole tree, as its pace so far predicts
_SHARES = {True: 1.0, False: 0.15}  # of the MILP solver's work, for a guest that is promising, or is not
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
            guest.run_until(guest.spent + _FIRST_TURN / 4)
    search.guests.append(guest)


class TreeGuest:
    """The tree, and its ways to the ledger. It is planted at its first turn."""

    def __init__(self, search: SearchState, fit: Fit) -> None:
        self.search, self.fit, self.ledger = search, fit, search.ledger
        self.tree: NewtonTree | None = None
        self.is_out, self.failed = False, 0.0  # the second is the work of its conic solves
        self.hosted = search.conic_work + _HEAD_START  # the hosts' work that it has had its turns for
        self.root = -math.inf  # its first bound
        self.division = search.until_restart.enter_context(closing(Division(search)))

    @property
    def spent(self) -> float:
        return self.failed + (self.tree.work if self.tree else 0.0)

    @property
    def is_over(self) -> bool:
        return self.is_out or self.search.is_over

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

    def take_turn(self, hosted: float) -> None:
        """Catch up with a host that has done so much work."""
        if self.tree and self.division.bounds:
            self._claim(self.tree)
        if hosted > self.hosted + _FIRST_TURN / 4:
            share, self.hosted = _SHARES[self.is_promising] * (hosted - self.hosted), hosted
            self.run_until(self.spent + share)

    def run_until(self, spent: float) -> None:
        search, tree = self.search, self.tree or (None if self.is_over else self._planted())
        while tree and self.spent < spent and not self.is_over:
            self._visit_next(tree)
            search.race.poll()
            if self.is_promising:
                self._divide(tree)
        if search.ledger.is_settled and search.solver == "clarabel":
            search.solver = "daqp"

    def _visit_next(self, tree: NewtonTree) -> None:
        tree.visit_next()
        self.root = tree.bound if self.root == -math.inf else self.root
        self.is_out = tree.is_done or self.failed > _MOST_FAILED * max(tree.work, _FIRST_TURN)
        self._claim(tree)

    def _claim(self, tree: NewtonTree) -> None:
        self.division.trade(tree.bound)
        bound = min(tree.bound, self.division.bound)
        self.ledger.claim(self, Claim(bound, "daqp", TITLE, is_doubted=bound == math.inf))

    def _divide(self, tree: NewtonTree) -> None:
        """A helper takes no turns: it searches its part, and ends here."""
        division = self.division
        try:
            division.between_nodes(tree, tree.bound)
            while division.own and not self.is_over:
                self._visit_next(tree)
            if division.own:
                division.trade(tree.bound, is_last=True)
        finally:
            if division.own:
                division.close()

    def _planted(self) -> NewtonTree | None:
        """On the model with no rewrite, since the tree takes the perspective by itself."""
        search, prepared, self.is_out = self.search, self.search.prepared, True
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
        self.is_out = False
        search.context.say(f"found {form.finding}")
        start = chosen.ways.forth(relaxed[form.kept])
        self.tree = NewtonTree(chosen, np.where(abs(start) < tolerances.SOLVER_TOLERANCE, 0.0, start), self)
        return self.tree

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
