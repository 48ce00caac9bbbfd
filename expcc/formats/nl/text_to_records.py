"""A text .nl file to records, with array operations on its bytes and no loop over lines."""

import re

import numpy as np
from numpy.typing import NDArray

from expcc.errors import InputError, bad_line
from expcc.formats.nl.header import LINES, Header
from expcc.formats.nl.records import NO_KEY, Records
from expcc.formats.parsing import parse_columns
from expcc.model import Mask, Vector

_COMMENT = re.compile(rb"#[^\n]*")
_INDENT = re.compile(rb"\n[ \t]+")
_NUMBERS_BEFORE_WORD = {ord("S"): 2, ord("F"): 3, ord("h"): 0}
_NEWLINE, _SPACE, _LAST_ASCII = ord("\n"), ord(" "), ord("~")


def text_records(data: bytes | bytearray, header: Header, name: str) -> Records:
    # The body starts with the header's last line end, so that a line end comes before every line.
    body = _INDENT.sub(b"\n", _COMMENT.sub(b"", data[header.end - 1 :]))
    text = np.frombuffer(body, dtype=np.uint8).copy()
    breaks = np.flatnonzero(text == _NEWLINE)
    lines = np.flatnonzero(np.diff(breaks) > 1)  # those that are not blank
    begins, ends = breaks[lines] + 1, breaks[lines + 1]

    def error(record: int, cause: str) -> InputError:
        if record >= len(lines):
            return bad_line(name, LINES + len(breaks) - 1, cause)
        found = body[begins[record] : ends[record]].decode(errors="replace").strip()
        return bad_line(name, LINES + 1 + int(lines[record]), cause, found)

    if last := body[breaks[-1] + 1 :]:
        cause = "the last line has no line end, so the file may be truncated; if it is whole, add one"
        raise bad_line(name, LINES + len(breaks), cause, last.decode(errors="replace"))

    keys = text[begins]
    is_letter = ((keys | 0x20) >= ord("a")) & ((keys | 0x20) <= ord("z"))
    keys[~is_letter] = NO_KEY
    text[begins[is_letter]] = _SPACE
    words = {}
    for record in np.flatnonzero(np.isin(keys, list(_NUMBERS_BEFORE_WORD))).tolist():
        count = _NUMBERS_BEFORE_WORD[keys[record]]
        word = b"".join(body[begins[record] + 1 : ends[record]].split(None, count)[count:])
        words[record] = word.decode(errors="replace").strip()
        text[ends[record] - len(word) : ends[record]] = _SPACE

    filled = (text != _SPACE) & (text != _NEWLINE) & (text != ord("\t"))
    word_starts = np.flatnonzero(filled[1:] & ~filled[:-1]) + 1
    starts, numbers = np.searchsorted(word_starts, np.append(begins, len(text))), _numbers(text, filled)
    if len(numbers) < len(word_starts):
        raise error(int(np.searchsorted(starts, len(numbers), side="right")) - 1, "expected a number")
    return Records(keys, starts, numbers, words, error)


def _numbers(text: NDArray[np.uint8], filled: Mask) -> Vector:
    """Every word as a number; if one is not, the result ends before it."""
    text[(text < _SPACE) | (text > _LAST_ASCII)] = ord("?")
    text[~filled] = _NEWLINE
    if not filled.any():
        return np.zeros(0)
    if columns := parse_columns(text.data, [np.float64]):
        return columns[0]
    starts = np.flatnonzero(filled[1:] & ~filled[:-1])
    good, bad = 0, len(starts)  # the first bad word is from `good` on and before `bad`
    while bad - good > 1:
        middle = (good + bad) // 2
        if parse_columns(text[starts[good] : starts[middle] + 1].data, [np.float64]):
            good = middle
        else:
            bad = middle
    return np.zeros(good)
