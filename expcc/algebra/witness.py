"""Three points that show a sum to lack a curvature: halfway, it is on the wrong side of the chord."""

from collections.abc import Callable

import numpy as np

from expcc.algebra.forms import Algebra, Form, lone
from expcc.algebra.sampling import sampled, somewhere
from expcc.algebra.walking import variables_of

_SHARES = (0.0, 1.0, 0.5, 0.25, 0.75, 0.1, 0.9, 0.4, 0.6, 0.02, 0.98)  # of the ranges, for round numbers
_TRIALS, _MOST_MOVED, _MOST_NAMED = 400, 3, 8
_CLEAR = 1e-4  # of the values: a smaller excess would not show in the six digits that are printed


def witness(
    algebra: Algebra, form: Form, term: int, side: int, name_of: Callable[[int], str]
) -> tuple[Form, str] | None:
    """The terms of the sum that change with a few variables of this one, and the points as words.

    The integers are held, unless the term has no other variable.
    """
    own = variables_of(algebra, lone(term))
    moved = ([x for x in own if x not in algebra.integers] or own)[:_MOST_MOVED]
    part = tuple(
        entry
        for entry in form
        if entry[0] >= algebra.width and set(moved) & set(variables_of(algebra, lone(entry[0])))
    )
    if not part or len(variables := variables_of(algebra, part)) > _MOST_NAMED:
        return None
    random, points = np.random.default_rng(0), {}
    for x in variables:
        places = np.array([float(f"{somewhere(algebra, x, share):.4g}") for share in _SHARES])
        low, high = algebra.range(lone(x))
        first, second = np.clip(places, low, high)[random.integers(len(places), size=(2, _TRIALS))]
        second = second if x in moved else first
        points[x] = np.concatenate([first, second, (first + second) / 2])
    a, b, middle = values = sampled(algebra, part, points).reshape(3, -1)
    excess = np.nan_to_num(side * (middle - (a + b) / 2) / abs(values).max(axis=0), nan=0.0, posinf=0.0)
    for x in algebra.integers.intersection(variables):
        excess[points[x][2 * _TRIALS :] % 1 != 0] = 0.0
    if excess[k := int(excess.argmax())] < _CLEAR:
        return None
    first, second = (
        ", ".join(f"{name_of(x)} = {points[x][i]:g}" for x in variables) for i in (k, _TRIALS + k)
    )
    return part, f"is {a[k]:g} at {first} and {b[k]:g} at {second}, and {middle[k]:g} halfway"
