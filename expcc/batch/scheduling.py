"""Keep a runner's slots filled with jobs, until all have ended or Ctrl-C has stopped them."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing

from expcc.batch.cluster import Cluster
from expcc.batch.job import Job, Report
from expcc.batch.local import POLL_SECONDS, Local
from expcc.runtime.clock import Clock


def run_jobs(
    jobs: Sequence[Job], runner: Local | Cluster, on_report: Callable[[Report, int], None]
) -> list[Report]:
    """The jobs' reports, in their order. `on_report` hears of each as it ends, and how many have ended."""
    clock, waiting = Clock(), deque(enumerate(jobs))
    running: dict[Future[Report], int] = {}
    reports: dict[int, Report] = {}

    def attempt(job: Job) -> Report:
        try:
            return Report.start(job).fail(KeyboardInterrupt()) if clock.interrupted else runner.run(job)
        except Exception as error:
            return Report.start(job).fail(KeyboardInterrupt() if clock.interrupted else error)

    with clock.catching_interrupts(), closing(runner), ThreadPoolExecutor(len(jobs)) as threads:
        try:
            while waiting or running:
                for _ in range(min(runner.slots - len(running), len(waiting))):
                    index, job = waiting.popleft()
                    running[threads.submit(attempt, job)] = index
                if clock.interrupted:
                    runner.interrupt()
                ended = wait(running, POLL_SECONDS, FIRST_COMPLETED).done
                for future in sorted(ended, key=running.__getitem__):
                    report = reports[running.pop(future)] = future.result()
                    on_report(report, len(reports))
        finally:  # as when the reader of our output has gone
            clock.interrupt()
            while wait(running, POLL_SECONDS).not_done:
                runner.interrupt()
    return [reports[index] for index in sorted(reports)]
