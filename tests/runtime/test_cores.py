"""A solve runs each BLAS on one thread, and gives the caller's threads back."""

import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from threadpoolctl import threadpool_info, threadpool_limits

from expcc.runtime.cores import serial_algebra

WITH_MATRICES = """
import os
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "2"
import sys, expcc, threadpoolctl

def counts():
    return [each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"]

expcc.solve(expcc.build([1], [[1]], [-0.5], [("L+", 1)], integers=[0]), solver="highs")
assert "scipy.linalg" not in sys.modules
(before,), seen = set(counts()), []
rows, cones = [[-1, -2, 0], [1, 0, 0], [0, 0, 1], [0, 1, 0]], [("L+", 1), ("PSD", 3)]
model = expcc.build([0, 0, 1], rows, [9, 0, 0, 0], cones, integers=[0, 1], maximize=True)
expcc.solve(model, solver="highs", threads=1, on_progress=lambda step: seen.append(counts()))
assert "scipy.linalg" in sys.modules and set(sum(seen[:-1], [])) == {1}, seen
assert set(counts()) == {before}, counts()
"""


def counts():
    return {each["filepath"]: each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_the_last_of_two_solves_that_overlap_gives_the_threads_back():
    with threadpool_limits(3, "blas"), ExitStack() as second:
        before = counts()  # a library that was built without threads stays at 1
        with serial_algebra():
            second.enter_context(serial_algebra())
        assert set(counts().values()) == {1}
        second.close()
        assert counts() == before and 3 in before.values()


def test_scipys_blas_is_loaded_only_for_matrices_and_is_then_limited_too():
    subprocess.run([sys.executable, "-c", WITH_MATRICES], check=True, cwd=Path(__file__).parents[2])
