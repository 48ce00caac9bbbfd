"""Every operator and every atom of the reader, against enumeration on a box that holds its poles."""

import itertools
import math

import numpy as np
import pytest

import expcc
import expcc.cvxpy
from expcc.formats.nl import atoms, translation
from expcc.formats.nl import operators as op
from expcc.formats.nl.algebra import OPAQUE
from expcc.formats.nl.reader import parse_nl
from expcc.preparation.chain import Recipe, prepare
from tests.conic import Conic
from tests.differential.atoms import ATOMS
from tests.differential.judging import judge_file
from tests.differential.spec import Spec, Sum, as_cvxpy, as_nl
from tests.nl_files import nl_bytes

X, Y, U = "v0", "v1", ("-", "v0", "v1")
CONVEX_USES = {
    op.DEFINED: (("exp", "v2"), lambda x, y: math.exp(x - y)),
    op.EXP: (("exp", U), lambda x, y: math.exp(x - y)),
    op.LOG: (("neg", ("log", U)), lambda x, y: -math.log(x - y)),
    op.LOG10: (("neg", ("log10", X)), lambda x, y: -math.log10(x)),
    op.ABS: (("abs", U), lambda x, y: abs(x - y)),
    op.POWER: (("^", U, 1.5), lambda x, y: math.pow(x - y, 1.5)),
    op.CONSTANT_POWER: (("^c", X, -0.75), lambda x, y: math.pow(x, -0.75)),
    op.POWER_OF_CONSTANT: (("c^", 0.5, U), lambda x, y: 0.5 ** (x - y)),
    op.PIECEWISE: (("piecewise", -1, 1, 2, U), lambda x, y: max(y - x, 2 * (x - y) - 3)),
    op.TIMES: (("*", X, ("exp", X)), lambda x, y: x * math.exp(x)),
    op.DIVIDE: (("/", 2, X), lambda x, y: 2 / x),
    op.SQUARE: (("^2", U), lambda x, y: (x - y) ** 2),
    op.SQRT: (("neg", ("sqrt", U)), lambda x, y: -math.sqrt(x - y)),
    op.COSH: (("cosh", U), lambda x, y: math.cosh(x - y)),
    op.MAX: (("max", U, Y, 1), lambda x, y: max(x - y, y, 1)),
    op.MIN: (("neg", ("min", X, ("log", Y))), lambda x, y: -min(x, math.log(y))),
    op.LESS: (("less", X, Y), lambda x, y: max(x - y, 0)),
}


def read(code):
    defined = [U] * (code == op.DEFINED)
    return parse_nl(nl_bytes([(0, 3)] * 2, CONVEX_USES[code][0], integers=2, defined=defined), "-")


@pytest.mark.parametrize("code", translation._RULES)
def test_an_operator_has_its_value_and_its_domain(code):
    model = prepare(read(code), Recipe(for_a_file=True, structure=False, keeps_cones=True)).model
    conic = Conic(model, model.integer)
    for point in itertools.product(range(4), repeat=2):
        try:
            value = CONVEX_USES[code][1](*point)
        except (ValueError, ZeroDivisionError):
            value = math.inf
        # A root turns Clarabel's 1e-8 into 1e-4 where its argument is 0.
        assert conic.best(np.array(point))[0] == pytest.approx(value, rel=1e-6, abs=1e-6 if value else 2e-4)


def test_those_operators_reach_every_kind_of_atom(monkeypatch):
    seen = set()
    for kind, rule in atoms._RULES.items():
        monkeypatch.setitem(atoms._RULES, kind, lambda *given, k=kind, r=rule: (seen.add(k), r(*given)))
    for code in translation._RULES:
        read(code)
    assert seen == atoms._RULES.keys() - {OPAQUE}


@pytest.mark.parametrize("name", ATOMS)
def test_the_files_of_an_atom_have_the_enumerated_optimum(name, tmp_path):
    """The cost pulls the arguments out of the domain."""
    atom, lines = ATOMS[name], list(np.array([[1.0, -1, 0], [0, 1, 0]]))[: len(ATOMS[name].signs)]
    rows = [
        Sum(-line)
        for line, sign in zip(lines, atom.signs, strict=True)
        if sign == "+" and atom.needs_sign_rows
    ]
    objective = Sum(np.array([3.0, -1, 0]), [(0.5, name, lines)])
    spec = Spec(2, np.zeros(2), np.full(2, 3.0), np.ones(2), objective, rows, 1, False, False)
    with np.errstate(all="ignore"):
        values = [objective.at(np.array(point)) for point in itertools.product(range(4), repeat=2)]
    best, path = np.nanmin(values), tmp_path / "m.mps"
    expcc.write(result := expcc.compile(as_nl(spec, tmp_path / "m.nl"), side="inner"), path)
    assert judge_file(spec, best, max(1, abs(best)), result, path) == ("right", "")
    result = expcc.cvxpy.write(as_cvxpy(spec), path)
    assert judge_file(spec, best, max(1, abs(best)), result, path) == ("right", "")
