"""The rows that each method emits, optimised by a real solver, give its closed form."""

import math
from dataclasses import replace

import numpy as np
import pytest

import expcc
from expcc.schemes import METHODS
from expcc.solvers import SOLVERS
from expcc.solvers.base import Request, Settings, Verdict
from tests.helpers import one_cone
from tests.schemes.closed_forms import boundary

SETTINGS = [
    *({"method": "log", "N": N} for N in (1, 4)),
    {"method": "log", "N": 3, "a": 2.0},
    *({"method": "log-root", "N": 2, "s": 3, "side": side} for side in ("nearest", "outer", "inner")),
    *(
        {"method": "log-scale", "N": N, "side": side}
        for N in (1, 3)
        for side in ("nearest", "outer", "inner")
    ),
    {"method": "tower", "N": 4},
    {"method": "tower-shift", "N": 2},
    *({"method": "taylor", "N": 2, "s": s} for s in (1, 2, 3, 5, 6, 7, 12, 33)),
    *({"method": "taylor-shift", "N": 0, "s": s} for s in (1, 2)),
    {"method": "tangent", "N": 1},
]
every_setting = pytest.mark.parametrize("setting", SETTINGS, ids=lambda s: "-".join(map(str, s.values())))


def centers(setting):
    return (0.0, -2.5, 1.5) if METHODS[setting["method"]].centered else (0.0,)


def optimise(compiled, solver="clarabel"):
    return SOLVERS[solver].solve(compiled.model.minimising(), Settings(threads=1), Request(tolerance=1e-9))


def largest_ratios(w, y):
    """Separate cones with log(x/y) = w, each with its z/y to be maximised."""
    size, ends = 3 * len(w), np.column_stack([y * np.exp(w), y, np.full(len(w), np.inf)]).ravel()
    cost, cones = np.outer(1 / y, [0, 0, 1]).ravel(), [("EXP", 3)] * len(w)
    lower = np.where(np.isinf(ends), -np.inf, ends)
    return expcc.build(cost, np.eye(size), np.zeros(size), cones, lower=lower, upper=ends, maximize=True)


def test_every_method_is_covered():
    assert {setting["method"] for setting in SETTINGS} == set(METHODS) - {"auto"}


@pytest.mark.sampled
@every_setting
def test_largest_z_is_the_closed_form(setting):
    y, offsets = np.repeat([0.25, 1.0, 7.0], 3), np.tile([-0.6, 0.0, 1.2], 3)
    for center in centers(setting):
        outcome = optimise(expcc.compile(largest_ratios(center + offsets, y), center=center, **setting))
        expected = [float(boundary(w=w, center=center, **setting)) for w in center + offsets]
        assert outcome.point[2:27:3] / y == pytest.approx(expected, abs=2e-6)


@pytest.mark.sampled
@every_setting
def test_the_whole_face_is_kept(setting):
    """The paper's equations would cut off z < 0 here."""
    model = one_cone([-np.inf, 0, -5], [np.inf, 0, -5], (1, 0, 0), False)
    for center in centers(setting):
        outcome = optimise(expcc.compile(model, center=center, **setting))
        assert outcome.verdict is Verdict.OPTIMAL
        assert outcome.point[0] == pytest.approx(0, abs=1e-6)


@pytest.mark.sampled
@every_setting
def test_positive_z_on_the_face_is_cut_off_or_warned_of(setting):
    """y is put at 0 only after the compile, as a branch of the solver would."""
    model = one_cone([0, 0, 0.5], [np.inf, 1, 0.5], (1, 0, 0), False)
    is_warned = any("y can be 0" in note for note in expcc.compile(model, center=0, **setting).notes)
    is_loose = setting["method"] == "tangent" or (setting.get("side") == "outer" and "s" not in setting)
    assert is_warned == is_loose
    compiled = expcc.compile(
        one_cone([2, 0, -np.inf], [2, 1, np.inf]), center=0, **setting
    ).model.minimising()
    on_face = replace(compiled, upper=np.where(np.arange(compiled.width) == 1, 0.0, compiled.upper))
    outcome = SOLVERS["clarabel"].solve(on_face, Settings(threads=1), Request(tolerance=1e-9))
    # At y = 0 the rows have no interior, and each square root turns a residual r into sqrt(r).
    assert (outcome.point[2] > 0.05) == is_loose


@pytest.mark.parametrize("side", ["outer", "inner", "nearest"])
@pytest.mark.parametrize("method", ["auto", "log-root"])
def test_linear_rows_keep_their_stated_side_and_error(method, side):
    w, options = np.random.default_rng(0).uniform(-2, 2, 6), {"eps": 1e-3, "range": (-2, 2), "center": 0}
    model = largest_ratios(w, np.full(6, 2.0))
    compiled = expcc.compile(model, method=method, side=side, target="linear", **options)
    errors = optimise(compiled, "highs").point[2:18:3] / 2 - w
    assert abs(errors).max() <= compiled.max_error <= 1e-3
    assert ({"outer": 1, "inner": -1, "nearest": 0}[side] * errors).min() >= -1e-9


@pytest.mark.parametrize("side", ["outer", "inner"])
@pytest.mark.parametrize(("cone", "size"), [("Q", 2), ("Q", 3), ("Q", 4), ("Q", 12), ("QR", 3), ("QR", 8)])
def test_own_cones_made_linear_keep_their_side_and_error(cone, size, side):
    heads, tail = 1 + (cone == "QR"), np.random.default_rng(size).normal(size=size)
    tail[:heads] = 0
    fixed = np.where(np.arange(size) < heads, 1.0, np.inf)
    lower = np.where(np.isinf(fixed), -np.inf, 1.0)
    model = expcc.build(
        tail, np.eye(size), np.zeros(size), [(cone, size)], lower=lower, upper=fixed, maximize=True
    )
    compiled = expcc.compile(model, target="linear", side=side, eps=1e-2)
    excess = tail @ optimise(compiled, "highs").point[:size] / (np.linalg.norm(tail) * math.sqrt(heads)) - 1
    assert -1e-9 <= excess * (1 if side == "outer" else -1) <= compiled.soc_error + 1e-9
