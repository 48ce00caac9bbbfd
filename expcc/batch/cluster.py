"""A batch's jobs on a Dask cluster. Inputs, outputs and logs travel as bytes, so it needs no shared disk.

Each task runs its job in a process of its own. That keeps a crash and a solver's printing from Dask's worker,
and it can be ended when the task is cancelled, which a thread cannot.
"""

import json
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
from expcc.batch.local import Local
from expcc.errors import InputError, SolverError, printable, require
from expcc.formats.sink import open_output

_CONNECT_SECONDS = 10  # so that a wrong address is soon reported
_COUNT_SECONDS = 2  # between counts of the cluster's threads
_ASK_SECONDS = 1  # between a running job's questions to the scheduler
_JOBS_PER_THREAD = 2  # one runs while the next one travels
_PATHS = ("source", "start", "output", "solution", "plot")  # the fields of a job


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

    @property
    def slots(self) -> int:
        """How many jobs to send at once. Some go even to no worker, as that starts an adaptive cluster."""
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
            inputs = {path: Path(path).read_bytes() for path in (*job.inputs, job.start) if path}
        except OSError as error:
            raise InputError(f"{printable(error.filename)}: cannot read: {error.strerror}") from error
        future = None
        try:
            self.futures.add(future := self.client.submit(_run_remotely, job, inputs, pure=False))
            report, outputs, log = future.result()
        except CancelledError as error:
            raise SolverError("the cluster's scheduler was lost, or cancelled the job") from error
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise SolverError(f"the cluster could not run the job: {cause}") from error
        finally:
            self.futures.discard(future)
        for line in log.decode(errors="replace").splitlines():
            self.tell(line)
        for path, data in outputs.items():
            with open_output(path, compress=False) as stream:
                stream.write(data)
        return report

    def interrupt(self) -> None:
        with suppress(Exception):  # a lost scheduler has cancelled them all
            self.client.cancel(list(self.futures))

    def close(self) -> None:
        self.client.close()


def _run_remotely(job: Job, inputs: dict[str, bytes]) -> tuple[Report, dict[str, bytes], bytes]:
    """The job's report, its files, and what it printed, from a run on copies in a scratch folder.

    Each of the user's folders has its own there, and files keep their names: a name tells the format, and
    leads from an .nl file to those beside it.
    """
    places = {path: path.removesuffix(os.path.basename(path)) for path in (*inputs, *job.outputs)}
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as log:
        folders = {place: tempfile.mkdtemp(dir=scratch) + os.sep for place in set(places.values())}
        copies = {path: folders[place] + path.removeprefix(place) for path, place in places.items()}
        for path, data in inputs.items():
            Path(copies[path]).write_bytes(data)
        options = replace(job.options, center=copies.get(job.options.center_file or "", job.options.center))
        moved: dict[str, Any] = {key: copies.get(getattr(job, key)) for key in _PATHS}
        copied = replace(job, options=options, shown_output=job.output, **moved)
        report = _run_while_wanted(Local(1, options.threads or 1, log), copied)
        text = json.dumps(report.record)  # in which a path can stand at any depth
        for place, folder in folders.items():
            text = text.replace(json.dumps(folder)[1:-1], json.dumps(place)[1:-1])
        written = {path: copy.read_bytes() for path in job.outputs if (copy := Path(copies[path])).exists()}
        log.seek(0)
        return Report(json.loads(text), report.code), written, log.read()


def _run_while_wanted(local: Local, job: Job) -> Report:
    """The job's report. It is ended if its client cancels it or is lost, where Dask would let it run on."""
    with ThreadPoolExecutor(1) as thread, closing(local):
        running = thread.submit(local.run, job)
        while wait([running], _ASK_SECONDS).not_done:
            if local.workers and not _is_wanted():
                return Report.start(job).fail(KeyboardInterrupt())
    error = running.exception()
    return Report.start(job).fail(error) if isinstance(error, SolverError) else running.result()


def _is_wanted() -> bool:
    """Whether the scheduler still counts on this worker for the task that is running in this thread."""
    distributed = require("distributed", "dask")
    with suppress(Exception):  # the worker is closing, or its scheduler is lost
        host = distributed.get_worker()
        return host.get_current_task() in distributed.get_client().processing([host.address])[host.address]
    return False
