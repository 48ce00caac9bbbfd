"""The solution files of nine solvers, each to a list of names and values. The content tells the dialect."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple

from expcc.errors import InputError, bad_line
from expcc.formats.parsing import NUMBER
from expcc.formats.solution.spreadsheet import Entry, parse_spreadsheet

Lines = list[tuple[int, str]]  # the filled ones with their numbers, and single spaces between words

_PAIR = re.compile(rf"[^\s\"]*[^\s,;|\"] ({NUMBER.pattern})", NUMBER.flags)
_PAIRS_HEADING = re.compile(r'"?(name|variable|var)"? "?(solution|value)"?', re.IGNORECASE)
_MATRICES = "SYMMETRIC MATRIX VARIABLES"
_GLPK_FAILURE = r"^(c )?Status: .*(UNDEFINED|EMPTY|INFEASIBLE|UNBOUNDED)"


class Answer(NamedTuple):
    """What a solution file lists, before it is matched to a model."""

    entries: list[Entry]
    omits_zeros: bool = False
    is_positional: bool = False  # it has no names, and lists every column in the order of the model file
    rounding: str | None = None  # how coarse the values are, and which file has them in full
    matrices: Sequence[Entry] = ()  # the lower triangles of CBF's matrix variables, column by column


def parse_answer(text: str, name: str, is_variable: Callable[[str], bool]) -> Answer:
    lines = [(n, " ".join(words)) for n, line in enumerate(text.split("\n"), 1) if (words := line.split())]
    data = [(n, content) for n, line in lines if (content := line.partition("#")[0].strip())]
    first = data[0][1] if data else ""
    if first.startswith("<"):
        return _cplex(text, name)
    if first.startswith("{"):
        return _json(text, name)
    if first.lower() == "model status":  # its headings look like comments
        return _highs(lines, name)
    if any(line.lower() == "options" and after.isdigit() for (_, line), (_, after) in pairwise(lines)):
        return _ampl(lines, name)
    if parse := next((parse for start, parse in _DIALECTS.items() if re.match(start, first, re.I)), None):
        return parse(data, name)
    data, matrices = _split_off_matrices(data, name)
    if not all(_PAIR.fullmatch(line) for _, line in data) and (
        table := parse_spreadsheet(text, name, is_variable)
    ):
        return Answer(table)
    return _pairs(data[1:] if _PAIRS_HEADING.fullmatch(first) else data, name, is_variable, matrices)


def _pair(line: int, text: str, name: str, spare: int = 0) -> Entry:
    words = text.split()
    if not 2 <= len(words) <= 2 + spare:
        raise bad_line(name, line, "expected 'name value'", text)
    return line, words[0], words[1]


def _no_point(name: str, line: int, status: str | None = None) -> InputError:
    return bad_line(name, line, "the solver wrote no point to this file", status)


def _expect_point(head: Lines, failure: str, name: str) -> None:
    """Refuse a file whose status matches `failure`. Solvers list values even where they have no point."""
    for n, line in head:
        if re.search(failure, line, re.I):
            raise _no_point(name, n, line)


def _expect_end(lines: Lines, last: str, name: str) -> None:
    if lines[-1][1].lower() != last.lower():
        raise bad_line(name, lines[-1][0], f"the file is cut short; expected '{last}'", lines[-1][1])


def _after(lines: Lines, heading: str, name: str) -> Lines:
    """The lines below the heading of the variables' table."""
    for at, (_, line) in enumerate(lines):
        if re.match(heading, line, re.I):
            return lines[at + 1 :]
    raise bad_line(name, lines[-1][0], "the file ends before the values of the variables")


def _table(lines: Iterable[tuple[int, str]], row: str, name: str, end: str = "$") -> list[Entry]:
    """Lines of the pattern `row`, whose groups are a name and a value, up to a line that starts as `end`."""
    entries, pattern, last = [], re.compile(row, re.I), re.compile(end, re.I)
    for n, line in lines:
        if last.match(line):
            break
        if not (match := pattern.match(line)):
            raise bad_line(name, n, "expected a variable and its value", line)
        entries.append((n, match[1], match[2]))
    return entries


def _split_off_matrices(lines: Lines, name: str) -> tuple[Lines, list[Entry]]:
    """The lines before MOSEK's or COPT's table of matrices, and its entries: index, matrix, i, j, value."""
    at = next((at for at, (_, line) in enumerate(lines) if line.upper() == _MATRICES), len(lines))
    table = [(n, line) for n, line in lines[at + 1 :] if not line.upper().startswith("INDEX")]
    entries = _table(table, r"\d+ [^\s\d]*(\d{1,18} \d{1,18} \d{1,18}) (\S+) \S", name, "[a-z]")
    return lines[:at], sorted(entries, key=lambda entry: [int(entry[1].split()[k]) for k in (0, 2, 1)])


def _made_up(entries: list[Entry], spell: Callable[[int], str], matrices: Sequence[Entry]) -> Answer:
    """An answer that is positional if its names are those that the solver makes up for CBF's columns."""
    is_numbered = bool(entries) and all(entry[1] == spell(j) for j, entry in enumerate(entries))
    return Answer(entries, is_positional=is_numbered or bool(matrices), matrices=matrices)


def _pairs(lines: Lines, name: str, is_variable: Callable[[str], bool], matrices: list[Entry]) -> Answer:
    """Lines of `name value`, as expcc, Gurobi and COPT write them. A user's own name may have spaces."""
    entries = []
    for n, line in lines:
        variable, _, value = line.rpartition(" ")
        entries.append(
            (n, variable.strip('"'), value) if is_variable(variable.strip('"')) else _pair(n, line, name)
        )
    return _made_up(entries, "C{:07}".format, matrices)


def _scip(lines: Lines, name: str) -> Answer:
    if not any(line.lower().startswith("objective value") for _, line in lines):
        raise _no_point(name, lines[-1][0])
    values = [(n, line) for n, line in lines if not re.match("solution status|objective value", line, re.I)]
    entries = [_pair(n, re.split(r" ?\(obj:| \(", line)[0], name) for n, line in values]
    return Answer(entries, omits_zeros=True)


def _highs(lines: Lines, name: str) -> Answer:
    """`# Columns k` heads the primal values; k <= 0 marks the sparse form."""
    for at, (n, line) in enumerate(lines):
        if line.lower().startswith("# dual"):
            break
        if header := re.fullmatch(r"# columns (-?)(\d{1,18})( sparse)?", line.lower()):
            count = int(header[2])
            values = [(i, text) for i, text in lines[at + 1 :] if not text.startswith("#")][:count]
            if len(values) < count:
                raise bad_line(name, n, f"the file ends after {len(values)} of {count} values")
            entries = [_pair(i, text.partition("#")[0], name, 1) for i, text in values]
            return Answer(entries, omits_zeros=bool(header[1] or not count))
    raise _no_point(name, lines[0][0])


def _highs_table(lines: Lines, name: str) -> Answer:
    """Index [status] lower upper primal [dual] [type] name."""
    entries = []
    for n, line in lines[2:]:
        if line.lower() == "rows":
            break
        *words, variable = line.split()
        numbers = [word for word in words if NUMBER.fullmatch(word) or word.lstrip("+-") == "inf"]
        if len(numbers) < 4:
            raise _no_point(name, n)
        entries.append((n, variable, numbers[3]))
    return Answer(entries, rounding="HiGHS's table has 6 digits; its style 0 has them all")


def _cplex(text: str, name: str) -> Answer:
    """The first solution of CPLEX's XML. It is flat, so no XML parser (nor its entities) is needed."""
    end = text.find("</variables>")
    if end < 0:
        raise bad_line(name, text.count("\n") + 1, "expected a CPLEX solution with a whole <variables> list")
    entries, line, offset = [], 1, 0
    for element in re.finditer(r"<variable\s[^<>]*>", text[:end]):
        line, offset = line + text.count("\n", offset, element.start()), element.start()
        attributes = dict(re.findall(r"""\b(name|value)\s*=\s*["']([^"']*)["']""", element[0]))
        entries.append((line, attributes.get("name", ""), attributes.get("value", "")))
    return Answer(entries)


def _json(text: str, name: str) -> Answer:
    """Gurobi's has names. COPT's and MOSEK's have a list of values for each kind of solution."""
    try:
        data: Any = json.loads(text)
        if "Vars" in data:
            return Answer([(1, str(v["VarName"]), str(v["X"])) for v in data["Vars"]], omits_zeros=True)
        found: list[tuple[Any, Any]]  # the scalars and the matrices of each solution
        if "CoptVersion" in data:
            points = [data[kind] for kind in ("MIPSolution", "LPSolution") if kind in data]
            found = [(point["ColValue"], point.get("PsdColValue", [])) for point in points]
        else:
            kinds = data["Task/solutions"]
            best = [kinds[kind] for kind in ("integer", "basic", "interior") if kind in kinds]
            points = [solution for solution in best if not solution["solsta"].endswith("_cer")]
            found = [(point.get("xx", []), chain(*point.get("barx", []))) for point in points]
        if not found:
            raise _no_point(name, 1)
        entries, matrices = ([(1, "", str(value)) for value in values] for values in found[0])
        return Answer(entries, is_positional=True, matrices=matrices)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = "expected the JSON solution of Gurobi (with VarName and X in Vars), COPT or MOSEK"
        raise bad_line(name, getattr(error, "lineno", 1), cause) from error


def _cbc(lines: Lines, name: str) -> Answer:
    """Index, name, value and reduced cost. Rows may come first; the index then starts again."""
    _expect_point(lines[:1], "infeasible|unbounded|no integer solution", name)
    values = [(n, line.removeprefix("**").lstrip()) for n, line in lines[1:]]
    entries = _table(values, r"\d{1,18} (\S+) (\S+)( \S+)?$", name)
    indices = [int(line.partition(" ")[0]) for _, line in values]
    start = next((i for i in range(1, len(indices)) if indices[i] == 0), 0)
    return Answer(entries[start:], omits_zeros=True)


def _ampl(lines: Lines, name: str) -> Answer:
    """After `Options`: their count and values, four counts, any tolerance, the duals, and then the values."""
    rest = _after(lines, "Options$", name)
    try:
        count = int(rest[0][1])
        has_tolerance = count > 4 and rest[2][1] == "3"
        at = 1 + count - 2 * has_tolerance
        _, duals, _, values = (int(line) for _, line in rest[at : at + 4])
    except (ValueError, IndexError):
        raise bad_line(name, lines[-len(rest)][0], "expected AMPL's options, and then four counts") from None
    found = rest[at + 4 + has_tolerance + max(duals, 0) :][:values]
    if values <= 0:
        raise _no_point(name, *lines[0])
    if len(found) < values:
        raise bad_line(name, lines[-1][0], f"the file ends after {len(found)} of {values} values")
    return Answer([(n, "", line) for n, line in found], is_positional=True)


def _glpk_report(lines: Lines, name: str) -> Answer:
    """`glpsol -o`: number, name, a mark or basis status, activity. A long name has a line to itself."""
    _expect_point(lines[:8], _GLPK_FAILURE, name)
    joined: Lines = []
    for n, line in _after(lines, r"No\. Column name", name)[1:]:
        if joined and re.fullmatch(r"\d+ \S+", joined[-1][1]):
            line = f"{joined.pop()[1]} {line}"
        joined.append((n, line))
    entries = _table(joined, r"\d+ (\S+) (?:\* |B |N[LUFS] )?(\S+)", name, "Karush|Integer feas|End of")
    return Answer(entries, rounding="GLPK's report has 6 digits; the file of glpsol -w has 15")


def _glpk_plain(lines: Lines, name: str) -> Answer:
    """`glpsol -w`, and HiGHS's imitation of it: `j number [basis status] value [dual]`."""
    _expect_point(lines[:8], _GLPK_FAILURE, name)
    _expect_end(lines, "e o f", name)
    columns = [(n, line) for n, line in lines if line[:2].lower() == "j "]
    entries = _table(columns, r"j (\d+) (?:[blufs] )?(\S+)", name)
    for place, (n, number, _) in enumerate(entries, 1):
        if number != str(place):
            raise bad_line(name, n, f"expected column {place}", number)
    return Answer(entries, is_positional=True)


def _mosek(lines: Lines, name: str) -> Answer:
    """.sol, .bas and .int: index, name, status key and activity, under VARIABLES; then the matrices."""
    _expect_point(lines[:4], r"^SOLUTION STATUS : \w+_CER", name)  # a ray that proves infeasibility
    scalars, matrices = _split_off_matrices(lines, name)
    has_scalars = not matrices or any(line.upper() == "VARIABLES" for _, line in scalars)
    table = _after(scalars, "VARIABLES$", name)[1:] if has_scalars else []
    return _made_up(_table(table, r"\d+ (\S+) \S\S (\S+)", name, "[a-z]"), lambda j: f"X{j + 1}", matrices)


def _xpress_slx(lines: Lines, name: str) -> Answer:
    """`C name value`, followed by slacks (S), duals (D) and reduced costs (R) on request."""
    if len(lines) == 1:
        raise _no_point(name, lines[0][0])
    _expect_end(lines, "ENDATA", name)
    return Answer(_table(lines[1:], r"C (\S+) (\S+)$", name, "[SDR] |ENDATA"))


def _xpress_asc(lines: Lines, name: str) -> Answer:
    """Number, name, type (C for a column), basis status and activity, with commas between."""
    columns = [(n, line) for n, line in lines if not re.match(r'\d+,"[^"]*","[NLGER]",', line, re.I)]
    return Answer(_table(columns, r'\d+,"([^" ]+) ?","C","[^"]*", ?([^,]+),', name))


def _xpress_header(lines: Lines, name: str) -> Answer:
    raise bad_line(name, lines[0][0], "Xpress's .hdr file has no values; expected the .asc file beside it")


def _xpress_prt(lines: Lines, name: str) -> Answer:
    table = _after(lines, "Columns Section", name)[1:]
    entries = _table(table, r"C \d+ (\S+) \S\S (\S+) \S", name)
    return Answer(entries, rounding="Xpress's .prt file has 6 decimals; its .slx file has them all")


# By how the first line starts. None of these can be a line `name value`.
_DIALECTS: dict[str, Callable[[Lines, str], Answer]] = {
    r"solution status|objective value|no solution": _scip,
    r"columns$": _highs_table,
    r".* - objective value": _cbc,
    r"Problem:": _glpk_report,
    r"c Problem:|s (mip|bas|ipt) ": _glpk_plain,
    r"NAME :": _mosek,
    r"NAME( (?!(solution|value)$)[^\t,;]*)?$|ENDATA$": _xpress_slx,
    r'\d+,"[^"]*","[NLGERC]",': _xpress_asc,
    r'"[^"]*", ?\d+, ?\d+, ?\d+,"': _xpress_header,
    r"Problem Statistics$": _xpress_prt,
}
