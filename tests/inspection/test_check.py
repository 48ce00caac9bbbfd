"""`check` takes the noise out of an honest point, and no more than that, in any units."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest

import expcc
from tests import peers
from tests.helpers import SAMPLES, UNIT_OPTIMA, UNITS, in_other_units


@cache
def inner(sample, target):
    """A sample, and its compile for the inner side."""
    model = expcc.read(SAMPLES / f"{sample}.cbf")
    return model, expcc.compile(model, side="inner", target=target, eps=1e-3)


@pytest.mark.sampled
@pytest.mark.parametrize("sample", ["entropy_covering", "on_off", "packing"])
@pytest.mark.parametrize(
    ("solve", "target"),
    [(peers.scip, "linear"), (peers.gurobi, "soc"), (peers.ibm_cplex, "soc"), (peers.highs, "linear")],
)
def test_a_real_solvers_point_of_an_inner_model_is_accepted(tmp_path, sample, solve, target):
    model, compiled = inner(sample, target)
    expcc.write(compiled, tmp_path / "m.mps")
    value = solve(tmp_path / "m.mps", tmp_path / "m.sol")
    result = expcc.check(model, tmp_path / "m.sol")
    assert result.feasible and result.objective == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("sample", ["entropy_covering", "on_off", "packing"])
def test_scips_point_of_quadratic_rows_is_accepted_unless_it_beats_the_optimum(tmp_path, sample):
    """At a cone's face, a tolerance of 1e-6 on a quadratic row lets a value be off by 1e-3."""
    model, compiled = inner(sample, "soc")
    expcc.write(compiled, tmp_path / "m.mps")
    value = peers.scip(tmp_path / "m.mps", tmp_path / "m.sol")
    assert expcc.check(model, tmp_path / "m.sol").feasible == (
        value >= (1 - 1e-5) * expcc.solve(model).objective
    )


@pytest.mark.parametrize("solver", [cp.CLARABEL, cp.SCS])
def test_a_conic_solvers_noise_at_zero_is_cleaned_in_any_units(tmp_path, solver):
    """The most of sum log(1 + g x) - x leaves three of the five x at 0."""
    gain, x, t = np.array([0.2, 3.0, 0.5, 2.0, 0.9]), cp.Variable(5), cp.Variable(5)
    problem = cp.Problem(
        cp.Maximize(cp.sum(t - x)), [x >= 0, cp.ExpCone(t, np.ones(5), 1 + cp.multiply(gain, x))]
    )
    problem.solve(solver, **({"eps": 1e-7} if solver == cp.SCS else {}))
    value, x.value = problem.value, x.value - 1e-9  # so that some are surely below 0
    point, eye = np.append(x.value, t.value), np.eye(10)
    entries = np.stack([gain[:, None] * eye[:5], 0 * eye[:5], eye[5:]], axis=1).reshape(15, 10)
    cones = [("L+", 5), *[("EXP", 3)] * 5]
    model = expcc.build(np.repeat([-1, 1], 5), np.vstack([eye[:5], entries]), [0] * 5 + [1, 1, 0] * 5, cones)
    for seed in range(4):
        changed, factor, columns = in_other_units(model, tmp_path, 1e9 if seed else 1.0, seed)
        result = expcc.check(changed, point * columns)
        assert result.feasible and result.objective == pytest.approx(factor * value, rel=1e-5)
        assert result.cleaned == (result.x != point * columns).sum() > 0
        assert not expcc.check(changed, (point + 1e-4 * eye[5]) * columns).feasible


@pytest.mark.sampled
@pytest.mark.parametrize("name", [name for name, optimum in UNIT_OPTIMA.items() if optimum != "infeasible"])
def test_cleaning_never_makes_a_point_better_than_the_optimum(name):
    model, random = expcc.read(UNITS / name), np.random.default_rng(0)
    best = expcc.solve(model).x
    assert expcc.check(model, best).cleaned == 0
    assert expcc.check(model, best * (1 + 1e-8 * ~model.integer * random.normal(size=len(best)))).feasible
    too_good = best - 1e-2 * model.sign * np.sign(model.cost) * np.where(model.integer, 100, abs(best))
    assert not expcc.check(model, too_good).feasible
