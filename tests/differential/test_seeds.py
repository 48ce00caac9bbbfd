"""A short run of each range. `python -m tests.differential` makes a long one."""

from dataclasses import replace

import pytest

import expcc
from tests.differential.judging import verdicts


@pytest.mark.parametrize("seed", [*range(6), *range(1_000_000, 1_000_006), 2_000_000, 2_000_001])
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
