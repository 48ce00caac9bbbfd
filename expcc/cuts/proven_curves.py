"""Tangents and chords of the curves that have no cones, and where they touch.

An error is relative to a curve's *size* at that place: its value, kept between 1e-4 of its span and the span.
Only toward a pole does the size grow further, with the value.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from expcc.algebra.curves.proof import LEAST_SIZE
from expcc.algebra.inexact import ProvenCurves
from expcc.model import Indices, Rows, Vector, runs

_FIRST_CELLS, _MOST_PARTS, _MOST_ROUNDS = 4, 8, 30
_STEEPEST = 1e6  # of the span over the interval's width: a slope that a solver can still use
_LEAST_STEP = 1e-6  # of a line's terms: a switch's coefficient that a solver can still use
_STEP_ROUNDING = 1e-11  # of the span
_LADDER = 2.0 ** -np.arange(3, 36)  # of that width: the distances from a rough end at which lines may touch
_SAME_KNOT = 1e-7  # of the distance to an end: a chord between nearer knots would have no true slope
_AROUND = np.array([0.0, *(way * 2.0**-k for way in (-1, 1) for k in (1, 3, 5))])  # of a point's cell


@dataclass(frozen=True, eq=False)
class Knots:
    """Arguments of some curves, sorted by curve and then by value."""

    curves: ProvenCurves
    owner: Indices
    at: Vector
    flattest: float  # of a curve's size: a line that rises less on its interval is made level

    @staticmethod
    def spread(curves: ProvenCurves, eps: float, is_inner: bool, flattest: float) -> "Knots":
        """So many that the tangents, or the chords, are within eps."""
        owner, place = runs(np.full(len(curves.value), _FIRST_CELLS + 1))
        low, high = _reaches(curves)[:, owner]
        at = np.where(place == _FIRST_CELLS, high, low + (high - low) * place / _FIRST_CELLS)
        knots = Knots(curves, owner, at, flattest)
        for _ in range(_MOST_ROUNDS):
            left, (errors, lasting, values) = knots._cells, knots._errors(is_inner)
            allowed = eps * knots._sizes(knots.owner[left], values) + 4 * lasting
            parts = np.clip(np.ceil(np.sqrt(errors / allowed)), 1, _MOST_PARTS).astype(int)
            cell, place = runs(parts - 1)
            if not len(cell):
                break
            left = left[cell]
            at = knots.at[left] + np.diff(knots.at)[left] * (place + 1) / parts[cell]
            knots = knots._with(knots.owner[left], at)
        return knots

    def around(self, point: Vector, eps: float) -> "Knots":
        """With more near each argument at which the point is too low by eps, and the tangents are too."""
        curves, proof, every = self.curves, self.curves.proof, np.arange(len(self.curves.value))
        at = np.clip(curves.argument(point), *proof.ends)
        (first, last), (slopes, intercepts) = self._outermost, self._tangents
        with np.errstate(all="ignore"):
            true = proof.program.values(proof.numbers, at)
            lines = np.maximum.reduceat(slopes * at[self.owner] + intercepts, first)
            error = true - np.maximum(lines, curves.value(point))
            is_close = error <= eps * self._sizes(every, true) + 2 * proof.defect
        owner = np.flatnonzero((~is_close | np.isinf(true)) & (curves.on(point) > 0.5))
        below = first - 1 + np.bincount(self.owner, self.at < at[self.owner]).astype(int)
        beyond = np.maximum(self.at[first] - at, at - self.at[last])
        width = np.where(beyond > 0, beyond, np.diff(self.at)[np.clip(below, first, last - 1)])
        new, owner = (at[owner, None] + width[owner, None] * _AROUND).ravel(), np.repeat(owner, len(_AROUND))
        low, high = _reaches(curves, _STEEPEST**1.5)[:, owner]
        return self._with(owner, np.clip(new, low, high))

    def __len__(self) -> int:
        return len(self.at)

    def tangents(self) -> Rows:
        return _rows(self.curves, self.owner, *self._tangents)

    def chords(self) -> Rows:
        """With one to each rough end; or where that is a pole, a row that keeps the argument off it.

        In the tiny cell at a rough end, a chord holds for some argument of that cell.
        """
        curves, proof, left, (values, _) = self.curves, self.curves.proof, self._cells, self._expansion
        above = values[0] + values[1] + proof.defect[self.owner]
        owner, at, heights = [self.owner[left]], [self.at[[left, left + 1]]], [above[[left, left + 1]]]
        rows = []
        for end, way, knot in zip((0, 1), (1, -1), self._outermost, strict=True):
            is_rough, is_pole = proof.ends[end] != proof.smooth_ends[end], proof.ceilings[end] == np.inf
            off = curves.on * -1.0 + 1.0
            past_knot = curves.argument - off * curves.rest - curves.on * self.at[knot]
            rows.append(Rows.of(past_knot * way)[is_pole])
            k = np.flatnonzero(is_rough & ~is_pole)
            ends = np.array([proof.ends[end, k], self.at[knot[k]]])
            top = np.array([proof.ceilings[end, k], above[knot[k]]])
            smooth, slope = proof.smooth_ends[end, k], (top[1] - top[0]) / (ends[1] - ends[0])
            lift = proof.program.values(proof.numbers[:, k], smooth) - top[0] - slope * (smooth - ends[0])
            lift = np.maximum(lift, 0.0) + 4 * np.spacing(abs(slope * ends[0]))  # the intercept's rounding
            owner, at, heights = [*owner, k], [*at, ends], [*heights, top + lift]
        (first, last), (start, stop) = np.hstack(at), np.hstack(heights)
        slopes = (stop - start) / (last - first)
        lines = self._flattened(np.concatenate(owner), slopes, start - slopes * first, np.maximum)
        return Rows.stack(_rows(curves, np.concatenate(owner), *lines), *rows)

    def largest_error(self, is_inner: bool) -> float:
        """In the curves' own units, on their whole intervals. It is infinite if one has a pole."""
        proof, (slopes, intercepts), knot = self.curves.proof, self._tangents, self._outermost
        at_ends = proof.ceilings - (slopes[knot] * proof.ends + intercepts[knot])
        return float(max(self._errors(is_inner)[0].max(), at_ends.max()))

    def _with(self, owner: Indices, at: Vector) -> "Knots":
        owner, at = np.append(self.owner, owner), np.append(self.at, at)
        order = np.lexsort((at, owner))
        owner, at = owner[order], at[order]
        to_an_end = abs(at - self.curves.proof.ends[:, owner]).min(axis=0)
        is_new = (np.diff(owner, prepend=-1) > 0) | (np.diff(at, prepend=-np.inf) > _SAME_KNOT * to_an_end)
        return replace(self, owner=owner[is_new], at=at[is_new])

    def _sizes(self, owner: Indices, values: Vector) -> Vector:
        span, least = self.curves.proof.span[owner], self.curves.proof.least[owner]
        return np.maximum(np.clip(abs(values), LEAST_SIZE * span, span), values - least - span)

    @cached_property
    def _cells(self) -> Indices:
        """The knots that have another of their curve after them."""
        return np.flatnonzero(np.diff(self.owner) == 0)

    @cached_property
    def _outermost(self) -> Indices:
        every = np.arange(len(self.curves.value))
        return np.array([np.searchsorted(self.owner, every), np.searchsorted(self.owner, every, "right") - 1])

    @cached_property
    def _expansion(self) -> tuple[tuple[Vector, Vector], tuple[Vector, Vector]]:
        proof = self.curves.proof
        with np.errstate(all="ignore"):
            series = proof.program.series(proof.numbers[:, self.owner], self.at, self.at, 1)
        return series[0], series[1]

    @cached_property
    def _tangents(self) -> tuple[Vector, Vector]:
        """Each is lowered by its rounding, by the proof's defect, and to below the floor at a rough end."""
        proof, owner, ((values, errors), (slopes, tilts)) = self.curves.proof, self.owner, self._expansion
        ends, smooth = proof.ends[:, owner], proof.smooth_ends[:, owner]
        left, right = self.at - ends[0], ends[1] - self.at
        slopes = slopes + np.where(left < right, -tilts, tilts)  # which is safe on the longer side
        give = errors + 2 * tilts * np.minimum(left, right) + proof.defect[owner]
        intercepts = values - give - slopes * self.at
        highest = np.maximum(slopes * ends, slopes * smooth) + intercepts
        intercepts -= np.where(ends != smooth, highest - proof.floors[:, owner], 0.0).max(axis=0, initial=0.0)
        return self._flattened(owner, slopes, intercepts, np.minimum)

    def _flattened(
        self, owner: Indices, slopes: Vector, intercepts: Vector, safe: np.ufunc
    ) -> tuple[Vector, Vector]:
        """The lines, with each that is too flat for a solver made level, at its end on the safe side."""
        low, high = self.curves.proof.ends[:, owner]
        is_flat = abs(slopes) * (high - low) < self.flattest * self._sizes(owner, intercepts)
        return slopes * ~is_flat, intercepts + is_flat * safe(slopes * low, slopes * high)

    def _errors(self, is_inner: bool) -> tuple[Vector, Vector, Vector]:
        """A bound on each cell's error; the part that no knot removes; and f where its tangents cross.

        A chord is no farther from the function than from those. They are farthest from both where they cross.
        """
        proof, left, (slopes, intercepts) = self.curves.proof, self._cells, self._tangents
        owner, at, ((values, errors), _) = self.owner[left], self.at, self._expansion
        with np.errstate(all="ignore"):
            crossing = (intercepts[left] - intercepts[left + 1]) / (slopes[left + 1] - slopes[left])
        crossing = np.clip(np.nan_to_num(crossing), at[left], at[left + 1])
        true = proof.program.values(proof.numbers[:, owner], crossing)
        chord = values[left] + np.diff(values)[left] * (crossing - at[left]) / np.diff(at)[left]
        below = np.maximum(*(slopes[k] * crossing + intercepts[k] for k in (left, left + 1)))
        at_knots = values + errors - slopes * at - intercepts
        lasting = np.maximum(at_knots[left], at_knots[left + 1]) + proof.defect[owner]
        return np.maximum((chord + lasting if is_inner else true) - below, lasting), lasting, true


def _reaches(curves: ProvenCurves, steepest: float = _STEEPEST) -> Vector:
    """The outermost arguments at which lines touch. Toward a rough end, they stop when too steep."""
    proof, reaches = curves.proof, curves.proof.ends.copy()
    end, k = np.nonzero(proof.ends != proof.smooth_ends)
    width, owner = (proof.ends[1] - proof.ends[0])[k, None], np.repeat(k, len(_LADDER))
    distances = np.maximum(width * _LADDER, 2 * abs(proof.smooth_ends - proof.ends)[end, k, None])
    at = proof.ends[end, k, None] + (1 - 2 * end[:, None]) * np.minimum(distances, width / 3)
    with np.errstate(all="ignore"):
        slopes = proof.program.series(proof.numbers[:, owner], at.ravel(), at.ravel(), 1).middle[1]
    is_usable = np.cumprod(abs(slopes.reshape(at.shape)) * width <= steepest * proof.span[k, None], axis=1)
    reaches[end, k] = at[np.arange(len(k)), np.maximum(is_usable.sum(axis=1) - 1, 0)]
    return reaches


def _rows(curves: ProvenCurves, owner: Indices, slopes: Vector, intercepts: Vector) -> Rows:
    """value >= slope * argument + intercept while the curve is on, and its value at rest while it is off.

    A line that passes below that value by very little stays as it is while off, unless it is the lowest
    there. One that passes above it only by rounding goes through it.
    """
    step = intercepts + slopes * curves.rest[owner] - curves.at_rest[owner]
    size = np.maximum(curves.proof.span[owner], abs(slopes * np.diff(curves.proof.ends, axis=0)[0, owner]))
    np.minimum.at(lowest := np.zeros(len(curves.value)), owner, step)
    step[(np.maximum(-_LEAST_STEP * size, lowest[owner]) < step) & (step < 0)] = 0.0
    while_off = intercepts - step
    step[(step > 0) & (step < _STEP_ROUNDING * curves.proof.span[owner])] = 0.0
    lines = curves.argument[owner] * slopes + curves.on[owner] * step + while_off
    return Rows.of(curves.value[owner] - lines)
