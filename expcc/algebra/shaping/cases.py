"""A term with an integer in it, as a sum over cases, each of which a binary switches on.

In its case, a variable x has a *copy*, which equals x while the case is on, and else rests at a constant r.
So u f(x) is f(copy) - (1 - u) f(r), whatever f is. For an affine f these are McCormick's rows; a copy with a
switch is also what `rewrites/perspective.py` looks for.
"""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from expcc.algebra.cones import Inputs
from expcc.algebra.forms import CONSTANT, ONE, Algebra, Form, constant, constant_of, lone, scaled, value_of
from expcc.algebra.identities import simplified, times
from expcc.algebra.intervals import Interval
from expcc.algebra.refusal import CONVEX, Refused
from expcc.algebra.sampling import is_undefined, sampled, somewhere, substituted
from expcc.algebra.shaping.extension import BOTH, Advice, Extension
from expcc.algebra.shaping.tables import Values, indicators
from expcc.algebra.walking import domain_of, is_opaque, is_total, variables_of
from expcc.model import Vector

if TYPE_CHECKING:
    from expcc.algebra.shaping.shaper import Shaper

_MOST_CASES, _MOST_PLAIN = 500, 8  # values of an integer; and of a plain factor, beyond which it is in bits
_MOST_TRIED = 3  # integers of one term, those with the fewest values first
_MOST_COPIED = 30  # variables of a linear part; a longer one gets one copy as a whole
_RESTS = (0.0, 1.0, 0.5, 0.1, 0.9)  # places in the ranges, from the end that is nearer to 0


class Case(NamedTuple):
    """`on` is an affine form that is 0 or 1. Some variables have other bounds in each state."""

    on: Form
    then: Mapping[int, Interval] = {}
    otherwise: Mapping[int, Interval] = {}


class Rest(NamedTuple):
    """A variable is `value` while `on` is 0, and else within the span."""

    on: Form
    value: float
    span: Interval


def _copied(inputs: Inputs) -> Vector:
    return np.where(inputs.at(0) > 0.5, inputs.at(1), inputs.at(2))


def _bit(inputs: Inputs) -> Vector:
    return np.round(inputs.at(0)) // inputs.at(1) % 2


def distributed(shaper: "Shaper", form: Form, side: int) -> Form | None:
    """A product with a factor that is a sum of integers and others, multiplied out."""
    algebra, ((term, value),) = shaper.algebra, form
    for i, (base, power) in enumerate(factors := algebra.factors(term)):
        variables = variables_of(algebra, base) if power == 1 and algebra.is_affine(base) else []
        if len(variables) > 1 and not algebra.integers.isdisjoint(variables):
            return shaper.shaped(scaled(times(algebra, base, factors[:i] + factors[i + 1 :]), value), side)
    return None


def _factored(algebra: Algebra, form: Form, n: int) -> tuple[Form, Form] | None:
    """(f(n), g) if the form is f(n) g, and g lacks n."""
    owns, rests = set(), []
    for term, value in form:
        held = {factor: variables_of(algebra, factor[0]) for factor in algebra.factors(term)}
        if any(n in each and each != [n] for each in held.values()):
            return None
        owns.add(tuple(factor for factor, each in held.items() if each == [n]))
        rests.append((algebra.product(factor for factor, each in held.items() if each != [n]), value))
    own, rest = algebra.product(owns.pop()), algebra.sum(rests)
    return None if owns or own == ONE or value_of(rest) is not None else (own, rest)


def product(shaper: "Shaper", form: Form, side: int) -> Form | None:
    """A function of one integer, times something else. A binary's goes by values, for the perspective."""
    algebra, variables = shaper.algebra, variables_of(shaper.algebra, form)
    is_whole = algebra.integers.issuperset(variables)
    if is_opaque(algebra, form) or (is_whole and not is_total(algebra, form)):
        return None
    found = (
        (x, factors) for x in _fewest_first(shaper, variables) if (factors := _factored(algebra, form, x))
    )
    if not (first := next(found, None)):
        return None
    n, (own, rest) = Values.of(shaper, lone(first[0])), first[1]
    if n.size <= 2 and not is_whole:
        return None
    if not algebra.is_affine(rest) and is_total(algebra, rest) and math.isfinite(sum(algebra.range(rest))):
        rest = shaper.named(rest, side * algebra.sign(own))  # once, and not for each case
    if n.size > _MOST_PLAIN and algebra.is_affine(own):
        return _by_bits(shaper, n, own, rest, side)
    return _split(shaper, n, algebra.product([(own, 1.0), (rest, 1.0)]), side)


def by_values(shaper: "Shaper", form: Form, side: int) -> Form | None:
    if is_opaque(shaper.algebra, form):
        return None
    refusals = []
    for n in _fewest_first(shaper, variables_of(shaper.algebra, form))[:_MOST_TRIED]:
        try:
            with shaper.attempt():
                return _split(shaper, Values.of(shaper, lone(n)), form, side)
        except Refused as refusal:
            refusals.append(refusal)
    if refusals:
        raise refusals[0]
    return None


def _fewest_first(shaper: Extension, variables: list[int]) -> list[int]:
    spans = {n: shaper.algebra.range(lone(n)) for n in shaper.algebra.integers.intersection(variables)}
    return sorted(spans, key=lambda n: (spans[n][1] - spans[n][0], n))


def _split(shaper: "Shaper", n: Values, form: Form, side: int) -> Form:
    ((variable, _),), first, last = n
    if n.size > _MOST_CASES:
        name = shaper.name_of(variable)
        raise Advice(f"{name} has {n.size:,} values, and up to {_MOST_CASES} are taken one by one")
    cases = [
        Case(on, {variable: (k, k)}, {variable: (first + (k == first), last - (k == last))})
        for on, k in zip(indicators(shaper, n), n.each.tolist(), strict=True)
    ]
    return one_of(shaper, [(case, form) for case in cases], side)


def _by_bits(shaper: "Shaper", n: Values, own: Form, rest: Form, side: int) -> Form:
    algebra, above = shaper.algebra, shaper.algebra.shifted(n.form, -n.first)
    weights = [2.0**k for k in range((n.size - 1).bit_length())]
    if (key := ("bits", n)) not in shaper.known:
        bits = [
            shaper.variable((0.0, 1.0), _bit, (above, BOTH), (constant(w), BOTH), is_integer=True)
            for w in weights
        ]
        shaper.zero((above, -1.0), *zip(bits, weights, strict=True))
        shaper.known[key] = bits
    slope = own[-1][1]
    _keep_domain(shaper, Case(ONE), rest)
    parts = [(shaper.shaped(scaled(rest, constant_of(own) + slope * n.first), side), 1.0)]
    parts += [
        (switched(shaper, Case(bit), scaled(rest, slope), side), w)
        for bit, w in zip(shaper.known[key], weights, strict=True)
    ]
    return algebra.sum(parts)


def one_of(shaper: "Shaper", options: list[tuple[Case, Form]], side: int) -> Form:
    """The form of the case that is on, where just one is. Each variable is then the sum of its parts."""
    parts = [(switched(shaper, case, form, side), 1.0) for case, form in options]
    for x in variables_of(shaper.algebra, options[0][1]):
        shares = [shaper.known.get(("part", x, case.on)) for case, _ in options]
        if None not in shares and (key := ("whole", x, options[0][0].on)) not in shaper.known:
            shaper.zero((lone(x), -1.0), *((share or (), 1.0) for share in shares))
            shaper.known[key] = True
    return shaper.algebra.sum(parts)


def switched(shaper: "Shaper", case: Case, form: Form, side: int) -> Form:
    """The form while the case is on, and else 0. A case in which it has no value is ruled out."""
    algebra, dropped = shaper.algebra, list[Form]()
    spans = {x: shaper.range_if(x, case.then) for x in variables_of(algebra, form)}
    form = _with_held(algebra, form, spans, dropped)
    if is_undefined(algebra, form) or any(low > high for low, high in spans.values()):
        shaper.at_most_zero((case.on, 1.0))
        return ()
    for factors in dropped:
        _keep_domain(shaper, case, factors)
    if case.on == ONE:
        return shaper.shaped(form, side)
    form = simplified(algebra, form)
    curved = tuple(entry for entry in form if entry[0] >= algebra.width)
    linear = tuple(entry for entry in form if CONSTANT < entry[0] < algebra.width)
    linear = shaper.named(linear, BOTH) if len(linear) > _MOST_COPIED else linear
    parts = [(case.on, constant_of(form)), (_curved(shaper, case, curved, side), 1.0)]
    for x, value in linear:
        if ("part", x, case.on) not in shaper.known:
            _copy(shaper, case, x, _value_while_off(shaper, case, x) or 0.0, is_integer=False)
        parts.append((shaper.known["part", x, case.on], value))
    return algebra.sum(parts)


def _with_held(algebra: Algebra, form: Form, spans: Mapping[int, Interval], dropped: list[Form]) -> Form:
    """The form with each variable at its value, if it has only one. A 0 mends a pole if the case sets it."""
    held = {x: constant(low) for x, (low, high) in spans.items() if low == high}
    whole = {x: value for x, value in held.items() if x in algebra.integers}
    by_case = whole | {x: value for x, value in held.items() if spans[x] != algebra.range(lone(x))}
    if is_undefined(algebra, first := substituted(algebra, form, by_case, dropped)):  # as u / p is at 0 / 0
        first = substituted(algebra, form, whole, dropped)
    return substituted(algebra, first, held, dropped)


def _keep_domain(shaper: "Shaper", case: Case, factors: Form) -> None:
    """0 times these is 0, even at a pole of continuous variables. But it is undefined beyond their domain."""
    algebra = shaper.algebra
    for needed, sign, is_pole in domain_of(algebra, factors):
        low, high = algebra.range(needed)
        is_whole = algebra.integers.issuperset(variables_of(algebra, needed))
        if is_pole and not sign and low <= 0 <= high and is_whole:
            raise Refused
        if sign and low < 0:
            shaper.at_most_zero((switched(shaper, case, scaled(needed, -1.0), CONVEX), 1.0))


def _value_while_off(shaper: Extension, case: Case, x: int) -> float | None:
    low, high = shaper.range_if(x, case.otherwise)
    return low if low == high else None


def _curved(shaper: "Shaper", case: Case, form: Form, side: int) -> Form:
    if not form:
        return ()
    algebra, last = shaper.algebra, Refused()
    for rests, value in _resting_points(shaper, case, form):
        try:
            with shaper.attempt():
                copies = {x: _copy(shaper, case, x, rest, x in algebra.integers) for x, rest in rests.items()}
                shaped = shaper.shaped(substituted(algebra, form, copies), side)
                return algebra.sum([(shaped, 1.0), (case.on, value), (ONE, -value)])
        except Refused as refusal:
            last = refusal
    raise last


def _resting_points(shaper: Extension, case: Case, form: Form) -> Iterator[tuple[dict[int, float], float]]:
    """Points at which the form has a value, with that: where the variables are anyway, and in bounds."""
    algebra, variables = shaper.algebra, variables_of(shaper.algebra, form)
    off = {x: value for x in variables if (value := _value_while_off(shaper, case, x)) is not None}
    inside = {x: _places(shaper, case, x) for x in variables}
    anyway = inside | {x: np.full(len(_RESTS), at) for x, at in off.items()}
    for points in (anyway, inside) if off else (inside,):
        if len(defined := np.flatnonzero(np.isfinite(values := sampled(algebra, form, points)))):
            yield {x: each.item(defined[0]) for x, each in points.items()}, values.item(defined[0])


def _places(shaper: Extension, case: Case, x: int) -> Vector:
    algebra, shares = shaper.algebra, np.array(_RESTS)
    near, far = sorted(shaper.range_if(x, case.then), key=abs)
    if math.isfinite(far):
        places = np.where(shares == 1, far, near + shares * (far - near))
    else:
        places = np.array([somewhere(algebra, x, share) for share in _RESTS])
    return places.round() if x in algebra.integers else places


def _copy(shaper: Extension, case: Case, x: int, rest: float, is_integer: bool) -> Form:
    """x while the case is on, and else `rest`. The product of x and the case is kept as its *part*."""
    algebra, on, key = shaper.algebra, case.on, ("copy", x, case.on, rest, is_integer)
    if key in shaper.known:
        return shaper.known[key]
    off, (low, high) = algebra.sum([(ONE, 1.0), (on, -1.0)]), shaper.range_if(x, case.then)
    copy, own_rest = lone(x), _value_while_off(shaper, case, x)
    if rest != own_rest:
        inputs = ((form, BOTH) for form in (on, lone(x), constant(rest)))
        copy = shaper.variable(
            (min(low, rest), max(high, rest)), _copied, *inputs, is_integer=is_integer, name=shaper.name_of(x)
        )
        shaper.known["rest", copy] = Rest(on, rest, (low, high))
    part = algebra.sum([(copy, 1.0), (off, -rest)])
    other = algebra.sum([(lone(x), 1.0), (part, -1.0)])
    if own_rest is None:
        for form, switch, known in ((part, on, case.then), (other, off, case.otherwise)):
            least, most = shaper.finite_range(lone(x), shaper.range_if(x, known))
            shaper.at_most_zero((form, 1.0), (switch, -most))
            shaper.at_most_zero((form, -1.0), (switch, least))
    elif rest != own_rest:
        shaper.zero((other, 1.0), (off, -own_rest))
    shaper.known.setdefault(("part", x, on), part)
    return shaper.known.setdefault(key, copy)


def rest_of(shaper: Extension, variable: Form) -> Rest | None:
    """The switch of a copy, or of a variable that the user's rows switch off."""
    if (known := shaper.known.get(("rest", variable))) or len(variable) > 1:
        return known
    ((x, _),), algebra = variable, shaper.algebra
    for n in (n for n, *_ in shaper.pairs.get(x, ()) if algebra.range(lone(n)) == (0, 1)):
        for at, on in ((0, lone(n)), (1, ((CONSTANT, 1.0), (n, -1.0)))):
            low, high = shaper.range_if(x, {n: (at, at)})
            if low == high:
                return Rest(on, low, shaper.range_if(x, {n: (1 - at, 1 - at)}))
    return None
