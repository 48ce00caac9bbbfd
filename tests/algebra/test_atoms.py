"""Every entry of the table of atoms, against closed forms and enumeration on a box that holds its poles."""

import itertools
import math
import pickle
from dataclasses import replace
from operator import eq, ge, gt, le, lt, ne

import mpmath
import numpy as np
import pytest

import expcc
import expcc.cvxpy
from expcc.algebra import atoms
from expcc.algebra.atoms.base import Function
from expcc.algebra.forms import ONE, scaled
from expcc.algebra.problem import Graph, Problem
from expcc.algebra.problem_to_model import conic_model
from expcc.algebra.refusal import CONCAVE
from expcc.algebra.series import Series
from expcc.formats.nl.reader import parse_nl
from expcc.model import Affine
from expcc.model.verify import max_violation
from expcc.preparation.chain import Recipe, prepare
from expcc.solvers.base import Request
from expcc.solvers.driver import solve_linear
from tests.conic import Conic
from tests.differential.atoms import ATOMS
from tests.differential.judging import judge_file
from tests.differential.spec import Spec, Sum, as_cvxpy, as_nl
from tests.helpers import assert_right
from tests.nl_files import INF, nl_bytes

X, Y, U = "v0", "v1", ("-", "v0", "v1")
# An atom, a convex use, and its value. For an atom that .nl lacks, the use is c in c * atom(x - y).
CONVEX_USES = [
    ("defined", ("exp", "v2"), lambda x, y: math.exp(x - y)),
    ("exp", ("exp", U), lambda x, y: math.exp(x - y)),
    ("log", ("neg", ("log", U)), lambda x, y: -math.log(x - y)),
    ("log10", ("neg", ("log10", X)), lambda x, y: -math.log10(x)),
    ("abs", ("abs", U), lambda x, y: abs(x - y)),
    ("pow", ("^", U, 1.5), lambda x, y: math.pow(x - y, 1.5)),
    ("pow", ("^c", X, -0.75), lambda x, y: math.pow(x, -0.75)),
    ("pow", ("c^", 0.5, U), lambda x, y: 0.5 ** (x - y)),
    ("piecewise", ("piecewise", -1, 1, 2, U), lambda x, y: max(y - x, 2 * (x - y) - 3)),
    ("*", ("*", X, ("exp", X)), lambda x, y: x * math.exp(x)),
    ("/", ("/", 2, X), lambda x, y: 2 / x),
    ("square", ("^2", U), lambda x, y: (x - y) ** 2),
    ("sqrt", ("neg", ("sqrt", U)), lambda x, y: -math.sqrt(x - y)),
    ("cosh", ("cosh", U), lambda x, y: math.cosh(x - y)),
    ("max", ("max", U, Y, 1), lambda x, y: max(x - y, y, 1)),
    ("min", ("neg", ("min", X, ("log", Y))), lambda x, y: -min(x, math.log(y))),
    ("less", ("less", X, Y), lambda x, y: max(x - y, 0)),
    ("signpow", ("signpow", X, 1.5), lambda x, y: x**1.5),
    ("signpow", ("signpow", ("neg", X), 0.5), lambda x, y: -math.sqrt(x)),
    ("logistic", ("neg", ("log", ("logistic", U))), lambda x, y: math.log(1 + math.exp(y - x))),
    ("reciprocal", 1, lambda x, y: 1 / x),
    ("entropy", 1, lambda x, y: (x - y) * math.log(x - y) if x != y else 0),
    ("softplus", 1, lambda x, y: math.log(1 + math.exp(x - y))),
    ("log1mexp", -1, lambda x, y: -math.log(1 - math.exp(y - x))),
    ("log1p", -1, lambda x, y: -math.log(1 + x - y)),
]
ABOVE, SMALL = (">", X, Y), ("<=", X, 1)
OTHER_USES = [
    *(
        (name, (name, U), lambda x, y, name=name: getattr(math, name)(x - y))
        for name in ("sin", "cos", "tan", "tanh", "sinh", "atan", "asinh", "asin", "acos", "acosh", "atanh")
    ),
    *(
        (name, (name, X, Y), f)
        for name, f in {"<": lt, "<=": le, "==": eq, ">=": ge, ">": gt, "!=": ne}.items()
    ),
    ("logistic", ("logistic", U), lambda x, y: 1 / (1 + math.exp(y - x))),
    *(
        ("signpow", ("signpow", U, p), lambda x, y, p=p: np.sign(x - y) * math.pow(abs(x - y), p))
        for p in (0, 0.5, 2, -1.5)
    ),
    ("signpow", ("signpow", U, Y), lambda x, y: np.sign(x - y) * abs(x - y) ** y),
    ("floor", ("floor", ("/", U, 2)), lambda x, y: (x - y) // 2),
    ("ceil", ("ceil", ("/", U, 3)), lambda x, y: math.ceil((x - y) / 3)),
    ("mod", ("mod", ("-", X, 5), Y), lambda x, y: math.fmod(x - 5, y)),
    ("div", ("div", ("-", X, 5), Y), lambda x, y: int(int(x - 5) / int(y))),
    ("round", ("round", ("/", U, 7), 1), lambda x, y: round((x - y) / 7, 1)),
    ("trunc", ("trunc", ("/", U, 7), 1), lambda x, y: int((x - y) / 7 * 10) / 10),
    ("if", ("if", ABOVE, ("log", U), Y), lambda x, y: math.log(x - y) if x > y else y),
    ("not", ("not", ("==", X, Y)), ne),
    ("and", ("forall", ABOVE, SMALL, 1), lambda x, y: y < x <= 1),
    ("or", ("or", ABOVE, ("==", Y, 2)), lambda x, y: x > y or y == 2),
    ("implies", ("implies", ABOVE, SMALL, ("!=", Y, 2)), lambda x, y: x <= 1 if x > y else y != 2),
    ("iff", ("iff", ABOVE, SMALL), lambda x, y: (x > y) == (x <= 1)),
    ("count", ("atleast", 2, ("count", ABOVE, SMALL, Y)), lambda x, y: sum([x > y, x <= 1, y != 0]) >= 2),
    ("count", ("!atmost", 1, ("count", ABOVE, SMALL, Y)), lambda x, y: sum([x > y, x <= 1, y != 0]) > 1),
    ("numberof", ("numberof", 2, X, Y, U), lambda x, y: [x, y, x - y].count(2)),
    ("alldiff", ("alldiff", X, Y, 1), lambda x, y: len({x, y, 1}) == 3),
    ("!alldiff", ("!alldiff", X, Y, 1), lambda x, y: len({x, y, 1}) < 3),
]


def without_a_file(name, factor):
    """Minimise factor * atom(x - y), as another front end would. A divisor needs a sign, so it is x."""
    argument = np.array([1.0, 0 if name == "reciprocal" else -1, 0])
    sums = Affine.stack(Affine.row(np.array([0.0, 0, factor]), 0.0), Affine.row(argument, 0.0))
    graph = Graph(2, sums, (name,), code=np.array([0]), first=np.array([1]), arity=np.array([1]))
    problem = Problem(graph, False, np.zeros(2), np.full(2, 3.0), np.ones(2, dtype=bool), *np.zeros((2, 0)))
    return conic_model(problem, max_size=1000)


def test_every_entry_has_a_use():
    assert {name for name, _, _ in CONVEX_USES + OTHER_USES} | {"step", "sos1", "sos2"} == atoms.ATOMS.keys()


@pytest.mark.sampled
@pytest.mark.parametrize(("name", "use", "closed_form"), OTHER_USES, ids=[use[0] for use in OTHER_USES])
def test_an_atom_with_no_cones_has_its_value_on_both_sides(name, use, closed_form):
    """As written, and in the rows that it is shaped to, for each pair of whole values."""
    points = np.array(list(itertools.product(range(4), repeat=2)), dtype=float)
    written = parse_nl(
        nl_bytes([(-99, 99), (0, 3), (0, 3)], 0, [(0, ("-", "v0", moved(use)), 0)], integers=2), "-"
    )
    assert written.inexact is None
    for x, y in points:
        try:
            value = float(closed_form(x, y))
        except (ValueError, ZeroDivisionError):
            value = None
        else:
            assert max_violation(written, written.completed(np.array([value, x, y]))) <= 1e-9
        for way in (1, -1):
            held = written.with_bounds(
                np.isin(np.arange(written.width), (1, 2)), *[np.resize([0, x, y], written.width)] * 2
            )
            point = solve_linear(replace(held, cost=way * np.eye(written.width)[0]), Request()).point
            assert point is None if value is None else point[0] == pytest.approx(value, abs=1e-6)
    assert pickle.loads(pickle.dumps(written)).width == written.width


def moved(use):
    """With the next variables in place of the first two."""
    return tuple(map(moved, use)) if isinstance(use, tuple) else {X: Y, Y: "v2"}.get(use, use)


@pytest.mark.parametrize("f", [f for f in atoms.ATOMS.values() if f.series], ids=lambda f: f.name)
def test_a_series_encloses_the_derivatives(f):
    """Of f(a + x^2 / 9), at points of an interval, by mpmath."""
    shift, low, high = 1.2 if f.name == "acosh" else 0.3, np.array([0.8]), np.array([0.9])
    x = Series.of_argument(low, high, 6)
    series, point = (f.series((a * a).times(1 / 9).plus(shift)) for a in (x, Series.of_argument(low, low, 6)))
    for at in (0.9, 0.87, 0.8):
        true = np.array(
            mpmath.taylor(lambda x: getattr(mpmath, f.name)(shift + x**2 / 9), at, 6), dtype=float
        )
        assert (abs(true - series.middle[:, 0]) <= series.radius[:, 0]).all()
    assert point.middle[:, 0] == pytest.approx(true, rel=1e-10) and (point.radius < 1e-12).all()
    least, most = f.span(shift, shift + 0.5)
    values, slopes = f.evaluate(at := np.linspace(shift, shift + 0.5, 9), np.arange(9))
    assert (least, most) == pytest.approx((values.min(), values.max()))
    assert slopes == pytest.approx([float(mpmath.diff(getattr(mpmath, f.name), a)) for a in at])


@pytest.mark.parametrize(("name", "use", "closed_form"), CONVEX_USES, ids=[use[0] for use in CONVEX_USES])
def test_an_atom_has_its_value_and_its_domain(name, use, closed_form):
    if isinstance(use, tuple):
        written = parse_nl(nl_bytes([(0, 3)] * 2, use, integers=2, defined=[U] * (name == "defined")), "-")
    else:
        written = without_a_file(name, use)
    model = prepare(written, Recipe(for_a_file=True, structure=False, keeps_cones=True)).model
    conic = Conic(model, model.integer)
    for point in itertools.product(range(4), repeat=2):
        try:
            value = closed_form(*point)
        except (ValueError, ZeroDivisionError):
            value = math.inf
        # A root turns Clarabel's 1e-8 into 1e-4 where its argument is 0.
        assert conic.best(np.array(point))[0] == pytest.approx(value, rel=1e-6, abs=1e-6 if value else 2e-4)
        assert (written.expressions.violations(np.array(point, dtype=float)) == 0).all() == (value < math.inf)
    assert pickle.loads(pickle.dumps(written)).width == written.width


def assert_consistent(f):
    """The derivatives, the convexity and the least point, by differences of the value."""
    at, step = max(f.domain, -2.0) + np.linspace(0.3, 4, 9), 1e-6
    for formula, derivative in ((f.value, f.slope), (f.slope, f.curvature)):
        differences = (formula(at + step) - formula(at - step)) / (2 * step)
        assert derivative(at) == pytest.approx(differences, rel=1e-6, abs=1e-8)
    assert (f.curvature(at) >= 0).all() and ((f.slope(at) > 0) == (at > f.least_at)).all()
    least, most = f.range(np.array([-np.inf]), np.array([np.inf]))
    assert (least <= f.value(at)).all() and (f.value(at) <= most).all()


@pytest.mark.parametrize("f", atoms.FUNCTIONS, ids=lambda f: f.name)
def test_the_fields_of_a_function_agree(f):
    assert_consistent(f)


def acosh_cones(cones, a, t):
    """t <= log(a + r), with r^2 <= (a - 1)(a + 1)."""
    r = cones.helper()
    cones.mean([(a + scaled(ONE, -1.0), 0.5), (a + ONE, 0.5)], r, r)
    cones.exponential((a + r, ONE, t), t)


ACOSH = Function(
    "acosh",
    lambda a: -np.arccosh(a),
    lambda a: -1 / np.sqrt(a**2 - 1),
    lambda a: a / (a**2 - 1) ** 1.5,
    CONCAVE,
    domain=1.0,
    least_at=np.inf,
    cones=acosh_cones,
)


def test_one_new_entry_is_read_evaluated_bounded_judged_and_lowered(monkeypatch):
    def read(objective, rows=(), integers=0):
        return parse_nl(nl_bytes([(2, 50)], objective, rows, maximize=True, integers=integers), "-")

    gain = ("sum", ("acosh", ("sqrt", X)), ("*", -0.05, X), ("acosh", 2))
    assert read(gain).exp_count == 0
    monkeypatch.setitem(atoms.ATOMS, "acosh", ACOSH)
    assert_consistent(ACOSH)
    assert read(gain).exp_count == 1 and read(gain).inexact is None
    best = max(math.acosh(math.sqrt(n)) - 0.05 * n + math.acosh(2) for n in range(2, 51))
    assert_right(expcc.solve(read(gain, integers=1)), best, True)
    model = read(0, [(2, ("acosh", X), INF)], integers=1)  # cosh(2) is 3.76
    assert [max_violation(model, model.completed(np.array([x]))) > 0 for x in (3.0, 4.0)] == [True, False]
    assert read(("abs", ("-", ("acosh", X), 1.3))).exp_count == 1  # acosh(2) is 1.32, so abs has no effect
    with pytest.raises(expcc.InputError, match=r"-acosh\(x0\) must be concave here, but is"):
        read(("neg", ("acosh", X)))
    with pytest.raises(expcc.InputError, match=r"acosh\(exp\(x0\)\) must be concave here"):
        read(("acosh", ("exp", X)))


def test_a_function_that_turns_takes_a_curved_argument_on_one_side_of_the_turn(monkeypatch):
    """Entropy turns at 1/e. It has no operator in .nl, so it borrows that of sin."""
    monkeypatch.setitem(atoms.ATOMS, "sin", replace(atoms.ATOMS["entropy"], name="sin"))
    for inner, box, optimum in (
        ("exp", (-0.5, 1), -0.5 / math.e**0.5),
        ("sqrt", (0, 0.09), 0.3 * math.log(0.3)),
    ):
        assert_right(expcc.solve(parse_nl(nl_bytes([box], ("sin", (inner, X))), "-")), optimum)
    with pytest.raises(expcc.InputError, match=r"whose side of 0\.367879 the bounds show"):
        parse_nl(nl_bytes([(-2, 1)], ("sin", ("exp", X))), "-")


@pytest.mark.sampled
@pytest.mark.parametrize("name", ATOMS)
def test_the_files_of_an_atom_have_the_enumerated_optimum(name, tmp_path):
    """The cost pulls the arguments out of the domain."""
    atom, lines = ATOMS[name], list(np.array([[1.0, -1, 0], [0, 1, 0]]))[: len(ATOMS[name].signs)]
    rows = [
        Sum(-line)
        for line, sign in zip(lines, atom.signs, strict=True)
        if sign == "+" and atom.needs_sign_rows
    ]
    objective = Sum(np.array([3.0, -1, 0]), [(0.5, name, lines)])
    spec = Spec(2, np.zeros(2), np.full(2, 3.0), np.ones(2), objective, rows, 1, False, False)
    with np.errstate(all="ignore"):
        values = [objective.at(np.array(point)) for point in itertools.product(range(4), repeat=2)]
    best, path = np.nanmin(values), tmp_path / "m.mps"
    expcc.write(result := expcc.compile(as_nl(spec, tmp_path / "m.nl"), side="inner"), path)
    assert judge_file(spec, best, max(1, abs(best)), result, path) == ("right", "")
    result = expcc.cvxpy.write(as_cvxpy(spec), path)
    assert judge_file(spec, best, max(1, abs(best)), result, path) == ("right", "")
