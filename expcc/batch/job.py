"""All that is done for one input file, here or in a worker."""

import re
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

from expcc import api
from expcc.batch import records
from expcc.batch.exits import DONE, NO_POINT, explain
from expcc.formats import format_of
from expcc.formats.model_reader import files_of, read_model
from expcc.formats.solution import read_point
from expcc.model import Model
from expcc.options import Options
from expcc.results import CompileResult, Progress, SolveResult
from expcc.runtime import clone
from expcc.runtime.clock import Clock, Overdue
from expcc.runtime.context import Context
from expcc.runtime.streams import solver_log

_SUFFIX = re.compile(r"(?i)(\.(?!gz$)\w+)?(\.gz)?$")
_UNASKED_SECONDS = 2.0  # for duals that nobody may need; or twice the solve
_SOLVE_KEYS = ("objective", "bound", "gap", "max_violation", "solver")


@dataclass(frozen=True)
class Job:
    source: str
    options: Options
    output: str | None = None
    format: str | None = None
    solve: bool = False
    solution: str | None = None
    plot: str | None = None
    start: str | None = None
    shown_output: str | None = None  # the user's path, where `output` is a cluster's copy
    duals: bool | None = False  # None: if they take little time
    warm_start: bool | None = None  # whether to use the model's own values; None: if they give every integer

    @property
    def inputs(self) -> list[str]:
        """The files that are read, but for `start`, which may be the `solution` too."""
        return [*files_of(self.source), *filter(None, [self.options.center_file])]

    @property
    def outputs(self) -> list[str]:
        return [path for path in (self.output, *self.solutions, self.plot) if path]

    @property
    def solutions(self) -> list[str]:
        """With `best`, out.sol is followed by out.2.sol, out.3.sol and so on."""
        if not self.solution:
            return []
        ranks = range(2, (self.options.best or 1) + 1)
        return [self.solution, *(_SUFFIX.sub(rf".{rank}\g<0>", self.solution, count=1) for rank in ranks)]


@dataclass
class Report:
    """How a job ended. Only the record and the code travel between processes."""

    record: dict[str, Any]  # the JSON
    code: int = DONE
    compiled: CompileResult | None = None
    solved: SolveResult | None = None

    @staticmethod
    def start(job: Job) -> "Report":
        """A report with the keys that it has however the job ends."""
        unsolved = {"status": "unknown", **dict.fromkeys(_SOLVE_KEYS), "solution": None} if job.solve else {}
        common = {"method": job.options.method, "seconds": 0.0, "notes": []}
        return Report({"input": job.source, "output": None, **unsolved, **common})

    def fail(self, error: BaseException) -> "Report":
        self.code, self.record["error"] = explain(error)
        return self


def run_job(
    job: Job,
    on_note: Callable[[str], None] = lambda note: None,
    on_progress: Callable[[Progress], None] = lambda progress: None,
    clock: Clock | None = None,
) -> Report:
    options, report = job.options, Report.start(job)
    context = Context(options, clock or Clock(options.time_limit), on_note, on_progress)
    try:
        with nullcontext() if job.output or job.start else context.clock.cutting_short():
            model = read_model(job.source, options.max_bytes, options.max_size)
        if job.output:
            _compile(model, job, context, report)
        if job.solve:
            _solve(model, job, context, report)
    except Overdue:
        _record(SolveResult.unknown(Model.empty(), context), job, context, report)
    except BrokenPipeError:
        raise
    except (Exception, KeyboardInterrupt) as error:
        report.fail(error)
    report.record |= {"seconds": context.clock.elapsed, "notes": context.notes}
    return report


def _compile(model: Model, job: Job, context: Context, report: Report) -> None:
    from expcc.compiler.pipeline import compile_model
    from expcc.compiler.solver_file import write_compiled

    assert job.output
    options = job.options.for_format(format_of(job.output, job.format))
    with solver_log(options.verbose):
        result = compile_model(model, replace(context, options=options))
    result, load = write_compiled(result, job.output, job.format, job.shown_output)
    context.say(*result.notes)
    report.record |= {"output": job.output, "for": job.options.for_solver, "load": load}
    report.record |= {"approximation": result.as_dict()} if job.solve else result.as_dict()
    report.compiled = result


def _solve(model: Model, job: Job, context: Context, report: Report) -> None:
    from expcc.answers import answer, with_duals_now

    start = read_point(job.start, model, job.options.max_bytes).values if job.start else None
    if job.warm_start is not None:
        model, start = replace(model, start=None), model.start if job.warm_start else None
    with solver_log(job.options.verbose):
        result = answer(model, context, start, may_fork=clone.is_ours)
        report.record["sense"] = "max" if model.maximize else "min"
        if job.duals is not False:
            seconds = None if job.duals else max(_UNASKED_SECONDS, 2 * result.seconds)
            result = with_duals_now(result, context, seconds)
        _ = result.conflict  # which solves too
    _record(result, job, context, report)
    if job.plot:
        from expcc.inspection.plots import plot_progress

        plot_progress(job.plot, result)


def _record(result: SolveResult, job: Job, context: Context, report: Report) -> None:
    # The approximation that was written stays in the record, unless the solve had one of its own.
    report.record |= {k: v for k, v in result.as_dict().items() if v is not None or k not in report.record}
    report.solved, report.code = result, NO_POINT if result.x is None else DONE
    report.record["conflict"] = result.conflict and result.conflict.as_dict()
    if result.status == "infeasible" and not result.conflict:
        context.say("no small set of conflicting constraints was found in the time")
    if job.duals:
        report.record["duals"] = records.duals(result)
        if result.duals is None and result.x is not None:
            context.say("warning: no duals were found that prove this point optimal for its integers")
    entries = report.record, *report.record["alternatives"]
    for entry, other in zip(entries[1:], result.alternatives, strict=True):
        entry |= {"changes": records.changes(result, other), "solution": None}
    if job.solution and result.x is None:
        context.say("there is no verified point, so no solution was written")
        return
    for path, entry, each in zip(job.solutions, entries, (result, *result.alternatives), strict=False):
        api.write(each, path)
        entry["solution"] = path
