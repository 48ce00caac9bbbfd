"""An interval that holds the true optimum: from a solver's bound on an outer file, to a verified point."""

import math
from dataclasses import replace
from numbers import Real

from expcc import tolerances
from expcc.compiler.pipeline import compile_model
from expcc.errors import InputError, UsageError
from expcc.model import Model
from expcc.results import CheckResult
from expcc.runtime.context import Context

_SLACK = 10 * tolerances.SOLVER_TOLERANCE  # of the point's value: by so much a solver's bound may pass it


def with_interval(result: CheckResult, model: Model, bound: float, context: Context) -> CheckResult:
    """`bound` is in the terms of the file, which is compiled again for its side and its objective's scale."""
    if not (isinstance(bound, Real) and math.isfinite(bound)):
        raise UsageError("--bound must be a finite number")
    compiled, sign = compile_model(model, context.silent()), model.sign
    if compiled.side != "outer" and not compiled.exact:
        raise UsageError(f"--bound needs an outer file, and these options give one that is {compiled.side}")
    bound = float(bound) / compiled.objective_scale
    least = sign * (model.inexact.objective(bound) if model.inexact else bound)
    values = [result.objective if result.feasible else None, result.repaired and result.repaired.objective]
    most = min((sign * value for value in values if value is not None), default=math.inf)
    if least > most + _SLACK * abs(most):
        raise InputError(
            f"the bound {sign * least:.10g} is false, since a verified point has {sign * most:.10g}; give "
            "the solver's bound and not its best value, and the options that the file was compiled with"
        )
    low, high = sorted((sign * min(least, most), sign * most))
    return replace(result, interval=(low, high))
