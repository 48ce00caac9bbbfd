"""One tree on several cores, against enumeration."""

import os
import subprocess
import sys
import threading
import time
from functools import cache

import cvxpy as cp
import numpy as np
import psutil
import pytest

import expcc
from expcc.runtime import clone
from expcc.search import division, race, strategies
from tests.helpers import ROOT, assert_right
from tests.selections import written

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux clones")
TREES = {"scip": ("relaxation", "outer_approximation"), "newton": ("newton_tree", *strategies.STRATEGIES)}


@cache
def example(seed):
    """Sixteen binaries, each with a say in all terms. Returns the model, and its optimum."""
    random, chosen = np.random.default_rng(seed), cp.Variable(16, boolean=True)
    effects, weights = random.normal(size=(12, 16)), random.uniform(1, 2, 16)
    effects -= effects.mean(axis=1, keepdims=True)
    model = written(cp.sum_squares(effects @ chosen - 0.3) + 1, [weights @ chosen >= 9])
    every = (np.arange(2**16)[:, None] >> np.arange(16)) & 1
    return model, ((every[every @ weights >= 9] @ effects.T - 0.3) ** 2).sum(axis=1).min() + 1


@pytest.fixture
def clones(monkeypatch):
    """Those that a solve makes, whenever it can. The test runner's own threads only wait."""
    made = []
    monkeypatch.setattr(race, "can_clone", lambda: True)
    monkeypatch.setattr(race, "LANES", ())
    monkeypatch.setattr(division, "_FEWEST_NODES", 3)
    monkeypatch.setattr(division, "_LOOK_SECONDS", 0.0)
    monkeypatch.setattr(division, "Clone", lambda: made.append(clone.Clone()) or made[-1])
    monkeypatch.setattr(strategies, "STRATEGIES", TREES["scip"])
    return made


def have_ended(clones):
    return not any(psutil.pid_exists(each.pid) for each in clones)


@pytest.mark.sampled
@pytest.mark.parametrize("tree", TREES)
@pytest.mark.parametrize("seed", range(3))
def test_a_divided_tree_finds_the_optimum(clones, monkeypatch, capfd, tree, seed):
    monkeypatch.setattr(strategies, "STRATEGIES", TREES[tree])
    (model, optimum), heard = example(seed), set()
    result = expcc.solve(model, solver="scip", threads=3, on_progress=lambda news: heard.add(os.getpid()))
    assert_right(result, optimum)
    assert all(step.bound is None or step.bound <= optimum * (1 + 1e-6) for step in result.history)
    assert clones and have_ended(clones)
    assert heard == {os.getpid()} and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("seed", range(3))
def test_the_part_of_a_helper_that_dies_is_not_taken_for_searched(clones, monkeypatch, seed):
    monkeypatch.setattr(division, "_EVERY", 1)  # so that it has nearly all of the tree
    monkeypatch.setattr(division.Division, "_become_helper", lambda self, own: own.end())
    model, optimum = example(seed)
    assert_right(expcc.solve(model, solver="scip", threads=2), optimum)
    assert clones and have_ended(clones)


def test_an_error_in_a_helper_does_not_reach_the_caller(clones, monkeypatch, tmp_path):
    monkeypatch.setattr(division.Division, "_report", lambda *given: 1 / 0)
    model, optimum = example(0)
    try:
        assert_right(expcc.solve(model, solver="scip", threads=2), optimum)
    finally:
        (tmp_path / str(os.getpid())).touch()
    assert clones and len(list(tmp_path.iterdir())) == 1


def test_one_thread_makes_no_clone(clones):
    assert_right(expcc.solve(example(0)[0], solver="scip", threads=1), example(0)[1])
    assert not clones


def test_a_program_with_threads_of_its_own_is_not_cloned():
    with (gate := threading.Lock()):
        (thread := threading.Thread(target=gate.acquire)).start()
        assert not clone.can_clone()
    thread.join()


def test_a_helper_ends_when_the_command_is_killed(hard):
    command = [sys.executable, "-m", "expcc", hard, "--solve", "--solver", "scip", "--threads", "2", "-q"]
    with subprocess.Popen([*command, "--time-limit", "60"], cwd=ROOT) as solve:
        while not (helpers := psutil.Process(solve.pid).children()):
            assert solve.poll() is None
            time.sleep(0.05)
        solve.kill()
    for _ in range(400):
        try:
            if helpers[0].status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.05)
    pytest.fail("the helper outlived the command")
