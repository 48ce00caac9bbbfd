"""A short run of each range. `python -m tests.differential` makes a long one."""

from dataclasses import replace

import pytest

import expcc
from tests.differential.judging import verdicts

HARD = (
    7_190,  # an integer that only the domain of a power makes binary
    7_220,  # tables on which SCIP's own propagation loses the optimum
    500_015,  # an inner file of a term that sinks below the solver's tolerance
    500_183,  # powers and means of integers, some of which are held at 0
    500_300,  # an optimum of 0, where the relaxation leaves only noise
    611_039,  # a root whose argument the integers hold at 0
    700_202,  # a neighbour whose divisor is only rounding
    700_375,  # the one point left is a pole behind two cones
    800_254,  # a neighbour whose divisor is below 0 by rounding
    800_300,  # a small objective with small costs
    910_271,  # a variable that propagation all but fixes, beside a cone on its face
    1_500_956,  # a priced variable so small that it needs a twin
    1_700_136,  # an inner file that keeps nested cones on a lattice
    1_920_783,  # a tiny risk that no point attains
    2_500_223,  # a long sum that falls along a ray
    2_500_395,  # lines for a function with no inverse
    2_500_532,  # many costs near the solver's tolerance on duals
    2_800_086,  # variables that are large beside the objective
    2_930_583,  # costs that are small only once their helpers are scaled
)


@pytest.mark.parametrize("seed", [0, 1, 1_000_000, 2_000_000, *HARD])
def test_solves_and_files_agree_with_enumeration(seed):
    found = verdicts(seed)
    assert found and [entry for entry in found if entry[1] not in ("right", "refused")] == []


def test_a_false_bound_and_a_false_file_are_seen(monkeypatch):
    solve, write = expcc.solve, expcc.write

    def shifted(result, path):
        write(replace(result, model=replace(result.model, offset=result.model.offset + 1e9)), path)

    monkeypatch.setattr(
        expcc, "solve", lambda *given, **more: replace(solve(*given, **more), status="infeasible")
    )
    monkeypatch.setattr(expcc, "write", shifted)
    faults = [name for name, verdict, _ in verdicts(1_000_000) if verdict in ("wrong", "loose")]
    assert [name.split()[:2] for name in faults] == [["solve", "pyomo"]] * 2 + [["file", "pyomo"]]
