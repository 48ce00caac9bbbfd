import inspect
import json
import os
import re
import shlex
import signal
import subprocess
import sys
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby
from pathlib import Path

import pytest
from hypothesis import settings

import expcc
from expcc.cli import main
from expcc.families.paper import knapsack
from expcc.search import race
from expcc.solvers import SOLVERS

pytest.register_assert_rewrite("tests.helpers")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
ROOT, ENVIRONMENT = Path(__file__).parents[1], dict(os.environ)


@cache
def licence_trouble(name):
    """Why this solver refuses even a small model, as once its free licence has expired; or None.

    It is asked in a fresh process, since the test that has failed may have put a stand-in in its place.
    """
    command = [sys.executable, "-m", "expcc", "samples/on_off.cbf", "--solve", "--solver", name]
    ran = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, env=ENVIRONMENT)
    return ran.stderr.strip() if ran.returncode and "has no licence" in ran.stderr else None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A failure becomes a skip if the test or its output names a solver whose free licence has run out."""
    report = yield
    if report.failed:
        text = f"{item.nodeid} {inspect.getsource(item.function)} {report.longreprtext} {report.sections}"
        for name, solver in SOLVERS.items():
            is_named = re.search(f"(?<![a-z]){name}", text.lower())
            if solver.free_size and is_named and (cause := licence_trouble(name)):
                report.outcome, report.longrepr = "skipped", (str(item.path), item.location[1], cause)
    return report


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test that is marked `sampled`, every fifth case is quick, and the others are among the sweeps."""
    for _, cases in groupby(items, key=lambda item: item.nodeid.partition("[")[0]):
        for place, case in enumerate(cases):
            if place % 5 and case.get_closest_marker("sampled"):
                case.add_marker("sweep")


@pytest.fixture(scope="session", autouse=True)
def ordinary_signals():
    """A background job inherits Ctrl-C as ignored, and one under nohup a hang-up too. Tests send both."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_DFL)


@pytest.fixture(scope="session", autouse=True)
def without_waiting_for_the_disk():
    """The tests write many small files, none of which has to outlast a power cut."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


@pytest.fixture(autouse=True)
def racing_only_on_request(monkeypatch):
    """The tests share the cores already. Those of the race give `threads`."""
    monkeypatch.setattr(race, "available_cores", lambda: 1)


@pytest.fixture(autouse=True)
def one_licensed_solver(request, monkeypatch):
    """After Gurobi, `auto` goes on to the open solvers, unless a test asks for `all_licensed_solvers`."""
    for name in () if "all_licensed_solvers" in request.fixturenames else ("cplex", "xpress", "copt"):
        monkeypatch.setitem(SOLVERS, name, replace(SOLVERS[name], first=False))


@pytest.fixture
def all_licensed_solvers():
    """See above."""


@pytest.fixture(scope="session")
def hard(tmp_path_factory):
    """The file of a model in which every solver soon finds a point, and none soon proves the optimum."""
    path = tmp_path_factory.mktemp("hard") / "hard.cbf"
    expcc.write(knapsack("packing", "binary", p=30), path)
    return path


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EXPCC_TRACEBACK", "1")

    def run(*arguments):
        capfd.readouterr()
        return Ran(main([str(argument) for argument in arguments]), *capfd.readouterr())

    return run


@pytest.fixture
def open_solvers_only(monkeypatch):
    for solver in SOLVERS.values():
        if solver.first:
            monkeypatch.setitem(sys.modules, solver.package, None)


@pytest.fixture
def command_on_path(monkeypatch, tmp_path_factory):
    """`expcc` runs this checkout, installed or not."""
    launcher = tmp_path_factory.mktemp("bin") / "expcc"
    launcher.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m expcc "$@"\n')
    launcher.chmod(0o755)
    monkeypatch.setenv("PATH", str(launcher.parent), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
