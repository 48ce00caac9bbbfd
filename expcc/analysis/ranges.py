"""Where each exponential cone's z/y can lie, and on which range an approximation must be accurate."""

from dataclasses import dataclass, replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box
from expcc.model import Mask, Model, Vector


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
    center_freedom: float = tolerances.CENTER_FREEDOM  # how far the center of an assumed range may move

    @property
    def proven(self) -> Mask:
        return self.low_proven & self.high_proven

    @property
    def span(self) -> tuple[float, float] | None:
        return (float(self.low.min()) + 0.0, float(self.high.max()) + 0.0) if len(self.low) else None


def find_reach(model: Model, box: Box) -> Reach:
    """An approximation errs only between z/y and log(x/y), so a bound on either narrows the range."""
    (x_low, y_low, z_low), (x_high, y_high, z_high) = (v.reshape(-1, 3).T for v in box.interval(model.exp))
    x_low, y_low, x_high, y_high = (np.where(v > 0, v, 0.0) for v in (x_low, y_low, x_high, y_high))
    with np.errstate(all="ignore"):  # fmax and fmin skip the nan of 0/0 and inf/inf
        low = np.fmax(np.where(z_low >= 0, z_low / y_high, z_low / y_low), np.log(x_low / y_high))
        high = np.fmin(np.where(z_high <= 0, z_high / y_high, z_high / y_low), np.log(x_high / y_low))
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    # With crossed ends the cone never binds, or never holds; any one ratio between them shows that.
    crossed, between = low > high, np.clip(0.0, high, low)
    low, high = np.where(crossed, between, low), np.where(crossed, between, high)
    on_face = y_high == 0
    return Reach(np.where(on_face, 0.0, low), np.where(on_face, 0.0, high), y_low == 0, np.isinf(x_high))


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
    window = tolerances.WINDOW_AT_OPTIMUM
    proven = assume_ranges(reach, center, window, farthest).proven
    ranges = assume_ranges(reach, center, window, np.where(proven, farthest, window))
    return replace(ranges, center_freedom=0.0)


def given_ranges(reach: Reach, low: float, high: float) -> Ranges:
    """The user's range, for every cone. An end is proven where the analysis agrees."""
    count = len(reach.low)
    return Ranges(
        np.full(count, float(low)), np.full(count, float(high)), reach.low >= low, reach.high <= high
    )
