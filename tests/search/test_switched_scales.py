"""Channels that share a time t go to one of two users each. An idle one's cone must not stall a solve."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from tests.by_cvxpy import result_of
from tests.helpers import assert_right

NOISE = np.array([3.6, 1.7, 7.2, 5.1, 9.3]) * 1e-6
SPLITS = [(NOISE[np.array(a)], NOISE[~np.array(a)]) for a in itertools.product((False, True), repeat=5)][1:-1]
NEED, IDLE, CAP = np.array([36.0, 24.0]), 8, 30
ENOUGH = 120  # seconds; only a stall takes so long


def channels():
    power, rate, t = cp.Variable((5, 2), nonneg=True), cp.Variable((5, 2), nonneg=True), cp.Variable()
    on = cp.Variable((5, 2), boolean=True)
    return power, power / NOISE[:, None], rate, t, [power <= on, cp.sum(on, axis=1) <= 1]


def water_filling(level, split):
    """The watts and the rate if each user's level is this one, or what its need takes."""
    levels = [max(level, np.exp((d + np.log(g).sum()) / len(g))) for d, g in zip(NEED, split, strict=True)]
    pairs = list(zip(levels, split, strict=True))
    return sum((w - g).sum() for w, g in pairs), sum(np.log(w / g).sum() for w, g in pairs)


def most(gain):
    """The most of a function of the watts and the rate, over all splits and levels."""
    found = (
        minimize_scalar(
            lambda u, s=s: -gain(*water_filling(np.exp(u), s)), bounds=(-9, 9), options={"xatol": 1e-9}
        )
        for s in SPLITS
    )
    return -min(each.fun for each in found)


def assert_proven(objective, rows, optimum):
    result = result_of(cp.Problem(cp.Maximize(objective), rows), solver="scip", threads=1, time_limit=ENOUGH)
    assert_right(result, optimum, maximize=True, tolerance=1e-5)
    assert any("10 functions that a binary switches off" in note for note in result.notes)


def test_rate_per_watt():
    power, signal, rate, t, rows = channels()
    rows += [IDLE * t + cp.sum(power) == 1, t >= 1 / CAP, cp.sum(rate, axis=0) >= NEED * t]
    rows.append(rate <= -cp.rel_entr(t * np.ones((5, 2)), t + signal))
    best = most(lambda watts, rate: rate / (IDLE + watts) if IDLE + watts <= CAP else -watts)
    assert_proven(cp.sum(rate), rows, best)


def test_a_time_that_only_the_cones_bound():
    power, signal, rate, t, rows = channels()
    rows += [cp.sum(power) <= 1, cp.sum(rate, axis=0) >= NEED * t]
    rows.append(rate <= -cp.rel_entr(t * np.ones((5, 2)), t + signal))
    assert_proven(cp.sum(rate) - 64 * t, rows, most(lambda watts, rate: (rate - 64) / watts))


@pytest.mark.parametrize("a", [0.5, 0.3])
def test_a_power_of_the_signal(a):
    """By Hölder's inequality, the rates sum to at most |gains| power^a t^(1 - a). A share a goes to power."""
    power, signal, rate, t, rows = channels()
    rows += [IDLE * t + cp.sum(power) == 1, t >= 1 / CAP]
    rows.append(cp.PowCone3D(signal, t * np.ones((5, 2)), rate, np.full((5, 2), a)))
    gains = np.linalg.norm(NOISE**-a, 1 / (1 - a))
    assert_proven(cp.sum(rate), rows, gains * a**a * ((1 - a) / IDLE) ** (1 - a))
