"""How late a solve of a large model ends: after its time limit, and after Ctrl-C or SIGTERM.

The method is the one that hands the solver the most. Times run from the start of the process, or from the
signal, to its exit. Exits with 1 if a limit is passed by more than 10% and a second, or a signal takes
more than 2 s.
"""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import heading, row, solve
from unseen import write_allocation


def after_signal(path: Path, options: str, number: int, delay: float) -> tuple[float, str]:
    command = [sys.executable, "-m", "expcc", str(path), "--solve", "--json", "-q", *options.split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        time.sleep(delay)
        sent = time.perf_counter()
        process.send_signal(number)
        record = json.loads(process.communicate()[0])
    return time.perf_counter() - sent, record["status"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--terms", type=int, default=200_000)
    parser.add_argument("--limits", type=float, nargs="+", default=[2, 25])
    parser.add_argument("--delay", type=float, default=20, help="seconds before the signal")
    arguments, is_late = parser.parse_args(), False
    heading(["options", *(f"a limit of {limit:g} s" for limit in arguments.limits), "after the signal"])
    with tempfile.TemporaryDirectory() as folder:
        write_allocation(path := Path(folder) / "large.nl", arguments.terms)
        for solver, number in (("highs", signal.SIGINT), ("scip", signal.SIGTERM)):
            options, cells = f"--solver {solver} --method cutting-plane", []
            for limit in arguments.limits:
                record = solve(path, limit, options, threads=None)
                cells.append(f"{record['wall']:.1f} s, {record['status']}")
                is_late |= record["wall"] > 1.1 * limit + 1
            seconds, status = after_signal(path, options, number, arguments.delay)
            row(options, *cells, f"{seconds:.1f} s, {status}")
            is_late |= seconds > 2
    return int(is_late)


if __name__ == "__main__":
    sys.exit(main())
