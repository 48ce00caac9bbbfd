"""What is known about a model before a scheme is chosen: its natural units, and where each cone binds."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box, propagate
from expcc.analysis.curves import Curves, find_curves
from expcc.analysis.ranges import Ranges, Reach, find_reach, given_ranges
from expcc.analysis.units import Units, variable_sizes
from expcc.compiler.aim import Sighting, take_aim
from expcc.compiler.centering import Centers, choose_centers
from expcc.compiler.guide_point import find_guide, side_clock
from expcc.compiler.lines import softplus_curves
from expcc.compiler.logic import face_sizes, pinned_ratios
from expcc.compiler.lowering import approximate
from expcc.compiler.pilot import LARGEST_PILOT, PILOT_GAP, first_point
from expcc.compiler.sizing import Needs, Plan, make_plan
from expcc.cones.functions import SOFTPLUS
from expcc.continuous.solve import ConicSolution
from expcc.errors import LimitError
from expcc.model import Mask, Model, Vector
from expcc.options import Options
from expcc.rewrites.base import Rewrite
from expcc.rewrites.bounds import rows_to_bounds
from expcc.rewrites.power import without_power_cones
from expcc.rewrites.scaling import Scaling
from expcc.rewrites.structure import reformulate
from expcc.runtime.context import Context
from expcc.schemes import METHODS
from expcc.schemes.tangent import Grid

_LOOSE_ROW = (
    2.0**-8
)  # a user's row with a unit this small or less is scaled up, or a solver's tolerance would void it
_QUICK_FROM = 200_000  # nonzeros from which a model that looks well scaled is taken to be
_ANALYSED_BELOW = 1_000_000  # nonzeros; in a larger model no structure is looked for
_TAME = 1e3  # such a model has no row or column whose largest coefficient is off from 1 by more
_NEAR = 2.0**6  # a cone whose heads are within this factor of 1 is left as it is


@dataclass(frozen=True)
class Structure:
    """What the exact reformulation did."""

    findings: tuple[str, ...]
    is_kept: Mask  # for each exponential cone before it
    whole: Reach | None = None  # of those cones, in the user's ratios

    @property
    def before(self) -> Reach | None:
        """Of the kept cones."""
        return self.whole and Reach(*(values[self.is_kept] for values in astuple(self.whole)))

    def stated(self, ranges: Ranges) -> Ranges:
        """With the cones that were rewritten. One that was merged is only as good as the one that stayed."""
        if self.whole is None:
            return ranges
        limit, is_proven = tolerances.RATIO_LIMIT, np.full(len(self.is_kept), ranges.proven.all())
        low, high = (
            np.where(is_proven, np.clip(end, -limit, limit), np.nan)
            for end in (self.whole.low, self.whole.high)
        )
        low[self.is_kept], high[self.is_kept], is_proven[self.is_kept] = (
            ranges.low,
            ranges.high,
            ranges.proven,
        )
        return Ranges(low, high, is_proven, is_proven)


@dataclass(frozen=True)
class Prepared:
    """`model` is the input, exactly, with no power cone, and with its cones and small rows in natural units.

    For `auto` it is reformulated too. Its variables keep the user's units.
    Ratios here count from each cone's natural one, `origins`.
    """

    exact: Rewrite
    structure: Structure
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
        """A cone that got its face from the perspective has its argument at 0 there."""
        before = self.structure.before
        return np.where(before.touches_face if before else True, face_sizes(self.model, self.box), 0.0)

    @cached_property
    def curves(self) -> list[Curves]:
        return find_curves(self.model, self.box) if self.model.nonzeros < _ANALYSED_BELOW else []

    @cached_property
    def _pins(self) -> Grid:
        return pinned_ratios(self.model, self.box)

    def pins(self, options: Options) -> Grid:
        return Grid.empty() if options.chosen_side == "outer" else self._pins

    def ranges(self, options: Options) -> Ranges:
        if options.range:
            return given_ranges(self.reach, options.range[0] - self.origins, options.range[1] - self.origins)
        return self.centers.ranges(self.reach, options, self.sightings[-1].ratios if self.sightings else None)

    def stated_ranges(self, options: Options) -> Ranges:
        """Those that a compile reports. Only lines for a softplus widen them."""
        has_softplus = options.method == "auto" and any(part.function is SOFTPLUS for part in self.curves)
        return self.plan(options)[0] if has_softplus else self.ranges(options)

    def plan(self, options: Options) -> tuple[Ranges, Plan]:
        model, ranges = self.model, self.ranges(options)
        aim = take_aim(options, model.exp_count, self.sightings)
        curves = self.curves if options.method == "auto" and options.target != "soc" else []
        is_x_constant = model.exp.lengths[0::3] == 0
        needs = Needs(aim, self.pins(options), self.face_sizes, is_x_constant, model.has_integers, curves)
        plan = make_plan(options, self.reach, ranges, self.centers.ratios, needs)
        if plan.planes.softplus and not options.range:  # its lines hold for all arguments
            is_free = np.isin(np.arange(model.exp_count), plan.planes.softplus.curves.cones)
            limit = tolerances.RATIO_LIMIT
            low, high = (np.clip(end, -limit, limit) for end in (self.reach.low, self.reach.high))
            ranges = replace(
                ranges,
                low=np.where(is_free, low, ranges.low),
                high=np.where(is_free, high, ranges.high),
                low_proven=ranges.low_proven | is_free,
                high_proven=ranges.high_proven | is_free,
            )
        return ranges, plan


def prepare(model: Model, context: Context) -> Prepared:
    tidy, structure = _reformulated(Rewrite(rows_to_bounds(model)).then(without_power_cones), context.options)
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
    if before := structure.before:  # with whole integers, a perspective is the cone that it was, or 0
        is_new = reach.touches_face & ~before.touches_face
        low, high = (
            np.where(is_new, old - origins, new)
            for old, new in ((before.low, reach.low), (before.high, reach.high))
        )
        reach = replace(reach, low=low, high=high)
    centers = choose_centers(exact.model, reach, origins, guide, context)
    if relaxation.point is None:
        return Prepared(exact, structure, sizes, origins, box, reach, centers, ())
    relaxed = Sighting.of(exact.model, relaxation, is_feasible=not model.has_integers)
    prepared = Prepared(exact, structure, sizes, origins, box, reach, centers, (relaxed,))
    # A given --eps needs an integer point only to be sure that the file has one.
    options = context.options
    is_sized = options.N is None and (options.eps is None or options.gap is not None)
    if model.has_integers and (is_sized or (options.N is None and options.chosen_side != "outer")):
        with context.clock.deferring_interrupts():
            if first := _pilot(prepared, context):
                return replace(prepared, sightings=(relaxed, first))
    return prepared


def _reformulated(tidy: Rewrite, options: Options) -> tuple[Rewrite, Structure]:
    """An inner file keeps each softplus, whose u and v must be feasible as they stand."""
    model, is_kept = tidy.model, np.ones(tidy.model.exp_count, dtype=bool)
    is_wanted = options.method == "auto" and model.exp_count and model.nonzeros < _ANALYSED_BELOW
    if not is_wanted or (options.chosen_side == "inner" and softplus_curves(model)):
        return tidy, Structure((), is_kept)
    found = reformulate(model)
    if not found.findings:
        return tidy, Structure((), is_kept)
    for kept in found.rewrite.kept:
        is_kept[np.flatnonzero(is_kept)] = kept
    return tidy.then(lambda _: found.rewrite), Structure(
        found.findings, is_kept, find_reach(model, propagate(model))
    )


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
