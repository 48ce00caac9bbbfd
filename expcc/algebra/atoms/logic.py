"""Comparisons and logic, whose values are 0 and 1; `if`; and special ordered sets.

All logic is spelled in one atom, STEP(d), which is 1 if d >= 0: `a or b` is STEP(a + b - 1), and `a > b` is
1 - STEP(b - a). Numbers that differ only by rounding count as equal.
"""

import itertools
from collections.abc import Callable

import numpy as np

from expcc.algebra.atoms.base import Flat, Operator
from expcc.algebra.forms import IF, ONE, OPAQUE, SOS, STEP, Algebra, Form, scaled, value_of
from expcc.algebra.identities import multiple
from expcc.algebra.inequalities import undone
from expcc.algebra.intervals import Interval
from expcc.algebra.walking import is_total, lattice_of
from expcc.model import Indices, Mask, Vector, runs
from expcc.tolerances import ROUNDING

_UNDEFINED = "compares a term that is undefined somewhere on its bounds; tighten them"


def step(algebra: Algebra, form: Form) -> Form:
    form = scaled(undone(algebra, scaled(form, -1.0)), -1.0)
    low, high = algebra.range(form)
    if algebra.is_affine(form) and (lattice := lattice_of(algebra, form)):
        size, offset = lattice
        first, last = algebra.whole_range(steps := scaled(algebra.shifted(form, -offset), 1 / size))
        if (first, last) == (-1, 0):  # it has two values
            return tuple(
                (term, float(round(value))) for term, value in algebra.shifted(steps, 1.0) if round(value)
            )
        low, high = first, last
    if low >= 0 or high < 0:
        return ONE if low >= 0 else ()
    return algebra.atom(STEP, (form,))


def _not(algebra: Algebra, form: Form) -> Form:
    return algebra.sum([(ONE, 1.0), (form, -1.0)])


def _at_least(algebra: Algebra, a: Form, b: Form) -> Form:
    if not (is_total(algebra, a) and is_total(algebra, b)):
        return algebra.atom(OPAQUE, (">=", (a, b), _UNDEFINED))
    return step(algebra, algebra.sum([(a, 1.0), (b, -1.0)]))


def _equal(algebra: Algebra, a: Form, b: Form) -> Form:
    return algebra.sum([(_at_least(algebra, a, b), 1.0), (_at_least(algebra, b, a), 1.0), (ONE, -1.0)])


def _truth(algebra: Algebra, form: Form) -> Form:
    """1 where the form is not 0. An equality is 0 or 1, though its range, from two steps, has -1."""
    low, high = algebra.range(form)
    is_whole = value_of(form) is None and lattice_of(algebra, form) == (1.0, 0.0)
    is_a_truth = form in algebra.truths or (is_whole and low >= 0 and high <= 1)
    return form if is_a_truth else _not(algebra, _equal(algebra, form, ()))


def _count(algebra: Algebra, *forms: Form) -> Form:
    return algebra.sum([(_truth(algebra, form), 1.0) for form in forms])


def _enough(algebra: Algebra, count: int, *forms: Form) -> Form:
    return step(algebra, algebra.shifted(_count(algebra, *forms), -count))


def _implies(algebra: Algebra, condition: Form, then: Form, otherwise: Form) -> Form:
    unless = _not(algebra, _truth(algebra, condition))
    return _enough(algebra, 2, _enough(algebra, 1, unless, then), _enough(algebra, 1, condition, otherwise))


def _all_different(algebra: Algebra, *forms: Form) -> Form:
    pairs = itertools.combinations(forms, 2)
    return step(algebra, algebra.sum([(_equal(algebra, a, b), -1.0) for a, b in pairs]))


def choice(algebra: Algebra, truth: Form, then: Form, otherwise: Form) -> Form:
    """`if` on a form that is 0 or 1. Where the branches differ by the condition's own form, it is a hinge."""
    if (known := value_of(truth)) is not None:
        return then if known > 0.5 else otherwise
    rise = algebra.sum([(then, 1.0), (otherwise, -1.0)])
    if (value := value_of(rise)) is not None:
        return algebra.sum([(otherwise, 1.0), (truth, value)])
    for is_negated, form in enumerate((truth, _not(algebra, truth))):
        if (tested := algebra.sole(form, STEP)) and (split := multiple(rise, tested[0])) and not split[1]:
            hinge = algebra.max([tested[0], ()])
            if is_total(algebra, then) and is_total(algebra, otherwise):
                return algebra.sum(
                    [(then, 1.0), (hinge, -split[0])] if is_negated else [(otherwise, 1.0), (hinge, split[0])]
                )
    return algebra.atom(IF, (truth, then, otherwise))


def _choice_interval(algebra: Algebra, operands: tuple[Form, ...]) -> Interval:
    lows, highs = zip(*map(algebra.range, operands[1:]), strict=True)
    return min(lows), max(highs)


def _chosen(u: Vector, starts: Indices) -> tuple[Vector, Vector]:
    is_true = u[0::3] != 0
    value = np.where(np.isnan(u[0::3]), np.nan, np.where(is_true, u[1::3], u[2::3]))
    return value, np.column_stack([0.0 * is_true, is_true, ~is_true]).ravel()


def _holds(a: Vector, b: Vector) -> Mask:
    return a - b >= -ROUNDING * np.minimum(abs(a), abs(b))


def _same(a: Vector, b: Vector) -> Mask:
    return _holds(a, b) & _holds(b, a)


def _trues(u: Vector | Mask, starts: Indices) -> Vector:
    return np.add.reduceat(u != 0, starts, dtype=float)


def _matches(u: Vector, starts: Indices) -> Vector:
    """How many of the other operands equal the first."""
    return _trues(_same(u, np.repeat(u[starts], np.diff(starts, append=len(u)))), starts) - 1


def _are_different(u: Vector, starts: Indices) -> Mask:
    owner, place = runs(np.diff(starts, append=len(u)))
    ordered = u[np.lexsort((u, owner))]
    return _trues(_same(ordered, np.roll(ordered, 1)) & (place > 0), starts) == 0


def best_windows(sizes: Vector, starts: Indices, width: int) -> Indices:
    """For each run, the place from which `width` neighbours have the largest sum."""
    owner, place = runs(counts := np.diff(starts, append=len(sizes)))
    sums = sizes + np.roll(sizes, -1) * (width == 2)
    order = np.lexsort((-np.where(place <= counts[owner] - width, sums, -np.inf), owner))
    return place[order[starts]]


def _outside_the_window(width: int) -> Callable[[Vector, Indices], tuple[Vector, Vector]]:
    """The sum of the sizes of the members of a set that should be 0."""

    def evaluate(u: Vector, starts: Indices) -> tuple[Vector, Vector]:
        owner, place = runs(np.diff(starts, append=len(u)))
        place = place - best_windows(abs(u), starts, width)[owner]
        slope = np.sign(u) * ((place < 0) | (place >= width))
        return np.add.reduceat(slope * u, starts), slope

    return evaluate


def _predicate(
    names: str, holds: Callable[..., Mask], form: Callable[..., Form], negations: str = ""
) -> list[Operator]:
    """An entry for each of these names, and for each name of the opposite."""

    def stated(algebra: Algebra, *operands: Form) -> Form:
        found = form(algebra, *operands)
        algebra.truths.update((found, _not(algebra, found)))
        return found

    opposite = Flat(lambda u, starts: ~holds(u, starts))
    return [
        *(Operator(name, Flat(holds), stated) for name in names.split()),
        *(Operator(name, opposite, lambda a, *f: _not(a, stated(a, *f))) for name in negations.split()),
    ]


ATOMS = (
    Operator(
        STEP, Flat(lambda u, starts: u >= 0), step, interval=lambda algebra, forms: (0.0, 1.0), is_whole=True
    ),
    Operator(
        IF,
        _chosen,
        lambda algebra, condition, *branches: choice(algebra, _truth(algebra, condition), *branches),
        interval=_choice_interval,
    ),
    *_predicate(">=", lambda u, _: _holds(u[0::2], u[1::2]), _at_least, "<"),
    *_predicate(
        "<=", lambda u, _: _holds(u[1::2], u[0::2]), lambda algebra, a, b: _at_least(algebra, b, a), ">"
    ),
    *_predicate("==", lambda u, _: _same(u[0::2], u[1::2]), _equal, "!="),
    *_predicate("not", lambda u, _: u == 0, lambda algebra, a: _not(algebra, _truth(algebra, a))),
    *_predicate("or", lambda u, starts: _trues(u, starts) > 0, lambda algebra, *f: _enough(algebra, 1, *f)),
    *_predicate(
        "and",
        lambda u, starts: _trues(1.0 * (u == 0), starts) == 0,
        lambda algebra, *f: _enough(algebra, len(f), *f),
    ),
    *_predicate("implies", lambda u, starts: _chosen(u, starts)[0] != 0, _implies),
    *_predicate(
        "iff",
        lambda u, _: (u[0::2] != 0) == (u[1::2] != 0),
        lambda algebra, a, b: _equal(algebra, _truth(algebra, a), _truth(algebra, b)),
    ),
    *_predicate("alldiff", _are_different, _all_different, "!alldiff"),
    Operator("count", Flat(_trues), _count),
    Operator(
        "numberof",
        Flat(_matches),
        lambda algebra, value, *others: algebra.sum(
            [(_equal(algebra, other, value), 1.0) for other in others]
        ),
    ),
    *(Operator.kept(name, _outside_the_window(width)) for name, width in SOS.items()),
)
