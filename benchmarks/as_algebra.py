"""A conic model as an .nl file, for the peers: with functions in place of the cones that spell them."""

import operator
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

import expcc
from expcc.model import Affine
from expcc.rewrites.canonical import canonical
from expcc.runtime.arrays import marked
from expcc.smooth.epigraphs import Epigraphs, find_epigraphs
from expcc.solvers.expressions import linear_terms

OFF_THE_FACE = 1e-8  # added to the y of a perspective, so that it is defined
FORMULAS = {
    "exp": pyo.exp,
    "log": lambda a: -pyo.log(a),
    "entropy": lambda a: a * pyo.log(a),
    "softplus": lambda a: pyo.log(1 + pyo.exp(a)),
    "square": lambda a: a**2,
    "sqrt": lambda a: -pyo.sqrt(a),
    "reciprocal": lambda a: 1 / a,
}


def write_algebra(source: Path, target: Path, quadratic: bool) -> None:
    """Second-order cones are `quadratic` rows, in which SCIP looks for them, or else convex functions."""
    model = canonical(expcc.read(source)).model
    m = pyo.ConcreteModel()
    m.x = pyo.Var(
        range(model.width),
        domain=lambda _, j: pyo.Integers if model.integer[j] else pyo.Reals,
        bounds=lambda _, j: (model.lower[j], model.upper[j]),
    )
    m.rows, found, variables = pyo.ConstraintList(), find_epigraphs(model), list(m.x.values())

    def expressions(body: Affine) -> list[Any]:
        lines = linear_terms(body, variables)
        return [
            pyo.quicksum(map(operator.mul, values, terms)) + constant for values, terms, constant in lines
        ]

    def add(relation: Any) -> None:
        if relation is not True:
            m.rows.add(relation)

    is_share = marked(np.concatenate([each.shares for each in found]), model.width)
    rows = model.rows[~model.rows.body.has(is_share)]
    for body, sense in zip(expressions(rows.body), rows.sense.tolist(), strict=True):
        add(body == 0 if sense == 0 else sense * body >= 0)
    for each in found:
        arguments, scales = expressions(each.arguments), expressions(each.scales) if each.scales else None
        for value, end, size in zip(expressions(each.value), each.sizes.cumsum(), each.sizes, strict=True):
            for relation in relations(
                each,
                value,
                arguments[end - size : end],
                None if scales is None else scales[end - 1],
                quadratic,
            ):
                add(relation)
    (cost,) = expressions(Affine.row(model.cost, model.offset))
    m.cost = pyo.Objective(expr=cost, sense=pyo.maximize if model.maximize else pyo.minimize)
    m.write(str(target))


def relations(epigraphs: Epigraphs, value: Any, arguments: list[Any], y: Any, quadratic: bool) -> list[Any]:
    f = epigraphs.function
    if f == "norm":
        squares = sum(a**2 for a in arguments)
        return [
            value >= 0,
            squares <= value**2 if quadratic else pyo.sqrt(squares + OFF_THE_FACE**2) <= value,
        ]
    if isinstance(f, str):
        return [sum(pyo.exp(a - value) for a in arguments) <= 1]
    if y is not None and f.name == "square":
        squares = sum(a**2 for a in arguments)
        return [
            y >= 0,
            value >= 0,
            squares <= y * value if quadratic else squares / (y + OFF_THE_FACE) <= value,
        ]
    domain = [a >= 0 for a in arguments if f.domain == 0]
    if y is None:
        return [*domain, sum(FORMULAS[f.name](a) for a in arguments) <= value]
    return [
        *domain,
        y >= 0,
        (y + OFF_THE_FACE) * FORMULAS[f.name](arguments[0] / (y + OFF_THE_FACE)) <= value,
    ]
