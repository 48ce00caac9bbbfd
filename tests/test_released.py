"""Files that release 0.1 wrote, in tests/stored. They are never made again."""

import json
import shutil
from pathlib import Path

import gurobipy
import pytest

import expcc
from tests.helpers import ROOT, SAMPLES

STORED = ROOT / "tests" / "stored"
COMMANDS = {
    "compile": "samples/packing.cbf -o packing.mps",
    "compile-log": "samples/packing.cbf -o packing.mps --method log -N 3",
    "solve": "samples/packing.cbf --solve --solver highs --solution packing.sol",
    "solve-log": "samples/packing.cbf --solve --solver scip --method log -N 3",
    "check": "check samples/packing.cbf packing.sol",
}
# These keep their type, and their values may change. Every other key keeps its value.
MEASURED = {"seconds", "notes", "violations", "written", "coefficients", "gap", "max_violation", "bound"}
CHOSEN_BY_AUTO = {"schemes", "center", "target", "max_error", "objective_error_estimate", "tolerance_error"}


def assert_kept(old, new, free, is_free=False, where="the report"):
    if isinstance(old, dict):
        assert not old.keys() - new.keys(), where
        for key in old:
            assert_kept(old[key], new[key], free, is_free or key in free, key)
    elif is_free:
        assert old is None or type(new) is type(old), where
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for before, now in zip(old, new, strict=True):
            assert_kept(before, now, free, where=where)
    else:
        assert new == (pytest.approx(old, rel=1e-5) if isinstance(old, float) else old), where


@pytest.mark.parametrize("name", COMMANDS)
def test_reports_keep_every_key_and_its_meaning(cli, name):
    shutil.copytree(SAMPLES, "samples")
    shutil.copy(STORED / "packing-0.1.sol", "packing.sol")
    old = json.loads((STORED / f"{name}-0.1.json").read_text())
    ran = cli(*COMMANDS[name].split(), "--json")
    assert ran.code == 0
    (new,) = ran.records
    assert_kept(old, new, MEASURED | (CHOSEN_BY_AUTO if name == "compile" else set()))
    assert 0 <= new.get("max_violation", 0) <= 1e-6
    if name == "compile":
        assert 0 <= new["max_error"] <= 1e-4
    if name == "solve":
        assert new["bound"] <= old["objective"] * (1 + 1e-9)
        assert new["gap"] == pytest.approx(1 - new["bound"] / new["objective"], abs=1e-9)
    if "written" in old:
        with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.read(new["output"], env) as model:
            counted = [model.NumVars, model.NumIntVars, model.NumConstrs, model.NumQConstrs]
        assert [new["written"][key] for key in ("variables", "integers", "rows", "soc_cones")] == counted


def test_the_solution_file_opens_and_is_still_written_so(tmp_path):
    model, stored = SAMPLES / "packing.cbf", STORED / "packing-0.1.sol"
    checked = expcc.check(model, stored)
    assert checked.feasible
    assert checked.objective == pytest.approx(0.469727124)
    assert expcc.compile(model, center=stored).center == "solution"
    expcc.write(expcc.solve(model, solver="highs"), tmp_path / "new.sol")
    old, new = (
        [line.rsplit(" ", 1) for line in Path(p).read_text().splitlines()]
        for p in (stored, tmp_path / "new.sol")
    )
    assert [name for name, _ in new] == [name for name, _ in old]
    assert [float(value) for _, value in new] == pytest.approx([float(value) for _, value in old], rel=1e-5)
