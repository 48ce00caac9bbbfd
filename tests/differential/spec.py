"""A model as plain data, and its statements in CVXPY and in Pyomo."""

from dataclasses import dataclass, field, replace
from itertools import product
from math import inf

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

from tests.differential.atoms import ATOMS


@dataclass
class Sum:
    """line + sum weight * atom(lines). A line holds a coefficient for each variable, and then a constant."""

    line: np.ndarray
    terms: list = field(default_factory=list)  # (weight, atom's name, lines)
    is_equation: bool = False  # as a row: = 0, and otherwise <= 0
    unit: float = 1.0

    def at(self, point):
        total = self.line @ np.append(point, 1)
        for weight, name, lines in self.terms:
            values = [np.float64(round(line @ np.append(point, 1), 12)) + 0.0 for line in lines]
            if any(sign == "+" and value < 0 for sign, value in zip(ATOMS[name].signs, values, strict=False)):
                return inf
            total += weight * ATOMS[name].number(*values)
        return total

    def least_near(self, point, slack):
        """The least value if each argument of an atom may be off by `slack(its line)`."""
        point = np.append(point, 1)
        total = self.line @ point
        for weight, name, lines in self.terms:
            near = [line @ point + slack(line) * np.array([-1, 0, 1]) for line in lines]
            atom = ATOMS[name]
            near = [
                each[each >= 0] if sign == "+" else each for sign, each in zip(atom.signs, near, strict=True)
            ]
            total += weight * np.nanmin([inf, *(atom.number(*values) for values in product(*near))])
        return total

    def in_basis(self, basis):
        terms = [(weight, name, [line @ basis for line in lines]) for weight, name, lines in self.terms]
        return replace(self, line=self.line @ basis, terms=terms)

    def spelled(self, variables, language, defined=lambda term: term):
        def affine(line):
            return sum(float(a) * x for a, x in zip(line, variables, strict=False) if a) + float(line[-1])

        atoms = (w * defined(getattr(ATOMS[name], language)(*map(affine, ls))) for w, name, ls in self.terms)
        return self.unit * (affine(self.line) + sum(atoms))


@dataclass
class Spec:
    """Minimise `objective`. The first `integers` variables are whole; variable j is stated in `units[j]`."""

    integers: int
    lower: np.ndarray
    upper: np.ndarray
    units: np.ndarray
    objective: Sum
    rows: list
    sense: int  # -1 states it as a maximisation
    bounds_as_rows: bool
    defines_terms: bool  # Pyomo gets z == term
    least_size: float = 1.0  # of the objective, for relative errors
    basis: np.ndarray | None = None  # a point and 1 are this times the stated point and 1, before its units

    def stated(self):
        """The model as expcc gets it. A basis may shift any variable, and mixes only free ones."""
        if self.basis is None:
            return self
        objective, *rows = (part.in_basis(self.basis) for part in (self.objective, *self.rows))
        lower, upper = (ends - self.basis[:-1, -1] for ends in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper, objective=objective, rows=rows, basis=None)

    def __str__(self):
        def line(a):
            return "".join(f"{v:+.10g}*x{j}" for j, v in enumerate(a[:-1]) if v) + f"{a[-1]:+.10g}"

        def text(s):
            terms = "".join(f" +{w:g}*{name}({', '.join(map(line, ls))})" for w, name, ls in s.terms)
            return f"{s.unit:g} * [{line(s.line)}{terms}]"

        rows = "".join(f"\n  {text(row)} {'=' if row.is_equation else '<='} 0" for row in self.rows)
        head = f"{self.integers} integers, bounds {self.lower} {self.upper}, units {self.units}"
        return f"{head}, sense {self.sense}\n  min {text(self.objective)}{rows}"


def point_of(spec, result):
    """A solve's point in the drawn variables. Pyomo leaves out one that nothing uses."""
    values, stated = dict(zip(result.model.names, result.x, strict=False)), spec.stated()
    unused = np.clip(0, stated.lower, stated.upper) * spec.units
    point = [values.get(f"x{j}", values.get(f"x[{j + 1}]", value)) for j, value in enumerate(unused)]
    point = np.array(point) / spec.units
    return point if spec.basis is None else spec.basis[:-1] @ np.append(point, 1)


def as_cvxpy(spec):
    spec, variables, rows = spec.stated(), [], []
    for j, (low, high, unit) in enumerate(zip(spec.lower, spec.upper, spec.units, strict=False)):
        bounds = None if spec.bounds_as_rows else [low * unit, high * unit]
        x = cp.Variable(integer=j < spec.integers, bounds=bounds, name=f"x{j}")
        rows += [x >= low * unit, x <= high * unit] if spec.bounds_as_rows else [0 * x <= 1]
        variables.append(x / unit)
    for row in spec.rows:
        body = row.spelled(variables, "cvxpy")
        rows.append(body == 0 if row.is_equation else body <= 0)
    body = spec.objective.spelled(variables, "cvxpy")
    return cp.Problem(cp.Minimize(body) if spec.sense > 0 else cp.Maximize(-body), rows)


def as_nl(spec, path):
    spec, m = spec.stated(), pyo.ConcreteModel()
    m.x, m.z, m.rows, variables = pyo.VarList(), pyo.VarList(), pyo.ConstraintList(), []
    for j, (low, high, unit) in enumerate(
        zip(spec.lower.tolist(), spec.upper.tolist(), spec.units.tolist(), strict=False)
    ):
        x = m.x.add()
        x.domain = pyo.Integers if j < spec.integers else pyo.Reals
        if spec.bounds_as_rows and max(low, -high) > -inf:
            m.rows.add((low * unit, x, high * unit))
        else:
            x.bounds = low * unit, high * unit
        variables.append(x / unit)

    def defined(term):
        if not spec.defines_terms:
            return term
        m.rows.add((z := m.z.add()) == term)
        return z

    for row in spec.rows:
        body = row.spelled(variables, "pyomo", defined)
        m.rows.add(body == 0 if row.is_equation else body <= 0)
    body = spec.sense * spec.objective.spelled(variables, "pyomo", defined)
    m.objective = pyo.Objective(expr=body, sense=pyo.minimize if spec.sense > 0 else pyo.maximize)
    m.write(str(path), io_options={"linear_presolve": False, "symbolic_solver_labels": True})
    return path
