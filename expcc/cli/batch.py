"""Many jobs at once: report each as it ends, and close with a table."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from expcc.batch.cluster import Cluster
from expcc.batch.exits import DONE, FAILED, NO_POINT
from expcc.batch.job import Job, Report
from expcc.batch.local import Local
from expcc.batch.scheduling import run_jobs
from expcc.cli import screen
from expcc.compiler.guarantee import rounded_up
from expcc.errors import counted
from expcc.runtime.clock import Clock


def run_batch(
    jobs: Sequence[Job], slots: int | None, scheduler: str | None, as_json: bool, quiet: bool
) -> int:
    """Run the jobs, and return the batch's exit code."""
    local = Local(min(slots or 1, len(jobs)), jobs[0].options.threads)
    runner, clock = Cluster(scheduler, slots, screen.tell) if scheduler else local, Clock()
    with _progress_bar(len(jobs), quiet) as advance:

        def on_report(report: Report, count: int) -> None:
            _announce(report, f"[{count}/{len(jobs)}]", as_json, quiet)
            advance()

        reports = run_jobs(jobs, runner, on_report)
    if not quiet:
        _closing_table(reports, jobs[0].solve, clock.elapsed)
    codes = {report.code for report in reports}
    return FAILED if codes - {DONE, NO_POINT} else max(codes)


def _outcome(report: Report) -> str:
    return "failed" if "error" in report.record else report.record.get("status", "written")


def _announce(report: Report, counter: str, as_json: bool, quiet: bool) -> None:
    record = report.record
    if as_json:
        screen.record(record)
    if "error" in record:
        message = record["error"].removeprefix(f"{record['input']}: ")
        place = "" if message.startswith(f"{record['input']}:") else f"{record['input']}: "
        screen.tell(f"{counter} failed: {place}{message}")
    elif not quiet:
        value = "" if record.get("objective") is None else f" {screen.number(record['objective'])}"
        target = record["output"] or record.get("solution")
        notes = "".join(f"; {note}" for note in record["notes"])
        arrow = f" -> {target}" if target else ""
        screen.tell(f"{counter} {_outcome(report)}{value}: {record['input']}{arrow}{notes}")
        if record.get("load"):
            screen.facts([("load", record["load"])])


def _closing_table(reports: Sequence[Report], solved: bool, seconds: float) -> None:
    rows = [["file", "result", *(("objective", "gap") if solved else ("side", "error")), "seconds"]]
    for report in reports:
        record, cells = report.record, ["-", "-"]
        if solved:
            cells = [screen.number(record["objective"]), screen.number(record["gap"], ".1e")]
        elif "side" in record:
            error = record["max_error"]
            cells = [record["side"], "unlimited" if error is None else rounded_up(error)]
        rows.append([record["input"], _outcome(report), *cells, f"{record['seconds']:.2f}"])
    screen.tell("")
    screen.table(rows, numeric=(2, 3, 4))
    totals = ", ".join(f"{n} {outcome}" for outcome, n in Counter(map(_outcome, reports)).most_common())
    screen.tell(f"{counted(len(reports), 'file')} in {seconds:.1f} s: {totals}")


@contextmanager
def _progress_bar(total: int, quiet: bool) -> Iterator[Callable[[], None]]:
    if quiet or not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns, console = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()), Console(file=sys.stderr)
    with Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task("", total=total)
        yield lambda: bar.advance(task)
