"""The bytes of an .nl file to a Model. What cones cannot express is refused by name."""

from dataclasses import replace

from expcc import tolerances
from expcc.algebra.problem import Problem
from expcc.algebra.problem_to_model import conic_model
from expcc.errors import InputError, LimitError, printable
from expcc.formats.nl.binary_to_records import binary_records
from expcc.formats.nl.header import parse_header
from expcc.formats.nl.labels import with_labels
from expcc.formats.nl.records_to_problem import parse_segments
from expcc.formats.nl.text_to_records import text_records
from expcc.formats.source import display_name
from expcc.model import Indices, Model

_FOR_NAMES = " (for names, use symbolic_solver_labels=True in Pyomo, or option auxfiles rc in AMPL)"


def parse_nl(
    data: bytes | bytearray,
    path: str,
    max_bytes: int | None = None,
    max_size: int = tolerances.DEFAULT_MAX_SIZE,
) -> Model:
    """The model in these bytes. They came from `path`, and the files of names are beside it."""
    name = display_name(path)
    header = parse_header(data, name, max_size)
    records = binary_records if data.startswith(b"b") else text_records
    problem, complements, sos_members = parse_segments(records(data, header, name), header, name)
    problem, notes = with_labels(problem, path, header, max_bytes)
    hint = "" if problem.row_names or problem.names is not None else _FOR_NAMES
    if cause := _unsupported(problem, header.logical, complements, sos_members):
        raise InputError(f"{name}: {cause}; write it with binary variables{hint}")
    if header.objectives > 1:
        notes.append(f"the file has {header.objectives} objectives; only the first is used")
    try:
        return replace(conic_model(problem, max_size, hint), notes=tuple(notes))
    except (InputError, LimitError) as error:
        raise type(error)(f"{name}: {error}") from None


def _unsupported(problem: Problem, logical: int, complements: dict[int, int], sos: Indices) -> str | None:
    if logical:
        label = printable(problem.row_names[len(problem.row_lower)]) if problem.row_names else 0
        return f"logical constraint {label} is not convex"
    for row, variable in complements.items():
        return f"{problem.describe(row)} is complementary to {problem.name_of(variable)}, which is not convex"
    if len(sos):
        return f"{problem.name_of(int(sos[0]))} is in an SOS set, which expcc does not take"
    return None
