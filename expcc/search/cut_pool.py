"""A linear relaxation of a model that grows by cuts: its own rows, and what the separators have found."""

from dataclasses import replace
from typing import Any

import numpy as np

from expcc.analysis.bounds import propagate
from expcc.analysis.curves import find_curves
from expcc.analysis.ratios import binding_ratios
from expcc.analysis.units import Units
from expcc.compiler.stamping import stamp, without_exp
from expcc.continuous.solve import ConicSolution
from expcc.model import Model, Rows, SecondOrder, Semidefinite, Vector
from expcc.rewrites.base import Rewrite
from expcc.rewrites.disaggregation import disaggregate
from expcc.rewrites.naming import name_entries
from expcc.rewrites.scaling import Scaling, centered
from expcc.runtime.registry import applicable
from expcc.schemes.quadrature import Quadrature
from expcc.search import separators
from expcc.search.separators import STEEPEST_TANGENT, Seed, Separator

_CURVED = Quadrature(N=3, s=2, rule="outer")  # few roots, since each doubles a solver's tolerance
LAZY_VIOLATION = 3e-6  # clear of a solver's tolerance, or it would offer the same point forever


class CutPool:
    """The cuts of a model in given units. Its objective keeps the user's.

    `true` is the model in those units with a variable for each long entry of a cone, so that no cut copies
    one. `split` also has its second-order cones in triples, and `rewrite` leads there. `bare` has no cones.
    """

    def __init__(self, model: Model, units: Units, relaxed_from: float, uses_lattices: bool = False) -> None:
        self.units, self.scaling = units, Scaling(model, replace(units, objective=1.0), relaxed_from)
        scaled = self.scaling.model
        named = self.scaling.rewrite.followed_by(name_entries(scaled))
        in_triples = named.then(disaggregate)
        self.true, self.split = named.model, (split := in_triples.model)
        # The way back also drops the helpers of `curved`.
        self.rewrite = in_triples.followed_by(Rewrite(split, lambda point: point[: split.width]))
        self.bare = replace(without_exp(split), soc=SecondOrder.stack(), psd=Semidefinite.none())
        self.on_lattices, self.is_on_lattice = [], np.zeros(split.exp_count, dtype=bool)
        for curves in find_curves(scaled, propagate(scaled)) if uses_lattices else ():
            if len(curves := replace(curves, entries=split.exp)[curves.lattices.step > 0]):
                self.on_lattices.append(curves)
                self.is_on_lattice[curves.cones] = True
                self.bare = self.bare.with_rows(curves.domain_rows().informative())
        makers = applicable(separators.__name__, separators.SEPARATORS, self)
        self.separators: list[Separator[Any]] = [each for make in makers for each in make(self)]
        self.cut_columns = np.unique(np.concatenate([cones.body.matrix.indices for cones in split.cones]))

    @property
    def linear(self) -> Model:
        return self.bare.with_rows(*(each.rows(each.kept).informative() for each in self.separators))

    def seed(self, seed: Seed) -> Rows:
        """Add the cuts that are likely to be needed around a solution of the model; return the new ones."""
        seed = seed._replace(solution=self._carried(seed.solution))
        return Rows.stack(*(each.add(each.seeds(seed)) for each in self.separators))

    def support(self, solution: ConicSolution) -> Rows:
        """Add the cuts that hold a subproblem's optimum in place; return the new ones."""
        solution = self._carried(solution)
        return Rows.stack(*(each.add(each.supporting(solution)) for each in self.separators))

    def separate(self, point: Vector) -> Rows:
        """Add the cuts that a point of `linear` violates; return the new ones."""
        return Rows.stack(*(each.add(each.separating(point)) for each in self.separators))

    def violated(self, point: Vector) -> Rows:
        """The cuts that such a point clearly violates, new or not. They are not kept."""
        grids = ((each, each.separating(point)) for each in self.separators)
        rows = Rows.stack(*(each.rows(each.usable(grid)) for each, grid in grids if len(grid)))
        return rows[rows.body(point) < -LAZY_VIOLATION]

    def curved(self, around: ConicSolution | None) -> Model:
        """`linear` with the true second-order cones and an outer quadrature, which is exact on the face."""
        center = np.zeros(self.true.exp_count)
        if around is not None and (around := self._carried(around)).point is not None:
            center = binding_ratios(self.true, around.point, around.duals)
        triples = centered(self.true.exp, np.clip(center, -STEEPEST_TANGENT, STEEPEST_TANGENT))
        return stamp(replace(self.linear, soc=self.true.soc), _CURVED.block(), triples).model

    def _carried(self, solution: ConicSolution) -> ConicSolution:
        point = None if solution.point is None else self.rewrite.forth(solution.point)
        return replace(
            solution, point=point, duals=solution.duals and self.scaling.duals_forth(solution.duals)
        )
