"""Pyomo models with answers by a closed form or by enumeration. Each gives the model and its optimum."""

import itertools
import math
from functools import partial

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from scipy import optimize


def model(sense=pyo.minimize, **boxes):
    """A variable for each box: whole if its name is n, k, u or v. `stated` gives it an objective and rows."""
    m = pyo.ConcreteModel()
    for name, box in boxes.items():
        m.add_component(name, pyo.Var(bounds=box, within=pyo.Integers if name in "nkuv" else pyo.Reals))
    m.rows, m.goal = pyo.ConstraintList(), pyo.Objective(expr=0, sense=sense)
    return m


def stated(m, goal, *rows):
    m.goal.expr = goal
    for row in rows:
        m.rows.add(row)
    return m


def of_text(boxes, goal, rows, optimum, sense=pyo.minimize):
    m = model(sense, **boxes)
    names = {**vars(pyo), **{name: m.component(name) for name in boxes}}
    return stated(m, eval(goal, names), *(eval(row, names) for row in rows)), optimum


def least(text, low, high, name="x"):
    """Of a function of one variable that has one minimum there."""
    f = eval(f"lambda {name}: {text}", vars(math).copy())
    found = optimize.minimize_scalar(f, bounds=(low, high), method="bounded", options={"xatol": 1e-11})
    return min(found.fun, f(high))


UNIT, FREE = {"p": (0, 5), "u": (0, 1), "v": (0, 1)}, (None, None)
COUNT, SPARES = {"n": (1, 9), "t": (0, None)}, {"n": (1, None), "k": (1, None)}
RELIABILITY = max((1 - 0.3**n) * (1 - 0.2**k) for n in range(1, 12) for k in range(1, 6) if n + 2 * k <= 11)
_TEXTS = {
    "u cost(p)": (UNIT, "u * (3 + p + p**2) - 7 * p", ["p <= 5 * u"], -6),
    "u p == demand": (UNIT, "p**2 + u", ["p <= 5 * u", "u * p == 2"], 5),
    "u log(1 + p)": (UNIT, "u * log(1 + p) - u", [], math.log(6) - 1, pyo.maximize),
    "u v": (UNIT, "u + v - 3 * u * v", [], -1),
    "u / p, off at its pole": (UNIT, "u * 9 / p + p + 5 * (1 - u)", ["p <= 5 * u"], 5),
    "u log p, off at its pole": (UNIT, "1 + 3 * u - u * log(p)", ["p <= 5 * u"], 1),
    "u log(p - 1) keeps its domain": (
        UNIT,
        "p - u * log(p - 1) + 9 * u",
        ["p >= 1.5 * v", "v >= 1 - u"],
        1.5,
    ),
    "n p, in bits": ({"n": (0, 900), "p": (1, 2.5)}, "n * (3 - p) + 200 * p", ["n * p >= 1000.3"], 700.5),
    "n k": ({"n": (-40, 40), "k": (-7, 60)}, "n + k + 100", ["n * k == 391"], 140),
    "x y / (x + y)": ({"x": (1, 9), "y": (1, 9)}, "x * y / (x + y)", ["x + y <= 8"], 2, pyo.maximize),
    "x n / (x + n)": ({"x": (1, 9), "n": (1, 9)}, "x * n / (x + n)", ["x + n <= 8"], 2, pyo.maximize),
    "a hinge": ({"x": (0, None)}, "Expr_if(x >= 2, x - 2, 0) - x / 2", [], -1),
    "a fixed charge": ({"x": (0, 9)}, "Expr_if(x > 0, 8 + x, 0) + (x - 3) ** 2", [], 9),
    "a discount": ({"x": (0, 90)}, "Expr_if(x >= 50, 0.7 * x, x)", ["x >= 40"], 35),
    "a branch off its domain": (
        {"x": (-2, 4)},
        "Expr_if(x >= 1, -3 * log(x), 0.2) + x / 9",
        [],
        4 / 9 - 3 * math.log(4),
    ),
    "the farther of two": ({"x": (0, 9), "y": (2, 5)}, "abs(x - y) - x / 2", [], 5, pyo.maximize),
    "whole trucks": ({"x": (0, 95)}, "400 * ceil(x / 20) - 23 * x", [], -240),
    "s == n^2": ({"n": (1, 9), "k": FREE}, "k - 6 * n", ["k == n**2"], -9),
    "t n == 16": (COUNT, "t + n", ["t * n == 16"], 8),
    "a distance": (COUNT, "t", ["t**2 == 4 + (n - 3) ** 2"], 2),
    "t == sqrt(n)": ({"n": (1, 9), "t": (0, 2.5)}, "n - 4 * t", ["t == sqrt(n)"], -4),
    "an equality that nothing presses": ({"x": (0, 3), "y": (1, 9), "t": (2, 4)}, "t", ["y == x**2"], 2),
    "reliability": (SPARES, "(1 - 0.3**n) * (1 - 0.2**k)", ["n + 2 * k <= 11"], RELIABILITY, pyo.maximize),
    "n k, largest": (SPARES, "n * k", ["n + 2 * k <= 11"], 15, pyo.maximize),
    "exp(n + k)": (SPARES, "exp(n + k)", ["n + 2 * k <= 11"], math.exp(10), pyo.maximize),
    "a volume": ({"x": (0, 9), "y": (0, 9), "z": (0, 9)}, "5 - x * y * z", ["x + 2 * y + 3 * z <= 18"], -31),
    "a product that must be 0": ({"x": (0, 9), "y": (0, 9)}, "x * y + 1", ["x <= 0"], 1, pyo.maximize),
    "a chance": (
        {"x": (-9, 9), "y": (-9, 9)},
        "x**2 + y**2",
        ["1 / (1 + exp(-x - y)) >= 0.9"],
        math.log(9) ** 2 / 2,
    ),
    "undefined terms that cancel": (
        {"n": (-2, 2), "y": (0.5, 2)},
        "n + sin(log(1.5 + n)) * (y - 1) + 3",
        [],
        2 + math.sin(math.log(0.5)),
    ),
}
SPELLINGS = [
    ("-1 / (1 + exp(-x)) + 0.05 * x", 0, 8),
    ("-exp(x) / (1 + exp(x)) + 0.05 * x", 0, 60),
    ("-(x**0.7) / (1.6 + x**0.7) + 0.04 * x", 0, 10),
    ("0.001 * x**3 - 0.01 * x**2 - 0.1 * x", 4, 20),
    ("x / (10 - x) ** 2 - 0.1 * x", 0, 9),
    ("log(1 + 1 / x) + 0.05 * x", 1, 10),
    ("0.05 * 1.05**x / (1.05**x - 1) + 0.02 * x", 1, 30),
    ("exp(-2000 / (x + 273)) - 5e-5 * x", 20, 200),
    ("-x * exp(-x / 10) + 0.2 * x", 0, 20),
    ("-tanh(x / 4) + 0.1 * x", 0, 10),
]
_TEXTS |= {text: ({"x": (low, high)}, text, [], least(text, low, high)) for text, low, high in SPELLINGS}
_TEXTS |= {
    text.replace("x", "n").replace("enp", "exp"): (
        {"n": (low, high)},
        text.replace("x", "n").replace("enp", "exp"),
        [],
        min(eval(text, {**vars(math), "x": n}) for n in range(low, high + 1)),
    )
    for text, low, high in [*SPELLINGS, ("sin(x) * x + cos(3 * x)", -9, 30)]
}


def piecewise():
    m = model(x=(0, 10), z=FREE)
    m.line = pyo.Piecewise(m.z, m.x, pw_pts=[0, 2, 7, 10], f_rule=[0, 5, 1, 8], pw_constr_type="EQ")
    return stated(m, m.z - 2 * pyo.log(1 + m.x)), 1 - 2 * math.log(8)


def one_of_two():
    m = model(pyo.maximize)
    m.x = pyo.Var([1, 2], bounds=(0, 4))
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    return stated(m, pyo.log(1 + m.x[1]) + 2 * pyo.log(1 + m.x[2])), 2 * math.log(5)


def yield_equation(how):
    m = model(feed=(0, 10), out=(0, 3))
    m.either = Disjunction(expr=[[pyo.exp(m.out) - 1 == m.feed], [m.out == 0, m.feed == 0]])
    pyo.TransformationFactory(how).apply_to(stated(m, m.feed - 4 * m.out))
    return m, 3 - 4 * math.log(4)


CONCAVE = [
    "3 * x / (1 + x)",
    "x - 0.3 * x * log(x)",
    "4 - ((x - 3) ** 4 + (x - 4) ** 4) ** 0.25",
    "3 * tanh(x / 3)",
    "3 / (1 + exp(-x))",
    "x - 0.05 * x**2 - 0.001 * x**3",
    "3 * x**0.7 / (1.6 + x**0.7)",
    "3 - log(exp(x - 5) + exp(2 - x))",
    "3 - abs(x - 4)",
    "sqrt(x) + log(x + 1)",
]


def disjunction(text, how):
    m = model(pyo.maximize, x=(0.5, 8), y=(-20, 20), c=(0, 5))
    f = eval(text, {**vars(pyo), "x": m.x})
    m.either = Disjunction(expr=[[m.y <= f, m.c == 0.2], [m.y <= 2 * f, m.c == 1.5]])
    pyo.TransformationFactory(how).apply_to(
        stated(m, m.y - 0.4 * m.x - m.c), **{"bigM": 60} if "big" in how else {}
    )
    return m, -min(least(f"0.4 * x + {c} - {k} * ({text})", 0.5, 8) for k, c in [(1, 0.2), (2, 1.5)])


def campaign():
    """Dollars for at most three of five channels, each with a Hill curve of sales and a fee."""
    top, half, shape = [9e5, 4e5, 7e5, 3e5, 6e5], [8e4, 1e4, 5e4, 9e3, 2e5], [0.8, 0.5, 1.0, 0.4, 0.9]
    fee, m, every = [6e4, 2e4, 9e4, 1e4, 3e4], model(pyo.maximize), range(5)
    m.spend, m.on = pyo.Var(every, bounds=(0, 3e5)), pyo.Var(every, within=pyo.Binary)

    def sales(j, spend):
        return top[j] * spend ** shape[j] / (half[j] ** shape[j] + spend ** shape[j])

    profit = sum(m.on[j] * (sales(j, m.spend[j]) - fee[j]) - m.spend[j] for j in every)
    best = [
        -optimize.minimize_scalar(lambda s, j=j: s - sales(j, s), bounds=(0, 3e5)).fun - fee[j] for j in every
    ]
    return stated(m, profit, sum(m.on.values()) <= 3), sum(sorted(best)[-3:])


def pumps():
    """Whole pumps of two kinds in parallel, each kind at one speed. Power goes as the cube of that."""
    m, flows, powers = (
        model(n=(0, 6), k=(0, 4), a=(0.4, 1), b=(0.4, 1)),
        np.array([90, 260]),
        np.array([15, 37]),
    )
    power = m.n * (2 + 15 * m.a**3) + m.k * (7 + 37 * m.b**3)

    def best(counts):
        a = np.linspace(0.4, 1, 60001)
        b = np.maximum((1000 - counts[0] * flows[0] * a) / (counts[1] * flows[1]), 0.4)
        return np.where(
            b <= 1, counts[0] * (2 + powers[0] * a**3) + counts[1] * (7 + powers[1] * b**3), np.inf
        ).min()

    optimum = min(map(best, itertools.product(range(7), range(1, 5))))
    return stated(m, power, 90 * m.n * m.a + 260 * m.k * m.b >= 1000), optimum


MODELS = {name: partial(of_text, *given) for name, given in _TEXTS.items()}
MODELS |= {build.__name__: build for build in (piecewise, one_of_two, campaign, pumps)}
for _how in ("gdp.bigm", "gdp.hull"):
    MODELS[f"a yield equation, {_how}"] = partial(yield_equation, _how)
    MODELS |= {f"{text}, {_how}": partial(disjunction, text, _how) for text in CONCAVE}
