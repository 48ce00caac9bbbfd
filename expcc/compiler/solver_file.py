"""Hand a compiled model to its solver: write it in that solver's dialect, and say how to load it.

Where no solver is named, the file is in the common dialect, with a note if CBC or GLPK would misread it.
"""

import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from expcc import solvers, tolerances
from expcc.compiler.pipeline import write_model
from expcc.compiler.sizing import assumed_tolerance
from expcc.formats import format_of
from expcc.formats.solver_commands import READERS, Run
from expcc.formats.writing import constant_as_cost
from expcc.model import Model
from expcc.options import Options
from expcc.results import CompileResult, Size


class Handover(NamedTuple):
    written: Size
    notes: tuple[str, ...]  # they also stand in the file's header
    load: str | None  # the command that solves the file


def hand_over(result: CompileResult, path: str, named_format: str | None, shown: str) -> Handover:
    """Write the file at `path`. The command calls it `shown`."""
    model, options = result.model, result.options
    kind = format_of(path, named_format, options.for_solver).name
    note = None if options.for_solver else _misreading(model, kind)
    if options.for_solver and READERS[options.for_solver].plain_mps and kind == "mps":
        model = constant_as_cost(model) if model.offset else model
        if model.maximize:
            model = replace(model, cost=0.0 - model.cost, maximize=False)
            note = (
                f"note: {READERS[options.for_solver].title} only minimises an MPS file, so the objective is "
                "negated: the true value is minus the solver's. An .lp file keeps the sign"
            )
    notes = (note,) if note else ()
    written = write_model(replace(model, header=model.header + notes), path, named_format)
    return Handover(written, notes, _load_command(model, options, shown, kind))


def _misreading(model: Model, kind: str) -> str | None:
    """Only what happens in silence. Both solvers refuse CBF, and quadratic rows in MPS."""
    if kind == "lp" and len(model.soc):
        return "note: CBC would take this file's quadratic rows for linear ones; for it, add --for cbc"
    if kind != "mps" or len(model.soc):
        return None
    if model.maximize:
        return (
            "note: CBC would minimise this file, and GLPK refuses it; for them, add --for cbc or --for glpk"
        )
    if model.offset:
        return "note: GLPK would flip the sign of the objective's constant; for it, add --for glpk"
    return None


def _load_command(model: Model, options: Options, path: str, kind: str) -> str | None:
    """Solvers tell the format by the suffix, so an output without one, such as a pipe, is `model.<kind>`."""
    if not options.for_solver:
        return None
    reader, tolerance = READERS[options.for_solver], assumed_tolerance(options.accuracy)
    path = path if path.removesuffix(".gz").endswith(f".{kind}") else f"model.{kind}"
    if path.startswith(("-", "~")):  # or a program takes it for an option, or for the home folder
        path = os.path.join(os.curdir, path)
    return reader.command(
        Run(
            model=path,
            format=kind,
            solution=f"{path}.{reader.solution_suffix}",
            gap=options.relative_gap,
            tolerance=tolerance if tolerance < tolerances.SOLVER_TOLERANCE else None,
            has_integers=model.has_integers,
            ipopt_options=str(Path(solvers.__file__).with_name("ipopt.opt")) if len(model.soc) else None,
        )
    )
