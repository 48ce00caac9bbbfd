"""Each cut holds at every integer point, and is tighter than what the relaxation has."""

import itertools

import numpy as np
import pytest
from scipy import optimize, sparse

import expcc
from expcc.algebra.atoms import ATOMS
from expcc.analysis.bounds import Box
from expcc.cuts.submodular import Sums, greedy_rows, lifted_tangents
from expcc.model import Affine
from expcc.search import strategies
from tests import peers
from tests.helpers import assert_right
from tests.selections import coverage, enumerated, pooling, written

VALUE = Affine.variables(np.array([5]))


def sums(coefficients, constant, most, way):
    box = Box(np.zeros(6), np.full(6, 1.0 * most))
    return Sums.of(
        VALUE, Affine(sparse.csr_array([coefficients]), np.array([constant])), box, np.array([way])
    )


def floor_of(rows, integers):
    """The least value that the one cut allows."""
    return -rows.body(np.append(integers, 0.0))[0]


@pytest.mark.parametrize("name", ["exp", "log", "entropy", "softplus", "square", "sqrt", "reciprocal"])
@pytest.mark.parametrize("way", [-1.0, 1.0])
def test_a_lifted_tangent_holds_at_all_integers_and_beats_the_plain_one(name, way):
    f, random, gains = ATOMS[name], np.random.default_rng(0), []
    for _ in range(20):
        a = way * random.random(5) ** 2 * np.array([1, 1, 1, 1, random.choice([-0.1, 1])])
        constant, point = 0.1 - 2 * np.minimum(a, 0).sum(), random.random(5) ** 3
        cut = lifted_tangents(f, sums(a, constant, 2, way), np.append(point, 0.0))
        grid = np.array(list(itertools.product(range(3), repeat=5)))
        assert (
            -cut.body.wide(6)[:, :5] @ grid.T - cut.body.constant <= f.value(grid @ a + constant) + 1e-12
        ).all()
        gains.append(floor_of(cut, point) - f.value(np.array([a @ point + constant]))[0])
    assert min(gains) >= -1e-4 and max(gains) > 1e-3


@pytest.mark.parametrize("seed", range(5))
def test_the_greedy_row_is_the_convex_envelope_of_the_root(seed):
    random, corners = np.random.default_rng(seed), np.array(list(itertools.product((0, 1), repeat=5)))
    a, point = random.normal(size=5), random.random(5)
    constant = seed - np.minimum(a, 0).sum()
    roots, cut = (
        np.sqrt(np.maximum(corners @ a + constant, 0)),
        greedy_rows(sums(a, constant, 1, 1.0), np.append(point, 0)),
    )
    assert all(floor_of(cut, corner) <= root + 1e-7 for corner, root in zip(corners, roots, strict=True))
    envelope = optimize.linprog(roots, A_eq=np.vstack([corners.T, np.ones(32)]), b_eq=np.append(point, 1))
    assert floor_of(cut, point) == pytest.approx(envelope.fun)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("family", "seed"), [(coverage, 0), (coverage, 4), (pooling, 0), (pooling, 1), (pooling, 2)]
)
def test_the_cuts_keep_the_optimum_in_a_solve_and_in_a_file(family, seed, monkeypatch, tmp_path):
    monkeypatch.setattr(strategies, "STRATEGIES", strategies.STRATEGIES[1:])
    model = written(*family(np.random.default_rng(seed)))
    optimum, result, compiled = enumerated(model), expcc.solve(model, solver="highs"), expcc.compile(model)
    assert_right(result, optimum, tolerance=2e-6)
    assert any("submodular" in note for note in result.notes)
    assert any("submodular" in finding for finding in compiled.structure)
    expcc.write(compiled, tmp_path / "m.mps")
    assert peers.scip(tmp_path / "m.mps") / compiled.objective_scale == pytest.approx(optimum, rel=1e-4)
    before, after = (expcc.solve(m.relaxed()).objective for m in (model, compiled.model))
    assert after / compiled.objective_scale > before + 1e-3 * abs(optimum)
