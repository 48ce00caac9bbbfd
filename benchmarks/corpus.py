"""Solve every public model with a published result, on open solvers, beside SCIP's own nonlinear rows.

Exits with 1 if the default gives any wrong status, value or bound.
"""

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from common import (
    GAP,
    PUBLISHED_TOLERANCE,
    claims_solved,
    geometric_mean,
    heading,
    name_of,
    published,
    row,
    solve,
)

QUICK = ("syn05", "syn10h", "syn20h", "synthes", "exp", "beck", "isil")


def judge(record: dict[str, Any], optimum: float | str) -> str:
    if isinstance(optimum, str) or record["status"] in ("infeasible", "unbounded"):
        return (
            "right" if record["status"] == optimum else "open" if record["status"] == "unknown" else "WRONG"
        )
    slack, value, bound = PUBLISHED_TOLERANCE * abs(optimum), record["objective"], record["bound"]
    if (value is not None and value < optimum - slack) or (bound is not None and bound > optimum + slack):
        return "WRONG"
    if record["status"] != "optimal":
        return "open"
    return "right" if value <= optimum + slack + GAP * abs(value) else "WRONG"


def judge_own_word(record: dict[str, Any], optimum: float | str) -> str:
    """What a user of the solver alone would have been told."""
    if record.get("approximate_status") == "infeasible":
        return "right" if optimum == "infeasible" else "WRONG"
    if not claims_solved(record):
        return "open"
    value = record["approximate_objective"]
    is_right = not isinstance(optimum, str) and abs(value - optimum) <= (GAP + PUBLISHED_TOLERANCE) * abs(
        optimum
    )
    return "right" if is_right else "WRONG"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=120)
    parser.add_argument("--race", type=float, default=60, help="seconds for the comparison; 0 leaves it out")
    parser.add_argument("--quick", action="store_true", help="a few small models")
    parser.add_argument("-j", type=int, default=1, help="models at a time, each on one thread")
    arguments = parser.parse_args()
    models = {
        p: v for p, v in published("mi", "cont").items() if p.name.startswith(QUICK) or not arguments.quick
    }

    def run(path: Path) -> dict[str, Any]:
        ours = solve(path, arguments.time_limit, open_only=True)
        entry = {"kind": path.parent.name, "verdict": judge(ours, models[path]), "wall": ours["wall"]}
        if arguments.race and entry["kind"] == "mi":
            native = solve(path, arguments.race, "--method native --solver scip")
            entry |= {"native": judge_own_word(native, models[path]), "native wall": native["wall"]}
            entry["checked"] = judge(native, models[path])
        return entry

    heading(["model", "default", "seconds", "SCIP's own word", "seconds", "the same, checked by expcc"])
    entries = []
    with ThreadPoolExecutor(arguments.j) as threads:
        for path, entry in zip(models, threads.map(run, models), strict=True):
            native = (
                (entry["native"], f"{entry['native wall']:.1f}", entry["checked"])
                if "native" in entry
                else "---"
            )
            row(name_of(path), entry["verdict"], f"{entry['wall']:.1f}", *native)
            entries.append(entry)

    print()
    for kind in ("cont", "mi"):
        verdicts = [entry["verdict"] for entry in entries if entry["kind"] == kind]
        print(f"{kind}: {verdicts.count('right')} of {len(verdicts)} proven, {verdicts.count('WRONG')} wrong")
    if raced := [entry for entry in entries if "native" in entry]:
        ours = [entry for entry in raced if entry["verdict"] == "right" and entry["wall"] <= arguments.race]
        ratios = [entry["wall"] / entry["native wall"] for entry in ours if entry["native"] == "right"]
        words = [entry["native"] for entry in raced]
        print(
            f"in {arguments.race:g} s: default {len(ours)} proven; "
            f"SCIP {words.count('right')} right, {words.count('WRONG')} wrong"
        )
        print(f"time ratio on the {len(ratios)} that both get right: {geometric_mean(ratios)}")
        print(f"slower on {sum(ratio > 1 for ratio in ratios)}, at worst {max(ratios, default=0):.2f}")
    return int(any("WRONG" in (entry["verdict"], entry.get("checked")) for entry in entries))


if __name__ == "__main__":
    sys.exit(main())
