"""The best few points that differ in their integers.

Each point that is listed is cut off by a no-good row, and the rest is solved again. An integer with a range
too wide for a big M is branched on instead, as in Lawler's k-best method.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.analysis.bounds import propagate
from expcc.answers.statements import statement_of
from expcc.errors import ExpccError, counted
from expcc.model import Affine, Indices, Model, Vector
from expcc.model.verify import max_violation
from expcc.results import SolveResult
from expcc.runtime.context import Context
from expcc.search.supervision import supervised

_WIDEST = 1e4  # range of an integer that a big M covers: a solver's tolerance on the binary stays far below 1


@dataclass(frozen=True, eq=False)
class _Region:
    lower: Vector
    upper: Vector
    excluded: tuple[Vector, ...] = ()


def ranked(first: SolveResult, context: Context) -> SolveResult:
    """The result with its `alternatives`. The bound of each holds for all points that are not before it."""
    model, wanted, clock = first.model, context.options.best or 1, context.clock
    statement, own = statement_of(model), slice(model.stated)
    box, integers = propagate(model), np.flatnonzero(model.integer[own])
    low, high = np.ceil(box.lower[own]), np.floor(box.upper[own])
    is_narrow = (high - low)[integers] <= _WIDEST

    def solved(region: _Region) -> SolveResult:
        try:
            if not clock.expired:
                binaries, rows = _no_goods(region.excluded, integers[is_narrow], low, high)
                rest = statement.extended(binaries, rows, region.lower, region.upper)
                return supervised(rest, context.silent())
        except ExpccError as error:  # as when the rows outgrow a licence; the points so far still count
            context.say(f"warning: the search for another point failed: {error}")
        return SolveResult.unknown(model, context)

    listed, region, last = [first], _Region(model.lower[own], model.upper[own]), first
    found: dict[_Region, SolveResult] = {}
    with clock.catching_interrupts():
        while len(listed) < wanted and last.x is not None:
            for part in _without(region, last.x[own], integers[~is_narrow], bool(is_narrow.any())):
                if (result := solved(part)).status != "infeasible":
                    found[part] = result
            if not (usable := [part for part, result in found.items() if _holds(model, result)]):
                break
            region = min(usable, key=lambda part: model.sign * (found[part].objective or 0.0))
            listed.append(_as_listed(model, last := found[region], list(found.values())))
            del found[region]
    if len(listed) < wanted:
        cause = "no other was found" if found else "there is no other choice of the integers"
        context.say(f"only {counted(len(listed), 'point')} of {wanted}: {cause}")
    best, *others = _in_order(listed)
    stopped_by = first.stopped_by or (clock.cause if found and len(listed) < wanted else None)
    return replace(
        best,
        alternatives=tuple(others),
        notes=tuple(context.notes),
        seconds=clock.elapsed,
        stopped_by=stopped_by,
    )


def _without(region: _Region, point: Vector, wide: Indices, has_narrow: bool) -> Iterator[_Region]:
    """Regions that together hold every other choice of the integers in this one, each once."""
    lower, upper = region.lower.copy(), region.upper.copy()
    for j in wide.tolist():
        for low, high in ((lower[j], point[j] - 1), (point[j] + 1, upper[j])):
            if low <= high:
                is_own = np.arange(len(point)) == j
                yield _Region(np.where(is_own, low, lower), np.where(is_own, high, upper))
        lower[j] = upper[j] = point[j]
    if has_narrow:
        yield _Region(lower, upper, (*region.excluded, point))


def _no_goods(points: tuple[Vector, ...], columns: Indices, low: Vector, high: Vector) -> tuple[int, Affine]:
    """A count of new binaries, and rows that make one of these integers differ from each point.

    One at an end of its range can move only one way, and counts by its distance. Another gets two binaries:
    x >= low + (v + 1 - low) up, and x <= high - (high - v + 1) down.
    """
    width, parts, low, high = len(low), [], low[columns], high[columns]
    count, x = 0, Affine.variables(columns)
    for value in (point[columns] for point in points):
        is_inside = (low < value) & (value < high)
        up, down = map(Affine.variables, width + count + np.arange(2 * is_inside.sum()).reshape(2, -1))
        moves = Affine.stack((x - low)[value == low], (x * -1.0 + high)[value == high], up, down)
        parts += [
            moves.combined(sparse.csr_array(np.ones((1, len(moves))))) - 1.0,
            (x - low)[is_inside] - up * (value + 1 - low)[is_inside],
            (x * -1.0 + high)[is_inside] - down * (high - value + 1)[is_inside],
        ]
        count += 2 * len(up)
    return count, Affine.stack(*parts)


def _holds(model: Model, result: SolveResult) -> bool:
    point = result.x
    return (
        point is not None
        and max_violation(model, model.completed(point[: model.stated])) <= tolerances.FEASIBILITY
    )


def _as_listed(model: Model, result: SolveResult, rest: list[SolveResult]) -> SolveResult:
    """A region's result as one of the model, with the least bound of all regions that are left."""
    assert result.x is not None
    least = min(-math.inf if each.bound is None else model.sign * each.bound for each in rest)
    is_proven = all(each.status == "optimal" for each in rest)
    result = replace(result, model=model, x=result.x[: model.stated], notes=(), history=())
    return _bounded(result, model.sign * least if math.isfinite(least) else None, is_proven)


def _bounded(result: SolveResult, bound: float | None, is_proven: bool) -> SolveResult:
    status, gap = "optimal" if is_proven else "feasible", result.gap
    if bound != result.bound:
        assert result.objective is not None
        distance = math.inf if bound is None else max(result.model.sign * (result.objective - bound), 0.0)
        gap = None if bound is None else distance and distance / (abs(result.objective) or distance)
    return replace(result, status=status, bound=bound, gap=gap)  # type: ignore[arg-type]


def _in_order(listed: list[SolveResult]) -> list[SolveResult]:
    """A later point may be better, by less than the gap. Each place keeps its bound."""
    ordered = sorted(listed, key=lambda result: result.model.sign * (result.objective or 0.0))
    return [
        _bounded(each, place.bound, place.status == "optimal")
        for each, place in zip(ordered, listed, strict=True)
    ]
