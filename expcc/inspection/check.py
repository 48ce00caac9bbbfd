"""Judge any solver's point on the true cones, and repair it.

The point is cleaned of a solver's noise first, and the cleaned one is judged and reported. A repair keeps its
integers and solves for the rest.
"""

from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import propagate
from expcc.analysis.units import variable_sizes
from expcc.compiler.completion import completed
from expcc.compiler.planner import Planner
from expcc.compiler.references import make_planner
from expcc.cones import exponential
from expcc.continuous.cleaning import cleaned
from expcc.inspection.filling import filled_in
from expcc.model import Model, Vector
from expcc.model.naming import place_of
from expcc.model.verify import max_violation, violations
from expcc.preparation.restatement import Restatement
from expcc.results import CheckResult, SolveResult, Stray, Violation
from expcc.rewrites.presolve import fix_integers
from expcc.runtime.context import Context
from expcc.search.ledger import Ledger
from expcc.search.single_solve import Attempt
from expcc.search.solve import conclude, solve_model
from expcc.search.state import SearchState

_LISTED = 5  # violations of each kind, and cones outside their range
_SMALL_SHARE = 1e-3  # a softplus that is low by less of its value keeps the benefit of the tolerance
_NOISE_SIZES = 3.0  # a variable's natural size is known only to about this factor


def check_point(model: Model, point: Vector, context: Context, repair: bool) -> CheckResult:
    """The verdict on a point. The options are those of the compile whose ranges it is held against."""
    restated = Restatement.of(model).around(point)
    result = _checked(restated, restated.forth(point), context, repair)
    if (repaired := result.repaired) is not None:
        repaired = replace(repaired, model=model, x=None if repaired.x is None else restated.back(repaired.x))
    assert result.x is not None
    return replace(result, x=restated.back(result.x), repaired=repaired)


def _checked(restated: Restatement, point: Vector, context: Context, repair: bool) -> CheckResult:
    model = restated.model
    planner, is_stated = make_planner(completed(model, context.options)[0], context), slice(model.stated)
    known = planner.work.incumbent
    given, notes = filled_in(model, planner.is_left_open, point)
    tidy = known.dependents.model
    sizes = variable_sizes(tidy, propagate(tidy, through_cones=True))
    noise = tolerances.SOLVER_TOLERANCE * np.maximum(_NOISE_SIZES * sizes, abs(given))
    point = cleaned(model, given, noise)
    if model.expressions:  # cleaning sets a defined variable to its definition, however far that is
        with np.errstate(invalid="ignore"):  # a helper is infinite at a pole
            is_far = abs(point - given) > noise
        point = model.completed(np.where(is_far & ~model.integer, given, point))
    sharp = known.sharpened(point, _NOISE_SIZES * tolerances.FEASIBILITY)
    if sharp is not point and not tolerances.FEASIBILITY < max_violation(model, sharp) <= _SMALL_SHARE:
        point = sharp
    found = violations(model, point)
    for kind, is_at_pole in known.poles(point, noise).items():
        found[kind][is_at_pole] = 1.0
    worst = [
        Violation(kind, place_of(model, kind, int(i)), float(amounts[i]))
        for kind, amounts in found.items()
        for i in np.argsort(-amounts, kind="stable")[:_LISTED]
        if amounts[i] > 0
    ]
    largest = max((violation.amount for violation in worst), default=0.0)
    return CheckResult(
        largest <= tolerances.FEASIBILITY,
        model.stated_value(np.where(model.cost != 0, point, 0.0)),  # 0 times an infinite helper would be nan
        largest,
        tuple(sorted(worst, key=lambda violation: -violation.amount)),
        *_strays(planner, point, context),
        _repair(model, point, planner.work.original_sizes, context) if repair else None,
        notes=(*model.notes, *notes),
        cleaned=int((point != given)[is_stated].sum()),
        x=point[is_stated],
    )


def _strays(planner: Planner, point: Vector, context: Context) -> tuple[int, tuple[Stray, ...]]:
    """How many cones are outside their assumed range, and the farthest of them.

    A cone is inside if its range meets the stretch between z/y and log(x/y).
    """
    model = planner.work.original
    ranges = planner.stated_ranges(context.options).shifted(planner.origins)
    own = np.flatnonzero(planner.work.prepared.is_kept)
    with np.errstate(all="ignore"):
        entries = planner.model.exp(planner.exact.forth(point))
        by_z, by_x = planner.origins + np.array(exponential.ratios(entries))
    least, most = np.minimum(by_z, by_x), np.maximum(by_z, by_x)
    below = np.where(ranges.low_proven, 0.0, ranges.low - most)
    above = np.where(ranges.high_proven, 0.0, least - ranges.high)
    distance = np.nan_to_num(np.maximum(below, above))
    outside = np.flatnonzero(distance > tolerances.FEASIBILITY)
    farthest = outside[np.argsort(-distance[outside], kind="stable")][:_LISTED]
    places = [place_of(model, "exp", cone) for cone in own[farthest].tolist()]
    spans = zip(ranges.low[farthest].tolist(), ranges.high[farthest].tolist(), strict=True)
    return len(outside), tuple(map(Stray, places, by_z[farthest].tolist(), spans))


def _repair(model: Model, point: Vector, sizes: Vector, context: Context) -> SolveResult:
    """The best point with these integers. What holds for the fixed model is not claimed for the original."""
    search = SearchState(model, context.aside())
    ledger = Ledger(model, context.aside()) if model.inexact else search.ledger
    fixed, noise = fix_integers(model, point).relaxed(), tolerances.SOLVER_TOLERANCE * sizes
    if (fixed.lower <= fixed.upper).all():
        result = solve_model(fixed, context.aside())
        search.solver = result.solver
        if result.x is not None:
            ledger.offer(model.completed(result.x), noise, tolerances.FEASIBILITY)
    if ledger.point is None:
        ledger.offer(point, noise, tolerances.FEASIBILITY)
    return conclude(ledger, Attempt(), search.solver)
