"""Where a batch's jobs run: in worker processes here, or on a Dask cluster."""

import os
import signal
import tempfile
import threading
import warnings
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from expcc.batch.job import Job, Report, run_job
from expcc.errors import InputError, SolverError, printable, require
from expcc.formats.sink import write_bytes
from expcc.runtime.worker import Worker

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_CONNECT_SECONDS = 10
_OUTPUTS = ("output", "solution", "plot")


class Local:
    """Each of the batch's threads has one worker, so a crash costs only the file that caused it."""

    def __init__(self, slots: int) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.slots, self.threads = slots, max(1, cores // slots)
        self.workers: dict[int, Worker] = {}

    def run(self, job: Job) -> Report:
        worker = self.workers.get(threading.get_ident())
        if worker is None or worker.process.poll() is not None:
            if worker:
                worker.close()
            worker = Worker(dict.fromkeys(_THREAD_LIMITS, str(self.threads)))
            self.workers[threading.get_ident()] = worker
        return worker.call(
            _run_interruptibly,
            replace(job, options=replace(job.options, threads=job.options.threads or self.threads)),
        )

    def interrupt(self) -> None:
        for worker in list(self.workers.values()):
            worker.interrupt()

    def close(self) -> None:
        for worker in self.workers.values():
            worker.close()


def _run_interruptibly(job: Job) -> Report:
    def stop_once(*context: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # let the clean-up finish
        raise KeyboardInterrupt

    try:
        signal.signal(signal.SIGINT, stop_once)
        report = run_job(job)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    except KeyboardInterrupt as error:
        return Report.start(job).fail(error)
    return Report(report.record, report.code)


class Cluster:
    """Inputs and outputs travel as bytes, so the cluster needs no shared disk."""

    def __init__(self, address: str, slots: int | None) -> None:
        distributed = require("distributed", "dask")
        try:
            self.client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SolverError(f"cannot reach a Dask scheduler at {printable(address)}: {error}") from error
        self.slots = slots or max(2, 2 * sum(self.client.nthreads().values()))
        self.futures: set[Any] = set()
        warnings.filterwarnings("ignore", "Sending large graph")

    def run(self, job: Job) -> Report:
        try:
            inputs = {path: Path(path).read_bytes() for path in (job.source, job.options.center_file) if path}
        except OSError as error:
            raise InputError(f"{printable(error.filename)}: cannot read: {error.strerror}") from error
        future = self.client.submit(_run_remotely, job, inputs, pure=False)
        self.futures.add(future)
        try:
            report, outputs = future.result()
        except Exception as error:
            raise SolverError(
                f"the cluster could not run the job: {type(error).__name__}: {error}"
            ) from error
        finally:
            self.futures.discard(future)
        for path, data in outputs.items():
            write_bytes(path, data)
        return report

    def interrupt(self) -> None:
        self.client.cancel(list(self.futures))

    def close(self) -> None:
        self.client.close()


def _run_remotely(job: Job, inputs: dict[str, bytes]) -> tuple[Report, dict[str, bytes]]:
    """The same job on copies in a scratch folder. Its own process keeps a crash from Dask's worker."""
    outputs = {key: path for key in _OUTPUTS if (path := getattr(job, key))}
    with tempfile.TemporaryDirectory() as folder, closing(Local(1)) as local:
        copies = {
            path: os.path.join(folder, f"{i}{''.join(Path(path).suffixes[-2:])}")
            for i, path in enumerate([*inputs, *outputs.values()])
        }
        for path, data in inputs.items():
            Path(copies[path]).write_bytes(data)
        center = copies.get(job.options.center_file or "", job.options.center)
        options = replace(job.options, center=center, threads=job.options.threads or 1)
        moved: dict[str, Any] = {key: copies[path] for key, path in outputs.items()}
        report = local.run(replace(job, source=copies[job.source], options=options, **moved))
        for key, value in report.record.items():
            for path, copy in copies.items() if isinstance(value, str) else ():
                report.record[key] = report.record[key].replace(copy, path)
        return report, {
            path: Path(copies[path]).read_bytes() for path in outputs.values() if os.path.exists(copies[path])
        }
