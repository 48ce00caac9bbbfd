"""All that is done for one input file, here or in a worker."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from expcc import api
from expcc.batch.exits import DONE, NO_POINT, explain
from expcc.formats.model_reader import files_of, read_model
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
    shown_output: str | None = None  # the user's path, where `output` is a cluster's copy

    @property
    def inputs(self) -> list[str]:
        """The files that are read, but for `start`, which may be the `solution` too."""
        return [*files_of(self.source), *filter(None, [self.options.center_file])]

    @property
    def outputs(self) -> list[str]:
        return [path for path in (self.output, self.solution, self.plot) if path]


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
        model = read_model(job.source, options.max_bytes, options.max_size)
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
    from expcc.compiler.solver_file import write_compiled

    assert job.output
    with solver_log(job.options.verbose):
        result = compile_model(model, context)
    result, load = write_compiled(result, job.output, job.format, job.shown_output)
    context.say(*result.notes)
    report.record |= {"output": job.output, "for": job.options.for_solver, "load": load}
    report.record |= {"approximation": result.as_dict()} if job.solve else result.as_dict()
    report.compiled = result


def _solve(model: Model, job: Job, context: Context, report: Report) -> None:
    from expcc.search.solve import solve_model

    start = read_point(job.start, model, job.options.max_bytes).values if job.start else None
    with solver_log(job.options.verbose):
        result = solve_model(model, context, start)
    # The approximation that was written stays in the record, unless the solve had one of its own.
    report.record |= {k: v for k, v in result.as_dict().items() if v is not None or k not in report.record}
    report.solved, report.code = result, NO_POINT if result.x is None else DONE
    if job.solution and result.x is not None:
        api.write(result, job.solution)
        report.record["solution"] = job.solution
    elif job.solution:
        context.say("there is no verified point, so no solution was written")
    if job.plot:
        from expcc.inspection.plots import plot_progress

        plot_progress(job.plot, result)
