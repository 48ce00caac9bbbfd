"""The one chain of exact rewrites that a model goes through, and the natural units of what comes out.

    tidy         rows of one variable become bounds, and the integers are kept off poles
    powers       power cones become second-order or exponential ones
    structure    what the integers allow: tables, secants, perspective and hulls
    faint cones  each gets its 1 as a constant

A known point *narrows* the model: no optimum is worse, and so no term of the objective is far larger. A model
whose terms span many orders is prepared again once a point has shown which of them matter.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from expcc.analysis.bounds import Box, around_towers, objective_row, propagate
from expcc.analysis.curves import find_curves, share_columns
from expcc.analysis.poles import must_be_positive
from expcc.analysis.ranges import RatioBounds, ratio_bounds
from expcc.analysis.units import Units, looks_well_scaled, variable_sizes
from expcc.cones.power import TOWER_FOR_CUTS, TOWER_IN_A_FILE
from expcc.errors import counted
from expcc.model import Affine, Mask, Model, Vector
from expcc.rewrites.base import Rewrite
from expcc.rewrites.bounds import bound_integers, rows_to_bounds
from expcc.rewrites.explicit_ones import with_explicit_ones
from expcc.rewrites.perspective import powers_in_perspective
from expcc.rewrites.poles import with_face_rows, without_poles
from expcc.rewrites.power import without_power_cones
from expcc.rewrites.scaling import Scaling
from expcc.rewrites.shear import with_sheared_cones
from expcc.rewrites.structure import reformulate
from expcc.smooth.form import SmoothForm
from expcc.smooth.suitability import usable_form

ANALYSED_BELOW = 1_000_000  # nonzeros; for a file of a larger model, no structure is looked for
QUICK_FROM = 200_000  # nonzeros from which the file of a model that looks well scaled is taken to be
_CUTOFF_MARGIN = 0.25  # of the objective's size: the room that narrowing leaves above the known point
_FAR = 1e3  # a model is worth preparing again if a point shows a variable to be smaller by this factor


@dataclass(frozen=True)
class Recipe:
    """What the model is prepared for."""

    for_a_file: bool  # or for a search, which adds secants as it goes, and can work on a smooth form
    structure: bool  # look for what the integers allow
    faint_cones: bool = True
    keeps_cones: bool = False  # the solver is given second-order cones, so tall towers are no burden
    keeps_shares: bool = False  # the shares of a softplus must be feasible as they stand

    @property
    def plain(self) -> "Recipe":
        """With no rewrite that can be left out."""
        return replace(self, structure=False, faint_cones=False)


@dataclass(frozen=True)
class Cutoff:
    """A verified point's value in the minimisation form, and that value's size."""

    value: float = math.inf
    size: float = math.inf

    @property
    def level(self) -> float:
        """No point with a higher value matters."""
        return self.value + _CUTOFF_MARGIN * self.size


@dataclass(frozen=True, eq=False)
class Prepared:
    """`model` is the original, exactly, with no power cone. It keeps the user's sense and units.

    `box` holds every point of it that is about as good as the cutoff, or better.
    """

    original: Model
    recipe: Recipe
    cutoff: Cutoff
    plain: Model  # before any structure was used
    exact: Rewrite
    findings: list[str]  # what the rewrites changed, for the user
    form: SmoothForm | None  # that of `plain`, if a search could use it
    box: Box
    sizes: Vector  # of the variables
    is_tame: bool  # so large, and to all looks so well scaled, that the sizes were taken to be 1

    @property
    def model(self) -> Model:
        return self.exact.model

    @property
    def is_smooth(self) -> bool:
        """Whether its cones are the terms of one long sum, and were left as they are."""
        return self.form is not None and self.form.is_long_sum and self.recipe.structure

    @cached_property
    def is_kept(self) -> Mask:
        """Which exponential cones of `plain` are still cones."""
        is_kept = np.ones(self.plain.exp_count, dtype=bool)
        for kept in self.exact.kept:
            is_kept[np.flatnonzero(is_kept)] = kept
        return is_kept

    @cached_property
    def plain_bounds(self) -> RatioBounds | None:
        """The bounds on the ratios of `plain`, if structure was found."""
        return ratio_bounds(self.plain, propagate(self.plain)) if self.findings else None

    @cached_property
    def scaling(self) -> Scaling:
        """To a minimisation in natural units, whose values are still the user's."""
        model, box = self.model.minimising(), self.box
        if not box.is_empty:
            model = model.with_bounds(model.integer, box.lower, box.upper)
        return Scaling(model, replace(Units.of(model, self.sizes), objective=1.0))

    @cached_property
    def natural(self) -> Rewrite:
        """From the original to that model."""
        return self.exact.followed_by(self.scaling.rewrite).then(bound_integers)

    def is_narrowed_by(self, cutoff: Cutoff, is_zero: bool) -> bool:
        """Whether this point shows that the model was prepared in the wrong units.

        An objective that counts as 0 says nothing of any size, unless it is one that a faint cone hides.
        """
        model = self.model
        if self.is_tame or (box := _narrowed_box(model, cutoff)).is_empty:
            return False
        magnitudes = box.magnitudes
        if self.recipe.faint_cones and not self.is_smooth and with_explicit_ones(model, magnitudes)[1]:
            return True
        is_smaller = (magnitudes > 0) & (_FAR * magnitudes < self.sizes) & ~model.integer
        return not is_zero and bool(is_smaller.any())


def prepare(original: Model, recipe: Recipe, cutoff: Cutoff = Cutoff()) -> Prepared:
    """The model after the chain of rewrites, with its natural units among the points up to the cutoff."""
    is_analysed = not recipe.for_a_file or original.nonzeros < ANALYSED_BELOW
    tidy, findings = tidied(original, recipe.structure and is_analysed), list[str]()
    largest_tower = TOWER_IN_A_FILE if recipe.keeps_cones else TOWER_FOR_CUTS
    plain = (exact := without_power_cones(tidy, largest_tower)).model
    is_searched = not recipe.for_a_file and (recipe.structure or not plain.has_integers)
    form = usable_form(plain.minimising()) if is_searched else None
    is_smooth = recipe.structure and form is not None and form.is_long_sum
    if recipe.structure and is_analysed and not is_smooth and _is_open_to_structure(plain, recipe):
        powers, count = powers_in_perspective(tidy)
        if count:
            exact = powers.followed_by(without_power_cones(powers.model, largest_tower))
        rewrite, findings = reformulate(exact.model, recipe.for_a_file)
        exact = exact.followed_by(rewrite) if findings else exact
        findings += [f"{counted(count, 'power')} that a binary switches off, in perspective form"] * bool(
            count
        )

    if recipe.structure and recipe.for_a_file and is_analysed:  # a search solves each face on the true cones
        exact = exact.followed_by(with_face_rows(exact.model)[0])

    model = exact.model
    if recipe.for_a_file and model.nonzeros >= QUICK_FROM and looks_well_scaled(model):
        box, sizes = Box(model.lower, model.upper), np.ones(model.width)
        return Prepared(original, recipe, cutoff, plain, exact, findings, form, box, sizes, True)
    box = _narrowed_box(model, cutoff)
    if recipe.faint_cones and not is_smooth and not box.is_empty:
        after, count = with_explicit_ones(model, box.magnitudes)
        if count:
            exact, box = exact.followed_by(after), _narrowed_box(after.model, cutoff)
            findings.append(f"{counted(count, 'logarithm')} of a number near 1, taken from the difference")
    if original.coordinates and not box.is_empty:
        box = around_towers(exact.model, box)
        exact = exact.followed_by(with_sheared_cones(exact.model, box.magnitudes))
    model = exact.model
    # Where only the cones rule out every point, the rows still give the units in which a file shows that.
    sized_by = propagate(model) if box.is_empty else box
    sizes = np.ones(model.width) if sized_by.is_empty else variable_sizes(model, sized_by)
    return Prepared(original, recipe, cutoff, plain, exact, findings, form, box, sizes, False)


def tidied(original: Model, of_cones: bool = False) -> Model:
    """The model without its expressions, and with its integers kept off their poles, or the cones' too."""
    model = rows_to_bounds(replace(original, expressions=None))
    positive = original.expressions.positive if original.expressions else Affine.stack()
    if not (model.has_integers and (of_cones or len(positive))) or (box := propagate(model)).is_empty:
        return model
    if of_cones:
        positive = Affine.stack(positive, must_be_positive(model, box))
    after, count = without_poles(model, box, positive)
    return rows_to_bounds(after) if count else model


def _is_open_to_structure(model: Model, recipe: Recipe) -> bool:
    """Whether the rewrites are of use, and would leave the user's shares as they stand if they must."""
    if recipe.for_a_file and not (model.exp_count or (len(model.soc) and model.has_integers)):
        return False
    if not recipe.keeps_shares:
        return True
    return not any(
        (share_columns(curves) < model.original).any()
        for curves in find_curves(model, propagate(model), nested=True)
    )


def _narrowed_box(model: Model, cutoff: Cutoff) -> Box:
    """The bounds on the points up to the cutoff's level; on all, if rounding seems to leave none there."""
    if cutoff.value < math.inf and model.cost.any():
        row = objective_row(model.minimising(), at_most=cutoff.level)
        if not (box := propagate(model.with_rows(row), through_cones=True)).is_empty:
            return box
    return propagate(model, through_cones=True)
