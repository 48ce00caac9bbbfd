"""Other solvers on the other cores."""

import psutil
import pytest

import expcc
from expcc.runtime import worker
from expcc.search import race
from expcc.search.strategies import outer_approximation
from tests.helpers import assert_right
from tests.search.test_applications import FOLDER, OPTIMA

pytestmark = pytest.mark.usefixtures("open_solvers_only")
MODEL, OPTIMUM = FOLDER / "gate_chain.cbf.gz", OPTIMA["gate_chain"]


@pytest.fixture
def started(monkeypatch):
    """The workers that a solve starts, at once."""
    workers, real = [], worker.Worker
    monkeypatch.setattr(race, "_DELAY", 0.0)
    monkeypatch.setattr(worker, "Worker", lambda *given: workers.append(real(*given)) or workers[-1])
    return workers


def have_ended(workers):
    return not any(psutil.pid_exists(each.process.pid) for each in workers)


def test_a_lane_proves_what_this_process_does_not(started, monkeypatch):
    def idle(search):
        while not search.is_over:
            search.race.poll()

    monkeypatch.setattr(outer_approximation, "run", idle)
    result = expcc.solve(MODEL, threads=2, time_limit=100)
    assert_right(result, OPTIMUM)
    assert result.bound_by == "outer approximation on HiGHS"
    assert len(started) == 1 and have_ended(started)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({"threads": 1}, 0),
        ({"threads": 3}, 2),
        ({"threads": 9, "solver": "scip"}, 1),
        ({"threads": 2, "solver_options": {"limits/nodes": 10**6}}, 0),
    ],
)
def test_threads_cap_the_lanes_and_none_outlives_the_solve(started, options, count):
    assert_right(expcc.solve(MODEL, **options), OPTIMUM)
    assert len(started) == count and have_ended(started)


def test_a_lane_that_dies_is_only_one_less(started, monkeypatch):
    real = outer_approximation.run

    def after_a_crash(search):
        started[0].process.kill()
        real(search)

    monkeypatch.setattr(outer_approximation, "run", after_a_crash)
    assert_right(expcc.solve(MODEL, threads=2), OPTIMUM)


def test_an_error_here_ends_the_lanes(started, monkeypatch):
    monkeypatch.setattr(outer_approximation, "run", lambda search: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        expcc.solve(MODEL, threads=2)
    assert started and have_ended(started)


def test_a_lane_is_believed_no_more_than_a_solver(started, monkeypatch):
    """It tells of a point that is not feasible, and of a bound above the optimum."""
    real = outer_approximation.run

    def misled(search):
        false = race.Claim(2 * OPTIMUM, "highs", "a false lane")
        search.race.inbox.put((7, race.News(0.0, 0.0 * search.original.cost, 0.0, None)))
        real(search)
        search.race.inbox.put((7, race.News(search.ledger.value, None, 0.0, false)))

    monkeypatch.setattr(outer_approximation, "run", misled)
    result = expcc.solve(MODEL, threads=2)
    assert_right(result, OPTIMUM)
    assert result.bound_by != "a false lane"
