"""The atoms that choose, by a binary and a big M from the bounds: max, abs, steps, `if`, floor and sets."""

import math
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from expcc.algebra.atoms.logic import best_windows
from expcc.algebra.atoms.rounding import floor
from expcc.algebra.cones import Formula, Inputs
from expcc.algebra.forms import (
    ABS,
    CONSTANT,
    FLOOR,
    IF,
    MAX,
    ONE,
    SOS,
    STEP,
    Form,
    constant,
    constant_of,
    lone,
    scaled,
)
from expcc.algebra.intervals import Interval
from expcc.algebra.refusal import CONCAVE, CONVEX
from expcc.algebra.shaping.cases import Case, one_of
from expcc.algebra.shaping.extension import BOTH
from expcc.algebra.shaping.tables import Values, indicators
from expcc.algebra.walking import direction_of, lattice_of
from expcc.model import Vector
from expcc.tolerances import ROUNDING

if TYPE_CHECKING:
    from expcc.algebra.shaping.shaper import Shaper

_LEAST_REACH = 1e-2  # of a condition's range; its reach is otherwise the size of its threshold


def shaped(shaper: "Shaper", form: Form, side: int) -> Form | None:
    algebra, ((term, value),) = shaper.algebra, form
    kind, operands, side = algebra.kind(term), algebra.operands(term), side if value > 0 else -side
    if kind == ABS:
        kind, operands = MAX, (operands[0], scaled(operands[0], -1.0))
    if kind not in _RULES or (kind == MAX and side == CONVEX):
        return None
    if (key := ("choice", term, side)) not in shaper.known:
        exact = shaper.known.get(("choice", term, BOTH))
        shaper.known[key] = _RULES[kind](shaper, term, operands, side) if exact is None else exact
    return scaled(shaper.known[key], value)


def _beyond_rounding(inputs: Inputs) -> Vector:
    return np.where(abs(inputs.values) <= ROUNDING * abs(inputs.constants), 0.0, inputs.values)


def _is_not_negative(inputs: Inputs) -> Vector:
    return (_beyond_rounding(inputs) >= 0).astype(float)


def _whole_part(inputs: Inputs) -> Vector:
    return floor(inputs.values)


def _largest(inputs: Inputs) -> Vector:
    return np.maximum.reduceat(inputs.values, inputs.starts)


def _place_of_largest(inputs: Inputs) -> Vector:
    return best_windows(inputs.values, inputs.starts, 1).astype(float)


def _place_of_window(width: int, inputs: Inputs) -> Vector:
    return best_windows(abs(inputs.values), inputs.starts, width).astype(float)


@cache  # helpers with one formula are evaluated together
def _window_formula(width: int) -> Formula:
    return partial(_place_of_window, width)


def _options(shaper: "Shaper", count: int, formula: Formula, *inputs: tuple[Form, int]) -> list[Form]:
    """Binaries of which one is 1: that at the formula's place."""
    place = shaper.variable((0.0, count - 1.0), formula, *inputs, is_integer=count == 2)
    return indicators(shaper, Values(place, 0, count - 1))


def _maximum(shaper: "Shaper", term: int, pieces: tuple[Form, ...], side: int) -> Form:
    """It is at most the piece that is chosen. A piece that is never the largest needs only its domain."""
    algebra, spans = shaper.algebra, [shaper.algebra.range(piece) for piece in pieces]
    inputs = [(shaper.shaped(piece, side), side) for piece in pieces]
    t = shaper.variable(algebra.range(lone(term)), _largest, *inputs)
    options = _options(shaper, len(pieces), _place_of_largest, *inputs)
    order = sorted(range(len(pieces)), key=lambda k: -spans[k][1])
    for k, ((piece, _), chosen) in enumerate(zip(inputs, options, strict=True)):
        rival = order[order[0] == k]
        lead = shaper.finite(spans[rival][1], pieces[rival], 1) - shaper.finite(spans[k][0], pieces[k], -1)
        shaper.at_most_zero((t, 1.0), (piece, -1.0), (chosen, max(lead, 0.0)), (ONE, -max(lead, 0.0)))
        if side == BOTH:
            shaper.at_most_zero((piece, 1.0), (t, -1.0))
    return t


def _gap_below(shaper: "Shaper", form: Form) -> tuple[float, float] | None:
    """For a form on a lattice: its greatest value below 0, and its least from 0 on."""
    lattice = lattice_of(shaper.algebra, form)
    return lattice and (lattice[1] - lattice[0], lattice[1])


def _step(shaper: "Shaper", term: int, operands: tuple[Form, ...], side: int) -> Form:
    """A binary that is at most the step implies the condition; one that is at least it follows from that."""
    algebra, (form,) = shaper.algebra, operands
    (low, high), gap, shaped = algebra.range(form), _gap_below(shaper, form), shaper.shaped(form, side)
    own, opposite = (
        ("step", way, direction_of(form), f"{constant_of(form) / form[-1][1]:.14g}")
        for way in (form[-1][1] > 0, form[-1][1] < 0)
    )
    if own not in shaper.known:  # one binary for both sides, or it could be both 0 and 1 on the boundary
        shaper.known[own] = shaper.variable((0.0, 1.0), _is_not_negative, (shaped, side), is_integer=True)
        if opposite in shaper.known:
            shaper.at_most_zero((ONE, 1.0), (shaper.known[own], -1.0), (shaper.known[opposite], -1.0))
    on = shaper.known[own]
    off, (below, above) = algebra.sum([(ONE, 1.0), (on, -1.0)]), gap or (0.0, 0.0)
    widest = max((abs(end) for end in (low, high) if math.isfinite(end)), default=0.0)
    size = max(abs(constant_of(form)), _LEAST_REACH * widest) or 1.0
    if side != CONVEX:
        parts = (shaped, -1.0), (on, above), (off, shaper.finite(low, form, -1))
        shaper.at_most_zero(*parts, reach=None if gap else scaled(on, size))
    if side != CONCAVE:
        parts = (shaped, 1.0), (off, -below), (on, -shaper.finite(high, form, 1))
        shaper.at_most_zero(*parts, reach=None if gap else scaled(off, size), is_strict=True)
    return on


def _floor(shaper: "Shaper", term: int, operands: tuple[Form, ...], side: int) -> Form:
    algebra, (form,) = shaper.algebra, operands
    shaped = shaper.shaped(form, side)
    whole = shaper.variable(algebra.range(lone(term)), _whole_part, (shaped, side), is_integer=True)
    gap = _gap_below(shaper, algebra.sum([(form, 1.0), (whole, -1.0), (ONE, -1.0)]))
    if side != CONVEX:
        shaper.at_most_zero((whole, 1.0), (shaped, -1.0), reach=None if gap else ONE)
    if side != CONCAVE:
        parts = (shaped, 1.0), (whole, -1.0), (ONE, -1.0 - (gap[0] if gap else 0.0))
        shaper.at_most_zero(*parts, reach=None if gap else ONE, is_strict=True)
    return whole


def _if(shaper: "Shaper", term: int, operands: tuple[Form, ...], side: int) -> Form:
    algebra, (truth, then, otherwise) = shaper.algebra, operands
    on, opposite = shaper.shaped(truth, BOTH), algebra.sum([(ONE, 1.0), (truth, -1.0)])
    true, false = _bounds_where(shaper, truth), _bounds_where(shaper, opposite)
    off = algebra.sum([(ONE, 1.0), (on, -1.0)])
    return one_of(shaper, [(Case(on, true, false), then), (Case(off, false, true), otherwise)], side)


def _bounds_where(shaper: "Shaper", truth: Form) -> dict[int, Interval]:
    """Those that hold where the truth is 1, if it tests one variable."""
    algebra, (term, way) = shaper.algebra, truth[-1]
    if len(truth) - (truth[0][0] == CONSTANT) > 1:
        return {}
    if term < algebra.width:
        return {term: ((at := (1 - constant_of(truth)) / way), at)}
    if algebra.kind(term) != STEP or not algebra.is_affine(form := algebra.operands(term)[0]):
        return {}
    if len(form) - (form[0][0] == CONSTANT) > 1:
        return {}
    (x, slope), (below, above) = form[-1], _gap_below(shaper, form) or (0.0, 0.0)
    end = ((above if way > 0 else below) - constant_of(form)) / slope
    return {x: (end, math.inf) if slope * way > 0 else (-math.inf, end)}


def _ordered_set(shaper: "Shaper", term: int, members: tuple[Form, ...], side: int) -> Form:
    """Its members are 0 outside of one window. The atom itself, what lies outside, is then 0."""
    width = SOS[shaper.algebra.kind(term)]
    if len(members) > width:
        inputs = ((each, BOTH) for each in members)
        windows = _options(shaper, len(members) - width + 1, _window_formula(width), *inputs)
        for k, member in enumerate(members):
            for way, end in zip((-1, 1), shaper.finite_range(member), strict=True):
                if way * end > 0:
                    holding = windows[max(k - width + 1, 0) : k + 1]
                    shaper.at_most_zero((member, way), *((each, -way * end) for each in holding))
    return constant(0.0)


_RULES = {MAX: _maximum, STEP: _step, FLOOR: _floor, IF: _if, **dict.fromkeys(SOS, _ordered_set)}
