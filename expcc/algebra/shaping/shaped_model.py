"""The model of a problem that needs shaping: the user's rows, the added ones, and what cones leave out."""

from collections.abc import Callable

import numpy as np

from expcc.algebra import cones
from expcc.algebra.assembly import assembled
from expcc.algebra.cones import Helpers, Line, as_affine
from expcc.algebra.forms import Form, lone, scaled
from expcc.algebra.inexact import Conditions, Inexact
from expcc.algebra.normal_form import NormalForm
from expcc.algebra.refusal import CONVEX, NotConvex
from expcc.algebra.rows import RowLowering
from expcc.algebra.shaping.constraints import RowRefused, ShapedRows
from expcc.algebra.shaping.curves import Unproven, proven
from expcc.algebra.shaping.explanation import explained
from expcc.algebra.shaping.extension import BOTH, Advice, Fingerprint
from expcc.algebra.shaping.shaper import Shaper
from expcc.algebra.shaping.tables import exclude
from expcc.errors import InputError
from expcc.model import Model

_MOST_RETRIES = 4  # each without the curves that the earlier ones could not prove


def shaped_model(normal_form: Callable[[], NormalForm]) -> Model:
    """Where a proof fails, another rule may still take that term. If none does, the proof is reported."""
    failures: list[Unproven] = []
    while len(failures) <= _MOST_RETRIES:
        try:
            return _attempt(normal_form(), {curve for failure in failures for curve in failure.curves})
        except Unproven as failure:
            failures.append(failure)
        except InputError:
            if not failures:
                raise
            break
    raise failures[0]


def _attempt(normal: NormalForm, unproven: set[Fingerprint]) -> Model:
    problem, rows, (positive, holes) = normal.problem, normal.lowering(), normal.poles()
    shaper = Shaper(normal.algebra, normal.links, problem.name_of, unproven)
    try:
        shaped = ShapedRows(shaper, rows, normal.forms, normal.defined)
        for hole, shaper.origin in holes.items():
            exclude(shaper, hole)
        rows = normal.lowering()  # with the added variables as its first helpers
        _impose_stated(normal, shaped, rows)
        lines, reaches, is_strict = _impose_added(shaper, rows)
    except RowRefused as refusal:
        raise InputError(f"{problem.describe(refusal.row)} {explained(shaper, rows, refusal)}") from None
    except Advice as advice:
        cause = f"divides by {shaper.show(hole)}, which can be 0; {advice.text()}"
        raise InputError(f"{problem.describe(shaper.origin)} {cause}") from None
    except NotConvex as error:
        cause = f"is not shown to be convex: {shaper.show(error.form)} {error.reason}"
        raise InputError(f"{problem.describe(rows.lowering.cones.origin)} {cause}") from None
    width = (helpers := Helpers(rows.lowering.cones)).width
    inexact = Inexact(
        proven(shaper.curves, width, problem.describe),
        Conditions(as_affine(lines, width), as_affine(reaches, width), np.array(is_strict, dtype=bool)),
        np.array(list(shaped.relaxed), dtype=int),
        np.array([refusal.side for refusal in shaped.relaxed.values()], dtype=float),
        shaped.layers,
    )
    is_exact = not (shaper.curves or lines or shaped.relaxed or shaped.layers)
    return assembled(rows, normal.definitions, helpers, (positive, holes), None if is_exact else inexact)


def _impose_stated(normal: NormalForm, shaped: ShapedRows, rows: RowLowering) -> None:
    for row, form in normal.forms.items():
        rows.lowering.cones.origin = row
        if row in shaped.definitions:
            version, side = shaped.definitions[row]
            rows.define(row, version, normal.defined[row], side or CONVEX, form if side else None)
        elif row in shaped.constraints:
            rows.limits[row] = -np.inf, np.inf
            for version, side in shaped.constraints[row]:
                if side == BOTH:
                    rows.lowering.cones.add(cones.ZEROS, [version])
                    rows.lowering.cones.mark()
                else:
                    rows.inequality(version, side)
        elif row == normal.problem.objective and shaped.objective is not None:
            rows.impose(row, shaped.objective, None)
        else:
            rows.impose(row, form, normal.defined.get(row))


def _impose_added(shaper: Shaper, rows: RowLowering) -> tuple[list[Line], list[Form], list[bool]]:
    """The added rows, and the added variables' formulas. Returns the fields of the `Conditions`."""
    lowering, blocks, lines = rows.lowering, rows.lowering.cones, []
    for row in shaper.rows:
        blocks.origin, line = row.origin, scaled(lowering.estimate(row.form, CONVEX), -1.0)
        blocks.add(cones.ZEROS if row.is_equation else cones.ROWS, [line])
        lowering.finish()
        lines += [line] * bool(row.reach)
    for variable, (formula, inputs, _) in enumerate(shaper.variables, shaper.algebra.stated):
        read = [lowering.estimate(form, side) for form, side in inputs]
        blocks.define(lone(variable), formula, blocks.add(cones.INPUTS, read))
    lowering.finish()
    conditions = [row for row in shaper.rows if row.reach]
    return lines, [row.reach or () for row in conditions], [row.is_strict for row in conditions]
