"""The bytes of an .nl file to a Model. What cones cannot express is refused by name."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from expcc import tolerances
from expcc.errors import InputError, printable
from expcc.formats.nl.binary import binary_records
from expcc.formats.nl.conic import conic_model
from expcc.formats.nl.header import parse_header
from expcc.formats.nl.labels import Labels, read_labels
from expcc.formats.nl.segments import Problem, parse_segments
from expcc.formats.nl.text import text_records
from expcc.formats.source import display_name
from expcc.model import Model


def parse_nl(
    data: bytes | bytearray,
    path: str,
    max_bytes: int | None = None,
    max_size: int = tolerances.DEFAULT_MAX_SIZE,
) -> Model:
    """`path` is where the bytes came from; the files of names are beside it."""
    name = display_name(path)
    header = parse_header(data, name, max_size)
    records = binary_records if data.startswith(b"b") else text_records
    problem = parse_segments(records(data, header, name), header, name)
    labels = read_labels(path, header, max_bytes)
    if cause := _unsupported(problem, labels):
        raise InputError(f"{name}: {cause}; write it with binary variables{labels.hint}")
    with _without_collection():
        return conic_model(problem, labels, name, max_size)


@contextmanager
def _without_collection() -> Iterator[None]:
    """The algebra makes millions of tuples, in no cycle, which the collector would scan again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _unsupported(problem: Problem, labels: Labels) -> str | None:
    if problem.header.logical:
        label = printable(labels.rows[problem.header.constraints]) if labels.rows else 0
        return f"logical constraint {label} is not convex"
    for row, variable in problem.complements.items():
        return f"{labels.row(row)} is complementary to {labels.variable(variable)}, which is not convex"
    if len(problem.sos_members):
        return f"{labels.variable(int(problem.sos_members[0]))} is in an SOS set, which expcc does not take"
    return None
