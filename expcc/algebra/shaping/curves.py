"""A smooth function of one argument gets a variable, which lines will bound once its curvature is proven.

Samples only decide what is worth a proof. All proofs are made together, by `proven`.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from expcc.algebra.cones import as_affine
from expcc.algebra.curves.program import Program, argument_of, program_of
from expcc.algebra.curves.proof import SAMPLES, prove
from expcc.algebra.forms import ONE, Form, constant, scaled
from expcc.algebra.identities import multiple
from expcc.algebra.inequalities import undone
from expcc.algebra.inexact import ProvenCurves
from expcc.algebra.intervals import Interval
from expcc.algebra.refusal import CONVEX, curvature
from expcc.algebra.sampling import some_finite_part
from expcc.algebra.shaping.cases import Rest, rest_of
from expcc.algebra.shaping.extension import BOTH, Advice, Curve, Fingerprint
from expcc.algebra.walking import direction_of, domain_of
from expcc.errors import InputError
from expcc.model import Vector

if TYPE_CHECKING:
    from expcc.algebra.shaping.shaper import Shaper

_NOISE = 1e-10  # of the largest sample: a second difference that is below 0 by less is left to the proof
_INSIDE = 1e-10  # of an interval's width
_FINE_SAMPLES = 1025  # in the search for bounds that would pass


class Unproven(InputError):
    """The curves whose samples passed, and whose proofs failed. The message is that of the first."""

    def __init__(self, message: str, curves: set[Fingerprint]) -> None:
        super().__init__(message)
        self.curves = curves


def shaped(shaper: "Shaper", form: Form, side: int) -> Form | None:
    algebra = shaper.algebra
    if side == BOTH or (argument := argument_of(algebra, form)) == direction_of(form):
        return None
    if (key := ("curve", form, side)) in shaper.known:
        return shaper.known[key]
    program, numbers = program_of(algebra, scaled(form, side), argument)
    rest, at_rest = _switch(shaper, argument, program, numbers)
    span = _within_domain(shaper, form, argument, rest.span)
    low, high = ends = some_finite_part(span)
    if not low < high and algebra.is_affine(argument):
        only = _values(program, numbers, np.array([low])).item()
        return _at_one_point(shaper, argument, rest, only * side, ends, at_rest * side)
    term, name = shaper.show(form), shaper.show(argument)
    values = _values(program, numbers, np.linspace(*ends, SAMPLES))
    advice = partial(_advice, program, numbers, ends, term, name)
    if (program, (*numbers, *ends)) in shaper.unproven or not low < high or not _bends(values).all():
        raise Advice(advice)
    shaper.finite_range(argument, span)
    if not algebra.is_affine(argument):  # the rows of a domain must hold for the argument itself
        argument = shaper.named(argument, _way(program, numbers, ends) if ends == rest.span else BOTH)
    _keep_within(shaper, argument, rest, ends)
    least, most = (min(low, rest.value), max(high, rest.value)) if rest.on != ONE else ends
    inputs = (argument, *map(constant, (least, most, *numbers)))
    floor, ceiling = algebra.range(scaled(form, side))
    if rest.on != ONE:  # which those may miss by rounding
        floor, ceiling = min(floor, at_rest), max(ceiling, at_rest)
    value = shaper.variable((floor, ceiling), program, *((each, BOTH) for each in inputs))
    refusal = partial(_refusal, term, name, side, advice)
    shaper.curves.append(
        Curve(program, numbers, ends, value, argument, rest.on, rest.value, at_rest, shaper.origin, refusal)
    )
    return shaper.known.setdefault(key, scaled(value, side))


def _keep_within(shaper: "Shaper", argument: Form, rest: Rest, ends: Interval) -> None:
    for end, way, own in zip(ends, (-1, 1), rest.span, strict=True):
        if end != own:
            shaper.at_most_zero(
                (argument, way), (rest.on, way * (rest.value - end)), (ONE, -way * rest.value)
            )


def _at_one_point(
    shaper: "Shaper", argument: Form, rest: Rest, value: float, ends: Interval, at_rest: float
) -> Form:
    """The function, where its domain leaves the argument one value or none."""
    _keep_within(shaper, argument, rest, ends)
    if not math.isfinite(value):
        shaper.at_most_zero((rest.on, 1.0))
    return shaper.algebra.sum([(ONE, at_rest), (rest.on, value - at_rest if math.isfinite(value) else 0.0)])


def _way(program: Program, numbers: list[float], ends: Interval) -> int:
    """1 if the convex function rises throughout, -1 if it falls, and else 0. A rough end has no slope."""
    at = np.add.outer(ends, [0.0, 0.0]) + _INSIDE * (ends[1] - ends[0]) * np.array([[0, 1], [0, -1]])
    slopes = program.series(np.array(numbers)[:, None], at.ravel(), at.ravel(), 1).middle[1]
    own, inside = slopes.reshape(2, 2).T
    first, last = np.where(np.isfinite(own), own, inside)
    return 1 if first >= 0 else -1 if last <= 0 else BOTH


def _switch(shaper: "Shaper", argument: Form, program: Program, numbers: list[float]) -> tuple[Rest, float]:
    """The argument's switch, and the function's value while that is off. Lines then give the perspective."""
    if shaper.algebra.is_affine(argument) and (rest := rest_of(shaper, argument)):
        value = _values(program, numbers, np.array([rest.value])).item()
        if math.isfinite(value) and rest.span[0] < rest.span[1]:
            return rest, value
    return Rest(ONE, 0.0, shaper.algebra.range(argument)), 0.0


def _within_domain(shaper: "Shaper", form: Form, argument: Form, span: Interval) -> Interval:
    """The span, less what a root or a logarithm rules out by a bound on the argument."""
    low, high = span
    for needed, sign, _ in domain_of(shaper.algebra, form):
        if sign and (line := multiple(scaled(undone(shaper.algebra, scaled(needed, -1.0)), -1.0), argument)):
            end = -line[1] / line[0] + 0.0
            low, high = (max(low, end), high) if line[0] > 0 else (low, min(high, end))
    return low, high


def _values(program: Program, numbers: list[float], at: Vector) -> Vector:
    return program.values(np.array(numbers)[:, None], at)


def _bends(values: Vector) -> np.ndarray:
    """Whether each inner sample looks convex. The two ends may be poles."""
    inner = values[1:-1]
    bends = np.diff(values, 2) >= -_NOISE * abs(inner[np.isfinite(inner)]).max(initial=0.0)
    bends[[0, -1]] |= ~np.isfinite(values[[0, -1]])
    return bends & np.isfinite(inner)


def _advice(program: Program, numbers: list[float], ends: Interval, term: str, name: str) -> str:
    """The longest stretch on which the function is proven to have its side, with round ends."""
    at = np.linspace(*ends, _FINE_SAMPLES)
    values = _values(program, numbers, at)
    edges = np.flatnonzero(np.diff(np.concatenate([[0], _bends(values) & (np.diff(values, 2) > 0), [0]])))
    if len(edges) and ends[0] < ends[1]:
        start, stop = max(edges.reshape(-1, 2).tolist(), key=lambda run: run[1] - run[0])
        low, high = at[start + (start > 0)], at[stop + (stop == len(at) - 2)]
        digits = 1 - math.floor(math.log10(max(high - low, at[1] - at[0])))
        nearest = [end if end in ends else round(end, digits) for end in (low, high)]
        inward = [
            way * (math.floor(way * end * 10.0**digits) + 1) / 10.0**digits
            for way, end in ((1, low), (-1, high))
        ]
        mixed = [end if end in ends else other for end, other in zip((low, high), inward, strict=True)]
        for tried in (nearest, mixed, [inward[0], nearest[1]], inward):
            first, last = (float(f"{end + 0.0:g}") for end in tried)
            stretch = np.array([[first], [last]])
            if first < last and prove(program, np.array(numbers)[:, None], stretch).holds.item():
                return f"{term} would pass for {first:g} <= {name} <= {last:g}"
    return f"{term} would pass as a piecewise-linear function of {name}, or if its variables were integers"


def _refusal(term: str, name: str, side: int, advice: partial[str], witness: float) -> str:
    need, remedy = f"{term} must be {curvature(side)} here", advice().replace(term, "it", 1)
    if math.isnan(witness):
        return f"is not shown to be convex: {need}, and no proof was found; {remedy}"
    sign = "negative" if side == CONVEX else "positive"
    reason = f"its second derivative is {sign} at {name} = {witness:.12g}"
    return f"is not convex on its bounds: {need}, but {reason}; {remedy}"


def proven(curves: list[Curve], width: int, describe: Callable[[int], str]) -> tuple[ProvenCurves, ...]:
    """The curves by program, in a model of so many columns."""
    families, found, failed = defaultdict(list), [], []
    for curve in curves:
        families[curve.program].append(curve)
    for program, members in families.items():
        _, numbers, ends, values, arguments, switches, rests, at_rests, *_ = zip(*members, strict=True)
        proof = prove(program, np.array(numbers).T, np.array(ends).T)
        failed += [(members[k], proof.witness[k]) for k in np.flatnonzero(~proof.holds)]
        value, argument, on = (as_affine(forms, width) for forms in (values, arguments, switches))
        found.append(ProvenCurves(proof, value, argument, on, np.array(rests), np.array(at_rests)))
    for curve, witness in failed[:1]:
        fingerprints = {(each.program, (*each.numbers, *each.ends)) for each, _ in failed}
        raise Unproven(f"{describe(curve.origin)} {curve.refusal(witness)}", fingerprints)
    return tuple(found)
