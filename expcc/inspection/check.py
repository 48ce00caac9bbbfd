"""Judge any solver's point on the true cones, and repair it."""

from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.ratios import ratios
from expcc.compiler.pipeline import Analysis
from expcc.formats import names
from expcc.model import Model, Vector
from expcc.model.verify import max_violation, violations
from expcc.results import CheckResult, SolveResult, Stray, Violation
from expcc.rewrites.presolve import fix_integers
from expcc.runtime.context import Context
from expcc.search.single_solve import Attempt
from expcc.search.solve import conclude, solve_model
from expcc.search.state import SearchState

_LISTED = 5


def check_point(model: Model, point: Vector, context: Context, repair: bool) -> CheckResult:
    """The options are those of the compile whose ranges the point is held against."""
    worst = [
        Violation(kind, _place(model, kind, int(i)), float(amounts[i]))
        for kind, amounts in violations(model, point).items()
        for i in np.argsort(-amounts, kind="stable")[:_LISTED]
        if amounts[i] > 0
    ]
    largest = max_violation(model, point)
    return CheckResult(
        largest <= tolerances.FEASIBILITY,
        model.value(point),
        largest,
        tuple(sorted(worst, key=lambda violation: -violation.amount)),
        *_strays(model, point, context),
        _repair(model, point, context) if repair else None,
    )


def _place(model: Model, kind: str, index: int) -> str:
    if kind in ("bound", "integer"):
        return names.label(model, index)
    label = "row" if kind == "row" else f"{kind.upper()} cone {index}"
    if model.origins is None:
        return f"row {index}" if kind == "row" else label
    start = int(getattr(model.origins, "rows" if kind == "row" else kind)[index])
    if kind == "row":
        return f"row {start}"
    return f"{label} (from row {start})" if start >= 0 else f"{label} (from {names.label(model, -1 - start)})"


def _strays(model: Model, point: Vector, context: Context) -> tuple[int, tuple[Stray, ...]]:
    """A cone is in its range if that meets the stretch between z/y and log(x/y)."""
    analysis = Analysis.of(model, context)
    ranges = analysis.centers.ranges(analysis.reach, context.options)
    by_z, by_x = ratios(model.exp(point))
    least, most = np.minimum(by_z, by_x), np.maximum(by_z, by_x)
    below = np.where(ranges.low_proven, 0.0, ranges.low - most)
    above = np.where(ranges.high_proven, 0.0, least - ranges.high)
    distance = np.nan_to_num(np.maximum(below, above))
    outside = np.flatnonzero(distance > tolerances.FEASIBILITY)
    return len(outside), tuple(
        Stray(_place(model, "exp", int(i)), float(by_z[i]), (float(ranges.low[i]), float(ranges.high[i])))
        for i in outside[np.argsort(-distance[outside], kind="stable")][:_LISTED]
    )


def _repair(model: Model, point: Vector, context: Context) -> SolveResult:
    """The best point with these integers. What holds for the fixed model is not claimed for the original."""
    fixed = replace(fix_integers(model, point), integer=np.zeros(model.width, dtype=bool))
    search = SearchState(model, context.aside())
    if (fixed.lower <= fixed.upper).all():
        result = solve_model(fixed, context.aside())
        search.solver = result.solver
        if result.x is not None:
            search.ledger.offer(result.x)
    if search.ledger.point is None:
        search.ledger.offer(point)
    return conclude(search, Attempt())
