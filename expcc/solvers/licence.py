"""The first look at a licensed solver: whether it is new enough, and whether its licence is the free one."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from expcc.model import Model
from expcc.solvers import Solver
from expcc.solvers.base import LicenceError, Request, Settings

_is_free: dict[str, bool] = {}  # by the solver and the user's options, which may name a licence


def runs_on_a_free_licence(solver: Solver, settings: Settings) -> bool:
    """Whether it refuses a model that is just too large for its free licence. No call tells that plainly."""
    if solver.free_size is None:
        return False
    if (key := f"{solver.name} {settings.options}") not in _is_free:
        _check_version(solver)
        zeros = np.zeros(solver.free_size + 1)
        model = Model(zeros, 0.0, False, zeros, zeros, zeros == 0, len(zeros))
        try:
            solver.solve(model, replace(settings, threads=1, verbose=False), Request())
            _is_free[key] = False
        except LicenceError as error:
            if "too large" not in error.cause:
                raise
            _is_free[key] = True
    return _is_free[key]


def _check_version(solver: Solver) -> None:
    """A package that only happens to be installed may be of any version."""
    from importlib.metadata import PackageNotFoundError, version

    with suppress(PackageNotFoundError):
        if tuple(map(int, re.findall(r"\d+", found := version(solver.package)))) < solver.oldest:
            raise LicenceError(f"{solver.title} {found} is too old", f"run: pip install -U {solver.package}")
