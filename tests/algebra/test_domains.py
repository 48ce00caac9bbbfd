"""A file has no point at which the model is undefined, and a defined variable equals its definition."""

import math

import pyomo.environ as pyo
import pytest

import expcc
from tests import peers


def written(m, folder):
    m.write(str(folder / "m.nl"), io_options={"symbolic_solver_labels": True, "linear_presolve": False})
    return folder / "m.nl"


def optimum_of(m, folder, **options):
    result = expcc.compile(written(m, folder), **options)
    expcc.write(result, folder / "m.mps")
    assert not any(note.startswith("warning") for note in result.notes)
    return peers.scip(folder / "m.mps", folder / "m.sol")


def of_one_integer(cost, row=None, bounds=(0, 10)):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(within=pyo.Integers, bounds=bounds)
    m.cost = pyo.Objective(expr=cost(m.n))
    if row:
        m.row = pyo.Constraint(expr=row(m.n))
    return m


@pytest.mark.sampled
@pytest.mark.parametrize("side", ["outer", "inner"])
@pytest.mark.parametrize(
    ("cost", "row", "most", "optimum"),
    [
        (lambda n: 30 * n + 0.001 * n**-0.37, None, 10, 30.001),
        (lambda n: n - 0.01 * pyo.log(n), None, 300, 1),
        (lambda n: n - 0.5 * pyo.log(n), None, 300, 1),
        (lambda n: n, lambda n: 1 / n >= 0.2, 10, 1),
        (lambda n: n, lambda n: 1 / n >= 0.2, None, 1),  # which tends to 0 too, but not at the pole
        (lambda n: n, lambda n: (5 - n) / n >= 0.25, 10, 1),  # which is 0 too, but not at the pole
        (lambda n: n, lambda n: pyo.log(n) <= 1.5, 10, 1),
        (lambda n: (n**2 + n) / n, None, 10, 2),
        (lambda n: 2 + n + n * pyo.log(n), None, 10, 2),  # which tends to 0, and so is 0
    ],
)
def test_an_integer_is_kept_off_a_pole(tmp_path, cost, row, most, optimum, side):
    m = of_one_integer(cost, row, (0, most))
    assert optimum_of(m, tmp_path, side=side) == pytest.approx(optimum, rel=1e-4)
    if side == "outer":
        assert expcc.solve(tmp_path / "m.nl", solver="highs").objective == pytest.approx(optimum, rel=1e-6)


def test_a_pole_between_an_integers_bounds_is_left_out(tmp_path):
    assert optimum_of(of_one_integer(lambda n: (n**3 + n) / n, bounds=(-3, 3)), tmp_path) == pytest.approx(2)
    m = of_one_integer(lambda n: (n**3 + n) / n, bounds=(-3, None))
    with pytest.raises(expcc.InputError, match=r"divides by n, which can be 0; .* an upper bound on n"):
        expcc.read(written(m, tmp_path))


def test_a_root_in_a_divisor_gives_its_sign(tmp_path):
    m = of_one_integer(lambda n: 0.3 * n + 2 * n**-0.5, bounds=(-4, 6))
    assert optimum_of(m, tmp_path) == pytest.approx(min(0.3 * k + 2 * k**-0.5 for k in range(1, 7)))


def test_a_switch_is_kept_on_under_a_logarithm(tmp_path):
    m = pyo.ConcreteModel()
    m.on, m.flow = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, 5))
    m.link = pyo.Constraint(expr=m.flow <= 5 * m.on)
    m.cost = pyo.Objective(expr=40 * m.on - 0.01 * pyo.log(m.flow))
    assert optimum_of(m, tmp_path) == pytest.approx(40 - 0.01 * math.log(5), rel=1e-4)


@pytest.mark.parametrize(("slope", "level", "optimum"), [(0.08, 0.3, -3), (0.02, 0.07, None)])
def test_secants_keep_the_sign_that_the_cone_gave(tmp_path, slope, level, optimum):
    m = pyo.ConcreteModel()
    m.n, m.net = pyo.Var(range(2), within=pyo.Integers, bounds=(0, 10)), pyo.Var()
    m.balance = pyo.Constraint(expr=m.net == m.n[0] - m.n[1])
    m.curve = pyo.Constraint(expr=pyo.exp(m.net) <= slope * m.net + level)
    m.cost = pyo.Objective(expr=m.net)
    assert optimum == min((w for w in range(-10, 11) if math.exp(w) <= slope * w + level), default=None)
    assert optimum_of(m, tmp_path, side="inner") == optimum


def test_a_defined_variable_gets_its_definition(tmp_path):
    m = of_one_integer(lambda n: -n)
    m.size = pyo.Var(bounds=(None, 100))
    m.growth = pyo.Constraint(expr=m.size == pyo.exp(m.n))
    assert optimum_of(m, tmp_path, side="inner") == -4
    assert any("such as size, only on one side" in note for note in expcc.compile(tmp_path / "m.nl").notes)
    assert sorted(expcc.solve(tmp_path / "m.nl").x) == pytest.approx([4, math.exp(4)], rel=1e-12)
    for size, is_mended in ((100, True), (50, False)):
        (tmp_path / "m.sol").write_text(f"n 4\nsize {size}\n")
        assert expcc.check(tmp_path / "m.nl", tmp_path / "m.sol").feasible == is_mended


def test_a_power_beside_an_exponential(tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 5))
    m.cost = pyo.Objective(expr=pyo.exp(-m.x) + 0.2 * m.x**1.5)
    least = min(math.exp(-k / 1e3) + 0.2 * (k / 1e3) ** 1.5 for k in range(5000))
    assert optimum_of(m, tmp_path) == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(
    "cost", [lambda n: 1 / n, lambda n: -pyo.log(n), lambda n: pyo.exp(1 / n), lambda n: pyo.exp(800 - n)]
)
def test_check_refuses_a_point_of_infinite_cost_for_that_alone(tmp_path, cost):
    result = expcc.check(expcc.read(written(of_one_integer(cost), tmp_path)), [0.0])
    assert not result.feasible and {violation.kind for violation in result.violations} == {"constraint"}
    assert result.objective == math.inf
