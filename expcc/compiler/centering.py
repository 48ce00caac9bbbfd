"""Choose each exponential cone's center, and with it the range on which to be accurate."""

from dataclasses import dataclass, replace

import numpy as np

from expcc import tolerances
from expcc.analysis.ranges import Ranges, RatioBounds, assume_ranges
from expcc.analysis.ratios import central_ratios
from expcc.compiler.center_source import CenterSource
from expcc.compiler.error_budget import RATIO_DIGITS
from expcc.model import Model, Vector
from expcc.options import Options

_WINDOW = 4.0  # in z/y, the half-width of an assumed range
_WINDOW_BLIND = 10.0  # the same, where the relaxation gave no center
_WINDOW_AT_OPTIMUM = 0.5  # around a continuous model's own optimum: a scheme that is exact there keeps it
_FARTHEST_END_SOC = 20.0  # a proven end farther from the center costs too much, and the window's is taken
_FARTHEST_END_LINEAR = 10.0  # the same for planes, whose number grows in step with the range
_AROUND_REFERENCE = 1.0  # an assumed range reaches this far past a solved point
_SUNKEN, _FLOOR = -10.0, -14.0  # in z/y from the natural ratio; at the floor, x is a solver's tolerance


@dataclass(frozen=True)
class Centers:
    """The ratio at which each cone's scheme is most accurate, and where that came from."""

    ratios: Vector
    source: str
    window: float = _WINDOW
    is_optimum: bool = False  # the model is continuous, and these are its optimum's ratios
    floor: Vector | float = -tolerances.RATIO_LIMIT

    def above_the_noise(self, model: Model, bounds: RatioBounds, seen: Vector) -> "Centers":
        """For an inner file, with a floor under each cone whose x has sunk far below its natural size.

        Its value no longer counts there. Chords would hold x at 1e-9, which a solver's presolve takes for 0.
        """
        least = np.minimum(self.ratios, seen)
        has_sunk = (least < _SUNKEN) & (bounds.high > _SUNKEN) & (model.exp.lengths[0::3] > 0)
        ratios = np.where(has_sunk, np.maximum(self.ratios, _SUNKEN), self.ratios)
        return replace(self, ratios=ratios, floor=np.where(has_sunk, _FLOOR, self.floor))

    def ranges(self, bounds: RatioBounds, options: Options, seen: Vector | None) -> Ranges:
        """The ranges that follow from the centers, where the user gave none. They hold the ratios `seen`."""
        ranges = self._around(bounds, options, seen if seen is None else np.maximum(seen, self.floor))
        low, is_kept = np.maximum(ranges.low, self.floor), ranges.low >= self.floor
        return replace(ranges, low=low, low_proven=ranges.low_proven & is_kept, floor=self.floor)

    def _around(self, bounds: RatioBounds, options: Options, seen: Vector | None) -> Ranges:
        farthest = _FARTHEST_END_LINEAR if options.uses_tangents else _FARTHEST_END_SOC
        if self.is_optimum:
            window = _WINDOW_AT_OPTIMUM
            is_proven = assume_ranges(bounds, self.ratios, window, farthest).proven
            ranges = assume_ranges(bounds, self.ratios, window, np.where(is_proven, farthest, window))
            return replace(ranges, center_freedom=0.0)
        ranges = assume_ranges(bounds, self.ratios, self.window, farthest)
        if seen is None:
            return ranges
        seen = np.clip(seen, self.ratios - farthest, self.ratios + farthest)
        other = assume_ranges(bounds, seen, _AROUND_REFERENCE, 0.0)
        low, high = np.maximum(other.low, bounds.low), np.minimum(other.high, bounds.high)
        return replace(
            ranges,
            low=np.where(ranges.low_proven, ranges.low, np.minimum(ranges.low, low)),
            high=np.where(ranges.high_proven, ranges.high, np.maximum(ranges.high, high)),
        )


def choose_centers(
    model: Model, bounds: RatioBounds, origins: Vector, source: CenterSource, options: Options
) -> Centers:
    """The centers that a source gives. Ratios count from `origins`; the user's own count from 0."""
    point, duals = source.solution.point, source.solution.duals
    if source.name in ("none", "given"):
        return Centers(source.ratio - origins, source.name)
    if point is None:
        is_known = (bounds.low > -_WINDOW_BLIND) & (bounds.high < _WINDOW_BLIND)
        middle = (np.where(is_known, bounds.low, 0.0) + np.where(is_known, bounds.high, 0.0)) / 2
        is_cheap = options.method == "auto" and not options.uses_tangents
        centers = Centers(middle, "bounds", _WINDOW_BLIND if is_cheap else _WINDOW)
    else:
        centers = Centers(central_ratios(model, point, duals), source.name)
    if source.name == "relaxation" and source.solution.is_solved and not model.has_integers:
        centers = replace(centers, is_optimum=True)
    ratios = np.round(np.clip(centers.ratios, bounds.low, bounds.high), RATIO_DIGITS)
    low, high = options.range or (-np.inf, np.inf)
    ratios = np.clip(ratios, low - origins, high - origins)
    ratios = np.clip(ratios, -tolerances.RATIO_LIMIT, tolerances.RATIO_LIMIT) + 0.0
    return replace(centers, ratios=ratios.astype(float))
