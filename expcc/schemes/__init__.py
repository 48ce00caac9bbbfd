"""One file per approximation: pure mathematics, with no model and no solver."""

from collections.abc import Callable, Iterator

from expcc import tolerances
from expcc.options import METHODS, MOST_ROOTS, Options
from expcc.schemes.base import Scheme
from expcc.schemes.quadrature import Quadrature
from expcc.schemes.taylor import Taylor
from expcc.schemes.tower import Tower

MOST_CONES = 200  # per exponential cone, when sizing from an accuracy

# Each family's scheme for N, s and the other options.
FAMILIES: dict[str, Callable[[int, int, Options], Scheme]] = {
    "quadrature": lambda N, s, options: Quadrature(N, s, options.a or 1.0, options.chosen_side),
    "tower": lambda N, s, options: Tower(N),
    "taylor": lambda N, s, options: Taylor(N, s),
}


def named_scheme(options: Options, N: int) -> Scheme:
    method = METHODS[options.method]
    return FAMILIES[method.family](N, options.s or int("s" in method.parameters), options)


def candidates(options: Options, eps: float) -> Iterator[tuple[Scheme, float]]:
    """A method's schemes from the smallest up, each with what is left of eps for its own error.

    Where the split into N and s is ours to choose, the solver's tolerance counts against eps.
    """
    method = METHODS[options.method]
    if options.method != "auto" and (options.method != "log-root" or options.s):
        least, most = method.parameters["N"]
        for N in range(int(least), int(min(most, MOST_CONES, options.max_n)) + 1):
            yield named_scheme(options, N), eps
        return
    tolerance = assumed_tolerance(options.accuracy)
    for cones in range(1, MOST_CONES + 1):
        for s in range(int(options.method == "log-root"), min(cones, MOST_ROOTS)):
            if (budget := eps - 2**s * tolerance) > 0:
                yield FAMILIES[method.family](cones - s, s, options), budget


def assumed_tolerance(eps: float) -> float:
    """The solver's default tolerance, unless eps leaves no room for it."""
    if eps >= tolerances.TIGHT_EPS:
        return tolerances.SOLVER_TOLERANCE
    return max(eps * tolerances.TIGHT_TOLERANCE_SHARE, tolerances.TIGHTEST_SOLVER_TOLERANCE)
