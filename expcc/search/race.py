"""Other cores run the same solve in other ways. All share their best points, and pass on their bounds.

No rule says which solver, or which of its settings, proves a model first. This process goes on as it would
alone. Each other *lane* is a worker with a ledger of its own, which checks its claims as this one does.
"""

import math
import subprocess
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING

from expcc.analysis.shape import is_dense
from expcc.model import Vector
from expcc.options import Options
from expcc.runtime import worker
from expcc.runtime.clone import can_clone
from expcc.runtime.cores import available_cores, thread_limits
from expcc.search.ledger import Claim
from expcc.solvers import Solver

if TYPE_CHECKING:
    from expcc.search.state import SearchState

_DELAY = 0.2  # seconds of search before a lane starts: most models need less than a process takes to start
_TRIAL = 2.0  # seconds, of which a lane takes about one to start
_NEWS_SECONDS = 0.1  # between two messages that have only a new bound
_LARGEST = 2_000_000  # nonzeros; each lane holds a copy of the model, and all that is made of it


@dataclass(frozen=True)
class Lane:
    """A way to solve: the MILP solver, whether it has our settings, and the strategies that it leaves out."""

    solver: str
    is_tuned: bool = True
    skips: tuple[str, ...] = ("newton_tree", "core", "conic_tree")


OWN_LANE = Lane("auto", skips=())
LANES = (Lane("highs"), Lane("scip", is_tuned=False), Lane("highs", is_tuned=False))


@dataclass(frozen=True)
class News:
    """A lane's best value, the point if that is new, and its bound."""

    value: float
    point: Vector | None
    balance: float
    claim: Claim | None = None


class Race:
    """A solve that races nobody."""

    def poll(self, solver: Solver | None = None) -> None:
        """Trade news. Strategies call this often, with the solver that is running."""

    def finish(self) -> None:
        """Take the last news."""

    def has_core_for(self, bound: float) -> bool:
        """Whether a tree with this bound may have another core."""
        return False

    def take_core(self, bound: float) -> None:
        """One that it may have."""

    def return_core(self) -> None:
        """One that was taken."""


class _Trader(Race):
    def __init__(self, search: "SearchState", next_news: Callable[[], tuple[int, News]]) -> None:
        self.search, self.next_news, self.told, self.latest = search, next_news, math.inf, dict[int, News]()

    def _receive(self) -> None:
        """A bound is taken from a lane that had seen as good a point: that could have changed its units."""
        ledger, best = self.search.ledger, None
        with suppress(Empty):
            while True:
                source, news = self.next_news()
                self.latest[source] = news
                if news.point is not None and news.value < (best or ledger).value:
                    best = news
        if best and best.point is not None:
            self.search.adopt(best.point, best.balance)
        for source, news in self.latest.items():
            is_current = news.value == ledger.value or news.value - ledger.value <= ledger.allowance
            if not news.claim or (is_current and not self.search.is_outdated):
                ledger.replace(("lane", source), news.claim)

    def _own(self) -> News:
        ledger, told, self.told = self.search.ledger, self.told, self.search.ledger.value
        return News(ledger.value, ledger.point if ledger.value < told else None, ledger.balance)


class Runner(_Trader):
    """The race, as a worker sees it. It holds a closing bound back until it has tried to refute it."""

    def __init__(self, search: "SearchState") -> None:
        super().__init__(search, worker.receive)
        self.due = 0.0

    def poll(self, solver: Solver | None = None) -> None:
        self._receive()
        search = self.search
        if (search.ledger.value < self.told or search.clock.elapsed > self.due) and not search.is_over:
            self.finish()

    def finish(self) -> None:
        self.due = self.search.clock.elapsed + _NEWS_SECONDS
        worker.post(replace(self._own(), claim=self.search.ledger.best_claim))


class Marshal(_Trader):
    """The race, as the process that was asked sees it. `run_lane` is a worker's main function."""

    def __init__(self, search: "SearchState", run_lane: Callable[..., None]) -> None:
        self.inbox: SimpleQueue[tuple[int, News]] = SimpleQueue()
        super().__init__(search, self.inbox.get_nowait)
        options, self.run_lane, self.divides = search.context.options, run_lane, can_clone()
        others = 0 if options.solver_options else (options.threads or available_cores()) - 1
        is_for_scip = self.divides and options.solver in ("auto", "scip") and is_dense(search.model)
        self.lanes = () if is_for_scip else _lanes(options)[:others]
        self.spare = others - len(self.lanes)  # cores
        self.workers: list[worker.Worker] = []
        self.running: list[int] = []  # of those
        self.due = search.clock.elapsed + _DELAY if search.model.nonzeros <= _LARGEST else math.inf
        search.context.resources.callback(self._close)
        if self.lanes and options.solver == "highs":  # the lanes have the other cores
            search.context = replace(search.context, options=replace(options, threads=1))

    def poll(self, solver: Solver | None = None) -> None:
        if solver and solver.is_parallel:  # it has all the cores by itself
            self._close()
            self.spare = 0
        elif self.lanes and self.search.clock.elapsed > self.due and not self.search.is_over:
            self._start()
        if self.workers:
            self._receive()
            if self.search.ledger.value < self.told:
                news = self._own()
                for each in self.workers:
                    self.sender.submit(each.post, (0, news))

    def finish(self) -> None:
        self._receive()
        self._close()

    def has_core_for(self, bound: float) -> bool:
        """The last one is kept for the tree that leads."""
        ledger, cores = self.search.ledger, self.spare + len(self._trailing(bound))
        return self.divides and cores > (bound < ledger.bound - ledger.allowance)

    def take_core(self, bound: float) -> None:
        if self.spare:
            self.spare -= 1
        else:
            self.running.remove(last := self._trailing(bound)[-1])
            self.workers[last].process.kill()

    def return_core(self) -> None:
        self.spare += 1

    def _trailing(self, bound: float) -> list[int]:
        """The lanes that have had their trial, and have a lower bound."""
        if self.search.clock.elapsed < self.due + _TRIAL:
            return []
        ahead = {number for number, news in self.latest.items() if news.claim and news.claim.bound > bound}
        return [number for number in self.running if number not in ahead]

    def _start(self) -> None:
        search, lanes, self.lanes = self.search, self.lanes, ()
        self.sender, self.listeners = ThreadPoolExecutor(1), ThreadPoolExecutor(len(lanes))
        self.due = search.clock.elapsed
        for lane in lanes:
            number = len(self.workers)
            options = replace(search.context.options, solver=lane.solver, threads=1, verbose=False)
            with suppress(OSError):  # no process can be had
                each = worker.Worker(thread_limits(1), subprocess.DEVNULL, partial(self._hear, number))
                self.workers.append(each)
                self.running.append(number)
                run = partial(
                    each.call, self.run_lane, search.original, options, search.clock.remaining, lane
                )
                self.listeners.submit(run)

    def _hear(self, number: int, news: News) -> None:
        self.inbox.put((number, news))

    def _close(self) -> None:
        """End the workers. One that has failed is only a lane less: this process gives its own errors."""
        workers, self.workers, self.running, self.lanes = self.workers, [], [], ()
        for each in workers:
            each.process.kill()
        if workers:
            self.sender.shutdown()
            self.listeners.shutdown()
        for each in workers:
            each.close()


def _lanes(options: Options) -> tuple[Lane, ...]:
    """A solver that the user names is the only one used."""
    return tuple(
        lane
        for lane in LANES
        if options.solver == "auto" or (options.solver, False) == (lane.solver, lane.is_tuned)
    )
