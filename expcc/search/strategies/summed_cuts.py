"""Many terms in few variables: project the cones away, and cut with the gradients of their sums."""

import math

import numpy as np

from expcc.continuous.rays import has_improving_ray
from expcc.preparation.heuristics import find_first_point
from expcc.search.projection import ProjectedMaster
from expcc.search.state import SearchState
from expcc.smooth.recognition import smooth_form
from expcc.solvers import SOLVERS

TITLE = "cuts of the summed loss"
_FARTHEST_CENTER = 1e3  # natural units; beyond, slopes that a solver takes for 0 would matter
_MOST_TREES = 3  # each in the units of a smaller incumbent; a loss that falls further is left to the cones


def applies(search: SearchState) -> bool:
    """Whether the cones are the terms of a few long sums, and the solver takes lazy cuts."""
    name, form = search.context.options.solver, search.prepared.form
    is_long = form is not None and form.has_long_sums and search.prepared.recipe.structure
    return is_long and (name == "auto" or SOLVERS[name].lazy_cuts)


def run(search: SearchState) -> None:
    """Solve the relaxation, find a first point, and search a tree that is centered on the relaxation."""
    if not ((form := search.smooth or smooth_form(search.model)) and form.has_long_sums):
        return
    if (center := (relaxation := search.relax(search.half_clock)).point) is None:
        return
    if not relaxation.is_accurate and has_improving_ray(search.model, search.clock):
        return  # cuts would follow the ray forever
    if not (abs(center[form.kept]).max() <= _FARTHEST_CENTER and np.isfinite(center).all()):
        return
    search.context.say(f"found {form.finding}")
    find_first_point(search, center)
    unit = math.inf
    for _ in range(_MOST_TREES):
        if search.is_over or not (unit == math.inf or 0 < search.ledger.size < unit / 2):
            return
        (master := ProjectedMaster(search, form, center)).run()
        unit = master.unit
