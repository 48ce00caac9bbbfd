"""Numbers to text and back, against Python's own conversions; and the threads that do it."""

import io
import os
import subprocess
import sys

import numpy as np
import pytest

import expcc
from expcc.formats.bulk import Pick, Signed, emit, words

FORKED = """
import multiprocessing, sys, numpy as np, expcc
from scipy import sparse

def round_trip(path):
    model = expcc.read("big.cbf")
    expcc.write(model, path)
    return model.nonzeros

count = 100_000  # enough for the threads of both directions
matrix = sparse.diags_array(np.random.default_rng(0).random(count))
expcc.write(expcc.build(np.ones(count), matrix, np.ones(count), [("L+", count)]), "big.cbf")
round_trip("first.mps")
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(round_trip, ["a.mps", "a.lp", "a.cbf"]).get(60))
"""


def doubles(count):
    """Random bit patterns, so every exponent, and the hard cases at the ends."""
    values = np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64).view(float)
    ends = [5e-324, 2.2250738585072014e-308, 1.7976931348623157e308, 1e23, 2.0**53 + 2, 0.1, -1.0]
    return np.append(values[np.isfinite(values)], ends)


def test_columns_read_back_in_python_across_parts():
    values, stream = np.append(doubles(70_000), [0.0, np.inf, -np.inf]), io.BytesIO()
    index = np.arange(len(values))
    emit(stream, "at", index, Pick(words(["even ", "odd "]), index % 2), Signed(values), values[::-1])
    lines = [line.split(" ") for line in stream.getvalue().decode().splitlines()]
    assert [line[:3] for line in lines] == [["at", str(i), ("even", "odd")[i % 2]] for i in index]
    assert [float(line[3]) for line in lines] == [float(line[4]) for line in lines[::-1]] == values.tolist()
    assert {line[3][0] for line in lines} == {"+", "-"}


def costs(folder, lines):
    count = len(lines)
    head = f"VER\n1\nOBJSENSE\nMIN\nVAR\n{count} 1\nF {count}\nOBJACOORD\n{count}\n"
    (folder / "in.cbf").write_text(head + "\n".join(lines))
    return expcc.read(folder / "in.cbf").cost.tolist()


@pytest.mark.parametrize("style", ["{} {!r}", "{} {:.25e}", "{} {:+.16E}", "{:+} {!r}"])
def test_numbers_are_rounded_as_python_rounds_them(tmp_path, style):
    lines = [style.format(j, value) for j, value in enumerate(doubles(3000).tolist())]
    assert costs(tmp_path, lines) == [float(line.split()[1]) for line in lines]


def test_a_fortran_exponent_is_an_exponent(tmp_path):
    assert costs(tmp_path, ["0 1.5D+02", "1 -2d-1"]) == [150.0, -0.2]


@pytest.mark.parametrize("index", ["0x1", "0X1", "1e0", "4294967297", "-4294967295", "9" * 25])
def test_an_index_is_never_taken_for_another(tmp_path, index):
    with pytest.raises(expcc.InputError, match=r"in\.cbf:11: "):
        costs(tmp_path, ["0 1", f"{index} 2"])


def test_a_comment_early_in_a_large_table_moves_the_rest_up(tmp_path):
    values = doubles(40_000).tolist()
    lines = [f"{j} {value!r}" for j, value in enumerate(values)]
    lines[5] += "  # a remark"
    assert costs(tmp_path, lines) == values


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_pool_reads_and_writes_after_its_parent_did(tmp_path):
    ran = subprocess.run(
        [sys.executable, "-c", FORKED], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert ran.stdout == f"{[100_000] * 3}\n", ran.stderr
    assert (tmp_path / "a.mps").read_bytes() == (tmp_path / "first.mps").read_bytes()
