"""Text to model and model to text, and nothing else."""

from pathlib import PurePath
from typing import IO, TYPE_CHECKING, NamedTuple

from expcc.errors import UsageError, either, printable
from expcc.formats.solver_commands import EXTERNAL_SOLVERS
from expcc.runtime.registry import registered

if TYPE_CHECKING:
    from expcc.model import Model


class Format(NamedTuple):
    """A model format. Its writer is "file:function" in this folder, and is imported on first use."""

    name: str
    writer: str
    conic: bool  # takes any cone on any expression; otherwise only SOCs on plain variables

    def write(self, model: "Model", stream: IO[bytes]) -> None:
        registered(__name__, self.writer)(model, stream)


FORMATS = {
    "mps": Format("mps", "mps_writer:write_mps", False),
    "lp": Format("lp", "lp_writer:write_lp", False),
    "cbf": Format("cbf", "cbf.writer:write_cbf", True),
}
SUFFIXES = either(f".{name}" for name in FORMATS)


def suffix_of(path: str) -> str:
    """The suffix that tells the format: `mps` for `a.MPS.gz`."""
    return PurePath(path.lower().removesuffix(".gz")).suffix[1:]


def format_of(path: str, named: str | None = None, solver: str | None = None) -> Format:
    """The format of an output: the one named, or else the suffix's. The solver must read it."""
    suffix = suffix_of(path)
    if named and named.endswith(".gz") and not path.lower().endswith(".gz"):
        raise UsageError(f"--format {named} needs an output whose name ends in .gz")
    name = named.removesuffix(".gz") if named else suffix
    if name not in FORMATS:
        raise UsageError(
            f"the format must be one of {', '.join(FORMATS)}"
            if named
            else f"cannot tell the format of {printable(path)}: end it in {SUFFIXES} "
            "(each also with .gz), or give --format"
        )
    if suffix in FORMATS and name != suffix:
        raise UsageError(f"--format {name} contradicts the suffix of {printable(path)}")
    if solver and name not in (known := EXTERNAL_SOLVERS[solver].formats):
        raise UsageError(f"--for {solver} needs {either(known)}, not {name}")
    return FORMATS[name]
