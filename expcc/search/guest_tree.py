"""A tree of our own that has turns between the nodes of a MILP solver, and free cores while it promises."""

import math
from abc import ABC, abstractmethod
from contextlib import closing
from typing import ClassVar, Protocol

from expcc.search.division import Division
from expcc.search.ledger import Claim
from expcc.search.state import SearchState
from expcc.solvers.base import Frontier

LEAST_TURN = 100  # work is counted in about milliseconds


class Tree(Frontier, Protocol):
    work: float

    @property
    def bound(self) -> float: ...

    @property
    def is_done(self) -> bool: ...

    def visit_next(self) -> None: ...


class GuestTree(ABC):
    """The tree, and its ways to the ledger. It is planted at its first turn."""

    title: ClassVar[str]
    solver: ClassVar[str]
    shares: ClassVar[dict[bool, float]]  # of the MILP solver's work, while it is promising and while not
    head_start: ClassVar[float]  # the MILP solver's work before its first turn
    proves_infeasibility: ClassVar[bool] = False  # by itself, with no second witness

    def __init__(self, search: SearchState) -> None:
        self.search, self.ledger = search, search.ledger
        self.tree: Tree | None = None
        self.is_out = False
        self.hosted = search.conic_work + self.head_start  # the hosts' work that it has had its turns for
        self.root = -math.inf  # its first bound
        self.division = search.until_restart.enter_context(closing(Division(search)))

    @abstractmethod
    def planted(self) -> Tree | None:
        """None if the model does not suit."""

    @property
    @abstractmethod
    def is_promising(self) -> bool: ...

    @property
    def has_failed(self) -> bool:
        """Whether the model has turned out not to suit."""
        return False

    @property
    def spent(self) -> float:
        return self.tree.work if self.tree else 0.0

    @property
    def is_over(self) -> bool:
        return self.is_out or self.search.is_over

    def take_turn(self, hosted: float) -> None:
        """Catch up with a host that has done so much work."""
        if self.tree and self.division.bounds:
            self._claim(self.tree)
        if hosted > self.hosted + LEAST_TURN:
            share, self.hosted = self.shares[self.is_promising] * (hosted - self.hosted), hosted
            self.run_until(self.spent + share)

    def run_until(self, spent: float) -> None:
        search = self.search
        if not (self.tree or self.is_over):
            self.tree = self.planted()
            self.is_out = self.tree is None
        while (tree := self.tree) and self.spent < spent and not self.is_over:
            self._visit_next(tree)
            search.race.poll()
            if self.is_promising:
                self._divide(tree)
        if search.ledger.is_settled and search.solver == "clarabel":
            search.solver = self.solver

    def _visit_next(self, tree: Tree) -> None:
        tree.visit_next()
        self.root = tree.bound if self.root == -math.inf else self.root
        self.is_out = tree.is_done or self.has_failed
        self._claim(tree)

    def _claim(self, tree: Tree) -> None:
        self.division.trade(tree.bound)
        bound = min(tree.bound, self.division.bound)
        is_doubted = bound == math.inf and not self.proves_infeasibility
        self.ledger.claim(self, Claim(bound, self.solver, self.title, is_doubted))

    def _divide(self, tree: Tree) -> None:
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
