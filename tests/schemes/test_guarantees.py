"""Sides and errors, against high-precision arithmetic."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import expcc
from expcc.analysis.ranges import Ranges
from expcc.compiler.plan import make_plan
from expcc.compiler.requirements import Requirements
from expcc.options import Options
from expcc.schemes.quadrature import Quadrature
from expcc.schemes.taylor import weights
from tests.helpers import one_cone
from tests.schemes.closed_forms import boundary, mp, quadrature, tower

SIDES = st.sampled_from(["outer", "inner", "nearest"])
METHODS = st.one_of(
    st.tuples(st.sampled_from(["auto", "log", "log-root", "log-scale"]), SIDES),
    st.tuples(st.sampled_from(["tower", "tower-shift"]), st.just("outer")),
    st.tuples(st.sampled_from(["taylor", "taylor-shift"]), st.just("nearest")),
)


def plan_for(options, low, high, proven=True):
    ends, yes = (np.array([low]), np.array([high])), np.array([proven])
    center = (low + high) / 2 if options.method.endswith(("auto", "scale", "shift", "tangent")) else 0.0
    needs = Requirements.on_ranges(options, *ends, np.array([center]))
    return make_plan(replace(needs, ranges=Ranges(*ends, yes, yes)))


@given(st.floats(-25, 25), st.integers(1, 8), st.integers(0, 6))
def test_sides_hold_everywhere(w, N, s):
    slack = mp.mpf(10) ** -35
    assert quadrature(w, N, s, "inner") - slack <= w <= min(quadrature(w, N, s, "outer"), tower(w, N)) + slack
    for side in ("inner", "outer", "nearest"):
        ours = Quadrature(N, s, 1.0, side).log(np.array([w]))[0]
        assert ours == pytest.approx(float(quadrature(w, N, s, side)), rel=1e-11, abs=1e-14)


@given(METHODS, st.floats(-3, 2), st.floats(0, 2), st.floats(-7, -2))
def test_the_stated_error_holds_on_the_range(method_and_side, low, width, log_eps):
    (method, side), eps = method_and_side, 10**log_eps
    plan = plan_for(Options(method, side=side, eps=eps), low, low + width)
    (group,) = plan.groups
    errors = [
        abs(boundary(method, w, center=group.centers[0], side=side, **group.scheme.parameters) - w)
        for w in np.linspace(low, low + width, 9)
    ]
    assert max(errors) <= plan.errors[0] <= eps
    assert plan.errors[0] <= 1.5 * max(errors) + 1e-12  # and it is no loose bound


@given(
    SIDES,
    st.floats(-12, 12),
    st.floats(0, 3),
    st.floats(-4, -1),
    st.booleans(),
    st.lists(st.floats(0, 1), min_size=3, max_size=3),
)
def test_planes_keep_their_side_everywhere_and_their_error_on_the_range(
    side, low, width, log_eps, proven, places
):
    plan = plan_for(Options("tangent", side=side, eps=10**log_eps), low, low + width, proven)

    def error(w):
        x = mp.exp(w)
        if any(a * x + b < -1e-13 * abs(b) for a, b, c in plan.planes.coefficients if not c):
            return -mp.inf
        return min((a * x + b) / -c for a, b, c in plan.planes.coefficients if c) - w

    for place in (0, 1, *places):
        assert abs(error(mp.mpf(low + place * width))) <= plan.errors[0] + 1e-8
        assert {"outer": 1, "inner": -1, "nearest": 0}[side] * max(
            error(mp.mpf(60 * place - 30)), -1e9
        ) >= -1e-8
    assert plan.errors[0] <= 10**log_eps


@pytest.mark.parametrize(
    ("width", "eps", "sizes"),
    [
        (0.1, 1e-4, (1, 2, 1, 2, 6, 8)),
        (1, 1e-4, (3, 4, 4, 7, 13, 71)),
        (5, 1e-4, (6, 7, 7, 10, 17, 354)),
        (5, 1e-6, (7, 8, 8, 14, 24, 3536)),
        (20, 1e-6, (10, 11, 10, 17, 28, 14143)),  # 9 and 10 need more roots than the tolerance allows
    ],
)
def test_sizes_are_the_least_known(width, eps, sizes):
    settings = [
        ("auto", "outer"),
        ("auto", "inner"),
        ("auto", "nearest"),
        ("taylor", "nearest"),
        ("tower", "outer"),
        ("tangent", "outer"),
    ]
    for (method, side), size in zip(settings, sizes, strict=True):
        cones, rows, _ = plan_for(Options(method, side=side, eps=eps), -width, width).cost()
        assert (cones or rows) <= size


def test_square_roots_count_against_eps():
    result = expcc.compile(one_cone([0, 1, -20], [np.inf, 1, 20]), range=(-20, 20), eps=2e-5)
    assert result.max_error + 2 ** result.schemes[0]["s"] * 1e-6 <= 2e-5


@pytest.mark.parametrize("s", [1, 2, 7, 33])
def test_taylor_weights_are_positive_and_give_the_polynomial(s):
    alpha, beta = weights(s)
    assert min(alpha) > 0
    for u in (-1.5, 0.0, 2.0):
        powers = mp.fsum(
            alpha[j] * (mp.mpf(beta[j]) + u) ** (2 * j) / mp.factorial(2 * j) for j in range(s + 1)
        )
        assert float(powers) == pytest.approx(
            float(mp.fsum(mp.mpf(u) ** k / mp.factorial(k) for k in range(2 * s + 1))), rel=1e-13
        )
