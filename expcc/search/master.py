"""The master problem of an outer approximation: the model's own rows, and cuts in place of its cones."""

from dataclasses import replace

import numpy as np

from expcc.analysis.bounds import propagate
from expcc.analysis.curves import find_curves
from expcc.analysis.ratios import binding_ratios
from expcc.analysis.units import Units
from expcc.compiler.stamping import stamp, without_exp
from expcc.continuous.solve import ConicSolution
from expcc.model import Model, Rows, SecondOrder, Vector
from expcc.model.constraints import informative
from expcc.rewrites.disaggregation import disaggregate
from expcc.rewrites.naming import name_entries
from expcc.rewrites.scaling import Scaling, centered
from expcc.schemes.quadrature import Quadrature
from expcc.search.cut_pool import STEEPEST_TANGENT, CutFamily, Secants, Slopes, Tangents

_CURVED = Quadrature(N=3, s=2, rule="outer")
LAZY_VIOLATION = 3e-6  # clear of a solver's tolerance, or it would offer the same point forever


class Master:
    """A linear relaxation of a model, in given units, that grows by cuts.

    `true` is the model in those units with a variable for each long entry of a cone, so that no cut copies
    one. Its values are still the user's; `unit` is the objective's unit, for the solver.
    """

    def __init__(self, model: Model, units: Units, relaxed_from: float, secants: bool = False) -> None:
        self.units, self.scaling = units, Scaling(model, replace(units, objective=1.0), relaxed_from)
        named = self.scaling.rewrite.followed_by(name_entries(self.scaling.model))
        self.true, self.rewrite = named.model, named.then(disaggregate)
        split = self.rewrite.model
        self.bare = replace(without_exp(split), soc=SecondOrder.stack())
        scaled, is_plain = self.scaling.model, np.ones(split.exp_count, dtype=bool)
        self.secants = []
        for curves in find_curves(scaled, propagate(scaled)) if secants else ():
            if len(curves := replace(curves, entries=split.exp)[curves.lattices.step > 0]):
                self.secants.append(Secants(curves))
                self.bare, is_plain[curves.cones] = (
                    self.bare.with_rows(informative(curves.domain_rows())),
                    False,
                )
        self.tangents = Tangents(split.exp, is_plain)
        self.families: list[CutFamily] = [*[self.tangents] * bool(is_plain.any()), *self.secants]
        self.families += [Slopes(self.true.soc, split.soc.body)] if len(split.soc) else []
        self.cut_columns = np.union1d(split.exp.matrix.indices, split.soc.body.matrix.indices)

    @property
    def linear(self) -> Model:
        return self.bare.with_rows(*(family.rows(family.kept) for family in self.families))

    def seen(self, solution: ConicSolution) -> ConicSolution:
        """A solution of the search's model, in the master's variables and units."""
        return replace(
            solution,
            point=None if solution.point is None else self.rewrite.forth(solution.point),
            duals=None if solution.duals is None else self.scaling.duals_forth(solution.duals),
        )

    def support(self, solution: ConicSolution) -> Rows:
        """Add the cuts that hold a subproblem's optimum in place; return the new ones."""
        seen = self.seen(solution)
        return Rows.stack(*(family.add(family.supporting(seen)) for family in self.families))

    def separate(self, point: Vector) -> Rows:
        """Add the cuts that a point of the master violates; return the new ones."""
        return Rows.stack(*(family.add(family.separating(point)) for family in self.families))

    def violated(self, point: Vector) -> Rows:
        """The cuts that a point clearly violates, new or not. They are not kept."""
        grids = ((family, family.separating(point)) for family in self.families)
        rows = Rows.stack(*(family.rows(family.usable(grid)) for family, grid in grids if len(grid)))
        return rows[rows.body(point) < -LAZY_VIOLATION]

    def curved(self, around: ConicSolution | None) -> Model:
        """The same, with the true second-order cones and an outer quadrature, which is exact on the face."""
        center = np.zeros(self.true.exp_count)
        if around is not None and (seen := self.seen(around)).point is not None:
            center = binding_ratios(self.true, seen.point, seen.duals)
        center = np.clip(center, -STEEPEST_TANGENT, STEEPEST_TANGENT)
        return stamp(
            replace(self.linear, soc=self.true.soc), _CURVED.block(), centered(self.true.exp, center)
        ).model
