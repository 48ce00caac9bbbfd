"""A dive: fix some integers of a relaxed point, solve the relaxation again, and repeat."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from expcc.continuous.solve import ConicSolution
from expcc.model import Model, Vector
from expcc.rewrites.presolve import fix_integers
from expcc.runtime.arrays import marked
from expcc.runtime.clock import Clock
from expcc.solvers.base import Verdict

if TYPE_CHECKING:
    from expcc.preparation.subproblems import Subproblems

# From a model and its relaxed point, the models with more integers fixed that are worth a try, best first.
Rule = Callable[[Model, Vector], Iterable[Model]]


def dive(
    work: "Subproblems", model: Model, solution: ConicSolution, rule: Rule, clock: Clock, **options: int
) -> ConicSolution:
    """The solution at which the rule has nothing left to fix. `options` are those of each solve."""
    return deque(diving(work, model, solution, rule, clock, **options), maxlen=1)[0]


def diving(
    work: "Subproblems", model: Model, solution: ConicSolution, rule: Rule, clock: Clock, **options: int
) -> Iterator[ConicSolution]:
    """Each solution on the way, and last the dive's result.

    Each step takes the first of the rule's models that is solved accurately, or else its last. The dive fails
    where that has no point, or none that could beat the incumbent.
    """
    while (point := solution.point) is not None and solution.bound < work.incumbent.value:
        child = None
        for child in rule(model, point):
            yield (solution := work.solve(child, clock, np.maximum(1.0, abs(point)), **options))
            if solution.is_accurate:
                break
        if child is None:
            yield solution
            return
        model = child
    yield ConicSolution(Verdict.FAILED)


def nearest_first(model: Model, point: Vector) -> Iterator[Model]:
    """Round the half of the open integers that are nearest to whole; failing that the nearest, either way."""
    is_open = model.integer & (model.lower < model.upper)
    order = np.flatnonzero(is_open)[np.argsort(abs(point - np.round(point))[is_open], kind="stable")]
    other_way = np.round(point) + np.where(point > np.round(point), 1.0, -1.0)
    for values, chosen in ((point, order[: len(order) // 2]), (point, order[:1]), (other_way, order[:1])):
        if len(chosen):
            yield fix_integers(model, values, marked(chosen, model.width))
