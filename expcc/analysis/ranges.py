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

CENTER_FREEDOM = 3.0  # how far auto may move a center from a solved point to save a cone


@dataclass(frozen=True)
class RatioBounds:
    """What the variables' bounds prove about each cone's z/y. An open end is infinite."""

    low: Vector
    high: Vector
    touches_face: Mask  # y can be 0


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


def ratio_bounds(model: Model, box: Box) -> RatioBounds:
    low, high = box.interval(model.exp)
    return RatioBounds(*exponential.ratio_limits(low, high), low[1::3] <= 0)


def assume_ranges(bounds: RatioBounds, center: Vector, window: float, farthest: Vector | float) -> Ranges:
    """Ranges with each proven end that is within `farthest` of the center, and the window's for the rest."""
    limit = tolerances.RATIO_LIMIT
    anchor = np.clip(np.clip(center, bounds.low, bounds.high), -limit, limit)
    low_proven = (bounds.low >= np.maximum(anchor - farthest, -limit)) & (bounds.low <= limit)
    high_proven = (bounds.high <= np.minimum(anchor + farthest, limit)) & (bounds.high >= -limit)
    low = np.where(low_proven, bounds.low, np.maximum(anchor - window, -limit))
    high = np.where(high_proven, bounds.high, np.minimum(anchor + window, limit))
    return Ranges(low, high, low_proven, high_proven)


def given_ranges(bounds: RatioBounds, low: Vector, high: Vector) -> Ranges:
    """The user's range, for every cone. An end is proven where the analysis agrees."""
    return Ranges(low, high, bounds.low >= low, bounds.high <= high)
