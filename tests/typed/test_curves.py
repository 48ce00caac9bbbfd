"""Proofs of curvature, and the lines of a file, against the functions themselves."""

import numpy as np
import pytest

import expcc
from expcc.compiler.completion import completed
from expcc.formats.nl.reader import parse_nl
from expcc.options import Options
from tests.nl_files import INF, nl_bytes
from tests.typed.drawing import CURVES, X, Y, sigmoid
from tests.typed.judging import values

WITHOUT_CONES = [*CURVES[:18], (lambda a: ("neg", ("log", ("tanh", a))), 0, 3)]


def epigraph(f, low, high):
    return parse_nl(nl_bytes([(low, high), (-INF, INF)], Y, [(-INF, ("-", f(X), Y), 0)]), "-")


@pytest.mark.sampled
@pytest.mark.parametrize("side", ["outer", "inner"])
@pytest.mark.parametrize(("f", "low", "high"), WITHOUT_CONES)
def test_the_lines_are_on_their_side_and_within_their_stated_error(f, low, high, side):
    model, at = epigraph(f, low, high), np.linspace(low, high, 20001)
    (lined, stated), (curves,) = completed(model, Options(side=side, eps=1e-3)), model.inexact.curves
    at = np.union1d(at, np.clip([low + 1e-9, low + 1e-6, high - 1e-6, high - 1e-9], low, high))
    lines = lined.rows[len(model.rows) :].body
    matrix = lines.wide(model.width).toarray()
    is_line = matrix[:, curves.value.matrix.indices[0]] == 1
    kept = (np.outer(matrix[~is_line, 0], at) + lines.constant[~is_line, None] >= 0).all(axis=0)
    bound = (-np.outer(matrix[is_line, 0], at[kept]) - lines.constant[is_line, None]).max(axis=0)
    with np.errstate(all="ignore"):
        true = values(f(X), [at[kept]]) - (at[kept] if f is CURVES[5][0] else 0)
    error = (bound - true) * (1 if side == "inner" else -1)
    assert error.min() >= -1e-12 and error.max() <= stated.curve_error
    span = np.ptp(true[np.isfinite(true)])
    assert stated.curve_error <= 3e-3 * span or (low == 0 and f is WITHOUT_CONES[-1][0])  # which has a pole
    assert len(lines) < 600 and kept.mean() > 0.999


@pytest.mark.parametrize("width", [1e-2, 1e-4])
def test_a_dent_between_the_samples_is_found(width):
    """No sample sees it, and the function is convex everywhere else."""
    dent = ("*", width / 10, ("exp", ("neg", ("^", ("/", ("-", X, 1.2345), width), 2))))
    with pytest.raises(
        expcc.InputError, match=r"second derivative is negative at x0 = 1\.23|halfway|no proof"
    ):
        epigraph(lambda a: ("+", ("sinh", a), dent), 0, 4)


def test_an_inflection_on_a_bound_passes_and_one_inside_does_not():
    assert epigraph(lambda a: ("neg", sigmoid(a)), 0, 700).inexact
    with pytest.raises(expcc.InputError, match="is not convex on its bounds"):
        epigraph(lambda a: ("neg", sigmoid(a)), -0.02, 8)
