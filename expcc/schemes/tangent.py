"""The exponential cone by planes: Ye and Xie's Section 5, and its inner and nearest forms.

The tangent at the ratio p is `z <= exp(-p) x + (p - 1) y`. A chord is a tangent lowered by its own
error. All functions work on many cones at once, since each cone has its own points.
"""

from dataclasses import dataclass

import numpy as np

from expcc.cones.exponential import tangents
from expcc.model import Indices, Mask, Vector, runs
from expcc.schemes.base import ERROR_ROUNDING

_SAME_CUT = 1e-7  # touching points closer than this are one cut
_TAIL_GROWTH = 1.5


@dataclass(frozen=True)
class Grid:
    """Ratios, sorted by cone and then by value."""

    cone: Indices
    point: Vector

    @staticmethod
    def of(cone: Indices, point: Vector) -> "Grid":
        order = np.lexsort((point, cone))
        cone, point = cone[order], point[order]
        new = np.ones(len(cone), dtype=bool)
        new[1:] = (np.diff(cone) > 0) | (np.diff(point) > _SAME_CUT)
        return Grid(cone[new], point[new])

    @staticmethod
    def empty() -> "Grid":
        return Grid(np.zeros(0, dtype=int), np.zeros(0))

    def __len__(self) -> int:
        return len(self.cone)

    def __sub__(self, other: "Grid") -> "Grid":
        """The points that have no twin in the other grid."""
        cone, point = np.concatenate([self.cone, other.cone]), np.concatenate([self.point, other.point])
        order = np.lexsort((point, cone))
        is_near = (np.diff(cone[order]) == 0) & (np.diff(point[order]) <= _SAME_CUT)
        has_twin = np.zeros(len(cone), dtype=bool)
        has_twin[order[1:][is_near]] = has_twin[order[:-1][is_near]] = True
        return Grid(self.cone[~has_twin[: len(self)]], self.point[~has_twin[: len(self)]])

    def __or__(self, other: "Grid") -> "Grid":
        return Grid.of(np.concatenate([self.cone, other.cone]), np.concatenate([self.point, other.point]))

    def of_cones(self, chosen: Mask) -> "Grid":
        return Grid(self.cone[chosen[self.cone]], self.point[chosen[self.cone]])

    @property
    def is_first(self) -> Mask:
        return np.diff(self.cone, prepend=-1) != 0

    @property
    def is_last(self) -> Mask:
        return np.diff(self.cone, append=-1) != 0


def crossing(step: Vector) -> Vector:
    """How far past the left of two tangents, `step` apart, they cross in log(x/y)."""
    h = np.maximum(step, _SAME_CUT)
    return np.log(h / -np.expm1(-h))


def step_error(step: Vector) -> Vector:
    """The error between two tangents, or of a chord: about step^2/8."""
    return offset_error(crossing(step))


def offset_error(offset: Vector) -> Vector:
    """One tangent's error where log(x/y) is `offset` past it."""
    return np.expm1(offset) - offset


def step_for(error: Vector) -> Vector:
    """A step within an error: `step_error` is always a little below step^2/8."""
    return np.sqrt(8 * error)


@dataclass(frozen=True)
class Spacing:
    """Each cone's step at a distance d from an anchor: `growth` d, kept between `fine` and `coarse`."""

    fine: Vector
    growth: Vector
    coarse: Vector

    def cells(self, distance: Vector) -> Vector:
        """How many steps lead so far: the integral of 1/step."""
        start, stop = self.fine / self.growth, self.coarse / self.growth
        growing = np.log(np.clip(distance, start, stop) / start) / self.growth
        return (
            np.minimum(distance, start) / self.fine + growing + np.maximum(distance - stop, 0) / self.coarse
        )

    def distance(self, cone: Indices, cells: Vector) -> Vector:
        """The inverse, for these cones."""
        fine, growth, coarse = self.fine[cone], self.growth[cone], self.coarse[cone]
        even, growing = 1 / growth, np.log(coarse / fine) / growth
        within = np.minimum(cells, even) * fine * np.exp(growth * np.clip(cells - even, 0.0, growing))
        return within + np.maximum(cells - even - growing, 0.0) * coarse


def graded_grid(
    low: Vector, high: Vector, anchors: Vector, spacing: Spacing, same: Vector, chosen: Mask
) -> Grid:
    """The ends of the chosen cones' ranges, their anchors, and points between that thin out from those.

    `anchors` has a row of ratios for each anchor. One within `same` of an end or an earlier one is that.
    """
    kept = [low, high]
    for anchor in np.clip(anchors, low, high):
        for earlier in kept:
            anchor = np.where(abs(anchor - earlier) <= same, earlier, anchor)
        kept.append(anchor)
    anchors = np.sort(kept[2:], axis=0)
    middles = (anchors[1:] + anchors[:-1]) / 2
    cones, points = [], []
    for start, stop in zip([*anchors, *anchors], [low, *middles, *middles, high], strict=True):
        length = spacing.cells(abs(stop - start))
        cells = np.ceil(length).astype(int)
        cone, place = runs((cells + 1) * chosen)
        distance = spacing.distance(cone, place * (length / np.maximum(cells, 1))[cone])
        cones.append(cone)
        inside = start[cone] + np.sign(stop - start)[cone] * distance
        points.append(np.where(place == cells[cone], stop[cone], inside))
    return Grid.of(np.concatenate(cones), np.concatenate(points))


def even_grid(low: Vector, high: Vector, cells: Indices, chords: bool) -> Grid:
    """Cut each range into equal cells. Chords need their ends, tangents the best point of each."""
    step = (high - low) / cells
    cone, place = runs(cells + chords)
    first = low if chords else low + np.where(step > 0, step - crossing(step), 0.0)
    return Grid.of(cone, first[cone] + place * step[cone])


def centered_grid(low: Vector, high: Vector, center: Vector, count: int) -> Grid:
    """Exactly `count` tangents per cone: one at the center, the others spread over the range."""
    left, right = np.maximum(center - low, 0.0), np.maximum(high - center, 0.0)
    before = np.round((count - 1) * left / np.maximum(left + right, _SAME_CUT))[:, None]
    place = np.arange(count) - before
    step = np.where(place < 0, left[:, None] / (before + 0.5), right[:, None] / (count - 0.5 - before))
    return Grid.of(np.repeat(np.arange(len(center)), count), (center[:, None] + place * step).ravel())


def tail(cones: Indices, start: Vector, step: Vector, length: Vector, growth: float = _TAIL_GROWTH) -> Grid:
    """Points that thin out from `start` over a signed length, each step `growth` times the last."""
    counts = np.ceil(np.log1p(abs(length) * (growth - 1) / (step * growth)) / np.log(growth)).astype(int)
    owner, place = runs(counts)
    distance = step[owner] * growth * (growth ** (place + 1.0) - 1) / (growth - 1)
    return Grid.of(
        cones[owner], start[owner] + np.sign(length[owner]) * np.minimum(distance, abs(length[owner]))
    )


def chords_from(left: Vector, step: Vector) -> Vector:
    """The planes through the cone's rays at the ratios `left` and `left + step`."""
    return tangents(left + step - crossing(step), step_error(step))


def chord_planes(grid: Grid) -> tuple[Indices, Vector]:
    """The facets of the cone on the rays (exp(p), 1, p), (1, 0, 0) and (0, 0, -1)."""
    first, last = grid.is_first, grid.is_last
    step = np.diff(grid.point, append=0.0)[~last]
    floor = tangents(grid.point[first], drop=grid.point[first], z=0.0)  # x >= exp(p) y
    ceiling = np.column_stack([np.zeros(last.sum()), grid.point[last], -np.ones(last.sum())])  # z <= p y
    cone = np.concatenate([grid.cone[first], grid.cone[~last], grid.cone[last]])
    order = np.argsort(cone, kind="stable")
    return cone[order], np.vstack([floor, chords_from(grid.point[~last], step), ceiling])[order]


def grid_errors(grid: Grid, low: Vector, high: Vector, chords: bool) -> Vector:
    """Each cone's largest error on its range, from a grid with no tails."""
    if not len(low):
        return np.zeros(0)
    first, last = grid.is_first, grid.is_last
    between = np.where(last, 0.0, step_error(np.where(last, 0.0, np.diff(grid.point, append=0.0))))
    errors = np.maximum.reduceat(between, np.flatnonzero(first))
    below, above = np.minimum(low - grid.point[first], 0.0), np.maximum(high - grid.point[last], 0.0)
    if chords:
        beyond = np.where(below < -_SAME_CUT, np.inf, above)
    else:  # on the left, z/y enters the range before log(x/y) does
        with np.errstate(divide="ignore"):
            beyond = np.maximum(offset_error(above), below - np.log1p(np.maximum(below, -1.0)))
    return np.maximum(errors, beyond) + ERROR_ROUNDING
