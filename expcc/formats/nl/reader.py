"""The bytes of an .nl file to a Model. What cannot be taken is refused by name."""

from dataclasses import replace

from expcc import tolerances
from expcc.algebra.problem_to_model import conic_model
from expcc.errors import InputError, LimitError
from expcc.formats.nl.binary_to_records import binary_records
from expcc.formats.nl.header import parse_header
from expcc.formats.nl.labels import with_labels
from expcc.formats.nl.ordered_sets import with_sets
from expcc.formats.nl.records_to_problem import parse_segments
from expcc.formats.nl.text_to_records import text_records
from expcc.formats.source import display_name
from expcc.model import Model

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
    problem, complements, sets = parse_segments(records(data, header, name), header, name)
    problem, notes = with_labels(problem, data, path, header, max_bytes)
    hint = "" if problem.row_names or problem.names is not None else _FOR_NAMES
    for row, variable in complements.items():
        partner = problem.name_of(variable)
        cause = f"{problem.describe(row)} is complementary to {partner}, which expcc does not take"
        raise InputError(f"{name}: {cause}; write it with a binary variable, or as an SOS1 set{hint}")
    if header.objectives > 1:
        notes.append(f"the file has {header.objectives} objectives; only the first is used")
    problem, of_fractions = problem.with_fractions()
    try:
        model = conic_model(with_sets(problem, sets), max_size, hint, keeps_domains=True)
    except (InputError, LimitError) as error:
        raise type(error)(f"{name}: {error}") from None
    return replace(model, notes=(*notes, *of_fractions))
