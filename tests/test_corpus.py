"""Public files, from the folder in EXPCC_CORPUS. benchmarks/corpus.py solves all of them."""

import json
import re
import subprocess

import pytest

import expcc
from tests import peers
from tests.helpers import PUBLISHED_TOLERANCE, assert_right, command, corpus, corpus_file


def files(*folders, step=1):
    """All files of the folders. Those between the steps are left to the sweep."""
    paths = [path for path in corpus() if path.parent.name in folders]
    cases = [
        pytest.param(path, id=path.name, marks=pytest.mark.sweep if place % step else ())
        for place, path in enumerate(paths)
    ]
    return pytest.mark.parametrize("path", cases)


@files("mi", "cont", step=3)  # neighbours are mostly sizes of one family
def test_models_compile_to_every_format(tmp_path, path):
    result = expcc.compile(path, relaxation_time=1)
    assert result.max_error <= 1e-4
    for suffix, last in (("mps", "ENDATA\n"), ("lp", "End\n"), ("cbf", "\n")):
        expcc.write(result, tmp_path / f"m.{suffix}")
        assert (tmp_path / f"m.{suffix}").read_text().endswith(last)
    assert len(expcc.read(tmp_path / "m.cbf").soc) == result.written.soc_cones


@files("other")
def test_other_files_compile_or_are_refused_by_line(path):
    try:
        assert expcc.compile(path).written.exp_cones == 0
    except expcc.InputError as error:
        assert re.search(r"\.cbf\.gz:\d+: .*(not supported|expected)", str(error))


@pytest.mark.parametrize(
    "name",
    [
        *("syn05h", "syn10h", "syn20h", "syn20m", "rsyn0805h", "synthes1", "exp_gatesizing"),
        pytest.param("syn40m", marks=pytest.mark.sweep),
    ],
)
def test_scip_reaches_the_published_optimum_from_our_files(tmp_path, name):
    path, optimum = corpus_file(name)
    compiled = expcc.compile(path, method="log-root", N=3, s=3)
    for file in (tmp_path / "m.mps", tmp_path / "m.lp"):
        expcc.write(compiled, file)
        assert peers.scip(file) == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        *("syn10h", "syn20h", "syn20m", "syn10m04h", "rsyn0810h", "rsyn0805m", "synthes3", "exp_gatesizing"),
        *("multiportfolio_socexp_3_5_3_5", "multiportfolio_socexp_12_25_12_15", "expsoc_optimal"),
        *("isil01", "beck751", "gp_dave_1", "jha88", "LogExpCR-n20-m400", "multiportfolio_socexp_cont_10"),
    ],
)
def test_open_solvers_prove_the_published_optimum(open_solvers_only, name):
    path, optimum = corpus_file(name)
    assert_right(expcc.solve(path, threads=1), optimum, tolerance=PUBLISHED_TOLERANCE)


def test_scip_survives_a_large_nonlinear_model():
    """Without solvers/ipopt.opt, SCIP corrupts its heap here, so it runs in a process of its own."""
    path, optimum = corpus_file("mra02")
    options = ["--solve", "--solver", "scip", "--method", "native", "--time-limit", "8", "--json", "-q"]
    ran = subprocess.run(command(path, *options), capture_output=True, timeout=90)
    assert ran.returncode >= 0, ran.stderr
    assert json.loads(ran.stdout)["objective"] >= optimum * (1 - PUBLISHED_TOLERANCE)
