import numpy as np

from expcc.options import Options
from expcc.runtime.clock import Clock
from expcc.runtime.context import Context
from expcc.search.ledger import Claim, Ledger
from tests.helpers import one_cone


def ledger():
    return Ledger(one_cone([0, 1, 0], [np.inf, 1, 5], (1, 0, 0), False), Context(Options(), Clock()))


def offer(book, x):
    return book.offer(np.array([x, 1.0, 0.0]), np.full(3, 1e-6), 1e-6)


def test_a_point_outside_the_cone_is_not_kept():
    book = ledger()
    assert not offer(book, 0.99)
    assert book.status == "unknown"


def test_a_bound_that_a_verified_point_refutes_is_dropped():
    book = ledger()
    book.claim("first tree", Claim(0.5, "sound"))
    book.claim("second tree", Claim(3.0, "mistaken"))
    offer(book, 2.0)
    assert (book.status, book.bound) == ("feasible", 0.5)
    book.claim("third tree", Claim(2.0, "mistaken"))
    assert book.status == "feasible"


def test_a_doubted_bound_counts_as_far_as_a_second_witness_agrees():
    book = ledger()
    offer(book, 2.0)
    book.claim("first tree", Claim(2.0, "scip", is_doubted=True))
    book.claim("second tree", Claim(2.0, "scip", is_doubted=True))
    assert book.bound == -np.inf
    book.claim("third tree", Claim(1.5, "highs", is_doubted=True))
    assert book.bound == 1.5
