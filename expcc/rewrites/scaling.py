"""A model in other units, so that a solver's absolute tolerances mean the same on every model.

`analysis/units.py` finds the units. Variables and rows are divided by theirs, and each cone is mapped onto
itself so that its heads are near 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box
from expcc.analysis.units import Units
from expcc.cones import exponential
from expcc.model import EQUAL, Affine, Mask, Model, Rows, Vector
from expcc.rewrites.base import Rewrite

_DROP_MARGIN = 16.0  # rows are scaled this far clear of the size at which solvers drop an entry


@dataclass(frozen=True)
class Scaling:
    """Each variable, row and cone of `source` is divided by its unit, and so is the objective.

    An integer keeps the unit 1, unless its size is `relaxed_from` or more: then it becomes continuous.
    """

    source: Model
    units: Units
    relaxed_from: float = np.inf

    @cached_property
    def integer(self) -> Mask:
        return self.source.integer & (self.units.columns < self.relaxed_from)

    @cached_property
    def columns(self) -> Vector:
        return np.where(self.integer, 1.0, self.units.columns)

    @cached_property
    def model(self) -> Model:
        source, units, columns = self.source, self.units, self.columns
        model = source if (columns == 1).all() else source.with_bodies(lambda body: body.in_units(columns))
        cones = [
            cones if (heads == 1).all() else replace(cones, body=cones.body.mixed(cones.balancing(heads)))
            for cones, heads in zip(model.cones, units.heads, strict=True)
        ]
        rows = model.rows
        return replace(
            model.with_cones(cones),
            cost=source.cost * columns / units.objective,
            offset=source.offset / units.objective,
            lower=source.lower / columns,
            upper=source.upper / columns,
            integer=self.integer,
            rows=rows if (units.rows == 1).all() else replace(rows, body=rows.body * (1 / units.rows)),
            expressions=None,
        )

    @property
    def rewrite(self) -> Rewrite:
        return Rewrite(self.model, lambda point: point * self.columns, lambda point: point / self.columns)

    def duals_back(self, duals: Sequence[Vector]) -> tuple[Vector, ...]:
        """The duals of each kind of cone, from those of the scaled model."""
        parts = zip(self.source.cones, self.units.heads, duals, strict=True)
        return tuple(
            self.units.objective * (dual @ cones.balancing(heads)) if len(dual) else dual
            for cones, heads, dual in parts
        )

    def duals_forth(self, duals: Sequence[Vector]) -> tuple[Vector, ...]:
        parts = zip(self.source.cones, self.units.heads, duals, strict=True)
        return tuple(
            dual @ cones.balancing(1 / heads) / self.units.objective if len(dual) else dual
            for cones, heads, dual in parts
        )


def fit_for_a_solver(rows: Rows, model: Model) -> Rows:
    """Rows over the model's variables, with no entry that a solver would drop.

    A term that stays negligible within its variable's bounds, as when two others all but cancel, is replaced
    by its most lenient value. Scaling its row up instead would put the rest beyond the solver's tolerances.
    """
    body, box = rows.body, Box(model.lower, model.upper)
    size, column = abs(body.matrix.data), body.matrix.indices
    if not (size < tolerances.SMALLEST_COEFFICIENT).any():
        return keep_small_entries(rows)
    share = np.where(rows.sense == EQUAL, tolerances.CONE_ROUNDING, tolerances.SMALLEST_COEFFICIENT)
    limit = np.repeat(share * np.minimum(1.0, body.reduced(np.maximum, size, 0.0)), body.lengths)
    is_gone = size * np.maximum(1.0, box.magnitudes)[column] <= limit
    sense = np.repeat(rows.sense, body.lengths)
    lenient = np.where(sense == EQUAL, 0.0, box.corner(body, is_greatest=sense > 0))
    return keep_small_entries(replace(rows, body=body.holding(is_gone, lenient)))


def keep_small_entries(rows: Rows, floor: float = tolerances.SMALLEST_COEFFICIENT * _DROP_MARGIN) -> Rows:
    """The rows, each scaled up until no solver would drop an entry, as far as its largest allows."""
    size = abs(rows.body.matrix.data)
    if not (size < floor).any():
        return rows
    least, most = (rows.body.reduced(extreme, size, 1.0) for extreme in (np.minimum, np.maximum))
    wanted = np.minimum(floor / least, 1 / (floor * most))
    return replace(rows, body=rows.body * np.maximum(1.0, np.exp2(np.floor(np.log2(wanted)))))


def centered(triples: Affine, center: Vector) -> Affine:
    """The same exponential cones, with these ratios moved to 0."""
    return triples.combined(exponential.shifting(center)) if center.any() else triples
