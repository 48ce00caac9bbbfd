"""A solver that stops listening, or dies, costs neither the time limit nor the best point."""

import os
import signal
import time

import pytest

import expcc
from expcc import api
from expcc.runtime import clock
from expcc.search import supervision
from expcc.search.strategies import outer_approximation
from tests.helpers import SAMPLES

MODEL, OPTIMUM = SAMPLES / "on_off.cbf", 22.08553692
pytestmark = pytest.mark.skipif(not supervision.can_clone(), reason="needs a process that can be forked")


def in_place_of_the_solver(monkeypatch, act):
    monkeypatch.setattr(outer_approximation, "run", lambda search: search.ledger.report() or act())


def interrupt_and_hang():
    os.kill(os.getppid(), signal.SIGTERM)
    time.sleep(600)


@pytest.mark.parametrize(
    ("act", "limit", "cause"),
    [
        (lambda: time.sleep(600), 2, "time limit"),
        (interrupt_and_hang, 600, "interrupt"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), 600, None),
    ],
)
def test_the_point_and_the_bound_so_far_are_kept(cli, monkeypatch, act, limit, cause):
    in_place_of_the_solver(monkeypatch, act)
    (record,) = cli(MODEL, "--solve", "--time-limit", limit, "--solution", "a.sol", "--json").records
    assert (record["status"], record["stopped_by"]) == ("feasible", cause)
    assert record["bound"] < OPTIMUM <= record["objective"] * (1 + 1e-7)
    assert expcc.check(MODEL, "a.sol").objective == pytest.approx(record["objective"])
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
