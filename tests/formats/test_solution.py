import itertools
from functools import cache, partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import expcc
from tests import peers
from tests.helpers import SAMPLES, fresh, read_solution

WRITERS = {
    "gurobi.sol": peers.gurobi,
    "scip.sol": peers.scip,
    "cplex.sol": peers.ibm_cplex,
    **{f"highs{style}.sol": partial(peers.highs, style=style) for style in (0, 1, 4)},
}


def read(folder, data, width=2):
    fresh(folder / "a.sol").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_solution(
        str(folder / "a.sol"), expcc.build(np.ones(width), np.zeros((0, width)), [], [])
    ).tolist()


@pytest.mark.parametrize("sample", ["packing.cbf", "geometric.cbf"])
def test_files_that_solvers_write(tmp_path, sample):
    model = expcc.read(SAMPLES / sample)
    compiled = expcc.compile(model, target="linear", side="inner")
    verdict = cache(partial(expcc.check, model))  # most files give the very same point
    for suffix, name in itertools.product(("mps", "lp"), WRITERS):
        expcc.write(compiled, path := tmp_path / f"m.{suffix}")
        value = WRITERS[name](path, answer := tmp_path / f"{suffix}-{name}")
        result = verdict(tuple(read_solution(answer, model)))
        assert result.objective == pytest.approx(value, rel=1e-5), answer
        assert result.feasible or name == "highs1.sol", answer  # that table has six digits


@pytest.mark.parametrize(
    "data",
    [
        "x0 1.5\r\nx1 -2\r\n",
        "x0\t15D-1 # note\n\n  X1  -2\nh7 3",
        "x1 -2\nx0 1.5\n".encode("utf-16"),
        b"# caf\xe9\nx0 1.5\nx1 -2\n",
    ],
)
def test_spellings(tmp_path, data):
    assert read(tmp_path, data) == [1.5, -2]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("x0 1\n", "no value for x1"),
        ("x0 1\nx1 1,5\n", ":2: .*decimal comma"),
        ("x0 1\nx1 nan\n", ":2: .*finite"),
        ("x0 1\nx0 2\n", ":2: x0 is repeated"),
        ("x0 1\nx1 1\nx2 1\n", ":3: .*only 2 variables"),
        ("solution status: infeasible\nno solution available\n", "no point"),
        ("objective value: 3\nC0 1\n", "no value for x0"),
    ],
)
def test_faults(tmp_path, data, cause):
    with pytest.raises(expcc.InputError, match=cause):
        read(tmp_path, data)


PIECES = [
    "x0 ",
    "x1",
    " 1",
    "\n",
    "{",
    '"Vars":',
    "<variable ",
    "</variables>",
    "Model status\n",
    "# Columns 2\n",
    "Columns\n",
    "objective value: 1\n",
]


@given(st.lists(st.one_of(st.sampled_from(PIECES), st.text(max_size=3)), max_size=10))
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    try:
        assert len(read(tmp_path_factory.getbasetemp(), "".join(pieces))) == 2
    except expcc.InputError as error:
        assert "a.sol" in str(error)
