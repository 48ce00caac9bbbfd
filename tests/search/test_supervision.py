"""A solver that stops listening, or dies, costs neither the time limit nor the best point."""

import json
import subprocess
import sys
import time

import pytest

import expcc
from expcc import api
from expcc.runtime import clock
from expcc.search import supervision
from tests.helpers import SAMPLES

MODEL, OPTIMUM = SAMPLES / "on_off.cbf", 22.08553692
STUCK = """
import os, signal, sys, time
from expcc.cli import main
from expcc.search.strategies import outer_approximation
outer_approximation.run = lambda search: (search.ledger.report(), {}, time.sleep(600))
sys.exit(main())
"""


@pytest.mark.sampled
@pytest.mark.skipif(sys.platform != "linux", reason="needs a process that can be forked")
@pytest.mark.parametrize(
    ("act", "limit", "cause"),
    [
        ("None", 3, "time limit"),
        ("os.kill(os.getppid(), signal.SIGTERM)", 600, "interrupt"),
        ("os.kill(os.getpid(), signal.SIGKILL)", 600, None),
    ],
)
def test_the_point_and_the_bound_so_far_are_kept(tmp_path, act, limit, cause):
    flags = "--solve", "--time-limit", str(limit), "--solution", (file := tmp_path / "a.sol"), "--json"
    ran = subprocess.run(
        [sys.executable, "-c", STUCK.format(act), MODEL, *flags], capture_output=True, timeout=60
    )
    record = json.loads(ran.stdout)
    assert (ran.returncode, record["status"], record["stopped_by"]) == (0, "feasible", cause)
    assert record["bound"] < OPTIMUM <= record["objective"] * (1 + 1e-7)
    assert expcc.check(MODEL, file).objective == pytest.approx(record["objective"])
    assert any("process died" in note for note in record["notes"]) == (cause is None)


def test_reading_counts_too(cli, monkeypatch):
    monkeypatch.setattr(clock, "_LEAST_SECONDS", 0.0)
    for module in ("expcc.batch.job", "expcc.api"):
        monkeypatch.setattr(f"{module}.read_model", lambda *arguments: time.sleep(600))
    ran = cli(MODEL, "--solve", "--time-limit", 0.01, "--json")
    assert (ran.code, ran.records[0]["status"], ran.records[0]["stopped_by"]) == (3, "unknown", "time limit")
    assert api.solve(MODEL, time_limit=0.01).stopped_by == "time limit"


def test_in_python_a_large_model_gets_a_process_and_the_same_answer(monkeypatch):
    monkeypatch.setattr(supervision, "_LARGE", 0)
    monkeypatch.setattr(supervision, "solve_model", None)  # not in this process
    result = expcc.solve(MODEL, solver="highs", on_progress=(steps := []).append)
    assert (result.status, result.objective) == ("optimal", pytest.approx(OPTIMUM)) and steps
    assert result.duals is not None and expcc.check(MODEL, result.x).feasible
    with pytest.raises(expcc.UsageError, match="no_such"):
        expcc.solve(MODEL, solver="highs", solver_options={"no_such": 1})
