"""`expcc stub -AMPL`: solve stub.nl and write stub.sol, as AMPL, Pyomo and JuMP expect of a solver."""

import os
import shlex
from collections.abc import Iterator
from dataclasses import fields

import click

from expcc._version import __version__
from expcc.batch.exits import DONE
from expcc.cli import screen
from expcc.cli.convert import convert
from expcc.errors import UsageError, printable
from expcc.options import Options

FLAG = "-AMPL"
_VARIABLE = "expcc_options"
# Other solvers' words for our options. In Pyomo, `solver` names the program, and `subsolver` stands for it.
_ALIASES = {
    "timelimit": "time_limit",
    "timelim": "time_limit",
    "mipgap": "gap",
    "outlev": "verbose",
    "subsolver": "solver",
}
_KEYS = (
    "time_limit",
    "gap",
    "threads",
    "solver",
    "solver_option",
    "method",
    "eps",
    "side",
    "target",
    "verbose",
    "max_bytes",
    "max_size",
)


@click.command(add_help_option=False, context_settings={"ignore_unknown_options": True})
@click.argument("words", nargs=-1, type=click.UNPROCESSED)
def ampl(words: tuple[str, ...]) -> int:
    """Solve, and return 0 if the solve ran, whatever it found: Pyomo shows an error for any other code."""
    from expcc.batch.job import Job, run_job
    from expcc.cli import summary
    from expcc.formats.nl.header import parse_header
    from expcc.formats.nl.sol import FAILURE, result_code, write_sol
    from expcc.formats.sink import guard_outputs, open_output
    from expcc.formats.source import display_name, read_text

    if not (rest := [word for word in words if word not in (FLAG, "-s")]):
        raise UsageError(f"give the model's stub, as in: expcc model {FLAG}")
    stub = rest[0] if os.path.isfile(rest[0] + ".nl") else rest[0].removesuffix(".nl")
    source, answer, options = stub + ".nl", stub + ".sol", _options(rest[1:])
    header = parse_header(read_text(source, options.max_bytes), display_name(source), options.max_size)
    guard_outputs([answer], [source])
    with screen.watching(True, live=not options.verbose) as show:
        report = run_job(Job(source, options, solve=True), screen.tell, show)
    if result := report.solved:
        lines = [f"{label} {text}" for label, text in summary.solved(result)]
        message, code, point = [lines[0].removeprefix("status "), *lines[1:]], result_code(result), result.x
    else:
        message, code, point = [report.record["error"]], FAILURE, None
    with open_output(answer) as stream:
        write_sol(header, [f"expcc {__version__}: {message[0]}", *message[1:]], code, point, stream)
    if not result:
        screen.error(message[0])
        return report.code
    screen.facts(summary.solved(result))
    return DONE


def _options(words: list[str]) -> Options:
    """The options in `expcc_options` and in these words, which win. They are parsed as flags."""
    try:
        given = dict([*_pairs(shlex.split(os.environ.get(_VARIABLE, ""))), *_pairs(words)])
    except ValueError as error:
        raise UsageError(f"{_VARIABLE}: {str(error).lower()}") from error
    flags = ["--verbose"] * (given.pop("verbose", "0").lower() not in ("0", "false", "no", "off"))
    flags += [f"--{key.replace('_', '-')}={value}" for key, value in given.items()]
    values = convert.make_context("expcc", [*flags, "-"]).params
    return Options.parse({option.name: values.get(option.name) for option in fields(Options)})


def _pairs(words: list[str]) -> Iterator[tuple[str, str]]:
    """Each option's name and value, from `key=value`, `key = value` or `key value`."""
    rest = iter([word for word in words if word != "="])
    for word in rest:
        key, _, value = word.partition("=")
        key, value = _ALIASES.get(key.lower(), key.lower()), value or next(rest, "").removeprefix("=")
        if key == "wantsol":  # the file is always written
            continue
        if key not in _KEYS:
            raise UsageError(f"unknown option '{printable(key)}'; the options are {', '.join(_KEYS)}")
        if not value:
            raise UsageError(f"the option {key} needs a value")
        yield key, value
