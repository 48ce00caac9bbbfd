"""The comment at the head of a written file: what the file claims, and the way back to the user's names."""

import textwrap
from collections.abc import Sequence

from expcc.errors import printable
from expcc.formats.names import Dialect, legend
from expcc.model import Model

_WIDTH = 100  # bytes of text on a line; readers of LP stop at 255, and those of CBF at 509


def head_comment(lines: Sequence[str], model: Model, dialect: Dialect | None, mark: str) -> bytes:
    """The lines and the legend of names, as ASCII behind `mark`. No text can end the comment."""
    escaped = (
        printable(line).encode("ascii", "backslashreplace").decode()
        for line in (*lines, *legend(model, dialect))
    )
    return "".join(f"{mark} {part}\n" for line in escaped for part in textwrap.wrap(line, _WIDTH)).encode()
