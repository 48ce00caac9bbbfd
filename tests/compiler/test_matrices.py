"""Files of models with semidefinite cones: CBF keeps them, and MPS and LP are outer and say no more."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

import expcc
from tests import peers
from tests.helpers import SAMPLES, assert_right

DESIGN = SAMPLES / "design.cbf"
SETS = np.array([[1, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]])
OPTIMUM = max(
    np.log(max(np.linalg.eigvalsh(SETS.T * n @ SETS)[0], 1e-9)) - 0.05 * sum(n)
    for n in product(range(8), repeat=4)
    if sum(n) <= 7
)


def largest_eigenvalue(matrix):
    """Minimise t with t I - matrix semidefinite."""
    where = np.tril_indices(len(matrix))
    return expcc.build([1], np.eye(len(matrix))[where][:, None], -matrix[where], [("PSD", len(where[0]))])


@pytest.mark.parametrize(("side", "sign"), [("outer", 1), ("inner", -1)])
def test_cbf_keeps_the_matrices_and_the_side(cli, side, sign):
    (record,) = cli(DESIGN, "-o", "out.cbf", "--side", side, "--json").records
    assert (record["written"]["exp_cones"], record["written"]["psd_cones"]) == (0, 1)
    assert (record["side"], record["target"], record["relaxed_matrices"]) == (side, "psd", 0)
    assert record["max_error"] <= 1e-4
    assert -1e-7 <= sign * (expcc.solve("out.cbf", gap=1e-7).objective - OPTIMUM) <= 1e-4


@pytest.mark.parametrize(
    ("name", "options", "solve"),
    [
        ("out.mps", (), peers.scip),
        ("out.lp", ("--method", "tower-shift", "-N", 4, "--center", "best-scale"), peers.gurobi),
        ("out.mps", ("--for", "highs", "--method", "tangent"), peers.highs),
    ],
)
def test_mps_and_lp_are_outer_and_state_no_error(cli, name, options, solve):
    ran = cli(DESIGN, "-o", name, *options, "--json")
    (record,) = ran.records
    assert (record["side"], record["exact"], record["relaxed_matrices"]) == ("outer", False, 1)
    assert record["max_error"] is record["objective_error_estimate"] is None
    assert "no error bound is known" in ran.err and "no error bound is known" in Path(name).read_text()
    relaxation = expcc.solve(expcc.read(DESIGN).relaxed()).objective
    assert OPTIMUM - 1e-6 <= solve(name, "out.sol") <= relaxation + 1e-3
    assert expcc.check(DESIGN, "out.sol", repair=True).repaired.objective <= OPTIMUM + 1e-6


@pytest.mark.parametrize("unit", [1e-7, 1, 1e9])
def test_the_cuts_give_a_continuous_file_the_true_optimum(tmp_path, unit):
    matrix = np.cov(np.random.default_rng(0).normal(size=(6, 9))) * unit
    result = expcc.compile(largest_eigenvalue(matrix), target="linear")
    expcc.write(result, tmp_path / "out.mps")
    value = peers.highs(tmp_path / "out.mps") / result.objective_scale
    assert value == pytest.approx(np.linalg.eigvalsh(matrix)[-1], rel=1e-6, abs=0)
    assert result.eigenvector_cuts == 1


@pytest.mark.parametrize("side", ["outer", "inner"])
def test_blocks_of_order_two_are_exact(tmp_path, side):
    matrix = np.array([[1.0, 0, 2], [0, 3, 0], [2, 0, 4]])
    result = expcc.compile(largest_eigenvalue(matrix), target="soc", side=side)
    expcc.write(result, tmp_path / "out.lp")
    assert result.exact and not result.relaxed_matrices and result.written.soc_cones == 1
    assert peers.scip(tmp_path / "out.lp") == pytest.approx(5, rel=1e-6)


@pytest.mark.parametrize(
    "output", [("out.mps",), ("out.cbf", "--target", "soc"), ("out.cbf", "--for", "mosek")]
)
def test_an_inner_file_with_no_matrices_is_refused_by_name(cli, output):
    ran = cli(DESIGN, "-o", *output, "--side", "inner")
    assert ran.code == 2 and "--side inner cannot be honoured" in ran.err and not Path(output[0]).exists()


def test_a_result_with_matrices_is_compiled_again_for_mps(tmp_path):
    with pytest.warns(UserWarning, match="no error bound is known"):
        expcc.write(expcc.compile(DESIGN), tmp_path / "out.mps")
    assert OPTIMUM - 1e-6 <= peers.scip(tmp_path / "out.mps") < OPTIMUM + 1
    with pytest.raises(expcc.UsageError, match="--side inner"):
        expcc.write(expcc.compile(DESIGN, side="inner"), tmp_path / "inner.mps")
    with pytest.raises(expcc.UsageError, match="no semidefinite cone"):
        expcc.write(largest_eigenvalue(np.ones((3, 3))), tmp_path / "plain.mps")


def test_info_tells_of_the_matrices(cli):
    assert "1 PSD cone" in (text := cli("info", DESIGN).out) and "of order up to 3" in text
    assert cli("info", DESIGN, "--json").records[0]["largest_matrix"] == 3


@pytest.mark.parametrize(
    ("method", "solver"),
    [("auto", "gurobi"), ("auto", "highs"), ("cutting-plane", "highs"), ("branch-and-cut", "scip")],
)
def test_each_algorithm_proves_the_sample(method, solver):
    assert_right(expcc.solve(DESIGN, method=method, solver=solver), OPTIMUM, maximize=True)


def test_a_solver_with_no_matrices_never_gets_them():
    with pytest.raises(expcc.SolverError, match="no solver takes integers with semidefinite"):
        expcc.solve(DESIGN, method="native")
    with pytest.raises(expcc.SolverError, match="gives SCIP no semidefinite"):
        expcc.solve(largest_eigenvalue(np.ones((3, 3))), method="native", solver="scip")
    result = expcc.solve(DESIGN, eps=1e-5, solver="scip")
    assert result.approximation.relaxed_matrices and result.bound >= OPTIMUM - 1e-6
    assert_right(expcc.solve(largest_eigenvalue(np.ones((3, 3))), eps=1e-5), 3)


def test_a_first_point_whose_value_is_noise_does_not_set_the_units():
    """Two runs leave the least eigenvalue at 0, which a barrier method gives as about 1e-12."""
    vectors, where = np.random.default_rng(4).normal(size=(6, 3)), np.tril_indices(3)
    columns = [*(np.outer(v, v)[where] for v in vectors), -np.eye(3)[where]]
    rows, cones = np.vstack([[-1] * 6 + [0], np.transpose(columns)]), [("L+", 1), ("PSD", 6)]
    lower, upper = [0] * 6 + [-np.inf], [2] * 6 + [np.inf]
    arrays = np.eye(7)[6], rows, np.append(2, np.zeros(6)), cones
    result = expcc.compile(expcc.build(*arrays, integers=range(6), lower=lower, upper=upper, maximize=True))
    assert result.objective_scale == 1 and result.written.variables == 7


def test_a_nearly_singular_matrix_gets_a_warning():
    def notes(points):
        vectors, where = np.vander(points, 3) * 1.0, np.tril_indices(3)
        columns = np.transpose([np.outer(v, v)[where] for v in vectors])
        model = expcc.build(np.ones(3), columns, -columns[:, 0], [("PSD", 6)], lower=0, upper=2)
        return " ".join(expcc.compile(model).notes)

    assert "nearly singular" in notes([290, 300, 310]) and not notes([-10, 0, 10])


def test_a_cut_keeps_no_slight_term_that_would_put_the_bound_in_doubt(monkeypatch):
    monkeypatch.setattr("expcc.search.strategies.STRATEGIES", ("relaxation", "outer_approximation"))
    assert_right(expcc.solve(DESIGN, solver="scip"), OPTIMUM, maximize=True)
