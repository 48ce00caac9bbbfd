"""The applied families on open solvers, beside SCIP's own nonlinear rows, and at ten times the size.

Exits with 1 if a verified point of SCIP's refutes one of expcc's bounds.
"""

import argparse
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from common import GAP, claims_solved, geometric_mean, heading, row, solve

import expcc
from expcc.families import APPLIED
from expcc.families.applied import applied

EARLY = 2.0  # seconds, after which the best point is compared with the final one


def run(family: str, factor: int, seed: int, limit: float, peer_limit: float) -> dict[str, Any]:
    """Patrols have n^2 variables, so there the factor is on those."""
    n = round(APPLIED[family][1] * factor ** (0.5 if family == "patrol-assignment" else 1))
    with tempfile.TemporaryDirectory() as folder:
        expcc.write(applied(family, n, seed), path := Path(folder) / "model.cbf")
        ours = solve(path, limit, open_only=True)
        early = ours if ours["wall"] <= EARLY else solve(path, EARLY, open_only=True)
        peer = solve(path, peer_limit, "--method native --solver scip") if peer_limit else None
    best = ours["objective"]
    return {
        "proven": ours["status"] == "optimal",
        "seconds": ours["wall"],
        "early": float("inf") if early["objective"] is None else abs(early["objective"] - best) / abs(best),
        "peer": peer and (peer["wall"] if claims_solved(peer) else peer_limit),
        "peer proven": bool(peer and claims_solved(peer)),
        "contradicts": bool(
            peer and peer["objective"] and peer["objective"] < ours["bound"] - GAP / 10 * abs(best)
        ),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    parser.add_argument("--families", nargs="+", default=list(APPLIED), choices=APPLIED)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--race", type=float, default=20, help="seconds for the peer; 0 leaves it out")
    parser.add_argument("-j", type=int, default=1, help="solves at a time, each on one thread")
    arguments = parser.parse_args()
    heading(
        [
            *("family", "proven", "seconds", "at worst", f"off after {EARLY:g} s, at worst"),
            *("SCIP proves", "time over SCIP's, at worst", "ten times the size: proven", "seconds"),
        ]
    )
    is_wrong = False
    with ThreadPoolExecutor(arguments.j) as threads:
        started = {
            (family, factor): [
                threads.submit(
                    run, family, factor, seed, arguments.time_limit, arguments.race * (factor == 1)
                )
                for seed in arguments.seeds
            ]
            for family in arguments.families
            for factor in (1, 10)
        }
        for family in arguments.families:
            plain, large = ([future.result() for future in started[family, factor]] for factor in (1, 10))
            is_wrong |= any(entry["contradicts"] for entry in plain)
            row(
                family,
                sum(entry["proven"] for entry in plain),
                geometric_mean(entry["seconds"] for entry in plain),
                f"{max(entry['seconds'] for entry in plain):.2f}",
                f"{max(entry['early'] for entry in plain):.2%}",
                sum(entry["peer proven"] for entry in plain),
                f"{max(entry['seconds'] / entry['peer'] for entry in plain):.2f}" if arguments.race else "-",
                sum(entry["proven"] for entry in large),
                geometric_mean(entry["seconds"] for entry in large),
            )
    return int(is_wrong)


if __name__ == "__main__":
    sys.exit(main())
