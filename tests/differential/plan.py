"""Which solves and files a model gets."""

import traceback
from dataclasses import dataclass

import expcc
from expcc.solvers import SOLVERS
from expcc.solvers.base import LicenceError

TIME_LIMIT = 10


@dataclass(frozen=True)
class Plan:
    solvers: tuple[str, ...] = ("scip", "highs")
    methods: tuple[str, ...] = ("auto",)
    threads: int = 1  # with more, the solves race
    has_files: bool = True
    has_both_languages: bool = True  # or the seeds take turns at CVXPY and Pyomo

    def solves(self):
        """Each group's name, and its keywords. A solver with no lazy cuts has no branch-and-cut."""
        limits = {"time_limit": TIME_LIMIT, "threads": self.threads}
        return {
            f"solves on {solver} by {method}": {"solver": solver, "method": method, **limits}
            for solver in self.solvers
            for method in self.methods
            if method != "branch-and-cut" or solver == "auto" or SOLVERS[solver].lazy_cuts
        }


USUAL = Plan()


def tried(trial):
    """The trial's verdict and what was seen, even if it raises an exception."""
    try:
        return trial()
    except expcc.ExpccError as error:
        is_licence = isinstance(error, LicenceError) or isinstance(error.__cause__, LicenceError)
        return "unlicensed" if is_licence else "refused", str(error)
    except Exception:
        return "crashed", traceback.format_exc(-4)
