"""Where tangents go: how an error budget is split over the cones, and grids that keep to it.

An error e in a cone's z/y moves the objective by w e, where the cone's *weight* w is |dual of z| y. Tangents
cost 1/sqrt(e) rows, so the fewest that keep sum w e within a budget have e proportional to w^(-2/3).
"""

from dataclasses import dataclass

import numpy as np

from expcc.cuts.grid import SAME_CUT, Grid
from expcc.cuts.tangents import crossing
from expcc.model import Indices, Mask, Vector, runs

_LEAST_WEIGHT = 0.1  # of the mean: a cone that is idle at the solved points may bind at the optimum


def with_floor(weights: Vector) -> Vector:
    """The weights, with some for the idle cones too."""
    return np.maximum(weights, _LEAST_WEIGHT * weights.mean())


def split_budget(weights: Vector, budget: float, ceiling: float) -> Vector:
    """Each cone's error, for positive weights. What the ceiling saves on some goes to the others."""
    ordered = np.sort(weights)
    capped = ceiling * (np.cumsum(ordered) - ordered)
    level = ((budget - capped) / np.cumsum(np.cbrt(ordered)[::-1])[::-1]).max()
    return np.asarray(level / np.cbrt(weights) ** 2)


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
        """How far so many steps lead, for these cones."""
        fine, growth, coarse = self.fine[cone], self.growth[cone], self.coarse[cone]
        even, growing = 1 / growth, np.log(coarse / fine) / growth
        within = np.minimum(cells, even) * fine * np.exp(growth * np.clip(cells - even, 0.0, growing))
        return within + np.maximum(cells - even - growing, 0.0) * coarse


def graded_grid(
    low: Vector, high: Vector, anchors: Vector, spacing: Spacing, same: Vector, chosen: Mask | bool = True
) -> Grid:
    """The ends of the chosen cones' ranges, their anchors, and points between that thin out from those.

    `anchors` has a row for each solved point. An anchor within `same` of an end or an earlier one is dropped.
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


def even_grid(low: Vector, high: Vector, cells: Indices, at_ends: bool) -> Grid:
    """Each range in equal cells: their ends, which chords need, or else the best tangent of each."""
    step = (high - low) / cells
    cone, place = runs(cells + at_ends)
    first = low if at_ends else low + np.where(step > 0, step - crossing(step), 0.0)
    return Grid.of(cone, first[cone] + place * step[cone])


def centered_grid(low: Vector, high: Vector, center: Vector, count: int) -> Grid:
    """Exactly `count` tangents per cone: one at the center, the others spread over the range."""
    left, right = np.maximum(center - low, 0.0), np.maximum(high - center, 0.0)
    before = np.round((count - 1) * left / np.maximum(left + right, SAME_CUT))[:, None]
    place = np.arange(count) - before
    step = np.where(place < 0, left[:, None] / (before + 0.5), right[:, None] / (count - 0.5 - before))
    return Grid.of(np.repeat(np.arange(len(center)), count), (center[:, None] + place * step).ravel())


def tail(start: Vector, step: Vector, length: Vector | float, growth: float) -> Grid:
    """Points that thin out from `start` over a signed length, each step `growth` times the last."""
    length = np.broadcast_to(length, len(start))
    counts = np.ceil(np.log1p(abs(length) * (growth - 1) / (step * growth)) / np.log(growth)).astype(int)
    cone, place = runs(counts)
    distance = step[cone] * growth * (growth ** (place + 1.0) - 1) / (growth - 1)
    return Grid.of(cone, start[cone] + np.sign(length[cone]) * np.minimum(distance, abs(length[cone])))
