"""Choose each exponential cone's center, and with it the range on which to be accurate."""

from dataclasses import dataclass, replace

import numpy as np

from expcc import tolerances
from expcc.analysis.ranges import Ranges, Reach, assume_ranges, ranges_at_optimum
from expcc.analysis.ratios import central_ratios
from expcc.compiler.guide_point import GuidePoint
from expcc.model import Model, Vector
from expcc.options import Options
from expcc.runtime.context import Context

_WINDOW = 4.0  # in z/y, the half-width of an assumed range
_WINDOW_BLIND = 10.0  # the same, where the relaxation gave no center
_FARTHEST_END_SOC = 20.0  # a proven end farther from the center costs too much, and the window's is taken
_FARTHEST_END_LINEAR = 10.0
_AROUND_SIGHTING = 1.0  # an assumed range reaches this far past a solved point
_SUNKEN, _FLOOR = -10.0, -14.0  # in z/y from the natural ratio; at the floor, x is a solver's tolerance
_CENTER_DIGITS = 6  # computed centers are rounded, so that solver noise stays out of files


@dataclass(frozen=True)
class Centers:
    """The ratio at which each cone's scheme is most accurate, and where that came from."""

    ratios: Vector
    source: str
    window: float = _WINDOW
    is_optimum: bool = False  # the model is continuous, and these are its optimum's ratios
    floor: Vector | float = -tolerances.RATIO_LIMIT

    def above_the_noise(self, model: Model, reach: Reach, seen: Vector | None) -> "Centers":
        """For an inner file, with a floor under each cone whose x has sunk far below its natural size.

        Its value no longer counts there. Chords would hold x at 1e-9, which a solver's presolve takes for 0.
        """
        least = self.ratios if seen is None else np.minimum(self.ratios, seen)
        has_sunk = (least < _SUNKEN) & (reach.high > _SUNKEN) & (model.exp.lengths[0::3] > 0)
        ratios = np.where(has_sunk, np.maximum(self.ratios, _SUNKEN), self.ratios)
        return replace(self, ratios=ratios, floor=np.where(has_sunk, _FLOOR, self.floor))

    def ranges(self, reach: Reach, options: Options, seen: Vector | None) -> Ranges:
        """The ranges that follow from the centers, where the user gave none. They hold the ratios `seen`."""
        ranges = self._around(reach, options, seen if seen is None else np.maximum(seen, self.floor))
        low, is_kept = np.maximum(ranges.low, self.floor), ranges.low >= self.floor
        return replace(ranges, low=low, low_proven=ranges.low_proven & is_kept, floor=self.floor)

    def _around(self, reach: Reach, options: Options, seen: Vector | None) -> Ranges:
        farthest = _FARTHEST_END_LINEAR if options.uses_tangents else _FARTHEST_END_SOC
        if self.is_optimum:
            return ranges_at_optimum(reach, self.ratios, farthest)
        ranges = assume_ranges(reach, self.ratios, self.window, farthest)
        if seen is None:
            return ranges
        seen = np.clip(seen, self.ratios - farthest, self.ratios + farthest)
        other = assume_ranges(reach, seen, _AROUND_SIGHTING, 0.0)
        low, high = np.maximum(other.low, reach.low), np.minimum(other.high, reach.high)
        return replace(
            ranges,
            low=np.where(ranges.low_proven, ranges.low, np.minimum(ranges.low, low)),
            high=np.where(ranges.high_proven, ranges.high, np.maximum(ranges.high, high)),
        )


def choose_centers(
    model: Model, reach: Reach, origins: Vector, guide: GuidePoint, context: Context
) -> Centers:
    """Ratios count from `origins`; the user's own count from 0."""
    options, point, duals = context.options, guide.solution.point, guide.solution.duals
    if guide.source in ("none", "given"):
        return Centers(guide.ratio - origins, guide.source)
    if point is None:
        is_known = (reach.low > -_WINDOW_BLIND) & (reach.high < _WINDOW_BLIND)
        middle = (np.where(is_known, reach.low, 0.0) + np.where(is_known, reach.high, 0.0)) / 2
        is_cheap = options.method == "auto" and not options.uses_tangents
        centers = Centers(middle, "bounds", _WINDOW_BLIND if is_cheap else _WINDOW)
    else:
        centers = Centers(central_ratios(model, point, duals), guide.source)
    if guide.source == "relaxation" and guide.solution.is_solved and not model.has_integers:
        centers = replace(centers, is_optimum=True)
    ratios = np.round(np.clip(centers.ratios, reach.low, reach.high), _CENTER_DIGITS)
    low, high = options.range or (-np.inf, np.inf)
    ratios = np.clip(
        np.clip(ratios, low - origins, high - origins), -tolerances.RATIO_LIMIT, tolerances.RATIO_LIMIT
    )
    return replace(centers, ratios=np.asarray(ratios + 0.0, dtype=float))
