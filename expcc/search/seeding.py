"""Where the default solve puts its tangents, so that one search tree is usually enough."""

from expcc import tolerances
from expcc.analysis.bounds import objective_row, propagate
from expcc.analysis.ranges import Reach, find_reach
from expcc.analysis.ratios import binding_ratios, dual_weights
from expcc.analysis.shape import is_dense
from expcc.continuous.solve import ConicSolution
from expcc.model.verify import objective_size
from expcc.schemes.tangent import Grid
from expcc.search.cuts import covering_tangents, weighted_tangents
from expcc.search.state import SearchState

_MOST_TANGENTS = 3000  # even ones, over all cones
_EACH_SIDE = 6  # enough for an optimum about 1 % above the relaxation
_COVER_CELLS = 8
_PATCH_SIDE = 1


class TangentSeeder:
    """Each call gives tangents around what is new: the relaxation at first, then each best point."""

    def __init__(self, search: SearchState, relaxation: ConicSolution) -> None:
        self.search, self.fresh, self.seen = search, [relaxation], search.best
        self.is_dense = is_dense(search.plain)
        self.is_first = True

    def __call__(self) -> Grid:
        search, grid = self.search, Grid.empty()
        if search.best is not self.seen and search.best is not None:
            self.fresh, self.seen = [search.best], search.best
        for answer in self.fresh:
            grid |= self._around(answer)
        self.fresh, self.is_first = [], False
        return grid

    def _around(self, answer: ConicSolution) -> Grid:
        model, point, duals = self.search.model, answer.point, answer.exp_duals
        if point is None or duals is None or not model.exp_count:
            return Grid.empty()
        center, reach, room = (
            binding_ratios(model, point, duals),
            self._reach(),
            _MOST_TANGENTS // model.exp_count,
        )
        # A sum over many integers stays near its relaxed value. On/off variables go anywhere.
        if self.is_first and not self.is_dense and room >= _COVER_CELLS:
            return covering_tangents(center, _COVER_CELLS, reach)
        gap = max(self.search.ledger.target, tolerances.FINEST_GRID_GAP)
        budget = tolerances.ERROR_SHARE * gap * objective_size(model, point)
        each_side = min(_EACH_SIDE if self.is_dense else _PATCH_SIDE, room // 2)
        return weighted_tangents(center, dual_weights(model, point, duals), budget, each_side, reach)

    def _reach(self) -> Reach:
        """Only points that beat the best one matter, which narrows the ranges."""
        model, ledger = self.search.model, self.search.ledger
        if ledger.point is not None:
            box = propagate(model.with_rows(objective_row(model, at_most=ledger.value)))
            if not box.is_empty:
                return find_reach(model, box)
        return find_reach(model, propagate(model))
