"""What the approximation of each exponential cone must achieve. A plan is made from this alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from expcc.analysis.curves import Curves
from expcc.analysis.ranges import Ranges
from expcc.compiler.error_budget import ErrorBudget, error_budget
from expcc.cuts.grid import Grid
from expcc.cuts.secants import LinedCurves
from expcc.model import Mask, Vector
from expcc.options import Options

SIZING_MARGIN = 1e-5  # of eps, kept back so that a stated error never passes it by rounding


@dataclass(frozen=True)
class Requirements:
    options: Options
    ranges: Ranges
    centers: Vector
    budget: ErrorBudget
    face_sizes: Vector  # how large x can be where y = 0 and the rows let z be positive
    touches_face: Mask | bool = False
    is_x_constant: Mask | bool = True  # centering puts exp(-c) on x, which as a constant may be of any size
    pins: Grid = field(default_factory=Grid)  # ratios that must stay feasible
    has_integers: bool = False
    curves: Sequence[Curves] = ()  # that may get secants among their tangents, or lines for two cones
    interpolated: Sequence[LinedCurves] = ()  # the curves that have their lines already

    @staticmethod
    def on_ranges(options: Options, low: Vector, high: Vector, centers: Vector) -> "Requirements":
        """For cones that stay in these ranges, with no model around them."""
        is_proven, count = np.ones(len(low), dtype=bool), len(low)
        ranges = Ranges(low, high, is_proven, is_proven)
        return Requirements(options, ranges, centers, error_budget(options, count), np.zeros(count))

    @property
    def face_ratios(self) -> Vector:
        """How steep the last tangent must be to hold z below eps at y = 0, where it says z <= exp(-p) x."""
        with np.errstate(divide="ignore"):
            return np.log(self.face_sizes / self.options.accuracy)
