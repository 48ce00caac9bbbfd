"""All that is done for one input file, here or in a worker."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from expcc import api
from expcc.batch.exits import DONE, NO_POINT, explain
from expcc.formats.solution import read_point
from expcc.model import Model
from expcc.options import Options
from expcc.results import CompileResult, Progress, SolveResult
from expcc.runtime.clock import Clock
from expcc.runtime.context import Context
from expcc.runtime.streams import solver_log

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
    destination: str | None = None  # the first `output` that the job had: a cluster works on a copy

    def __post_init__(self) -> None:
        object.__setattr__(self, "destination", self.destination or self.output)


@dataclass
class Report:
    """How a job ended. Only the record and the code travel between processes."""

    record: dict[str, Any]  # the JSON
    code: int = DONE
    compiled: CompileResult | None = None
    solved: SolveResult | None = None

    @staticmethod
    def start(job: Job) -> "Report":
        unsolved = {"status": "unknown", **dict.fromkeys(_SOLVE_KEYS), "solution": None} if job.solve else {}
        return Report(
            {"input": job.source, "output": None, **unsolved, "method": job.options.method, "seconds": 0.0}
        )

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
        model = api.read(job.source, max_bytes=options.max_bytes, max_size=options.max_size)
        if job.output:
            _compile(model, job, context, report)
        if job.solve:
            _solve(model, job, context, report)
    except BrokenPipeError:
        raise
    except (Exception, KeyboardInterrupt) as error:
        report.fail(error)
    report.record |= {"seconds": context.clock.elapsed, "notes": context.notes}
    return report


def _compile(model: Model, job: Job, context: Context, report: Report) -> None:
    from expcc.compiler.pipeline import compile_model
    from expcc.compiler.solver_file import hand_over

    assert job.output
    with solver_log(job.options.verbose):
        result = compile_model(model, context)
    written, notes, load = hand_over(result, job.output, job.format, job.destination or job.output)
    context.say(*notes)
    result = replace(result, written=written, notes=result.notes + notes)
    report.record |= {"output": job.output, "for": job.options.for_solver, "load": load} | (
        {"approximation": result.as_dict()} if job.solve else result.as_dict()
    )
    report.compiled = result


def _solve(model: Model, job: Job, context: Context, report: Report) -> None:
    from expcc.search.solve import solve_model

    start = read_point(job.start, model, job.options.max_bytes).values if job.start else None
    with solver_log(job.options.verbose):
        result = solve_model(model, context, start)
    report.record |= {
        key: value for key, value in result.as_dict().items() if value is not None or key not in report.record
    }
    report.solved, report.code = result, NO_POINT if result.x is None else DONE
    if job.solution and result.x is not None:
        api.write(result, job.solution)
        report.record["solution"] = job.solution
    elif job.solution:
        context.say("there is no verified point, so no solution was written")
    if job.plot:
        from expcc.inspection.plots import plot_progress

        plot_progress(job.plot, result)
