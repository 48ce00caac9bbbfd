"""Curves whose argument is set by binaries.

If one choice sets it, the function is a table: value >= sum f(option) indicator, which is the convex hull.
For two choices, a helper for each pair of options has their indicators as its marginal sums.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from expcc.analysis.curves import Curves
from expcc.analysis.lattices import binaries, choices, on_integers
from expcc.model import EQUAL, Affine, Indices, Mask, Model, Rows, Vector
from expcc.rewrites.base import Rewrite
from expcc.rewrites.curves import without_curves
from expcc.runtime.arrays import runs, summing

_MOST_PAIRS, _MOST_HELPERS = 150, 50_000  # for one curve and for all: each pair of options is a new column
_WIDEST_TABLE = 1e4  # a row's largest sensitivity over its least; small entries drown in a solver's tolerance
_LARGE_STEP = 0.05  # a binary's mean f'' c^2 / 2, in z/y, from which superadditivity beats tangents


@dataclass(frozen=True)
class _Options:
    """For each curve a run of options, of which one holds: its term of the argument, and its indicator."""

    counts: Indices
    terms: Vector
    indicators: Affine

    @property
    def starts(self) -> Indices:
        return np.cumsum(self.counts) - self.counts


def _take_choice(terms: Affine, sets: sparse.csr_array, is_exact: Mask) -> tuple[_Options, Affine]:
    """The options of the choice that holds most of each expression's binaries, and the terms left."""
    matrix = terms.wide(sets.shape[1])
    best = np.asarray(((matrix != 0).astype(float) @ sets.T).argmax(axis=1)).ravel()
    taken = Affine(sparse.csr_array(matrix.multiply(sets[best])), np.zeros(len(terms)))
    has_none = ~(is_exact[best] & (taken.lengths == np.diff(sets.indptr)[best]))
    none = Affine(sparse.csr_array(-1.0 * (taken.matrix != 0)), np.ones(len(terms)))[has_none]
    order = np.argsort(np.append(runs(taken.lengths)[0], np.flatnonzero(has_none)), kind="stable")
    indicators = Affine.stack(Affine.variables(taken.matrix.indices), none)[order]
    values = np.append(taken.matrix.data, np.zeros(len(none)))[order]
    return _Options(taken.lengths + has_none, values, indicators), terms - taken


def _on_binaries(model: Model, curves: Curves) -> tuple[Curves, Affine]:
    """The curves whose argument is made of binaries, and those arguments."""
    argument = on_integers(model, curves.argument)
    chosen = (argument.lengths > 0) & ~argument.has(~binaries(model))
    return curves[chosen], argument[chosen]


def tabulate(model: Model, curves: Curves) -> tuple[Rewrite, int]:
    """Replace the curves that one or two choices set."""
    curves, argument = _on_binaries(model, curves)
    if not len(curves):
        return Rewrite(model), 0
    f, sets = curves.function, choices(model)
    first, rest = _take_choice(argument, *sets)
    second, rest = _take_choice(rest, *sets)
    sizes, is_double = first.counts * second.counts, second.counts > 1
    fits = (rest.lengths == 0) & (~is_double | (sizes <= _MOST_PAIRS))
    fits &= ~is_double | (sizes[fits & is_double].sum() <= _MOST_HELPERS)
    owner, place = runs(sizes * fits)
    i, j = np.divmod(place, second.counts[owner])
    i, j = i + first.starts[owner], j + second.starts[owner]
    with np.errstate(all="ignore"):
        at = argument.constant[owner] + first.terms[i] + second.terms[j]
        values, sensitivity = f.value(at), f.sensitivity(at)
        unit = np.zeros(len(curves))
        np.maximum.at(unit, owner, sensitivity)
        is_bad = ~np.isfinite(values) | ((sensitivity * _WIDEST_TABLE < unit[owner]) & (at != 0))
    fits &= (np.bincount(owner, is_bad, len(curves)) == 0) & (unit > 0)
    if not fits.any():
        return Rewrite(model), 0
    owner, i, j, values = (v[fits[owner]] for v in (owner, i, j, values))

    single, paired = ~is_double[owner], is_double[owner]
    grown, pairs = model.with_helpers(np.zeros(paired.sum()))
    table = first.indicators[i[single]].combined(summing(owner[single], len(curves), values[single]))
    table += pairs.combined(summing(owner[paired], len(curves), values[paired]))
    rows = [Rows.of((curves.value - table)[fits] * (1 / unit[fits]))]
    for options, index in ((first, i[paired]), (second, j[paired])):
        marginals = pairs.combined(summing(index, len(options.terms))) - options.indicators
        rows.append(Rows.of(marginals[np.unique(index)], EQUAL))
    tabled = Rewrite.with_helpers(
        model,
        grown.with_rows(*rows),
        lambda point: first.indicators(point)[i[paired]] * second.indicators(point)[j[paired]],
    )
    return tabled.then(lambda after: without_curves(after, curves[fits])), int(fits.sum())


def superadditive_rows(model: Model, curves: Curves) -> Rows:
    """f(a + sum c b) >= f(a) + sum (f(a + c) - f(a)) b, for binaries b whose c have one sign.

    It is exact while at most one of them is 1, where tangents are far off if each c is large.
    """
    curves, argument = _on_binaries(model, curves)
    f, m = curves.function, argument.matrix
    with np.errstate(all="ignore"):
        start = np.repeat(argument.constant, argument.lengths)
        gains, middle = f.value(start + m.data) - f.value(start), start + m.data / 2
        bend = argument.reduced(np.add, f.curvature(middle) * m.data**2 / 2 / f.sensitivity(middle), 0.0)
        unit = argument.reduced(np.maximum, f.sensitivity(middle), 1.0)
        narrowest = argument.reduced(np.minimum, f.sensitivity(middle), 1.0)
        chosen = (bend >= _LARGE_STEP * argument.lengths) & (unit <= _WIDEST_TABLE * narrowest)
        chosen &= abs(argument.reduced(np.add, np.sign(m.data), 0.0)) == argument.lengths
        chosen &= np.isfinite(argument.reduced(np.add, gains, 0.0))
        line = Affine(
            sparse.csr_array((gains, m.indices.copy(), m.indptr.copy()), shape=m.shape),
            f.value(argument.constant),
        )
    return Rows.of((curves.value[chosen] - line[chosen]) * (1 / unit[chosen]))
