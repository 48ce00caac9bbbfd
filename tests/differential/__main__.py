"""python -m tests.differential SEED COUNT [-j WORKERS] [--typed | --semidefinite]

Tries the models of the seeds from SEED on. It prints each result that is not right, and then the counts. The
exit code is 1 if any is wrong, crashed or loose. The last two take the models of those folders.
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.differential.judging import FAULTS, verdicts
from tests.semidefinite import judging as semidefinite
from tests.typed import judging as typed


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("seed", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("-j", type=int, default=1, metavar="WORKERS")
    for name, models in (("--typed", typed), ("--semidefinite", semidefinite)):
        parser.add_argument(name, action="store_const", const=models.verdicts, dest="judge")
    arguments = parser.parse_args()
    seeds, counts = range(arguments.seed, arguments.seed + arguments.count), Counter()
    with ProcessPoolExecutor(arguments.j) as pool:
        for seed, found in zip(seeds, pool.map(arguments.judge or verdicts, seeds), strict=True):
            counts["models", "judged" if found else "with no truth"] += 1
            for name, verdict, told in found or ():
                counts[f"{name.split()[0]}s", verdict] += 1
                if verdict != "right":
                    print(f"{verdict.upper()} seed {seed}, {name}: {told[:700]}", flush=True)
    print("; ".join(f"{kind} {verdict} {n}" for (kind, verdict), n in sorted(counts.items())))
    return int(any(verdict in FAULTS for _, verdict in counts))


if __name__ == "__main__":
    sys.exit(main())
