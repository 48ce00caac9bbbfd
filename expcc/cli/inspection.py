"""The commands that look and do not convert: check and info."""

import os
import shlex
import sys
from typing import TYPE_CHECKING, Any

import click

from expcc.batch.exits import DONE, NO_POINT
from expcc.cli import screen
from expcc.cli.options import (
    PATH,
    Command,
    compile_options,
    limit_options,
    message_options,
    method_options,
    option,
)
from expcc.errors import UsageError, counted
from expcc.options import Options, flag
from expcc.runtime.streams import solver_log
from expcc.schemes import METHODS

if TYPE_CHECKING:
    from expcc.results import CheckResult


@click.command(
    cls=Command,
    epilog="expcc check in.cbf answer.sol\nexpcc check in.cbf answer.sol --repair --solution fixed.sol",
)
@click.argument("model", type=PATH)
@click.argument("answer", type=PATH)
@click.argument("repaired", type=PATH, required=False)
@option(
    "Repair",
    "--repair",
    is_flag=True,
    help="Fix the integers, solve the true model, and write a verified point.",
)
@option(
    "Repair",
    "-o",
    "--solution",
    type=PATH,
    metavar="FILE",
    help="Where to write it; the same as REPAIRED (default: beside ANSWER, as .repaired.sol).",
)
@method_options
@compile_options
@limit_options
@message_options
def check(
    model: str,
    answer: str,
    repaired: str | None,
    repair: bool,
    solution: str | None,
    as_json: bool,
    quiet: bool,
    **keywords: Any,
) -> int:
    """Check a solver's answer on the true cones.

    ANSWER is a solution file of expcc, Gurobi, CPLEX, Xpress, COPT, MOSEK, SCIP, HiGHS, CBC or GLPK. Repeat
    the options that MODEL was compiled with, so that the point is held against the same ranges.
    """
    from expcc import api
    from expcc.formats.sink import guard_outputs

    options, target = Options.parse(keywords), repaired or solution
    if (target and not repair) or (repaired and solution):
        raise UsageError("a file for the repaired point needs --repair, and can be named only once")
    if repair and not target:
        target = "-" if answer == "-" else os.path.splitext(answer.removesuffix(".gz"))[0] + ".repaired.sol"
    if model == answer == "-" or (as_json and target == "-"):
        raise UsageError("standard input and output can each be used only once")
    guard_outputs([target], filter(None, [model, answer, options.center_file]))
    with solver_log(False):
        result = api.check(model, answer, repair=repair, **keywords)
    is_repaired = result.repaired is not None and result.repaired.x is not None
    if result.repaired and target and is_repaired:
        api.write(result.repaired, target)
    command = _recompile_command(model, answer, options) if result.outside_count else None
    if not quiet:
        _show_check(result, command, target, sys.stderr if as_json or target == "-" else sys.stdout)
    if as_json:
        screen.record(
            {
                "input": model,
                **result.as_dict(),
                "recompile": command,
                "solution": target if is_repaired else None,
            }
        )
    return DONE if result.feasible or is_repaired else NO_POINT


def _recompile_command(model: str, answer: str, options: Options) -> str:
    method = METHODS[options.method]
    words, kept = ["expcc", model, "--center", answer], ["eps", "side", "target", "for_solver"]
    if options.method != "auto" and (method.centered or method.twin):
        words += ["--method", method.twin or options.method]
        kept += ["N", "s"]
    for name in kept:
        if (value := getattr(options, name)) is not None:
            words += [flag(name), str(value)]
    return shlex.join([*words, "-o", "recentered.mps"])


def _show_check(result: "CheckResult", command: str | None, target: str | None, stream: Any) -> None:
    from expcc.tolerances import FEASIBILITY

    lines = {
        "feasible": f"{'yes' if result.feasible else 'no'}, on the true cones, within {FEASIBILITY:g}",
        "objective": screen.number(result.objective),
        "violation": screen.number(result.max_violation, ".1e"),
    }
    screen.facts(lines, stream)
    for violation in result.violations:
        if violation.amount > FEASIBILITY:
            kind = f"{violation.kind} " if violation.kind in ("bound", "integer") else ""
            screen.facts({"": f"{violation.amount:.1e}  {kind}{violation.where}"}, stream)
    for note in result.notes:
        screen.facts({"note": note}, stream)
    if command:
        screen.facts({"range": f"{counted(result.outside_count, 'cone')} outside the assumed range"}, stream)
        for stray in result.outside_range:
            span = "{:.4g}:{:.4g}".format(*stray.range)
            screen.facts({"": f"{stray.where} has z/y = {stray.ratio:.4g}, not in {span}"}, stream)
        screen.facts({"recompile": command}, stream)
    if fixed := result.repaired:
        done = f"objective {screen.number(fixed.objective)}, verified, written to {target}"
        failed = "no: found no verified point with these integers"
        screen.facts({"repaired": failed if fixed.x is None else done}, stream)


@click.command(cls=Command, epilog="expcc info in.cbf --eps 1e-5")
@click.argument("model", type=PATH)
@compile_options
@limit_options
@message_options
def info(model: str, as_json: bool, quiet: bool, **keywords: Any) -> None:
    """Show a model's sizes and ranges, and what each method would add."""
    from expcc import api
    from expcc.cli import summary
    from expcc.compiler.guarantee import range_line, rounded_up
    from expcc.formats.source import display_name
    from expcc.inspection.survey import survey_model
    from expcc.runtime.clock import Clock
    from expcc.runtime.context import Context

    options = Options.parse(keywords)
    context = Context(options, Clock(), (lambda note: None) if quiet else screen.tell)
    with solver_log(False):
        survey = survey_model(
            api.read(model, max_bytes=options.max_bytes, max_size=options.max_size), context
        )
    if as_json:
        screen.record({"input": model, **survey.as_dict()})
    if as_json or quiet:
        return
    screen.facts({"model": summary.size(display_name(model), survey.read), "sense": survey.sense}, sys.stdout)
    if survey.range is None:
        return
    face = f"y can be 0 in {counted(survey.cones_touching_face, 'cone')}"
    screen.facts(
        {"range": range_line(survey.range, survey.ranges_proven, survey.ranges_assumed), "face": face},
        sys.stdout,
    )
    screen.tell("", sys.stdout)
    rows = [[f"added at --eps {survey.eps:g}", "side", "SOC cones", "rows", "nonzeros", "error"]]
    for cost in survey.methods:
        sizes = [screen.number(size, ",") for size in (cost.soc_cones, cost.rows, cost.nonzeros)]
        rows.append(
            [
                cost.method,
                cost.side,
                *(["cannot meet it"] if cost.max_error is None else [*sizes, rounded_up(cost.max_error)]),
            ]
        )
    screen.table(rows, sys.stdout, numeric=(2, 3, 4, 5))
