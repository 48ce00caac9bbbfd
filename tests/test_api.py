import json

import numpy as np
import pytest
from scipy import sparse

import expcc
from expcc.api import Keywords
from expcc.cli.convert import convert
from expcc.options import KEYWORDS
from tests.helpers import SAMPLES

PACKING = SAMPLES / "packing.cbf"


def test_the_public_names_resolve():
    assert all(getattr(expcc, name) for name in expcc.__all__)
    assert {"read", "write", "build", "compile", "solve", "check"} < set(expcc.__all__)


def test_each_option_is_a_typed_keyword_and_a_flag():
    names = set(KEYWORDS)
    assert Keywords.__annotations__.keys() == names <= {parameter.name for parameter in convert.params}


def test_options_can_come_from_numpy():
    given = expcc.compile(PACKING, method="log", N=np.int64(3), range=np.array([-3.0, 1.0]))
    plain = expcc.compile(PACKING, method="log", N=3, range=(-3, 1))
    assert json.dumps(given.as_dict()) == json.dumps(plain.as_dict())


def test_a_model_from_arrays_is_a_copy():
    A, c = sparse.csr_matrix([[1.0, 0], [0, 0], [0, 1]]), np.array([-0.25, 1])
    model = expcc.build(c, A, [0, 1, 0], [("EXP", 3)], integers=[0], upper=[9, np.inf], maximize=True)
    A.data[:], c[:] = 0, 0
    steps = []
    result = expcc.solve(model, on_progress=steps.append)
    assert result.x[0] == 4
    assert result.objective == steps[-1].objective == pytest.approx(np.log(4) - 1)
    assert json.loads(json.dumps(result.as_dict()))["status"] == "optimal"


@pytest.mark.parametrize(
    ("call", "kind"),
    [
        (lambda: expcc.read("no such file.cbf"), expcc.InputError),
        (lambda: expcc.build([1], [[1, 2]], [0], [("L+", 1)]), expcc.InputError),
        (lambda: expcc.build([1], [[np.nan]], [0], [("L+", 1)]), expcc.InputError),
        (lambda: expcc.build([1], [[1]], [0], [("EXP", 1)]), expcc.InputError),
        (lambda: expcc.check(PACKING, [1, 2]), expcc.InputError),
        (lambda: expcc.solve(PACKING, timelimit=1), expcc.UsageError),
        (lambda: expcc.solve(PACKING, solver_options="Seed=1"), expcc.UsageError),
        (lambda: expcc.solve(42), expcc.UsageError),
        (lambda: expcc.compile(PACKING, method="native"), expcc.UsageError),
        (lambda: expcc.write(expcc.read(PACKING), "true.mps"), expcc.UsageError),
        (lambda: expcc.write(expcc.read(PACKING), "no such folder/a.cbf"), expcc.OutputError),
    ],
)
def test_one_family_of_exceptions(call, kind):
    with pytest.raises(kind) as error:
        call()
    assert isinstance(error.value, expcc.ExpccError)
