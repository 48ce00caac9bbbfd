"""Everything that reaches the terminal goes through here, as plain text with no controls or markup."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TextIO

from expcc.errors import printable
from expcc.runtime.streams import own_stream

if TYPE_CHECKING:
    from expcc.results import Progress

_LINE_SECONDS, _IDLE_LINE_SECONDS = 1.0, 10.0  # between a log's progress lines, with and without a new point


def tell(text: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stderr
    encoding = stream.encoding or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def silence(message: object) -> None:
    """A listener for -q."""


def error(message: str) -> None:
    tell(f"expcc: error: {message}")


def facts(lines: Iterable[tuple[str, str]], stream: TextIO | None = None) -> None:
    for label, text in lines:
        tell(f"{label:<10} {text}", stream)


def table(rows: Iterable[Sequence[str]], stream: TextIO | None = None, numeric: Sequence[int] = ()) -> None:
    """The first row is the heading. A shorter row's last cell runs on."""
    cells = [[printable(cell) for cell in row] for row in rows]
    count = len(cells[0])
    widths = [max(len(row[i]) for row in cells if i < len(row) - (len(row) < count)) for i in range(count)]
    for row in cells:
        padded = ((str.rjust if i in numeric else str.ljust)(cell, widths[i]) for i, cell in enumerate(row))
        tell("  ".join(padded).rstrip(), stream)


def record(data: Mapping[str, Any]) -> None:
    print(json.dumps(data, allow_nan=False), flush=True)


def number(value: float | None, style: str = ".10g") -> str:
    return "-" if value is None else format(value, style)


@contextmanager
def watching(shown: bool, live: bool) -> Iterator[Callable[["Progress"], None]]:
    """A listener that shows progress: as one line that is redrawn on a terminal, else as occasional lines."""
    if not shown:
        yield silence
        return
    if live and sys.stderr.isatty():
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        with (
            own_stream(2) as terminal,
            Live(
                console=Console(file=terminal), auto_refresh=False, transient=True, redirect_stdout=False
            ) as display,
        ):
            yield lambda progress: display.update(Text(_progress_line(progress)), refresh=True)
        return
    last: list[Progress] = []

    def show(progress: "Progress") -> None:
        is_news = not last or progress.objective != last[0].objective
        is_first = not last and (progress.objective, progress.bound) != (None, None)
        waited = progress.seconds - (last[0].seconds if last else 0.0)
        if is_first or waited >= (_LINE_SECONDS if is_news else _IDLE_LINE_SECONDS):
            last[:] = [progress]
            tell(_progress_line(progress))

    yield show


def _progress_line(progress: "Progress") -> str:
    return (
        f"{progress.seconds:7.1f} s   best {number(progress.objective, '.8g'):<14} "
        f"bound {number(progress.bound, '.8g'):<14} gap {number(progress.gap, '.1e')}"
    )
