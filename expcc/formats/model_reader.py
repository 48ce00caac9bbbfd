"""Read a model in whichever format it has: .nl by its first line or its suffix, and otherwise CBF."""

import os
import re

from expcc.formats.source import display_name, read_text, stub_of
from expcc.model import Model

_NL_START, _NL_NAME = re.compile(rb"[gb]\d"), re.compile(r"(?i)\.nl(\.gz)?$")


def read_model(path: str, max_bytes: int | None, max_size: int) -> Model:
    held = [read_text(path, max_bytes)]  # handed over by pop, so that a reader can free it
    if _NL_START.match(held[0]) or _NL_NAME.search(path):
        from expcc.formats.nl.reader import parse_nl

        return parse_nl(held.pop(), path, max_bytes, max_size)
    from expcc.formats.cbf.reader import parse_cbf

    return parse_cbf(held.pop(), display_name(path), max_size)


def files_of(path: str) -> list[str]:
    """All that reading a model may open: its own file, and the names that an .nl file has beside it."""
    beside = (stub_of(path) + suffix for suffix in (".col", ".row", ".col.gz", ".row.gz"))
    return [path, *filter(os.path.isfile, beside)]
