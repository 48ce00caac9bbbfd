"""Read an .nl file with a million linear nonzeros and 100,000 nonlinear terms, beside Pyomo's writing it.

The terms are exp, log, a square and x log x in turn. Times are CPU seconds in one process.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from common import heading, row

import expcc


def build(count: int, in_rows: bool) -> pyo.ConcreteModel:
    """Each term is in a row with 10 nonzeros; or all are in the objective, and the rows have 100."""
    rng, model = np.random.default_rng(0), pyo.ConcreteModel()
    model.x = pyo.Var(range(count), bounds=(0.1, 10))
    x, c = list(model.x.values()), rng.uniform(1, 2, count).tolist()
    kinds = (
        lambda i: c[i] * pyo.exp(c[i] * x[i] - x[i - 1]),
        lambda i: -pyo.log(1 + c[i] * x[i]),
        lambda i: (x[i] - c[i]) ** 2,
        lambda i: x[i] * pyo.log(x[i]),
    )
    terms, shape = [kinds[i % 4](i) for i in range(count)], (count, 10) if in_rows else (count // 10, 100)
    columns, values = rng.integers(count, size=shape).tolist(), rng.uniform(1, 2, shape).tolist()
    model.rows = pyo.ConstraintList()
    for i in range(shape[0]):
        linear = pyo.quicksum(value * x[j] for value, j in zip(values[i], columns[i], strict=True))
        model.rows.add((linear + terms[i] if in_rows else linear) <= 500)
    model.goal = pyo.Objective(expr=x[0] if in_rows else pyo.quicksum(terms))
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--terms", type=int, default=100_000)
    count = parser.parse_args().terms
    heading(["the terms are in", "Pyomo writes", "expcc reads", "ratio"])
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "model.nl")
        for place in ("the objective", "the rows"):
            model, started = build(count, place == "the rows"), time.process_time()
            model.write(path)
            writing, started = time.process_time() - started, time.process_time()
            expcc.read(path)
            reading = time.process_time() - started
            row(place, f"{writing:.2f}", f"{reading:.2f}", f"{reading / writing:.2f}")


if __name__ == "__main__":
    main()
