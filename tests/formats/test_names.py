import re
from dataclasses import replace

import mosek
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import expcc
from expcc.formats.names import spellings
from tests import peers
from tests.helpers import SAMPLES, read_solution

KEYWORDS = (
    "end st ST. s.t. subject such bounds bound free inf infinity nan e1 E gen general generals int integer "
    "integers bin bins binary semi semis sos min max minimize Maximum obj rhs bnd RANGES MARKER NAME "
    "OBJSENSE ENDATA QCMATRIX r0 q0 h0 h_0 x1 x0 pwl pwlobj PWL gencons g.c. csection cones "
    "scenario subjectto suchthat"
)
PACKING_NAMES = ["pick[a]", "pick[b]", "pick[c d]", "end", "h0", "\u03c3", "risk"]


def named(names):
    """min sum (j + 1) x_j with x_j >= j + 1, every other one whole."""
    count = len(names)
    steps = np.arange(1.0, count + 1)
    model = expcc.build(steps, np.eye(count), -steps, [("L+", count)], integers=np.arange(0, count, 2))
    return replace(model, names=np.array(names, dtype=object)), steps


@given(st.lists(st.text("aAh01_[]() ~é\n.", max_size=4) | st.text(max_size=80), min_size=1, max_size=8))
def test_spellings_are_safe_and_lead_back_to_one_variable(names):
    mps, lp, helper = spellings(named(names)[0])
    owners = {}
    for j, pair in enumerate(zip(mps, lp, strict=True)):
        assert re.fullmatch(r"[A-Za-z_][!-~]{0,80}", pair[0])
        assert re.fullmatch(r"[A-DF-Za-df-z_][\w(),.~]{0,80}", pair[1], re.ASCII)
        for name in pair:
            assert owners.setdefault(name, j) == j
            assert not re.fullmatch(rf"{helper}\d+", name)
    assert len(mps) == len(names)


@pytest.mark.parametrize("kind", ["mps", "lp"])
@pytest.mark.parametrize("reader", [peers.gurobi, peers.scip, peers.ibm_cplex, peers.highs])
def test_keywords_as_names(tmp_path, reader, kind):
    model, point = named(
        [*KEYWORDS.split(), "", "twice", "twice", "a\nEnd", "*", "\\", "y" * 500, "\u4e2d" * 90]
    )
    expcc.write(model, path := tmp_path / f"m.{kind}")
    assert max(map(len, path.read_bytes().splitlines())) < 255
    assert reader(path, tmp_path / "a.sol") == point @ point
    assert read_solution(str(tmp_path / "a.sol"), model).tolist() == point.tolist()


def test_mosek_reads_cbf_with_a_long_name_in_another_script(tmp_path):
    expcc.write(named(["\u4e2d" * 90])[0], tmp_path / "m.cbf")
    with mosek.Task() as task:
        task.readdata(str(tmp_path / "m.cbf"))
        assert task.getnumintvar() == 1


def test_names_reach_files_solutions_centers_and_messages(tmp_path):
    model = replace(expcc.read(SAMPLES / "packing.cbf"), names=np.array(PACKING_NAMES))
    for kind, words in (
        ("mps", ["pick[a] ", "* pick[c_d] is pick[c d]", " h0 ", " sigma "]),
        ("lp", ["pick(a) ", "\\ _end is end"]),
        ("cbf", ["# x2 is pick[c d]"]),
    ):
        expcc.write(expcc.compile(model), path := tmp_path / f"m.{kind}")
        assert [word for word in words if word not in path.read_text()] == []
    expcc.write(solved := expcc.solve(model, solver="highs"), answer := tmp_path / "a.sol")
    assert "\npick[a] 1.0\n" in answer.read_text()
    assert expcc.check(model, answer).objective == solved.objective
    assert expcc.compile(model, center=answer).center == "solution"
    answer.write_text(answer.read_text().replace("pick[c_d] 1.0", "pick[c_d] 0.5"))
    assert "pick[c d]" in [v.where for v in expcc.check(model, answer).violations if v.kind == "integer"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("cost 1\n", r"no value for load\[1\]"),
        ("x0 1\nx1 2\n", ":1: no value for cost and 1 more.*found 'x0'"),
        ("objective value: 1\ncost 1\nload_1 2\n", r":3: no value for load\[1\]"),
        ("cost 1\nload[1] 2\nload(1) 3\n", ":3: .*repeated"),
    ],
)
def test_another_models_solution_is_refused(tmp_path, text, cause):
    (tmp_path / "a.sol").write_text(text)
    with pytest.raises(expcc.InputError, match=cause):
        read_solution(str(tmp_path / "a.sol"), named(["cost", "load[1]"])[0])
