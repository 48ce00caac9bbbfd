"""What the writers share: names, and lines formatted in bulk with numbers that read back exactly."""

import io
import textwrap
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from expcc.errors import printable
from expcc.formats.names import legend, spellings
from expcc.model import Indices, Model

_LINES_AT_ONCE, _AHEAD = 2**17, 2


class Pick(NamedTuple):
    """A column of words, as indices into a list of them."""

    words: pl.Series | list[str]
    at: NDArray[Any]


Column = str | NDArray[Any] | pl.Series | Pick


def emit(stream: IO[bytes], *columns: Column, end: str = "\n") -> None:
    """Write the columns side by side, a space apart. A string is the same on every line."""
    count = next(len(c.at if isinstance(c, Pick) else c) for c in columns if not isinstance(c, str))

    def lines(start: int) -> memoryview:
        part = slice(start, min(count, start + _LINES_AT_ONCE))
        frame = pl.DataFrame({str(i): _slice(column, part) for i, column in enumerate(columns)})
        text = io.BytesIO()  # through Python, so that a failed write is an ordinary OSError
        frame.write_csv(text, separator=" ", line_terminator=end, include_header=False, quote_style="never")
        return text.getbuffer()

    # The next parts are formatted while one is written.
    with ThreadPoolExecutor(_AHEAD) as threads:
        waiting: deque[Future[memoryview]] = deque()
        for start in range(0, count, _LINES_AT_ONCE):
            waiting.append(threads.submit(lines, start))
            if len(waiting) > _AHEAD:
                stream.write(waiting.popleft().result())
        stream.writelines(part.result() for part in waiting)


def _slice(column: Column, part: slice) -> Any:
    if isinstance(column, str):
        return pl.repeat(column, part.stop - part.start, eager=True)
    if isinstance(column, Pick):
        return pl.Series(column.words).gather(column.at[part].astype(np.uint32))
    return column[part]


def numbered(prefix: str, count: int) -> pl.Series:
    return prefix + pl.int_range(count, eager=True).cast(pl.String)


def variable_names(model: Model, dialect: str) -> pl.Series:
    """The names in "mps" or "lp": of the user's variables, and then of the helpers."""
    if model.names is None:
        own, helper = numbered("x", model.original), "h"
    else:
        spelled = spellings(model)
        own, helper = pl.Series(getattr(spelled, dialect), dtype=pl.String), spelled.helper
    return pl.concat([own, numbered(helper, model.width - model.original)], rechunk=True)


def legend_of(model: Model, dialect: str, mark: str) -> bytes:
    """The way back to the user's names. CBF has no names, so its variables count as x0, x1, ..."""
    if model.names is None:
        return b""
    named = replace(model, names=None) if dialect == "cbf" else model
    return comments(legend(model, spellings(named).lp if dialect == "lp" else spellings(named).mps), mark)


def comments(lines: Iterable[str], mark: str) -> bytes:
    wrapped = (part for line in lines for part in textwrap.wrap(printable(line), 100))
    return "".join(f"{mark} {line}\n" for line in wrapped).encode("ascii", "backslashreplace")


def first_of_each(owner: Indices) -> NDArray[np.bool_]:
    return np.diff(owner, prepend=-1) != 0


def constant_as_cost(model: Model) -> Model:
    """The objective's constant as the cost of a helper that is fixed at 1, which all readers take alike."""
    grown, _ = model.with_helpers(np.ones(1), np.ones(1))
    return replace(grown, cost=np.append(model.cost, model.offset), offset=0.0)
