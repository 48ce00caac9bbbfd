"""Outer approximation: solve the master problem, verify its points, cut where it was wrong, and repeat."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from expcc.search.master import Master, Mode
from expcc.search.state import SearchState
from expcc.search.tree import TreeSearch, Visit
from expcc.search.unboundedness import settle
from expcc.solvers.base import LicenceError, Verdict

TITLE = "outer approximation"

_LEAST_PROGRESS = 1e-2  # of the open gap: a round that repeats its integers, and closes less, is idle
# Idle rounds that make a stall. Cuts from duals settle a choice of integers at once, and others only slowly.
_PATIENCE_WITH_DUALS, _PATIENCE = 2, 30
_FLOOR_DEPTHS = [4.0**k for k in range(1, 31)]  # times the incumbent's size; the last is a solver's infinity


@dataclass
class _Progress:
    """What the rounds so far have shown."""

    seen: set[int] = field(default_factory=set)  # the subproblems that were cut at
    idle_rounds: int = 0

    def note(self, visit: Visit | None, rise: float, open_gap: float) -> None:
        is_repeat = visit is not None and id(visit.solution) in self.seen
        has_risen = rise > (_LEAST_PROGRESS * open_gap if math.isfinite(open_gap) else 0.0)
        self.idle_rounds = self.idle_rounds + 1 if is_repeat and not has_risen else 0
        if visit:
            self.seen.add(id(visit.solution))


def applies(search: SearchState) -> bool:
    return True


def run(search: SearchState) -> None:
    """Go on until the solver has said all that it can, or meets a limit, or a stall has no remedy left."""
    master, ledger, progress = Master(search), search.ledger, _Progress()
    remedies, depths = _remedies(master), iter(_FLOOR_DEPTHS)
    search.has_stalled = False
    while not (search.has_stalled or search.is_over_for(master.driver)):
        if not master.rescale():
            master.driver.add_rows(master.seed_incumbent())
        bound = ledger.bound
        if (tree := _solve(master, depths)) is None:
            return
        progress.note(tree.last_visit, ledger.bound - bound, ledger.value - bound)
        has_new_cuts = tree.last_visit is not None and master.cut(tree.last_visit)
        patience = _PATIENCE_WITH_DUALS if master.uses_duals and ledger.point is not None else _PATIENCE
        if master.rescale():
            progress.idle_rounds = 0
        elif not has_new_cuts or progress.idle_rounds >= patience:
            search.has_stalled = search.clock.met_solver_limit or not next(remedies, False)


def _solve(master: Master, depths: Iterator[float]) -> TreeSearch | None:
    """The master problem's tree, searched; None if no round is to follow.

    An unbounded master proves nothing. A floor under its objective, lower each time, yields points to cut.
    """
    search, ledger = master.search, master.search.ledger
    try:
        tree = master.solve()
    except LicenceError:  # a limited licence may take the cuts and not the cones
        if master.mode is not Mode.CURVED:
            raise
        search.has_stalled = True
        return None
    if tree.verdict is Verdict.UNBOUNDED:
        settle(search)
        if search.is_over or ledger.point is None or not (depth := next(depths, None)):
            return None if search.is_over else tree
        tree = master.solve_above(ledger.value - depth * max(abs(ledger.value), master.pool.units.objective))
    return None if tree.met_a_limit or search.is_over_for(master.driver) else tree


def _remedies(master: Master) -> Iterator[bool]:
    """Apply the next remedy for a stall each time, from the cheapest on."""
    search = master.search
    master.mode, master.units.trusts_incumbent = Mode.CAREFUL, True
    yield True
    while master.rescale(in_a_stall=True):
        yield True
    if (master.pool.scaling.integer != search.model.integer).any():  # keep large integers whole after all
        master.units.relaxed_from = math.inf
        master.build(master.units.fitting())
        yield True
    if master.driver.solver.soc and search.model.has_integers:
        search.context.say("tangents have stalled; changing over to second-order cones")
        master.curve()
        yield True
