"""All that is done for one input file, here or in a worker."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from expcc import api
from expcc.algorithms.clock import Clock
from expcc.algorithms.compiler import compile_model, write_model
from expcc.algorithms.run import Run
from expcc.cli import screen, summary
from expcc.cli.exits import DONE, NO_POINT, explain
from expcc.formats.source import display_name
from expcc.model import Model
from expcc.options import Options
from expcc.results import Progress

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


@dataclass
class Report:
    """Plain data, so that it can travel between processes."""

    record: dict[str, Any]  # the JSON
    code: int = DONE
    compiled: dict[str, str] = field(default_factory=dict)
    solved: dict[str, str] = field(default_factory=dict)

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
) -> Report:
    options, report = job.options, Report.start(job)
    run = Run(options, Clock(options.time_limit), on_note, on_progress)
    try:
        model = api.read(job.source, max_bytes=options.max_bytes, max_size=options.max_size)
        if job.output:
            _compile(model, job, run, report)
        if job.solve:
            _solve(model, job, run, report)
    except BrokenPipeError:
        raise
    except (Exception, KeyboardInterrupt) as error:
        report.fail(error)
    report.record |= {"seconds": run.clock.elapsed, "notes": run.notes}
    return report


def _compile(model: Model, job: Job, run: Run, report: Report) -> None:
    assert job.output
    with screen.solver_log(job.options.verbose):
        result = compile_model(model, run)
    result = replace(result, written=write_model(result.model, job.output, job.format))
    report.record |= {"output": job.output} | (
        {"approximation": result.as_dict()} if job.solve else result.as_dict()
    )
    report.compiled = summary.compiled(
        result, display_name(job.source), "<stdout>" if job.output == "-" else job.output
    )


def _solve(model: Model, job: Job, run: Run, report: Report) -> None:
    from expcc.algorithms.solve import solve_model

    with screen.solver_log(job.options.verbose):
        result = solve_model(model, run)
    report.record |= {
        key: value for key, value in result.as_dict().items() if value is not None or key not in report.record
    }
    report.solved, report.code = summary.solved(result), NO_POINT if result.x is None else DONE
    if job.solution and result.x is not None:
        api.write(result, job.solution)
        report.record["solution"] = job.solution
    elif job.solution:
        run.say("there is no verified point, so no solution was written")
    if job.plot:
        from expcc.plots import plot_progress

        plot_progress(job.plot, result)
