import math

import numpy as np
import pytest

import expcc
from expcc.families import paper as families
from expcc.schemes import METHODS
from tests import peers
from tests.helpers import BOUNDED_SAMPLES, CASES, SAMPLES, one_cone

PACKING = SAMPLES / "packing.cbf"
RELAXED = expcc.read(PACKING).relaxed()  # with no lattice, which `auto` would write exactly


@pytest.mark.sampled
@pytest.mark.parametrize("target", ["soc", "linear"])
@pytest.mark.parametrize("sample", BOUNDED_SAMPLES, ids=lambda path: path.stem)
def test_outer_and_inner_enclose_the_optimum(tmp_path, sample, target):
    model = expcc.read(sample)
    optimum = expcc.solve(model, gap=1e-7).objective
    for side, sign in (("outer", model.sign), ("inner", -model.sign)):
        expcc.write(expcc.compile(model, side=side, target=target), tmp_path / "m.mps")
        value = (peers.highs if target == "linear" else peers.gurobi)(tmp_path / "m.mps")
        assert -2e-5 <= sign * (optimum - value) / abs(optimum) <= 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_eps_sizes_every_method(method):
    coarse, fine = (expcc.compile(RELAXED, method=method, eps=eps) for eps in (1e-2, 1e-5))
    assert fine.max_error <= 1e-5 < coarse.max_error <= 1e-2
    assert coarse.written.nonzeros < fine.written.nonzeros


def test_a_given_size_reports_its_error():
    result = expcc.compile(CASES / "far_from_one.cbf", method="log-root", N=3, s=3)
    assert result.max_error == pytest.approx(10 - 9.9893, rel=0.02)


def test_the_estimate_is_near_the_real_loss(tmp_path):
    result = expcc.compile(SAMPLES / "geometric.cbf", side="inner", target="linear", eps=1e-2)
    expcc.write(result, tmp_path / "m.lp")
    assert 0 <= math.log(4) - peers.highs(tmp_path / "m.lp") <= result.objective_error_estimate <= 0.02


@pytest.mark.parametrize("source", ["best-scale", "solution"])
def test_centers_at_the_optimum_make_one_cone_exact(tmp_path, source):
    expcc.write(solved := expcc.solve(PACKING), tmp_path / "a.sol")
    center = tmp_path / "a.sol" if source == "solution" else source
    result = expcc.solve(PACKING, method="log-scale", N=1, center=center)
    assert result.approximation.center == source
    assert result.approximate_objective == pytest.approx(solved.objective, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "options", "note"),
    [
        (CASES / "unbounded.cbf", {}, "relaxation looks unbounded"),
        (CASES / "constant_row.cbf", {}, "relaxation looks infeasible"),
        (RELAXED, {"relaxation_time": 0}, "within its budget"),
        (PACKING, {"method": "tower", "N": 20}, "magnify the solver's tolerance"),
        (RELAXED, {"eps": 1e-7}, "feasibility tolerance"),
        (CASES / "zero_face.cbf", {"target": "linear"}, "y can be 0"),
        (one_cone([0, 1, 700], [np.inf, 1, 800], (1, 0, 0), False), {}, "sure to pass 30"),
    ],
)
def test_it_says_so_and_still_compiles(model, options, note):
    result = expcc.compile(model, **options)
    assert any(note in text for text in result.notes)
    assert result.written.exp_cones == 0


def test_a_large_relaxation_is_stopped_at_its_budget():
    model = families.knapsack("packing", "continuous", n=2000, p=100, m=100)
    assert any("budget" in note for note in expcc.compile(model, relaxation_time=0.3).notes)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"eps": 1e-12}, "cannot be met"),
        ({"method": "log", "range": (-20, 20)}, "cannot meet"),
        ({"target": "linear", "eps": 1e-8, "max_size": 1000}, "--max-size"),
        ({"method": "log", "N": 10**9}, "--max-n"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(expcc.LimitError, match=cause):
        expcc.compile(RELAXED, **options)


@pytest.mark.parametrize("side", ["outer", "inner"])
def test_a_continuous_optimum_is_kept_exactly(side):
    """min exp(z) - 20 z, where only the lower end of z is proven."""
    model = one_cone([-np.inf, 1, -3], [np.inf, 1, np.inf], (1, 0, -20), maximize=False)
    result = expcc.solve(model, side=side, eps=1e-2, solver="clarabel")
    assert result.approximate_objective == pytest.approx(20 - 20 * np.log(20), rel=1e-7)
