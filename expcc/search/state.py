"""What the strategies of a solve share: the prepared model with its subproblems, and the ledger."""

import math
from contextlib import ExitStack
from functools import cached_property
from typing import Protocol

from expcc import tolerances
from expcc.continuous.rays import has_improving_ray
from expcc.continuous.solve import ConicSolution
from expcc.model import Model, Vector
from expcc.preparation.chain import Prepared, Recipe
from expcc.preparation.subproblems import Subproblems
from expcc.runtime.clock import RESERVE_SHARE
from expcc.runtime.context import Context
from expcc.search.ledger import Ledger
from expcc.search.race import OWN_LANE, Lane, Race
from expcc.solvers import Solver
from expcc.solvers.base import Verdict
from expcc.solvers.driver import SolverDriver

_LEAST_RESERVE = 0.05  # seconds: about what a solver takes to stop and hand its point over


class Guest(Protocol):
    """A strategy that goes on in turns, while a MILP solver runs."""

    def take_turn(self, hosted: float) -> None:
        """Catch up with hosts that have done so much work, in about milliseconds."""


class SearchState(Subproblems):
    """One solve in progress."""

    def __init__(
        self, original: Model, context: Context, reformulates: bool = False, lane: Lane = OWN_LANE
    ) -> None:
        self.context, self.ledger = context, Ledger(original, context)
        self.lane, self.race = lane, Race()
        self.title = context.options.method  # of the strategy that is running
        self.solver: str | None = None  # the one that the report names
        self.trouble: str | None = None  # why a solver's bound was doubted
        self._noted: ConicSolution | None = None
        self.until_restart = context.resources.enter_context(ExitStack())  # what guests hold
        self.has_stalled = False  # the outer approximation has run out of remedies
        recipe = Recipe(
            for_a_file=False, structure=reformulates, keeps_cones=context.options.method == "native"
        )
        super().__init__(self.ledger, recipe, context.clock)

    def _adopt(self, prepared: Prepared) -> None:
        """Start afresh on this form of the model. What was claimed in other units is not kept."""
        super()._adopt(prepared)
        self.until_restart.close()
        self.relaxation = ConicSolution(Verdict.FAILED)  # until a strategy has solved it
        self.guests, self.hosted = list[Guest](), 0.0
        self.context.say(*(f"found {finding}" for finding in prepared.findings))
        self.ledger.withdraw_all()
        box = prepared.box
        self.ledger.prove(
            "bound propagation", math.inf if box.is_empty else box.least_value(prepared.scaling.source)
        )

    def host(self, work: float, solver: Solver) -> None:
        """Between two steps of a solver, which has done so much more work: let the others have their turn."""
        self.hosted += work + self.conic_work
        self.race.poll(solver)
        for guest in self.guests:
            guest.take_turn(self.hosted)
        self.conic_work = 0.0

    def adopt(self, point: Vector, balance: float) -> None:
        """Take a point of the original that another ledger has verified. This one does so again."""
        if self.ledger.offer(point, self.noise(point), tolerances.FEASIBILITY, balance):
            self.take_note()

    def take_note(self) -> None:
        """Of an incumbent that was not solved for here. `refresh` gives it duals, once they are needed."""
        assert self.ledger.point is not None
        self._improved(ConicSolution(Verdict.STOPPED, self.natural.forth(self.ledger.point)))
        self._noted = self.best

    def refresh(self) -> None:
        if self.best is self._noted and self.best and not self.is_over:
            self._noted = None
            self.ledger.weigh(max(self.take_up_incumbent().balance, self.ledger.balance))

    @cached_property
    def has_ray(self) -> bool:
        return has_improving_ray(self.model, self.clock)

    @property
    def is_over(self) -> bool:
        return self.ledger.is_settled or super().is_over

    def is_over_for(self, driver: SolverDriver) -> bool:
        """Whether this solver has no more to do. Its bound may still await a second witness."""
        return self.is_over or self.ledger.is_settled_by(driver.solver.name)

    @property
    def solver_seconds(self) -> float:
        """The time left, less what it takes to verify the solver's last point."""
        reserve = 2 * self.subproblem_seconds / max(1, len(self._subproblems)) + _LEAST_RESERVE
        return max(self.clock.remaining - reserve, (1 - RESERVE_SHARE) * self.clock.remaining)
