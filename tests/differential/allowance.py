"""The verdicts on solves and files, and how many of each a run may have.

right       all that was asked for, with no warning
wrong       a false status, bound, value or point; or a file on the wrong side, with no warning
loose       a file on its side, but ten times farther than stated, with no warning
warned      a file that is either, with a warning
doubted     a right result with a warning, for a model that has an optimum
withdrawn   a file or a solve whose first form failed expcc's own validation
unproven    a solve that claims nothing false, and too little
relaxed     the same, where a nonlinear equality or a strict condition is named as the cause
unsolved    a file that SCIP does not finish, for lack of time or by an error of its own
refused     an error of expcc's own
unlicensed  a solver's licence does not take the model
crashed     any other exception
unknown     a model whose optimum the tester cannot find
"""

from collections import Counter
from typing import NamedTuple

# Shares of the models, of the files, or of the solves with one solver and method. The rest may not occur.
ALLOWANCE = {
    "right": 1.0,
    "unproven": 0.01,
    "refused": 0.01,
    "withdrawn": 0.01,
    "warned": 0.02,
    "unsolved": 0.02,
    "doubted": 0.1,
    "relaxed": 0.05,
    "unknown": 0.1,
    "unlicensed": 0.25,
}


class Finding(NamedTuple):
    group: str  # "models", "files", or the solves with one solver and method
    trial: str
    verdict: str
    told: str = ""


def tally(findings):
    """How often each verdict occurs in each group."""
    groups = {}
    for finding in findings:
        groups.setdefault(finding.group, Counter())[finding.verdict] += 1
    return groups


def excesses(findings):
    """A line for each verdict that a group has more often than is allowed."""
    return [
        f"{group}: {count} of {counts.total()} {verdict}, and {ALLOWANCE.get(verdict, 0):.0%} are allowed"
        for group, counts in tally(findings).items()
        for verdict, count in counts.items()
        if count > ALLOWANCE.get(verdict, 0) * counts.total()
    ]


def shortfalls(findings):
    """The findings that are not right."""
    return [finding for finding in findings if finding.verdict != "right"]
