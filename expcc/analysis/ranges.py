"""Where each exponential cone's z/y can lie, and on which range an approximation must be accurate.

An end of a range is *proven* if the variables' bounds imply it, and otherwise *assumed*, a fixed distance
from the center. A stated error holds for sure only on a proven range.
"""

from dataclasses import dataclass, replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box
from expcc.cones import exponential
from expcc.model import Mask, Model, Vector

_WINDOW_AT_OPTIMUM = 0.5  # in z/y, the half-width of an assumed range around a continuous model's own optimum
CENTER_FREEDOM = 3.0  # how far auto may move a center from a solved point to save a cone


@dataclass(frozen=True)
class Reach:
    """What the bounds prove about each cone. An open end is infinite."""

    low: Vector
    high: Vector
    touches_face: Mask  # y can be 0
    x_unbounded: Mask


@dataclass(frozen=True)
class Ranges:
    """A finite range for each cone, and which of its ends are proven."""

    low: Vector
    high: Vector
    low_proven: Mask
    high_proven: Mask
    center_freedom: float = CENTER_FREEDOM  # how far the center of an assumed range may move
    floor: Vector | float = -tolerances.RATIO_LIMIT  # no plane is put below this ratio

    @property
    def proven(self) -> Mask:
        return self.low_proven & self.high_proven

    def shifted(self, by: Vector) -> "Ranges":
        return replace(self, low=self.low + by, high=self.high + by)

    @property
    def span(self) -> tuple[float, float] | None:
        return (float(self.low.min()) + 0.0, float(self.high.max()) + 0.0) if len(self.low) else None


def find_reach(model: Model, box: Box) -> Reach:
    low, high = box.interval(model.exp)
    return Reach(*exponential.ratio_limits(low, high), low[1::3] <= 0, np.isinf(high[0::3]))


def assume_ranges(reach: Reach, center: Vector, window: float, farthest: Vector | float) -> Ranges:
    """Keep each proven end that is near enough to the center; assume the window's for the others."""
    limit = tolerances.RATIO_LIMIT
    anchor = np.clip(np.clip(center, reach.low, reach.high), -limit, limit)
    low_proven = (reach.low >= np.maximum(anchor - farthest, -limit)) & (reach.low <= limit)
    high_proven = (reach.high <= np.minimum(anchor + farthest, limit)) & (reach.high >= -limit)
    low = np.where(low_proven, reach.low, np.maximum(anchor - window, -limit))
    high = np.where(high_proven, reach.high, np.minimum(anchor + window, limit))
    return Ranges(low, high, low_proven, high_proven)


def ranges_at_optimum(reach: Reach, center: Vector, farthest: float) -> Ranges:
    """A scheme that is exact at the optimum keeps it, so a range that cannot be proven may be narrow."""
    window = _WINDOW_AT_OPTIMUM
    proven = assume_ranges(reach, center, window, farthest).proven
    ranges = assume_ranges(reach, center, window, np.where(proven, farthest, window))
    return replace(ranges, center_freedom=0.0)


def given_ranges(reach: Reach, low: Vector | float, high: Vector | float) -> Ranges:
    """The user's range, for every cone. An end is proven where the analysis agrees."""
    count = len(reach.low)
    return Ranges(
        np.full(count, low, dtype=float),
        np.full(count, high, dtype=float),
        reach.low >= low,
        reach.high <= high,
    )
