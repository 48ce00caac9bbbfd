"""`expcc stub -AMPL`: solve stub.nl and write stub.sol, as AMPL, Pyomo and JuMP expect of a solver."""

import json
import os
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from expcc._version import __version__
from expcc.batch.exits import DONE
from expcc.cli import screen
from expcc.cli.convert import convert
from expcc.errors import UsageError, printable
from expcc.options import KEYWORDS, Options

if TYPE_CHECKING:
    from expcc.results import SolveResult

FLAG = "-AMPL"
_VARIABLE = "expcc_options"
# Other solvers' words for our options. In Pyomo, `solver` names the program, and `subsolver` stands for it.
_ALIASES = {
    "timelimit": "time_limit",
    "timelim": "time_limit",
    "mipgap": "gap",
    "outlev": "verbose",
    "subsolver": "solver",
    "solver_options": "solver_option",
}
_SWITCHES = ("verbose", "duals", "warmstart", "json")
_SOLVING = ("time_limit", "gap", "threads", "best", "solver", "solver_option")
_KEYS = (*_SOLVING, "method", "eps", "side", "target", *_SWITCHES, "max_bytes", "max_size")
# A quote counts only around a whole value, since Pyomo leaves an apostrophe in one bare.
_WORD = re.compile(r"""(?:[^\s="']+=)*(?:"[^"]*"|'[^']*')(?!\S)|(?:\\\s|\S)+""")
_QUOTED = re.compile(r"""^((?:[^\s="']+=)*)(["'])(.*)\2$""", re.DOTALL)
_NEXT_SOLVER_OPTION = re.compile(r"\s+(?=[\w/.]+=)")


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
    source, (options, switches) = stub + ".nl", _options(rest[1:])
    answers = [f"{stub}.sol", *(f"{stub}{rank}.sol" for rank in range(2, (options.best or 1) + 1))]
    header = parse_header(read_text(source, options.max_bytes), display_name(source), options.max_size)
    guard_outputs(answers, [source])
    job = Job(source, options, solve=True, duals=switches.get("duals"), warm_start=switches.get("warmstart"))
    with screen.watching(True, live=not options.verbose) as show:
        report = run_job(job, screen.tell, show)
    if switches.get("json"):
        with open_output(f"{stub}.json") as stream:
            stream.write(json.dumps(report.record).encode())
    if not (result := report.solved):
        with open_output(answers[0]) as stream:
            write_sol(header, [f"expcc {__version__}, {report.record['error']}"], FAILURE, None, None, stream)
        screen.error(report.record["error"])
        return report.code
    for path, each in zip(answers, (result, *result.alternatives), strict=False):
        is_wanted = job.duals is not False and each.x is not None
        duals = each.duals if is_wanted else None
        with open_output(path) as stream:
            message = _message(each) + ["no duals were found"] * (duals is None and is_wanted)
            write_sol(header, message, result_code(each), each.x, duals, stream)
    screen.facts(summary.solved(result))
    return DONE


def _message(result: "SolveResult") -> list[str]:
    from expcc.cli import summary

    status, *lines = (f"{label} {text}".strip() for label, text in summary.solved(result))
    is_late = result.stopped_by == "time limit" and result.x is not None  # JuMP looks for these very words
    head = (
        f"expcc {__version__}, {'time limit, feasible solution; ' * is_late}{status.removeprefix('status ')}"
    )
    return [head, *lines, *(note for note in result.notes if note.startswith("warning"))]


def _options(words: list[str]) -> tuple[Options, dict[str, bool]]:
    """The options in `expcc_options` and in these words, which win. They are parsed as flags."""
    stated = [re.sub(r"\\(\s)", r"\1", word) for word in _WORD.findall(os.environ.get(_VARIABLE, ""))]
    pairs = [*_pairs(stated), *_pairs(words)]
    switches = {
        key: value.lower() not in ("0", "false", "no", "off") for key, value in pairs if key in _SWITCHES
    }
    flags = ["--verbose"] * switches.get("verbose", False)
    for key, value in pairs:
        parts = (
            _NEXT_SOLVER_OPTION.split(value) if key == "solver_option" else [value] * (key not in _SWITCHES)
        )
        flags += [f"--{key.replace('_', '-')}={_unquoted(part)}" for part in parts]
    values = convert.make_context("expcc", [*flags, "-"]).params
    return Options.parse({name: values.get(name) for name in KEYWORDS}), switches


def _unquoted(word: str) -> str:
    """JuMP puts quotes around a text value even on the command line."""
    return _QUOTED.sub(r"\1\3", word)


def _pairs(words: list[str]) -> Iterator[tuple[str, str]]:
    """Each option's name and value, from `key=value`, `key = value` or `key value`."""
    rest = iter([_unquoted(word) for word in words if word != "="])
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
