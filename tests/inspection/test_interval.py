"""A solver's point and bound on an outer file give an interval that holds the true optimum."""

import math

import highspy
import pytest

import expcc
from tests import peers
from tests.helpers import SAMPLES, UNIT_OPTIMA, UNITS
from tests.nl_files import nl_bytes


def solved(path, **options):
    compiled = expcc.compile(path, for_solver="highs", **options)
    expcc.write(compiled, "m.mps")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel("m.mps")
    highs.run()
    highs.writeSolution("m.sol", 0)
    return highs.getInfo().mip_dual_bound if compiled.read.integers else highs.getObjectiveValue()


@pytest.mark.sampled
@pytest.mark.parametrize("name", [name for name, optimum in UNIT_OPTIMA.items() if optimum != "infeasible"])
def test_in_any_units(cli, name):
    optimum, path = UNIT_OPTIMA[name], UNITS / name
    low, high = expcc.check(path, "m.sol", bound=solved(path), for_solver="highs").interval
    assert low - 1e-6 * abs(optimum) <= optimum <= high + 1e-6 * abs(optimum) and high - low <= 1e-3 * abs(
        optimum
    )


def test_a_transformed_objective(cli, tmp_path):
    objective = ("*", ("tanh", "v0"), ("/", "v1", ("+", 1, "v1")))
    (tmp_path / "m.nl").write_bytes(
        nl_bytes([(0.1, 5), (1, 5)], objective, [(0, ("+", "v0", "v1"), 5.5)], True, 1)
    )
    optimum = max(math.tanh(5.5 - n) * n / (1 + n) for n in range(1, 6))
    ran = cli("check", "m.nl", "m.sol", "--for", "highs", "--bound", solved("m.nl"), "--json")
    low, high = ran.records[0]["interval"]
    assert (
        ran.code == 0
        and optimum * (1 - 1e-3) <= low <= optimum * (1 + 1e-7) <= high * (1 + 2e-7) <= optimum * 1.001
    )


def test_a_false_bound_and_a_file_that_gives_none_are_refused(cli):
    bound = solved(path := SAMPLES / "on_off.cbf")
    assert "is false" in cli("check", path, "m.sol", "--bound", bound * 1.01).err
    assert "needs an outer file" in cli("check", path, "m.sol", "--bound", bound, "--method", "log").err


def test_the_command_for_a_suffix_in_capitals_solves_that_file(cli, tmp_path):
    command = cli(SAMPLES / "packing.cbf", "-o", "Z.MPS", "--for", "gurobi", "--json").records[0]["load"]
    assert peers.shell(command, tmp_path).returncode == 0
    assert expcc.check(SAMPLES / "packing.cbf", "Z.MPS.mps.sol", repair=True).repaired.x is not None


def test_mosek_gets_cones_only_in_cbf(cli):
    method = SAMPLES / "logistic.cbf", "--for", "mosek", "--method", "log", "--json"
    assert cli(*method, "--out-dir", "out").records[0]["output"].endswith(".cbf")
    assert cli(*method, "-o", "m.mps").records[0]["written"]["soc_cones"] == 0
    assert "manual forbids" in cli(*method, "-o", "m.mps", "--target", "soc").err
