"""A batch's jobs on a Dask cluster. Inputs, outputs and logs travel as bytes, so it needs no shared disk.

Each task runs its job in a process of its own. That keeps a crash and a solver's printing from Dask's worker,
and it can be ended when the task is cancelled, which a thread cannot.
"""

import os
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from expcc.batch.job import Job, Report
from expcc.batch.runners import Local
from expcc.errors import InputError, SolverError, printable, require
from expcc.formats.sink import write_bytes

_CONNECT_SECONDS = 10
_COUNT_SECONDS = 2  # between counts of the cluster's threads
_POLL_SECONDS = 0.2
_JOBS_PER_THREAD = 2  # one runs while the next one travels
_OUTPUTS = ("output", "solution", "plot")


class Cluster:
    def __init__(self, address: str, slots: int | None, tell: Callable[[str], None]) -> None:
        distributed = require("distributed", "dask")
        try:
            self.client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SolverError(f"cannot reach a Dask scheduler at {printable(address)}: {error}") from error
        self.address, self._slots, self.tell = address, slots, tell
        self.futures: set[Any] = set()
        self._threads, self._next_count = 1, 0.0
        warnings.filterwarnings("ignore", "Sending large graph")

    def slots(self) -> int:
        """Workers come and go. Jobs are sent even to none, since that is what starts an adaptive cluster."""
        if time.monotonic() >= self._next_count:
            with suppress(Exception):  # each job reports a lost scheduler
                threads = sum(self.client.nthreads().values())
                if self._threads and not threads:
                    self.tell(f"the cluster at {self.address} has no workers; waiting for one (Ctrl-C stops)")
                self._threads = threads
            self._next_count = time.monotonic() + _COUNT_SECONDS
        return self._slots or _JOBS_PER_THREAD * max(1, self._threads)

    def run(self, job: Job) -> Report:
        try:
            inputs = {
                path: Path(path).read_bytes()
                for path in (job.source, job.options.center_file, job.start)
                if path
            }
        except OSError as error:
            raise InputError(f"{printable(error.filename)}: cannot read: {error.strerror}") from error
        future = None
        try:
            self.futures.add(future := self.client.submit(_run_remotely, job, inputs, pure=False))
            report, outputs, log = future.result()
        except CancelledError as error:
            raise SolverError("the cluster's scheduler was lost, or cancelled the job") from error
        except Exception as error:
            raise SolverError(
                f"the cluster could not run the job: {type(error).__name__}: {error}"
            ) from error
        finally:
            self.futures.discard(future)
        for line in log.decode(errors="replace").splitlines():
            self.tell(line)
        for path, data in outputs.items():
            write_bytes(path, data)
        return report

    def interrupt(self) -> None:
        with suppress(Exception):  # a lost scheduler has cancelled them all
            self.client.cancel(list(self.futures))

    def close(self) -> None:
        self.client.close()


def _run_remotely(job: Job, inputs: dict[str, bytes]) -> tuple[Report, dict[str, bytes], bytes]:
    """The same job on copies in a scratch folder: its report, its files, and what it printed."""
    outputs = {key: path for key in _OUTPUTS if (path := getattr(job, key))}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        copies = {
            path: os.path.join(folder, f"{i}{''.join(Path(path).suffixes[-2:])}")
            for i, path in enumerate([*inputs, *outputs.values()])
        }
        for path, data in inputs.items():
            Path(copies[path]).write_bytes(data)
        options = replace(job.options, center=copies.get(job.options.center_file or "", job.options.center))
        moved: dict[str, Any] = {key: copies[path] for key, path in outputs.items()}
        report = _run_while_wanted(
            Local(1, options.threads or 1, log),
            replace(
                job,
                source=copies[job.source],
                start=job.start and copies[job.start],
                options=options,
                **moved,
            ),
        )
        for key, value in report.record.items():
            for path, copy in copies.items() if isinstance(value, str) else ():
                report.record[key] = report.record[key].replace(copy, path)
        written = [path for path in outputs.values() if os.path.exists(copies[path])]
        log.seek(0)
        return report, {path: Path(copies[path]).read_bytes() for path in written}, log.read()


def _run_while_wanted(local: Local, job: Job) -> Report:
    """Dask marks a running task as cancelled when its client cancels it or is lost, but lets it run on."""
    host = require("distributed", "dask").get_worker()
    task = host.state.tasks[host.get_current_task()]
    with ThreadPoolExecutor(1) as thread, closing(local):
        running = thread.submit(local.run, job)
        while wait([running], _POLL_SECONDS).not_done:
            if local.workers and (task.state == "cancelled" or host.status.name in ("closing", "closed")):
                return Report.start(job).fail(KeyboardInterrupt())
    error = running.exception()
    return Report.start(job).fail(error) if isinstance(error, SolverError) else running.result()
