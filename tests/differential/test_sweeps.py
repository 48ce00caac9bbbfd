"""Longer runs of each range: with files, on each solver, and with the race on."""

import pytest

import expcc
from expcc.search import race
from expcc.solvers import SOLVERS
from expcc.solvers.base import LicenceError
from tests.differential import judging as ordinary
from tests.differential.allowance import excesses, shortfalls
from tests.differential.plan import USUAL, Plan
from tests.helpers import SAMPLES
from tests.semidefinite import judging as semidefinite
from tests.typed import judging as typed

pytestmark = pytest.mark.sweep


def seeds(mixed=(), steep=(), long=(), typed_ones=(), semidefinite_ones=(), far=(), fits=()):
    """Each model's judge and seed. The ordinary ones are counted from the start of their ranges."""
    return [
        *(
            (ordinary, 1_000_000 * place + seed)
            for place, own in enumerate((mixed, steep, long, far, fits))
            for seed in own
        ),
        *((typed, seed) for seed in typed_ones),
        *((semidefinite, seed) for seed in semidefinite_ones),
    ]


def assert_within_allowance(models, plan):
    found = {(judge.__name__, seed): judge.verdicts(seed, plan) for judge, seed in models}
    seen = "\n".join(f"{model} {each}" for model, findings in found.items() for each in shortfalls(findings))
    assert excesses([each for findings in found.values() for each in findings]) == [], seen


@pytest.mark.parametrize(
    "models",
    [
        seeds(range(2, 40), range(1, 9), range(1, 5)),
        seeds(typed_ones=range(24, 74)),
        seeds(far=range(1, 13), fits=range(3, 11)),
    ],
    ids=["ordinary", "typed", "origins"],
)
def test_solves_and_files(models):
    assert_within_allowance(models, USUAL)


@pytest.mark.parametrize("solver", [name for name, solver in SOLVERS.items() if solver.integers])
def test_each_solver_by_the_default_and_by_branch_and_cut(solver):
    pytest.importorskip(SOLVERS[solver].package)
    try:
        expcc.solve(SAMPLES / "on_off.cbf", solver=solver, method="cutting-plane")
    except LicenceError as error:
        pytest.skip(str(error))
    plan = Plan([solver], ["auto", "branch-and-cut"], has_files=False, has_both_languages=False)
    assert_within_allowance(
        seeds(range(100, 124), range(100, 106), [100, 101], range(100, 120), range(11, 22)), plan
    )


def test_the_race(monkeypatch, open_solvers_only):
    monkeypatch.setattr(race, "_DELAY", 0.0)
    plan = Plan(["auto"], threads=2, has_files=False, has_both_languages=False)
    assert_within_allowance(
        seeds(range(200, 220), range(200, 206), range(200, 204), range(200, 216), range(22, 33)), plan
    )
