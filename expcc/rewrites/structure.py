"""Everything that the integers allow, in order: merged curves, tables, secants, perspective and hulls.

Each step is exact: it keeps the optimum, and the way back gives a feasible point of the same value. All but
the merge tighten the continuous relaxation. The model's columns keep their places, but u and v of a softplus
that lines have replaced are fixed at 0, and only the way back fills them in.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from expcc.analysis.bounds import Box, propagate
from expcc.analysis.curves import Curves, find_curves
from expcc.analysis.switches import Switches
from expcc.errors import counted
from expcc.model import Model, Rows
from expcc.rewrites import perspective
from expcc.rewrites.base import Rewrite
from expcc.rewrites.bounds import bound_integers, rows_to_bounds
from expcc.rewrites.curves import merge_equal, with_all_secants
from expcc.rewrites.faces import faces_in_perspective
from expcc.rewrites.hull import with_hulls
from expcc.rewrites.tables import superadditive_rows, tabulate

_FINDINGS = {
    "tables": "{} set by one or two choices, as exact tables",
    "merged": "{} merged with an equal one",
    "secants": "{} on a lattice, as exact secants",
    "superadditive": "{} of a sum of binaries, with a row that is exact for one of them",
    "perspective": "{} that a binary switches off, in perspective form",
}


@dataclass(frozen=True)
class _Analysed:
    """A rewrite so far, and what is known of its model."""

    rewrite: Rewrite

    @cached_property
    def box(self) -> Box:
        return propagate(self.rewrite.model)

    @cached_property
    def curves(self) -> list[Curves]:
        return find_curves(self.rewrite.model, self.box)

    @cached_property
    def switches(self) -> Switches:
        return Switches.of(self.rewrite.model, self.box)

    def then(self, after: Rewrite | Model) -> "_Analysed":
        is_same = (after if isinstance(after, Model) else after.model) is self.rewrite.model
        return self if is_same else _Analysed(self.rewrite.then(lambda _: after))


@dataclass(frozen=True)
class Reformulation:
    """`curves` are those that the rewritten model still has, and `findings` say what was done."""

    rewrite: Rewrite
    curves: list[Curves]
    findings: tuple[str, ...]


def reformulate(model: Model, secants: bool = True) -> Reformulation:
    """Without `secants`, curves on lattices stay cones, for a search that adds their secants as it goes."""
    state = _Analysed(Rewrite(model).then(rows_to_bounds).then(bound_integers))
    counts = dict.fromkeys(_FINDINGS, 0)
    if state.box.is_empty:
        return Reformulation(Rewrite(model), [], ())

    def for_each_function(finding: str, step: Callable[[_Analysed, Curves], tuple[Rewrite, int]]) -> None:
        nonlocal state
        for function in [curves.function for curves in state.curves]:
            for curves in (curves for curves in state.curves if curves.function is function):
                rewrite, count = step(state, curves)
                state, counts[finding] = state.then(rewrite), counts[finding] + count

    for_each_function("merged", lambda known, curves: merge_equal(known.rewrite.model, known.box, curves))
    shrunk = hulls = 0
    if model.has_integers:
        for_each_function("tables", lambda known, curves: tabulate(known.rewrite.model, curves))
        if secants:
            for_each_function("secants", lambda known, curves: with_all_secants(known.rewrite.model, curves))
        loose = (curves[curves.lattices.step == 0] for curves in state.curves)
        if len(rows := Rows.stack(*(superadditive_rows(state.rewrite.model, curves) for curves in loose))):
            state, counts["superadditive"] = state.then(state.rewrite.model.with_rows(rows)), len(rows)
        if len(state.switches.keys):
            state, counts["perspective"], shrunk = _switched(state)
            rewrite, hulls = with_hulls(state.rewrite.model, state.box)
            state = state.then(rewrite)
    findings = [_FINDINGS[kind].format(counted(count, "function")) for kind, count in counts.items() if count]
    findings += [f"{counted(shrunk, 'big-M row')} tightened"] * bool(shrunk)
    findings += [f"{counted(hulls, 'choice')} among equations, as the convex hull"] * bool(hulls)
    return Reformulation(state.rewrite, state.curves, tuple(findings))


def _switched(state: _Analysed) -> tuple[_Analysed, int, int]:
    state = state.then(
        perspective.with_values_bounded(state.rewrite.model, state.box, state.curves, state.switches)
    )
    model, shrunk = perspective.with_least_big_m(state.rewrite.model, state.switches)
    model, curves = perspective.curves_in_perspective(model, state.switches)
    model, faces = faces_in_perspective(model, state.switches)
    rewrite, squares = perspective.squares_in_perspective(model, state.switches)
    return state.then(rewrite), curves + faces + squares, shrunk
