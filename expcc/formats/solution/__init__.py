"""Solution files: write a point as `name value` lines, and match any solver's file to a model's variables."""

import re
from dataclasses import replace
from typing import IO, NamedTuple

import numpy as np

from expcc.errors import InputError, bad_line, printable
from expcc.formats.bulk import emit
from expcc.formats.comments import head_comment
from expcc.formats.names import spellings, variable_names
from expcc.formats.parsing import parse_number
from expcc.formats.solution.dialects import Answer, parse_answer
from expcc.formats.solution.spreadsheet import Entry
from expcc.formats.source import display_name, read_str
from expcc.model import Model, Vector

_NUMBERED = re.compile(r"x(0|[1-9]\d{0,17})", re.ASCII)


class Point(NamedTuple):
    values: Vector  # of all the model's variables, helpers too
    rounding: str | None  # for the user, if the file's dialect has too few digits to verify a point


def write_solution(model: Model, point: Vector, objective: float | None, stream: IO[bytes]) -> None:
    stream.write(head_comment([f"Objective value = {objective!r}"], replace(model, row_names=()), "mps", "#"))
    emit(stream, variable_names(model, "mps")[: model.stated], point[: model.stated] + 0.0)


def read_point(path: str, model: Model, max_bytes: int | None = None) -> Point:
    """The model's point in a solver's answer to any file that was written from the model."""
    name = display_name(path)
    columns, helper = _columns(model)

    def is_variable(text: str) -> bool:
        return text in columns if model.names is not None else bool(_NUMBERED.fullmatch(text.lower()))

    answer = parse_answer(read_str(path, max_bytes), name, is_variable)
    return Point(model.completed(_values(answer, name, model, columns, helper)), answer.rounding)


def _values(answer: Answer, name: str, model: Model, columns: dict[str, int], helper: str) -> Vector:
    """The values of the variables that a user's point has. The helpers that a compile added are ignored."""
    count = model.stated
    if answer.is_positional:
        entries = [*answer.entries[: count - len(answer.matrices)], *_row_by_row(answer, name, model)]
        if len(entries) < count:
            raise InputError(f"{name}: only {len(entries)} values; expected at least {count}")
        return np.array([parse_number(value, name, line) for line, _, value in entries])
    point, strangers = np.full(count, np.nan), []
    for line, variable, value in answer.entries:
        key = variable.lower() if model.names is None else variable
        index = columns.get(key)
        if index is None and (numbered := re.fullmatch(rf"{helper}(\d{{1,18}})", key, re.ASCII)):
            index = model.original + int(numbered[1])
        elif index is None and model.names is None and _NUMBERED.fullmatch(key):
            index = int(key[1:])
            if index >= count:
                cause = f"the model has only {count} variables, so this is not its solution"
                raise bad_line(name, line, cause, variable)
        if index is None:
            strangers.append((line, variable))
        elif index < count:
            if not np.isnan(point[index]):
                raise bad_line(name, line, f"{printable(variable)} is repeated; expected each variable once")
            point[index] = parse_number(value, name, line)
    # A variable that is left out is 0 only if no unknown name can be another spelling of it.
    is_ours = not strangers or (model.names is None and len(strangers) < len(answer.entries))
    if len(missing := np.flatnonzero(np.isnan(point))) and not (answer.omits_zeros and is_ours):
        more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        first = int(missing[0])
        label = model.name_of(first) if first < model.original else f"helper {first - model.original}"
        cause = f"no value for {label}{more}"
        if strangers:
            line, variable = strangers[0]
            raise bad_line(name, line, f"{cause}; expected the names of the model's variables", variable)
        raise InputError(f"{name}: {cause}; expected one for each of the model's {count} variables")
    return np.nan_to_num(point)


def _row_by_row(answer: Answer, name: str, model: Model) -> list[Entry]:
    """The entries of the matrix variables, if the answer lists those apart."""
    if not answer.matrices:
        return []
    own = model.psd.select(model.psd.is_variable)
    if (count := len(answer.matrices)) != len(own.body):
        raise InputError(f"{name}: {count} entries of matrix variables; expected {len(own.body)}")
    return [answer.matrices[k] for k in np.argsort(np.lexsort((*own.coordinates, own.owner)))]


def _columns(model: Model) -> tuple[dict[str, int], str]:
    """The index for each spelling of a name, the user's own included; and the helpers' prefix."""
    mps, lp, helper = spellings(model)
    given = [] if model.names is None else model.names.tolist()
    return {name: j for names in (given, lp, mps) for j, name in enumerate(names)}, helper
