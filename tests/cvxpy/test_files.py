from pathlib import Path

import cvxpy as cp
import highspy
import numpy as np
import pytest

import expcc
from expcc.cvxpy import Expcc, load, write


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def highs(path):
    """Solve the file, write m.sol, and return the values by name."""
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(path)
    solver.run()
    solver.writeSolution("m.sol", 0)
    return dict(zip(solver.getLp().col_names_, solver.getSolution().col_value, strict=True))


def stocking():
    x, u = cp.Variable((2, 3), integer=True, bounds=[1, 9], name="stock"), cp.Variable(nonneg=True)
    prices = 1 / np.array([[1, 2, 3], [4, 5, 6]])
    return cp.Problem(cp.Maximize(cp.sum(cp.log(x) - cp.multiply(prices, x)) + cp.log(u) - u / 7 + 3)), x, u


@pytest.mark.parametrize(("path", "name"), [("m.mps", "stock[0,2]"), ("m.lp", "stock(0,2)")])
def test_through_another_solver_and_back(path, name):
    compiled = write(stocking()[0], path, for_solver="highs", eps=1e-4)
    assert compiled.max_error <= 1e-4 and "highs" in compiled.notes[-1]
    assert highs(path)[name] == pytest.approx(3)
    problem, x, u = stocking()  # as in another process
    load(problem, "m.sol")
    assert x.value.tolist() == [[1, 2, 3], [4, 5, 6]] and u.value == pytest.approx(7, rel=0.05)
    assert (problem.status, problem.value) == (cp.USER_LIMIT, pytest.approx(np.log(5040) - 4, abs=2e-4))


def test_a_cbf_files_solution_has_no_names():
    x1, x0 = cp.Variable(name="x1"), cp.Variable(name="x0")
    for objective in (x1 + x0, x1 + cp.log(x0)):
        problem = cp.Problem(cp.Maximize(objective), [x1 <= 1, x0 <= 2])
        assert write(problem, "m.cbf") is None
        expcc.write(expcc.solve("m.cbf"), "m.sol")
        assert load(problem, "m.sol").feasible
        assert (x1.value, x0.value) == pytest.approx((1, 2))


def test_an_option_that_is_none_leaves_cbf_exact():
    assert write(stocking()[0], "m.cbf", eps=None) is None
    assert expcc.read("m.cbf").exp_count == 7


def test_an_integer_geometric_program():
    x, y = (cp.Variable(pos=True, integer=True, name=name) for name in "xy")
    problem = cp.Problem(cp.Maximize(x * y), [x + 2 * y <= 11.5])
    write(problem, "m.mps", gp=True, target="linear")
    values = highs("m.mps")
    assert (values["x"], values["log(y)"]) == pytest.approx((5, np.log(3)))
    assert load(problem, "m.sol", gp=True).objective == pytest.approx(15)
    assert (x.value, y.value, problem.value) == pytest.approx((5, 3, 15))


@pytest.mark.parametrize(
    "attributes", [{}, {"symmetric": True}, {"diag": True}, {"sparsity": ([0, 1, 2], [2, 0, 2])}]
)
@pytest.mark.filterwarnings("ignore:Reading from a sparse")
def test_each_name_is_its_entry(attributes):
    x, tops = cp.Variable((3, 3), name="x", **attributes), 1 + np.arange(9.0).reshape(3, 3)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [x <= tops])
    write(problem, "m.mps")
    values = {name: value for name, value in highs("m.mps").items() if name != "h0"}
    assert "x[2,2]" in values and all(tops[int(n[2]), int(n[4])] == value for n, value in values.items())
    load(problem, "m.sol")
    assert problem.value == pytest.approx(problem.solve(solver=Expcc()))


def test_a_point_that_is_not_feasible_is_repaired_or_refused():
    k, t = cp.Variable(integer=True, name="k"), cp.Variable(name="t")
    problem = cp.Problem(cp.Maximize(t), [cp.ExpCone(t, cp.Constant(1), k), k <= 4])
    for text, repair in (("k 5\nt 1\n", True), ("k 3\nt 2\n", False), ("k 3\nu 1\n", True)):
        Path("m.sol").write_text(text)
        with pytest.raises(expcc.InputError, match=r"m\.sol"):
            load(problem, "m.sol", repair=repair)
        assert k.value is None
    Path("m.sol").write_text("k 3\nt 2\n")
    assert not load(problem, "m.sol").feasible
    assert (k.value, t.value) == pytest.approx((3, np.log(3)))
