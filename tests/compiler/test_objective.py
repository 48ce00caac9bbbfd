"""A file's optimum, from another solver's reader, against closed forms and enumeration."""

import itertools
import math
import re

import numpy as np
import pytest
from scipy.special import xlogy

import expcc
from expcc.families import paper as families
from expcc.preparation.subproblems import Subproblems
from tests import peers
from tests.helpers import CASES, SAMPLES, one_cone


def optimum_of(result, folder):
    expcc.write(result, folder / "m.mps")
    return (peers.highs if result.target == "linear" else peers.scip)(folder / "m.mps", folder / "m.sol")


def warnings(result):
    return [note for note in result.notes if note.startswith("warning")]


def exponentials(cost, slopes, upper, **more):
    """min sum exp(z_i) - slope_i z_i, times cost_i. The variables are all x, and then all z."""
    count, slopes = len(cost), np.array(slopes)
    A = np.zeros((3 * count, 2 * count))
    A[0::3, :count] = A[2::3, count:] = np.eye(count)
    bounds = {"lower": [0] * count + [-2] * count, "upper": [np.inf] * count + [upper] * count}
    c = np.append(cost, -slopes * cost)
    return expcc.build(c, A, np.tile([0, 1, 0], count), [("EXP", 3)] * count, **bounds, **more)


@pytest.mark.parametrize("side", ["outer", "inner", "nearest"])
@pytest.mark.parametrize("target", [None, "linear"])
def test_the_default_tightens_for_a_small_difference(tmp_path, side, target):
    """The terms are 300 times the optimum."""
    slopes = np.linspace(1.5, 3, 4)
    least = (slopes - slopes * np.log(slopes)).sum()
    result = expcc.compile(
        exponentials(np.ones(4), slopes, 2, constant=0.03 - least), side=side, target=target
    )
    assert optimum_of(result, tmp_path) == pytest.approx(0.03, rel=1e-4)
    assert result.max_error <= 1e-4
    assert result.objective_error_estimate <= 3e-6
    assert not warnings(result)


@pytest.mark.parametrize("method", ["auto", "tangent", "log-scale", "log"])
def test_gap_sizes_a_compile(tmp_path, method):
    model, optimum = exponentials([1, 1], [2, 3], 2), 5 - 2 * math.log(2) - 3 * math.log(3)
    target = "linear" if method == "auto" else None
    coarse, fine = (expcc.compile(model, method=method, target=target, gap=gap) for gap in (1e-1, 1e-3))
    assert coarse.written.nonzeros < fine.written.nonzeros
    for result, gap in ((coarse, 1e-1), (fine, 1e-3)):
        assert optimum_of(result, tmp_path) == pytest.approx(optimum, rel=gap)


def test_gap_spends_little_on_a_cone_that_hardly_counts():
    result = expcc.compile(exponentials([1, 1e-6], [2, 2], 2), method="tangent", gap=1e-4)
    rows = result.model.rows.body.matrix.tocsc()
    assert rows[:, [0]].nnz > 2 * rows[:, [1]].nnz


def test_an_objective_of_zero_is_warned_of():
    result = expcc.compile(one_cone([0.1, 1, -2], [math.e, 1, 2], constant=-1), target="linear")
    assert any("objective may be off" in note for note in warnings(result))


@pytest.mark.parametrize("method", ["auto", "tangent"])
def test_a_relaxation_near_zero_is_no_false_alarm(tmp_path, method):
    """min exp(z) + 10 k - 6.0001, with z >= 0 and rows that say 2 k >= 1: the relaxation's value is -1e-4."""
    A = [[1, 0, 0, 0, 0], [0] * 5, [0, 1, 0, 0, 0], [0, 0, 1, 1, -2], [0, 0, 1, -1, 0]]
    bounds = {"lower": [0, 0, 0, 0, 0.5], "upper": 3, "integers": [2], "constant": -6.0001}
    model = expcc.build([1, 0, 10, 0, 0], A, [0, 1, 0, 0, 0], [("EXP", 3), ("L+", 2)], **bounds)
    result = expcc.compile(model, method=method)
    assert not result.notes
    assert optimum_of(result, tmp_path) == pytest.approx(4.9999, rel=1e-4)


def test_the_output_is_reproducible(tmp_path):
    model = families.knapsack("covering", "mixed", n=12, p=3, m=4)
    for name in "ab":
        expcc.write(expcc.compile(model), tmp_path / f"{name}.mps")
    assert (tmp_path / "a.mps").read_bytes() == (tmp_path / "b.mps").read_bytes()


@pytest.mark.parametrize("method", ["tower-shift", "log", "taylor", "tangent"])
def test_a_coarse_size_names_the_least_that_reaches_the_default(method):
    def compiled(N):
        return expcc.compile(SAMPLES / "packing.cbf", method=method, N=N)

    (N,) = map(int, re.findall(r"-N (\d+) would reach", " ".join(compiled(1).notes)))
    assert compiled(N).max_error <= 1e-4 < compiled(N - 1).max_error
    assert not any("would reach" in note for note in compiled(N).notes)


def test_a_relaxation_that_cannot_fit_its_budget_is_not_tried(monkeypatch):
    monkeypatch.setattr(Subproblems, "relax", None)
    model = families.knapsack("packing", "continuous", n=1000, p=100, m=100)
    result = expcc.compile(model, relaxation_time=0.1)
    assert (result.center, result.max_error <= 1e-4) == ("bounds", True)
    assert any("too large" in note for note in result.notes)


def switched_unit():
    """min t - 3 z + 6 b with exp(z) <= t <= 1 + 10 b and z >= 0. At best the cone is (1, 1, 0)."""
    A = [[1, 0, 0], [0, 0, 0], [0, 1, 0], [-1, 0, 10]]
    cones = [("EXP", 3), ("L+", 1)]
    return expcc.build([1, -3, 6], A, [0, 1, 0, 1], cones, integers=[2], lower=0, upper=[20, 2, 1])


@pytest.mark.parametrize(
    "options",
    [
        {"side": "inner"},
        {"side": "inner", "target": "soc"},
        {"side": "nearest", "target": "linear"},
        {"side": "inner", "method": "log-scale"},
        {"side": "inner", "method": "tangent", "range": (-1, 2.5)},
        {"side": "nearest", "method": "tangent", "N": 4},
        {"method": "taylor-shift", "N": 0, "s": 2},
    ],
    ids=str,
)
def test_a_point_that_the_rows_force_is_kept(tmp_path, options):
    result = expcc.compile(switched_unit(), **options)
    assert optimum_of(result, tmp_path) == pytest.approx(1, abs=0.1 if "N" in options else 1e-4)
    assert not warnings(result)


def test_a_center_that_loses_a_forced_point_is_warned_of(tmp_path):
    options = {"method": "log-scale", "side": "inner", "N": 2}
    result = expcc.compile(switched_unit(), center=1.5, **options)
    assert optimum_of(result, tmp_path) > 5
    assert any("--center=0," in note for note in warnings(result))
    assert optimum_of(expcc.compile(switched_unit(), center=0, **options), tmp_path) == pytest.approx(1)


def test_an_inner_file_with_no_room_is_warned_of(tmp_path):
    """The line x = 1 + z touches the cone at z = 0 alone, which no bound shows."""
    model = expcc.build([0, 1], [[1, 0], [0, 0], [0, 1], [-1, 1]], [0, 1, 0, 1.001], [("EXP", 3), ("L+", 1)])
    result = expcc.compile(model, method="tangent", side="inner", N=4, range=(-3, 3))
    assert optimum_of(result, tmp_path) is None
    assert any("may have none" in note for note in warnings(result))


FUNCTIONS = {
    "exp": (np.exp, lambda a, t: [t, (0, 0, 1), a]),
    "log": (lambda a: -np.log(a), lambda a, t: [a, (0, 0, 1), np.negative(t)]),
    "entropy": (lambda a: xlogy(a, a), lambda a, t: [(0, 0, 1), a, np.negative(t)]),
}


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("step", [0.003, 0.05, 0.4])
def test_lines_on_a_long_lattice_keep_side_and_error(name, step):
    """t >= f(step k), with too many k for all secants. The rows' least t is taken at each k."""
    f, entries = FUNCTIONS[name]
    shift = -step * 900 if name == "exp" else 0
    rows = np.array(entries((step, 0, shift), (0, 1, 0)), dtype=float)
    cost, bounds = [-step / 2 * (name != "log") + 0.01 * (name == "log"), 1], {"upper": [1000, np.inf]}
    model = expcc.build(
        cost, rows[:, :2], rows[:, 2], [("EXP", 3)], integers=[0], lower=[0, -np.inf], **bounds
    )
    result = expcc.compile(model, target="linear")
    assert result.max_error <= 1e-4

    k = np.arange(name == "log", 1001.0)
    a, rows = step * k + shift, result.model.rows
    points = np.zeros((len(k), result.model.width))
    points[:, 0] = k
    if len(definition := rows.body[rows.sense == 0]):  # of a helper that names the argument
        points[:, 2] = -(k * definition.matrix[0, 0] + definition.constant) / definition.matrix[0, 2]
    matrix, constant = (
        (rows.body * rows.sense).wide(result.model.width).toarray(),
        rows.body.constant * rows.sense,
    )
    on_t = matrix[:, 1]
    least = (-(points @ matrix.T + constant)[:, on_t > 0] / on_t[on_t > 0]).max(axis=1)
    with np.errstate(divide="ignore"):
        ratio, unit = {"exp": (a, np.exp(a)), "log": (np.log(abs(a)), 1), "entropy": (-np.log(abs(a)), a)}[
            name
        ]
    inside = (ratio >= result.range[0]) & (ratio <= result.range[1])
    assert (least <= f(a) + 1e-9 * (1 + abs(f(a)))).all()
    assert (f(a) - least <= result.max_error * unit + 1e-9)[inside].all()
    assert inside.sum() > 10


def scorecard(features, labels, integers):
    """The mean logistic loss over two weights in -40:40, as CVXPY spells it. Then come all t, u and v."""
    count = len(labels)
    t, u, v = (np.eye(2 + 3 * count)[2 + i * count :][:count] for i in range(3))
    a, zero = np.hstack([-labels[:, None] * features, np.zeros((count, 3 * count))]), np.zeros_like(t)
    A = np.vstack([np.stack([u, zero, -t, v, zero, a - t], axis=1).reshape(6 * count, -1), u + v])
    b, cones = np.append(np.tile([0, 1, 0], 2 * count), -np.ones(count)), [("EXP", 3)] * 2 * count
    limit = np.append([40, 40], np.full(3 * count, np.inf))
    return expcc.build(
        t.mean(axis=0), A, b, [*cones, ("L-", count)], integers=integers, lower=-limit, upper=limit
    )


@pytest.mark.parametrize("is_whole", [True, False])
def test_softplus_takes_one_set_of_lines(tmp_path, is_whole):
    random = np.random.default_rng(1)
    features = random.integers(1, 4, (12, 2)) * np.array([1, -1]) if is_whole else random.normal(size=(12, 2))
    labels = np.sign(features @ [2, 1.5] + 2 * random.normal(size=12))
    weights = np.array(list(itertools.product(range(-40, 41), repeat=2)))
    optimum = np.logaddexp(0, -labels * (weights @ features.T)).mean(axis=1).min()

    model = scorecard(features, labels, [0, 1])
    result = expcc.compile(model)
    assert any("softplus" in finding for finding in result.structure)
    assert result.written.rows < 12 * (30 if is_whole else 250)
    assert -1e-4 <= optimum_of(result, tmp_path) / optimum - 1 <= 1e-7
    checked = expcc.check(model, tmp_path / "m.sol", repair=True)
    assert checked.max_violation <= 1e-4 and not checked.outside_count
    assert checked.repaired.objective == pytest.approx(optimum, rel=1e-5)
    assert expcc.solve(model, eps=1e-4, solver="highs").objective == pytest.approx(optimum, rel=1e-4)

    inner = expcc.compile(model, side="inner", eps=1e-2)
    assert optimum_of(inner, tmp_path) >= optimum - 1e-8 and (inner.model.upper[: model.width] > 0).all()


def test_an_exact_file_says_so(tmp_path):
    result = expcc.compile(SAMPLES / "packing.cbf")
    assert result.exact and (result.max_error, result.ranges_proven) == (0, 2)
    assert any("the file is exact" in line for line in result.model.header)
    assert optimum_of(result, tmp_path) == pytest.approx(0.4697271241, rel=1e-9)
    assert not expcc.compile(SAMPLES / "packing.cbf", method="tangent").structure


def test_a_relaxation_that_runs_off_sets_no_units(tmp_path):
    result = expcc.compile(CASES / "zero_face.cbf")
    assert not warnings(result) and result.coefficients[0] > 1e-6
    assert result.range[0] < 0 < result.range[1]
    assert optimum_of(result, tmp_path) == pytest.approx(1, rel=1e-4)
