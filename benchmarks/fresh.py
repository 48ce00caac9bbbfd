"""Five families that were written after the search was tuned, from fields that it had not met."""

from collections.abc import Callable
from pathlib import Path

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

import expcc.cvxpy


def crash_factors(path: Path, random: np.random.Generator) -> None:
    """Explain a year's crashes at 300 junctions by at most 6 of 60 features: a Poisson regression."""
    features = random.normal(size=(300, 60)) + 0.5 * random.normal(size=(300, 1))
    years = random.uniform(0.5, 3, 300)
    crashes = random.poisson(years * np.exp(1 + features[:, :10] @ random.normal(0, 0.15, 10)))
    m, every = pyo.ConcreteModel(), range(60)
    m.effect, m.base, m.used = pyo.Var(every), pyo.Var(), pyo.Var(every, domain=pyo.Binary)
    m.log_rate, m.rows = pyo.Var(range(300)), pyo.ConstraintList()
    for i, rate in m.log_rate.items():
        m.rows.add(rate == m.base + sum(features[i, j] * m.effect[j] for j in every))
    for j in every:
        m.rows.add(abs(m.effect[j]) <= 2 * m.used[j])
    m.rows.add(sum(m.used.values()) <= 6)
    loss = sum(years[i] * pyo.exp(rate) - int(crashes[i]) * rate for i, rate in m.log_rate.items())
    m.cost = pyo.Objective(expr=loss + 20 * sum(effect**2 for effect in m.effect.values()))
    m.write(str(path))


def shim_coils(path: Path, random: np.random.Generator) -> None:
    """Flatten a magnet's field at 160 probes, in microtesla, with at most 7 of 48 coils of up to 5 A."""
    coils, probes = random.normal(size=(48, 3)), random.uniform(-0.08, 0.08, (160, 3))
    coils *= 0.15 / np.linalg.norm(coils, axis=1, keepdims=True)
    field = 0.02 / np.linalg.norm(probes[:, None] - coils, axis=2) ** 3
    error = field @ random.normal(0, 0.5, 48) + random.standard_t(3, 160)
    amps, fitted = cp.Variable(48), cp.Variable(48, boolean=True)
    cost = cp.sum(cp.huber(field @ amps + error - cp.Variable(), 3)) + 40 * cp.sum_squares(amps)
    rows = [amps <= 5 * fitted, amps >= -5 * fitted, cp.sum(fitted) <= 7]
    expcc.cvxpy.write(cp.Problem(cp.Minimize(cost), rows), path)


def server_power(path: Path, random: np.random.Generator) -> None:
    """Spread 30 services' requests over 14 servers, whose watts grow as the cube of their load."""
    demand, speed = random.uniform(200, 1500, 30), random.uniform(3000, 6000, 14)
    idle, transit = random.uniform(90, 160, 14), random.uniform(0, 0.02, (14, 30))
    m, servers, services = pyo.ConcreteModel(), range(14), range(30)
    m.on, m.sent = pyo.Var(servers, domain=pyo.Binary), pyo.Var(servers, services, bounds=(0, None))
    m.busy, m.rows = pyo.Var(servers, bounds=(0, 1)), pyo.ConstraintList()
    for j in services:
        m.rows.add(sum(m.sent[i, j] for i in servers) == demand[j])
    for i in servers:
        m.rows.add(speed[i] * m.busy[i] == sum(m.sent[i, j] for j in services))
        m.rows.add(m.busy[i] <= m.on[i])
    watts = sum(idle[i] * m.on[i] + 300 * m.busy[i] ** 3 for i in servers)
    m.cost = pyo.Objective(expr=watts + sum(transit[key] * sent for key, sent in m.sent.items()))
    m.write(str(path))


def theatre_lists(path: Path, random: np.random.Generator) -> None:
    """Give 40 operations to 4 theatre days of 480 minutes, each of which overruns with a chance below 5%."""
    minutes = random.uniform(40, 150, 40)
    spread, urgency = minutes * random.uniform(0.1, 0.5, 40), minutes * random.uniform(0.5, 2, 40)
    booked = cp.Variable((4, 40), boolean=True)
    rows = [day @ minutes + 1.645 * cp.norm(cp.multiply(spread, day)) <= 480 for day in booked]
    worth = np.array([1, 0.9, 0.8, 0.7]) @ booked @ urgency
    expcc.cvxpy.write(cp.Problem(cp.Maximize(worth), [*rows, cp.sum(booked, axis=0) <= 1]), path)


def fire_cameras(path: Path, random: np.random.Generator) -> None:
    """Spend $900,000 on towers at some of 45 hills, so that the fewest hectares of 200 cells burn unseen."""
    distance = np.linalg.norm(random.uniform(0, 60, (200, 1, 2)) - random.uniform(0, 60, (45, 2)), axis=2)
    missed = np.log1p(-0.95 * np.exp(-distance / 12) * (random.random((200, 45)) < 0.8))
    built = cp.Variable(45, boolean=True)
    burnt = random.lognormal(4, 1, 200) @ cp.exp(missed @ built)
    expcc.cvxpy.write(cp.Problem(cp.Minimize(burnt), [random.uniform(8e4, 16e4, 45) @ built <= 9e5]), path)


FRESH: dict[str, Callable[[Path, np.random.Generator], None]] = {
    "crash_factors.nl": crash_factors,
    "shim_coils.cbf": shim_coils,
    "server_power.nl": server_power,
    "theatre_lists.cbf": theatre_lists,
    "fire_cameras.cbf": fire_cameras,
}


def written(folder: Path, seed: int = 0) -> list[Path]:
    for name, write in FRESH.items():
        write(folder / name, np.random.default_rng(seed))
    return [folder / name for name in FRESH]
