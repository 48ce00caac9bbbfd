"""What is known about a model before a scheme is chosen: its natural units, and where each cone binds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from expcc.analysis.bounds import Box, propagate
from expcc.analysis.ranges import Ranges, Reach, find_reach, given_ranges
from expcc.analysis.units import Units, variable_sizes
from expcc.compiler.aim import Sighting, take_aim
from expcc.compiler.centering import Centers, choose_centers
from expcc.compiler.guide_point import find_guide, side_clock
from expcc.compiler.logic import face_sizes, pinned_ratios
from expcc.compiler.lowering import approximate
from expcc.compiler.pilot import LARGEST_PILOT, PILOT_GAP, first_point
from expcc.compiler.sizing import Needs, Plan, make_plan
from expcc.continuous.solve import ConicSolution
from expcc.errors import LimitError
from expcc.model import Model, Vector
from expcc.options import Options
from expcc.rewrites.base import Rewrite
from expcc.rewrites.bounds import rows_to_bounds
from expcc.rewrites.power import without_power_cones
from expcc.rewrites.scaling import Scaling
from expcc.runtime.context import Context
from expcc.schemes import METHODS
from expcc.schemes.tangent import Grid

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
    box: Box
    reach: Reach
    centers: Centers
    sightings: tuple[Sighting, ...]  # of the relaxation, and then of a first integer point

    @property
    def model(self) -> Model:
        return self.exact.model

    @cached_property
    def face_sizes(self) -> Vector:
        return face_sizes(self.model, self.box)

    @cached_property
    def _pins(self) -> Grid:
        return pinned_ratios(self.model, self.box)

    def pins(self, options: Options) -> Grid:
        return Grid.empty() if options.chosen_side == "outer" else self._pins

    def ranges(self, options: Options) -> Ranges:
        if options.range:
            return given_ranges(self.reach, options.range[0] - self.origins, options.range[1] - self.origins)
        return self.centers.ranges(self.reach, options, self.sightings[-1].ratios if self.sightings else None)

    def plan(self, options: Options) -> tuple[Ranges, Plan]:
        model, ranges = self.model, self.ranges(options)
        aim = take_aim(options, model.exp_count, self.sightings)
        needs = Needs(
            aim, self.pins(options), self.face_sizes, model.exp.lengths[0::3] == 0, model.has_integers
        )
        return ranges, make_plan(options, self.reach, ranges, self.centers.ratios, needs)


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
            guide, solution=_scaled(guide.solution, scaling), relaxation=_scaled(guide.relaxation, scaling)
        )
    box, relaxation = propagate(exact.model), guide.relaxation
    reach = find_reach(exact.model, box)
    centers = choose_centers(exact.model, reach, origins, guide, context)
    if relaxation.point is None:
        return Prepared(exact, sizes, origins, box, reach, centers, ())
    relaxed = Sighting.of(exact.model, relaxation, is_feasible=not model.has_integers)
    prepared = Prepared(exact, sizes, origins, box, reach, centers, (relaxed,))
    if model.has_integers and context.options.N is None:
        with context.clock.deferring_interrupts():
            if first := _pilot(prepared, context):
                return replace(prepared, sightings=(relaxed, first))
    return prepared


def _scaled(solution: ConicSolution, scaling: Scaling) -> ConicSolution:
    return replace(solution, duals=solution.duals and scaling.duals_forth(solution.duals))


def _pilot(prepared: Prepared, context: Context) -> Sighting | None:
    options, clock = Options(target="linear", gap=PILOT_GAP, max_size=LARGEST_PILOT), side_clock(context)
    if prepared.model.nonzeros > LARGEST_PILOT:
        return None
    around = replace(prepared, centers=Centers(prepared.sightings[0].ratios, "relaxation"))
    try:
        coarse = approximate(prepared.model, around.plan(options)[1], options)
    except LimitError:
        return None
    first = first_point(prepared.model, prepared.sizes, coarse, clock)
    if clock.expired:
        context.say(
            "the search for a first integer point ran out of time (--relaxation-time); going on without it"
        )
    return first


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
