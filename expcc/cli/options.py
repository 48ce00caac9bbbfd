"""The options that several commands share, and a --help that groups them."""

from collections.abc import Callable
from typing import Any

import click

from expcc import tolerances
from expcc.formats.solver_commands import READERS
from expcc.options import ALGORITHMS, PILOT_N, PILOT_SECONDS, SOLVER_NAMES, TARGETS, Options
from expcc.schemes import METHODS, SIDES

Decorator = Callable[[Any], Any]
PATH = click.Path(readable=False)  # completes as a file; the reader words the errors


class _Option(click.Option):
    def __init__(self, *names: Any, group: str, **settings: Any) -> None:
        super().__init__(*names, **settings)
        self.group = group


class _Context(click.Context):
    @property
    def command_path(self) -> str:
        return super().command_path.strip()


class Command(click.Command):
    """Its epilog holds examples."""

    context_class = _Context

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                groups.setdefault(getattr(parameter, "group", "Options"), []).append(record)
        if not ctx.info_name and ctx.parent and isinstance(parent := ctx.parent.command, click.Group):
            commands = [(name, command.get_short_help_str(70)) for name, command in parent.commands.items()]
            groups["Other commands (each has a --help)"] = commands
        for title, records in groups.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=24)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            formatter.write("".join(f"  {line}\n" for line in (self.epilog or "").splitlines()))


def option(group: str, *names: str, **settings: Any) -> Decorator:
    return click.option(*names, cls=_Option, group=group, **settings)


def together(*decorators: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def _range(ctx: click.Context, parameter: click.Parameter, text: str | None) -> tuple[float, float] | None:
    try:
        low, high = map(float, text.split(":")) if text is not None else (0.0, 0.0)
    except ValueError:
        raise click.BadParameter("expected two numbers LO:HI, such as -2:3") from None
    return None if text is None else (low, high)


def _center(ctx: click.Context, parameter: click.Parameter, text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _pairs(ctx: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    if not all("=" in text[1:] for text in texts):
        raise click.BadParameter("expected NAME=VALUE")
    return dict(text.split("=", 1) for text in texts)


_METHOD, _ACCURACY, _CENTERS, _SOLVING, _LIMITS = "Method", "Accuracy", "Centers", "Solving", "Limits"
MESSAGES = "Messages"

parameter_options = together(
    option(_METHOD, "-N", "N", type=int, metavar="INT", help="The method's size; without it, --eps decides."),
    option(
        _METHOD, "-s", type=int, metavar="INT", help="Square roots for log-root; half the degree for taylor."
    ),
    option(_METHOD, "-a", type=float, help="The exponent of log's nodes (default 1)."),
)
method_options = together(
    option(
        _METHOD,
        "--method",
        type=click.Choice([*METHODS, *ALGORITHMS]),
        metavar="NAME",
        help=f"{', '.join(METHODS)}; with --solve also {', '.join(ALGORITHMS)} (default auto).",
    ),
    parameter_options,
)
accuracy_options = together(
    option(
        _ACCURACY,
        "--eps",
        type=float,
        help=f"The largest error in z/y inside the range (default {tolerances.DEFAULT_EPS:g}).",
    ),
    option(
        _ACCURACY,
        "--range",
        callback=_range,
        metavar="LO:HI",
        help="The range of z/y, in place of the analysis.",
    ),
    option(
        _ACCURACY,
        "--side",
        type=click.Choice(SIDES),
        metavar="SIDE",
        help="outer gives a bound (default for auto), inner gives feasible points, nearest gives neither.",
    ),
)
compile_options = together(
    accuracy_options,
    option(
        _ACCURACY,
        "--gap",
        type=float,
        help=f"The relative error allowed in the objective (default {tolerances.DEFAULT_GAP:g}). "
        "If given, it alone sizes a file.",
    ),
    option(
        _ACCURACY,
        "--target",
        type=click.Choice(TARGETS),
        help="Second-order cones, or a pure MILP (default: for auto, whichever solves faster).",
    ),
    option(
        _ACCURACY,
        "--for",
        "for_solver",
        type=click.Choice(list(READERS), case_sensitive=False),
        metavar="SOLVER",
        help=f"Write for {', '.join(READERS)}, and print the command that solves the file.",
    ),
    option(
        _CENTERS,
        "--center",
        type=PATH,
        callback=_center,
        metavar="WHERE",
        help="relaxation (default), best-scale, a value of z/y, or a solution file.",
    ),
    option(
        _CENTERS,
        "--relaxation-time",
        type=float,
        metavar="S",
        help=f"The relaxation's budget (default {Options.relaxation_time:g}).",
    ),
    option(
        _CENTERS,
        "--pilot-n",
        type=int,
        metavar="INT",
        help=f"N of best-scale's pilot solve (default {PILOT_N}).",
    ),
    option(_CENTERS, "--pilot-center", type=float, help="Its value of z/y (default: the relaxation's)."),
    option(
        _CENTERS, "--pilot-time", type=float, metavar="S", help=f"Its time limit (default {PILOT_SECONDS:g})."
    ),
)
solve_options = together(
    option(
        _SOLVING,
        "--solver",
        type=click.Choice(SOLVER_NAMES),
        metavar="NAME",
        help=f"{', '.join(SOLVER_NAMES)}. auto prefers a licensed Gurobi.",
    ),
    option(_SOLVING, "--time-limit", type=float, metavar="S", help="Seconds for each model's whole solve."),
    option(_SOLVING, "--threads", type=int, metavar="INT", help="Threads for the solver."),
    option(
        _SOLVING,
        "--solver-option",
        "solver_options",
        multiple=True,
        callback=_pairs,
        metavar="K=V",
        help="Passed to the solver; repeatable.",
    ),
)
limit_options = together(
    option(
        _LIMITS, "--max-bytes", type=int, metavar="INT", help="Of an input, decompressed (default 8 GiB)."
    ),
    option(
        _LIMITS,
        "--max-size",
        type=int,
        metavar="INT",
        help=f"Of variables, rows, and added nonzeros (default {Options.max_size:,}).",
    ),
    option(_LIMITS, "--max-n", type=int, metavar="INT", help=f"Of -N (default {Options.max_n:,})."),
)
message_options = together(
    option(MESSAGES, "--json", "as_json", is_flag=True, help="One JSON object per input on standard output."),
    option(MESSAGES, "-q", "--quiet", is_flag=True, help="Print errors only."),
)
