"""Rounds of submodular cuts at the relaxation's point. They stay as rows, in a solve and in a file alike."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from expcc.analysis.bounds import Box, propagate
from expcc.analysis.lattices import binaries, is_integral, on_integers
from expcc.analysis.shape import needs_a_tree
from expcc.continuous.solve import ConicSolution
from expcc.cuts.submodular import Sums, greedy_rows, lifted_tangents
from expcc.errors import counted
from expcc.model import Affine, Model, Rows, Vector, runs
from expcc.model.verify import objective_size
from expcc.preparation.subproblems import Subproblems
from expcc.rewrites.canonical import canonical
from expcc.runtime.arrays import summing
from expcc.runtime.clock import Clock
from expcc.smooth.epigraphs import Epigraphs, find_epigraphs

Separator = Callable[[Vector], Rows]

_MOST_ROUNDS, _MOST_WORK = 30, 1_000_000  # nonzeros, over the relaxations of all rounds: a few seconds
_LEAST_DEPTH = 1e-3  # of a cut's terms: one that the point breaks by less is left to the tangents
_LEAST_RISE = 1.0  # gaps: a round that raises the bound by less is the last
_WORTH_KEEPING = 10.0  # gaps, over all rounds; for less, the rows would only slow each LP
_KEPT_SLACK = 1e-3  # of a cut's terms: one that has more room at the last point is dropped
_WIDEST_CUT = 1e5  # its largest coefficient over its least; a wider one is beyond a solver's tolerances


def strengthen(work: Subproblems, relaxed: ConicSolution, clock: Clock) -> ConicSolution | None:
    """Add the cuts that raise the bound to the prepared model, and return its new relaxation; else None."""
    prepared, model, solution = work.prepared, work.model, relaxed
    if relaxed.point is None or not (prepared.recipe.structure and needs_a_tree(model) and relaxed.is_solved):
        return None
    separators, columns = _separators(prepared.model), prepared.scaling.columns
    gap, point = work.incumbent.target * objective_size(model, relaxed.point), relaxed.point
    cuts, spent = Rows.stack(), model.nonzeros
    for _ in range(_MOST_ROUNDS * bool(separators)):
        new = _normalised(Rows.stack(*(separate(point * columns) for separate in separators)), columns)
        if not len(new := new[_room(new, point) < -_LEAST_DEPTH]):
            break
        tighter = model.with_rows(cuts, new)
        if (spent := spent + tighter.nonzeros) > _MOST_WORK:
            break
        found = work.solve(tighter, clock, attempts=2)
        if found.point is None or not found.is_solved:
            break
        rise, solution, point, cuts = found.bound - solution.bound, found, found.point, Rows.stack(cuts, new)
        cuts = cuts[_room(cuts, point) < _KEPT_SLACK]
        if rise < _LEAST_RISE * gap:
            break
    if solution.bound - relaxed.bound < _WORTH_KEEPING * gap or not len(cuts):
        return None
    stronger = prepared.model.with_rows(Rows.of(cuts.body.in_units(1 / columns)))
    findings = [*prepared.findings, f"{counted(len(cuts), 'submodular cut')} that raise the bound"]
    work.prepared = replace(prepared, exact=prepared.exact.followed_by(stronger), findings=findings)
    return solution


def _normalised(rows: Rows, columns: Vector) -> Rows:
    """The rows in natural units, with 1 as their largest coefficient; and without those that are too wide."""
    body = rows.body.in_units(columns)
    least, most = (body.reduced(extreme, abs(body.matrix.data), 1.0) for extreme in (np.minimum, np.maximum))
    return Rows.of(body * (1 / most))[most <= _WIDEST_CUT * least]


def _room(rows: Rows, point: Vector) -> Vector:
    return rows.body(point) / np.maximum(rows.body.terms(point), _LEAST_DEPTH)


def _separators(model: Model) -> list[Separator]:
    """Their cuts hold at all points, and not only at the good ones, since a file may not lose any."""
    entries = on_integers(model, Affine.stack(model.exp, model.soc.body))
    counts = entries.lengths * is_integral(model, entries)
    in_tails = model.soc.sums((counts[len(model.exp) :] > 0) & ~model.soc.is_head)
    if not (np.append(counts, in_tails) > 1).any() or (box := propagate(model)).is_empty:
        return []
    view = canonical(model).model
    found = (
        _of_norms(view, each) if each.function == "norm" else _of_sums(view, box, each)
        for each in find_epigraphs(view)
    )
    return [separator for separator in found if separator]


def _of_sums(view: Model, box: Box, epigraphs: Epigraphs) -> Separator | None:
    """For the functions of several integers. The way is that of most of the coefficients."""
    if isinstance(f := epigraphs.function, str) or epigraphs.scales is not None:
        return None
    value, argument = (
        epigraphs.value[epigraphs.sizes == 1],
        epigraphs.arguments[(epigraphs.sizes == 1)[runs(epigraphs.sizes)[0]]],
    )
    way = np.where(argument.sums(np.sign(argument.matrix.data)) < 0, -1.0, 1.0)
    chosen = (
        is_integral(view, argument) & (argument.lengths > 1) & np.isfinite(box.interval(argument * way)[0])
    )
    return (
        partial(lifted_tangents, f, Sums.of(value[chosen], argument[chosen], box, way[chosen]))
        if chosen.any()
        else None
    )


def _of_norms(view: Model, norms: Epigraphs) -> Separator | None:
    """For the norms whose entries each have one binary b at most: (c b + d)^2 is d^2 + c (c + 2 d) b."""
    tails, owner, count = norms.arguments, runs(norms.sizes)[0], len(norms.sizes)
    (column, c), d = tails.sole_terms(), tails.constant
    is_other = (tails.lengths > 1) | tails.has(~binaries(view))
    squares = (Affine.variables(column) * (c * (c + 2 * d)) + d**2).combined(summing(owner, count))
    chosen = (np.bincount(owner, is_other, count) == 0) & (squares.lengths > 1)
    if not chosen.any():
        return None
    sums = Sums.of(norms.value[chosen], squares[chosen], Box(view.lower, view.upper), np.ones(chosen.sum()))
    return partial(greedy_rows, replace(sums, base=np.maximum(sums.base, 0.0)))
