"""Try the models of some seeds. Print each result that is not right, and then the counts.

The exit code is 1 if any verdict occurs more often than tests/differential/allowance.py allows.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from expcc.options import ALGORITHMS
from expcc.solvers import SOLVERS
from tests.differential.allowance import excesses, shortfalls, tally
from tests.differential.judging import verdicts
from tests.differential.plan import USUAL, Plan
from tests.semidefinite import judging as semidefinite
from tests.typed import judging as typed


def parser():
    parser = argparse.ArgumentParser(prog="python -m tests.differential", description=__doc__)
    parser.add_argument("seed", type=int, help="the first")
    parser.add_argument("count", type=int)
    parser.add_argument("-j", type=int, default=1, metavar="WORKERS")
    for name, models in (("typed", typed), ("semidefinite", semidefinite)):
        told = f"the models of tests/{name}"
        parser.add_argument(f"--{name}", action="store_const", const=models.verdicts, dest="judge", help=told)
    parser.add_argument("--solvers", nargs="+", choices=("auto", *SOLVERS), default=USUAL.solvers)
    parser.add_argument("--methods", nargs="+", choices=("auto", *ALGORITHMS), default=USUAL.methods)
    parser.add_argument("--threads", type=int, default=1, help="of each solve; with more than 1, it races")
    parser.add_argument("--no-files", action="store_true", help="only solve")
    parser.add_argument("--one-language", action="store_true", help="CVXPY and Pyomo take turns")
    return parser


def main(words=None):
    given = parser().parse_args(words)
    plan = Plan(given.solvers, given.methods, given.threads, not given.no_files, not given.one_language)
    seeds, findings = range(given.seed, given.seed + given.count), []
    if not seeds or not plan.solves():
        parser().error("these options leave nothing to solve")
    with ProcessPoolExecutor(given.j) as pool:
        judged = (pool.map if given.j > 1 else map)(partial(given.judge or verdicts, plan=plan), seeds)
        for seed, found in zip(seeds, judged, strict=True):
            findings += found
            for group, trial, verdict, told in shortfalls(found):
                print(f"{verdict.upper()} seed {seed}, {group}, {trial}: {told[:700]}", flush=True)
    for group, counts in tally(findings).items():
        print(f"{group}:", ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common()))
    for line in (failures := excesses(findings)):
        print("FAILED", line)
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
