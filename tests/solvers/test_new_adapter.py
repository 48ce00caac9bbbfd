"""A solver takes one file and one line of the registry. This file is such an adapter, for SciPy's milp."""

import sys

import numpy as np
import pytest
from scipy import optimize

import expcc
from expcc import options
from expcc.solvers import SOLVERS, Solver
from expcc.solvers.base import Outcome, Verdict
from expcc.solvers.session import Session
from tests.helpers import SAMPLES, assert_right

VERDICTS = Verdict.OPTIMAL, Verdict.STOPPED, Verdict.INFEASIBLE, Verdict.UNBOUNDED, Verdict.FAILED


class MilpSession(Session):
    def load(self, model, held):
        self.options = {"presolve": True}

    def load_rows(self, rows):
        self.model = self.model.with_rows(rows)

    def tune(self, request):
        self.options |= {"time_limit": request.seconds, "mip_rel_gap": request.gap}

    def option(self, name):
        return self.options[name]

    def set_option(self, name, value):
        self.options[name] = value

    def run(self, request):
        model = self.model
        found = optimize.milp(
            model.cost,
            integrality=model.integer,
            bounds=(model.lower, model.upper),
            constraints=(model.rows.body.wide(model.width).copy(), *model.rows.sides),
            options=dict(self.options),
        )
        bound = found.mip_dual_bound if model.has_integers else found.fun
        return Outcome(VERDICTS[found.status], found.x, -np.inf if bound is None else bound + model.offset)


def test_a_registered_adapter_solves_and_takes_options(monkeypatch):
    monkeypatch.setitem(sys.modules, "expcc.solvers.milp", sys.modules[__name__])
    monkeypatch.setitem(SOLVERS, "milp", Solver("milp", "SciPy", "scipy"))
    monkeypatch.setattr(options, "SOLVER_NAMES", ("auto", *SOLVERS))  # which is listed on import
    result = expcc.solve(SAMPLES / "on_off.cbf", solver="milp", solver_options={"presolve": "off"})
    assert_right(result, np.exp(3) + 2)
    assert result.solver == "milp" and "solving with SciPy" in result.notes
    with pytest.raises(expcc.UsageError, match="SciPy does not accept"):
        expcc.solve(SAMPLES / "on_off.cbf", solver="milp", solver_options={"presolve": "maybe"})
