"""Variables whose best value follows from the others: those of epigraphs, and those that equations define.

They are found from the outside in. A variable that only one cone or equation keeps from moving to where it
costs less is that constraint's *output*. With the constraint set aside, the variables inside it may turn out
to be outputs of others. All that are left are *decisions*. This recovers the expressions from which a
modelling system made the cones, so that a point can be completed without a solver.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from expcc import tolerances
from expcc.algebra.atoms.exponential import log_sum_exps
from expcc.analysis.curves import composed
from expcc.analysis.lattices import without_fixed
from expcc.analysis.log_sum_exps import find_log_sum_exps
from expcc.model import EQUAL, Affine, Indices, Mask, Model, Vector
from expcc.model.faint import deviations, near_one

_DEEPEST = 12  # levels of nesting; a tower of rotated cones for a power has up to 10
_SAME_SLOPE = 1e-12  # relative: a variable with one slope in all exponents of a log-sum-exp shifts its value


@dataclass(frozen=True, eq=False)
class _Outputs:
    """Expression i is `rest[i] + coefficient[i] x[column[i]]`."""

    column: Indices
    coefficient: Vector
    rest: Affine

    @staticmethod
    def of(body: Affine, column: Indices, coefficient: Vector) -> "_Outputs":
        return _Outputs(column, coefficient, body - Affine.variables(column) * coefficient)


class Dependents:
    """The outputs of one model, and the ways to set them.

    Where only the variables `among` are unknown, they are found from the inside out instead: each is the
    output of a constraint in which it is the last one.
    """

    def __init__(self, model: Model, among: Mask | None = None) -> None:
        self.model, self._exp, self._among = model, without_fixed(model, model.exp), among
        self._is_free = ~model.integer & (model.lower < model.upper)
        groups = find_log_sum_exps(model, self._exp)
        exponents = composed(groups.to_exponent, self._exp)
        column, slope = self._shifting_variables(exponents, groups.owner, groups.sizes)
        is_member = (slope != 0)[groups.owner]
        self._groups, self._exponents = groups[slope != 0], exponents[is_member]
        self._shifts = _Outputs.of(
            self._exponents, column[groups.owner][is_member], slope[groups.owner][is_member]
        )

    @property
    def shares(self) -> Indices:
        return self._groups.shares

    @cached_property
    def is_output(self) -> Mask:
        mask = np.zeros(self.model.width, dtype=bool)
        mask[self._peeled[0].column] = mask[self._shifts.column] = mask[self.shares] = True
        return mask if self._among is None else mask & self._among

    @property
    def gains(self) -> Vector:
        """For each output that an inequality or a cone holds, the way that would break it; else 0."""
        (outputs, entries, rises, _), ways = self._peeled, np.zeros(self.model.width)
        is_equation = np.isin(entries, np.flatnonzero(self.model.rows.sense == EQUAL))
        ways[outputs.column] = np.sign(outputs.coefficient * rises) * ~is_equation
        ways[self._shifts.column] = np.sign(self._shifts.coefficient)
        return ways

    def completed(self, point: Vector) -> Vector:
        """The point with each output at its best value for the other variables."""
        (outputs, entries, rises, depth), model = self._peeled, self.model
        lowering = -np.sign(outputs.coefficient * rises)
        with np.errstate(all="ignore"):
            for _ in range(depth + 1):
                low, high = self._limits(point)
                limit = np.where(rises > 0, high[entries], low[entries])
                needed = (limit - outputs.rest(point)) / outputs.coefficient
                longest = np.full(model.width, -np.inf)  # of several rows, the one that asks most
                np.maximum.at(longest, outputs.column, lowering * needed)
                moved = self._with_groups(point)
                moved[outputs.column] = lowering * longest[outputs.column]
                moved = np.where(
                    self.is_output & np.isfinite(moved), np.clip(moved, model.lower, model.upper), point
                )
                if (moved == point).all():
                    break
                point = moved
        return point

    def sharpened(self, point: Vector, limit: float) -> Vector:
        """The point with each log-sum-exp raised to its function, if it is low by at most `limit`.

        Its cones hold the value t as exp(-t), so a relative move of a share near 1 would excuse a small t.
        """
        if not len(groups := self._groups):
            return point
        with np.errstate(all="ignore"):
            exponents = self._exponents(point)
            lack = log_sum_exps(exponents, groups.starts)
            top = np.maximum.reduceat(exponents, groups.starts)
            is_low = ((lack > tolerances.FEASIBILITY * abs(top)) & (lack <= limit))[groups.owner]
            if not is_low.any():
                return point
            columns, point = np.append(self._shifts.column[is_low], groups.shares[is_low]), point.copy()
            point[columns] = self._with_groups(point)[columns]
        return point

    def _with_groups(self, point: Vector) -> Vector:
        """The point with each log-sum-exp at its function, and its shares filling their row."""
        groups, shifts, point = self._groups, self._shifts, point.copy()
        if len(groups):
            rest = shifts.rest(point)
            total = log_sum_exps(rest, groups.starts)[groups.owner]
            point[shifts.column] = -total / shifts.coefficient
            point[groups.shares] = np.exp(rest - total) / groups.weights
        return point

    def _shifting_variables(
        self, exponents: Affine, owner: Indices, sizes: Indices
    ) -> tuple[Indices, Vector]:
        """For each log-sum-exp, a variable with one slope in all its exponents, and that slope or 0."""
        terms, width = exponents.matrix.tocoo(), self.model.width
        keys = owner[terms.row] * width + terms.col
        _, first, place, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
        group, column, slope = owner[terms.row[first]], terms.col[first], terms.data[first]
        differs = np.bincount(place, abs(terms.data - slope[place]) > _SAME_SLOPE * abs(terms.data)) > 0
        is_wanted = self.model.sign * self.model.cost[column] * slope <= 0
        found = np.flatnonzero((counts == sizes[group]) & ~differs & self._is_free[column] & is_wanted)
        found = found[np.bincount(column[found], minlength=width)[column[found]] == 1]
        columns, slopes = np.zeros(len(sizes), dtype=int), np.zeros(len(sizes))
        columns[group[found]], slopes[group[found]] = column[found], slope[found]
        return columns, slopes

    def _limits(self, point: Vector) -> tuple[Vector, Vector]:
        """The least and the greatest value of each row and cone entry, with the cone's other entries held."""
        model = self.model
        parts = [(np.zeros(len(model.rows)),) * 2]
        for cones in model.used_cones:
            entries = cones.body.beyond_rounding(point)
            parts.append(cones.implied_ranges(entries, entries))
        chosen, d = self._near_one
        if len(chosen):
            parts[1][1][3 * chosen + 2] = self._exp.constant[3 * chosen + 1] * np.log1p(d(point))
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    @cached_property
    def _near_one(self) -> tuple[Indices, Affine]:
        cones = near_one(self._exp)
        return cones, deviations(self._exp, cones)[0]

    @cached_property
    def _peeled(self) -> tuple[_Outputs, Indices, Vector, int]:
        """The outputs, their rows or cone entries, the ways of those to their limits, and the depth."""
        model, width, count = self.model, self.model.width, len(self.model.rows)
        body = Affine.stack(*model.bodies)
        owner, loosening, is_settable = _entry_roles(model)
        terms = body.matrix.tocoo()
        entry, column, constraint = terms.row, terms.col, owner[terms.row]
        loosens = loosening[entry] * np.sign(terms.data)  # the way of the variable that loosens; 0 if neither
        is_inequality = (entry < count) & (loosens != 0)
        is_open, is_free = np.ones(owner.max(initial=-1) + 1, dtype=bool), self._is_free.copy()
        is_open[self._groups.rows] = is_open[count + self._groups.cones] = False
        is_free[self._shifts.column] = is_free[self.shares] = False

        def per_column(mask: Mask) -> Vector:
            return np.bincount(column[mask], minlength=width)[column]

        def peel(is_pressing: Mask) -> bool:
            """Find the outputs that the objective or these terms press against their constraint."""
            before = is_free.sum()
            for way in (-1.0, 1.0):
                is_live = is_open[constraint]
                holds, gain = is_live & (loosens != way), -way * model.sign * model.cost[column]
                is_pressed = (gain > 0) | (per_column(is_pressing & (loosens == way)) > 0)
                is_possible = holds & is_free[column] & (gain >= 0)
                is_sole = is_possible & is_settable[entry] & (per_column(holds) == 1)
                sole = np.flatnonzero(is_sole & ((entry < count) | is_pressed))
                # Inequalities, as for abs and max, define a variable that shares none of them with another.
                is_max = is_possible & is_pressed & (per_column(is_live & ~is_inequality) == 0)
                is_max &= per_column(is_max & (np.bincount(entry, is_max, len(owner)) > 1)[entry]) == 0
                found = np.append(
                    sole[np.unique(constraint[sole], return_index=True)[1]], np.flatnonzero(is_max)
                )
                ways[found], is_open[constraint[found]], is_free[column[found]] = way, False, False
            return bool(is_free.sum() < before)

        def follow(is_usable: Mask) -> bool:
            """Find the variables that are the last unknown of one of these entries' constraints."""
            is_unknown = is_open[constraint] & is_free[column]
            is_last = np.bincount(constraint, is_unknown, len(is_open))[constraint] == 1
            found = np.flatnonzero(is_unknown & is_last & is_usable[entry])
            found = found[np.argsort(-loosens[found], kind="stable")]  # an epigraph is taken from below
            found = found[np.unique(column[found], return_index=True)[1]]
            ways[found] = np.where(loosens[found] == 0, np.sign(terms.data[found]), -loosens[found])
            is_open[constraint[found]], is_free[column[found]] = False, False
            return len(found) > 0

        ways, depth = np.zeros(len(entry)), 0
        if self._among is None:  # the objective's own chain goes first, and then what other constraints press
            while depth < _DEEPEST and (peel(~is_open[constraint]) or peel(np.ones(len(entry), dtype=bool))):
                depth += 1
        else:
            is_free &= self._among
            while depth < _DEEPEST and (follow(is_settable) or follow(owner < count)):
                depth += 1
        found = np.flatnonzero(ways)
        outputs = _Outputs.of(body[entry[found]], column[found], terms.data[found])
        return outputs, entry[found], ways[found] * np.sign(terms.data[found]), 2 * depth + 1


def _entry_roles(model: Model) -> tuple[Indices, Vector, Mask]:
    """For each row and cone entry: its constraint, the way that loosens it, and if it can be solved for."""
    first, sense = len(model.rows), model.rows.sense
    owners, ways, settable = list[Indices]([np.arange(first)]), [1.0 * sense], [sense == EQUAL]
    for cones in model.cones:
        owners.append(first + cones.owner)
        ways.append(1.0 * cones.is_epigraph - (cones.face_senses < 0))
        settable.append(cones.is_solvable)
        first += len(cones)
    return np.concatenate(owners), np.concatenate(ways), np.concatenate(settable)
