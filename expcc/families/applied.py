"""Models from statistics, logistics and circuit design, on synthetic data, written as a modeller would."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import sparse

from expcc.errors import LimitError
from expcc.families import APPLIED
from expcc.model import AT_MOST, EQUAL, Affine, Model, Rows, Vector
from expcc.options import Options

_NONZEROS_PER_ITEM = 40  # no family has more for each thing that its size counts, but patrols, which have 2n


def applied(family: str, n: int | None = None, seed: int = 0) -> Model:
    n = n or APPLIED[family][1]
    if n * (2 * n if family == "patrol-assignment" else _NONZEROS_PER_ITEM) > Options.max_size:
        raise LimitError(f"this model would have more than {Options.max_size:,} nonzeros")
    draft, write = _Draft(), _FAMILIES[family]
    write(draft, n, np.random.default_rng(seed))
    return replace(draft.model, original=draft.model.width, header=(str(write.__doc__),))


class _Draft:
    """A minimisation that is being written down."""

    def __init__(self) -> None:
        self.model = Model(np.zeros(0), 0.0, False, np.zeros(0), np.zeros(0), np.zeros(0, dtype=bool), 0)

    def variables(
        self, count: int, lower: float = -np.inf, upper: float = np.inf, whole: bool = False
    ) -> Affine:
        grown, added = self.model.with_helpers(
            np.full(count, lower, dtype=float), np.full(count, upper, dtype=float)
        )
        self.model = replace(grown, integer=np.append(self.model.integer, np.full(count, whole)))
        return added

    def binaries(self, count: int) -> Affine:
        return self.variables(count, 0, 1, whole=True)

    def require(self, left: Affine, sense: int, right: ArrayLike) -> None:
        self.model = self.model.with_rows(Rows.of(left - _constants(right, len(left)), sense))

    def minimise(self, weights: ArrayLike, terms: Affine) -> None:
        cost = np.broadcast_to(weights, len(terms)) @ terms.wide(self.model.width)
        self.model = replace(self.model, cost=self.model.cost + cost)

    def _cones(self, x: Affine, y: Affine, z: Affine) -> None:
        self.model = replace(self.model, exp=Affine.stack(self.model.exp, Affine.interleave(x, y, z)))

    def exp(self, argument: Affine) -> Affine:
        self._cones(value := self.variables(len(argument)), _constants(1, len(argument)), argument)
        return value

    def relative_entropy(self, argument: Affine, prior: ArrayLike) -> Affine:
        self._cones(_constants(prior, len(argument)), argument, value := self.variables(len(argument)))
        return value * -1.0

    def softplus(self, argument: Affine) -> Affine:
        value = self.variables(len(argument))
        self.require(self.exp(value * -1.0) + self.exp(argument - value), AT_MOST, 1)
        return value

    def at_most_nonzero(self, values: Affine, count: int, largest: float) -> None:
        used = self.binaries(len(values))
        self.require(Affine.stack(values - used * largest, values * -1.0 - used * largest), AT_MOST, 0)
        self.require(_times(np.ones((1, len(used))), used), AT_MOST, count)


def _constants(values: ArrayLike, count: int) -> Affine:
    return Affine.constants(np.broadcast_to(values, count))


def _times(matrix: object, body: Affine) -> Affine:
    return body.combined(sparse.csr_array(matrix))


def _row_sums(table: Affine, weights: Vector) -> Affine:
    """`table` holds a matrix of the weights' shape, row by row."""
    parts = (
        weights.ravel().astype(float),
        np.arange(weights.size),
        np.arange(0, weights.size + 1, weights.shape[1]),
    )
    return _times(sparse.csr_array(parts), table)


def _column_sums(table: Affine, weights: Vector) -> Affine:
    return _row_sums(table[np.arange(weights.size).reshape(weights.shape).T.ravel()], weights.T)


def _with_intercept(features: Vector, slopes: Affine, intercept: Affine) -> Affine:
    return _times(np.column_stack([features, np.ones(len(features))]), Affine.stack(slopes, intercept))


def _regressors(n: int, count: int, active: int, random: Generator) -> tuple[Vector, Vector]:
    """Correlated features, and the true linear predictor of some of them."""
    features = np.round(0.9 * random.normal(size=(n, count)) + 0.45 * random.normal(size=(n, 1)), 3)
    truth = np.zeros(count)
    truth[random.choice(count, active, replace=False)] = random.choice([-1, 1], active) * random.uniform(
        0.4, 1.4, active
    )
    return features, features @ truth


def _labels(predictor: Vector, random: Generator) -> Vector:
    return np.where(random.logistic(size=len(predictor)) < predictor, 1.0, -1.0)


def _census_table(draft: _Draft, n: int, random: Generator) -> None:
    """The square table of whole counts with given margins that is nearest to a prior in KL divergence."""
    ones = np.ones((max(1, math.isqrt(n)),) * 2)
    truth, prior = random.integers(1, 12, ones.shape), np.round(random.uniform(1, 10, ones.size), 2)
    counts = draft.variables(ones.size, 0, whole=True)
    draft.require(_row_sums(counts, ones), EQUAL, truth.sum(axis=1))
    draft.require(_column_sums(counts, ones), EQUAL, truth.sum(axis=0))
    draft.minimise(1, draft.relative_entropy(counts, prior))


def _fair_cells(draft: _Draft, n: int, random: Generator) -> None:
    """Attach phones to 8 cells for proportional fairness: each cell's load times its log, less log rates."""
    distance = np.linalg.norm(random.random((n, 1, 2)) - random.random((1, 8, 2)), axis=2)
    rates, ones = np.round(np.log(40 / (1 + (4 * distance) ** 2)), 3), np.ones((n, 8))
    attached = draft.binaries(ones.size)
    draft.require(_row_sums(attached, ones), EQUAL, 1)
    draft.minimise(-rates.ravel(), attached)
    draft.minimise(1, draft.relative_entropy(_column_sums(attached, ones), 1))


def _gate_chain(draft: _Draft, n: int, random: Generator) -> None:
    """Size a chain of gates from a library of six sizes, for the least delay within an area limit."""
    library = np.tile(np.log([1.0, 2, 3, 4, 6, 8]), (n, 1))
    chosen = draft.binaries(library.size)
    draft.require(_row_sums(chosen, np.ones(library.shape)), EQUAL, 1)
    size = _row_sums(chosen, library)
    draft.minimise(
        np.round(random.uniform(1, 2.2, n - 1), 2), draft.exp(size[1:] - size[:-1])
    )  # the next gate
    draft.minimise(np.round(random.uniform(1, 8, n), 1), draft.exp(size * -1.0))  # the wire
    draft.require(_times(np.ones((1, n)), draft.exp(size)), AT_MOST, 3.25 * n + 0.5)


def _patrol_assignment(draft: _Draft, n: int, random: Generator) -> None:
    """Send n patrols to n sites, so that the expected value of undetected incidents is least."""
    misses, sent = np.round(random.uniform(0.1, 0.4, (n, n)), 2), draft.binaries(n * n)
    draft.require(_column_sums(sent, np.ones((n, n))), EQUAL, 1)
    draft.minimise(random.integers(25, 101, n), draft.exp(_row_sums(sent, np.log(misses))))


def _risk_score(draft: _Draft, n: int, random: Generator) -> None:
    """A scoring card: at most 3 of 12 yes-or-no features, each with whole points from -5 to 5."""
    features = (random.random((n, 12)) < random.uniform(0.15, 0.5, 12)).astype(float)
    signs = _labels(features @ np.where(np.arange(12) < 5, random.uniform(0.8, 3, 12), 0.0) - 3, random)
    points = draft.variables(12, whole=True)
    score = _with_intercept(features, points, draft.variables(1, -20, 20, whole=True))
    draft.at_most_nonzero(points, 3, 5)
    draft.minimise(1 / n, draft.softplus(score * -signs))


def _search_effort(draft: _Draft, n: int, random: Generator) -> None:
    """Spend whole search hours, 1.5 for each cell, so that the chance of missing the object is least."""
    hours = draft.variables(n, 0, whole=True)
    draft.require(_times(np.ones((1, n)), hours), AT_MOST, 3 * n // 2)
    draft.minimise(
        random.dirichlet(np.full(n, 0.7)), draft.exp(hours * -np.round(random.uniform(0.1, 1, n), 3))
    )


def _subset_logistic(draft: _Draft, n: int, random: Generator) -> None:
    """Logistic regression with at most 4 of 24 features, by big-M."""
    features, predictor = _regressors(n, 24, 6, random)
    slopes = draft.variables(24)
    score = _with_intercept(features, slopes, draft.variables(1))
    draft.at_most_nonzero(slopes, 4, 10)
    draft.minimise(1, draft.softplus(score * -_labels(predictor, random)))


def _subset_poisson(draft: _Draft, n: int, random: Generator) -> None:
    """Poisson regression on counts in the hundreds, with at most 4 of 10 features."""
    features, predictor = _regressors(n, 10, 6, random)
    slopes = draft.variables(10)
    rate = _with_intercept(features, slopes, draft.variables(1))
    draft.at_most_nonzero(slopes, 4, 2)
    draft.minimise(1, draft.exp(rate))
    draft.minimise(-random.poisson(np.exp(5 + predictor / 5)), rate)


_FAMILIES = {
    write.__name__[1:].replace("_", "-"): write
    for write in (
        _census_table,
        _fair_cells,
        _gate_chain,
        _patrol_assignment,
        _risk_score,
        _search_effort,
        _subset_logistic,
        _subset_poisson,
    )
}
