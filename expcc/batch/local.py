"""Where a batch's jobs run on this machine: in worker processes, which share its cores."""

import signal
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import IO, Any

from expcc.batch.job import Job, Report, run_job
from expcc.runtime.clock import Clock
from expcc.runtime.cores import available_cores, thread_limits
from expcc.runtime.signals import handling
from expcc.runtime.worker import Worker

POLL_SECONDS = 0.2  # between looks at running jobs, and so the delay of Ctrl-C


class Local:
    """Runs `slots` jobs at once. A worker has one at a time, so a crash costs only one file."""

    def __init__(self, slots: int, threads: int | None, log: IO[bytes] | None = None) -> None:
        self.slots, self.threads, self.log = slots, threads or max(1, available_cores() // slots), log
        self.workers: list[Worker] = []
        self.idle: SimpleQueue[Worker] = SimpleQueue()

    def run(self, job: Job) -> Report:
        worker = self._free_worker()
        try:
            job = replace(job, options=replace(job.options, threads=self.threads))
            return worker.call(_run_interruptibly, job)
        finally:
            self.idle.put(worker)

    def interrupt(self) -> None:
        """Ask the running jobs to stop. Repeat it until they have."""
        for worker in list(self.workers):
            worker.interrupt()

    def close(self) -> None:
        for worker in list(self.workers):
            worker.close()

    def _free_worker(self) -> Worker:
        try:
            while (worker := self.idle.get_nowait()).process.poll() is not None:
                self.workers.remove(worker)
                worker.close()
        except Empty:
            worker = Worker(thread_limits(self.threads), self.log)
            self.workers.append(worker)
        return worker


def _run_interruptibly(job: Job) -> Report:
    """The job's report. Only the first of many Ctrl-Cs counts, so that the job can keep its point."""
    clock = Clock(job.options.time_limit)

    def stop_once(*context: Any) -> None:
        if not clock.interrupted:
            clock.interrupt()
            raise KeyboardInterrupt

    try:
        with handling(signal.SIGINT, stop_once):
            report = run_job(job, clock=clock)
    except KeyboardInterrupt as error:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # it may have struck before the handler was put back
        return Report.start(job).fail(error)
    return Report(report.record, report.code)
