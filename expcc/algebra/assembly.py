"""The lowered rows and their cones, put together as a Model."""

from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.algebra import cones
from expcc.algebra.cones import Helpers, as_affine
from expcc.algebra.definitions import Definitions
from expcc.algebra.forms import Form, lone
from expcc.algebra.inexact import Inexact
from expcc.algebra.problem import Problem
from expcc.algebra.rows import RowLowering
from expcc.algebra.verification import Original
from expcc.errors import InputError
from expcc.model import AT_LEAST, AT_MOST, EQUAL, Affine, Indices, Model, Power, Rows, SecondOrder
from expcc.runtime.arrays import summing


def require_finite(problem: Problem, rows: Affine, origins: Indices) -> None:
    if len(bad := np.flatnonzero(~np.isfinite(rows.terms(np.ones(rows.matrix.shape[1]))))):
        raise InputError(
            f"{problem.describe(int(origins[bad[0]]))} has a number that is too large for floating point"
        )


def assembled(
    lowered: RowLowering,
    definitions: Definitions,
    helpers: Helpers,
    poles: tuple[dict[Form, int], dict[Form, int]],
    inexact: Inexact | None = None,
) -> Model:
    """The finished model. `poles` holds what must be above 0, and what must not be 0, each with its row."""
    problem, algebra, width, count = lowered.problem, lowered.algebra, helpers.width, len(lowered.linear)
    gains = as_affine(list(lowered.lines.values()), width)
    body = lowered.linear + gains.combined(summing(np.array(list(lowered.lines), dtype=np.int32), count))
    require_finite(problem, body, np.arange(count))
    require_finite(problem, helpers.entries, np.repeat(helpers.origins, helpers.sizes))

    # Row by row, so that the user's order is kept: a range gives two.
    lower, upper = limits = np.array([problem.row_lower, problem.row_upper])
    limits[:, list(lowered.limits)] = np.reshape(list(lowered.limits.values()), (-1, 2)).T
    is_equal = lower == upper
    row, is_upper = np.nonzero(np.column_stack([lower > -np.inf, (upper < np.inf) & ~is_equal]))
    senses = np.where(is_equal[row], EQUAL, np.where(is_upper, AT_MOST, AT_LEAST)).astype(np.int8)
    rows = Rows(Affine(body.matrix[row], body.constant[row] - limits[is_upper, row]), senses, row)
    require_finite(problem, rows.body, row)

    added = range(algebra.stated, algebra.stated + algebra.added)
    ends, integer = np.tile([-np.inf, np.inf], (width, 1)), np.zeros(width, dtype=bool)
    ends[added] = np.reshape([algebra.range(lone(x)) for x in added], (-1, 2))
    integer[added] = [x in algebra.integers for x in added]
    ends = np.where(ends * [-1, 1] < tolerances.LARGEST_COEFFICIENT, ends, [-np.inf, np.inf])
    ends[: algebra.stated] = np.column_stack([problem.lower, problem.upper])
    integer[: algebra.stated] = problem.integer

    positive, holes = poles
    kinds, sizes, entries = helpers.kinds, helpers.sizes, helpers.entries
    kind, objective = np.repeat(kinds, sizes), body[problem.objective :]
    is_soc, is_power = (kinds == cones.SOC) | (kinds == cones.ROTATED), kind == cones.POWER
    sources = np.repeat(helpers.sources, sizes)
    added_rows = [
        replace(Rows.of(entries[kind == block], sense), sources=sources[kind == block])
        for block, sense in ((cones.ROWS, AT_LEAST), (cones.ZEROS, EQUAL))
    ]
    return Model(
        objective.wide(width).toarray()[0],
        float(objective.constant[0]),
        problem.maximize,
        ends[:, 0].copy(),
        ends[:, 1].copy(),
        integer,
        original=algebra.stated,
        rows=Rows.stack(rows, *added_rows),
        exp=entries[kind == cones.EXP],
        soc=SecondOrder(entries[np.repeat(is_soc, sizes)], sizes[is_soc], kinds[is_soc] == cones.ROTATED),
        power=Power(entries[is_power], sizes[kinds == cones.POWER], helpers.weights[is_power]),
        names=problem.names,
        row_names=problem.row_names,
        start=problem.start,
        expressions=Original(
            problem,
            definitions,
            helpers,
            objective,
            as_affine(list(positive), algebra.stated),
            np.array(list(positive.values()), dtype=int),
            as_affine(list(holes), algebra.stated),
            np.array(list(holes.values()), dtype=int),
            np.array([lowered.slack_ways.get(row, 0) for row in definitions.rows.tolist()], dtype=float),
            inexact,
            is_shaped=algebra.added > 0,
            origin=np.zeros(width),
        ),
    )
