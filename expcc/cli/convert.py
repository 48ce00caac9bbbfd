"""The main command: compile or solve one file, or hand many to the batch."""

import os
import sys
from typing import TYPE_CHECKING, Any

import click

from expcc._version import __version__
from expcc.cli import screen
from expcc.cli.command import PATH, Command, option
from expcc.cli.options import COMPILING, LIMITS, MESSAGES, METHOD
from expcc.errors import UsageError, either
from expcc.formats import FORMATS, SUFFIXES, format_of
from expcc.formats.solver_commands import EXTERNAL_SOLVERS, shell_command
from expcc.options import SOLVER_NAMES, Options

if TYPE_CHECKING:
    from expcc.batch.job import Job

_EXAMPLES = """\
expcc in.cbf -o out.mps                             # a bound, accurate to 1e-4
expcc in.cbf -o out.lp --eps 1e-5 --target linear   # a pure MILP
expcc in.cbf -o out.lp --for cbc                    # for one solver, with its command
expcc in.cbf --method tower-shift -N 2 -o out.mps   # a method of the paper
expcc in.cbf --solve --solution out.sol             # the proven optimum
expcc models/ --out-dir build/ --format mps -j 2    # a batch
expcc check in.cbf out.sol                          # any solver's answer"""
_NO_COMMANDS = {"solve": "--solve", "run": "--solve", "compile": "-o out.mps", "convert": "-o out.mps"}


def _pairs(ctx: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    if not all("=" in text[1:] for text in texts):
        raise click.BadParameter("expected NAME=VALUE")
    return dict(text.split("=", 1) for text in texts)


_TASK = [
    option("-o --output FILE", PATH, f"Write {SUFFIXES}, each also .gz; - is standard output."),
    option(
        "--format NAME",
        click.Choice([name + suffix for name in FORMATS for suffix in ("", ".gz")], case_sensitive=False),
        f"{either(FORMATS)}, where no suffix tells; with --out-dir also mps.gz and so on.",
        "named_format",
    ),
    option("--solve", bool, "Solve, and verify the answer on the true cones."),
    option("--solution FILE", PATH, "Write the verified point as 'name value' lines."),
    option("--best K", int, "Find the K best points that differ in their integers."),
    option("--duals", bool, "Give each constraint's dual, with the integers fixed."),
    option("--start FILE", PATH, "Start the solve from this solution file."),
    option("--plot FILE", PATH, "Draw the bound and best value over time, as .png or .svg."),
]
_SOLVING = [
    option("--solver NAME", SOLVER_NAMES, f"{', '.join(SOLVER_NAMES)}. auto prefers a licensed one."),
    option("--time-limit S", float, "Seconds for each model's whole solve."),
    option("--threads INT", int, "Cores for the solve, in all (default: all)."),
    option(
        "--solver-option K=V",
        str,
        "Passed to the solver; repeatable.",
        "solver_options",
        multiple=True,
        callback=_pairs,
    ),
]
_BATCH = [
    option("--out-dir DIR", PATH, "Where models go, and with --solve solutions."),
    option("-j --jobs INT", click.IntRange(1), "Files at a time (default 1, or all that a cluster takes)."),
    option("--scheduler ADDRESS", str, "Run on this Dask cluster."),
]
_SECTIONS = {
    "What to do": _TASK,
    "Method": METHOD,
    **COMPILING,
    "Solving": _SOLVING,
    "Batch": _BATCH,
    "Limits": LIMITS,
    "Messages": [*MESSAGES, option("-v --verbose", bool, "Show the solver's log.")],
}


@click.command(cls=Command, sections=_SECTIONS, examples=_EXAMPLES)
@click.argument("inputs", nargs=-1, required=True, type=PATH, metavar="MODEL...")
@click.version_option(__version__, message="expcc %(version)s")
def convert(
    inputs: tuple[str, ...],
    output: str | None,
    named_format: str | None,
    solve: bool,
    solution: str | None,
    duals: bool,
    start: str | None,
    plot: str | None,
    out_dir: str | None,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
    quiet: bool,
    **keywords: Any,
) -> int:
    """Replace the exponential cones of models by second-order cones or linear rows, or solve the models.

    MODEL is a .cbf or .nl file (each also .gz), a folder of them, or - for standard input.

    Exit codes: 0 files written or a verified point, 1 bad input or a failure, 2 bad usage,
    3 no verified point.
    """
    options = Options.parse(keywords)
    if (word := inputs[0]) in _NO_COMMANDS and not os.path.exists(word):
        command = f"expcc {shell_command(*inputs[1:]) or 'MODEL'} {_NO_COMMANDS[word]}"
        raise UsageError(f"there is no command '{word}'; type: {command}")
    if not (solve or output or out_dir):
        raise UsageError("nothing to do: give -o FILE, --out-dir DIR or --solve")
    for name, given in {
        "solution": solution,
        "plot": plot,
        "start": start,
        "best": options.best,
        "duals": duals,
    }.items():
        if given and not solve:
            raise UsageError(f"--{name} needs --solve")
    if solution == "-" and (options.best or 1) > 1:
        raise UsageError("--best writes a file for each point, so --solution needs a file's name")
    if named_format and not (output or out_dir):
        raise UsageError("--format needs -o or --out-dir")
    if options.for_solver:
        if not (output or out_dir):
            raise UsageError("--for needs -o or --out-dir; the solver of --solve is chosen by --solver")
        if not output or output == "-":
            named_format = named_format or EXTERNAL_SOLVERS[options.for_solver].formats[0]
        format_of(output or f"model.{named_format}", named_format, options.for_solver)
    if quiet and options.verbose:
        raise UsageError("-q and -v contradict each other")
    if [output, solution, "-" if as_json else None].count("-") > 1:
        raise UsageError("only one of -o -, --solution - and --json can have standard output")
    if output or named_format or not solve:
        options.for_compile()

    from expcc.batch.job import Job

    job = Job(inputs[0], options, output, named_format, solve, solution, plot, start, duals=duals)
    if len(inputs) == 1 and not (out_dir or scheduler or os.path.isdir(inputs[0])):
        return _run_one(job, as_json, quiet)

    from expcc.batch.planning import plan_batch
    from expcc.cli.batch import run_batch

    return run_batch(plan_batch(job, inputs, out_dir), jobs, scheduler, as_json, quiet)


def _run_one(job: "Job", as_json: bool, quiet: bool) -> int:
    from expcc.batch.job import run_job
    from expcc.batch.planning import guard
    from expcc.cli import summary

    guard([job])
    with screen.watching(job.solve and not quiet, live=not job.options.verbose) as show:
        report = run_job(job, screen.silence if quiet else screen.tell, show)
    if report.compiled and not quiet:
        screen.facts(summary.compiled(report.compiled, job.source, str(job.output), report.record["load"]))
    if report.solved and not quiet:
        stream = sys.stderr if as_json or "-" in (job.output, job.solution) else sys.stdout
        screen.facts(summary.solved(report.solved, bool(job.duals)), stream)
    if as_json:
        screen.record(report.record)
    if "error" in report.record:
        screen.error(report.record["error"])
    return report.code
