"""Each field draws a CVXPY problem in natural units, and finds its optimum by eigenvalues and enumeration.

A design with too few runs, a graph that falls apart and a truss that is a mechanism have singular matrices,
so many choices of the integers leave no interior.
"""

from itertools import combinations, product
from typing import NamedTuple

import cvxpy as cp
import numpy as np

_SINGULAR = 1e-11  # an eigenvalue, against a diagonal of 1


class Case(NamedTuple):
    problem: cp.Problem
    optimum: float  # infinite if there is no point
    size: float = 0.0  # what errors count against, if that is more than the optimum

    @property
    def sign(self):
        return -1 if isinstance(self.problem.objective, cp.Maximize) else 1


def is_regular(matrix):
    roots = np.sqrt(matrix.diagonal())
    return roots.all() and np.linalg.eigvalsh(matrix / np.outer(roots, roots))[0] > _SINGULAR


def inverse(matrix):
    scales = np.outer(roots := np.sqrt(matrix.diagonal()), roots)
    return np.linalg.inv(matrix / scales) / scales


def weighted(vectors, weights):
    """The sum of w v v' over the rows v."""
    return (
        vectors.T @ (cp.diag(weights) if isinstance(weights, cp.Expression) else np.diag(weights)) @ vectors
    )


def trials(rng):
    """Regressors of seven trials, a variable for how often each is run, and its rows and choices."""
    order, count, most = rng.integers(2, 5), 7, int(rng.integers(1, 3))
    if rng.random() < 0.5:  # a polynomial in a dose
        vectors = np.vander(np.linspace(0, 1, count) * 10.0 ** rng.integers(-2, 3), order, increasing=True)
    else:
        vectors = rng.normal(size=(count, order)) * 10.0 ** rng.integers(-3, 4, order)
    prices, runs = rng.integers(1, 4, count), cp.Variable(count, integer=True, name="runs")
    budget = int(rng.integers(order + 1, 3 * order + 1))
    choices = [n for n in map(np.array, product(range(most + 1), repeat=count)) if prices @ n <= budget]
    return vectors, runs, [runs >= 0, runs <= most, prices @ runs <= budget], choices


def d_optimal(rng):
    vectors, runs, rows, choices = trials(rng)
    prior = np.diag((vectors**2).mean(axis=0)) * rng.choice([0, 0, 1e-2])
    found = (prior + weighted(vectors, n) for n in choices)
    best = max((np.linalg.slogdet(each)[1] for each in found if is_regular(each)), default=-np.inf)
    return Case(cp.Problem(cp.Maximize(cp.log_det(prior + weighted(vectors, runs))), rows), best, 1.0)


def c_optimal(rng):
    """The least variance of one prediction."""
    vectors, runs, rows, choices = trials(rng)
    at, prior = vectors.mean(axis=0) + vectors.std(axis=0), 1e-2 * np.diag((vectors**2).mean(axis=0))
    best = min(at @ inverse(prior + weighted(vectors, n)) @ at for n in choices)
    return Case(cp.Problem(cp.Minimize(cp.matrix_frac(at, prior + weighted(vectors, runs))), rows), best)


def e_optimal(rng):
    """The largest least eigenvalue, which is found from the inverse to keep its digits."""
    vectors, runs, rows, choices = trials(rng)
    found = (weighted(vectors, n) for n in choices)
    best = max((1 / np.linalg.eigvalsh(inverse(each))[-1] for each in found if is_regular(each)), default=0.0)
    problem = cp.Problem(cp.Maximize(cp.lambda_min(weighted(vectors, runs))), rows)
    return Case(problem, best, 0.0 if best else (vectors**2).sum(axis=0).min())


def calibration(rng):
    """Readings for a polynomial in kelvin, whose matrix has eigenvalues down to 1e-11 of its diagonal.

    The optimum is found in a centered basis. To predict at one of the points, a singular design is best.
    """
    order, most = int(rng.integers(2, 5)), int(rng.integers(4, 7))
    span = rng.uniform(*{2: (0.01, 1), 3: (3, 50), 4: (35, 150)}[order])
    steps = np.sort(rng.uniform(-0.5, 0.5, 6) / 2 + np.arange(6)) / 5 - 0.5
    vectors, centered = (np.vander(x, order, increasing=True) for x in (300 + span * steps, steps))
    runs = cp.Variable(6, integer=True)
    rows = [runs >= 0, runs <= 2, cp.sum(runs) <= most]
    choices = [n for n in map(np.array, product(range(3), repeat=6)) if n.sum() == most]
    if rng.random() < 0.5:
        found = (np.linalg.slogdet(weighted(centered, n))[1] for n in choices if (n > 0).sum() >= order)
        best = max(found) + order * (order - 1) * np.log(span)
        return Case(cp.Problem(cp.Maximize(cp.log_det(weighted(vectors, runs))), rows), best, 1.0)
    k = rng.integers(6)
    at, can_predict = centered[k], lambda n: n[k] or (n > 0).sum() >= order
    best = min(at @ np.linalg.pinv(weighted(centered, n), 1e-12) @ at for n in choices if can_predict(n))
    return Case(cp.Problem(cp.Minimize(cp.matrix_frac(vectors[k], weighted(vectors, runs))), rows), best)


def anchors(rng):
    """The cheapest radio anchors whose Fisher information, in 1/m^2, is enough in every direction."""
    count, noise = 8, 10.0 ** rng.integers(-4, 3)
    bearings, prices = rng.normal(size=(count, 3)) / noise, rng.integers(200, 900, count) * 1.0
    least = np.linalg.eigvalsh(bearings.T @ bearings)[0] * rng.uniform(0.1, 1.1)
    on, choices = cp.Variable(count, boolean=True), map(np.array, product((0, 1), repeat=count))
    costs = (prices @ n for n in choices if np.linalg.eigvalsh(weighted(bearings, n))[0] >= least)
    problem = cp.Problem(cp.Minimize(prices @ on), [weighted(bearings, on) >> least * np.eye(3)])
    return Case(problem, min(costs, default=np.inf))


def connectivity(rng):
    """The links, in bit/s, with the largest second eigenvalue of the Laplacian. Its first is always 0."""
    nodes = 5
    ends = np.array([np.eye(nodes)[i] - np.eye(nodes)[j] for i, j in combinations(range(nodes), 2)])
    rates = rng.uniform(1, 5, len(ends)) * (unit := 10.0 ** rng.integers(-3, 10))
    on, level, most = cp.Variable(len(ends), boolean=True), cp.Variable(), int(rng.integers(4, 7))
    laplacian = weighted(ends, cp.multiply(rates, on))
    rows = [cp.sum(on) <= most, laplacian >> level * (np.eye(nodes) - 1 / nodes)]
    choices = map(list, combinations(range(len(ends)), most))
    best = max(np.linalg.eigvalsh(weighted(ends[k], rates[k]))[1] for k in choices)
    return Case(cp.Problem(cp.Maximize(level), rows), best, 0.1 * unit)


def truss(rng):
    """The least steel, in m^3, that keeps the compliance of two loaded joints below a limit in joules."""
    joints, walls = np.array([[2.0, 0], [4, 0]]) + rng.normal(0, 0.3, (2, 2)), np.array([[0, 1.5], [0, -1.5]])
    bars = [(np.eye(2)[k], joints[k] - wall) for k in range(2) for wall in walls]
    bars += [(np.array([-1, 1]), joints[1] - joints[0]), (np.eye(2)[1], joints[1] - [3, 2.5])]
    lengths = np.array([np.linalg.norm(way) for _, way in bars])
    cosines = np.array([np.kron(ends, way) for ends, way in bars]) / lengths[:, None]
    area, loads = 10.0 ** rng.integers(-5, -2), rng.normal(size=4) * 10.0 ** rng.integers(3, 7)
    springs = 2.1e11 * area / lengths

    def compliance(n):
        stiffness = weighted(cosines, springs * n)
        return loads @ inverse(stiffness) @ loads if is_regular(stiffness) else np.inf

    limit, sections = compliance(np.full(6, 2)) * rng.uniform(1.1, 4), cp.Variable(6, integer=True)
    stiffness = weighted(cosines, cp.multiply(springs, sections))
    block = cp.bmat([[np.array([[limit]]), loads[None]], [loads[:, None], stiffness]])
    best = min(
        area * lengths @ n for n in map(np.array, product(range(3), repeat=6)) if compliance(n) <= limit
    )
    rows = [block >> 0, sections >= 0, sections <= 2]
    return Case(cp.Problem(cp.Minimize(area * lengths @ sections), rows), best)


def sparse_component(rng):
    """The principal component of a few daily returns. The other rows of the matrix variable are 0."""
    count, most = 5, int(rng.integers(1, 4))
    covariance = np.cov(rng.normal(size=(count, 9))) * 10.0 ** rng.integers(-8, 5)
    X, on = cp.Variable((count, count), PSD=True, name="X"), cp.Variable(count, boolean=True)
    rows = [cp.trace(X) == 1, cp.diag(X) <= on, cp.sum(on) <= most]
    best = max(np.linalg.eigvalsh(covariance[np.ix_(k, k)])[-1] for k in combinations(range(count), most))
    return Case(cp.Problem(cp.Maximize(cp.trace(covariance @ X)), rows), best)


def largest_cut(rng):
    """A semidefinite matrix of signs has rank 1, so no choice has an interior."""
    nodes = 5
    weights = np.triu(rng.uniform(-1, 3, (nodes, nodes)), 1) * 10.0 ** rng.integers(-4, 7)
    is_same = cp.Variable((nodes, nodes), boolean=True)
    rows = [is_same == is_same.T, cp.diag(is_same) == 1, 2 * is_same - 1 >> 0]
    best = max((weights * np.not_equal.outer(s, s)).sum() for s in product((0, 1), repeat=nodes))
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(weights, 1 - is_same))), rows)
    return Case(problem, best, abs(weights).max())


def feedback(rng):
    """Quantised gains with the least spectral norm of the closed loop, and an exponential cost of effort."""
    unit = 10.0 ** rng.integers(-4, 5)
    plant, inputs = 2 * rng.normal(size=(3, 3)) * unit, rng.normal(size=(3, 3, 3)) * unit
    gains, price = cp.Variable(3, integer=True, bounds=[-3, 3]), rng.choice([0, 0.05]) * unit
    loop = plant + sum(gains[k] * inputs[k] for k in range(3))
    best = min(
        np.linalg.norm(plant + np.tensordot(k, inputs, 1), 2) + price * np.exp(k).sum()
        for k in product(range(-3, 4), repeat=3)
    )
    return Case(cp.Problem(cp.Minimize(cp.sigma_max(loop) + price * cp.sum(cp.exp(gains)))), best)


def monitoring(rng):
    """The stations whose readings have the most entropy, less their rent."""
    count, noise = 7, 10.0 ** rng.integers(-6, 4)
    loadings, rent = rng.normal(size=(count, 3)) * noise * rng.choice([1, 30]), rng.uniform(0.2, 2, count)
    on, choices = cp.Variable(count, boolean=True), map(np.array, product((0, 1), repeat=count))
    floor = noise**2 * np.eye(3)
    best = max(np.linalg.slogdet(floor + weighted(loadings, n))[1] - rent @ n for n in choices)
    return Case(cp.Problem(cp.Maximize(cp.log_det(floor + weighted(loadings, on)) - rent @ on)), best, 1.0)


FIELDS = (
    d_optimal,
    c_optimal,
    anchors,
    connectivity,
    truss,
    sparse_component,
    largest_cut,
    feedback,
    monitoring,
    calibration,
    e_optimal,
)


def draw(seed):
    return FIELDS[seed % len(FIELDS)](np.random.default_rng(seed))
