import json
import sys
from dataclasses import dataclass

import pytest
from hypothesis import settings

from expcc.cli import main

pytest.register_assert_rewrite("tests.helpers")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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
    monkeypatch.setitem(sys.modules, "gurobipy", None)
