"""Curves that a file interpolates: those whose argument takes few values, and those of faint cones.

Secants between the successive values of an argument are exact at all of them, so they serve either side. An
exponential is followed only over the values that matter, which keeps its rows narrow:

    steep end   where the term alone breaks a row, or costs more than a known point. An outer file has one
                more line, which rises past that level. An inner file ends there.
    flat end    where the term is far below a solver's tolerance. An outer file rounds it down to 0, and an
                inner one up to its last value.
"""

from dataclasses import dataclass

import numpy as np

from expcc.algebra.atoms.exponential import LOG1P, SOFTPLUS
from expcc.analysis.bounds import Box
from expcc.analysis.curves import Curves, faint_curves, share_columns
from expcc.analysis.lattices import MOST_ENUMERATED, enumerated
from expcc.cuts.grid import Grid
from expcc.cuts.secants import LinedCurves, Lines, replaced_by
from expcc.model import Affine, Mask, Model, Rows, Vector, runs
from expcc.model.faint import FAINT, faintness
from expcc.schemes.base import ERROR_ROUNDING

_FLATTEST, _STEEPEST = 1e-6, 1e5  # of a value's natural size: the stretch that gets secants
_PAST, _BEYOND = 2.0, 8.0  # times the highest value that matters: the last knot, and the most that is written
_FEW, _MOST_FEW = 16, 30_000  # so few secants are no more than a grid's planes; and their number in all
_MOST = 3000  # secants in all, of curves with more; a solver's time shows no rows up to about here
_FAINT_ERROR = 2e-6  # of a faint cone's d, which is relative to its value
_FAINT_REACH = 1e3  # times the size of that d, which is only an estimate: how far its lines go


@dataclass(frozen=True, eq=False)
class Interpolation:
    """`box` holds all points of the file, and `narrow` those that matter. `sizes` are the variables'."""

    model: Model
    box: Box
    narrow: Box
    sizes: Vector
    is_inner: bool

    def lines(self, curves: list[Curves], unnested: list[Curves]) -> list[LinedCurves]:
        """Secants for the curves that have few values, and lines for the faint cones that are left.

        Where two nested cones must stay, each is taken as its own curve, from `unnested`.
        """
        stays, chosen = np.zeros(self.model.exp_count, dtype=bool), []
        for part in curves:
            stays[part.cones[~(is_free := self._may_replace(part))]] = True
            chosen.append(part[is_free])
        chosen += [part[stays[part.cones[:, 0]]] for part in unnested if not part.is_paired]
        lines = [found for part in chosen if len(part) and (found := self._secants(part))]
        size = faintness(self.model.exp, np.minimum(self.narrow.magnitudes, self.sizes / FAINT))
        size[replaced_by(lines, len(size))] = 1.0
        if len(cones := np.flatnonzero(size < 1)):
            lines.append(self._faint_lines(faint_curves(self.model, cones), size[cones]))
        return lines

    def _may_replace(self, curves: Curves) -> Mask:
        """Which curves may lose their cones.

        An inner file keeps the user's shares feasible as they stand, unless the value is too small.
        """
        if not (self.is_inner and (share_columns(curves) < self.model.original).any()):
            return np.ones(len(curves), dtype=bool)
        return self.narrow.interval(curves.value)[1] <= FAINT

    def _secants(self, curves: Curves) -> LinedCurves | None:
        """Secants for those curves whose values that matter are few enough, if there are any."""
        f = curves.function
        (low, high), highest = self.box.interval(curves.argument), self.narrow.interval(curves.value)[1]
        unit = np.ones(len(curves))
        if f.inverse:
            unit = np.minimum(curves.value.terms(self.sizes), np.where(highest > 0, highest, np.inf))
            unit = np.where(unit > 0, unit, 1.0)
            highest = np.clip(highest, _FLATTEST * unit, _STEEPEST * unit)
            with np.errstate(all="ignore"):
                low, high = np.sort([f.inverse(_FLATTEST * unit), f.inverse(_PAST * highest)], axis=0)
        knots, is_first_of_all, is_last_of_all = self._knots(curves, low, high)
        counts = np.bincount(knots.cone, minlength=len(curves))
        is_few = counts <= _FEW
        if f is SOFTPLUS:  # it ends as a line, on which a grid spends nothing
            is_straight = np.minimum(high, self.box.interval(curves.argument)[1]) > -np.log(_FLATTEST)
            counts[~is_few & is_straight] = 0
        chosen = (counts > 0) & np.where(
            is_few, counts[is_few].sum() <= _MOST_FEW, counts[~is_few].sum() <= _MOST
        )
        if not chosen.any():
            return None
        knots = knots.of_cones(chosen)
        knots = Grid((np.cumsum(chosen) - 1)[knots.cone], knots.point)
        # Any other function has knots on all of the box, and no value beyond that is feasible.
        is_open = ~is_first_of_all[chosen] & bool(f.inverse), ~is_last_of_all[chosen] & bool(f.inverse)
        return self._through(curves[chosen], knots, is_open, unit[chosen], highest[chosen])

    def _knots(self, curves: Curves, low: Vector, high: Vector) -> tuple[Grid, Mask, Mask]:
        """Each argument's values, if few, from the last at or below `low` to the first at or above `high`.

        Also, whether the first and the last of them are the least and the greatest of all.
        """
        lattices, f = curves.lattices, curves.function
        with np.errstate(all="ignore"):
            first, last = (
                np.clip(whole((end - lattices.origin) / lattices.step), lattices.first, lattices.last)
                for whole, end in ((np.floor, low), (np.ceil, high))
            )
            counts = np.where((lattices.step > 0) & (last - first < _MOST), last - first + 1, 0)
        owner, place = runs(counts.astype(int))
        on_lattices = Grid(owner, lattices[owner].at(first[owner] + place))
        is_first, is_last = first == lattices.first, last == lattices.last
        if len(others := np.flatnonzero(lattices.step == 0)) > MOST_ENUMERATED:
            return on_lattices, is_first, is_last

        owner, values = enumerated(self.model, self.box, curves.argument[others])
        with np.errstate(all="ignore"):
            is_defined = ~np.isnan(f.value(values)) & ((values != f.domain) | np.isfinite(f.value(values)))
        every = Grid.of(others[owner[is_defined]], values[is_defined])
        is_kept = (every.is_last | (np.roll(every.point, -1) > low[every.cone])) & (
            every.is_first | (np.roll(every.point, 1) < high[every.cone])
        )
        is_kept |= every.point == low[every.cone]
        is_first[every.cone[every.is_first]] = is_kept[every.is_first]
        is_last[every.cone[every.is_last]] = is_kept[every.is_last]
        return on_lattices | every[is_kept], is_first, is_last

    def _through(
        self, curves: Curves, knots: Grid, is_open: tuple[Mask, Mask], unit: Vector, highest: Vector
    ) -> LinedCurves:
        """The secants, and what stands for the rest at each open end."""
        f, cone, at = curves.function, knots.cone, knots.point
        low, high = at[knots.is_first], at[knots.is_last]
        rises = f.least_at == -np.inf
        is_flat_open, is_steep_open = is_open if rises else is_open[::-1]
        # Each secant is anchored at its lower knot, where its error would count most.
        left = np.flatnonzero(~knots.is_last)
        near, far = (left, left + 1) if rises else (left + 1, left)
        with np.errstate(all="ignore"):
            values = f.value(at)
            slopes = (values[far] - values[near]) / (at[far] - at[near])
            is_beyond = (values[far] > _BEYOND * highest[cone[far]]) & (f.inverse is not None)
            gentle = np.maximum(
                _BEYOND * highest[cone[far]] / abs(at[far] - at[near]), abs(f.slope(at[near]))
            )
            slopes = np.where(is_beyond, np.sign(slopes) * np.minimum(abs(slopes), gentle), slopes)
            scales = (
                np.maximum(values[near], unit[cone[near]])
                if f.inverse
                else f.sensitivity((at[near] + at[far]) / 2)
            )
        steep = high if rises else low
        steep[cone[near[is_beyond]]], is_steep_open = at[near[is_beyond]], is_steep_open.copy()
        is_steep_open[cone[near[is_beyond]]] = True
        is_open = (is_flat_open, is_steep_open) if rises else (is_steep_open, is_flat_open)

        # One level line: at the least value, or for an outer file with an open end at 0.
        is_written, count = ~(is_beyond & self.is_inner), len(curves)
        level = np.minimum.reduceat(values, np.flatnonzero(knots.is_first)) * (self.is_inner | ~is_flat_open)
        is_held = [~is_open[0] | (self.is_inner and not rises), ~is_open[1] | (self.is_inner and rises)]
        if not self.is_inner:  # the line beyond does not end the range
            is_held[int(rises)] = is_held[int(rises)] & ~is_steep_open
        least, most = self.box.interval(curves.argument)
        needs_low = is_open[0] | (f.domain > -np.inf) & (least < low)
        limits = Rows.stack(
            Rows.of((curves.argument - low)[is_held[0] & needs_low]),
            Rows.of((Affine.constants(high) - curves.argument)[is_held[1] & is_open[1] & (most > high)]),
            curves.domain_rows(),
        )
        secants = Lines(cone[near], slopes, values[near] - slopes * at[near], scales)
        levels = Lines(np.arange(count), np.zeros(count), level, unit)
        return LinedCurves(
            curves,
            Lines.stack(secants[is_written], levels),
            np.zeros(count),
            (np.where(is_open[0], low, -np.inf), np.where(is_open[1], high, np.inf)),
            "of few integer values, as secants on those that matter",
            limits,
        )

    def _faint_lines(self, curves: Curves, size: Vector) -> LinedCurves:
        """Lines at d = 2 e k^2 for whole k, either way from 0, which err by e times d."""
        reach, (least, most) = np.minimum(_FAINT_REACH * size, 2 * FAINT), self.box.interval(curves.argument)
        below, above = (
            np.ceil(np.sqrt(np.clip(end, 0.0, reach) / (2 * _FAINT_ERROR))).astype(int)
            for end in (-least, most)
        )
        which, place = runs(below + above + 1)
        step = place - below[which]
        knots = Grid(which, np.clip(2 * _FAINT_ERROR * step * abs(step), -reach[which], reach[which]))
        low, high, at = knots.point[knots.is_first], knots.point[knots.is_last], knots.point
        slopes, limits = LOG1P.slope(at), Rows.stack()
        if self.is_inner:  # secants, and a level line past the last knot
            with np.errstate(invalid="ignore", divide="ignore"):
                slopes = np.where(
                    knots.is_last, 0.0, np.diff(LOG1P.value(at), append=0.0) / np.diff(at, append=0.0)
                )
            limits = Rows.of((curves.argument - low) * (1 / size))
        unit = np.minimum(size, np.maximum(curves.value.terms(self.sizes), _FLATTEST * size))
        return LinedCurves(
            curves,
            Lines(which, slopes, LOG1P.value(at) - slopes * at, unit[which]),
            2 * _FAINT_ERROR * reach + ERROR_ROUNDING,
            (np.where(least < low, low, -np.inf), np.where(most > high, high, np.inf)),
            "of a number near 1, as lines in the difference",
            limits,
            near_errors=_FAINT_ERROR * unit,
        )
