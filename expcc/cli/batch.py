"""Many jobs at once: run them, report each as it ends, and close with a table."""

import sys
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager

from expcc.batch.cluster import Cluster
from expcc.batch.exits import DONE, FAILED, NO_POINT
from expcc.batch.job import Job, Report
from expcc.batch.runners import Local, Runner
from expcc.cli import screen
from expcc.compiler.guarantee import rounded_up
from expcc.errors import counted
from expcc.runtime.clock import Clock

_POLL_SECONDS = 0.2


def run_batch(
    jobs: Sequence[Job], slots: int | None, scheduler: str | None, as_json: bool, quiet: bool
) -> int:
    runner: Runner = (
        Cluster(scheduler, slots, screen.tell)
        if scheduler
        else Local(min(slots or 1, len(jobs)), jobs[0].options.threads)
    )
    clock, reports = Clock(), {}

    def attempt(job: Job) -> Report:
        try:
            return Report.start(job).fail(KeyboardInterrupt()) if clock.interrupted else runner.run(job)
        except Exception as error:
            return Report.start(job).fail(KeyboardInterrupt() if clock.interrupted else error)

    with (
        clock.catching_interrupts(),
        closing(runner),
        ThreadPoolExecutor(len(jobs)) as threads,
        _progress_bar(len(jobs), quiet) as advance,
    ):
        waiting = deque(enumerate(jobs))
        futures: dict[Future[Report], int] = {}
        try:
            while waiting or futures:
                for _ in range(min(runner.slots() - len(futures), len(waiting))):
                    index, job = waiting.popleft()
                    futures[threads.submit(attempt, job)] = index
                if clock.interrupted:
                    runner.interrupt()
                for future in sorted(
                    wait(futures, _POLL_SECONDS, FIRST_COMPLETED).done, key=futures.__getitem__
                ):
                    report = reports[futures.pop(future)] = future.result()
                    _announce(report, f"[{len(reports)}/{len(jobs)}]", as_json, quiet)
                    advance()
        finally:  # as when the reader of our output has gone
            clock.interrupt()
            while wait(futures, _POLL_SECONDS).not_done:
                runner.interrupt()
    ordered = [reports[index] for index in sorted(reports)]
    if not quiet:
        _closing_table(ordered, jobs[0].solve, clock.elapsed)
    codes = {report.code for report in ordered}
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
            screen.facts({"load": record["load"]})


def _closing_table(reports: Sequence[Report], solved: bool, seconds: float) -> None:
    rows = [["file", "result", *(("objective", "gap") if solved else ("side", "error")), "seconds"]]
    for report in reports:
        record, cells = report.record, ["-", "-"]
        if solved:
            cells = [screen.number(record["objective"]), screen.number(record["gap"], ".1e")]
        elif "side" in record:
            cells = [
                record["side"],
                "unlimited" if record["max_error"] is None else rounded_up(record["max_error"]),
            ]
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

    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=Console(file=sys.stderr), transient=True, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task("", total=total)
        yield lambda: bar.advance(task)
