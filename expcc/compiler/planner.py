"""The prepared model in the units of its file, with all that is known of where each cone binds."""

from copy import copy
from dataclasses import astuple, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import propagate
from expcc.analysis.curves import Curves, find_curves, share_columns
from expcc.analysis.dependents import Dependents
from expcc.analysis.ranges import Ranges, given_ranges, ratio_bounds
from expcc.compiler.center_source import CenterSource
from expcc.compiler.centering import Centers, choose_centers
from expcc.compiler.error_budget import Reference, error_budget
from expcc.compiler.file_units import LEAST_VARIABLE, SMALL_VARIABLE, Twins, choose_units
from expcc.compiler.matrices import OuterMatrices, without_matrices
from expcc.compiler.plan import Plan, make_plan
from expcc.compiler.probing import face_sizes, pinned_ratios
from expcc.compiler.requirements import Requirements
from expcc.continuous.solve import ConicSolution
from expcc.cuts.grid import Grid
from expcc.cuts.interpolation import Interpolation
from expcc.cuts.secants import LinedCurves, replaced_by
from expcc.model import Mask, Vector
from expcc.options import Options
from expcc.preparation.chain import ANALYSED_BELOW
from expcc.preparation.subproblems import Subproblems
from expcc.rewrites.negligible import without_negligible_terms
from expcc.rewrites.poles import with_held_faces
from expcc.schemes import METHODS
from expcc.solvers.base import Verdict

_OPEN_MARGIN = 256.0  # a compile with other options may find sizes that are off by this factor


class FirstPoint(NamedTuple):
    solution: ConicSolution  # of the prepared model
    is_feasible: bool
    bound: float | None = None  # of a search that was cut short


class Planner:
    """Makes the plans for `model`, which `exact` leads to from the original.

    Its variables are in the units `columns`, against the user's, and have the natural `sizes` there. Its
    ratios count from the natural ones, `origins`. The file's objective will be `scale` times its own.
    """

    def __init__(
        self, work: Subproblems, options: Options, source: CenterSource, first: FirstPoint | None = None
    ) -> None:
        self.work, prepared, is_inner = work, work.prepared, options.chosen_side == "inner"
        solutions = [
            source.solution,
            source.relaxation,
            *([first.solution] if first and first.is_feasible else []),
        ]
        scaling, self.sizes, self.scale = choose_units(work, solutions, METHODS[options.method].centered)
        self.columns, (x, y, _) = scaling.columns, scaling.units.heads[0].reshape(-1, 3).T
        self.origins, rounded = np.log(x / y), scaling.model
        if prepared.recipe.structure and not (prepared.is_tame or prepared.box.is_empty):
            narrow = prepared.box.in_units(self.columns)
            rounded = without_negligible_terms(rounded, narrow, options.accuracy, is_inner)
        self.scales_matrices = bool((scaling.units.heads[-1] != 1).any())
        self.is_rounded = rounded is not scaling.model  # which is right only for the points that matter
        on_faces, self.box = with_held_faces(rounded)
        self.exact = prepared.exact.followed_by(scaling.rewrite).followed_by(on_faces)
        self.model = model = self.exact.model
        verdicts = source.solution.verdict, source.relaxation.verdict
        self.looks_infeasible = self.box.is_empty or Verdict.INFEASIBLE in verdicts

        self.bounds = ratio_bounds(model, self.box)
        self._had_face: Mask | bool = True
        if (
            before := prepared.plain_bounds
        ):  # with whole integers, a perspective is the cone that it was, or 0
            low, high, self._had_face = (values[prepared.is_kept] for values in astuple(before))
            is_new = self.bounds.touches_face & ~self._had_face
            self.bounds.low[is_new], self.bounds.high[is_new] = (np.array([low, high]) - self.origins)[
                :, is_new
            ]

        self.solved = [each.carried(scaling) for each in solutions if each.point is not None]
        self.references: tuple[Reference, ...] = ()  # the relaxation's, and then a first integer point
        if source.relaxation.point is not None:
            self.references += (
                Reference.of(model, source.relaxation.carried(scaling), not model.has_integers),
            )
        if first:
            self.references += (Reference.of(model, first.solution.carried(scaling), *first[1:]),)
        source = replace(source, solution=source.solution.carried(scaling))
        self.centers = choose_centers(model, self.bounds, self.origins, source, options)
        if is_inner and source.name == "relaxation":
            self.centers = self.centers.above_the_noise(model, self.bounds, self.references[-1].ratios)

    def around(self, centers: Centers, references: tuple[Reference, ...]) -> "Planner":
        """A planner for the same model, which is accurate around other points."""
        other = copy(self)
        other.centers, other.references = centers, references
        return other

    def outer_matrices(self, options: Options) -> OuterMatrices:
        """The model that a plan for these options is carried out on."""
        return without_matrices(self.model, self.sizes, self.solved, options)

    @property
    def has_odd_units(self) -> bool:
        return self.scale != 1 or (self.sizes * self.columns).min(initial=1.0) < SMALL_VARIABLE

    @property
    def best_point(self) -> Vector:
        """Of the original: a verified point, or else a solved one, or else one within the bounds."""
        if self.work.incumbent.point is not None:
            return self.work.incumbent.point
        point = self.references[-1].point if self.references else np.clip(0.0, self.box.lower, self.box.upper)
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.exact.back(point), posinf=0.0, neginf=0.0)

    @cached_property
    def is_left_open(self) -> Mask:
        """The original's variables that a file may leave at 0: the tiny, and those that spell a function."""
        original, model = self.work.original, self.model
        is_open = (self.columns * self.sizes < _OPEN_MARGIN * LEAST_VARIABLE) | (model.lower == model.upper)
        if (plain := self.work.prepared.plain).nonzeros < ANALYSED_BELOW:
            for curves in find_curves(plain, propagate(plain), nested=True):
                is_open[share_columns(curves)] = True
        tidy = self.work.incumbent.dependents
        is_open[tidy.shares] = True
        return is_open[: original.width] & ~original.integer & (tidy.model.lower < tidy.model.upper)

    @cached_property
    def twins(self) -> Twins:
        """A variable that is too small to follow its twin is left at 0, if `check` can fill it in."""
        columns, original = np.flatnonzero(self.columns[: self.model.original] != 1), self.work.original
        is_tied = (self.columns[columns] >= LEAST_VARIABLE) | (not self.work.prepared.recipe.structure)
        if original.expressions:
            is_tied |= ~np.isin(columns, original.expressions.defined)
        elif not is_tied.all():
            tidy = self.work.incumbent.dependents.model
            is_tied |= ~Dependents(tidy, among=self.is_left_open).is_output[columns]
        return Twins(columns, self.columns[columns], is_tied, self.scale)

    @cached_property
    def face_sizes(self) -> Vector:
        """How large x can be where y = 0 and z > 0. A perspective has its argument at 0 on its new face."""
        return np.where(self._had_face, face_sizes(self.model, self.box), 0.0)

    @cached_property
    def curves(self) -> list[Curves]:
        return find_curves(self.model, self.box) if self.model.nonzeros < ANALYSED_BELOW else []

    @cached_property
    def pins(self) -> Grid:
        return pinned_ratios(self.model, self.box)

    def ranges(self, options: Options) -> Ranges:
        """Where each cone must be accurate: on the user's range, or around its center."""
        if options.range:
            return given_ranges(self.bounds, options.range[0] - self.origins, options.range[1] - self.origins)
        return self.centers.ranges(
            self.bounds, options, self.references[-1].ratios if self.references else None
        )

    def stated_ranges(self, options: Options) -> Ranges:
        """The ranges that a compile reports. Only lines for whole curves change them."""
        return self.plan(options)[0] if options.method == "auto" and self.curves else self.ranges(options)

    def plan(self, options: Options) -> tuple[Ranges, Plan]:
        """The plan for these options, and the ranges on which its errors hold."""
        model, ranges, interpolated = self.model, self.ranges(options), self._interpolated(options)
        is_lined = replaced_by(interpolated, model.exp_count)
        takes_curves = options.method == "auto" and options.target != "soc" and options.chosen_side != "inner"
        needs = Requirements(
            options,
            ranges,
            self.centers.ratios,
            error_budget(options, model.exp_count, tuple(seen.without(is_lined) for seen in self.references)),
            self.face_sizes,
            self.bounds.touches_face,
            is_x_constant=model.exp.lengths[0::3] == 0,
            pins=Grid() if options.chosen_side == "outer" else self.pins,
            has_integers=model.has_integers,
            curves=self.curves if takes_curves else (),
            interpolated=interpolated,
        )
        plan = make_plan(needs)
        for part in () if options.range else plan.planes.lined:
            ranges = self._with_span(ranges, part)
        return ranges, plan

    def _interpolated(self, options: Options) -> list[LinedCurves]:
        model, narrow = self.model, self.work.prepared.box
        is_free = options.method == "auto" and self.work.prepared.recipe.structure and not options.range
        if not (is_free and self.curves) or self.box.is_empty:
            return []
        narrow = self.box if narrow.is_empty else narrow.in_units(self.columns)
        takes_secants = model.has_integers and options.target != "soc"
        curves = find_curves(model, self.box, nested=True) if takes_secants else []
        is_inner = options.chosen_side == "inner"
        return Interpolation(model, self.box, narrow, self.sizes, is_inner).lines(curves, self.curves)

    def _with_span(self, ranges: Ranges, lined: LinedCurves) -> Ranges:
        """The ranges, in which these curves' cones have their proven bounds, or else what the lines span."""
        limit, cones = tolerances.RATIO_LIMIT, lined.curves.cones
        low, high, low_proven, high_proven = astuple(ranges)[:4]
        low[cones], high[cones] = np.clip([self.bounds.low[cones], self.bounds.high[cones]], -limit, limit)
        is_cut = np.isfinite(lined.span[0]) | np.isfinite(lined.span[1])
        ends = np.clip(self.box.interval(lined.curves.argument), *lined.span)
        ratios = np.clip(np.nan_to_num([lined.curves.ratios(end)[is_cut] for end in ends]), -limit, limit)
        low[cones[is_cut]], high[cones[is_cut]] = np.sort(ratios, axis=0)
        low_proven[cones] = high_proven[cones] = ~is_cut[:, None]
        return replace(ranges, low=low, high=high, low_proven=low_proven, high_proven=high_proven)
