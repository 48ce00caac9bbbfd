"""What every solve algorithm shares: the prepared model with its subproblems, and the ledger."""

import math
from functools import cached_property

from expcc.continuous.rays import has_improving_ray
from expcc.model import Model
from expcc.preparation.chain import Prepared, Recipe
from expcc.preparation.subproblems import Subproblems
from expcc.runtime.clock import RESERVE_SHARE
from expcc.runtime.context import Context
from expcc.search.ledger import Ledger

_LEAST_RESERVE = 0.05


class SearchState(Subproblems):
    """One solve in progress."""

    def __init__(self, original: Model, context: Context, reformulates: bool = False) -> None:
        self.context, self.ledger = context, Ledger(original, context)
        self.solver: str | None = None
        self.trouble: str | None = None  # why a solver's bound was doubted
        recipe = Recipe(
            for_a_file=False, structure=reformulates, keeps_cones=context.options.method == "native"
        )
        super().__init__(self.ledger, recipe, context.clock)

    def _adopt(self, prepared: Prepared) -> None:
        """What was claimed of a model in the wrong units is not kept."""
        super()._adopt(prepared)
        self.context.say(*(f"found {finding}" for finding in prepared.findings))
        self.ledger.withdraw_all()
        box = prepared.box
        self.ledger.prove("bounds", math.inf if box.is_empty else box.least_value(prepared.scaling.source))

    @cached_property
    def has_ray(self) -> bool:
        return has_improving_ray(self.model, self.clock)

    @property
    def is_over(self) -> bool:
        return self.ledger.is_settled or super().is_over

    @property
    def solver_seconds(self) -> float:
        """The time left, less what it takes to verify the solver's last point."""
        typical = self.subproblem_seconds / max(1, len(self._subproblems))
        return max(
            self.clock.remaining - 2 * typical - _LEAST_RESERVE, (1 - RESERVE_SHARE) * self.clock.remaining
        )
