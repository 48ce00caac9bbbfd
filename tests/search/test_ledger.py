import numpy as np

from expcc.options import Options
from expcc.runtime.clock import Clock
from expcc.runtime.context import Context
from expcc.search.ledger import Ledger
from tests.helpers import one_cone


def ledger():
    return Ledger(one_cone([0, 1, 0], [np.inf, 1, 5], (1, 0, 0), False), Context(Options(), Clock()))


def test_a_point_outside_the_cone_is_not_kept():
    book = ledger()
    assert not book.offer(np.array([0.99, 1, 0]))
    assert book.status == "unknown"


def test_a_bound_that_a_verified_point_refutes_is_dropped():
    book = ledger()
    book.claim_bound("sound", 0.5)
    book.claim_bound("mistaken", 3.0)
    book.offer(np.array([2.0, 1, 0]))
    book.prove_infeasible()
    assert (book.status, book.bound) == ("feasible", 0.5)
