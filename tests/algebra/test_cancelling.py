"""A term that cancels keeps its domain: in a solve, in a check and in a file."""

import itertools
import math

import numpy as np
import pytest

import expcc
from expcc.formats.nl.reader import parse_nl
from tests import peers
from tests.helpers import assert_right
from tests.nl_files import INF, evaluate, nl_bytes

X, N, DEFINED = "v0", "v1", "v2"
# Each is a function of u whose normal form is defined at more values of u.
CANCELLING = {
    "u/u": lambda u: ("/", u, u),
    "u^-1 u": lambda u: ("*", ("^", u, -1), u),
    "1/u - 1/u": lambda u: ("-", ("/", 1, u), ("/", 1, u)),
    "1/(1/u) + 1": lambda u: ("*", ("/", 1, u), ("+", ("*", u, u), u)),
    "(1/u)^0": lambda u: ("^", ("/", 1, u), 0),
    "sqrt(u)^0": lambda u: ("^", ("sqrt", u), 0),
    "(u^1.5)^0": lambda u: ("^", ("^", u, 1.5), 0),
    "log(u)^0": lambda u: ("^", ("log", u), 0),
    "1^log(u)": lambda u: ("^", 1, ("log", u)),
    "0 sqrt(u)": lambda u: ("*", 0, ("sqrt", u)),
    "log u - log u": lambda u: ("-", ("log", u), ("log", u)),
    "log u - 2 log sqrt u": lambda u: ("-", ("log", u), ("*", 2, ("log", ("sqrt", u)))),
    "exp(log u)": lambda u: ("exp", ("log", u)),
    "sqrt(u)^2": lambda u: ("^", ("sqrt", u), 2),
    "sqrt(u) sqrt(u)": lambda u: ("*", ("sqrt", u), ("sqrt", u)),
    "sqrt(u)/sqrt(u)": lambda u: ("/", ("sqrt", u), ("sqrt", u)),
    "asin(u/2) - asin(u/2)": lambda u: ("-", ("asin", ("/", u, 2)), ("asin", ("/", u, 2))),
    "sqrt(5 - u^2)^0": lambda u: ("^", ("sqrt", ("-", 5, ("^", u, 2))), 0),
    "sqrt(u)^0 >= 1": lambda u: (">=", ("^", ("sqrt", u), 0), 1),
}


def model_of(objective, rows=(), bounds=((0, 9), (-3, 3)), **more):
    return parse_nl(nl_bytes(bounds, objective, rows, integers=1, **more), "-")


def assert_optimum(model, optimum, folder):
    assert_right(expcc.solve(model, solver="highs", threads=1), optimum)
    expcc.write(expcc.compile(model, target="linear"), folder / "m.lp")
    assert peers.highs(folder / "m.lp") == pytest.approx(optimum, rel=2e-4)


@pytest.mark.sampled
@pytest.mark.parametrize("name", CANCELLING)
def test_an_integer_takes_just_the_values_at_which_it_is_defined(tmp_path, name):
    term = CANCELLING[name](N)
    written = term[1] if term[0] == ">=" else term
    values = {n: evaluate(written, [0, n]) for n in range(-3, 4)}
    for target in (-3, 0):
        model = model_of(("sum", term, 5, ("*", 9, ("abs", ("-", N, target)))))
        costs = [value + 5 + 9 * abs(n - target) for n, value in values.items()]
        assert_optimum(model, np.nanmin(costs), tmp_path)
    assert {n: not math.isnan(value) for n, value in values.items()} == {
        n: expcc.check(model, [0, n]).feasible for n in values
    }


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("term", "least"),
    [
        (CANCELLING["sqrt(u)^0"](X), 0),
        (CANCELLING["0 sqrt(u)"](X), 0),
        (("*", 0, ("log", ("+", X, 1))), -1),
        (CANCELLING["sqrt(u)^2"](("-", X, 1)), 1),
        (CANCELLING["sqrt(5 - u^2)^0"](X), -math.sqrt(5)),
        (CANCELLING["asin(u/2) - asin(u/2)"](X), -2),
        (("-", DEFINED, DEFINED), -2),
        (("*", ("-", N, 1), DEFINED), -2),  # where a row holds n at 1
    ],
)
def test_a_continuous_variable_stays_within_the_domain(tmp_path, term, least):
    more = {"bounds": [(-4, 9), (1, 3)], "defined": [("sqrt", ("+", X, 2))]}
    model = model_of(("sum", term, 5, X), [(-INF, N, 1.5)], **more)
    assert_optimum(model, 5 + least + (term[::2] == ("^", 0)), tmp_path)
    assert not expcc.check(model, [least - 0.1, 1]).feasible


QUOTIENTS = [
    ("/", ("*", N, X), N),
    ("*", N, ("/", X, N)),
    ("-", ("*", N, ("+", ("/", X, N), 1)), N),
    ("*", N, ("abs", ("/", X, N))),
    ("sum", X, ("/", X, N), ("neg", ("/", X, N))),
]


@pytest.mark.parametrize("quotient", QUOTIENTS)
def test_a_divisor_that_cancels_stays_off_zero(tmp_path, quotient):
    """Each is x. The best point is n = 1 and x = 1.5, and n = 0 would cost 3 less."""
    model = model_of(("sum", quotient, ("*", 3, N), ("^", ("-", X, 2), 2)), bounds=[(0, 9), (0, 5)])
    assert_optimum(model, 4.75, tmp_path)
    assert not expcc.check(model, [1.5, 0]).feasible


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("quotient", "switch"),
    list(itertools.product(QUOTIENTS[:4], [("-", X, ("*", 9, N)), ("-", QUOTIENTS[3], ("*", 9, N))])),
)
def test_a_quotient_is_zero_where_its_divisor_switches_it_off(tmp_path, quotient, switch):
    cost = ("sum", quotient, ("*", 3, N), ("^", ("-", X, 2), 2))
    model = model_of(cost, [(-INF, switch, 0)], bounds=[(0, 9), (0, 5)])
    assert_optimum(model, 4, tmp_path)
    assert expcc.check(model, [0, 0]).feasible


@pytest.mark.parametrize(
    ("term", "where"),
    [
        (("if", (">=", N, -1), CANCELLING["sqrt(u)^0"](N), 7), "x1 is below 0"),
        (("if", (">=", N, -1), CANCELLING["u/u"](N), 7), "x1 is 0"),
        (CANCELLING["u/u"](("-", ("^", N, 2), 1)), r"-1 \+ x1\^2 is 0"),
    ],
)
def test_a_domain_that_no_row_can_keep_is_refused(term, where):
    with pytest.raises(
        expcc.InputError, match=f"the objective cancels a term that is undefined where {where}"
    ):
        model_of(term)


def test_a_branch_that_is_not_taken_limits_nothing(tmp_path):
    model = model_of(("+", N, ("if", (">=", N, 1), ("log", N), 7)))
    assert_optimum(model, 1, tmp_path)
    assert expcc.check(model, [0, -3]).feasible
