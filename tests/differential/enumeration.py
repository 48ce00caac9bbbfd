"""A model's optimum by enumeration: numpy for the terms of integers alone, and Clarabel for the rest."""

import itertools
from math import inf

import cvxpy as cp
import numpy as np

from tests.differential.atoms import POLES, ROOTS
from tests.differential.spec import Sum

_NEAR_A_ROOT = 1e-3  # an argument this small could turn the rounding of shifted data into a gain


def truth(spec):
    """The least value (inf: infeasible, -inf: unbounded) and its point; None if Clarabel leaves it open."""
    k, width, sums = spec.integers, len(spec.lower), [spec.objective, *spec.rows]

    def is_whole(lines):
        return not any(line[k:-1].any() for line in lines)

    whole = [Sum(s.line * (np.arange(width + 1) < k), [t for t in s.terms if is_whole(t[2])]) for s in sums]
    is_mixed = [not is_whole([s.line, *(line for t in s.terms for line in t[2])]) for s in sums]
    x, n, shift = cp.Variable(max(width - k, 1)), cp.Parameter(k + 1), cp.Parameter(len(sums))
    variables = [*(n[j] for j in range(k)), *(x[j] for j in range(width - k))]
    bodies = []
    for i, s in enumerate(sums):
        body = shift[i] + s.line[-1] + sum(a * v for a, v in zip(s.line[k:-1], variables[k:], strict=False))
        for weight, name, lines in (t for t in s.terms if not is_whole(t[2])):
            body += Sum(0 * s.line, [(weight, name, lines)]).spelled(
                [v + 0 * x[0] for v in variables], "cvxpy"
            )
        bodies.append(body)
    rows = [
        b == 0 if s.is_equation else b <= 0
        for s, b, m in list(zip(sums, bodies, is_mixed, strict=False))[1:]
        if m
    ]
    rows += [v >= low for v, low in zip(variables[k:], spec.lower[k:], strict=False) if low > -inf]
    rows += [v <= high for v, high in zip(variables[k:], spec.upper[k:], strict=False) if high < inf]
    problem = cp.Problem(cp.Minimize(bodies[0] + 0 * x[0]), rows)
    any_point = cp.Problem(cp.Minimize(0 * x[0]), [*rows, bodies[0] <= cp.Variable()])  # a ray needs one too
    best, where, doubtful = inf, None, inf
    for point in itertools.product(
        *(range(int(a), int(b) + 1) for a, b in zip(spec.lower[:k], spec.upper[:k], strict=False))
    ):
        values = np.array([s.at(np.append(point, np.zeros(width - k))) for s in whole])
        excess = [
            (abs if s.is_equation else float)(v + s.line[-1]) for s, v in zip(sums, values, strict=False)
        ]
        if not np.isfinite(values).all() or any(
            e > 1e-9 and not m for e, m in zip(excess[1:], is_mixed[1:], strict=False)
        ):
            continue
        value, rest = excess[0], np.zeros(0)
        if width > k:
            n.value, shift.value = np.append(point, 0.0), values
            try:
                value = problem.solve(solver="CLARABEL")
            except cp.SolverError:
                return None
            if problem.status == "unbounded" and np.isfinite(any_point.solve(solver="CLARABEL")):
                return -inf, None
            if problem.status.startswith("infeasible") or problem.status == "unbounded":
                continue
            if problem.status != "optimal" or not np.isfinite(value) or abs(x.value).max() > 1e4:
                doubtful = min(doubtful, problem.solution.opt_val)
                continue
            value, rest = problem.solution.opt_val, x.value
            if _least_argument(sums, POLES, np.append(point, rest)) < 1e-7:  # Clarabel's noise at a pole
                doubtful = min(doubtful, value)
                continue
            if np.isfinite(evaluated := spec.objective.at(np.append(point, rest))):
                value = evaluated  # Clarabel's own gains by noise under a root: (3e-13)^0.3 is 2e-4
        if value < best:
            best, where = value, np.append(point, rest)
    if spec.basis is not None and where is not None and _least_argument(sums, ROOTS, where) < _NEAR_A_ROOT:
        return None
    return None if doubtful < inf and not doubtful > best + 0.01 else (best, where)


def _least_argument(sums, names, point):
    """The least of the arguments of the atoms with these names."""
    lines = (line for s in sums for _, name, lines in s.terms if name in names for line in lines)
    return min((line @ np.append(point, 1) for line in lines), default=inf)
