"""A few seeds of each range, and the tester's own power to fail. `test_sweeps` has longer runs."""

from dataclasses import replace

import pytest

import expcc
from expcc.solvers.base import LicenceError
from tests.differential.__main__ import main
from tests.differential.allowance import excesses, shortfalls
from tests.differential.judging import verdicts
from tests.differential.plan import Plan

HARD = (
    7_190,  # an integer that only the domain of a power makes binary
    7_220,  # tables on which SCIP's own propagation loses the optimum
    500_015,  # an inner file of a term that sinks below the solver's tolerance
    500_183,  # powers and means of integers, some of which are held at 0
    500_300,  # an optimum of 0, where the relaxation leaves only noise
    611_039,  # a root whose argument the integers hold at 0
    700_202,  # a neighbour whose divisor is only rounding
    700_375,  # the one point left is a pole behind two cones
    800_254,  # a neighbour whose divisor is below 0 by rounding
    800_300,  # a small objective with small costs
    910_271,  # a variable that propagation all but fixes, beside a cone on its face
    1_500_956,  # a priced variable so small that it needs a twin
    1_700_136,  # an inner file that keeps nested cones on a lattice
    1_920_783,  # a tiny risk that no point attains
    2_500_223,  # a long sum that falls along a ray
    2_500_395,  # lines for a function with no inverse
    2_500_532,  # many costs near the solver's tolerance on duals
    2_800_086,  # variables that are large beside the objective
    2_930_583,  # costs that are small only once their helpers are scaled
    3_000_065,  # a variable whose origin is a bound, in a file that SCIP's presolve rewrites
    4_000_002,  # factored squares of a polynomial, whose intercept has the fewest entries
)


@pytest.mark.sampled
@pytest.mark.parametrize("seed", [0, 1, 1_000_000, 2_000_000, 3_000_000, 4_000_000, *HARD])
def test_solves_and_files_agree_with_enumeration(seed):
    assert shortfalls(verdicts(seed)) == []


@pytest.mark.sweep
def test_a_false_bound_and_a_false_file_are_seen(monkeypatch):
    solve, write = expcc.solve, expcc.write

    def shifted(result, path):
        write(replace(result, model=replace(result.model, offset=result.model.offset + 1e9)), path)

    monkeypatch.setattr(
        expcc, "solve", lambda *given, **more: replace(solve(*given, **more), status="infeasible")
    )
    monkeypatch.setattr(expcc, "write", shifted)
    faults = [each[:2] for each in verdicts(1_000_000) if each.verdict in ("wrong", "loose")]
    assert faults == [
        ("solves on scip by auto", "pyomo"),
        ("solves on highs by auto", "pyomo"),
        ("files", "pyomo"),
    ]


def refusing(result):
    raise expcc.InputError("this is not convex")


def unlicensed(result):
    raise LicenceError("the model is too large")


def proving_nothing(result):
    return replace(result, status="feasible", bound=None, gap=None)


def warning(result):
    return replace(result, notes=("warning: this may be false",))


def moving_the_point(result):
    return replace(result, x=result.x + 1)


@pytest.mark.sampled
@pytest.mark.parametrize("models", [["1"], ["0", "--typed"], ["6", "--semidefinite"]], ids=" ".join)
@pytest.mark.parametrize(
    ("change", "verdict"),
    [(refusing, "refused"), (unlicensed, "unlicensed"), (proving_nothing, "unproven"), (warning, "doubted")],
)
def test_a_solve_that_gives_too_little_fails_the_run(monkeypatch, capsys, models, change, verdict):
    change_solves(monkeypatch, change)
    seed, *kind = models
    assert main([seed, "1", *kind, "--solvers", "highs", "--no-files", "--one-language"]) == 1
    assert f"FAILED solves on highs by auto: 1 of 1 {verdict}" in capsys.readouterr().out


def test_a_sound_solve_passes_the_run(capsys):
    assert main(["1", "1", "--methods", "auto", "branch-and-cut", "--no-files"]) == 0
    assert capsys.readouterr().out.splitlines() == [
        "models: 1 right",
        "solves on scip by auto: 2 right",
        "solves on scip by branch-and-cut: 2 right",
        "solves on highs by auto: 2 right",
    ]


def test_a_false_point_is_seen(monkeypatch):
    change_solves(monkeypatch, moving_the_point)
    found = verdicts(1, Plan(("highs",), has_files=False))
    assert excesses(found) == ["solves on highs by auto: 2 of 2 wrong, and 0% are allowed"]


def change_solves(monkeypatch, change):
    solve = expcc.solve
    for module in (expcc, expcc.api):
        monkeypatch.setattr(module, "solve", lambda *given, **more: change(solve(*given, **more)))
