import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import psutil
import pytest
from distributed import LocalCluster

from tests.helpers import CASES, SAMPLES, command


@pytest.fixture
def models(cli):
    os.makedirs("models/deep")
    shutil.copy(SAMPLES / "packing.cbf", "models")
    shutil.copy(SAMPLES / "geometric.cbf", "models/deep")
    Path("models/bad.cbf").write_text("VER\nnine\n")
    Path("models/notes.txt").write_text("not a model")


def files(folder):
    return {
        str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


def test_one_bad_file_does_not_stop_the_rest(cli, models):
    ran = cli("models", "--out-dir", "out", "--format", "lp.gz", "-j", 2, "--json")
    assert ran.code == 1
    assert sorted("error" in record for record in ran.records) == [False, False, True]
    assert "models/bad.cbf:2:" in ran.err
    assert "2 written, 1 failed" in ran.err
    cli("models/packing.cbf", "-o", "alone.lp.gz")
    assert files("out").keys() == {"packing.lp.gz", "deep/geometric.lp.gz"}
    assert files("out")["packing.lp.gz"] == Path("alone.lp.gz").read_bytes()


def test_solving_writes_solutions(cli):
    ran = cli(SAMPLES / "packing.cbf", CASES / "unbounded.cbf", "--solve", "--out-dir", "out", "--json")
    assert (ran.code, [record["status"] for record in ran.records]) == (3, ["optimal", "unbounded"])
    assert files("out").keys() == {"packing.sol"}


def test_a_picture_can_stand_outside_the_output_folder(cli):
    assert cli(SAMPLES / "packing.cbf", "--solve", "--out-dir", "out", "--plot", "a.svg").code == 0
    assert files(".").keys() == {"a.svg", "out/packing.sol"}


def test_a_shared_output_is_refused_before_any_work(cli, models):
    ran = cli("models", SAMPLES, "--out-dir", "out")
    assert (ran.code, os.path.exists("out")) == (2, False)
    assert "share the output" in ran.err


@pytest.mark.sampled
@pytest.mark.parametrize("crash", [True, False])
def test_a_crash_costs_one_file_and_ctrl_c_keeps_what_is_found(hard, crash):
    arguments = command(
        hard, SAMPLES / "packing.cbf", "--solve", "--json", "-v", "--solver", "highs", "--time-limit", 60
    )
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        next(
            line
            for line in process.stderr
            if line.rstrip().endswith("s") and "%" in line and "inf" not in line
        )
        (psutil.Process(process.pid).children()[0] if crash else process).send_signal(
            signal.SIGKILL if crash else signal.SIGINT
        )
        out, err = process.communicate(timeout=60)
    first, second = map(json.loads, out.splitlines())
    assert (process.returncode, "Traceback" in err) == (1, False)
    if crash:
        assert ("died" in first["error"], second["status"]) == (True, "optimal")
    else:
        assert (first["status"], second["error"], second["notes"]) == ("feasible", "interrupted", [])


@pytest.mark.sweep
def test_a_cluster_gives_the_same_files_without_a_shared_folder(cli, models, tmp_path, monkeypatch):
    for name in ("servers.nl", "servers.col"):
        shutil.copy(SAMPLES / name, "models")
    Path("models/servers.row").write_text("one name for many rows")
    os.remove("models/packing.cbf")
    task = ("models", "--solve", "--format", "mps.gz", "--json", "--out-dir")
    os.mkdir("elsewhere")
    monkeypatch.chdir("elsewhere")  # the workers stay here, where the relative paths lead nowhere
    with LocalCluster(host="127.0.0.1", n_workers=1, threads_per_worker=2, dashboard_address=None) as cluster:
        monkeypatch.chdir(tmp_path)
        ran = cli(*task, "far", "--scheduler", cluster.scheduler_address)
    near = cli(*task, "near", "--threads", 1)
    assert ran.code == 1
    assert "failed: models/bad.cbf:2:" in ran.err
    solutions = {record["solution"] for record in ran.records}
    assert solutions == {None, "far/servers.sol", "far/deep/geometric.sol"}
    assert "servers[web]" in Path("far/servers.sol").read_text()
    notes = [{record["input"]: record["notes"] for record in run.records} for run in (ran, near)]
    assert notes[0] == notes[1] and "models/servers.row has" in notes[0]["models/servers.nl"][0]
    assert files("far") == files("near")
    assert files("elsewhere") == {}
