"""The commands that look and do not convert: check and info."""

import os
import shlex
import sys
from typing import Any

import click

from expcc.batch.exits import DONE, NO_POINT
from expcc.cli import screen
from expcc.cli.command import PATH, Command, option
from expcc.cli.options import COMPILING, LIMITS, MESSAGES, METHOD
from expcc.errors import UsageError
from expcc.options import Options, flag
from expcc.runtime.clock import Clock
from expcc.runtime.context import Context
from expcc.runtime.streams import solver_log
from expcc.schemes import METHODS

_REPAIR = [
    option("--repair", bool, "Fix the integers, solve the true model, and write a verified point."),
    option(
        "--bound VALUE", float, "The solver's bound on an outer file: states an interval for the optimum."
    ),
    option(
        "-o --solution FILE",
        PATH,
        "Where to write it; the same as REPAIRED (default: beside ANSWER, as .repaired.sol).",
    ),
]
_SECTIONS = {**COMPILING, "Limits": LIMITS, "Messages": MESSAGES}


@click.command(
    cls=Command,
    sections={"Repair": _REPAIR, "Method": METHOD, **_SECTIONS},
    examples="expcc check in.cbf answer.sol\nexpcc check in.cbf answer.sol --repair --solution fixed.sol",
)
@click.argument("model", type=PATH)
@click.argument("answer", type=PATH)
@click.argument("repaired", type=PATH, required=False)
def check(
    model: str,
    answer: str,
    repaired: str | None,
    repair: bool,
    bound: float | None,
    solution: str | None,
    as_json: bool,
    quiet: bool,
    **keywords: Any,
) -> int:
    """Check a solver's answer on the true cones.

    ANSWER is a solution file of expcc, Gurobi, CPLEX, Xpress, COPT, MOSEK, SCIP, HiGHS, CBC or GLPK, an AMPL
    .sol file, or a CSV table. Repeat the options that MODEL was compiled with,
    so that the point is held against the same ranges.
    """
    from expcc import api
    from expcc.cli import summary
    from expcc.formats.model_reader import files_of
    from expcc.formats.sink import guard_outputs

    options, target = Options.parse(keywords), repaired or solution
    if (target and not repair) or (repaired and solution):
        raise UsageError("a file for the repaired point needs --repair, and can be named only once")
    if repair and not target:
        target = "-" if answer == "-" else os.path.splitext(answer.removesuffix(".gz"))[0] + ".repaired.sol"
    if model == answer == "-" or (as_json and target == "-"):
        raise UsageError("standard input and output can each be used only once")
    guard_outputs([target], [*files_of(model), answer, options.center_file])
    with solver_log(False):
        result = api.check(model, answer, repair=repair, bound=bound, **keywords)
    written = target if result.repaired and result.repaired.x is not None else None
    if result.repaired and written:
        api.write(result.repaired, written)
    command = _recompile_command(model, answer, options) if result.outside_count else None
    if not quiet:
        stream = sys.stderr if as_json or target == "-" else sys.stdout
        screen.facts(summary.checked(result, command, written), stream)
    if as_json:
        screen.record({"input": model, **result.as_dict(), "recompile": command, "solution": written})
    return DONE if result.feasible or (result.repaired and result.repaired.x is not None) else NO_POINT


def _recompile_command(model: str, answer: str, options: Options) -> str:
    """The compile that is centered on the answer, and otherwise asks for what these options did."""
    method = METHODS[options.method]
    words, kept = ["expcc", model, "--center", answer], ["eps", "gap", "side", "target", "for_solver"]
    if options.method != "auto" and (method.centered or method.twin):
        words += ["--method", method.twin or options.method]
        kept += ["N", "s"]
    for name in kept:
        if (value := getattr(options, name)) is not None:
            words += [flag(name), str(value)]
    return shlex.join([*words, "-o", "recentered.mps"])


@click.command(cls=Command, sections=_SECTIONS, examples="expcc info in.cbf --eps 1e-5")
@click.argument("model", type=PATH)
def info(model: str, as_json: bool, quiet: bool, **keywords: Any) -> None:
    """Show a model's sizes and ranges, and what each method would add."""
    from expcc.cli import summary
    from expcc.formats.model_reader import read_model
    from expcc.inspection.survey import survey_model

    options = Options.parse(keywords)
    context = Context(options, Clock(), screen.silence if quiet else screen.tell)
    with solver_log(False):
        survey = survey_model(read_model(model, options.max_bytes, options.max_size), context)
    if as_json:
        screen.record({"input": model, **survey.as_dict()})
    elif not quiet:
        screen.facts(summary.surveyed(survey, model), sys.stdout)
        if survey.range:
            screen.tell("", sys.stdout)
            screen.table(summary.cost_table(survey), sys.stdout, numeric=(2, 3, 4, 5))
