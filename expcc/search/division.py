"""One search tree on several cores.

Whenever a core is free, the process is cloned between two nodes. The clone, a *helper*, keeps a share of
the open nodes, and its parent the rest. So each has the solver's cuts, bases and branching history, and no
node is searched twice. The tree's bound is the least of all parts. A helper that fails leaves its last one.
"""

import math
import mmap
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from expcc.model import Rows, Vector
from expcc.runtime.clone import Clone, wait_for_any
from expcc.search.race import Race
from expcc.search.state import SearchState
from expcc.solvers.base import Frontier

_FEWEST_NODES = 12  # open ones; a smaller tree ends before a clone has paid for itself
_EVERY = 3  # a helper gets every third node: only the parent can give work away, so it should end last
_LOOK_SECONDS = 0.05  # between two looks at the open nodes, and so between two clones
_NEWS_SECONDS = 0.05  # between two reports that have only a new bound


@dataclass(frozen=True)
class Report:
    """A helper's bound on its part, the cuts that it rests on since the last report, and any better point."""

    bound: float
    is_void: bool
    cuts: list[Rows]
    point: Vector | None
    balance: float


class Division:
    """This process's part in one tree."""

    def __init__(self, search: SearchState) -> None:
        self.search = search
        self.cuts: list[Rows] = []  # the lazy ones of all parts that are worth keeping
        self.bounds: dict[Clone, float] = {}  # of the helpers that are running
        self.closed = math.inf  # the least bound of those that have ended
        self.is_void = False  # a helper has met values at which no bound counts
        self.own: Clone | None = None  # in a helper
        self._told, self._cuts_told, self._due, self._next_look = math.inf, 0, 0.0, 0.0

    @property
    def bound(self) -> float:
        """Of the parts that were given away."""
        return min([self.closed, *self.bounds.values()])

    @cached_property
    def _board(self) -> Vector:
        """The parent's best value, balance and point, in shared memory. A torn point fails to verify."""
        board = np.frombuffer(mmap.mmap(-1, 8 * (2 + self.search.original.width)))
        board[0] = math.inf
        return board

    def between_nodes(self, frontier: Frontier, bound: float) -> None:
        """Give a share of the open nodes away, if there is a core for them. `bound` holds for them all."""
        race, now = self.search.race, self.search.clock.elapsed
        if now < self._next_look or not race.has_core_for(bound):
            return
        self._next_look = now + _LOOK_SECONDS
        if len(nodes := frontier.open_nodes()) < _FEWEST_NODES:
            return
        race.take_core(bound)
        self._show_incumbent()
        given = set(nodes[1::_EVERY])
        try:
            clone = Clone()
        except OSError:  # no process can be had, so the core is not asked for again
            return
        if clone.is_copy:
            self._become_helper(clone)
        else:
            self.bounds[clone] = bound
        frontier.drop(set(nodes) - given if clone.is_copy else given)

    def trade(self, bound: float, is_void: bool = False, is_last: bool = False) -> None:
        """Pass news on. `bound` is that of this process's part."""
        if self.own:
            self._report(self.own, bound, is_void, is_last)
        elif self.bounds:
            self._hear()
            self._show_incumbent()

    def wait(self, seconds: float) -> None:
        wait_for_any(self.bounds, seconds)

    def close(self) -> None:
        """End the helpers; or in a helper, end."""
        if self.own:
            self.own.end()
        for clone in list(self.bounds):
            self._release(clone)

    def _become_helper(self, clone: Clone) -> None:
        search = self.search
        self.own, self.bounds, self.closed = clone, {}, math.inf
        self._told, self._cuts_told = search.ledger.value, len(self.cuts)
        search.race, search.guests = Race(), []
        search.context = search.ledger.context = search.context.silent()

    def _report(self, own: Clone, bound: float, is_void: bool, is_last: bool) -> None:
        search, ledger = self.search, self.search.ledger
        if (shown := self._board[0]) < self._told:
            self._told = shown
            search.adopt(self._board[2:].copy(), self._board[1])
        point = ledger.point if ledger.value < self._told else None
        if is_last or point is not None or search.clock.elapsed > self._due:
            own.post(Report(bound, is_void, self.cuts[self._cuts_told :], point, ledger.balance))
            self._told, self._cuts_told = min(self._told, ledger.value), len(self.cuts)
            self._due = search.clock.elapsed + _NEWS_SECONDS

    def _hear(self) -> None:
        for clone in list(self.bounds):
            for report in clone.messages():
                self.bounds[clone] = max(self.bounds[clone], report.bound)
                self.is_void |= report.is_void
                self.cuts += report.cuts
                if report.point is not None:
                    self.search.adopt(report.point, report.balance)
            if clone.has_ended:
                self._release(clone)

    def _show_incumbent(self) -> None:
        ledger, board = self.search.ledger, self._board
        if ledger.point is not None and ledger.value < board[0]:
            board[1], board[2:] = ledger.balance, ledger.point
            board[0] = ledger.value

    def _release(self, clone: Clone) -> None:
        clone.close()
        self.closed = min(self.closed, self.bounds.pop(clone))
        self.search.race.return_core()
