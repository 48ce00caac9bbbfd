"""Every kind of solution file, written by the real solvers, for a model whose names need respelling."""

import re
import shlex
from dataclasses import replace

import mosek
import numpy as np
import pytest

import expcc
from tests import peers
from tests.helpers import fresh, read_solution

NAMES = ["flow[plant one,2]", "end", "h0", "énergie", "a(1)", "a[1]", "B", "b", "NAME", "x" * 300, "9 #$'<&"]
POINT = np.array([3, -1.25, 0, 1 / 3, 12345678.5, 2, -4e-3, 7, 1, -2, 0.5])
XPRESS = (
    "import xpress; m = xpress.problem(); m.readProb('m.{0}'); m.optimize(); "
    "m.writeSlxSol('a.slx', 's'); m.writeSol('a'); m.writePrtSol('a.prt')"
)
COPT = (
    "import coptpy; m = coptpy.Envr().createModel(); m.read('m.{0}'); m.solve(); "
    "m.write('a.sol'); m.write('a.json')"
)
PROGRAMS = {
    "xpress": (f"python -c {shlex.quote(XPRESS)}", ["a.slx", "a.asc", "a.prt"]),
    "copt": (f"python -c {shlex.quote(COPT)}", ["a.sol", "a.json"]),
    "cbc": (
        "cbc m.{0} solve solu a.sol printi all solu all.sol printi csv solu a.csv",
        ["a.sol", "all.sol", "a.csv"],
    ),
    "glpk": ("glpsol --{0} m.{0} -o a.out -w a.sol", ["a.out", "a.sol"]),
}
SIX_DIGITS = {"rel": 5e-6, "abs": 1e-6}


def pinned(integers=(0, 5), shift=0.0):
    """Rows hold the variables at POINT. The constant adds a helper to an LP file."""
    count = len(POINT)
    model = expcc.build(
        np.ones(count), np.eye(count), shift - POINT, [("L=", count)], integers=integers, constant=1
    )
    return replace(model, names=np.array(NAMES))


def run(solver, kind, model, folder):
    peers.need(solver)
    expcc.write(model, folder / f"m.{kind}")
    command, files = PROGRAMS[solver]
    peers.shell(command.format(kind).replace("--mps", "--freemps"), folder)
    return [str(folder / name) for name in files]


@pytest.mark.sampled
@pytest.mark.parametrize(("kind", "integers"), [("mps", [0, 5]), ("lp", [0, 5]), ("lp", [])])
@pytest.mark.parametrize("solver", PROGRAMS)
def test_programs(tmp_path, solver, kind, integers):
    for path in run(solver, kind, model := pinned(integers), tmp_path):
        assert read_solution(path, model) == pytest.approx(POINT, **SIX_DIGITS), path


@pytest.mark.parametrize("kind", ["mps", "lp"])
def test_libraries(tmp_path, kind):
    expcc.write(model := pinned(), path := tmp_path / f"m.{kind}")
    for name, solver, *style in (
        ("a.sol", peers.gurobi),
        ("b.sol", peers.scip),
        ("c.sol", peers.ibm_cplex),
        *((f"{style}.sol", peers.highs, style) for style in range(5)),
    ):
        assert solver(path, tmp_path / name, *style) == pytest.approx(POINT.sum() + 1), name
        assert read_solution(str(tmp_path / name), model) == pytest.approx(POINT, **SIX_DIGITS), name


@pytest.mark.parametrize("kind", ["mps", "lp", "cbf"])
def test_mosek(tmp_path, kind):
    """Without a licence MOSEK cannot solve, but it writes a point that it is given."""
    model = pinned()
    expcc.write(model, tmp_path / f"m.{kind}")
    with mosek.Task() as task:
        task.readdata(str(tmp_path / f"m.{kind}"))
        task.putxx(mosek.soltype.itg, [*POINT, 1][: task.getnumvar()])
        task.writesolution(mosek.soltype.itg, str(tmp_path / "a.int"))
        task.writejsonsol(str(tmp_path / "a.jsol"))
    for name in ("a.int", "a.jsol"):
        assert read_solution(str(tmp_path / name), model) == pytest.approx(POINT, rel=1e-12)


@pytest.mark.parametrize(("solver", "count"), [("cbc", 2), ("glpk", 2), ("xpress", 1)])
def test_the_file_of_an_infeasible_model_is_no_point(tmp_path, solver, count):
    for path in run(solver, "lp", model := pinned(shift=0.5), tmp_path)[:count]:
        with pytest.raises(expcc.InputError, match="wrote no point"):
            read_solution(path, model)


@pytest.mark.sampled
@pytest.mark.parametrize("solver", ["glpk", "xpress"])
def test_a_file_that_is_cut_short_is_refused_or_complete(tmp_path, solver):
    for path in run(solver, "mps", model := pinned(), tmp_path):
        text, refused = (tmp_path / path).read_text(), 0
        for end in range(0, len(text), 3):
            (cut := fresh(tmp_path / "cut")).write_text(text[:end])
            try:
                assert read_solution(cut, model) == pytest.approx(POINT, **SIX_DIGITS)
            except expcc.InputError:
                refused += 1
        assert refused > len(text) / 6


def test_check_says_when_a_file_has_too_few_digits(tmp_path):
    model = expcc.build([1, 1], np.eye(2), [-1.0000049, -2], [("L=", 2)], integers=[1])
    report, full = run("glpk", "lp", model, tmp_path)
    assert expcc.check(model, full).feasible
    result = expcc.check(model, report)
    assert not result.feasible
    assert "glpsol -w" in result.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "name,solution\nf[a,2],3\ng,-1.25\n",
        '"name","solution"\n"f[a,2]","3"\n"g","-1.25"\n',
        "Name;Value;\nf[a,2];3;\n;;\ng;-1.25;\n",
        "name\tsolution\nf[a,2]\t3\ng\t-1.25\n",
        "name, value\ng , -1.25\nf[a,2], 3\n",
        "sep=|\nPlan of May\n\nvalue|name\n3|f[a,2]\n-1.25|g\n",
        ',variable,lower,value,unit\n0,"f[a,2]",0,3,t\n1,g,-9,-1.25,t\n',
        "f[a,2];3\ng;-1.25\nTotal;1.75\n",
        '"f[a,2]",g\n3,-1.25\n',
    ],
)
def test_csv_as_a_spreadsheet_saves_it(tmp_path, text):
    model = replace(expcc.build([1, 1], np.eye(2), [0, 0], [("L+", 2)]), names=np.array(["f[a,2]", "g"]))
    (path := tmp_path / "a.csv").write_text(text)
    assert read_solution(str(path), model).tolist() == [3, -1.25]
    path.write_text(text.replace("1.25", "1,25").replace("1.75", "1,75"))
    if re.search(r"[;|\t]|1.25\"", text):
        assert read_solution(str(path), model).tolist() == [3, -1.25]
    else:
        with pytest.raises(expcc.InputError, match=r"a\.csv:\d: "):
            read_solution(str(path), model)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("net cost 1234.5\nb 2\n", [1234.5, 2]),
        ('name,value\nnet cost,"1,234.5"\nb,2\n', [1234.5, 2]),
        ("name;value\nnet cost;1.234,5\nb;2\n", [1234.5, 2]),
        ("name;value\nnet cost;1,234\nb;2\n", [1.234, 2]),
        ("name\tvalue\nnet cost\t1,234\nb\t2\n", "2: cannot tell a decimal comma"),
        ("net cost,1,5\nb,2,5\n", "1: cannot tell which column"),
        ("name,value\nnet cost,1,5\nb,2,5\n", "2: too many cells"),
        ("name;value\nnet cost;1,5\nb;2.5\n", "2: expected a finite number"),
        ("name,value\nnet cost,\nb,2\n", "2: expected a finite number"),
    ],
)
def test_numbers_and_names_as_people_write_them(tmp_path, text, expected):
    model = replace(expcc.build([1, 1], np.eye(2), [0, 0], [("L+", 2)]), names=np.array(["net cost", "b"]))
    (path := tmp_path / "a.csv").write_text(text)
    if isinstance(expected, str):
        with pytest.raises(expcc.InputError, match=f"a.csv:{expected}"):
            read_solution(str(path), model)
    else:
        assert read_solution(str(path), model).tolist() == expected
