"""Small models from several fields, in their natural units, each with its answer by enumeration.

A family takes a random generator and `unit`, the size of its data, and returns a CVXPY problem and its
optimum.
"""

import itertools
import math

import cvxpy as cp
import numpy as np
from scipy import optimize, special


def grid(low, high, count):
    return np.array(list(itertools.product(range(low, high + 1), repeat=count)), dtype=float)


def least(values, allowed=True):
    value = np.where(allowed, values, np.inf).min()
    return float(value) if value < np.inf else "infeasible"


def subsets(count, most):
    return (list(s) for size in range(most + 1) for s in itertools.combinations(range(count), size))


def order_quantities(random, unit=1e7):
    """Pallets to order, with ordering and holding costs in yen and room in cubic metres."""
    order, hold, room = (
        unit * random.uniform(20, 90, 3),
        unit * random.uniform(0.5, 2, 3),
        random.uniform(1, 2, 3),
    )
    q, all_q = cp.Variable(3, integer=True), grid(1, 14, 3)
    problem = cp.Problem(cp.Minimize(order @ cp.inv_pos(q) + hold @ q), [q >= 1, q <= 14, room @ q <= 22])
    return problem, least((1 / all_q) @ order + all_q @ hold, all_q @ room <= 22)


def tablets(random, unit=1e-9):
    """Whole tablets that bring five blood levels, in kg/l, nearest to their targets."""
    effect = unit * random.uniform(1, 9, (5, 3))
    target = effect @ random.uniform(1, 6, 3)
    k, all_k = cp.Variable(3, integer=True), grid(0, 8, 3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(effect @ k - target)), [k >= 0, k <= 8])
    return problem, least(((all_k @ effect.T - target) ** 2).sum(axis=1))


def exact_fit(random, unit=4096.0):
    """Counts that explain the readings exactly, so that the optimum is 0."""
    effect = 2.0 ** round(math.log2(unit)) * random.integers(1, 30, (5, 3))
    k = cp.Variable(3, integer=True)
    misfit = cp.sum_squares(effect @ k - effect @ random.integers(1, 8, 3))
    return cp.Problem(cp.Minimize(misfit), [k >= 0, k <= 8]), 0.0


def shielding(random, unit=1e-6, allowed=1e-10):
    """The cheapest slabs that cut three kinds of radiation, in sieverts, to a small share."""
    dose, stop, price = (
        unit * random.uniform(1, 5, 3),
        random.uniform(0.3, 2.5, (3, 3)),
        random.uniform(1e4, 9e4, 3),
    )
    k, all_k = cp.Variable(3, integer=True), grid(0, 12, 3)
    rows = [k >= 0, k <= 12, dose @ cp.exp(-stop @ k) <= allowed * unit]
    return cp.Problem(cp.Minimize(price @ k), rows), least(
        all_k @ price, np.exp(-all_k @ stop.T) @ dose <= allowed * unit
    )


def too_little_shielding(random, unit=1e-6):
    """The same, with a limit that the thickest wall misses by a factor of two."""
    dose, stop = unit * random.uniform(1, 5, 3), random.uniform(0.3, 1.0, (3, 3))
    k = cp.Variable(3, integer=True)
    limit = dose @ np.exp(-12 * stop.sum(axis=1)) / 2
    return cp.Problem(
        cp.Minimize(cp.sum(k)), [k >= 0, k <= 12, dose @ cp.exp(-stop @ k) <= limit]
    ), "infeasible"


def kelly_lots(random, unit=1e10):
    """Whole lots of three funds, for the largest expected logarithm of a pension's wealth in dollars."""
    gain = unit * random.uniform(-0.6, 0.9, (5, 3))
    k, all_k = cp.Variable(3, integer=True), grid(0, 9, 3)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(10 * unit + gain @ k)) / 5), [k >= 0, cp.sum(k) <= 9])
    all_k = all_k[all_k.sum(axis=1) <= 9]
    return problem, -least(-np.log(10 * unit + all_k @ gain.T).mean(axis=1))


def router_delay(random, unit=1e9):
    """Line cards for three queues, with rates in bits a second and the delay in seconds."""
    load = unit * random.uniform(0.5, 3.5, 3)
    k, all_k = cp.Variable(3, integer=True), grid(1, 12, 3)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.inv_pos(unit * k - load))), [k >= 1, cp.sum(k) <= 14])
    spare = unit * all_k - load
    return problem, least((1 / spare).sum(axis=1), (spare > 0).all(axis=1) & (all_k.sum(axis=1) <= 14))


def trace_species(random, unit=1e-9):
    """The least Gibbs energy when a few nanomoles may form only three of six species."""
    energy, n, on = random.uniform(-3, 3, 6), cp.Variable(6), cp.Variable(6, boolean=True)
    rows = [cp.sum(n) == unit, n <= unit * on, cp.sum(on) <= 3]
    problem = cp.Problem(cp.Minimize(energy @ n - cp.sum(cp.entr(n))), rows)
    return problem, unit * (math.log(unit) - special.logsumexp(-np.sort(energy)[:3]))


def depot(random, unit=1e6):
    """A depot on a lattice, with distances to five towns in metres and a cost in cents."""
    towns, trips = unit * random.uniform(0, 9, (5, 2)), random.uniform(1e2, 1e4, 5)
    at, all_at = cp.Variable(2, integer=True), grid(0, 9, 2)
    cost = sum(trip * cp.norm(unit * at - town) for trip, town in zip(trips, towns, strict=True))
    distances = np.linalg.norm(unit * all_at[:, None] - towns, axis=2)
    return cp.Problem(cp.Minimize(cost), [at >= 0, at <= 9]), least(distances @ trips)


def dispatch(random, unit=1e8):
    """Which generators meet a demand in watts, with quadratic fuel costs and start-up costs in dollars."""
    curve, start, demand = random.uniform(1e3, 9e3, 5) / unit**2, random.uniform(2e3, 2e4, 5), 4 * unit
    watts, on = cp.Variable(5), cp.Variable(5, boolean=True)
    rows = [watts >= 0, watts <= demand * on, cp.sum(watts) == demand]
    problem = cp.Problem(cp.Minimize(curve @ cp.square(watts) + start @ on), rows)
    return problem, min(demand**2 / (1 / curve[s]).sum() + start[s].sum() for s in subsets(5, 5) if s)


def carriers(random, unit=1e-15):
    """Femtowatts shared among two of five carriers, for the most bits a second. The power limit is loose."""
    noise, watts, on = unit * random.uniform(0.2, 1, 5), cp.Variable(5), cp.Variable(5, boolean=True)
    rows = [watts >= 0, watts <= 1e4 * unit * on, cp.sum(watts) <= 6 * unit, cp.sum(on) <= 2]
    problem = cp.Problem(cp.Maximize(2e7 * cp.sum(cp.log(noise + watts) - np.log(noise))), rows)
    best = np.sort(noise)[:2]
    return problem, 2e7 * np.log((6 * unit + best.sum()) / 2 / best).sum()


def loan_default(random, unit=1e5):
    """Logistic regression on two of four features, of which incomes and debts are in dollars."""
    plain = random.normal(size=(30, 4))
    labels = np.where(plain @ [1.0, -0.8, 0.5, 0.1] + 1.5 * random.logistic(size=30) > 0, 1.0, -1.0)
    units = np.array([unit, unit, 1.0, 0.01])
    weights, on = cp.Variable(4), cp.Variable(4, boolean=True)
    loss = cp.sum(cp.logistic(-(labels[:, None] * plain * units) @ weights))
    rows = [cp.abs(weights) <= cp.multiply(1e3 / np.minimum(units, 1e3), on), cp.sum(on) <= 2]

    def fit(chosen):
        margins = labels[:, None] * plain[:, chosen]
        return optimize.minimize(lambda w: np.logaddexp(0, -margins @ w).sum(), np.zeros(2), tol=1e-10).fun

    return cp.Problem(cp.Minimize(loss), rows), min(fit(s) for s in subsets(4, 2) if len(s) == 2)


def case_counts(random, unit=1e6):
    """A Poisson model of counts in the millions, with effects in steps of a quarter."""
    design = random.integers(0, 3, (6, 3)) / 4
    counts = unit * np.exp(design @ random.uniform(-3, 3, 3))
    k, all_k = cp.Variable(3, integer=True), grid(-4, 4, 3)
    loss = cp.sum(cp.exp(math.log(unit) + design @ k)) - counts @ design @ k
    values = unit * np.exp(all_k @ design.T).sum(axis=1) - all_k @ design.T @ counts
    return cp.Problem(cp.Minimize(loss), [k >= -4, k <= 4]), least(values)


def ballots(random, unit=1e9):
    """Whole items, in the billions, shared among regions with logarithmic use.

    Rounding costs next to nothing.
    """
    weight, total = random.uniform(1, 4, 3), float(round(1e7 * max(unit, 1 / unit) ** 0.5))
    k = cp.Variable(3, integer=True)
    problem = cp.Problem(cp.Maximize(weight @ cp.log(k)), [cp.sum(k) == total])
    return problem, float(weight @ np.log(total * weight / weight.sum()))


def calibration(random, unit=1e3):
    """Least squares on three of four sensors, which explain the readings to five digits."""
    sensors = random.uniform(1, 9, (8, 4))
    readings = unit * (sensors[:, :2] @ [3, 5] + 1e-4 * random.normal(size=8))
    weights, on = cp.Variable(4), cp.Variable(4, boolean=True)
    rows = [cp.abs(weights) <= 100 * unit * on, cp.sum(on) <= 3]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(sensors @ weights - readings)), rows)
    return problem, min(np.linalg.lstsq(sensors[:, s], readings)[1][0] for s in subsets(4, 3) if s)


def time_slots(random, unit=1e6):
    """The least energy in joules that sends each user's bits, with whole slots of `unit` hertz seconds."""
    bits, noise = unit * random.uniform(2, 14, 3), 1e-13 * random.uniform(1, 9, 3)
    k, all_k, energy = cp.Variable(3, integer=True), grid(1, 12, 3), cp.Variable(3)
    rows = [cp.sum(k) <= 12, cp.ExpCone(bits, unit * k, cp.multiply(energy, 1 / noise) + unit * k)]
    values = (unit * all_k * np.expm1(bits / unit / all_k)) @ noise
    return cp.Problem(cp.Minimize(cp.sum(energy)), rows), least(values, all_k.sum(axis=1) <= 12)


def faint_links(random, unit=1e-9):
    """Links under a budget, each with a signal of a millionth of its noise."""
    gain, price = 1e-6 * random.uniform(1, 3, 5) / unit, random.uniform(1, 3, 5)
    watts, on, all_on = cp.Variable(5, nonneg=True), cp.Variable(5, boolean=True), grid(0, 1, 5)
    rate = 1e9 * cp.sum(cp.log1p(cp.multiply(gain, watts)))
    problem = cp.Problem(cp.Maximize(rate), [watts <= unit * on, price @ on <= 5])
    return problem, -least(-1e9 * all_on @ np.log1p(gain * unit), all_on @ price <= 5)


def factory_output(random, unit=1e9):
    """Capital, crews and grams of catalyst for the largest Cobb-Douglas output."""
    price, size = unit * random.uniform(1, 3, 3), np.array([unit, 1e3, 1 / unit])
    k, all_k = cp.Variable(3, integer=True), grid(0, 20, 3)
    problem = cp.Problem(cp.Maximize(cp.geo_mean(cp.multiply(size, k), [1, 2, 4])), [price @ k <= 20 * unit])
    output = ((size * all_k) ** (np.array([1, 2, 4]) / 7)).prod(axis=1)
    return problem, -least(-output, all_k @ price <= 20 * unit)


def head_counts(random, unit=1e6):
    """Whole numbers in the millions, whose rounding is all of the cost."""
    target, k = min(1e7, max(unit, 1 / unit)) * random.uniform(1, 9, 3), cp.Variable(3, integer=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(k - target))), float(((target - target.round()) ** 2).sum())


def no_blend_fits(random, unit=1e6):
    """A tolerance on a blend that the best whole recipe misses by one percent."""
    content, k = unit * random.uniform(1, 9, (4, 3)), cp.Variable(3, integer=True)
    target = content @ random.uniform(1, 6, 3)
    limit = 0.99 * least(((grid(0, 8, 3) @ content.T - target) ** 2).sum(axis=1))
    rows = [k >= 0, k <= 8, cp.sum_squares(content @ k - target) <= limit]
    return cp.Problem(cp.Minimize(cp.sum(k)), rows), "infeasible"


def rare_words(random, unit=1e-12):
    """The nearest distribution on two words to a prior that spans twelve orders."""
    prior = unit * 1e-3 ** np.arange(5) * random.uniform(1, 3, 5)
    p, on = cp.Variable(5), cp.Variable(5, boolean=True)
    rows = [cp.sum(p) == unit, p <= unit * on, cp.sum(on) <= 2, on[0] == 0, on[1] + on[2] <= 1]
    problem = cp.Problem(cp.Minimize(cp.sum(cp.rel_entr(p, prior))), rows)
    return problem, unit * math.log(unit / (prior[1] + prior[3]))


FAMILIES = [
    *(order_quantities, tablets, exact_fit, shielding, too_little_shielding, kelly_lots, router_delay),
    *(trace_species, depot, dispatch, carriers, loan_default, case_counts, ballots, calibration),
    *(time_slots, faint_links, factory_output, head_counts, no_blend_fits, rare_words),
]
