"""Public files, from the folder in EXPCC_CORPUS. benchmarks/corpus.py solves all of them."""

import json
import re
import subprocess

import numpy as np
import pyscipopt
import pytest
from scipy import sparse

import expcc
from expcc.formats.names import variable_names
from expcc.rewrites.naming import plain_cones
from tests import peers
from tests.helpers import PUBLISHED_TOLERANCE, assert_right, command, corpus, corpus_file

SCIPS_ZERO = 1e-9  # absolute: its readers drop a smaller number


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


def with_infinities(values):
    return np.where(np.abs(values) >= 1e20, np.copysign(np.inf, values), values)


def assert_same_columns(scip, columns, model):
    """Any variable beyond the model's is fixed at 1 and carries the constant, or is free and unused."""
    lower, upper, cost, integer = with_infinities(
        [(v.getLbOriginal(), v.getUbOriginal(), v.getObj(), v.vtype() != "CONTINUOUS") for v in columns]
    ).T
    own, whole = slice(model.width), model.integer
    assert integer[own].tolist() == whole.tolist() and not integer[model.width :].any()
    for found, ends, way in ((lower, model.lower, 1), (upper, model.upper, -1)):
        expected = np.where(whole, way * np.ceil(way * ends - 1e-6), ends)  # as SCIP rounds them
        np.testing.assert_allclose(found[own], expected, rtol=0, atol=SCIPS_ZERO)
    np.testing.assert_allclose(cost[own], model.cost, rtol=0, atol=SCIPS_ZERO)
    added = set(zip(lower[model.width :], upper[model.width :], cost[model.width :], strict=True))
    assert added - {(-np.inf, np.inf, 0)} == ({(1, 1, model.offset)} if model.offset else set())
    assert (scip.getObjectiveSense() == "maximize", scip.getObjoffset()) == (model.maximize, 0)


def assert_same_rows(scip, rows, place, model):
    terms = [scip.getValsLinear(row) for row in rows]
    values, columns = [v for row in terms for v in row.values()], [place[n] for row in terms for n in row]
    starts = np.cumsum([0, *map(len, terms)])
    matrix = sparse.csr_array((values, columns, starts), shape=(len(rows), model.width))
    assert abs((matrix - model.rows.body.wide(model.width)).data).max(initial=0) <= SCIPS_ZERO
    sense, rhs = model.rows.sense, model.rows.rhs
    for side, expected in (
        (scip.getLhs, np.where(sense < 0, -np.inf, rhs)),
        (scip.getRhs, np.where(sense > 0, np.inf, rhs)),
    ):
        found = with_infinities(np.array([side(row) for row in rows]))
        np.testing.assert_allclose(found, expected, rtol=0, atol=SCIPS_ZERO)


def assert_same_cones(scip, rows, place, model):
    """At a random point, each row has the value that its cone's entries give."""
    point = np.random.default_rng(0).uniform(1, 2, model.width)
    entries = np.split(model.soc.body(point), np.cumsum(model.soc.sizes))[:-1]
    for row, u, is_rotated in zip(rows, entries, model.soc.rotated, strict=True):
        assert scip.checkQuadraticNonlinear(row)
        assert scip.isInfinity(-scip.getLhs(row)) and scip.getRhs(row) == 0
        products, squares, linear = scip.getTermsQuadratic(row)
        assert not linear and not any(slope for _, _, slope in squares)
        terms = [*products, *((x, x, value) for x, value, _ in squares)]
        found = sum(value * point[place[x.name]] * point[place[y.name]] for x, y, value in terms)
        head, tail = (2 * u[0] * u[1], u[2:]) if is_rotated else (u[0] ** 2, u[1:])
        assert found + head == pytest.approx(tail @ tail, rel=1e-10)


@pytest.mark.sweep
@files("mi", "cont")
def test_scip_reads_back_the_compiled_model(tmp_path, path):
    result = expcc.compile(path, relaxation_time=1)
    model = plain_cones(result.model).model
    for kind in ("mps", "lp"):
        expcc.write(result, file := tmp_path / f"m.{kind}")
        scip = pyscipopt.Model()
        scip.hideOutput()
        scip.readProblem(str(file))
        file.unlink()
        place = {name.strip(): j for j, name in enumerate(variable_names(model, kind).to_pylist())}
        columns = sorted(scip.getVars(), key=lambda variable: place.get(variable.name, model.width))
        assert [variable.name for variable in columns[: model.width]] == list(place)
        assert_same_columns(scip, columns, model)
        rows = sorted(scip.getConss(), key=lambda row: (row.name[0] == "q", int(row.name[1:])))
        assert_same_rows(scip, rows[: len(model.rows)], place, model)
        assert_same_cones(scip, rows[len(model.rows) :], place, model)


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
