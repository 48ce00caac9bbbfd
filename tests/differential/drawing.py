"""The ranges of random models, each a million seeds long: mixed, steep, long, shifted, and regressions."""

from dataclasses import replace
from math import comb, inf

import numpy as np

from tests.differential.atoms import ATOMS, COMMON
from tests.differential.spec import Spec, Sum

MOST_POINTS = 240  # of a mixed model's integers
FARTHEST = 1e7  # an origin, in its variable's sizes
LARGEST_SHIFT = 1e8  # of a line's constant, which is then rounded by about 1e-8


def draw(seed):
    ranges = draw_mixed, draw_steep, draw_long, draw_shifted, draw_regression
    return ranges[min(seed // 1_000_000, len(ranges) - 1)](np.random.default_rng(seed))


def draw_shifted(rng):
    """A model of the first three ranges, with some variables counted from far away.

    A continuous variable's size is its range, or 1 if it has none. An integer's is 1. Binaries stay.
    """
    kind = rng.choice([draw_mixed, draw_steep, draw_long], p=[0.8, 0.1, 0.1])
    spec = kind(rng)
    is_continuous = np.arange(len(spec.lower)) >= spec.integers
    is_shifted = is_continuous & (rng.random(len(spec.lower)) < 0.8)
    if rng.random() < 0.3 or not is_shifted.any():
        is_shifted |= ~is_continuous & (spec.upper - spec.lower > 1)
    if kind is not draw_steep and (rng.random() < 0.3 or not is_shifted.any()):
        spec = with_balance(spec)
        is_continuous, is_shifted = np.append(is_continuous, True), np.append(is_shifted, True)
    width, ranges = len(spec.lower), spec.upper - spec.lower
    sizes = np.where(is_continuous & np.isfinite(ranges), np.maximum(ranges, 1), 1)
    origins = is_shifted * sizes * FARTHEST ** rng.uniform(0.5, 1, width) * rng.choice([1, 1, 1, -1], width)
    sums = spec.objective, *spec.rows
    lines = np.array([line for s in sums for line in (s.line, *(a for term in s.terms for a in term[2]))])
    origins /= max(1, (abs(lines[:, :-1]) @ abs(origins)).max() / LARGEST_SHIFT)
    basis = np.eye(width + 1)
    basis[:-1, -1] = -origins.round()
    return replace(spec, basis=basis)


def with_balance(spec):
    """With a variable for the objective's line. From an origin, that is a closing less an opening balance."""
    width = len(spec.lower)
    widened = np.delete(np.eye(width + 2), width, axis=0)
    objective, *rows = (part.in_basis(widened) for part in (spec.objective, *spec.rows))
    balance = np.eye(width + 2)[width]
    return replace(
        spec,
        lower=np.append(spec.lower, -inf),
        upper=np.append(spec.upper, inf),
        units=np.append(spec.units, objective.unit),
        objective=replace(objective, line=balance),
        rows=[*rows, Sum(objective.line - balance, is_equation=True, unit=objective.unit)],
    )


def draw_regression(rng):
    """A fit to a polynomial and a few other columns, some of which binaries may select.

    It is drawn in powers of (t - middle) / reach, and stated in powers of t. Both are exact in doubles.
    """
    years, kelvins, days = (int(rng.integers(1960, 2020)), 3), (290, 3), (45_000, 2)
    middle, most = (years, years, years, kelvins, days)[rng.integers(5)]
    degree, reach = int(rng.integers(2, most + 1)), int(rng.choice([8, 16, 32]))
    count, others = int(rng.integers(40, 70)), int(rng.integers(0, 4))
    k = int(rng.integers(1, others + 2)) if rng.random() < 0.5 else 0
    powers = np.vander(rng.integers(-reach, reach + 1, count) / reach, degree + 1, increasing=True)
    columns = np.hstack([powers, rng.normal(size=(count, others)).round(2)])
    level = columns @ (rng.normal(size=columns.shape[1]) * 0.6)
    lines = np.hstack([np.zeros((count, k)), columns, np.zeros((count, 1))])
    width = lines.shape[1] - 1
    unit_lines, cost = np.eye(width + 1), np.append(rng.uniform(0.2, 2, k).round(2), np.zeros(width + 1 - k))
    one, loss = unit_lines[-1], rng.choice(["logistic", "Poisson", "squares"])
    if loss == "logistic":
        signs = np.where(rng.random(count) < 1 / (1 + np.exp(-level)), -1, 1)
        terms = [(1, "softplus", [sign * line]) for sign, line in zip(signs, lines, strict=True)]
    elif loss == "Poisson":
        cost -= rng.poisson(np.exp(np.minimum(level + 1, 4))) @ lines
        terms = [(1, "exp", [line]) for line in lines]
    else:
        seen = (level + rng.normal(size=count) * 0.5).round(2)
        terms = [(1, "square", [line - value * one]) for value, line in zip(seen, lines, strict=True)]

    # The binaries select the last columns, of which the highest power may be one.
    rows = [Sum(sign * unit_lines[width - 1 - j] - 10 * unit_lines[j]) for j in range(k) for sign in (1, -1)]
    if k > 1 and rng.random() < 0.5:
        rows.append(Sum(unit_lines[:k].sum(axis=0) - (k - 1) * one))
    basis = np.eye(width + 1)
    for q in range(degree + 1):
        basis[k : k + q + 1, k + q] = [comb(q, p) * reach**p * middle ** (q - p) for p in range(q + 1)]
    is_binary = np.arange(width) < k
    lower, upper = np.where(is_binary, 0, -inf), np.where(is_binary, 1, inf)
    sense = int(rng.choice([1, -1]))
    return Spec(k, lower, upper, np.ones(width), Sum(cost, terms), rows, sense, False, False, basis=basis)


def draw_steep(rng):
    """A cost against a risk that falls by orders of magnitude."""
    k = int(rng.integers(2, 5))
    steps = {2: 30, 3: 11, 4: 6}[k]
    lower = np.full(k, float(rng.choice([1, 1, 2])))
    upper, names = lower + steps - 1, ["exp", "exp", "-log(1-e^-u)", "softplus", "1/u"]
    name, depth, terms = names[rng.integers(len(names))], rng.choice([10, 20, 30, 40]), []
    for j in range(k):
        line = np.zeros(k + 1)
        line[j] = round(depth * rng.uniform(0.4, 1.2) / steps, 2)
        line[(j + 1) % k] += round(line[j] * rng.choice([0, 0, 0.3]), 2)
        weight = 1.0 if rng.random() < 0.6 else 10.0 ** int(rng.integers(-3, 3))
        terms.append((weight, name, [line if name in ("-log(1-e^-u)", "1/u") else -line]))
    anchor, cost = rng.integers(lower + steps // 3, upper + 1), (10 ** rng.uniform(0, 3, k)).round()
    level = float(f"{Sum(np.zeros(k + 1), terms).at(anchor):.2g}") * 1.01
    risk, spent = [(w / level, *rest) for w, *rest in terms], float(cost @ anchor)
    objective, rows = [
        (Sum(np.append(cost, 0)), [Sum(np.append(0 * cost, -1), risk, unit=level)]),
        (Sum(np.zeros(k + 1), risk, unit=level), [Sum(np.append(cost, -spent))]),
        (Sum(np.append(cost, 0), [(w * spent / 10, *rest) for w, *rest in risk]), []),
    ][rng.choice([0, 0, 1, 2])]
    return Spec(k, lower, upper, np.ones(k), objective, rows, int(rng.choice([1, -1])), False, False, 0.0)


def draw_long(rng):
    """A mixed model's linear rows, under a regression's loss."""
    spec = draw_mixed(rng)
    width, names = len(spec.lower), rng.choice(COMMON, rng.integers(1, 3))
    middle = (np.maximum(spec.lower, -5) + np.minimum(spec.upper, 10)) / 2
    spec.rows, spec.objective.terms = [row for row in spec.rows if not row.terms], []
    for _ in range(rng.integers(30, 40)):
        name, slopes = str(rng.choice(names)), (rng.normal(size=width) / (1 + abs(middle))).round(2)
        slopes[0] = slopes[0] or 0.1
        level = rng.uniform(1, 6) if ATOMS[name].signs == "+" else rng.normal()
        spec.objective.terms.append((0.2, name, [np.append(slopes, round(level - slopes @ middle, 2))]))
    return spec


def draw_mixed(rng):
    def pick(items):
        return items[rng.integers(len(items))]

    def chance(p):
        return rng.random() < p

    k = int(rng.integers(2, 6))
    width = k + int(rng.integers(0, 4))
    lower, upper = np.zeros(width), np.ones(width)
    binary_share = pick([0, 0.5, 1])
    for j in range(k):
        if not chance(binary_share):
            room = MOST_POINTS / np.prod((upper - lower + 1)[:k]) * 2
            lower[j] = pick([0, 0, 1, -2, -5, 3])
            upper[j] = lower[j] + min(pick([0, 1, 2, 3, 4, 6, 12, 80]), int(room) - 1)
    for j in range(k, width):
        lower[j] = pick([0, 0, 0, -3, 0.5])
        upper[j] = lower[j] + pick([1, 4, 10])
    anchor = np.append(rng.integers(lower[:k], upper[:k] + 1), rng.uniform(lower[k:], upper[k:]).round(1))
    binaries = [j for j in range(k) if (lower[j], upper[j]) == (0, 1)]
    rows = []

    def line(constant=0.0, **by_place):
        found = np.append(np.zeros(width), constant)
        for place, value in by_place.items():
            found[int(place[1:])] += value
        return found

    def random_line(among=None, most=3):
        among = among or pick([range(k), range(width), range(k, width) or range(k)])
        found = np.zeros(width + 1)
        for j in rng.choice(among, min(len(among), int(rng.integers(1, most + 1))), replace=False):
            size = pick([1, 1, 1, 2, 0.5, 0.3, 1.5, 0.7, round(rng.uniform(0.1, 2), 3)])
            found[j] = size * pick([1, 1, -1]) * (0.1 if upper[j] - lower[j] > 10 else 1)
        return found

    def through(found, value):
        found[-1] = round(value - found[:-1] @ anchor, 9)
        return found

    if len(binaries) > 1 and chance(0.4):  # a choice, perhaps among equations
        chosen = binaries[: int(rng.integers(2, len(binaries) + 1))]
        anchor[chosen] = np.eye(len(chosen))[0]
        rows.append(Sum(line(-1, **{f"x{j}": 1 for j in chosen}), is_equation=chance(0.7)))
        for j in chosen if width - k > 1 and chance(0.5) else ():
            body = through(random_line(range(k, width)), 0 if anchor[j] else pick([0.5, -1]))
            rows += [Sum(sign * body + line(-30, **{f"x{j}": 30})) for sign in (1, -1)]
    for j in range(k, width):
        if binaries and chance(0.5):  # on/off
            b, on = pick(binaries), pick([1, 1, 0])
            switch, off = line(1 - on, **{f"x{b}": 2 * on - 1}), pick([lower[j], max(lower[j], 0)])
            anchor[j], big = anchor[j] if anchor[b] == on else off, pick([upper[j] - lower[j], 20, 1000])
            rows.append(Sum(line(-off, **{f"x{j}": 1}) - big * switch))
            if off > lower[j] or chance(0.3):
                rows.append(Sum(line(off, **{f"x{j}": -1}) + pick([0.3, -big]) * switch))
        elif chance(0.2):  # a name for a sum of integers
            body = random_line(range(k))
            anchor[j], lower[j], upper[j] = body[:-1] @ anchor, pick([-inf, lower[j]]), inf
            rows.append(Sum(body - line(**{f"x{j}": 1}), is_equation=True))
    for j in range(k, width):
        lower[j], upper[j] = -inf if chance(0.08) else lower[j], inf if chance(0.2) else upper[j]

    earlier = []

    def term():
        name = pick(COMMON if chance(0.5) else list(ATOMS))
        if earlier and chance(0.15):
            return (pick([1, 0.5, 3]), *pick(earlier))
        lines = []
        for sign in ATOMS[name].signs:
            found = random_line()
            found[-1] = pick([0, 0, 1, -1, 0.5])
            if not (0 if sign == "+" else -3) < found @ np.append(anchor, 1) < 4:
                found = through(found, pick([0.5, 1, 2, 3]))
            lines.append(found)
            if sign == "+" and ATOMS[name].needs_sign_rows:
                rows.append(Sum(-found))
        earlier.append((name, lines))
        return pick([1, 1, 0.2, 2, 5]), name, lines

    cost = np.append(rng.normal(size=width).round(2) * (rng.random(width) < 0.7), pick([0, 0, 7, -20]))
    objective = Sum(cost, [term() for _ in range(rng.integers(0, 5))])
    for _ in range(rng.integers(0, 3)):
        is_equation = chance(0.25)
        rows.append(
            Sum(through(random_line(most=4), 0 if is_equation else pick([0, -1, -2, 1])), [], is_equation)
        )
    for _ in range(rng.integers(0 if objective.terms else 1, 3)):
        row = Sum(random_line() * chance(0.6), [term() for _ in range(rng.integers(1, 3))])
        row.line[-1] = -round(row.at(anchor) + pick([0.05, 0.3, 1, 1, 3, -0.4]), 3)
        rows.append(row)
    units = np.ones(width)
    if chance(0.4):
        units[k:] = 10.0 ** rng.integers(-4, 6, width - k)
        for part in (objective, *rows):
            part.unit = 10.0 ** int(rng.integers(-3, 5))
    return Spec(k, lower, upper, units, objective, rows, pick([1, -1]), chance(0.3), chance(0.25))
