"""Our files in the readers of other solvers."""

import gzip
from dataclasses import replace

import mosek
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import expcc
from expcc.rewrites.naming import plain_cones
from tests import peers
from tests.helpers import CASE_OPTIMA, CASES, SAMPLES, fresh

CONIC_READERS = [peers.gurobi, peers.scip, peers.ibm_cplex]
PLAIN_CASES = [
    name
    for name, optimum in CASE_OPTIMA.items()
    if isinstance(optimum, float) and name not in ("zero_face.cbf", "steep.cbf")
]
suffixes = pytest.mark.parametrize("suffix", ["mps", "lp"])


@pytest.mark.sampled
@pytest.mark.parametrize("name", PLAIN_CASES)
def test_peers_find_the_optimum_in_our_files(tmp_path, name):
    for target, readers in (("soc", CONIC_READERS), ("linear", [*CONIC_READERS, peers.highs])):
        compiled = expcc.compile(CASES / name, target=target)
        for suffix in ("mps", "lp"):
            expcc.write(compiled, path := tmp_path / f"{target}.{suffix}")
            for reader in readers:
                assert reader(path) == pytest.approx(CASE_OPTIMA[name], rel=5e-4), (reader.__name__, path)


@suffixes
@pytest.mark.parametrize("reader", [*CONIC_READERS, peers.highs])
def test_what_readers_disagree_on(tmp_path, suffix, reader):
    """A constant, MAX, a negative upper bound, integers without bounds, an unused variable, an empty row."""
    model = expcc.build(
        [1, 1, -1, 0, 2],
        [[0, 1, 0, 0, 1], [0, 0, 1, 0, 1], [0, 0, 0, 0, 0]],
        [-7.5, 6.5, 1],
        [("L-", 1), ("L+", 2)],
        integers=[1, 2],
        lower=[-np.inf, 0, -np.inf, -np.inf, 2],
        upper=[-3, np.inf, np.inf, np.inf, 2],
        constant=10.25,
        maximize=True,
    )
    expcc.write(model, path := tmp_path / f"model.{suffix}")
    assert reader(path) == pytest.approx(-3 + 5 + 8 + 4 + 10.25)


@suffixes
def test_a_false_row_with_no_variable_survives(tmp_path, suffix):
    expcc.write(
        expcc.compile(CASES / "constant_row.cbf", target="linear"), path := tmp_path / f"model.{suffix}"
    )
    assert [reader(path) for reader in (*CONIC_READERS, peers.highs)] == [None] * 4


@suffixes
def test_mosek_reads_the_same_data(tmp_path, suffix):
    model = plain_cones(expcc.compile(SAMPLES / "logistic.cbf").model).model
    expcc.write(model, path := tmp_path / f"model.{suffix}")
    with mosek.Task() as task:
        task.readdata(str(path))
        names = [f"x{j}" if j < model.original else f"h{j - model.original}" for j in range(model.width)]
        columns = [task.getvarnameindex(name)[1] for name in names]
        assert columns[: model.original] == list(range(model.original))
        assert [task.getcj(j) for j in columns] == model.cost.tolist()
        assert [task.getvartype(j) == mosek.variabletype.type_int for j in columns] == model.integer.tolist()
        matrix = [[task.getaij(i, j) for j in columns] for i in range(len(model.rows))]
        assert matrix == model.rows.body.wide(model.width).toarray().tolist()
        point = np.random.default_rng(0).normal(size=model.width)
        theirs = point[np.argsort(columns)]
        for k, (a, b, c) in enumerate(model.soc.body(point).reshape(-1, 3)):
            _, left, right, value = task.getqconk(len(model.rows) + k)
            form = sum(
                v * theirs[i] * theirs[j] * (0.5 if i == j else 1)
                for i, j, v in zip(left, right, value, strict=True)
            )
            assert form == pytest.approx(c**2 - 2 * a * b)


def test_mosek_reads_our_cbf(tmp_path):
    result = expcc.compile(SAMPLES / "packing.cbf", method="log-scale")
    expcc.write(result, tmp_path / "model.cbf")
    with mosek.Task() as task:
        task.readdata(str(tmp_path / "model.cbf"))
        assert (task.getnumvar(), task.getnumintvar()) == (result.written.variables, 5)
        kinds = [task.getdomaintype(task.getaccdomain(k)) for k in range(task.getnumacc())]
        assert kinds.count(mosek.domaintype.rquadratic_cone) == result.written.soc_cones > 0
    assert expcc.solve(tmp_path / "model.cbf").objective == pytest.approx(
        np.exp(-1.4) + np.exp(-1.5), rel=2e-4
    )


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False).filter(bool), min_size=1, max_size=8))
def test_numbers_read_back_exactly(tmp_path_factory, values):
    folder, model = tmp_path_factory.getbasetemp(), expcc.build(values, [values], values[:1], [("L+", 1)])
    expcc.write(model, fresh(folder / "exact.cbf"))
    back = expcc.read(folder / "exact.cbf")
    assert back.cost.tolist() == back.rows.body.matrix.data.tolist() == values
    for suffix in ("mps", "lp"):
        expcc.write(model, path := fresh(folder / f"exact.{suffix}"))
        numbers = {abs(float(word)) for word in path.read_text().split() if word.lstrip("+-")[:1].isdigit()}
        assert numbers >= set(map(abs, values))


def test_output_is_reproducible_also_gzipped(tmp_path):
    results = {name: expcc.compile(SAMPLES / "logistic.cbf") for name in ("a.{}", "b.{}.gz", "c.{}.gz")}
    for suffix in ("mps", "lp", "cbf"):
        for name, result in results.items():
            expcc.write(result, tmp_path / name.format(suffix))
        plain, one, other = ((tmp_path / name.format(suffix)).read_bytes() for name in results)
        assert one == other
        assert gzip.decompress(one) == plain
        assert max(map(len, plain.splitlines())) < 255


def test_a_header_cannot_inject_lines(tmp_path):
    model = replace(expcc.read(SAMPLES / "packing.cbf"), header=("a\nOBJSENSE\nMAX " + "b" * 600,))
    expcc.write(model, tmp_path / "model.cbf")
    assert not expcc.read(tmp_path / "model.cbf").maximize
