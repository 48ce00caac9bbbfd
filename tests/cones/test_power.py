"""Power cones against enumeration, and against Clarabel's own."""

import math

import clarabel
import numpy as np
import pytest
from scipy import sparse

import expcc
from expcc.model.verify import max_violation
from expcc.rewrites.power import without_power_cones
from tests import peers
from tests.fields import grid, least
from tests.helpers import assert_never_wrong, assert_right, corpus_file, in_other_units, times

WEIGHTS = [[1], [1, 1], [1, 2], [0.3, 0.7], [1, 99], [1, 2, 3, 4], [1] * 5, [1, math.pi], [2**0.5, 1, math.e]]
POINTS = grid(0, 5, 3)


def small_model(seed, weights, cone):
    """Three integers make all entries but one: the last of the tail, maximised, or a head, minimised."""
    random, count = np.random.default_rng(seed), len(weights)
    a, size = np.array(weights) / sum(weights), count + random.integers(1, 4)
    matrix = np.vstack([random.uniform(0.2, 3, (count, 3)), random.normal(size=(size - count, 3))])
    shift, cost = random.uniform(-1, 2, size), random.uniform(0.1, 1.5, 3)
    place = 0 if seed % 2 else size - 1
    matrix[place], shift[place] = 0.0, 0.0
    heads, tail = np.split(POINTS @ matrix.T + shift, [count], axis=1)
    factors, squares = 1 / a if cone == "POW*" else np.ones(count), (tail**2).sum(axis=1)
    with np.errstate(all="ignore"):
        powers = (factors * heads) ** a
        if seed % 2:
            gain = (np.sqrt(squares) / powers[:, 1:].prod(axis=1)) ** (1 / a[0]) / factors[0]
        else:
            gain = -np.sqrt(powers.prod(axis=1) ** 2 - squares)
    model = expcc.build(
        np.append(cost, 1 if seed % 2 else -1),
        np.column_stack([matrix, np.arange(size) == place]),
        shift,
        [(cone, size, weights)],
        integers=range(3),
        lower=[0, 0, 0, -np.inf],
        upper=[5, 5, 5, np.inf],
        constant=1.0,
    )
    return model, least(1 + POINTS @ cost + gain, (heads >= 0).all(axis=1) & np.isfinite(gain))


@pytest.mark.sampled
@pytest.mark.parametrize("cone", ["POW", "POW*"])
@pytest.mark.parametrize("index", range(len(WEIGHTS)))
def test_integer_models_against_enumeration_in_any_units(tmp_path, index, cone):
    for turn, spread in enumerate((1.0, 1e9)):
        seed = 10 * index + turn + (cone == "POW")
        model, optimum = small_model(seed, WEIGHTS[index], cone)
        changed, factor, _ = in_other_units(model, tmp_path, spread, seed)
        solver = ("scip", "highs", "gurobi")[seed % 3]
        assert_right(expcc.solve(changed, solver=solver), times(factor, optimum), tolerance=1e-5)


@pytest.mark.parametrize("weights", [[0.3, 0.7], [1, math.pi]])
@pytest.mark.parametrize("method", ["native", "branch-and-cut", "cutting-plane"])
def test_the_other_algorithms(weights, method):
    model, optimum = small_model(0, weights, "POW")
    result = expcc.solve(model, method=method, solver="scip")
    assert_never_wrong(result, optimum, tolerance=1e-5)
    assert result.objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.sampled
@pytest.mark.parametrize("weights", [[0.3, 0.7], [1, 2, 3, 4], [1, math.pi]])
@pytest.mark.parametrize("target", ["soc", "linear"])
@pytest.mark.parametrize("side", ["outer", "inner"])
def test_a_compile_keeps_its_side_and_its_error(tmp_path, weights, target, side):
    """The largest z is the mean of the heads, and the error in z/y is a relative error in it."""
    heads = np.arange(2.0, 2 + len(weights))
    mean, size = np.prod(heads ** (np.array(weights) / sum(weights))), len(weights) + 1
    model = expcc.build([1], np.eye(size)[:, -1:], [*heads, 0], [("POW", size, weights)], maximize=True)
    compiled = expcc.compile(model, target=target, side=side, eps=1e-3)
    expcc.write(compiled, tmp_path / "m.mps")
    error = math.log((peers.highs if target == "linear" else peers.gurobi)(tmp_path / "m.mps") / mean)
    assert (compiled.side, compiled.read.power_cones, compiled.written.power_cones) == (side, 1, 0)
    assert "1 power cone became" in (tmp_path / "m.mps").read_text()
    assert -2e-6 <= (error if side == "outer" else -error) <= 1e-3


@pytest.mark.parametrize("weights", WEIGHTS)
def test_the_rewrite_takes_a_point_of_the_cone_to_one_of_its_own(weights):
    random, count = np.random.default_rng(0), len(weights)
    size = count + 2
    rewrite = without_power_cones(
        expcc.build(np.zeros(size), np.eye(size), np.zeros(size), [("POW", size, weights)])
    )
    heads = 10 ** random.uniform(-9, 9, count)
    tail = np.prod(heads ** (np.array(weights) / sum(weights))) * np.array([0.6, -0.8])
    for point in (np.append(heads, tail), np.append(heads, tail / 3), np.append(heads[1:], [0, 0, 0])):
        assert max_violation(rewrite.model, rewrite.forth(point)) < 1e-12
        assert (rewrite.back(rewrite.forth(point)) == point).all()
    assert max_violation(rewrite.model, rewrite.forth(np.append(heads, 1.001 * tail))) > 1e-6


@pytest.mark.parametrize(("weights", "most"), [([1e-200, 1e200], 3), ([1e200, 1e-200], 2)])
def test_a_weight_that_underflows_beside_another_keeps_its_head(weights, most):
    model = expcc.build([1], [[0], [0], [1]], [2, 3, 0], [("POW", 3, weights)], maximize=True)
    assert_right(expcc.solve(model), most, True)


def on_clarabels_own_cones(model):
    """The optimum of a continuous model of rows, bounds and power cones of size 3."""
    blocks = [model.rows, model.bounds_as_rows()]
    sense = np.concatenate([rows.sense for rows in blocks])
    bodies = [*(rows.body for rows in blocks), model.power.body]
    signs = np.append(np.where(sense, sense, 1.0), np.ones(len(model.power.body)))
    cones = [clarabel.NonnegativeConeT(1) if s else clarabel.ZeroConeT(1) for s in sense]
    cones += map(clarabel.PowerConeT, model.power.weights[::3])
    matrix = sparse.diags_array(-signs) @ sparse.vstack([body.wide(model.width) for body in bodies])
    constant = signs * np.concatenate([body.constant for body in bodies])
    settings, nothing = clarabel.DefaultSettings(), sparse.csc_array((model.width, model.width))
    settings.verbose = False
    solver = clarabel.DefaultSolver(
        nothing, model.sign * model.cost, matrix.tocsc(), constant, cones, settings
    )
    return model.value(np.array(solver.solve().x))


@pytest.mark.parametrize("name", ["HMCR-n20-m400", "pow3_synthetic", "cbu_example5_pow", "moi_example_D"])
def test_public_files_agree_with_clarabels_own_cones(name):
    model = expcc.read(corpus_file(name)[0]).relaxed()
    optimum = on_clarabels_own_cones(model)
    assert_right(expcc.solve(model), optimum, model.maximize, 1e-5)
    assert expcc.solve(expcc.compile(model).model).objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("a", [1 / 3, 0.37, 1 / math.pi])
def test_powers_that_binaries_switch_off(a):
    """The most of sum g x^a less fixed charges, for sum x <= 9. Open x are in proportion to g^(1/(1 - a))."""
    random, (x, on, t) = np.random.default_rng(0), np.split(np.eye(24), 3)
    gain, charge, all_on = random.uniform(1, 2, 8), random.uniform(0.8, 1.8, 8), grid(0, 1, 8)
    model = expcc.build(
        gain @ t - charge @ on,
        np.vstack([9 * on - x, -x.sum(axis=0), np.stack([x, 0 * x, t], axis=1).reshape(24, 24)]),
        [0] * 8 + [9] + [0, 1, 0] * 8,
        [("L+", 9), *[("POW", 3, [a, 1 - a])] * 8],
        integers=range(8, 16),
        lower=0,
        upper=np.repeat([np.inf, 1, np.inf], 8),
        maximize=True,
    )
    result = expcc.solve(model, solver="scip")
    assert_right(result, (9**a * (all_on @ gain ** (1 / (1 - a))) ** (1 - a) - all_on @ charge).max(), True)
    assert any("perspective" in note for note in result.notes)
