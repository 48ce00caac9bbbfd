"""`--for SOLVER`: the printed commands, run on the real solvers."""

import itertools
import re
from pathlib import Path

import mosek
import numpy as np
import pytest
from scipy import optimize

import expcc
from expcc.formats.solver_commands import EXTERNAL_SOLVERS
from tests import peers
from tests.helpers import SAMPLES, read_solution

BEST = 10 + np.log(3) + np.log(2)


def two_logs():
    """max 10 + log u + log v with u + 1.5 v <= 6.2 and whole u, v: a maximum, a constant, and two cones."""
    matrix = np.zeros((7, 4))
    matrix[0, :2], matrix[[1, 3, 4, 6], [0, 2, 1, 3]] = (1, 1.5), 1
    cones = [("L-", 1), ("EXP", 3), ("EXP", 3)]
    lower = [1, 1, -np.inf, -np.inf]
    return expcc.build(
        [0, 0, 1, 1],
        matrix,
        [-6.2, 0, 1, 0, 0, 1, 0],
        cones,
        integers=[0, 1],
        lower=lower,
        constant=10,
        maximize=True,
    )


def runs():
    for solver, reader in EXTERNAL_SOLVERS.items():
        if solver != "mosek":
            yield from ((solver, kind, []) for kind in reader.formats if kind != "mps")
            yield solver, "mps.gz", ["--eps", "5e-6"]  # which needs a tighter tolerance


@pytest.mark.sampled
@pytest.mark.parametrize(("solver", "kind", "more"), list(runs()))
def test_the_printed_command_solves_the_model(cli, solver, kind, more):
    peers.need(solver)
    expcc.write(two_logs(), "in.cbf")
    ran = cli("in.cbf", f"--output=-my model.{kind}", "--for", solver, *more)
    solved = peers.shell(re.search(r"(?m)^load +(.*)", ran.err)[1])
    assert solved.returncode == 0, solved.stderr
    answer = f"./-my model.{kind}.{EXTERNAL_SOLVERS[solver].solution_suffix}"
    (record,) = cli("check", "in.cbf", answer, "--for", solver, "--repair", "--json").records
    assert record["objective"] == pytest.approx(BEST, rel=1e-4)
    assert record["repaired"]["objective"] == pytest.approx(BEST, rel=1e-6)


@pytest.mark.parametrize("kind", ["mps", "cbf"])
def test_mosek_takes_its_command_up_to_the_licence(tmp_path, kind):
    load = expcc.write(expcc.compile(two_logs(), for_solver="mosek", eps=1e-6), tmp_path / f"m.{kind}")
    ran = peers.shell(load)
    assert ran.returncode == 0 or "license" in ran.stderr.strip().splitlines()[-1].lower()
    with mosek.Task() as task:
        task.readdata(str(tmp_path / f"m.{kind}"))
        assert (task.getobjsense(), task.getnumintvar()) == (mosek.objsense.maximize, 2)


def random_milp(random):
    """Every kind of bound and row, with or without rows, integers and a constant; bounded and feasible."""
    width, height = random.integers(1, 7), random.integers(0, 5)
    inside = random.integers(-4, 5, width).astype(float)
    matrix = random.normal(size=(height, width)) * (random.random((height, width)) < 0.6)
    sense, maximize = random.integers(-1, 2, height), bool(random.integers(2))
    cost = random.normal(size=width) * (random.random(width) < 0.8)
    gain = cost if maximize else -cost
    lower = np.where(
        (gain >= 0) & (random.random(width) < 0.4), -np.inf, inside - random.choice([0, 1, 2.5], width)
    )
    upper = np.where(
        (gain <= 0) & (random.random(width) < 0.4), np.inf, inside + random.choice([0, 1, 2.5], width)
    )
    integer, constant = random.random(width) < 0.4, random.choice([0, 7.25, -3.5])
    integer &= np.isfinite(lower) | np.isfinite(upper) | (not sense.size)
    side = matrix @ inside - sense * random.random(height)
    rows = optimize.LinearConstraint(
        matrix, np.where(sense < 0, -np.inf, side), np.where(sense > 0, np.inf, side)
    )
    box = optimize.Bounds(np.where(integer, np.ceil(lower), lower), np.where(integer, np.floor(upper), upper))
    best = optimize.milp(-gain, integrality=integer, bounds=box, constraints=rows, options={"mip_rel_gap": 0})
    cones = [(("L-", "L=", "L+")[k + 1], 1) for k in sense]
    more = {"integers": integer, "lower": lower, "upper": upper, "constant": constant, "maximize": maximize}
    return expcc.build(cost, matrix, -side, cones, **more), cost @ best.x + constant


@pytest.fixture(scope="module")
def random_milps():
    return [random_milp(np.random.default_rng(seed)) for seed in range(25)]


@pytest.mark.sampled
@pytest.mark.parametrize("solver", ["cbc", "glpk"])
def test_cbc_and_glpk_find_the_optimum_of_random_models(tmp_path, random_milps, solver):
    peers.need(solver)
    results = [expcc.compile(model, for_solver=solver, gap=0) for model, _ in random_milps]
    for (seed, (model, best)), kind in itertools.product(enumerate(random_milps), ("mps", "lp")):
        path = tmp_path / f"{seed}.{kind}"
        ran = peers.shell(expcc.write(results[seed], path))
        answer = Path(f"{path}.sol")
        assert answer.exists(), (seed, ran.stdout)
        assert model.value(read_solution(str(answer), model)) == pytest.approx(best, abs=1e-5), seed
        value = float(re.search(r"(?:objective value|obj =) (\S+)", answer.read_text())[1])
        is_negated = "negated" in path.read_text()
        assert is_negated == (model.maximize and kind == "mps")
        assert value == pytest.approx(-best if is_negated else best, abs=1e-5), seed


def test_a_negated_objective_gets_a_note(cli):
    expcc.write(two_logs(), "in.cbf")
    ran = cli("in.cbf", "--json", "-o", "a.mps", "--for", "cbc")
    (note,) = (text for text in ran.records[0]["notes"] if "CBC" in text)
    assert "negated" in note and note in ran.err and "negated" in Path("a.mps").read_text()


def test_a_batch_takes_the_solvers_format_and_gives_each_command(cli):
    peers.need("glpk")
    ran = cli(SAMPLES / "packing.cbf", SAMPLES / "on_off.cbf", "--out-dir", "out", "--for", "glpk", "--json")
    assert len(ran.records) == 2
    for record in ran.records:
        assert (record["for"], record["target"], record["output"][-3:]) == ("glpk", "linear", ".lp")
        assert record["load"] in ran.err
        assert peers.shell(record["load"]).returncode == 0
        assert expcc.check(record["input"], record["output"] + ".sol", repair=True).repaired.x is not None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-o", "a.mps", "--for", "highs", "--target", "soc"], "no second-order cones"),
        (["-o", "a.cbf", "--for", "gurobi"], "needs mps or lp, not cbf"),
        (["--out-dir", "a", "--format", "cbf", "--for", "cbc"], "needs lp or mps, not cbf"),
        (["--solve", "--for", "scip"], "--solver"),
        (["-o", "a.mps", "--for", "excel"], "gurobi"),
    ],
)
def test_what_does_not_fit_is_refused(cli, arguments, cause):
    ran = cli(SAMPLES / "packing.cbf", *arguments)
    assert (ran.code, cause in ran.err, list(Path().iterdir())) == (2, True, [])
