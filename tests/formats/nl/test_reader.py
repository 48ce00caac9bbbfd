"""The .nl parser: its dialects, its errors, and the verification on the file's own expressions."""

import csv
import gzip
import itertools
import math
import os
import random
import re
import shutil
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest

import expcc
from expcc.formats.nl.reader import parse_nl
from expcc.model.verify import max_violation
from tests.helpers import PUBLISHED_TOLERANCE, SAMPLES, assert_never_wrong, assert_right
from tests.nl_files import INF, nl_bytes

X, Y, N = "v0", "v1", "v2"
# Minimise exp(x) + exp(y) + (n - 2.4)^2 with x + y = n, through a defined variable. Then n = 1.
MODEL = {
    "bounds": [(-INF, INF), (-13, 10), (0, 5)],
    "defined": [("+", X, Y), ("exp", X)],
    "objective": ("sum", "v4", ("exp", Y), ("^", ("-", N, 2.4), 2)),
    "rows": [(0, ("-", "v3", N), 0), (-1, ("-", X, Y), 4), (-INF, ("max", X, Y, 0), 8)],
    "integers": 1,
    "start": {2: 3},
}
OPTIMUM = 2 * math.exp(0.5) + 1.4**2


def test_text_and_binary_files_plain_or_gzip_give_one_model(tmp_path):
    written = set()
    for order, pack in itertools.product([None, "<", ">"], [bytes, gzip.compress]):
        (path := tmp_path / "no suffix").write_bytes(pack(nl_bytes(**MODEL, order=order)))
        model = expcc.read(path)
        assert model.integer[:3].tolist() == [False, False, True]
        np.testing.assert_array_equal(model.start, [np.nan, np.nan, 3])
        assert max_violation(model, model.completed(np.array([0.5, 0.5, 1]))) == 0
        expcc.write(model, tmp_path / "a.cbf")
        written.add((tmp_path / "a.cbf").read_bytes())
    assert len(written) == 1
    assert_right(result := expcc.solve(model), OPTIMUM)
    assert result.x == pytest.approx([0.5, 0.5, 1], abs=1e-3)


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\t# a comment\n").encode("utf-8-sig"),
        lambda text: text.replace("\no", "\n\n  o").encode("utf-16"),
    ],
)
def test_line_ends_encodings_and_comments_make_no_difference(respell, tmp_path):
    (path := tmp_path / "a.nl").write_bytes(respell(nl_bytes(**MODEL).decode()))
    model = expcc.read(path)
    assert model.value(model.completed(np.array([0.5, 0.5, 1]))) == pytest.approx(OPTIMUM)


@pytest.mark.parametrize(
    ("counts", "in_row", "in_objective", "integers"),
    [
        (b"2 5 0 # as AMPL", [0, 1], [2, 3, 4], [1, 4]),
        (b"2 5 0", [0, 1], [2, 3, 4], [1, 4]),
        (b"2 3 0", [0, 1], [2, 3, 4], [1, 4]),  # as JuMP counts, from here on
        (b"3 2 0", [2, 3, 4], [0, 1], [1, 4]),
        (b"3 2 0", [0, 1, 2], [3, 4], [2, 4]),
        (b"3 3 1", [0, 3, 4], [0, 1, 2], [2, 4]),
    ],
)
def test_the_last_of_each_group_is_the_integer_in_any_writers_order(counts, in_row, in_objective, integers):
    row, objective = (("sum", *(("exp", f"v{j}") for j in group)) for group in (in_row, in_objective))
    data = nl_bytes([(0, 3)] * 7, objective, [(-INF, row, 9)], start=dict.fromkeys(range(7), 0))
    lines = data.split(b"\n")
    lines[4], lines[6] = counts, b"0 1 0 1 1"
    assert np.flatnonzero(parse_nl(b"\n".join(lines), "-").integer).tolist() == [*integers, 6]


def test_a_deep_expression_needs_no_recursion():
    total = nested = X
    for _ in range(50_000):
        total = ("+", total, ("*", 2, X))
    for _ in range(1500):
        nested = ("sqrt", ("+", 2, nested))
    assert parse_nl(nl_bytes([(0, 1)], total), "-").cost.tolist() == [100_001]
    assert len(parse_nl(nl_bytes([(0, 1)], nested, maximize=True), "-").soc) == 1500


def test_a_piecewise_linear_term_of_ampl():
    cost = ("piecewise", -2, -1, 0.5, 3, 4, X)  # slope -2 up to -1, then 0.5 up to 3, then 4
    model = parse_nl(nl_bytes([(-9, 9)], cost), "-")
    for x, value in ((-3, 3.5), (2, 1), (4, 5.5)):
        point = model.completed(np.array([x], dtype=float))
        assert model.value(point) == value and max_violation(model, point) == 0
    assert_right(expcc.solve(model), -0.5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"g3", b"q3", r"a.nl:1: expected the first line"),
        (b" 3 3 1 0 0", b" 3 x 1 0 0", r"a.nl:2: expected 3 or more counts"),
        (b" 3 3 1 0 0", b" 90000000 3 1 0 0", r"a.nl:2: the file is too short for 90,000,000 variables"),
        (b" 3 3 1 0 0", b" 3 900000000000 1 0 0", r"a.nl:2: .* past the limit"),
        (b"n2.4", b"n2,4", r"a.nl:\d+: expected a number, found 'n2,4'"),
        (b"n2.4", b"n2_4", r"a.nl:\d+: expected a number"),
        (b"n2.4", b"n1e999", r"a.nl:\d+: expected a finite number"),
        (b"v4", b"v5", r"a.nl:\d+: expected a variable from 0 to 4, found 'v5'"),
        (b"o44\nv0", b"o44\nv4", r"a.nl:17: a defined variable is used before its definition"),
        (b"o44\nv0", b"o9\nv0", r"a.nl:16: this operator is not in the format"),
        (b"o54\n3", b"o54\n4", r"a.nl:\d+: the expression before this lacks an operand"),
        (b"C1", b"C0", r"a.nl:\d+: this segment is repeated"),
        (b"o44\nv0", b"o2\nn1e300\no2\nn1e300\nv0", r"a.nl: the objective has a number that is too large"),
    ],
)
def test_a_malformed_file_is_refused_with_the_place(old, new, message):
    data = nl_bytes(**MODEL)
    assert old in data
    with pytest.raises(expcc.ExpccError, match=message):
        parse_nl(data.replace(old, new, 1), "a.nl")


@pytest.mark.parametrize("source", ["text", "binary", "sample"])
def test_every_truncation_is_refused(source):
    data = nl_bytes(**MODEL, order="<" if source == "binary" else None)
    data = (SAMPLES / "servers.nl").read_bytes() if source == "sample" else data
    for end in range(0, len(data), 1 + len(data) // 150):
        with pytest.raises(expcc.InputError, match=r"a.nl(:\d+|: byte \d+): "):
            parse_nl(data[:end], "a.nl")


def mutated(data, rng):
    lines, words = (
        data.split(b"\n"),
        [b"0", b"1", b"-1", b"7", b"54", b"1e308", b"1e-320", b"inf", b"4294967296", b""],
    )
    i, j, at = rng.randrange(len(lines)), rng.randrange(len(lines)), rng.randrange(len(data))
    number = rng.choice(list(re.finditer(rb"[\d.]+", data)))
    return rng.choice([
        data[:at] + bytes([rng.randrange(256)]) + data[at + 1 :],
        data[:at] + rng.choice(b"ovnCOJGVSFLfhkxrbd \n").to_bytes() + data[at + 1 :],
        data[: number.start()] + rng.choice(words) + data[number.end() :],
        b"\n".join([*lines[:i], *lines[i + 1 :]]),
        b"\n".join([*lines[:i], lines[j], *lines[i + 1 :]]),
        b"\n".join([*lines[:i], b"o%d" % rng.randrange(80), *lines[i + 1 :]]),
    ])  # fmt: skip


def test_a_damaged_file_gives_a_model_or_an_error_of_ours():
    files = [nl_bytes(**MODEL), nl_bytes(**MODEL, order="<"), (SAMPLES / "servers.nl").read_bytes()]
    count, read = int(os.environ.get("EXPCC_RANDOM_CASES", 400)), 0
    for seed in range(count):
        rng = random.Random(seed)
        data = mutated(rng.choice(files), rng)
        try:
            model = parse_nl(mutated(data, rng) if seed % 4 == 0 else data, "a.nl")
        except expcc.ExpccError as error:
            assert str(error).startswith("a.nl") and str(error).isprintable()
        else:
            assert 0 <= max_violation(model, model.completed(np.ones(model.original))) <= 1
            read += 1
    assert 0 < read < count / 2


def test_sums_that_multiply_out_too_far_are_stopped():
    count = 400
    total = ("sum", *(f"v{j}" for j in range(count)))
    data = nl_bytes([(0, 1)] * count, ("*", total, ("+", total, 1)))
    with pytest.raises(expcc.LimitError, match=r"multiply out to more than .* --max-size"):
        parse_nl(data, "-", max_size=10_000)


def test_imported_functions_are_refused():
    data = nl_bytes([(0, 1)], ("exp", X))
    with pytest.raises(expcc.InputError, match=r"the objective .* gamma\(x0\) calls an imported function"):
        parse_nl(data.replace(b"O0", b"F0 0 1 gamma\nO0").replace(b"o44", b"f0 1"), "-")


@pytest.mark.parametrize(
    ("row", "point", "holds"),
    [
        ((-INF, ("*", X, ("log", X)), 0), [0, 0], True),
        ((-INF, ("/", ("^", X, 2), Y), 0), [0, 0], True),
        ((-INF, ("/", ("^", X, 2), Y), 1e9), [1e-3, 0], False),
        ((-INF, ("*", Y, ("exp", ("/", X, Y))), 9), [1, 0], False),
        ((-INF, ("*", X, ("log", ("/", X, Y))), 1e3), [1, 0], False),
        ((-1e3, ("log", X), INF), [0, 0], False),
        ((-INF, ("/", 1, ("-", 1, X)), 10), [1 - 1e-8, 0], False),
        ((0.5, ("sqrt", ("-", 1, X)), INF), [1, 0], False),
        ((-INF, ("*", 1e-12, ("exp", X)), 2e-12), [0.7, 0], False),
        ((-INF, ("*", 1e12, ("exp", X)), 2e12), [math.log(2) + 1e-8, 0], True),
    ],
)
def test_a_point_is_judged_on_the_expression_or_its_limit(row, point, holds):
    model = parse_nl(nl_bytes([(0, 1)] * 2, 0, [row]), "-")
    assert (model.expressions.violations(np.array(point, dtype=float))[0] <= 1e-6) == holds


@pytest.mark.sweep
def test_every_command_takes_the_sample_and_speaks_in_its_names(cli):
    model = SAMPLES / "servers.nl"
    best = cli(model, "--solve", "--solution", "a.sol", "--json").records[0]
    assert best["status"] == "optimal" and "servers[web] " in Path("a.sol").read_text()
    assert cli("check", model, "a.sol").code == cli("info", model).code == cli(model, "-o", "a.lp").code == 0
    assert "servers(web)" in Path("a.lp").read_text()
    Path("b.sol").write_text(re.sub(r"(?m)^(servers\[web\]) .*", r"\1 9", Path("a.sol").read_text()))
    assert "constraint budget" in cli("check", model, "b.sol").out
    Path("c.sol").write_text(re.sub(r"(?m)^delay .*", "delay 1", Path("a.sol").read_text()))
    ran = cli("check", model, "c.sol")
    assert ran.code != 0 and "constraint queues" in ran.out
    assert "(from constraint outage)" in cli("check", model, "a.sol", "--range", "0:1").out
    shutil.copytree(SAMPLES, "some", ignore=shutil.ignore_patterns("*.cbf"))
    assert cli("some", "--out-dir", "all").code == 0 and Path("all/servers.mps").exists()
    assert cli(model, "-o", "a.cbf").code == 0
    assert expcc.solve("a.cbf").objective == pytest.approx(best["objective"], rel=3e-4)


def test_names_of_another_model_are_left_aside(tmp_path):
    (tmp_path / "a.nl").write_bytes(nl_bytes(**MODEL))
    (tmp_path / "a.col").write_text("one\ntwo\n")
    model = expcc.read(tmp_path / "a.nl")
    assert model.names is None and "2 names for 3" in model.notes[0]


def staffing(curved):
    """The variable in the exponential comes first in the file, and so does the nonlinear row."""
    m = pyo.ConcreteModel()
    m.vans = pyo.Var(within=pyo.Integers, bounds=(1, 3))
    m.staff = pyo.Var(within=pyo.Integers, bounds=(7, 9))
    m.rows = pyo.Constraint(
        ["vans", "staff"], rule=lambda m, v: (pyo.exp(m.find_component(v)) if v == curved else m.vans) <= 9e3
    )
    m.cost = pyo.Objective(expr=m.vans + m.staff)
    return m


@pytest.mark.parametrize("has_labels", [False, True])
def test_names_of_an_earlier_order_are_left_aside(tmp_path, has_labels):
    staffing("vans").write(str(tmp_path / "a.nl"), io_options={"symbolic_solver_labels": True})
    assert expcc.read(tmp_path / "a.nl").names.tolist() == ["vans", "staff"]
    staffing("staff").write(str(tmp_path / "b.nl"), io_options={"symbolic_solver_labels": has_labels})
    model = expcc.read(shutil.copy(tmp_path / "b.nl", tmp_path / "a.nl"))
    assert model.names is None and not model.row_names
    assert [re.search(r"a(\.\w+) was not written with", note)[1] for note in model.notes] == [".col", ".row"]


@pytest.mark.parametrize(("longest", "is_used"), [(0, False), (4, False), (5, True), (6, True), (7, False)])
def test_the_longest_name_must_have_the_headers_length_in_characters_or_bytes(tmp_path, longest, is_used):
    (tmp_path / "a.nl").write_bytes(nl_bytes(**MODEL, longest_names=(0, longest)))
    (tmp_path / "a.col").write_text("x\nd\u00e9bit\nn\nfirst defined\nsecond defined\n", encoding="utf-8")
    assert (expcc.read(tmp_path / "a.nl").names is not None) == is_used


def test_complementarity_is_refused_under_the_files_name():
    data = nl_bytes([(0, 1)], X, [(0, X, INF)]).replace(b"r\n2 0.0", b"r\n5 1 1")
    with pytest.raises(expcc.InputError, match=r"^a.nl: constraint 0 is complementary to x0"):
        parse_nl(data, "a.nl")


def written_by_scip(path, has_objective=True, is_binary=False):
    m = pyscipopt.Model()
    m.hideOutput()
    m.setParam("reading/nlreader/binary", is_binary)
    n, x, t = m.addVar("n", vtype="I", lb=1, ub=9), m.addVar("x", ub=10), m.addVar("t", lb=None, ub=20)
    spare = [m.addVar(f"spare{j}", vtype=kind, ub=1) for j, kind in enumerate("CBIC")]
    m.addCons(t >= pyscipopt.exp(n / 3) + 20 / n - 3 * pyscipopt.log(1 + x) + x)
    m.addCons(x + n <= 12)
    m.addCons(2 * pyscipopt.quicksum(spare[1:3]) <= 3 - spare[0] - spare[3])
    m.setObjective(t - spare[1] - spare[2] if has_objective else 0 * t)
    m.writeProblem(str(path), verbose=False)
    return path.read_bytes()


@pytest.mark.parametrize("is_binary", [False, True])
@pytest.mark.parametrize("has_objective", [False, True])
def test_a_file_of_scip_is_read_whole_and_refused_when_cut(tmp_path, has_objective, is_binary):
    data = written_by_scip(tmp_path / "a.nl", has_objective, is_binary)
    model = expcc.read(tmp_path / "a.nl")
    assert sorted(model.names[model.integer[:7]]) == ["n", "spare1", "spare2"]
    least = min(math.exp(n / 3) + 20 / n for n in range(1, 10)) - 3 * math.log(3) + 2 - 1
    assert_right(expcc.solve(model), least if has_objective else 0.0)
    for end in range(len(data)):
        with pytest.raises(expcc.InputError):
            parse_nl(data[:end], "-")


def test_a_header_may_count_more_gradient_entries_than_are_listed():
    data = (SAMPLES / "servers.nl").read_bytes()
    assert b"\n 10 1 " in data
    model = parse_nl(data.replace(b"\n 10 1 ", b"\n 10 4 "), "-")
    assert model.cost.tolist() == parse_nl(data, "-").cost.tolist()
    with pytest.raises(expcc.InputError, match="nonzeros of its J segments"):
        parse_nl(re.sub(rb"J0 [^J]*", b"", data), "-")


@pytest.mark.parametrize("order", [None, "<"])
@pytest.mark.parametrize(
    ("use", "function"),
    [
        (("logistic", X), lambda n: 1 / (1 + math.exp(-n))),
        (("signpow", X, 0.5), lambda n: math.copysign(math.sqrt(abs(n)), n)),
    ],
)
@pytest.mark.parametrize(("least", "integers"), [(0, 0), (0, 1), (-4, 1)])
def test_logistic_and_signpow_of_ampl(order, use, function, least, integers):
    data = nl_bytes([(least, 9)], ("-", use, ("*", 0.2, X)), maximize=True, integers=integers, order=order)
    values = range(least, 10) if integers else np.linspace(least, 9, 9001)
    assert_right(expcc.solve(parse_nl(data, "-")), max(function(n) - 0.2 * n for n in values), maximize=True)


def minlplib():
    if not (folder := os.environ.get("EXPCC_MINLPLIB")):
        pytest.skip("needs the public files in EXPCC_MINLPLIB")
    with open(Path(folder) / "index.csv") as index:
        return {Path(folder) / row["path"]: float(row["published_optimum"]) for row in csv.DictReader(index)}


SLOW = ("carton7", "nvs16", "nvs17", "nvs19", "nvs21", "nvs23", "nvs24")
TRIED_CONVEX = ("syn", "tls2", "portfol", "cvxnonsep_p")


def test_minlplib_is_read_where_convex_and_otherwise_refused_or_right():
    for path, optimum in minlplib().items():
        try:
            model = expcc.read(path)
        except expcc.InputError as error:
            assert path.parent.name == "nonconvex" and re.search("is not (shown to be )?convex", str(error))
            continue
        is_slow, is_tried = path.name.startswith(SLOW), path.name.startswith(TRIED_CONVEX)
        if is_slow or (model.inexact and len(model.inexact.relaxed)):
            result = expcc.solve(model, time_limit=0.3)
            assert_never_wrong(result, optimum, model.maximize, PUBLISHED_TOLERANCE)
        elif is_tried or path.parent.name == "nonconvex":
            assert_right(expcc.solve(model), optimum, model.maximize, PUBLISHED_TOLERANCE)


def test_a_big_m_relaxation_of_zero_does_not_scale_an_objective_near_a_hundred():
    (path,) = (path for path in minlplib() if path.name.startswith("watercontamination0202r"))
    assert expcc.compile(path).objective_scale == 1
