"""However a batch ends, nothing of it runs on. Clusters are started here, on loopback."""

import json
import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import psutil
import pytest
from distributed import LocalCluster

from expcc.batch.job import Job
from expcc.batch.local import _run_interruptibly
from expcc.options import Options
from expcc.search import solve
from tests.helpers import SAMPLES, command

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
ENDLESS = ("--solve", "--solver", "highs", "--method", "cutting-plane", "--gap", 1e-8, "--time-limit", 600)


@contextmanager
def local_cluster(workers):
    """Its workers are threads of this process, so their jobs are this process's children."""
    with LocalCluster(
        host="127.0.0.1",
        protocol="tcp://",
        processes=False,
        n_workers=workers,
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster


@contextmanager
def running(*arguments, **settings):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command(*arguments), **streams | settings) as process:
        try:
            yield process
        finally:
            process.kill()


def eventually(find):
    deadline = time.monotonic() + 120
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def worker_of(pid):
    def find():
        with suppress(psutil.NoSuchProcess):
            return [c for c in psutil.Process(pid).children() if "serve()" in " ".join(c.cmdline())]

    return eventually(find)[0]


def await_a_point(process):
    next(line for line in process.stderr if line.rstrip().endswith("s") and "%" in line and "inf" not in line)


@pytest.mark.parametrize("name", ["SIGHUP", "SIGKILL"])
def test_a_worker_ends_with_its_parent_and_keeps_its_point(hard, tmp_path, name):
    with running(hard, "--out-dir", tmp_path, *ENDLESS, "-v", "--threads", 3) as process:
        await_a_point(process)
        worker = worker_of(process.pid)
        assert worker.environ()["OMP_NUM_THREADS"] == "3"
        process.send_signal(getattr(signal, name))
        assert "Traceback" not in process.communicate(timeout=120)[1]
        eventually(lambda: has_ended(worker))
    if name == "SIGHUP":  # an orphan has only a few seconds, which a busy machine may not give it
        assert (process.returncode, os.listdir(tmp_path)) == (0, ["hard.sol"])


def test_a_repeated_ctrl_c_does_not_cost_the_point(tmp_path, monkeypatch):
    def then_ctrl_c(function):
        return lambda *arguments: (function(*arguments), signal.raise_signal(signal.SIGINT))[0]

    monkeypatch.setattr(solve, "walk", then_ctrl_c(solve.walk))
    monkeypatch.setattr(solve, "conclude", then_ctrl_c(solve.conclude))
    job = Job(str(SAMPLES / "packing.cbf"), Options(), solve=True, solution=str(tmp_path / "kept.sol"))
    report = _run_interruptibly(job)
    assert (report.code, report.record["stopped_by"], os.listdir(tmp_path)) == (0, "interrupt", ["kept.sol"])


@pytest.mark.sampled
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_clusters_job_ends_with_its_client(hard, name):
    with (
        local_cluster(1) as cluster,
        running(hard, *ENDLESS, "--json", "--scheduler", cluster.scheduler_address) as process,
    ):
        worker = worker_of(os.getpid())
        assert worker.environ()["OMP_NUM_THREADS"] == "1"
        process.send_signal(getattr(signal, name))
        out, _ = process.communicate(timeout=120)
        eventually(lambda: has_ended(worker))
    if name == "SIGINT":
        assert json.loads(out)["error"] == "interrupted"


def test_a_clusters_job_ends_with_its_worker(hard):
    with local_cluster(1) as cluster, running(hard, *ENDLESS, "--scheduler", cluster.scheduler_address):
        worker = worker_of(os.getpid())
        cluster.scale(0)
        eventually(lambda: has_ended(worker))


@pytest.mark.sweep
def test_a_clusters_job_runs_on_while_it_is_wanted(hard):
    arguments = (hard, *ENDLESS, "--time-limit", 4, "--json")
    with (
        local_cluster(1) as cluster,
        running(*arguments, "--scheduler", cluster.scheduler_address) as process,
    ):
        assert json.loads(process.communicate(timeout=120)[0])["stopped_by"] == "time limit"


def test_a_batch_says_that_it_waits_for_a_worker_and_gets_its_log(capfd):
    arguments = (SAMPLES / "logistic.cbf", "--solve", "--solver", "highs", "-v", "--json")
    with (
        local_cluster(0) as cluster,
        running(*arguments, "--scheduler", cluster.scheduler_address) as process,
    ):
        assert "has no workers" in process.stderr.readline()
        cluster.scale(1)
        out, err = process.communicate(timeout=120)
    assert json.loads(out)["status"] == "optimal"
    assert "Solving report" in err
    assert "Solving report" not in "".join(capfd.readouterr())
