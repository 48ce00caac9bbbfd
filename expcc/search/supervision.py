"""Run a solve in a second process, which is ended if it does not stop when it should.

No solver listens all the time: HiGHS is deaf in its presolve and its first LP, and SCIP while it loads. So
the solve posts each verified point and each bound as it goes, and this process can answer without it.
"""

import os
import signal
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from expcc.errors import SolverError
from expcc.model import Model, Vector
from expcc.model.verify import max_violation
from expcc.options import Options
from expcc.results import Progress, SolveResult
from expcc.runtime import worker
from expcc.runtime.clock import Clock
from expcc.runtime.clone import Clone, can_clone, wait_for_any
from expcc.runtime.context import Context
from expcc.search.solve import solve_model

_LARGE = 100_000  # nonzeros: from here on, a new process costs little beside the solve
_POLL_SECONDS = 0.05
_PATIENCE = 1.2  # seconds after Ctrl-C
_FOR_A_START = 2.0  # seconds more past the limit, since a user's start is completed even if the time is up

Post = Callable[[Any], None]


def supervised(
    model: Model, context: Context, start: Vector | None = None, may_fork: bool = False
) -> SolveResult:
    """As `solve_model`. Where no fork is allowed, a small model is solved in this process."""
    may_fork = may_fork and can_clone()
    if not may_fork and model.nonzeros < _LARGE:
        return solve_model(model, context, start)
    clock, news = context.clock, _News(model, context)
    due, task = clock.overdue_at + _FOR_A_START * (start is not None), (model, context.options, clock, start)
    with clock.catching_interrupts(), closing((_Forked if may_fork else _Spawned)(task)) as child:
        while not child.has_ended and clock.elapsed < due:
            if clock.interrupted:
                child.interrupt()
                due = min(due, clock.elapsed + _PATIENCE)
            for message in child.messages():
                if result := news.take(message):
                    return result
        if child.has_ended and not clock.interrupted:
            cause = "the solve's process died: a solver crashed, or memory ran out"
            if news.point is None:
                raise SolverError(cause)
            context.say(f"warning: {cause}")
    return news.result()


class _News:
    """What the solve has told. A bound that closes the gap is left out, since it is still to be tried."""

    def __init__(self, model: Model, context: Context) -> None:
        self.model, self.context = model, context
        self.point: Vector | None = None
        self.objective: float | None = None
        self.history = [Progress(0.0, None, None, None)]

    def take(self, message: Any) -> SolveResult | None:
        context = self.context
        if isinstance(message, BaseException):
            raise message
        if isinstance(message, SolveResult):
            if message.stopped_by == "interrupt":
                context.clock.interrupt()
            return replace(message, model=self.model, notes=tuple(context.notes))
        if isinstance(message, str):
            context.say(message)
        elif isinstance(message, Progress):
            self._note(message)
            context.on_progress(message)
        else:
            self.objective, self.point = message
        return None

    def _note(self, now: Progress) -> None:
        is_open = now.gap is None or now.gap > self.context.options.relative_gap
        if is_open and (now.objective, now.bound) != (self.history[-1].objective, self.history[-1].bound):
            self.history.append(now)

    def result(self) -> SolveResult:
        model, clock, point, value = self.model, self.context.clock, self.point, self.objective
        bound, gap = self.history[-1].bound, None
        if value is not None and bound is not None:
            distance = model.sign * (value - bound)
            bound, gap = (bound, distance / (abs(value) or distance)) if distance > 0 else (None, None)
        return replace(
            SolveResult.unknown(model, self.context),
            status="unknown" if point is None else "feasible",
            objective=value,
            bound=bound,
            gap=gap,
            max_violation=None if point is None else max_violation(model, point),
            x=None if point is None else point[: model.stated],
            history=(*self.history[1:], Progress(clock.elapsed, value, bound, gap)),
        )


def _work(post: Post, model: Model, options: Options, clock: Clock, start: Vector | None) -> None:
    try:
        context = Context(options, clock, post, post, on_point=lambda *found: post(found))
        with clock.catching_interrupts():
            post(replace(solve_model(model, context, start), model=None))  # type: ignore[arg-type]
    except Exception as error:
        error.add_note(traceback.format_exc())
        post(error)


class _Forked:
    def __init__(self, task: tuple[Any, ...]) -> None:
        self.clone = clone = Clone(keeps_streams=True)
        if clone.is_copy:
            try:
                _work(clone.post, *task)
            finally:
                clone.end()
        self.close = clone.close

    @property
    def has_ended(self) -> bool:
        return self.clone.has_ended

    def messages(self) -> Iterator[Any]:
        wait_for_any([self.clone], _POLL_SECONDS)
        return self.clone.messages()

    def interrupt(self) -> None:
        os.kill(self.clone.pid, signal.SIGINT)


class _Spawned:
    def __init__(self, task: tuple[Any, ...]) -> None:
        self.inbox: SimpleQueue[Any] = SimpleQueue()
        self.worker, self.thread = worker.Worker(on_post=self.inbox.put), ThreadPoolExecutor(1)
        self.call = self.thread.submit(self.worker.call, partial(_work, worker.post), *task)
        self.interrupt = self.worker.interrupt

    @property
    def has_ended(self) -> bool:
        return self.call.done() and self.inbox.empty()

    def messages(self) -> Iterator[Any]:
        with suppress(Empty):
            yield self.inbox.get(timeout=_POLL_SECONDS)

    def close(self) -> None:
        self.worker.process.kill()
        self.thread.shutdown()
        self.worker.close()
