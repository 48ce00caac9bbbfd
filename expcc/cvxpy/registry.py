"""The name "EXPCC" on CVXPY's lists of solvers, for libraries that pass only a name."""

import sys
from typing import Unpack

from cvxpy.reductions.solvers import defines

from expcc import api
from expcc.cvxpy.solver import NAME, Expcc

_LISTS = ("CONIC_SOLVERS", "MI_SOLVERS", "MI_SOCP_SOLVERS", "INSTALLED_CONIC_SOLVERS", "INSTALLED_MI_SOLVERS")
_SKFOLIO = "skfolio.optimization.convex._base"  # it copies the list of installed solvers when it is imported


def register(**options: Unpack[api.Keywords]) -> None:
    """Make `solver="EXPCC"` mean `Expcc(**options)`. It goes last on each list, so no default changes."""
    defines.SOLVER_MAP_CONIC[NAME] = Expcc(**options)
    copied = getattr(sys.modules.get(_SKFOLIO), "INSTALLED_SOLVERS", [])
    for names in (defines.INSTALLED_SOLVERS, copied, *(getattr(defines, name, []) for name in _LISTS)):
        if NAME not in names:
            names.append(NAME)
