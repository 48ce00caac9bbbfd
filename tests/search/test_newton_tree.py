"""The tree of Newton steps, against enumeration."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import expcc
from benchmarks.rescaling import rescaled
from expcc.search import strategies
from expcc.search.strategies import newton_tree
from expcc.search.strategies.newton_tree import TITLE
from expcc.smooth.suitability import Fit
from tests.helpers import assert_never_wrong, assert_right
from tests.selections import LINKS, LOSSES, PENALTIES, counts, enumerated, example, selection, written

CLARABEL = 2e-6  # of the optimum: the enumeration's own accuracy
CASES = list(zip(LOSSES, itertools.cycle(LINKS), itertools.cycle(PENALTIES), itertools.cycle([0, 0, 1])))


@pytest.mark.sampled
@pytest.mark.parametrize(("loss", "link", "penalty", "is_row"), CASES)
def test_each_loss_is_proven_by_the_tree_in_any_units(loss, link, penalty, is_row):
    model = written(*selection(np.random.default_rng(3), loss, link, penalty, is_row, len(loss) % 2))
    changed, factor, _ = rescaled(model, 1e4, seed=0)
    optimum, result = enumerated(model), expcc.solve(changed, solver="highs")
    assert_right(result, optimum if optimum == "infeasible" else factor * optimum, tolerance=CLARABEL)
    assert result.bound_by == TITLE or optimum == "infeasible"


@pytest.mark.parametrize("loss", ["squares", "logistic", "log-sum-exp", "entropic risk"])
def test_whole_coefficients(loss):
    model = written(*counts(np.random.default_rng(0), loss))
    result = expcc.solve(model, solver="scip")
    assert_right(result, enumerated(model), tolerance=CLARABEL)
    assert result.bound_by == TITLE


@pytest.mark.sampled
@pytest.mark.parametrize("seed", [*range(6), 131, 1012, 1107])  # a point that overflows; cuts beside a pole
@pytest.mark.parametrize("has_tree", [True, False])
def test_random_models_with_and_without_the_tree(seed, has_tree, monkeypatch, capfd):
    monkeypatch.setattr(strategies, "STRATEGIES", strategies.STRATEGIES[not has_tree :])
    model, optimum = example(seed)
    result = expcc.solve(model, solver="scip")
    if optimum is not None:
        assert_right(result, optimum, tolerance=CLARABEL)
    assert not capfd.readouterr().err
    assert has_tree or result.bound_by != TITLE


def tuned_mixture(spelling, folder):
    """Few of twelve pigments match a spectrum. Returns the model, and its optimum by least squares."""
    random, every = np.random.default_rng(0), range(12)
    spectra = random.random((30, 12))
    target, m = spectra @ random.normal(size=12), pyo.ConcreteModel()
    padded, wanted = np.vstack([spectra, np.eye(12)]), np.append(target, np.zeros(12))
    best = min(
        np.linalg.lstsq(padded[:, list(kept)], wanted)[1][0] for kept in itertools.combinations(every, 3)
    )
    if spelling == "cvxpy":
        w, on = cp.Variable(12), cp.Variable(12, boolean=True)
        cost = cp.sum_squares(spectra @ w - target) + cp.sum_squares(w)
        return written(cost, [cp.abs(w) <= 9 * on, cp.sum(on) <= 3]), best
    m.w, m.b, m.rows = pyo.Var(every), pyo.Var(every, domain=pyo.Binary), pyo.ConstraintList()
    on = [1 - m.b[j] if spelling == "left out" else m.b[j] for j in every]
    misses = [sum(spectra[i, j] * m.w[j] for j in every) - target[i] for i in range(30)]
    if spelling == "named":
        m.miss, m.grams = pyo.Var(range(30)), pyo.Var(every)
        for i, miss in enumerate(misses):
            m.rows.add(m.miss[i] <= miss)
            m.rows.add(m.miss[i] >= miss)
        for j in every:
            m.rows.add(m.grams[j] == 1000 * m.w[j])
        misses = list(m.miss.values())
    for j in every:
        m.rows.add(abs(m.grams[j] / 1000 if spelling == "named" else m.w[j]) <= 9 * on[j])
    m.rows.add(sum(on) <= 3)
    m.cost = pyo.Objective(expr=sum(miss**2 for miss in misses) + sum(w**2 for w in m.w.values()))
    m.write(str(folder / "model.nl"))
    return expcc.read(folder / "model.nl"), best


@pytest.mark.sampled
@pytest.mark.parametrize("spelling", ["cvxpy", "pyomo", "left out", "named"])
def test_the_spellings_of_one_model_are_seen_alike(spelling, tmp_path):
    model, optimum = tuned_mixture(spelling, tmp_path)
    result = expcc.solve(model, solver="highs")
    assert_right(result, optimum)
    assert result.bound_by == TITLE
    assert any(" terms in 12 variables" in note for note in result.notes)
    assert any("diagonal split off" in finding for finding in expcc.compile(model).structure)


def test_a_guest_has_turns_and_the_result_repeats(monkeypatch):
    monkeypatch.setattr(newton_tree, "fit_of", lambda form: Fit.PLAUSIBLE)
    monkeypatch.setattr(newton_tree.TreeGuest, "head_start", -1e4)
    monkeypatch.setattr(strategies, "STRATEGIES", ("newton_tree", "outer_approximation"))
    model = written(*selection(np.random.default_rng(0), "norm", "abs", "none"))
    first, second = (expcc.solve(model, solver="scip", threads=1) for _ in range(2))
    assert_right(first, enumerated(model), tolerance=CLARABEL)
    assert "solving with SCIP" in first.notes and first.bound_by == TITLE
    assert (first.x == second.x).all()


def test_a_form_that_overstates_the_objective_loses_its_bound(monkeypatch):
    real = newton_tree.selection

    def miscalculated(form):
        found = real(form)
        return replace(found, constant=found.constant + 5.0 * (np.arange(len(found.constant)) == 0))

    monkeypatch.setattr(newton_tree, "selection", miscalculated)
    model = written(*selection(np.random.default_rng(0), "squares", "abs", "ridge"))
    result = expcc.solve(model, solver="scip")
    assert_never_wrong(result, enumerated(model), tolerance=CLARABEL)
    assert result.bound_by != TITLE


def test_a_group_with_no_counts_whose_level_falls_without_end():
    random = np.random.default_rng(1)
    features, group = random.normal(size=(200, 8)), random.integers(0, 3, 200)
    seen, is_counted = random.poisson(np.exp(features[:, :3].sum(axis=1) / 3)) * (group > 0), group > 0
    w, levels, on = cp.Variable(8), cp.Variable(3), cp.Variable(8, boolean=True)
    score, rows = features @ w + np.eye(3)[group] @ levels, [cp.abs(w) <= 3 * on, cp.sum(on) <= 2]
    result = expcc.solve(written(cp.sum(cp.exp(score)) - seen @ score, rows), solver="scip")
    without_it = written(cp.sum(cp.exp(score[is_counted])) - seen @ score, rows)
    assert_right(result, enumerated(without_it), tolerance=CLARABEL)
    assert result.bound_by == TITLE


def test_a_long_continuous_loss_needs_no_cones():
    random = np.random.default_rng(0)
    features, w = random.normal(size=(600, 4)), cp.Variable(4)
    cost = cp.sum(cp.logistic(-features @ w + random.normal(size=600))) + 9 * cp.norm1(w)
    result = expcc.solve(written(cost, []))
    assert_right(result, cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL"))
    assert result.bound_by == TITLE
