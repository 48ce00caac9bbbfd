"""Files, small models and ways to run, shared by the tests."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import expcc
from benchmarks.rescaling import CHANGES, rewritten
from expcc.formats.solution import read_point

ROOT = Path(__file__).parents[1]
SAMPLES, CASES, UNITS = ROOT / "samples", ROOT / "tests" / "cases", ROOT / "tests" / "units"
BOUNDED_SAMPLES = sorted({*SAMPLES.glob("*.cbf")} - {SAMPLES / "design.cbf"})  # whose files state an error
PUBLISHED_TOLERANCE = 2e-5  # published optima differ among themselves by up to 1.2e-5


def _optimum(text):
    return text if text.isalpha() or not text else float(text)


def _optima(folder):
    with open(folder / "index.csv") as index:
        return {row["path"]: _optimum(row["optimum"]) for row in csv.DictReader(index)}


CASE_OPTIMA, UNIT_OPTIMA = _optima(CASES), _optima(UNITS)


def in_other_units(model, folder, spread, seed, changes=CHANGES):
    """The model as read from a rescaled file, the objective's factor, and each variable's."""
    changed, objective, columns = rewritten(model, spread, seed, changes)
    expcc.write(changed, folder / "rescaled.cbf")
    return expcc.read(folder / "rescaled.cbf"), objective, columns


def times(factor, optimum):
    return optimum if isinstance(optimum, str) else factor * optimum


def corpus():
    """The published optimum, or "", of each public file."""
    folder = os.environ.get("EXPCC_CORPUS")
    if not folder:
        return {}
    with open(Path(folder) / "index.csv") as index:
        return {
            Path(folder).resolve() / row["path"]: _optimum(row["published_optimum"])
            for row in csv.DictReader(index)
        }


def corpus_file(name):
    found = [(path, optimum) for path, optimum in corpus().items() if path.name == f"{name}.cbf.gz"]
    return found[0] if found else pytest.skip("needs the public files in EXPCC_CORPUS")


def one_cone(lower, upper, cost=(0, 0, 1), maximize=True, **more):
    """The variables are the cone's own (x, y, z)."""
    return expcc.build(
        cost, np.eye(3), np.zeros(3), [("EXP", 3)], lower=lower, upper=upper, maximize=maximize, **more
    )


def fresh(path):
    """The path, with no file at it. Writing over a file waits for the disk, which adds up in a loop."""
    path.unlink(missing_ok=True)
    return path


def read_solution(path, model):
    return read_point(str(path), model).values


def command(*arguments):
    return [sys.executable, "-m", "expcc", *map(str, arguments)]


def run_process(*arguments, **settings):
    return subprocess.run(command(*arguments), capture_output=True, timeout=120, **settings)


def assert_never_wrong(result, optimum, maximize=False, tolerance=1e-6):
    """Whatever the result claims is true, though it may claim little."""
    if isinstance(optimum, str):
        assert result.status in (optimum, "unknown", *["feasible"] * (optimum == "unbounded"))
        return
    assert result.status in ("optimal", "feasible", "unknown")
    sign, slack = -1 if maximize else 1, tolerance * abs(optimum)
    if result.bound is not None:
        assert sign * (result.bound - optimum) <= slack
    if result.objective is not None:
        assert sign * (optimum - result.objective) <= slack
        assert result.max_violation <= 1e-6
    if result.status == "optimal":
        assert result.objective == pytest.approx(optimum, rel=1e-4 + tolerance, abs=0)


def assert_right(result, optimum, maximize=False, tolerance=1e-6):
    assert result.status == (optimum if isinstance(optimum, str) else "optimal")
    assert_never_wrong(result, optimum, maximize, tolerance)
