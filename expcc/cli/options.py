"""The options that several commands share, by their section of --help."""

from typing import Any

import click

from expcc.cli.command import PATH, option
from expcc.formats.solver_commands import EXTERNAL_SOLVERS
from expcc.options import ALGORITHMS, PILOT_N, PILOT_SECONDS, TARGETS, Options
from expcc.schemes import METHODS, SIDES
from expcc.tolerances import DEFAULT_EPS, DEFAULT_GAP


def _range(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise click.BadParameter("expected two numbers LO:HI, such as -2:3") from None
    return low, high


def _number_or_text(ctx: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    try:
        return text and float(text)
    except ValueError:
        return text


PARAMETERS = [
    option("-N INT", int, "The method's size; without it, --eps decides."),
    option("-s INT", int, "Square roots for log-root; half the degree for taylor."),
    option("-a", float, "The exponent of log's nodes (default 1)."),
]
METHOD = [
    option(
        "--method NAME",
        [*METHODS, *ALGORITHMS],
        f"{', '.join(METHODS)}; with --solve also {', '.join(ALGORITHMS)} (default auto).",
    ),
    *PARAMETERS,
]
CONE_ACCURACY = [
    option("--eps", float, f"The largest error in z/y inside the range (default {DEFAULT_EPS:g})."),
    option("--range LO:HI", _range, "The range of z/y, in place of the analysis."),
    option(
        "--side SIDE",
        SIDES,
        "outer gives a bound (default for auto), inner gives feasible points, nearest gives neither.",
    ),
]
_ACCURACY = [
    *CONE_ACCURACY,
    option(
        "--gap",
        float,
        f"The relative error allowed in the objective (default {DEFAULT_GAP:g}). "
        "If given, it alone sizes a file.",
    ),
    option(
        "--target",
        TARGETS,
        "Second-order cones, or a pure MILP (default: for auto, whichever solves faster).",
    ),
    option(
        "--for SOLVER",
        click.Choice(EXTERNAL_SOLVERS, case_sensitive=False),
        f"Write for {', '.join(EXTERNAL_SOLVERS)}, and print the command that solves the file.",
        "for_solver",
    ),
]
_CENTERS = [
    option(
        "--center WHERE",
        PATH,
        "relaxation (default), best-scale, a value of z/y, or a solution file.",
        callback=_number_or_text,
    ),
    option("--relaxation-time S", float, f"The relaxation's budget (default {Options.relaxation_time:g})."),
    option("--pilot-n INT", int, f"N of best-scale's pilot solve (default {PILOT_N})."),
    option("--pilot-center", float, "Its value of z/y (default: the relaxation's)."),
    option("--pilot-time S", float, f"Its time limit (default {PILOT_SECONDS:g})."),
]
COMPILING = {"Accuracy": _ACCURACY, "Centers": _CENTERS}
LIMITS = [
    option("--max-bytes INT", int, "Of an input, decompressed (default 8 GiB)."),
    option(
        "--max-size INT",
        int,
        f"Of variables, rows, added nonzeros, and a matrix's order^4 (default {Options.max_size:,}).",
    ),
    option("--max-n INT", int, f"Of -N (default {Options.max_n:,})."),
]
QUIET = option("-q --quiet", bool, "Print errors only.")
MESSAGES = [option("--json", bool, "One JSON object per input on standard output.", "as_json"), QUIET]
