"""Power cones in CBF: what the weights mean, a round trip, and the line of each fault."""

import itertools
import math

import mosek
import numpy as np
import pytest

import expcc

# Maximise z with (16, 81, z) in the cone. Group 0 is on lines 5 and 6, group 1 on 7 to 9, the cone on 17.
TEXT = """\
VER
3
POWCONES
2 3
1
5
2
1
3
OBJSENSE
MAX
VAR
1 1
F 1
CON
3 1
@1:POW 3
OBJACOORD
1
0 1
ACOORD
1
2 0 1
BCOORD
2
0 16
1 81
"""


def read(folder, text):
    (folder / "in.cbf").write_text(text)
    return expcc.read(folder / "in.cbf")


@pytest.mark.parametrize(
    ("text", "optimum"),
    [
        (TEXT, 2 * 27),
        (TEXT.lower(), 2 * 27),
        (TEXT.replace("POW", "POW*"), (16 / 0.25) ** 0.25 * (81 / 0.75) ** 0.75),
    ],
    ids=["primal", "lower case", "dual"],
)
def test_the_optimum_is_the_closed_form_before_and_after_a_round_trip(tmp_path, text, optimum):
    expcc.write(model := read(tmp_path, text), tmp_path / "out.cbf")
    for each in (model, expcc.read(tmp_path / "out.cbf")):
        assert expcc.solve(each).objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "line", "cause"),
    [
        *(({9: bad}, 9, "expected a positive, finite weight") for bad in ("0", "-3", "1e999")),
        ({9: "0,5"}, 9, "decimal comma"),
        ({8: "1 3"}, 8, "expected 'value' in POWCONES"),
        ({5: "0"}, 5, "number of weights in a group, here from 1 to 2"),
        ({5: "1.5"}, 5, "number of weights in a group"),
        ({7: "3"}, 7, "number of weights in a group, here 2"),
        ({4: "0 5"}, 5, "announces no group for this weight"),
        ({4: "2 4"}, 4, "announces 6 lines, but only 5 follow"),
        ({17: "@2:POW 3"}, 17, "POWCONES, which has groups 0 to 1"),
        ({17: "@0:POW* 3"}, 17, r"POW\*CONES, which has no group"),
        ({17: "POW 3"}, 17, "expected one of .*@k:POW"),
        ({17: "@1:Q 3"}, 17, "not supported"),
        ({16: "3 2", 17: "F 2\n@1:POW 1"}, 18, "at least 2 for the cone POW, which has 2 weights"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, changes, line, cause):
    lines = [changes.get(number, text) for number, text in enumerate(TEXT.splitlines(), 1)]
    with pytest.raises(expcc.InputError, match=rf"in\.cbf:{line}: .*{cause}"):
        read(tmp_path, "\n".join(lines))


@pytest.fixture
def many(tmp_path):
    """Cones of random shapes among others: the file that expcc wrote, and each cone's weights and size."""
    random = np.random.default_rng(0)
    weights = [10 ** random.uniform(-9, 9, random.integers(1, 5)) for _ in range(30)]
    sizes = [len(group) + int(random.integers(1, 4)) for group in weights]
    cones = [("EXP", 3), *(("POW", *cone) for cone in zip(sizes, weights, strict=True)), ("Q", 3)]
    rows = sum(sizes) + 6
    model = expcc.build(np.ones(4), random.normal(size=(rows, 4)), random.normal(size=rows), cones)
    expcc.write(model, tmp_path / "out.cbf")
    return model, tmp_path / "out.cbf", weights, sizes


def test_cones_of_any_shape_survive_a_round_trip(many):
    model, path, weights, sizes = many
    back = expcc.read(path).power
    assert back.sizes.tolist() == sizes
    assert (back.body.matrix != model.power.body.matrix).nnz == 0
    assert back.body.constant.tolist() == model.power.body.constant.tolist()
    shares = np.concatenate([group / group.sum() for group in weights])
    np.testing.assert_allclose(back.weights[back.is_head], shares, rtol=1e-15)


def test_mosek_reads_the_same_weights(many):
    mosek = pytest.importorskip("mosek")
    _, path, weights, sizes = many
    with mosek.Task() as task:
        task.readdata(str(path))
        domains = [task.getaccdomain(i) for i in range(task.getnumacc())]
        powers = [d for d in domains if task.getdomaintype(d) == mosek.domaintype.primal_power_cone]
        assert [task.getdomainn(d) for d in powers] == sizes
        for domain, group in zip(powers, weights, strict=True):
            np.testing.assert_allclose(task.getpowerdomainalpha(domain), group / group.sum(), rtol=1e-14)


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("is_dual", [False, True])
def test_a_geometric_mean_as_mosek_writes_it(tmp_path, count, is_dual):
    """Minimise t, where |t| is at most the mean of whole numbers on a budget, or `count` times that.

    A power cone, which holds t above -1000, stands before it and has weights of its own.
    """
    prices, entries = [2.0, 3.0, 5.0][:count], list(range(count + 1))
    with mosek.Task() as task:
        task.appendvars(count + 1)
        task.putvarboundsliceconst(0, count + 1, mosek.boundkey.fr, 0, 0)
        task.putvartypelist(entries[:-1], [mosek.variabletype.type_int] * count)
        task.putcj(count, 1.0)
        task.appendcons(1)
        task.putarow(0, entries[:-1], prices)
        task.putconbound(0, mosek.boundkey.up, 0, 23)
        task.appendafes(count + 2)
        task.putafefentrylist(entries, entries, [1.0] * (count + 1))
        task.putafeg(count + 1, 1000.0)
        task.appendacc(task.appendprimalpowerconedomain(3, [1.0, 3.0]), [count + 1, count + 1, count], None)
        mean = task.appenddualgeomeanconedomain if is_dual else task.appendprimalgeomeanconedomain
        task.appendacc(mean(count + 1), entries, None)
        task.writedata(str(path := tmp_path / "m.cbf"))
    assert f"GMEANABS{'*' * is_dual} {count + 1}" in path.read_text()
    most = max(math.prod(x) for x in itertools.product(range(12), repeat=count) if np.dot(prices, x) <= 23)
    optimum = -(most ** (1 / count)) * (count if is_dual else 1)
    assert expcc.solve(path, threads=1).objective == pytest.approx(optimum, rel=1e-4)
