"""Read a model in whichever format it has: .nl by its first line or its suffix, and otherwise CBF."""

import re

from expcc import tolerances
from expcc.formats.source import display_name, read_text
from expcc.model import Model

_NL_START, _NL_NAME = re.compile(rb"[gb]\d"), re.compile(r"(?i)\.nl(\.gz)?$")


def read_model(path: str, max_bytes: int | None = None, max_size: int = tolerances.DEFAULT_MAX_SIZE) -> Model:
    held = [read_text(path, max_bytes)]  # handed over by pop, so that a reader can free it
    if _NL_START.match(held[0]) or _NL_NAME.search(path):
        from expcc.formats.nl.reader import parse_nl

        return parse_nl(held.pop(), path, max_bytes, max_size)
    from expcc.formats.cbf.outline import parse_outline
    from expcc.formats.cbf.reader import parse_cbf

    name = display_name(path)
    return parse_cbf(parse_outline(held.pop(), name), name, max_size)
