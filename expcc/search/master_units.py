"""The units in which a master problem is built: those of the best point that is known."""

import math
from dataclasses import dataclass, replace

import numpy as np

from expcc import tolerances
from expcc.analysis.audit import LARGEST_VALUE
from expcc.analysis.units import WIDEST_COSTS, Units
from expcc.continuous.solve import ConicSolution
from expcc.model import Vector
from expcc.model.verify import objective_size
from expcc.preparation.subproblems import LARGE_INTEGER
from expcc.search.state import SearchState

# Units that are off by so much are worth a new master problem: its tolerances are then above the gap.
_FAR, _FAR_IN_A_STALL = 1e3, 10.0
# The optimum may be as large as the bound, and a solver is blind to points that lie more units away.
_DEEPEST = 1e4
_MOST_CHANGES = 30  # so that a model whose points run off cannot be rescaled forever
_PLAIN_INTEGER = 100.0  # a solver's tolerance on reduced costs is multiplied by the size of a larger integer


@dataclass
class MasterUnits:
    """Chooses the units, and says when others would fit better."""

    search: SearchState
    trusts_incumbent: bool = False  # however far it is above the bound
    relaxed_from: float = LARGE_INTEGER  # the size from which an integer is continuous in the master
    far_point: Vector | None = None  # the master's last that was very large
    changes: int = 0

    @property
    def anchor(self) -> ConicSolution | None:
        """The incumbent, unless it is so far above the bound that it says little of the optimum's units."""
        search, relaxation = self.search, self.search.relaxation
        if self.trusts_incumbent or relaxation.point is None or not relaxation.is_solved:
            return search.best
        near = max(abs(search.ledger.bound), objective_size(search.model, relaxation.point))
        return search.best if search.ledger.size <= _FAR * near else None

    def note(self, own: Vector, carried_back: Vector) -> None:
        """Take note of a master's point, if it is near the size from which a solver's word is void."""
        if abs(own).max(initial=0.0) > LARGEST_VALUE / _FAR_IN_A_STALL:
            self.far_point = carried_back

    def fitting(self) -> Units:
        """The anchor's units, or else the relaxation's, whose prices say nothing of an integer point."""
        search, model, ledger, best = self.search, self.search.model, self.search.ledger, self.anchor
        point = best.point if best else search.relaxation.point if search.relaxation.is_accurate else None
        if (far := self.far_point) is not None:
            point = far if point is None else np.where(abs(far) > _FAR * abs(point), far, point)
        sizes = search.sizes if point is None else search.sizes_at(point)
        least_size = abs(ledger.bound) / _DEEPEST if math.isfinite(ledger.bound) else 0.0
        prices = replace(best, least_size=least_size).prices(model) if best and not ledger.is_zero else None
        units = Units.of(model, sizes, point, prices)
        objective = units.objective
        if best:  # the solver's tolerances must be a small share of the gap
            enough = ledger.least_cost if ledger.is_zero else ledger.allowance / tolerances.DEFAULT_GAP
            objective = min(objective, 2.0 ** math.floor(math.log2(max(enough, least_size) or objective)))
        whole = units.columns[model.integer & (units.columns < self.relaxed_from)]
        objective /= 2.0 ** math.ceil(math.log2(max(1.0, whole.max(initial=1.0) / _PLAIN_INTEGER)))
        least = abs(model.cost * units.columns).max(initial=0.0) / WIDEST_COSTS
        return replace(units, objective=max(objective, least))

    def better_than(self, current: Units, in_a_stall: bool) -> Units | None:
        """The fitting units, if they are far from the current ones, or resolve the objective much better."""
        units = self.fitting()
        is_far = units.distance(current) > (_FAR_IN_A_STALL if in_a_stall else _FAR)
        if self.changes == _MOST_CHANGES or not (
            is_far or current.objective > _FAR_IN_A_STALL * units.objective
        ):
            return None
        self.changes += 1
        return units
