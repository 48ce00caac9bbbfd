"""Solution files: ours, and those that Gurobi, SCIP, HiGHS, CPLEX and CBC write."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from expcc.errors import InputError, bad_line
from expcc.formats.source import display_name
from expcc.formats.text import comments, emit, numbered
from expcc.formats.typed_text import NUMBER, parse_number, plain_text
from expcc.model import Vector

Entry = tuple[int, str, str]  # line, name, value
Lines = list[tuple[int, str]]

_OURS = re.compile(r"x(0|[1-9]\d{0,17})", re.IGNORECASE | re.ASCII)


def write_solution(point: Vector, header: Iterable[str], stream: IO[bytes]) -> None:
    stream.write(comments(header, "#"))
    emit(stream, numbered("x", len(point)), point + 0.0)


def read_solution(path: str, width: int, max_bytes: int | None = None) -> Vector:
    """The values of x0 .. x(width - 1). Other names are helpers, and are ignored."""
    name = display_name(path)
    entries, omits_zeros = _entries(plain_text(path, max_bytes), name)
    point, known = np.full(width, np.nan), False
    for line, variable, value in entries:
        ours = _OURS.fullmatch(variable)
        known = known or bool(ours or re.fullmatch(r"h\d+", variable))
        if not ours:
            continue
        if (index := int(ours[1])) >= width:
            cause = f"the model has only {width} variables, so this is not its solution"
            raise bad_line(name, line, cause, variable)
        if not np.isnan(point[index]):
            raise bad_line(name, line, f"{variable} is repeated; expected each variable once")
        point[index] = parse_number(value, name, line)
    missing = np.flatnonzero(np.isnan(point))
    if len(missing) and not (omits_zeros and (known or not entries)):
        more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        raise InputError(f"{name}: no value for x{missing[0]}{more}; expected x0 to x{width - 1}")
    return np.nan_to_num(point)


def _entries(text: str, name: str) -> tuple[list[Entry], bool]:
    """The file's values, and whether its dialect leaves zeros out."""
    lines = [(n, " ".join(words)) for n, line in enumerate(text.split("\n"), 1) if (words := line.split())]
    data = [(n, content) for n, line in lines if (content := line.partition("#")[0].strip())]
    first = data[0][1].lower() if data else ""
    if first.startswith("<"):
        return list(_cplex(text, name)), False
    if first.startswith("{"):
        return _gurobi_json(text, name), True
    if first.startswith(("solution status", "objective value", "no solution")):
        return list(_scip(data, name)), True
    if first == "model status":
        return _highs(lines, name)
    if first == "columns":
        return list(_highs_table(data[2:], name)), False
    if " - objective value" in first:  # CBC: index, name, value, reduced cost
        return [_pair(n, line.removeprefix("** ").partition(" ")[2], name, 1) for n, line in data[1:]], True
    return [_pair(n, line, name) for n, line in data], False


def _pair(line: int, text: str, name: str, spare: int = 0) -> Entry:
    words = text.split()
    if not 2 <= len(words) <= 2 + spare:
        raise bad_line(name, line, "expected 'name value'", text)
    return line, words[0], words[1]


def _no_point(name: str, line: int) -> InputError:
    return bad_line(name, line, "the solver wrote no point to this file")


def _scip(lines: Lines, name: str) -> Iterator[Entry]:
    if not any(line.lower().startswith("objective value") for _, line in lines):
        raise _no_point(name, lines[-1][0])
    for n, line in lines:
        if not line.lower().startswith(("solution status", "objective value")):
            yield _pair(n, line.partition("(")[0], name)


def _highs(lines: Lines, name: str) -> tuple[list[Entry], bool]:
    """`# Columns k` heads the primal values; k <= 0 marks the sparse form."""
    for at, (n, line) in enumerate(lines):
        if line.lower().startswith("# dual"):
            break
        if header := re.fullmatch(r"# columns (-?)(\d{1,18})( sparse)?", line.lower()):
            count = int(header[2])
            values = [(i, text) for i, text in lines[at + 1 :] if not text.startswith("#")][:count]
            if len(values) < count:
                raise bad_line(name, n, f"the file ends after {len(values)} of {count} values")
            return [_pair(i, text.partition("#")[0], name, 1) for i, text in values], bool(
                header[1] or not count
            )
    raise _no_point(name, lines[0][0])


def _highs_table(lines: Lines, name: str) -> Iterator[Entry]:
    """Index [status] lower upper primal [dual] [type] name."""
    for n, line in lines:
        if line.lower() == "rows":
            return
        numbers = [word for word in line.split() if NUMBER.fullmatch(word) or word.lstrip("+-") == "inf"]
        if len(numbers) < 4:
            raise _no_point(name, n)
        yield n, line.split()[-1], numbers[3]


def _cplex(text: str, name: str) -> Iterator[Entry]:
    """The first solution of CPLEX's XML. It is flat, so no XML parser (nor its entities) is needed."""
    end = text.find("</variables>")
    if end < 0:
        raise bad_line(name, text.count("\n") + 1, "expected a CPLEX solution with a whole <variables> list")
    line, offset = 1, 0
    for element in re.finditer(r"<variable\s[^<>]*>", text[:end]):
        line, offset = line + text.count("\n", offset, element.start()), element.start()
        attributes = dict(re.findall(r"""\b(name|value)\s*=\s*["']([^"']*)["']""", element[0]))
        yield line, attributes.get("name", ""), attributes.get("value", "")


def _gurobi_json(text: str, name: str) -> list[Entry]:
    try:
        return [(1, str(variable["VarName"]), str(variable["X"])) for variable in json.loads(text)["Vars"]]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        line = getattr(error, "lineno", 1)
        raise bad_line(name, line, "expected Gurobi's JSON solution, with VarName and X in Vars") from error
