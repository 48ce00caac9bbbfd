"""Models from statistics, logistics and circuit design, on synthetic data, written as a modeller would."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from expcc.families import APPLIED
from expcc.families.draft import Draft, guard_size, times, total
from expcc.model import AT_MOST, EQUAL, Affine, Model, Vector
from expcc.runtime.arrays import summing

_NONZEROS_PER_ITEM = 40  # no family has more for each thing that its size counts, but patrols, which have 2n


def applied(family: str, n: int | None = None, seed: int = 0) -> Model:
    """A model of one of the families. Each is the function of its name, whose docstring heads the file."""
    n = n or APPLIED[family][1]
    guard_size(n * (2 * n if family == "patrol-assignment" else _NONZEROS_PER_ITEM))
    draft, write = Draft(), globals()["_" + family.replace("-", "_")]
    write(draft, n, np.random.default_rng(seed))
    return replace(draft.finished(), header=(str(write.__doc__),))


def _row_sums(table: Affine, weights: Vector) -> Affine:
    """The weighted sum of each row of `table`, which holds a matrix of the weights' shape, row by row."""
    rows = np.indices(weights.shape)[0].ravel()
    return table.combined(summing(rows, len(weights), weights.ravel()))


def _column_sums(table: Affine, weights: Vector) -> Affine:
    columns = np.indices(weights.shape)[1].ravel()
    return table.combined(summing(columns, weights.shape[1], weights.ravel()))


def _with_intercept(features: Vector, slopes: Affine, intercept: Affine) -> Affine:
    return times(np.column_stack([features, np.ones(len(features))]), Affine.stack(slopes, intercept))


def _regressors(n: int, count: int, active: int, random: Generator) -> tuple[Vector, Vector]:
    """Correlated features, and the true linear predictor of some of them."""
    features = np.round(0.9 * random.normal(size=(n, count)) + 0.45 * random.normal(size=(n, 1)), 3)
    truth = np.zeros(count)
    slopes = random.choice([-1, 1], active) * random.uniform(0.4, 1.4, active)
    truth[random.choice(count, active, replace=False)] = slopes
    return features, features @ truth


def _labels(predictor: Vector, random: Generator) -> Vector:
    return np.where(random.logistic(size=len(predictor)) < predictor, 1.0, -1.0)


def _census_table(draft: Draft, n: int, random: Generator) -> None:
    """The square table of whole counts with given margins that is nearest to a prior in KL divergence."""
    ones = np.ones((max(1, math.isqrt(n)),) * 2)
    truth, prior = random.integers(1, 12, ones.shape), np.round(random.uniform(1, 10, ones.size), 2)
    counts = draft.variables(ones.size, 0, whole=True)
    draft.require(_row_sums(counts, ones), EQUAL, truth.sum(axis=1))
    draft.require(_column_sums(counts, ones), EQUAL, truth.sum(axis=0))
    draft.minimise(1, draft.relative_entropy(counts, prior))


def _fair_cells(draft: Draft, n: int, random: Generator) -> None:
    """Attach phones to 8 cells for proportional fairness: each cell's load times its log, less log rates."""
    distance = np.linalg.norm(random.random((n, 1, 2)) - random.random((1, 8, 2)), axis=2)
    rates, ones = np.round(np.log(40 / (1 + (4 * distance) ** 2)), 3), np.ones((n, 8))
    attached = draft.binaries(ones.size)
    draft.require(_row_sums(attached, ones), EQUAL, 1)
    draft.minimise(-rates.ravel(), attached)
    draft.minimise(1, draft.relative_entropy(_column_sums(attached, ones), 1))


def _gate_chain(draft: Draft, n: int, random: Generator) -> None:
    """Size a chain of gates from a library of six sizes, for the least delay within an area limit."""
    library = np.tile(np.log([1.0, 2, 3, 4, 6, 8]), (n, 1))
    chosen = draft.binaries(library.size)
    draft.require(_row_sums(chosen, np.ones(library.shape)), EQUAL, 1)
    size = _row_sums(chosen, library)
    efforts = np.round(random.uniform(1, 2.2, n - 1), 2)
    draft.minimise(efforts, draft.exp(size[1:] - size[:-1]))  # the next gate
    draft.minimise(np.round(random.uniform(1, 8, n), 1), draft.exp(size * -1.0))  # the wire
    draft.require(total(draft.exp(size)), AT_MOST, 3.25 * n + 0.5)


def _patrol_assignment(draft: Draft, n: int, random: Generator) -> None:
    """Send n patrols to n sites, so that the expected value of undetected incidents is least."""
    misses, sent = np.round(random.uniform(0.1, 0.4, (n, n)), 2), draft.binaries(n * n)
    draft.require(_column_sums(sent, np.ones((n, n))), EQUAL, 1)
    draft.minimise(random.integers(25, 101, n), draft.exp(_row_sums(sent, np.log(misses))))


def _risk_score(draft: Draft, n: int, random: Generator) -> None:
    """A scoring card: at most 3 of 12 yes-or-no features, each with whole points from -5 to 5."""
    features = (random.random((n, 12)) < random.uniform(0.15, 0.5, 12)).astype(float)
    signs = _labels(features @ np.where(np.arange(12) < 5, random.uniform(0.8, 3, 12), 0.0) - 3, random)
    points = draft.variables(12, whole=True)
    score = _with_intercept(features, points, draft.variables(1, -20, 20, whole=True))
    draft.at_most_nonzero(points, 3, 5)
    draft.minimise(1 / n, draft.softplus(score * -signs))


def _search_effort(draft: Draft, n: int, random: Generator) -> None:
    """Spend whole search hours, 1.5 for each cell, so that the chance of missing the object is least."""
    hours = draft.variables(n, 0, whole=True)
    draft.require(total(hours), AT_MOST, 3 * n // 2)
    chances, rates = random.dirichlet(np.full(n, 0.7)), np.round(random.uniform(0.1, 1, n), 3)
    draft.minimise(chances, draft.exp(hours * -rates))


def _subset_logistic(draft: Draft, n: int, random: Generator) -> None:
    """Logistic regression with at most 4 of 24 features, by big-M."""
    features, predictor = _regressors(n, 24, 6, random)
    slopes = draft.variables(24)
    score = _with_intercept(features, slopes, draft.variables(1))
    draft.at_most_nonzero(slopes, 4, 10)
    draft.minimise(1, draft.softplus(score * -_labels(predictor, random)))


def _subset_poisson(draft: Draft, n: int, random: Generator) -> None:
    """Poisson regression on counts in the hundreds, with at most 4 of 10 features."""
    features, predictor = _regressors(n, 10, 6, random)
    slopes = draft.variables(10)
    rate = _with_intercept(features, slopes, draft.variables(1))
    draft.at_most_nonzero(slopes, 4, 2)
    draft.minimise(1, draft.exp(rate))
    draft.minimise(-random.poisson(np.exp(5 + predictor / 5)), rate)
