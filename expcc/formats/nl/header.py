"""The ten lines of counts that open an .nl file. They are text, in a binary file too."""

from dataclasses import dataclass

from expcc.errors import LimitError, bad_line

LINES = 10
# What lines 2 to 10 count, and how many numbers each must have. Older writers leave out the later ones.
_COUNTS = (
    ("variables, constraints and objectives", 3),
    ("nonlinear constraints and objectives", 2),
    ("network constraints", 2),
    ("nonlinear variables", 3),
    ("network variables and functions", 2),
    ("discrete variables", 5),
    ("nonzeros", 2),
    ("name lengths", 2),
    ("defined variables", 5),
)
_BIG_ENDIAN = 2
_HAS_TOLERANCE = 3  # as the second option, it announces one real number after the options


@dataclass(frozen=True)
class Header:
    options: tuple[int, ...]  # the writer's own; a .sol file hands them back
    tolerance: float | None
    variables: int
    constraints: int
    objectives: int
    logical: int
    nonlinear_constraints: int
    defined: int
    row_nonzeros: int
    objective_nonzeros: int
    nonlinear_variables: tuple[int, ...]  # line 5: in constraints, in objectives, in both
    discrete: tuple[int, ...]  # line 7: linear binary and integer; nonlinear in both, constraints, objectives
    longest_names: tuple[int, ...]  # line 9: in the .row file and in the .col file; 0 if none was written
    has_comments: bool
    is_like_scips: bool  # it has the comments that SCIP writes
    big_endian: bool
    end: int  # the byte at which the segments start


def parse_header(data: bytes | bytearray, name: str, max_size: int) -> Header:
    """The header, with its counts held against the limit and the file's size before any allocation."""
    lines, end = [], 0
    for number in range(1, LINES + 1):
        start, end = end, data.find(b"\n", end) + 1
        lines.append(data[start : end or None][:1000].partition(b"#")[0].decode(errors="replace").strip())
        if number == 1:
            options, tolerance = _options(lines[0], name)
        if not end:
            raise bad_line(name, number, "the file ends inside the header; it is truncated")
    counts = []
    for number, (line, (what, least)) in enumerate(zip(lines[1:], _COUNTS, strict=True), 2):
        words = line.split()
        if len(words) < least or not all(word.isascii() and word.isdigit() for word in words):
            raise bad_line(name, number, f"expected {least} or more counts, of {what}", line)
        counts.append([*map(int, words), 0, 0, 0])
    sizes, nonlinear, _, nonlinear_variables, machine, discrete, nonzeros, names, defined = counts
    for number, count, what in (
        (2, sizes[0], "variables"),
        (2, sizes[1], "constraints"),
        (2, sizes[2], "objectives"),
        (10, sum(defined), "defined variables"),
    ):
        if count > max_size:
            raise LimitError(
                f"{name}:{number}: {count:,} {what} are past the limit of {max_size:,}; "
                "raise it with --max-size"
            )
        if count > len(data):
            raise bad_line(name, number, f"the file is too short for {count:,} {what}; is it truncated?")
    return Header(
        options,
        tolerance,
        variables=sizes[0],
        constraints=sizes[1],
        objectives=sizes[2],
        logical=sizes[5],
        nonlinear_constraints=nonlinear[0],
        defined=sum(defined),
        row_nonzeros=nonzeros[0],
        objective_nonzeros=nonzeros[1],
        nonlinear_variables=tuple(nonlinear_variables[:3]),
        discrete=tuple(discrete[:5]),
        longest_names=tuple(names[:2]),
        has_comments=data.find(b"#", 0, end) >= 0,
        is_like_scips=data.find(b"algcons", 0, end) >= 0,
        big_endian=machine[2] == _BIG_ENDIAN,
        end=end,
    )


def _options(line: str, name: str) -> tuple[tuple[int, ...], float | None]:
    count, *words = line[1:].split() or ["0"]
    try:
        if line[:1] not in ("g", "b"):
            raise ValueError
        options = tuple(map(int, words[: int(count)]))
        has_tolerance = options[1:2] == (_HAS_TOLERANCE,) and len(words) > len(options)
        return options, float(words[len(options)]) if has_tolerance else None
    except ValueError:
        raise bad_line(name, 1, "expected the first line of an .nl file, such as 'g3 1 1 0'", line) from None
