"""What is known about a model before a scheme is chosen: its natural units, and where each cone binds."""

from dataclasses import dataclass, replace

import numpy as np

from expcc.analysis.bounds import propagate
from expcc.analysis.ranges import Ranges, Reach, find_reach, given_ranges
from expcc.analysis.units import Units, variable_sizes
from expcc.compiler.centering import Centers, choose_centers
from expcc.compiler.guide_point import find_guide
from expcc.compiler.sizing import Plan, make_plan
from expcc.model import Model, Vector
from expcc.options import Options
from expcc.rewrites.base import Rewrite
from expcc.rewrites.bounds import rows_to_bounds
from expcc.rewrites.power import without_power_cones
from expcc.rewrites.scaling import Scaling
from expcc.runtime.context import Context
from expcc.schemes import METHODS

_LOOSE_ROW = (
    2.0**-8
)  # a user's row with a unit this small or less is scaled up, or a solver's tolerance would void it
_QUICK_FROM = 200_000  # nonzeros from which a model that looks well scaled is taken to be
_TAME = 1e3  # such a model has no row or column whose largest coefficient is off from 1 by more
_NEAR = 2.0**6  # a cone whose heads are within this factor of 1 is left as it is


@dataclass(frozen=True)
class Prepared:
    """`model` is the input, exactly, with no power cone, and with its cones and small rows in natural units.

    Its variables keep the user's units. Ratios here count from each cone's natural one, `origins`.
    """

    exact: Rewrite
    sizes: Vector  # of the variables
    origins: Vector
    reach: Reach
    centers: Centers

    @property
    def model(self) -> Model:
        return self.exact.model

    def ranges(self, options: Options) -> Ranges:
        if options.range:
            return given_ranges(self.reach, options.range[0] - self.origins, options.range[1] - self.origins)
        return self.centers.ranges(self.reach, options)

    def plan(self, options: Options) -> tuple[Ranges, Plan]:
        ranges = self.ranges(options)
        return ranges, make_plan(options, self.reach, ranges, self.centers.for_schemes(self.model, options))


def prepare(model: Model, context: Context) -> Prepared:
    tidy = Rewrite(rows_to_bounds(model)).then(without_power_cones)
    is_tame = tidy.model.nonzeros >= _QUICK_FROM and _looks_well_scaled(tidy.model)
    sizes = (
        np.ones(tidy.model.width)
        if is_tame
        else variable_sizes(tidy.model, propagate(tidy.model, through_cones=True))
    )
    with context.clock.deferring_interrupts():
        guide = find_guide(model, tidy, sizes, context)
    origins, exact = np.zeros(tidy.model.exp_count), tidy
    if not is_tame:
        units = Units.of(tidy.model, sizes, guide.solution.point, guide.solution.prices(tidy.model))
        scaling = Scaling(tidy.model, _for_a_file(tidy.model, units, context.options))
        exact, sizes = tidy.then(lambda _: scaling.rewrite), units.columns
        origins = np.log(scaling.units.heads[0][0::3] / scaling.units.heads[0][1::3])
        guide = replace(
            guide,
            solution=replace(
                guide.solution, duals=guide.solution.duals and scaling.duals_forth(guide.solution.duals)
            ),
        )
    reach = find_reach(exact.model, propagate(exact.model))
    return Prepared(exact, sizes, origins, reach, choose_centers(exact.model, reach, origins, guide, context))


def _for_a_file(model: Model, units: Units, options: Options) -> Units:
    heads = []
    for cones, sizes in zip(model.cones, units.heads, strict=True):
        is_far = cones.sums(cones.is_head & (abs(np.log(sizes)) > np.log(_NEAR))) > 0
        heads.append(np.where(is_far[cones.owner], sizes, 1.0))
    if not METHODS[options.method].centered:  # the paper's method is accurate around the user's own z/y = 0
        heads[0][0::3] = heads[0][1::3]
    return Units(np.ones(model.width), np.where(units.rows <= _LOOSE_ROW, units.rows, 1.0), tuple(heads), 1.0)


def _looks_well_scaled(model: Model) -> bool:
    ends = np.concatenate([model.lower, model.upper])
    sizes, columns = [ends[np.isfinite(ends)]], np.zeros(model.width)
    for body in model.bodies:
        entries = abs(body.matrix.data)
        sizes += [body.reduced(np.maximum, entries, 1.0), body.constant / np.maximum(body.lengths, 1)]
        np.maximum.at(columns, body.matrix.indices, entries)
    found = abs(np.concatenate([*sizes, columns]))
    return bool(((found == 0) | ((found > 1 / _TAME) & (found < _TAME))).all())
