"""A refusal names the constraint and the term, and says only what is true."""

import random
import re

import numpy as np
import pytest

import expcc
from expcc.formats.nl.reader import parse_nl
from tests.algebra.test_convexity import BOXES, expression
from tests.nl_files import INF, evaluate, nl_bytes
from tests.typed.drawing import X, Y, sigmoid

Z, FREE = "v2", (-INF, INF)
SHOWN, NOT_SHOWN = "is not convex on its bounds: ", "is not shown to be convex: "


def square(a):
    return ("^", a, 2)


def refusal(box, f, integers=0):
    with pytest.raises(expcc.InputError) as caught:
        parse_nl(nl_bytes(box, 0, [(-INF, f, 0.5)], integers=integers), "-")
    return str(caught.value).removeprefix("<stdin>: constraint 0 ").partition(" (for names")[0]


@pytest.mark.parametrize(
    ("box", "f", "start", "end"),
    [
        (
            [(-5, 5), FREE],
            ("-", Y, sigmoid(X)),
            SHOWN + "-1/(1 + exp(-x0)) must be convex",
            "it would pass for 0 <= x0 <= 5",
        ),
        (
            [(0, INF), FREE],
            ("-", Y, sigmoid(X)),
            NOT_SHOWN + "-1/(1 + exp(-x0))",
            "it would take an upper bound on x0",
        ),
        (
            [(-1, 1), FREE],
            ("+", Y, ("^", X, 3)),
            SHOWN + "x0^3 must be convex",
            "it would pass for 0 <= x0 <= 1",
        ),
        ([(-2, 2)], ("-", X, ("exp", X)), SHOWN + "-exp(x0)", "of x0, or if its variables were integers"),
        ([(0, 2)] * 3, ("+", Z, ("*", X, Y)), SHOWN + "x0*x1", "if x0 or x1 were an integer"),
        (
            [(-2, 2)] * 2,
            ("sum", 0.5, square(X), ("neg", square(Y))),
            SHOWN + "-x1^2",
            "showed the sign of x1",
        ),
        (
            [FREE] * 2,
            ("sum", square(X), ("*", 2 + 1e-9, ("*", X, Y)), square(Y)),
            SHOWN + "x1^2 + 2*x0*x1 + x0^2",
            "the product would pass, with bounds, if x0 or x1 were an integer",
        ),
        ([(-INF, 3), (0, 1)], ("-", 1, ("abs", ("-", X, Y))), SHOWN + "-abs(x0 - x1)", "a lower bound on x0"),
        (
            [(0, 3), (0, 1)],
            ("if", (">=", ("log", X), Y), X, 1),
            NOT_SHOWN,
            "undefined somewhere on its bounds; tighten them",
        ),
    ],
)
def test_the_words(box, f, start, end):
    assert (text := refusal(box, f)).startswith(start) and text.endswith(end)


def test_a_big_m_names_the_variable_that_lacks_a_bound():
    assert refusal([(0, INF), FREE, (0, 1)], ("+", Y, ("*", X, Z)), 1).endswith("an upper bound on x0")
    assert refusal([FREE, (0, INF)], ("+", X, ("sin", Y)), 1).endswith("an upper bound on x1")
    with pytest.raises(
        expcc.InputError, match=r"constraint SOS1\(x0, ...\) needs a big M .* upper bound on x1"
    ):
        parse_nl(nl_bytes([(0, 1), (0, INF), (0, 1)], X, sos=1), "-")


@pytest.mark.sweep
def test_each_witness_and_each_suggested_bound_is_true():
    witnesses = suggestions = 0
    for seed in range(400):
        rng = random.Random(seed)
        f, box = expression(rng, rng.choice([1, 2])), [rng.choice(BOXES) for _ in range(3)]
        try:
            parse_nl(nl_bytes([*box, FREE], 0, [(-INF, ("+", f, "v3"), 0)]), "-")
            continue
        except expcc.InputError as error:
            text = str(error)
        if found := re.search(r"but is \S+ at (.*) and \S+ at (.*), and \S+ halfway", text):
            a, b = (np.mean(box, axis=1) for _ in range(2))
            for point, words in ((a, found[1]), (b, found[2])):
                for j, value in re.findall(r"x(\d) = ([^,]+)", words):
                    point[int(j)] = float(value)
                    assert box[int(j)][0] <= point[int(j)] <= box[int(j)][1]
            excess = evaluate(f, (a + b) / 2) - (evaluate(f, a) + evaluate(f, b)) / 2
            assert not excess <= 0, text  # it is nan where the variables that are not named leave no value
            witnesses += excess > 0
        if found := re.search(r"; it would pass for (\S+) <= x(\d) <= (\S+) ", text):
            box[int(found[2])] = float(found[1]), float(found[3])
            try:
                parse_nl(nl_bytes([*box, FREE], 0, [(-INF, ("+", f, "v3"), 0)]), "-")
                suggestions += 1
            except expcc.InputError as error:  # another term may be next
                assert str(error).split(" must be")[0] != text.split(" must be")[0]
    assert witnesses > 80 and suggestions > 5
