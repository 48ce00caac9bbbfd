"""Everything that the integers allow, in order: merged curves, tables, secants, perspective and hulls.

Each step is exact: it keeps the optimum, and the way back gives a feasible point of the same value. All but
the merge tighten the continuous relaxation. The model's columns keep their places, but the shares of a pair
of cones that lines have replaced are fixed at 0, and only the way back fills them in.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

from expcc.analysis.bounds import Box, propagate
from expcc.analysis.curves import Curves, find_curves
from expcc.analysis.lattices import binaries
from expcc.analysis.switches import Switches
from expcc.errors import counted
from expcc.model import Model, Rows
from expcc.rewrites import big_m, perspective
from expcc.rewrites.base import Rewrite
from expcc.rewrites.binary_norms import with_binary_norms
from expcc.rewrites.bounds import bound_integers, rows_to_bounds
from expcc.rewrites.canonical import canonical
from expcc.rewrites.curves import merge_equal, with_all_secants
from expcc.rewrites.diagonal import with_diagonals
from expcc.rewrites.faces import faces_in_perspective
from expcc.rewrites.hull import with_hulls
from expcc.rewrites.scales import scales_in_perspective
from expcc.rewrites.tables import superadditive_rows, tabulate


class Facts:
    """What is known of a model. Curves become rows only `for_a_file`; a search adds those as it goes."""

    def __init__(self, model: Model, for_a_file: bool) -> None:
        self.model, self.for_a_file = model, for_a_file

    @cached_property
    def box(self) -> Box:
        return propagate(self.model)

    @cached_property
    def curves(self) -> list[Curves]:
        return find_curves(self.model, self.box, nested=self.for_a_file)

    @cached_property
    def switches(self) -> Switches:
        return Switches.of(self.model, self.box)

    @cached_property
    def view(self) -> Model:
        """The canonical form."""
        return canonical(self.model).model

    def of(self, model: Model, keeps_points: bool = False) -> "Facts":
        """The facts of a rewritten model. If it has the same points, the bounds need not be found again."""
        if model is self.model:
            return self
        facts = Facts(model, self.for_a_file)
        if keeps_points:
            facts.box, facts.switches = self.box, self.switches
        return facts


Change = tuple[Rewrite | Model, int]  # and the number of things that were changed


@dataclass(frozen=True)
class Step:
    """One exact rewrite. `finding` tells the user of the number of `noun`s that it changed."""

    apply: Callable[[Facts], Change]
    noun: str = ""
    finding: str = ""
    needs: str = "integers"  # any of "integers binaries curves norms"
    keeps_points: bool = False

    def applies(self, facts: Facts) -> bool:
        model = facts.model
        has = {"integers": model.integer, "binaries": binaries(model), "norms": model.soc.sizes}
        has["curves"] = model.exp.lengths
        return all(has[need].any() for need in self.needs.split())


def _for_each_function(change: Callable[[Facts, Curves], tuple[Rewrite, int]]) -> Callable[[Facts], Change]:
    """A step that changes the curves of one function after another. Each change renumbers the cones."""

    def apply(facts: Facts) -> Change:
        rewrite, total = Rewrite(facts.model), 0
        for function in [curves.function for curves in facts.curves]:
            for curves in (curves for curves in facts.curves if curves.function is function):
                after, count = change(facts, curves)
                rewrite, facts, total = rewrite.followed_by(after), facts.of(after.model), total + count
        return rewrite, total

    return apply


def _secants(facts: Facts, curves: Curves) -> tuple[Rewrite, int]:
    return with_all_secants(facts.model, curves) if facts.for_a_file else (Rewrite(facts.model), 0)


def _superadditive(facts: Facts) -> Change:
    loose = (curves[curves.lattices.step == 0] for curves in facts.curves)
    rows = Rows.stack(*(superadditive_rows(facts.model, curves) for curves in loose))
    return facts.model.with_rows(rows), len(rows)


def _switched(change: Callable[[Model, Model, Switches], Change]) -> Callable[[Facts], Change]:
    return lambda facts: change(facts.model, facts.view, facts.switches)


_SWITCHED_OFF = "function", "that a binary switches off, in perspective form"
STEPS = {
    "merge": Step(
        _for_each_function(lambda facts, curves: merge_equal(facts.model, facts.box, curves)),
        *("function", "merged with an equal one", ""),
    ),
    "tables": Step(
        _for_each_function(lambda facts, curves: tabulate(facts.model, curves)),
        *("function", "set by one or two choices, as exact tables"),
    ),
    "secants": Step(_for_each_function(_secants), "function", "on a lattice, as exact secants"),
    "superadditive": Step(
        _superadditive, "function", "of a sum of binaries, with a row that is exact for one of them"
    ),
    "value bounds": Step(
        lambda facts: (
            big_m.with_values_bounded(facts.model, facts.box, facts.curves, facts.switches),
            0,
        ),
        needs="binaries curves",
    ),
    "big-M": Step(
        lambda facts: big_m.with_least_big_m(facts.model, facts.switches),
        *("big-M row", "tightened", "binaries", True),
    ),
    "pairs": Step(
        _for_each_function(
            lambda facts, curves: perspective.pairs_in_perspective(facts.model, curves, facts.switches)
        ),
        *(*_SWITCHED_OFF, "binaries curves"),
    ),
    "scales": Step(_switched(scales_in_perspective), *_SWITCHED_OFF, "binaries"),
    "faces": Step(_switched(faces_in_perspective), *_SWITCHED_OFF, "binaries", True),
    "perspective": Step(
        _switched(perspective.curves_in_perspective), *_SWITCHED_OFF, "binaries curves", True
    ),
    "diagonal": Step(
        lambda facts: with_diagonals(
            facts.model, facts.view, facts.switches, facts.model.original * facts.for_a_file
        ),
        *("dense quadratic", "with a diagonal split off", "binaries norms"),
    ),
    "terms": Step(_switched(perspective.split_squares), needs="binaries norms"),
    "squares": Step(
        _switched(partial(perspective.heads_in_perspective, "soc")), *_SWITCHED_OFF, "binaries norms", True
    ),
    "roots": Step(
        _switched(partial(perspective.roots_in_perspective, "soc")), *_SWITCHED_OFF, "binaries norms"
    ),
    "binary norms": Step(
        lambda facts: with_binary_norms(facts.model, facts.view),
        "norm",
        "of binaries, set apart",
        "binaries norms",
    ),
    "hull": Step(
        lambda facts: with_hulls(facts.model, facts.box),
        *("choice", "among equations, as the convex hull", "binaries"),
    ),
}


def reformulate(model: Model, for_a_file: bool = True) -> tuple[Rewrite, list[str]]:
    """All steps as one rewrite, and a line for the user from each that changed something."""
    rewrite = Rewrite(model).then(rows_to_bounds).then(bound_integers)
    facts, counts = Facts(rewrite.model, for_a_file), Counter[tuple[str, str]]()
    if facts.box.is_empty:
        return Rewrite(model), []
    for step in STEPS.values():
        if step.applies(facts):
            after, count = step.apply(facts)
            rewrite = rewrite.followed_by(after)
            facts = facts.of(rewrite.model, step.keeps_points)
            counts[step.noun, step.finding] += count
    return rewrite, [f"{counted(n, noun)} {finding}" for (noun, finding), n in counts.items() if n]
