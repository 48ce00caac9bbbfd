"""A model that was read as algebra, in other coordinates."""

from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.algebra.problem import Problem
from expcc.algebra.problem_to_model import conic_model
from expcc.algebra.verification import Original
from expcc.model import Affine, Model, Vector
from expcc.model.coordinates import Coordinates
from expcc.runtime.arrays import marked


def with_variables_in(model: Model, change: Coordinates) -> Model:
    """Make the cones afresh from the expressions in these coordinates, so that big Ms and tables follow."""
    assert isinstance(model.expressions, Original)
    before = Coordinates.counted_from(model.expressions.origin[: model.original])
    problem = _rewritten(model.expressions.problem, before.followed_by(change))
    remade = conic_model(problem, tolerances.DEFAULT_MAX_SIZE)
    return replace(remade, notes=model.notes, is_collinear=model.is_collinear)


def counted_from(model: Model, origin: Vector) -> Model:
    """Count the variables and helpers of the cones from this origin. The expressions stay as they are."""
    original = model.expressions
    assert isinstance(original, Original)
    change, inexact = Coordinates.counted_from(origin), original.inexact
    if inexact:
        curves = tuple(
            replace(each, value=change.expressions(each.value), argument=change.expressions(each.argument))
            for each in inexact.curves
        )
        conditions = replace(inexact.conditions, rows=change.expressions(inexact.conditions.rows))
        inexact = replace(inexact, curves=curves, conditions=conditions)
    own = Coordinates.counted_from(origin[: model.original])
    original = replace(
        original,
        origin=original.origin + origin,
        positive=own.expressions(original.positive),
        holes=own.expressions(original.holes),
        inexact=inexact,
    )
    return replace(change.rewritten(model), expressions=original)


def _rewritten(problem: Problem, change: Coordinates) -> Problem:
    """Rewrite each sum. A constraint's constant goes into its limits, since that is where it cancels."""
    mixed = np.flatnonzero(change.is_mixed & (np.isfinite(problem.lower) | np.isfinite(problem.upper)))
    names = [f"the bounds of {problem.name_of(column)}" for column in mixed.tolist()]
    problem = problem.with_rows(Affine.variables(mixed), problem.lower[mixed], problem.upper[mixed], names)
    sums, count = change.expressions(problem.graph.sums), problem.objective
    rows, is_constraint = problem.graph.sums[:count], marked(np.arange(count), len(sums))
    bounds = np.where(change.is_mixed, [[-np.inf], [np.inf]], [problem.lower, problem.upper])
    lower, upper = change.limits(Affine.variables(np.arange(len(change.origin))), *bounds)
    row_lower, row_upper = change.limits(rows, problem.row_lower, problem.row_upper)
    return replace(
        problem,
        graph=replace(problem.graph, sums=Affine(sums.matrix, sums.constant * ~is_constraint)),
        lower=lower,
        upper=upper,
        row_lower=row_lower,
        row_upper=row_upper,
        start=None if problem.start is None else change.forth(problem.start),
    )
