"""Matrix variables and inequalities in CBF: their meaning, what MOSEK reads, and each fault's line."""

import gzip
import os
from pathlib import Path

import coptpy
import mosek
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import expcc
from tests.helpers import assert_right, fresh

# Minimise <C, X> + t with trace X = 1 and [[t, 3], [3, 2]] semidefinite, where C = [[2, 1], [1, 2]].
TEXT = """\
VER
1
OBJSENSE
MIN
PSDVAR
1
2
VAR
1 1
F 1
PSDCON
1
2
CON
1 1
L= 1
OBJFCOORD
3
0 0 0 2
0 1 0 1
0 1 1 2
OBJACOORD
1
0 1
FCOORD
2
0 0 0 0 1
0 0 1 1 1
BCOORD
1
0 -1
HCOORD
1
0 0 0 0 1
DCOORD
2
0 1 0 3
0 1 1 2
"""
PUBLIC = [
    path
    for name, pattern in (("EXPCC_CORPUS", "other/*"), ("EXPCC_HARD", "psd/*"))
    for path in (sorted(Path(os.environ[name]).glob(pattern)) if os.environ.get(name) else ())
    if b"\nPSD" in gzip.decompress(path.read_bytes())
]


def read(folder, text, **limits):
    fresh(folder / "in.cbf").write_text(text)
    return expcc.read(folder / "in.cbf", **limits)


@pytest.mark.parametrize("text", [TEXT, TEXT.replace("0 1 0 ", "0 0 1 ")], ids=["lower", "upper"])
def test_an_entry_off_the_diagonal_stands_for_both(tmp_path, text):
    result = expcc.solve(read(tmp_path, text))
    assert_right(result, 1 + 9 / 2)
    assert result.x == pytest.approx([4.5, 0.5, -0.5, 0.5], abs=1e-6)
    assert result.duals == pytest.approx([1, 1, 2 * -1.5, 2.25], abs=1e-4)
    expcc.write(result, tmp_path / "out.sol")
    assert (tmp_path / "out.sol").read_text().split()[-6::2] == ["X0[0,0]", "X0[1,0]", "X0[1,1]"]
    assert expcc.check(tmp_path / "in.cbf", tmp_path / "out.sol").feasible


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("PSDVAR\n1\n2", "PSDVAR\n1\n0", 7, "at least 1"),
        ("PSDCON\n1\n2", "PSDCON\n1\n2.5", 13, "order"),
        ("0 1 1 2\nOBJA", "0 2 1 2\nOBJA", 21, "i and j from 0 to 1"),
        ("0 1 1 2\nOBJA", "0 0 1 2\nOBJA", 21, r"\(j, i\) is \(i, j\)"),
        ("0 0 1 1 1", "0 1 1 1 1", 28, "out of range"),
        ("0 0 1 1 1", "1 0 1 1 1", 28, "out of range"),
        ("0 0 1 1 1", "0 0 1 1", 28, "FCOORD"),
        ("0 0 1 1 1", "0 0 1 0 1e308", 28, "counts twice"),
        ("0 0 0 0 1\nDCOORD", "0 1 0 0 1\nDCOORD", 34, "out of range"),
        ("0 1 0 3", "0 -1 0 3", 37, "out of range"),
        ("0 1 0 3", "0 1 0 nan", 37, "finite"),
    ],
)
def test_a_fault_is_named_by_its_line(tmp_path, old, new, line, cause):
    with pytest.raises(expcc.InputError, match=rf"in\.cbf:{line}: .*{cause}"):
        read(tmp_path, TEXT.replace(old, new))


@pytest.mark.parametrize("order", [101, 10**6, 10**17])
def test_a_large_matrix_is_refused_before_it_is_made(tmp_path, order):
    with pytest.raises(expcc.LimitError, match=r"in\.cbf:13: a matrix of order .* allows one of order 100"):
        read(tmp_path, TEXT.replace("PSDCON\n1\n2", f"PSDCON\n1\n{order}"))


def test_the_limit_can_be_raised_and_holds_for_arrays_too(tmp_path):
    model = read(tmp_path, TEXT.replace("PSDCON\n1\n2", "PSDCON\n1\n101"), max_size=2 * 10**8)
    for job in (expcc.solve, expcc.compile):
        with pytest.raises(expcc.LimitError, match="order 101"):
            job(model)


def by_mosek(path):
    """At one point: the objective, the variables' orders, each inequality's entries, and the other rows.

    Those are the rows that have a matrix variable, sorted by value.
    """
    with mosek.Task() as task:
        task.readdata(str(path))
        orders = [task.getdimbarvarj(j) for j in range(task.getnumbarvar())]

        def of_matrices(count, index, j, row, column, values):
            entries = np.cos(1.0 + 7 * np.array(j) + 3 * np.array(row) + np.array(column) ** 2)
            return np.bincount(np.array(index, int), np.array(values) * entries, count) * 1.0

        _, *costs = task.getbarcblocktriplet()
        rows = of_matrices(task.getnumcon(), *task.getbarablocktriplet()[1:])
        expressions = of_matrices(task.getnumafe(), *task.getafebarfblocktriplet()[1:])
        x, (i, j, values) = np.sin(1.0 + np.arange(task.getnumvar())), task.getafeftrip()
        has_matrix = np.append(rows, expressions) != 0
        whole = expressions + np.bincount(i, np.array(values) * x[np.array(j, int)], task.getnumafe())
        whole += task.getafegslice(0, task.getnumafe())
        inequalities = [
            whole[task.getaccafeidxlist(k)].tolist()
            for k in range(task.getnumacc())
            if task.getdomaintype(task.getaccdomain(k)) == mosek.domaintype.svec_psd_cone
        ]
        objective = of_matrices(1, [0] * len(costs[0]), *costs)[0] + task.getc() @ x + task.getcfix()
        return objective, orders, inequalities, sorted(np.append(rows, expressions)[has_matrix])


def assert_same_data(source, written, scale=1.0):
    (objective, *theirs), (scaled, *ours) = by_mosek(source), by_mosek(written)
    assert any(theirs) and ours == theirs
    assert scaled == pytest.approx(scale * objective, rel=1e-12)


@pytest.mark.parametrize("path", PUBLIC, ids=lambda path: path.name)
def test_mosek_finds_the_same_matrices_in_public_files(tmp_path, path):
    model = expcc.read(path)
    expcc.write(model, tmp_path / "out.cbf")
    assert_same_data(path, tmp_path / "out.cbf")
    expcc.write(compiled := expcc.compile(model, method="tower-shift", N=2), tmp_path / "out.cbf")
    assert compiled.written.exp_cones == 0
    assert_same_data(path, tmp_path / "out.cbf", compiled.objective_scale)


@given(st.integers(0, 2**32))
@settings(max_examples=25)
def test_mosek_finds_the_same_matrices_in_random_files(tmp_path_factory, seed):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("random")
    variables, inequalities = rng.integers(1, 5, rng.integers(1, 4)), rng.integers(2, 5, rng.integers(3))

    def item(keyword, lines):
        return f"{keyword}\n{len(lines)}\n" + "".join(f"{' '.join(map(str, line))}\n" for line in lines)

    def entries(orders):
        places = [(k, i, j) for k, n in enumerate(orders) for i in range(n) for j in range(i + 1)]
        return [(*place, rng.normal()) for place in places if rng.random() < 0.6]

    text = "VER\n1\nOBJSENSE\nMAX\n" + item("PSDVAR", variables[:, None]) + "VAR\n2 1\nF 2\nINT\n1\n1\n"
    text += item("PSDCON", inequalities[:, None]) + "CON\n4 2\nL- 1\nQ 3\n"
    text += item("OBJFCOORD", entries(variables))
    text += item("FCOORD", [(row, *entry) for row in range(4) for entry in entries(variables)])
    text += item("HCOORD", [(k, j, *rest) for j in range(2) for k, *rest in entries(inequalities)])
    expcc.write(read(folder, text + item("DCOORD", entries(inequalities))), folder / "out.cbf")
    assert_same_data(folder / "in.cbf", folder / "out.cbf")


@pytest.mark.parametrize("suffix", ["sol", "jsol"])
def test_moseks_solution_has_the_matrix_variables(tmp_path, suffix):
    text = TEXT.replace("PSDVAR\n1\n2", "PSDVAR\n2\n2\n3")
    expcc.write(model := read(tmp_path, text), tmp_path / "out.cbf")
    with mosek.Task() as task:
        task.readdata(str(tmp_path / "out.cbf"))
        task.putxx(mosek.soltype.itr, [4.5])
        task.putbarxj(mosek.soltype.itr, 0, [0.5, -0.5, 0.5])
        task.putbarxj(mosek.soltype.itr, 1, [11, 2, 3, 14, 5, 16])  # column by column
        if suffix == "sol":
            task.writesolution(mosek.soltype.itr, str(tmp_path / "out.sol"))
        else:
            task.writejsonsol(str(tmp_path / "out.jsol"))
    result = expcc.check(model, tmp_path / f"out.{suffix}")
    assert result.feasible and result.x.tolist() == [4.5, 0.5, -0.5, 0.5, 11, 2, 14, 3, 5, 16]


@pytest.mark.parametrize("suffix", ["sol", "json"])
def test_copt_solves_our_file_and_its_solution_is_read(tmp_path, suffix):
    """The least <C, X> with a trace of 1 is the least eigenvalue, at the square of its eigenvector."""
    costs = "6\n0 0 0 2\n0 1 0 1\n0 1 1 2\n0 2 0 -3\n0 2 1 0.5\n0 2 2 5\n"
    text = TEXT.replace("PSDVAR\n1\n2", "PSDVAR\n1\n3").replace("3\n0 0 0 2\n0 1 0 1\n0 1 1 2\n", costs)
    model = read(tmp_path, text.replace("FCOORD\n2\n", "FCOORD\n3\n0 0 2 2 1\n"))
    expcc.write(expcc.compile(model, for_solver="copt"), tmp_path / "out.cbf")
    solver = coptpy.Envr().createModel()
    solver.read(str(tmp_path / "out.cbf"))
    solver.solve()
    solver.write(str(tmp_path / f"out.{suffix}"))
    values, vectors = np.linalg.eigh([[2, 1, -3], [1, 2, 0.5], [-3, 0.5, 5]])
    assert solver.objval == pytest.approx(values[0] + 4.5, rel=1e-6)
    square = np.outer(vectors[:, 0], vectors[:, 0])[np.tril_indices(3)]
    assert expcc.check(model, tmp_path / f"out.{suffix}").x == pytest.approx([4.5, *square], abs=1e-4)
