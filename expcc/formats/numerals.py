"""Text and numbers as people type and paste them, for the readers of small files."""

import math
import re

from expcc.errors import bad_line
from expcc.formats.source import read_text

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_SPELLING = str.maketrans({"\u2212": "-", "\u200b": " ", "\ufeff": " "})


def plain_text(path: str, max_bytes: int | None) -> str:
    return read_text(path, max_bytes).decode(errors="replace").translate(_SPELLING)


def parse_number(text: str, name: str, line: int) -> float:
    if NUMBER.fullmatch(text) and math.isfinite(value := float(text.lower().replace("d", "e"))):
        return value
    comma = " with a decimal point, not a decimal comma" if "," in text else ""
    raise bad_line(name, line, f"expected a finite number{comma}", text)
