"""Whatever the reader accepts has the values of its cones, and is convex unless it has binaries or notes."""

import math
import os
import random
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pytest
from scipy import sparse

import expcc
from expcc.compiler.completion import completed
from expcc.formats.nl.reader import parse_nl
from expcc.model.verify import max_violation
from expcc.options import Options
from expcc.preparation.validation import excess
from tests.conic import Conic
from tests.nl_files import INF, evaluate, nl_bytes

CASES = int(os.environ.get("EXPCC_RANDOM_CASES", 300))
BOXES = [(0, 3), (0.25, 3), (0.5, 2), (-2, 2), (-3, -0.5), (0, 1), (1.5, 1.5)]
POWERS = [2, 2, 2, 0.5, -1, 3, 4, 1.5, 0.3, -0.7, -2, 1 / 3, 1, 0]
X, Y, Z = "v0", "v1", "v2"


def square(u):
    return ("^", u, 2)


def affine(rng):
    terms = [("*", rng.choice([1, 1, -1, 2, 0.5]), v) for v in rng.sample([X, Y, Z], rng.choice([1, 1, 2]))]
    return rng.choice([X, Y, Z]) if rng.random() < 0.5 else ("sum", *terms, rng.choice([0, 0, 1, -1, 3]))


def expression(rng, depth):
    """Operators at random, and the shapes that the reader looks for with random parts in them."""
    if depth == 0 or rng.random() < 0.15:
        return affine(rng)
    a, b = expression(rng, depth - 1), expression(rng, depth - 1)
    s, u, p, c = affine(rng), affine(rng), rng.choice(POWERS), rng.choice([1, 2, -1, 0.5, -3])
    unary = rng.choice(["exp", "log", "sqrt", "abs", "neg", "log10", "cosh"])
    plain = [(unary, a), ("^", a, p), ("+", a, b)]
    return rng.choice([
        *plain, *plain, ("^", rng.choice([2, 0.5]), a), ("*", c, a), ("/", c, a), (rng.choice("-*/"), a, b),
        (rng.choice(["min", "max", "less"]), a, b), ("*", ("^", s, p), ("^", a, rng.choice(POWERS))),
        ("/", square(a), s), ("/", s, ("+", s, c)), ("*", s, (unary, ("+", ("/", u, s), c))),
        ("*", ("+", ("^", ("+", ("/", u, s), c), p), ("/", a, s)), s), ("*", s, ("log", ("/", s, a))),
        ("-", ("*", s, ("log", s)), ("*", s, ("log", u))), ("*", s, (unary, s)),
        ("log", ("sum", ("exp", a), ("*", c, ("exp", b)), 1)),
        ("log", ("-", 1, ("/", 1, ("+", c, ("exp", a))))),
        ("sum", square(s), ("*", c, ("*", s, u)), ("*", rng.choice([1, 3, -1]), square(u))),
        ("^", ("sum", ("^", a, p), ("*", abs(c), ("^", u, p)), rng.choice([0, 1])), 1 / p if p else 2),
        ("*", s, ("sqrt", ("+", square(("-", ("/", u, s), c)), 1))), ("-", square(a), ("*", s, u)),
    ])  # fmt: skip


@lru_cache(maxsize=1)
def held(model):
    return Conic(model, np.arange(model.width) < model.original, with_bounds=False)


def conic_value(model, point):
    """The best that the cones allow with the variables held, by Clarabel on the cones as they are."""
    return held(model).best(point)[0]


def is_moderate(model, whole):
    """Clarabel's tolerances are absolute, so it judges only entries of a moderate size."""
    entries = abs(np.concatenate([body(whole) for body in model.bodies[1:]]))
    return not ((entries > 1e3) | ((entries > 0) & (entries < 1e-3))).any()


def sample(rng, box, count):
    return [np.array([rng.uniform(*ends) for ends in box]) for _ in range(count)]


def assert_lifted(model, points):
    """A shaped model, with its tangents, holds each of these true points at its value."""
    outer = replace(completed(model, Options())[0], expressions=None)
    for point, value in points:
        whole = model.completed(point)
        assert model.stated_value(whole) == pytest.approx(value, rel=1e-8, abs=1e-9)
        assert max_violation(model, whole) <= 1e-6 and excess(outer, whole) <= 1e-8
    return len(points)


def assert_faithful_objective(f, box, maximize, rng):
    """Returns how many points Clarabel judged."""
    model, sign = parse_nl(nl_bytes(box, f, maximize=maximize), "-"), -1 if maximize else 1
    points = sample(rng, box, 12)
    values = [evaluate(f, point) for point in points]
    if model.inexact or model.has_integers:
        return assert_lifted(model, [(p, v) for p, v in zip(points, values, strict=True) if abs(v) < 1e3])
    for a, b, at_a, at_b in zip(points, points[1:], values, values[1:], strict=False):
        if abs(at_a) + abs(at_b) < 1e9:
            mean = (at_a + at_b) / 2
            assert sign * (evaluate(f, (a + b) / 2) - mean) <= 1e-9 * (1 + abs(at_a) + abs(at_b))
    judged = 0
    for point, value in zip(points[:3], values, strict=False):
        if abs(value) < 1e3 and is_moderate(model, whole := model.completed(point)):
            assert model.value(whole) == pytest.approx(value, rel=1e-8, abs=1e-9)
            assert max_violation(model, whole) <= 1e-6
            if (best := conic_value(model, point)) is not None:
                assert best == pytest.approx(value, rel=1e-4, abs=1e-4)
                judged += 1
    return judged


def assert_faithful_row(f, box, low, high, rng):
    model, judged = parse_nl(nl_bytes(box, 0, [(low, f, high)]), "-"), 0
    if model.inexact or model.has_integers:
        points = sample(rng, box, 8)
        return assert_lifted(model, [(p, 0) for p in points if low + 0.01 < evaluate(f, p) < high - 0.01])
    for point in sample(rng, box, 4):
        value = evaluate(f, point)
        is_clear = min(abs(value - low), abs(value - high)) > 0.01 and abs(value) < 1e3
        if is_clear and is_moderate(model, whole := model.completed(point)):
            holds = low <= value <= high
            assert (max_violation(model, whole) <= 1e-6) == holds
            assert not holds or max_violation(replace(model, expressions=None), whole) <= 1e-6
            if (best := conic_value(model, point)) is not None:
                assert best == (0 if holds else INF)
                judged += 1
    return judged


@pytest.mark.sweep
def test_random_objectives_and_rows():
    accepted = judged = 0
    for seed in range(CASES):
        rng = random.Random(seed)
        f, box = expression(rng, rng.choice([1, 1, 2, 2, 3])), [rng.choice(BOXES) for _ in range(3)]
        limit = evaluate(f, sample(rng, box, 1)[0])
        limit = rng.choice([0, limit, limit]) if abs(limit) < 1e3 else 1
        try:
            if seed % 2:
                judged += assert_faithful_objective(f, box, rng.random() < 0.5, rng)
            else:
                ends = rng.choice([(-INF, limit), (limit, INF)] * 2 + [(limit - 1, limit + 1)])
                judged += assert_faithful_row(f, box, *ends, rng)
            accepted += 1
        except expcc.InputError:
            pass
        except AssertionError as error:
            raise AssertionError(f"seed {seed}: {f} on {box}") from error
    assert CASES / 5 < accepted < CASES * 4 / 5 and judged > accepted


S = ("+", 1e-3, ("*", 0.999, Z))
SIGMOID = ("/", 1, ("+", 1, ("exp", ("neg", X))))
RESIDUALS = ("sum", *(square(("sum", X, ("*", i / 4, Y), math.sin(i))) for i in range(12)))
CONVEX = {
    "c^x": ("^", 2, ("+", X, Y)),
    "x log x": ("*", X, ("log", X)),
    "x log(x/y)": ("*", X, ("log", ("/", X, Y))),
    "x log x - x log y": ("-", ("*", X, ("log", X)), ("*", X, ("log", Y))),
    "x log(x/c)": ("*", X, ("log", ("/", X, 49))),
    "x log 3x - x log y": ("-", ("*", X, ("log", ("*", 3, X))), ("*", X, ("log", Y))),
    "least squares": RESIDUALS,
    "their root": ("sqrt", RESIDUALS),
    "their sum over z": ("/", RESIDUALS, Z),
    "log-sum-exp": ("log", ("+", ("exp", X), ("*", 3, ("exp", square(Y))))),
    "softplus": ("log", ("+", 1, ("exp", X))),
    "abs and max": ("max", ("abs", ("-", X, Y)), ("/", 1, Z)),
    "power": ("^", ("+", X, Y), 2.5),
    "cross terms": ("sum", square(X), ("*", X, Y), square(Y)),
    "singular matrix": ("sum", square(X), ("*", -2, ("*", X, Y)), square(Y)),
    "a square multiplied out": ("sum", square(X), ("*", -20, X), square(("-", X, Y)), 100.5, ("exp", Z)),
    "norm": ("sqrt", ("sum", square(X), square(("-", Y, Z)), 1e-4)),
    "norm with cross terms": ("sqrt", ("sum", square(X), ("*", X, Y), square(Y))),
    "3-norm": ("^", ("+", ("^", X, 3), ("^", Y, 3)), 1 / 3),
    "x^2/y": ("/", square(X), Y),
    "signomial": ("*", ("^", X, -0.3), ("*", ("^", Y, -1.2), ("^", Z, -0.5))),
    "x^3/(y z)": ("/", ("^", X, 3), ("*", Y, Z)),
    "x/(4 - x)": ("/", X, ("-", 4, X)),
    "x exp x": ("*", X, ("exp", X)),
    "perspective of log": ("*", ("-", ("/", Y, S), ("log", ("+", 1, ("/", X, S)))), S),
    "perspective of exp": ("*", ("-", ("exp", ("/", X, S)), 1), S),
    "perspective of squares": (
        "*",
        ("sum", square(("/", X, S)), ("/", ("*", -35, X), S), square(("-", ("/", Y, S), 2))),
        S,
    ),
    "perspective of a norm": ("*", S, ("sqrt", ("+", square(("-", ("/", X, S), 1)), square(("/", Y, S))))),
}
CONCAVE = {
    "log10": ("log10", ("+", 1, X)),
    "min": ("min", ("sqrt", X), Y),
    "x/(1 + x)": ("/", X, ("+", 1, X)),
    "log(x/(1 + x))": ("log", ("/", X, ("+", 1, X))),
    "sqrt(x y)": ("sqrt", ("*", X, Y)),
    "monomial": ("*", ("^", X, 0.3), ("*", ("^", Y, 0.2), ("^", Z, 0.45))),
    "log of a product": ("log", ("*", X, Y)),
    "y log(1 + x/y)": ("*", Y, ("log", ("+", 1, ("/", X, Y)))),
    "likelihood": ("+", ("log", SIGMOID), ("*", 2, ("log", ("-", 1, SIGMOID)))),
    "harmonic mean": ("/", 1, ("+", ("/", 1, X), ("/", 2, Y))),
    "constant elasticity": ("^", ("+", ("^", X, 0.4), ("*", 2, ("^", Y, 0.4))), 2),
    "the same, of order 1/2": square(("+", ("sqrt", X), ("sqrt", Y))),
}
BOX = [(0.2, 3), (0.2, 3), (0.5, 1)]


@pytest.mark.sampled
@pytest.mark.parametrize("name", CONVEX | CONCAVE)
def test_each_atom_is_taken_on_its_own_side_only(name):
    f, is_concave = (CONVEX | CONCAVE)[name], name in CONCAVE
    assert assert_faithful_objective(f, BOX, is_concave, random.Random(1))
    with pytest.raises(expcc.InputError, match="the objective is not convex on its bounds"):
        parse_nl(nl_bytes(BOX, ("+", f, Z), maximize=not is_concave), "-")


@pytest.mark.parametrize(
    ("low", "f", "high"),
    [
        (-INF, ("-", ("+", square(X), square(Z)), square(Y)), 0),
        (-INF, ("-", square(X), ("*", Y, Z)), 0),
        (-INF, ("sum", square(X), ("*", X, Z), square(Z), ("*", -2, square(Y))), 0),
        (2, ("*", X, Y), INF),
        (1, ("*", X, ("*", square(Y), Z)), INF),
        (-INF, ("/", X, Y), 1),
        (0, ("+", square(X), square(Y)), 5),
        (2, ("exp", X), 9),
    ],
)
def test_a_row_that_is_a_convex_set_is_taken(low, f, high):
    assert assert_faithful_row(f, BOX, low, high, random.Random(1))


def test_a_linear_row_gives_a_sign_that_the_bounds_do_not():
    delay, box = ("+", ("/", 1, ("-", X, Y)), X), [(0, 9), (2, 9)]
    with pytest.raises(expcc.InputError, match="it would pass for 0 <= x0 - x1 <= 7"):
        parse_nl(nl_bytes(box, delay), "-")
    model = parse_nl(nl_bytes(box, delay, [(-INF, ("*", 3, ("-", Y, X)), 0)]), "-")
    assert expcc.solve(model).objective == pytest.approx(4)


@pytest.mark.parametrize("rank", [150, 300])
def test_a_large_sparse_quadratic_has_the_value_of_its_matrix(rank):
    rng = np.random.default_rng(0)
    factor = sparse.random_array((rank, 250), density=0.012, random_state=rng)
    matrix = sparse.coo_array(factor.T @ factor + (rank > 250) * sparse.eye_array(250))
    entries = zip(matrix.row, matrix.col, matrix.data, strict=True)
    f = ("sum", *(("*", float(f"{value:.15g}"), ("*", f"v{i}", f"v{j}")) for i, j, value in entries))
    model, point = parse_nl(nl_bytes([(-1, 1)] * 250, f), "-"), rng.uniform(-1, 1, 250)
    assert model.value(model.completed(point)) == pytest.approx(point @ matrix @ point, rel=1e-11)
    assert len(model.soc) <= rank


def test_least_squares_take_a_cone_for_each_variable():
    assert len(parse_nl(nl_bytes(BOX, RESIDUALS), "-").soc) == 2
