"""Models with a known point at which nothing has room: rows bind, variables are held, cones are on faces.

Rounding alone then decides whether propagation keeps the point. No solve may prove it away.
"""

import numpy as np
import pytest

import expcc
from tests.by_cvxpy import result_of
from tests.differential.atoms import ATOMS, COMMON
from tests.differential.judging import NOISE
from tests.differential.spec import Spec, Sum, as_cvxpy, as_nl

FINITE_AT_0 = ("ulogu", "-sqrt", "u^1.5", "u^3", "-u^0.3", "uexpu", "-u/(1+u)")
HARD = {
    "an entry that is only rounding keeps a cone off its face": (58, 337, 375, 402, 479, 538, 902),
    "a completed square leaves a constant": (606, 699, 1254, 1334, 1363, 2151),
    "a function is undone, and its constant all but cancels": (676, 789, 887, 1795),
    "an argument that is only rounding bounds a value": (1481,),
}


def draw(seed):
    """A model and its point. That has the switch x0 on, and x1 at its largest, which the objective wants."""
    rng = np.random.default_rng(seed)

    def pick(items):
        return items[rng.integers(len(items))]

    count = int(rng.integers(1, 4))
    width, point = 2 + count, np.append([1, 2], [pick([0, 0, 0.7, 1, 2.5, -1.3]) for _ in range(count)])
    lower = np.append([0, 0], point[2:] - [pick([0, 0, 1]) for _ in range(count)])

    def line(value, slopes):
        found = np.zeros(width + 1)
        found[list(slopes)] = list(slopes.values())
        found[-1] = round(value - found[:-1] @ point, 9)
        return found

    rows = [Sum(line(0, {0: -1.5, 1: 1}))]
    for j in range(2, width):
        if rng.random() < 0.75:
            big = pick([2, 20, 1000])
            rows += [Sum(line(0, {0: big, j: sign})) for sign in (1, -1) if sign > 0 or lower[j] < point[j]]

    def term():
        name, lines = pick(COMMON if rng.random() < 0.4 else list(ATOMS)), []
        for sign in ATOMS[name].signs:
            columns = rng.choice(width, int(rng.integers(1, 3)), replace=False)
            slopes = {j: pick([1, -1, 0.3, -0.3, 1.506, 2]) for j in columns}
            is_on_face = name in FINITE_AT_0 and rng.random() < 0.6
            values = [0.5, 1, 1, 2] if sign == "+" else [0, 0, 1, -1, 0.4]
            lines.append(line(0 if is_on_face else pick(values), slopes))
            if sign == "+" and ATOMS[name].needs_sign_rows:
                rows.append(Sum(-lines[-1]))
        return pick([1, 1, 0.2, 5]), name, lines

    for _ in range(rng.integers(1, 4)):
        row = Sum(np.zeros(width + 1), [term() for _ in range(rng.integers(1, 3))])
        row.line[-1] = -row.at(point) - pick([0, 0, 0, 1])
        rows.append(row)
    if rng.random() < 0.6:
        rows.append(Sum(line(-9, {}), [(1, "ulogu", [line(0, {0: 1.5, 1: -1})])]))
    cost = np.concatenate([[0, -100], rng.normal(size=count).round(2), [0]])
    objective, units = Sum(cost, [term() for _ in range(rng.integers(0, 3))]), np.ones(width)
    if rng.random() < 0.4:
        units[2:] = 10.0 ** rng.integers(-3, 6, count)
        for part in (objective, *rows):
            part.unit = 10.0 ** int(rng.integers(-3, 4))
    upper, sense = np.append([1, 4], point[2:] + 2), pick([1, -1])
    return Spec(2, lower, upper, units, objective, rows, sense, rng.random() < 0.3, rng.random() < 0.2), point


@pytest.mark.sampled
@pytest.mark.filterwarnings("ignore:Power atom")
@pytest.mark.parametrize("seed", [*range(3), *(seed for seeds in HARD.values() for seed in seeds)])
def test_a_point_with_no_room_is_kept(tmp_path, seed):
    spec, point = draw(seed)
    known, scale = spec.objective.at(point), spec.sense * spec.objective.unit
    for result in (
        result_of(as_cvxpy(spec), solver="highs"),
        expcc.solve(as_nl(spec, tmp_path / "m.nl"), solver="scip"),
    ):
        assert result.status == "optimal"
        assert result.bound / scale <= known + NOISE * abs(known)
