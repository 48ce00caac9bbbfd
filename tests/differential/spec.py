"""A model as plain data, and its statements in CVXPY and in Pyomo."""

from dataclasses import dataclass, field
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

    def __str__(self):
        def line(a):
            return "".join(f"{v:+.10g}*x{j}" for j, v in enumerate(a[:-1]) if v) + f"{a[-1]:+.10g}"

        def text(s):
            terms = "".join(f" +{w:g}*{name}({', '.join(map(line, ls))})" for w, name, ls in s.terms)
            return f"{s.unit:g} * [{line(s.line)}{terms}]"

        rows = "".join(f"\n  {text(row)} {'=' if row.is_equation else '<='} 0" for row in self.rows)
        head = f"{self.integers} integers, bounds {self.lower} {self.upper}, units {self.units}"
        return f"{head}, sense {self.sense}\n  min {text(self.objective)}{rows}"


def as_cvxpy(spec):
    variables, rows = [], []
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
    m = pyo.ConcreteModel()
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
    m.write(str(path), io_options={"linear_presolve": False})
    return path
