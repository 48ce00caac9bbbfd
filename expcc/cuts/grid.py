"""The points at which cuts touch, for many cones at once."""

from dataclasses import dataclass, field

import numpy as np

from expcc.model import Indices, Mask, Vector

SAME_CUT = 1e-7  # in z/y or in steps: two points this close give one cut to a solver


@dataclass(frozen=True)
class Grid:
    """Points, each of one cone or curve, sorted by that and then by value. `|` and `-` are those of sets."""

    cone: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    point: Vector = field(default_factory=lambda: np.zeros(0))

    @staticmethod
    def of(cone: Indices, point: Vector) -> "Grid":
        """From points in any order, which may repeat."""
        order = np.lexsort((point, cone))
        cone, point = cone[order], point[order]
        new = np.ones(len(cone), dtype=bool)
        new[1:] = (np.diff(cone) > 0) | (np.diff(point) > SAME_CUT)
        return Grid(cone[new], point[new])

    @staticmethod
    def each(points: Vector, wanted: Mask | bool = True) -> "Grid":
        """From a point, or a sorted row of points, for each cone. Those that are not finite are left out."""
        is_kept = np.isfinite(points) & wanted
        return Grid(np.nonzero(is_kept)[0], points[is_kept])

    def __len__(self) -> int:
        return len(self.cone)

    def __sub__(self, other: "Grid") -> "Grid":
        cone, point = np.concatenate([self.cone, other.cone]), np.concatenate([self.point, other.point])
        order = np.lexsort((point, cone))
        is_near = (np.diff(cone[order]) == 0) & (np.diff(point[order]) <= SAME_CUT)
        has_twin = np.zeros(len(cone), dtype=bool)
        has_twin[order[1:][is_near]] = has_twin[order[:-1][is_near]] = True
        return self[~has_twin[: len(self)]]

    def __or__(self, other: "Grid") -> "Grid":
        return Grid.of(np.concatenate([self.cone, other.cone]), np.concatenate([self.point, other.point]))

    def __getitem__(self, chosen: Mask) -> "Grid":
        return Grid(self.cone[chosen], self.point[chosen])

    def of_cones(self, chosen: Mask) -> "Grid":
        return self[chosen[self.cone]]

    def clipped(self, low: Vector, high: Vector) -> "Grid":
        """With each point moved into its cone's range."""
        return Grid.of(self.cone, np.clip(self.point, low[self.cone], high[self.cone]))

    @property
    def is_first(self) -> Mask:
        return np.diff(self.cone, prepend=-1) != 0

    @property
    def is_last(self) -> Mask:
        return np.diff(self.cone, append=-1) != 0
