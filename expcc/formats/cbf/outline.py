"""The structure of a CBF file: its items, parsed by the grammar, with their bodies left unread."""

import itertools
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from lark import Lark, Token, UnexpectedInput

from expcc.errors import InputError, bad_line
from expcc.formats.bulk import in_parallel

_PIECE = 2**19  # stays in the cache
_BODY = "\x01"  # the grammar's token for all the lines of a body
_LONGEST = 600  # bytes of a line that the parser sees; CBF allows 509
_MOST_WORDS = 64  # more than all items together have, so a longer outline has an error before the cut
_NEWLINE, _SPACE = ord("\n"), ord(" ")
_BLANKS = bytes.maketrans(b"\t\v\f\x01", b"   ?")
_TIDYING = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (rb"#[^\n]*", b""),
        (rb"\xc2\xa0|\xe2\x80[\x87\x89\x8b\xaf]|\xef\xbb\xbf", b" "),  # no-break and zero-width spaces
        (rb"\xe2\x88\x92", b"-"),
        (rb"  +", b" "),
        (rb"[dD](?<=[0-9.].)(?=[+-]?[0-9])", b"e"),  # Fortran's 1D-3
    )
]
_LINE = re.compile(rb"[^\n]+")
_EXPECTED = {
    "COUNT": "a whole number of at least 0",
    "NUMBER": "one finite number",
    "MIN": "MIN or MAX",
    "VER": "a keyword such as VER, VAR, CON or ACOORD, alone on its line",
    "_NL": "the end of the line",
}


class Item(NamedTuple):
    """A keyword with its header, and the span of its body in the text. By default it is empty."""

    keyword: str
    line: int = 0
    header: tuple[str, ...] = ("0", "0")
    header_line: int = 0
    start: int = 0  # the start of the line after the header
    end: int = 0


def spans(text: bytearray, start: int, end: int, size: int) -> list[tuple[int, int]]:
    """Cut a span at line ends into pieces of about this size."""
    cuts = [start]
    while cuts[-1] < end:
        cuts.append(text.find(b"\n", min(cuts[-1] + size, end - 1), end) + 1 or end)
    return list(itertools.pairwise(cuts))


def parse_outline(text: bytearray, name: str) -> dict[str, Item]:
    """The items by keyword. The text is tidied in place, with every line keeping its number."""
    words = _scan(text)
    lines = list(_outline_lines(text, words))
    try:
        tree = _parser().parse("".join(f"{content}\n" for content, *_ in lines))
    except UnexpectedInput as error:
        raise _syntax_error(error, lines, text, name) from None
    items: dict[str, Item] = {}
    for node in tree.children:
        if isinstance(node, Token):
            items["CHANGE"] = Item("CHANGE", lines[-1][1])
            continue
        keyword, *header = (t for t in node.children if isinstance(t, Token) and t.type != "BODY")
        at = keyword.line or 0
        item = Item(keyword.upper(), lines[at - 1][1], tuple(header), *lines[at][1:])
        if first := items.get(item.keyword):
            cause = f"{item.keyword} is repeated; it first stands on line {first.line}"
            raise bad_line(name, item.line, cause)
        items[item.keyword] = item
    return items


@cache
def _parser() -> Lark:
    package = Path(__file__).parents[2]
    installed, checkout = package / "grammar" / "cbf.lark", package.parent / "grammar" / "cbf.lark"
    return Lark((installed if installed.exists() else checkout).read_text("utf-8"), parser="lalr")


def _scan(text: bytearray) -> list[tuple[int, int]]:
    """Tidy the text in place; find the offset and number of each line that may be a keyword."""
    words: list[tuple[int, int]] = []
    offset, line = 0, 1
    if not text.endswith(b"\n"):
        text += b"\n"
    pieces = spans(text, 0, len(text), _PIECE)
    counts = list(in_parallel(lambda span: _lines_of_numbers(text, *span), pieces))
    for (start, stop), count in zip(pieces, counts, strict=True):
        if count:
            if offset < start:
                text[offset : offset + stop - start] = text[start:stop]
            offset, line = offset + stop - start, line + count
            continue
        piece = _tidied(raw := bytes(text[start:stop]))  # never longer
        if offset < start or piece is not raw:
            text[offset : offset + len(piece)] = piece
        codes = np.frombuffer(piece, np.uint8)
        ends = np.flatnonzero(codes == _NEWLINE)
        starts = np.concatenate([[0], ends[:-1] + 1])
        found = np.flatnonzero(codes[starts] >= ord("A"))
        is_word = ~np.logical_or.reduceat(codes == _SPACE, starts) & (ends - starts > len("EXP*"))
        found = found[is_word[found] | (codes[ends[found] - 1] >= ord("A"))]
        words += [(offset + int(starts[i]), line + int(i)) for i in found[: _MOST_WORDS - len(words)]]
        offset, line = offset + len(piece), line + len(ends)
        if len(words) == _MOST_WORDS:
            break
    del text[offset:]
    return words


def _lines_of_numbers(text: bytearray, start: int, stop: int) -> int:
    """The number of lines, if the piece is only numbers with single spaces, as most are; else 0."""
    codes = np.frombuffer(text, np.uint8, stop - start, start)
    blank, lines = codes <= _SPACE, np.count_nonzero(codes == _NEWLINE)
    is_plain = (
        np.count_nonzero(codes < ord("+")) == lines + np.count_nonzero(codes == _SPACE)
        and (codes.max() <= ord("9") or not ((codes > ord("9")) & (codes | 0x20 != ord("e"))).any())
        and not (blank[0] or (blank[1:] & blank[:-1]).any())
    )
    return int(lines) if is_plain else 0


def _tidied(piece: bytes) -> bytes:
    """The piece without comments and spare spaces. Most have none, which is quick to see."""
    codes = np.frombuffer(piece, np.uint8)
    blank = codes <= _SPACE
    odd = any(mark in piece for mark in (b"#", b"D", b"d", b"\t", b"\v", b"\f", b"\x01"))
    if not (odd or blank[0] or (blank[1:] & blank[:-1]).any() or not piece.isascii()):
        return piece
    piece = piece.translate(_BLANKS)
    for pattern, replacement in _TIDYING:
        piece = pattern.sub(replacement, piece)
    return piece.replace(b" \n", b"\n").replace(b"\n ", b"\n").removeprefix(b" ")


def _outline_lines(text: bytearray, words: list[tuple[int, int]]) -> Iterator[tuple[str, int, int, int]]:
    """Each line for the parser, with its number in the file and the span of what follows it."""
    starts = [(0, 1), *words]
    for (offset, line), (end, _) in zip(starts, [*words, (len(text), 0)], strict=True):
        for place, match in enumerate(itertools.islice(_LINE.finditer(text, offset, end), 3)):
            line += text.count(b"\n", offset, match.start())
            offset = match.start()
            content = text[offset : min(match.end(), offset + _LONGEST)].decode(errors="replace")
            content = _BODY if place == 2 else content
            yield content, line, match.end() + 1, end
            if content.upper() == "CHANGE":
                return


def _syntax_error(
    error: UnexpectedInput, lines: list[tuple[str, int, int, int]], text: bytearray, name: str
) -> InputError:
    expected = getattr(error, "allowed", None) or getattr(error, "expected", ())
    wanted = next((words for kind, words in _EXPECTED.items() if kind in expected), _EXPECTED["VER"])
    token = getattr(error, "token", None)
    if token is not None and token.type == "$END":
        return bad_line(name, lines[-1][1], f"the file ends after {lines[-1][0]}; expected {wanted}")
    at = error.line - 1
    if token is not None and token.type == "_BODY_NL":
        at, wanted = at + 1, _EXPECTED["VER"]
    found, line = lines[at][:2]
    if found == _BODY:
        found = text.split(b"\n", line)[line - 1][:100].decode(errors="replace")
    if at == 0 and (other := _other_format(text[:10_000].decode(errors="replace"))):
        cause = f"this looks like an {other} file; expected CBF, which starts with VER"
        return bad_line(name, line, cause, found)
    if "VER" in expected and re.fullmatch(r"[A-Za-z][\w*]*", found, re.ASCII):
        return bad_line(name, line, f"the item {found[:60]} is not supported; expected {_EXPECTED['VER']}")
    if re.search(r"\d,\d", found):
        wanted += " (with a decimal point, not a decimal comma)"
    if at and "VER" not in expected and lines[at - 1][0].isalpha():
        wanted += f" after {lines[at - 1][0].upper()}"
    return bad_line(name, line, f"expected {wanted}", found)


def _other_format(head: str) -> str | None:
    if re.search(r"(?im)^(NAME\b|ROWS$|COLUMNS$)", head):
        return "MPS"
    return "LP" if re.search(r"(?im)^(subject to|s\.t\.|m(in|ax)imi[sz]e)", head) else None
