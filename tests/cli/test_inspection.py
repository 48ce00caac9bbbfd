import math
import os
import shlex
from pathlib import Path

import pytest

import expcc
from tests import peers
from tests.helpers import ROOT, SAMPLES

PACKING = SAMPLES / "packing.cbf"


def store(values, name="a.sol"):
    Path(name).write_text("".join(f"x{j} {value!r}\n" for j, value in enumerate(values)))


def test_a_violated_cone_is_named_and_repaired(cli):
    store([1, 1, 1, 0, 0, math.exp(-1.4), 0.2])
    ran = cli("check", PACKING, "a.sol", "--json")
    (record,) = ran.records
    assert (ran.code, record["feasible"], record["violations"][0]["where"]) == (
        3,
        False,
        "EXP cone 1 (from row 9)",
    )
    # z - log x over |x d/dx| = 1, where x = 0.2 and z = -1.5 is made of integers.
    assert record["max_violation"] == pytest.approx(-1.5 - math.log(0.2), rel=1e-4)
    for arguments, name in (
        ((), "a.repaired.sol"),
        (("b.sol",), "b.sol"),
        (("--solution", "c.sol"), "c.sol"),
    ):
        assert cli("check", PACKING, "a.sol", "--repair", *arguments).code == 0
        assert expcc.check(PACKING, name).objective == pytest.approx(math.exp(-1.4) + math.exp(-1.5))
        assert cli("check", PACKING, name).code == 0


def test_integers_that_fit_no_point_are_not_repaired(cli):
    store([1, 1, 1, 1, 1, 1, 1])
    ran = cli("check", PACKING, "a.sol", "--repair")
    assert (ran.code, os.listdir()) == (3, ["a.sol"])
    assert "row 5" in ran.out


def test_the_recompile_command_mends_a_point_outside_the_range(cli):
    model, options = SAMPLES / "on_off.cbf", ("--method", "tower-shift", "-N", 3, "--range", "0:0.5")
    cli(model, "-o", "m.mps", *options)
    assert peers.gurobi("m.mps", "a.sol") < 0.8 * (2 + math.exp(3))
    (record,) = cli("check", model, "a.sol", "--json", *options).records
    assert record["outside_range"][0]["ratio"] == pytest.approx(3, abs=0.01)
    assert cli(*shlex.split(record["recompile"])[1:]).code == 0
    assert peers.gurobi("recentered.mps") == pytest.approx(2 + math.exp(3), rel=1e-3)


def test_the_recompile_command_keeps_the_gap(cli):
    store([1, 1, 1, 0, 0, math.exp(-1.4), math.exp(-1.5)])
    ran = cli("check", PACKING, "a.sol", "--json", "--method", "tower-shift", "--range", "0:1", "--gap", 1e-6)
    assert "--gap 1e-06" in ran.records[0]["recompile"]


def test_info_predicts_what_a_compile_adds(cli):
    (record,) = cli("info", PACKING, "--eps", 1e-3, "--json").records
    assert len(record["methods"]) == 9
    for cost in record["methods"]:
        result = expcc.compile(PACKING, method=cost["method"], eps=1e-3)
        assert (cost["soc_cones"], cost["max_error"]) == (result.written.soc_cones, result.max_error)
    assert "proven for 2 cones" in cli("info", PACKING).out


def test_info_says_which_structure_was_found(cli):
    model = ROOT / "benchmarks" / "families" / "mean_variance.cbf.gz"
    (record,) = cli("info", model, "--json").records
    assert "1 dense quadratic with a diagonal split off" in record["structure"]
    assert "found      a sum of 80 terms in 80 variables" in cli("info", model).out
