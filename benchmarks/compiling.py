"""Compile speed and memory, beside the time that MOSEK takes to read the same file and write it back."""

import argparse
import compileall
import importlib.util
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import heading, row

EXPCC = [sys.executable, "-m", "expcc", "-q"]
MOSEK = "import mosek, sys; task = mosek.Task(); task.readdata(sys.argv[1]); task.writedata(sys.argv[2])"
# Each cone is (v, 1, 39 terms). The model is made in a child, whose memory no later child inherits.
MAKE = """
import sys, numpy as np, expcc
from scipy import sparse
cones, terms, random = int(sys.argv[1]), 39, np.random.default_rng(0)
columns = (random.integers(cones, size=(cones, 1)) + np.arange(terms) * (cones // terms)) % cones
columns = np.column_stack([cones + np.arange(cones), columns]).ravel()
values = np.column_stack([np.ones(cones), -random.random((cones, terms)) / terms]).ravel()
starts = np.append(0, np.cumsum(np.tile([1, 0, terms], cones)))
matrix = sparse.vstack([np.repeat([1.0, 0.0], cones)[None, :], sparse.csr_array((values, columns, starts))])
model = expcc.build(
    np.repeat([0.0, 1.0], cones), matrix, np.append(-cones / 2, np.tile([0.0, 1.0, 0.0], cones)),
    [("L-", 1)] + [("EXP", 3)] * cones, integers=np.arange(cones // 2),
    lower=np.repeat([0, -np.inf], cones), upper=np.repeat([1, np.inf], cones),
)
expcc.write(model, sys.argv[2])
"""


def measure(*command: str | Path) -> tuple[float, float]:
    """The seconds from start to exit, and the peak memory in bytes."""
    started = time.perf_counter()
    process = subprocess.Popen(command)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return time.perf_counter() - started, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def sizes(folder: Path, counts: list[int], repeats: int) -> None:
    """The commands take turns, so that a drift in the machine's speed touches all alike."""
    heading(["cones", "MB", "command", "seconds", "ratio to MOSEK", "peak memory over input size"])
    for cones in counts:
        subprocess.run([sys.executable, "-c", MAKE, str(cones), model := folder / "in.cbf"], check=True)
        commands: dict[str, tuple[str | Path, ...]] = {"MOSEK, to cbf": (sys.executable, "-c", MOSEK, model)}
        for kind in ("cbf", "mps", "lp"):
            commands[f"log -N 1, to {kind}"] = (*EXPCC, model, "--method", "log", "-N", "1", "-o")
        if cones == 100_000:
            commands["log -N 3, to mps"] = (*EXPCC, model, "--method", "log", "-N", "3", "-o")
            commands["default, to mps"] = (*EXPCC, model, "-o")
        runs: dict[str, list[tuple[float, float]]] = {label: [] for label in commands}
        for _ in range(repeats if cones <= 100_000 else 1):
            for label, command in commands.items():
                runs[label].append(measure(*command, output := folder / f"out.{label.split()[-1]}"))
                output.unlink()
        size, peer = model.stat().st_size, statistics.median(seconds for seconds, _ in runs["MOSEK, to cbf"])
        for label, results in runs.items():
            seconds, memory = map(statistics.median, zip(*results, strict=True))
            row(
                f"{cones:,}",
                f"{size / 1e6:.0f}",
                label,
                f"{seconds:.1f}",
                f"{seconds / peer:.2f}",
                f"{memory / size:.1f}",
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cones", type=int, nargs="*", default=[10_000, 100_000, 1_000_000])
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    # An installed package has its bytecode, as MOSEK's has. A checkout may not.
    compileall.compile_dir(Path(importlib.util.find_spec("expcc").origin).parent, quiet=1)
    with tempfile.TemporaryDirectory() as name:
        sizes(folder := Path(name), arguments.cones, arguments.repeats)
        sample = Path(__file__).parents[1] / "samples" / "packing.cbf"
        small = statistics.median(measure(*EXPCC, sample, "-o", folder / "small.mps")[0] for _ in range(5))
        print(f"\na small file: {small:.2f} s")
        if corpus := os.environ.get("EXPCC_CORPUS"):
            batch: list[str | Path] = [
                *EXPCC,
                f"{corpus}/mi",
                f"{corpus}/cont",
                "--out-dir",
                folder / "batch",
            ]
            one, two = (measure(*batch, "-j", jobs)[0] for jobs in "12")
            print(f"the corpus: {one:.1f} s with -j 1, {two:.1f} s with -j 2, a speed-up of {one / two:.2f}")


if __name__ == "__main__":
    main()
