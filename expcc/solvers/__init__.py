"""One thin adapter per solver, with its abilities as data. No solver is imported until it is used."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING

from expcc.errors import require
from expcc.runtime.registry import registered

if TYPE_CHECKING:
    from expcc.model import Model
    from expcc.solvers.base import Outcome, Request, Settings
    from expcc.solvers.session import Session


@dataclass(frozen=True)
class Solver:
    """What a solver can do. The adapter of `name` is the class `NameSession` in this folder's `name.py`."""

    name: str
    title: str
    package: str
    integers: bool = True
    soc: str | None = None  # "cone", or "quadratic" if it needs plain variables
    exp: str | None = None  # "cone", or "nonlinear" if it needs y > 0
    psd: bool = False
    entropy: bool = False  # its nonlinear rows know y log y, which is safe at y = 0
    lazy_cuts: bool = False
    is_parallel: bool = False  # it searches its tree on all cores
    first: bool = False  # `auto` tries it before the open solvers, and moves on if its licence refuses
    oldest: tuple[int, ...] = ()  # the first version of the package that the adapter works with
    free_size: int | None = None  # the most variables that its free licence takes in a MILP

    @property
    def is_installed(self) -> bool:
        return find_spec(self.package) is not None

    def misfit(
        self, integers: bool, soc: bool = False, exp: bool = False, psd: bool = False, lazy_cuts: bool = False
    ) -> str | None:
        """Why this solver cannot do a job with these needs, with the remedy."""
        if integers and not self.integers:
            return f"{self.title} takes no integer variables; use --solver scip or highs"
        if psd and not self.psd:
            return f"expcc gives {self.title} no semidefinite cones; leave out --method native"
        if exp and not self.exp:
            return f"{self.title} has no nonlinear rows; use --solver scip, or leave out --method native"
        if soc and not self.soc:
            return f"{self.title} takes no second-order cones; use --target linear, or --solver scip"
        if lazy_cuts and not self.lazy_cuts:
            return f"{self.title} takes no lazy cuts; use --solver scip, or --method cutting-plane"
        return None

    def load(self, model: Model, settings: Settings) -> Session:
        assert self.psd or not len(model.psd)  # an adapter would leave them out in silence
        require(self.package, self.name)
        adapter = registered(__name__, f"{self.name}:{self.name.capitalize()}Session")
        return adapter(self.title, model, settings)

    def solve(self, model: Model, settings: Settings, request: Request) -> Outcome:
        """The outcome of one run, on a model that is in this solver's form already."""
        with closing(self.load(model, settings)) as session:
            return session.solve(request)


_licensed = partial(Solver, soc="quadratic", lazy_cuts=True, is_parallel=True, first=True)
SOLVERS = {
    solver.name: solver
    for solver in (
        _licensed("gurobi", "Gurobi", "gurobipy", exp="nonlinear", oldest=(14,), free_size=2000),
        _licensed("cplex", "CPLEX", "cplex", oldest=(22, 1, 2), free_size=1000),
        _licensed("xpress", "Xpress", "xpress", oldest=(9, 8), free_size=5000),
        _licensed("copt", "COPT", "coptpy", oldest=(8,), free_size=2000),
        Solver("scip", "SCIP", "pyscipopt", soc="quadratic", exp="nonlinear", entropy=True, lazy_cuts=True),
        Solver("highs", "HiGHS", "highspy"),
        Solver("clarabel", "Clarabel", "clarabel", integers=False, soc="cone", exp="cone", psd=True),
        Solver("mosek", "MOSEK", "mosek", soc="cone", exp="cone", is_parallel=True),
    )
}
