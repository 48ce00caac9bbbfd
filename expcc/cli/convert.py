"""The main command: compile or solve one file, or hand many to the batch."""

import os
import sys
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import click

from expcc._version import __version__
from expcc.cli import screen
from expcc.cli.options import (
    MESSAGES,
    PATH,
    Command,
    compile_options,
    limit_options,
    message_options,
    method_options,
    option,
    solve_options,
)
from expcc.errors import UsageError
from expcc.formats import FORMATS, format_of
from expcc.formats.solver_commands import READERS
from expcc.options import Options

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
_TASK, _BATCH = "What to do", "Batch"


@click.command(cls=Command, epilog=_EXAMPLES)
@click.argument("inputs", nargs=-1, required=True, type=PATH, metavar="MODEL...")
@option(
    _TASK,
    "-o",
    "--output",
    type=PATH,
    metavar="FILE",
    help="Write .mps, .lp or .cbf, each also .gz; - is standard output.",
)
@option(
    _TASK,
    "--format",
    "named_format",
    type=click.Choice([name + suffix for name in FORMATS for suffix in ("", ".gz")], case_sensitive=False),
    metavar="NAME",
    help="mps, lp or cbf, where no suffix tells; with --out-dir also mps.gz and so on.",
)
@option(_TASK, "--solve", is_flag=True, help="Solve, and verify the answer on the true cones.")
@option(
    _TASK, "--solution", type=PATH, metavar="FILE", help="Write the verified point as 'name value' lines."
)
@option(_TASK, "--start", type=PATH, metavar="FILE", help="Start the solve from this solution file.")
@option(
    _TASK,
    "--plot",
    type=PATH,
    metavar="FILE",
    help="Draw the bound and best value over time, as .png or .svg.",
)
@method_options
@compile_options
@solve_options
@option(_BATCH, "--out-dir", type=PATH, metavar="DIR", help="Where models go, and with --solve solutions.")
@option(
    _BATCH,
    "-j",
    "--jobs",
    type=click.IntRange(1),
    metavar="INT",
    help="Files at a time (default 1, or all that a cluster takes).",
)
@option(_BATCH, "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@limit_options
@message_options
@option(MESSAGES, "-v", "--verbose", is_flag=True, help="Show the solver's log.")
@click.version_option(__version__, message="expcc %(version)s")
def convert(
    inputs: tuple[str, ...],
    output: str | None,
    named_format: str | None,
    solve: bool,
    solution: str | None,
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
    if not (solve or output or out_dir):
        raise UsageError("nothing to do: give -o FILE, --out-dir DIR or --solve")
    for name, path in (("--solution", solution), ("--plot", plot), ("--start", start)):
        if path and not solve:
            raise UsageError(f"{name} needs --solve")
    if named_format and not (output or out_dir):
        raise UsageError("--format needs -o or --out-dir")
    if options.for_solver:
        if not (output or out_dir):
            raise UsageError("--for needs -o or --out-dir; the solver of --solve is chosen by --solver")
        if not output or output == "-":
            named_format = named_format or READERS[options.for_solver].formats[0]
        format_of(output or f"model.{named_format}", named_format, options.for_solver)
    if quiet and options.verbose:
        raise UsageError("-q and -v contradict each other")
    if [output, solution, "-" if as_json else None].count("-") > 1:
        raise UsageError("only one of -o -, --solution - and --json can have standard output")
    if output or named_format or not solve:
        options.for_compile()

    from expcc.batch.job import Job

    job = Job(inputs[0], options, output, named_format, solve, solution, plot, start)
    if len(inputs) == 1 and not (out_dir or scheduler or os.path.isdir(inputs[0])):
        return _run_one(job, as_json, quiet)

    from expcc.batch.planning import plan_batch
    from expcc.cli.batch import run_batch

    return run_batch(plan_batch(job, inputs, out_dir), jobs, scheduler, as_json, quiet)


def _run_one(job: "Job", as_json: bool, quiet: bool) -> int:
    from expcc.batch.job import run_job
    from expcc.batch.planning import guard
    from expcc.cli import summary
    from expcc.formats.source import display_name

    guard([job])
    is_watched = job.solve and not quiet
    with (
        screen.watching(live=not job.options.verbose)
        if is_watched
        else nullcontext(lambda progress: None) as show
    ):
        report = run_job(job, (lambda note: None) if quiet else screen.tell, show)
    if report.compiled and not quiet:
        output = "<stdout>" if job.output == "-" else str(job.output)
        screen.facts(summary.compiled(report.compiled, display_name(job.source), output))
        if load := report.record["load"]:
            screen.facts({"load": load})
    if report.solved and not quiet:
        stream = sys.stderr if as_json or "-" in (job.output, job.solution) else sys.stdout
        screen.facts(summary.solved(report.solved), stream)
    if as_json:
        screen.record(report.record)
    if "error" in report.record:
        screen.error(report.record["error"])
    return report.code
