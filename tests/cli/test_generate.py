from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import expcc
from tests.helpers import assert_right


@pytest.mark.sampled
@pytest.mark.parametrize(("family", "optimum"), [("packing", 0.22991694), ("covering", 13.83829589)])
def test_the_papers_instances_have_their_optima(cli, family, optimum):
    assert cli("generate", family, "--paper", "-p", 10, "-o", "m.cbf").code == 0
    assert_right(expcc.solve("m.cbf", threads=1), optimum, tolerance=2e-5)


@pytest.mark.parametrize(("kind", "integers"), [("binary", 8), ("mixed", 4), ("continuous", 0)])
def test_kinds_and_sizes(cli, kind, integers):
    Path("m.cbf").write_text(
        cli("generate", "covering", "--kind", kind, "-n", 8, "-p", 3, "-m", 2, "--seed", 5).out
    )
    size = expcc.compile("m.cbf").read
    assert (size.variables, size.integers, size.exp_cones) == (11, integers, 3)


def test_logistic_is_the_penalised_mean_loss(cli):
    random = np.random.default_rng(1)
    features, labels = random.normal(size=(30, 2)), random.integers(2, size=30)
    np.savetxt("d.csv", np.column_stack([labels, features]), delimiter=",")
    assert (
        cli("generate", "logistic", "d.csv", "--rows", 20, "--known-objective", 0.69, "-o", "m.cbf").code == 0
    )

    def loss(theta):
        return (
            np.logaddexp(0, (1 - 2 * labels[:20]) * (features[:20] @ theta)).mean() + 0.01 * abs(theta).sum()
        )

    assert_right(expcc.solve("m.cbf"), minimize(loss, [0.1, 0.1], method="Nelder-Mead", tol=1e-9).fun)


@pytest.mark.parametrize(
    "arguments", ["logistic", "packing d.csv", "packing -k 3", "packing --paper -p 7", "packing -o m.mps"]
)
def test_bad_usage(cli, arguments):
    assert cli("generate", *arguments.split()).code == 2


@pytest.mark.parametrize(
    ("row", "cause"),
    [("1,1e200", "not a finite number"), ("1" + ",2" * 15_000, "nonzeros")],
    ids=["large", "many"],
)
def test_products_that_are_too_large_or_too_many_are_refused(cli, row, cause):
    Path("d.csv").write_text(row)
    ran = cli("generate", "logistic", "d.csv", "--products")
    assert (ran.code, ran.out, cause in ran.err) == (1, "", True)


def test_a_spreadsheet_gives_the_clean_files_model_and_says_what_it_left_out(cli):
    Path("clean.csv").write_text("1,0.5,2\n0,1.5,-1\n1,-0.2,0.3\n")
    Path("sheet.csv").write_text(
        "Trial 3;;;;;\nID;site;age;ward;dose;cured\n;;y;;mg;\n"
        "11;Ulm;0,5;4;2;1\n15;Linz;1,5;9;-1;0\n12;Bern;-0,2;4;0,3;1\n"
    )
    ran = cli("generate", "logistic", "sheet.csv", "--label", "cured", "--ignore", "ward")
    assert (ran.code, ran.out) == (0, cli("generate", "logistic", "clean.csv").out)
    assert "left out line 1; line 3; column 1 (ID), an ID; column 2 (site), text" in ran.err
    refused = cli("generate", "logistic", "sheet.csv", "--label", "cure")
    assert refused.code == 2 and "dose, cured" in refused.err
