"""Text to model and model to text, and nothing else."""

from collections.abc import Callable
from pathlib import PurePath
from typing import IO, NamedTuple

from expcc.errors import UsageError, printable
from expcc.formats.cbf_writer import write_cbf
from expcc.formats.lp_writer import write_lp
from expcc.formats.mps_writer import write_mps
from expcc.model import Model


class Format(NamedTuple):
    write: Callable[[Model, IO[bytes]], None]
    conic: bool  # takes any cone on any expression; otherwise only SOCs on plain variables


WRITERS = {"mps": Format(write_mps, False), "lp": Format(write_lp, False), "cbf": Format(write_cbf, True)}


def format_of(path: str, named: str | None = None) -> Format:
    """The format of an output: the one named, or else the suffix's."""
    suffix = PurePath(path.lower().removesuffix(".gz")).suffix[1:]
    if named and named.endswith(".gz") and not path.lower().endswith(".gz"):
        raise UsageError(f"--format {named} needs an output whose name ends in .gz")
    named = named and named.removesuffix(".gz")
    if named and named not in WRITERS:
        raise UsageError(f"the format must be one of {', '.join(WRITERS)}")
    if named and suffix in WRITERS and named != suffix:
        raise UsageError(f"--format {named} contradicts the suffix of {printable(path)}")
    if (named or suffix) not in WRITERS:
        raise UsageError(
            f"cannot tell the format of {printable(path)}: end it in .mps, .lp or .cbf "
            "(each also with .gz), or give --format"
        )
    return WRITERS[named or suffix]
