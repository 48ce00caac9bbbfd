"""Rows for what a model's cones leave out, on the side of its file, and what those rows guarantee."""

from dataclasses import dataclass

from expcc.compiler.plan import check_size
from expcc.cuts.proven_curves import Knots
from expcc.errors import UsageError, counted
from expcc.model import Model, Rows
from expcc.options import Options

_FLATTEST = 1e-2  # of eps: what a nearly level line may lose by being level


@dataclass(frozen=True)
class Completion:
    """The fields are those of a `CompileResult`."""

    curves: int = 0
    curve_error: float = 0.0
    relaxed: tuple[str, ...] = ()
    strict_conditions: int = 0
    objective_transform: str | None = None

    @property
    def findings(self) -> list[str]:
        found = {
            f"{counted(self.curves, 'function')} with a proven curvature and no cones": self.curves,
            f"{counted(len(self.relaxed), 'nonlinear equation')} to be relaxed": self.relaxed,
            f"an objective that is {self.objective_transform}, with z in its place": self.objective_transform,
        }
        return [text for text, any_ in found.items() if any_]


def completed(model: Model, options: Options) -> tuple[Model, Completion]:
    if not (model.expressions and (inexact := model.inexact)):
        return model, Completion()
    is_inner, eps = options.chosen_side == "inner", options.accuracy
    relaxed = tuple(map(model.expressions.describe, inexact.relaxed.tolist()))
    if relaxed and is_inner:
        cause = f"{relaxed[0]} is a nonlinear equality, which only an outer file can hold"
        raise UsageError(f"{cause}; use --side outer, or --solve")
    knots = [Knots.spread(curves, eps, is_inner, _FLATTEST * eps) for curves in inexact.curves]
    check_size(3 * sum(map(len, knots)), options)
    conditions = inexact.conditions
    rows = [each.chords() if is_inner else each.tangents() for each in knots]
    rows += [Rows.of(conditions.rows - conditions.reach * eps)[conditions.is_strict]] * is_inner
    return model.with_rows(*rows), Completion(
        sum(len(curves.value) for curves in inexact.curves),
        max((each.largest_error(is_inner) for each in knots), default=0.0),
        relaxed,
        int(conditions.is_strict.sum()),
        inexact.formula,
    )
