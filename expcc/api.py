"""The public functions. Their keyword options are the command line's, with `_` for `-`."""

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from expcc.cones.semidefinite import oversize
from expcc.errors import InputError, LimitError, UsageError, printable
from expcc.formats import format_of
from expcc.formats.model_reader import read_model
from expcc.formats.sink import guard_outputs, open_output
from expcc.formats.solution import Point, read_point, write_solution
from expcc.model import Model
from expcc.options import Options
from expcc.results import CheckResult, CompileResult, Progress, SolveResult
from expcc.runtime.clock import Clock, Overdue
from expcc.runtime.context import Context

Path = str | os.PathLike[str]


class Keywords(TypedDict, total=False):
    """The fields of `Options`, for the type checkers and editors of users."""

    method: str
    N: int | None
    s: int | None
    a: float | None
    eps: float | None
    range: tuple[float, float] | None
    side: str | None
    target: str | None
    for_solver: str | None
    center: float | Path | None
    relaxation_time: float | None
    pilot_n: int | None
    pilot_center: float | None
    pilot_time: float | None
    solver: str
    gap: float | None
    time_limit: float | None
    threads: int | None
    solver_options: Mapping[str, Any] | None
    verbose: bool
    max_bytes: int | None
    max_size: int | None
    max_n: int | None
    best: int | None


def read(path: Path, *, max_bytes: int | None = None, max_size: int | None = None) -> Model:
    """Read a CBF or .nl file, plain or gzip. "-" is standard input."""
    return model_of(path, Options.parse({"max_bytes": max_bytes, "max_size": max_size}))


def write(what: Model | CompileResult | SolveResult, path: Path, *, format: str | None = None) -> str | None:
    """Write a model as MPS, LP or CBF, by the suffix or by `format`; or write a solve's point.

    The file appears whole or not at all, gzipped if its name ends in .gz. For a compile with `for_solver`,
    this returns the command that solves the file. A result that has semidefinite cones is compiled again
    for MPS and LP, with a warning that the file has no error bound.
    """
    from expcc.compiler.guarantee import guarantee
    from expcc.compiler.pipeline import compile_model
    from expcc.compiler.solver_file import write_compiled, write_model

    name = path_name(path)
    if isinstance(what, SolveResult):
        if what.x is None:
            raise UsageError(f"there is no verified point to write: the status is {what.status}")
        with open_output(name) as stream:
            write_solution(what.model, what.x, what.objective, stream)
        return None
    if not isinstance(what, Model | CompileResult):
        raise UsageError(f"expected a model or a result to write, not {type(what).__name__}")
    guard_outputs([name])
    if isinstance(what, Model):
        write_model(what, name, format)
        return None
    if what._source and not (chosen := format_of(name, format)).conic:
        what = compile_model(what._source, Context(what.options.for_format(chosen), Clock()))
        if what.relaxed_matrices:
            warnings.warn(f"{printable(name)} is {what.side}; {guarantee(what)['error']}", stacklevel=2)
    return write_compiled(what, name, format)[1]


def compile(model: Model | Path, **options: Unpack[Keywords]) -> CompileResult:
    """Replace every exponential cone by second-order cones or linear rows."""
    from expcc.compiler.pipeline import compile_model

    context = Context(Options.parse(options).for_compile(), Clock())
    return compile_model(model_of(model, context.options), context)


def solve(
    model: Model | Path,
    *,
    start: ArrayLike | Path | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    **options: Unpack[Keywords],
) -> SolveResult:
    """Find a point that is verified on the true cones, and a valid bound.

    `start` is a solution file, or values with nan for those that are not known. At the time limit, and on
    Ctrl-C, this returns the best that is known.
    """
    from expcc.answers import answer

    parsed = Options.parse(options)
    if parsed.for_solver:
        raise UsageError("for_solver is an option of compile; the solver of solve is chosen by solver")
    context = Context(parsed, Clock(parsed.time_limit), on_progress=on_progress or (lambda progress: None))
    try:
        with context.clock.cutting_short() if start is None else nullcontext():
            model = model_of(model, parsed)
    except Overdue:
        return SolveResult.unknown(Model.empty(), context)
    values = None if start is None else _point(model, start, parsed, may_lack=True).values
    return answer(model, context, values)


def check(
    model: Model | Path,
    point: ArrayLike | Path,
    *,
    repair: bool = False,
    bound: float | None = None,
    **options: Unpack[Keywords],
) -> CheckResult:
    """Judge an array of values, or a solver's solution file. The options are those of the compile.

    With the solver's `bound` on an outer file, the point is repaired, and an interval holds the true optimum.
    """
    from expcc.inspection.check import check_point
    from expcc.inspection.interval import with_interval

    context = Context(Options.parse(options).for_compile(), Clock())
    model = model_of(model, context.options)
    values, rounding = _point(model, point, context.options)
    result = check_point(model, values, context, repair or bound is not None)
    if bound is not None:
        result = with_interval(result, model, bound, context)
    return replace(result, notes=(*result.notes, rounding)) if rounding and not result.feasible else result


def _point(model: Model, point: ArrayLike | Path, options: Options, may_lack: bool = False) -> Point:
    if isinstance(point, str | os.PathLike):
        return read_point(path_name(point), model, options.max_bytes)
    try:
        values = np.array(point, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the point is not an array of numbers: {error}") from error
    is_valid = np.isfinite(values) | (may_lack & np.isnan(values))
    if values.ndim != 1 or len(values) < model.stated or not is_valid[: model.stated].all():
        raise InputError(f"the point needs a finite value for each of the {model.stated} variables")
    return Point(values[: model.stated], None)


def model_of(source: Model | Path, options: Options) -> Model:
    """The model, read if need be, and within the limit on matrices."""
    if not isinstance(source, Model):
        return read_model(path_name(source), options.max_bytes, options.max_size)
    if past := oversize(source.psd.orders, options.max_size):
        raise LimitError(past[1])
    return source


def path_name(path: Path) -> str:
    if not isinstance(path, str | os.PathLike):
        raise UsageError(f"expected a model or a path, not {type(path).__name__}")
    return os.fspath(path)
