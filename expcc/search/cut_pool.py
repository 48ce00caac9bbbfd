"""A linear outer model of the cones that grows by cuts."""

from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.ratios import binding_ratios
from expcc.compiler.stamping import stamp, without_exp
from expcc.continuous.solve import ConicSolution
from expcc.model import Indices, Model, Rows, SecondOrder, Vector
from expcc.model.constraints import informative, plane_rows
from expcc.rewrites.disaggregation import disaggregate
from expcc.rewrites.scaling import Scaling, centered
from expcc.schemes.quadrature import Quadrature
from expcc.schemes.tangent import Grid, planes
from expcc.search import cuts

_CURVED = Quadrature(N=3, s=2, rule="outer")


class CutPool:
    """Every row is valid for the true model, whose cone entries must already be named."""

    def __init__(self, true: Model, scaling: Scaling) -> None:
        self.true, self.split = true, disaggregate(true)
        self._bare = replace(without_exp(self.split), soc=SecondOrder.stack())
        self.tangents = self.slopes = Grid.empty()
        self.rescale(scaling)
        self.add(slopes=cuts.first_slopes(true.soc))

    def rescale(self, scaling: Scaling) -> None:
        """Limit tangents to the slopes that a solver can tell from 0 in the scaled variables."""
        matrix = abs(self.true.exp[0::3].wide(self.true.width))
        unit = matrix @ scaling.columns[: self.true.width]
        with np.errstate(divide="ignore"):
            middle, room = np.log(unit), np.where(unit > 0, tolerances.STEEPEST_TANGENT, np.inf)
        middle[unit == 0] = 0.0
        limit = tolerances.RATIO_LIMIT
        self.scaling, self.limits = scaling, np.clip([middle - room, middle + room], -limit, limit)
        self.tangents, self.slopes = self._usable(self.tangents, self.slopes)

    @property
    def linear(self) -> Model:
        return self._bare.with_rows(self._rows(self.tangents, self.slopes))

    def add(self, tangents: Grid | None = None, slopes: Grid | None = None) -> Rows:
        """Add the cuts that are new, and return their rows."""
        tangents, slopes = self._usable(tangents or Grid.empty(), slopes or Grid.empty())
        tangents, slopes = tangents - self.tangents, slopes - self.slopes
        self.tangents, self.slopes = self.tangents | tangents, self.slopes | slopes
        return self._rows(tangents, slopes)

    def support(self, answer: ConicSolution) -> Rows:
        return self.add(
            cuts.supporting_tangents(self.true, answer.point, answer.exp_duals),
            cuts.supporting_slopes(self.true.soc, answer.point, answer.soc_duals),
        )

    def separate(self, point: Vector) -> Rows:
        return self.add(*self._separating(point))

    def lazy_cuts(self, point: Vector) -> Rows:
        """The cuts that a point clearly violates, new or not. They are not kept."""
        rows = self._rows(*self._usable(*self._separating(point)))
        return rows[rows.body(point) < -tolerances.LAZY_VIOLATION]

    @property
    def cut_columns(self) -> Indices:
        return np.union1d(self.split.exp.matrix.indices, self.split.soc.body.matrix.indices)

    def lifted(self, point: Vector) -> Vector:
        """A true point, with each triple's share c^2/2a."""
        padded = np.append(point, np.zeros(self.split.width - len(point)))
        a, _, c = self.split.soc.body(padded).reshape(-1, 3).T
        padded[len(point) :] = np.divide(c**2, 2 * a, out=np.zeros_like(a), where=a > 0)
        return padded

    def curved(self, around: ConicSolution | None) -> Model:
        """The same, with the true second-order cones and an outer quadrature."""
        center = np.zeros(self.true.exp_count)
        if around is not None and around.point is not None:
            center = binding_ratios(self.true, around.point, around.exp_duals)
        center = np.clip(center, -tolerances.CENTER_LIMIT, tolerances.CENTER_LIMIT)
        return stamp(
            replace(self.linear, soc=self.true.soc), _CURVED.block(), centered(self.true.exp, center)
        )

    def _separating(self, point: Vector) -> tuple[Grid, Grid]:
        return cuts.separating_tangents(self.true, point), cuts.separating_slopes(self.split.soc.body(point))

    def _usable(self, tangents: Grid, slopes: Grid) -> tuple[Grid, Grid]:
        least = tolerances.SMALLEST_SLOPE
        return (
            Grid.of(tangents.cone, np.clip(tangents.point, *self.limits[:, tangents.cone])),
            Grid.of(slopes.cone, np.copysign(np.clip(abs(slopes.point), least, 1 / least), slopes.point)),
        )

    def _rows(self, tangents: Grid, slopes: Grid) -> Rows:
        families = (self.split.exp, tangents, planes), (self.split.soc.body, slopes, cuts.slope_planes)
        parts = [
            plane_rows(triples, grid.cone, make(grid.point)) for triples, grid, make in families if len(grid)
        ]
        return informative(Rows.stack(*parts))
