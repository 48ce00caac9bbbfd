"""Workers and signal handlers, in the surroundings that other programs give them."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing

import pytest

import expcc
from expcc.runtime.signals import cancelling_like_ctrl_c
from expcc.runtime.worker import Worker, receive
from tests.helpers import SAMPLES

AWAIT_CTRL_C = """
import signal, time
{}
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    while True:
        time.sleep(0.01)
except KeyboardInterrupt:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
"""


@pytest.mark.parametrize("system", ["", "vars(signal).pop('pthread_kill', None)"], ids=["here", "as Windows"])
def test_ctrl_c_reaches_a_worker_with_no_signal_between_processes(monkeypatch, system):
    with ThreadPoolExecutor(1) as thread, closing(Worker()) as worker, monkeypatch.context() as patch:
        patch.delattr(os, "kill")
        call = thread.submit(worker.call, exec, AWAIT_CTRL_C.format(system), {})
        for _ in range(600):
            if wait([call], 0.2).done:
                break
            worker.interrupt()
        assert call.result(0) is None
        assert worker.call(abs, -1) == 1


def test_an_orphan_that_cannot_be_interrupted_ends_all_the_same():
    with closing(Worker()) as worker:
        worker.call(exec, "import expcc.runtime.worker as w; w._GRACE_SECONDS = 0.1", {})
        worker._send(pickle.dumps((time.sleep, (600,))))
        worker.process.stdin.close()
        assert worker.process.wait(120) == 1


def test_what_a_worker_prints_is_kept_from_its_answers(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('a banner', end='', flush=True)")
    with open(tmp_path / "log", "wb") as log, closing(Worker({"PYTHONPATH": str(tmp_path)}, log)) as worker:
        assert worker.call(os.write, 1, b"a solver's log") == 14
    assert (tmp_path / "log").read_bytes() == b"a solver's log"


def test_a_handler_set_from_c_is_left_alone(cli, monkeypatch):
    monkeypatch.setattr(signal, "getsignal", lambda number: None)
    monkeypatch.setattr(signal, "signal", lambda *arguments: pytest.fail("it could not be put back"))
    assert expcc.solve(SAMPLES / "packing.cbf").status == "optimal"
    assert cli(SAMPLES / "packing.cbf", "-o", "out.mps").code == 0


@pytest.mark.skipif(os.name != "posix", reason="hangs up")
def test_a_hang_up_is_ctrl_c_except_under_nohup():
    previous = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    try:
        with cancelling_like_ctrl_c(), pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGHUP)
        assert signal.signal(signal.SIGHUP, signal.SIG_IGN) == signal.SIG_DFL
        with cancelling_like_ctrl_c():
            assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGHUP, previous)


SWEEP = """
import multiprocessing, sys, expcc
def solve(solver):
    return expcc.solve(sys.argv[1], solver=solver, method="cutting-plane", threads=2).status
solvers = ["highs", "scip", "gurobi"]
before = list(map(solve, solvers))
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(*before, *pool.map_async(solve, solvers).get(100))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
def test_a_process_forked_after_a_solve_can_solve():
    ran = subprocess.run(
        [sys.executable, "-c", SWEEP, SAMPLES / "packing.cbf"], capture_output=True, text=True
    )
    assert ran.stdout.split() == ["optimal"] * 6, ran.stderr


def test_a_post_is_unpickled_by_the_thread_that_receives_it():
    class Whose:
        def __reduce__(self):
            return threading.get_ident, ()

    with closing(worker := Worker()):
        worker.post(Whose())
        assert worker.call(receive) == worker.call(threading.get_ident)
