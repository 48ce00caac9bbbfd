"""Each of nine solvers reads a file that was written for none of them rightly, or refuses it."""

import itertools
import json
import math
import re
import shlex

import highspy
import mosek
import pytest

import expcc
from tests import peers

# For x + 2 n <= 4.5 with both from 0 to 3 and n whole: each cone, its entries, and the most of x + 3 n.
CONES = {
    "linear": (("F", 1), [[0, 0]], [0], 6.5),
    "norm": (("Q", 3), [[0, 0], [1, 0], [0, 1]], [1.5, 0, 0], 3 + math.sqrt(1.25)),
    "rotated": (("QR", 3), [[1, 0], [0, 0], [0, 1]], [0, 1, 0], 5.5),
    "no tail": (("QR", 2), [[1, 0], [0, 1]], [-1, 0], 5.5),
}
# These two stay out of this process. Each script prints the optima of the files that it is given.
SCRIPTS = {
    "xpress": "import xpress\n"
    "def optimum(path):\n"
    "    m = xpress.problem(); m.readProb(path); m.optimize(); return m.attributes.objval\n",
    "copt": "import coptpy\n"
    "def optimum(path):\n"
    "    m = coptpy.Envr().createModel(); m.read(path); m.solve(); return m.objval\n",
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Each file's path, with its optimum, whether it has a quadratic row, and whether it maximises."""
    folder, found = tmp_path_factory.mktemp("files"), {}
    for name, sign, constant, kind in itertools.product(CONES, (1, -1), (0, 10.25), ("mps", "lp")):
        cone, rows, shifts, most = CONES[name]
        box = {"integers": [1], "lower": 0, "upper": 3, "constant": constant, "maximize": sign > 0}
        model = expcc.build([sign, 3 * sign], [[1, 2], *rows], [-4.5, *shifts], [("L-", 1), cone], **box)
        expcc.write(model, path := folder / f"{len(found)}.{kind}")
        found[path] = sign * most + constant, name in ("norm", "rotated"), sign > 0
    return found


def optima(files):
    return pytest.approx([optimum for optimum, _, _ in files.values()], rel=1e-5)


@pytest.mark.parametrize("reader", [peers.gurobi, peers.ibm_cplex, peers.scip])
def test_a_conic_solver_finds_every_optimum(files, reader):
    assert [reader(path) for path in files] == optima(files)


@pytest.mark.parametrize("solver", SCRIPTS)
def test_xpress_and_copt_find_every_optimum(files, solver):
    peers.need(solver)
    script = SCRIPTS[solver] + "import sys; print([optimum(path) for path in sys.argv[1:]])"
    ran = peers.shell(shlex.join(["python", "-c", script, *map(str, files)]))
    assert ran.returncode == 0, ran.stderr
    assert json.loads(re.search(r"(?m)^\[.*\]$", ran.stdout)[0]) == optima(files)


def test_mosek_writes_back_models_with_the_same_optima(files, tmp_path):
    """It cannot solve without a licence."""
    found = []
    for path in files:
        with mosek.Task() as task:
            task.readdata(str(path))
            task.writedata(str(copy := tmp_path / f"{path.stem}.mps"))
        found.append(peers.gurobi(copy))
    assert found == optima(files)


def test_highs_refuses_quadratic_rows_and_solves_the_rest(files):
    for path, (optimum, is_quadratic, _) in files.items():
        if is_quadratic:
            assert highspy.Highs().readModel(str(path)) == highspy.HighsStatus.kError
        else:
            assert peers.highs(path) == pytest.approx(optimum)


@pytest.mark.parametrize("solver", ["cbc", "glpk"])
def test_cbc_and_glpk_refuse_what_they_would_misread(files, solver):
    peers.need(solver)
    for path, (optimum, is_quadratic, maximize) in files.items():
        is_mps = path.suffix == ".mps"
        command = {
            "cbc": f"cbc {path.name} solve",
            "glpk": f"glpsol --{'freemps' if is_mps else 'lp'} {path.name} -o out && cat out",
        }[solver]
        log = peers.shell(command, path.parent).stdout
        found = re.search(r"Objective(?: value:|: +obj =) +(\S+)", log)
        if is_quadratic or (maximize and is_mps):
            assert not found and re.search("model not valid|file processing error", log), path
        else:
            assert float(found[1]) == pytest.approx(optimum), path
