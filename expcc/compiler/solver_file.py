"""A compiled model to a file in its solver's dialect, and the command that solves that file."""

import os
from dataclasses import replace
from pathlib import Path

from expcc import solvers, tolerances
from expcc.compiler.scheme_sizing import assumed_tolerance
from expcc.errors import UsageError
from expcc.formats import format_of
from expcc.formats.sink import open_output
from expcc.formats.solver_commands import EXTERNAL_SOLVERS, ExternalSolver, Run, copy_command
from expcc.model import Model
from expcc.options import Options
from expcc.preparation.chain import tidied
from expcc.results import CompileResult, Size
from expcc.rewrites.naming import plain_cones


def write_model(model: Model, path: str, named_format: str | None = None) -> Size:
    """Write the model in the form that the format needs, and return that form's size."""
    chosen = format_of(path, named_format)
    if model.inexact:
        raise UsageError("cones alone do not state this model exactly: compile it first")
    if model.expressions and len(model.expressions.positive):
        model = tidied(model)
    if not chosen.conic:
        if model.exp_count or len(model.power) or len(model.psd):
            kinds = "semidefinite" if len(model.psd) else "exponential or power"
            raise UsageError(f"MPS and LP have no {kinds} cone: compile the model first, or write CBF")
        model = plain_cones(model).model
        # The bounds of its variables state a cone with no tail, and CBC would misread its row.
        model = replace(model, soc=model.soc.select(model.soc.sizes > 1 + model.soc.rotated))
        if model.offset:  # GLPK takes a constant in MPS with the other sign
            model = model.with_offset_as_cost()
    with open_output(path) as stream:
        chosen.write(model, stream)
    return Size.of(model)


def write_compiled(
    result: CompileResult, path: str, named_format: str | None, shown: str | None = None
) -> tuple[CompileResult, str | None]:
    """Write the file. Return the result with the file's size and notes, and the command that solves it.

    The command calls the file `shown`, if that is given.
    """
    model, options = result.model, result.options
    kind = format_of(path, named_format, options.for_solver).name
    solver = EXTERNAL_SOLVERS.get(options.for_solver or "")
    note = None
    if solver and solver.minimises_mps and kind == "mps" and model.maximize:
        model = model.minimising()
        note = (
            f"note: {solver.title} only minimises an MPS file, so the objective is "
            "negated: the true value is minus the solver's. An .lp file keeps the sign"
        )
    if solver and not solver.quadratic_cones and kind != "cbf" and len(model.soc):
        note = f"warning: {solver.title}'s manual forbids these quadratic rows; use CBF or --target linear"
    notes = (note,) if note else ()
    written = write_model(replace(model, header=model.header + notes), path, named_format)
    command = _command(solver, model, options, shown or path, kind) if solver else None
    return replace(result, written=written, notes=result.notes + notes), command


def _command(solver: ExternalSolver, model: Model, options: Options, path: str, kind: str) -> str:
    """The shell command. Solvers tell a format by its suffix in lower case, so any other file is copied."""
    tolerance = assumed_tolerance(options.accuracy)
    path = f"model.{kind}" if path == "-" else path
    if path.startswith(("-", "~")):  # or a program takes it for an option, or for the home folder
        path = os.path.join(os.curdir, path)
    written, packing = path, ".gz" * path.lower().endswith(".gz")
    path += "" if path.endswith(f".{kind}{packing}") else f".{kind}{packing}"
    run = Run(
        model=path,
        format=kind,
        solution=f"{path}.{solver.solution_suffix}",
        gap=options.relative_gap,
        tolerance=tolerance if tolerance < tolerances.SOLVER_TOLERANCE else None,
        has_integers=model.has_integers,
        ipopt_options=str(Path(solvers.__file__).with_name("ipopt.opt")) if len(model.soc) else None,
    )
    return f"{copy_command(written, path)} && " * (path != written) + solver.command(run)
