"""Random models whose constraints take every way into cones. Of five variables, the last two are whole."""

import numpy as np

from expcc.formats.nl.reader import parse_nl
from tests.nl_files import INF, evaluate, nl_bytes

BOUNDS = [(0.2, 6)] * 3 + [(0, 3), (0, 1)]
N, U = "v3", "v4"
# Each is convex if its way is 1, and then has an upper limit.
FORMS = [
    (1, lambda x, y, z: ("sum", ("*", 2, x), y, ("*", 0.5, N))),
    (-1, lambda x, y, z: ("sum", x, ("*", 3, z), U)),
    (1, lambda x, y, z: ("+", ("exp", ("*", 0.4, x)), ("^", y, 2))),
    (-1, lambda x, y, z: ("+", ("log", x), ("sqrt", ("+", y, N)))),
    (1, lambda x, y, z: ("exp", ("-", x, y))),
    (-1, lambda x, y, z: ("*", x, y)),
    (1, lambda x, y, z: ("/", x, y)),
    (1, lambda x, y, z: ("sqrt", ("+", ("^", x, 2), ("^", y, 2)))),
    (1, lambda x, y, z: ("+", ("abs", ("-", x, y)), ("max", z, x))),
    (1, lambda x, y, z: ("max", x, y, z)),
    (1, lambda x, y, z: ("-", x, ("*", 4, U))),
    (1, lambda x, y, z: ("+", ("*", U, x), y)),
    (-1, lambda x, y, z: ("+", ("tanh", ("*", 0.3, x)), ("*", 0.1, y))),
    (1, lambda x, y, z: ("+", ("/", 1, x), ("/", N, y))),
]


def drawn(seed, count, room):
    """Bounds, an objective, and constraints that some point misses or meets by shares within `room`."""
    random = np.random.default_rng(seed)
    point, rows = [*random.uniform(1, 4, 3), random.integers(4), random.integers(2)], []
    for k in random.choice(len(FORMS), count):
        way, form = FORMS[k]
        body = form(*(f"v{j}" for j in random.permutation(3)))
        level = evaluate(body, point)
        limit = level + way * random.uniform(*room) * abs(level)
        rows.append((-INF, body, limit) if way > 0 else (limit, body, INF))
    targets, unit = random.uniform(-2, 8, 5).tolist(), 10.0 ** random.integers(-4, 5)
    squares = (("^", ("-", f"v{j}", target * (1 if j < 3 else 0.2)), 2) for j, target in enumerate(targets))
    return list(BOUNDS), ("*", unit, ("sum", 1, *squares)), rows


def model_of(bounds, objective, rows, integers=2, maximize=False):
    return parse_nl(nl_bytes(bounds, objective, rows, integers=integers, maximize=maximize), "-")
