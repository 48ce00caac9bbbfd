"""The one place that reads input: a file or standard input, to plain UTF-8 bytes with LF line ends."""

import codecs
import itertools
import os
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from typing import IO

from expcc.errors import InputError, LimitError, bad_line, printable

DEFAULT_MAX_BYTES = 8 * 2**30
# Without --max-bytes, a gzip stream may grow to the allowance plus this many times its size.
# Real models grow by 3 to 20; a bomb grows by 1000, and is stopped long before the byte limit.
GZIP_GROWTH, GZIP_ALLOWANCE = 100, 64 * 2**20
_READ = 2**20  # bytes at a time, by which the limits can be overshot
_GZIP = b"\x1f\x8b"
_BINARY_NL = re.compile(rb"b\d[^\n]*\n(?:[ \t]*\d+[ \t]+\d[^\n]*\n){9}")  # its header; it passes unchanged
_ARCHIVES = {b"PK\x03\x04": "zip", b"BZh9": "bzip2", b"\xfd7zX": "xz", b"\x28\xb5\x2f\xfd": "zstd"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PASTED = str.maketrans({"\u2212": "-", "\u200b": " ", "\ufeff": " "})  # a true minus, and unseen spaces


def stub_of(path: str) -> str:
    """AMPL's name for an .nl file's path without its suffix. The .col and .row files share it."""
    return re.sub(r"(?i)(\.nl)?(\.gz)?$", "", path)


def display_name(path: str) -> str:
    return "<stdin>" if path == "-" else printable(path)


def read_text(path: str, max_bytes: int | None = None) -> bytearray:
    """The text of `path`, or of standard input for "-". Compression and encoding are detected."""
    name = display_name(path)
    if path == "-" and sys.stdin is None:
        raise InputError(f"{name}: cannot read: it is closed")
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as stream:
            data = _unpacked(stream, name, max_bytes, 0 if path == "-" else os.path.getsize(path))
    except OSError as error:
        raise InputError(f"{name}: cannot read: {error.strerror}") from error
    if kind := _ARCHIVES.get(bytes(data[:4])):
        raise InputError(f"{name}: this is a {kind} archive; expected plain text or gzip")
    if _BINARY_NL.match(data):
        return data
    data = _utf8(data, name)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data[:-1] if data.endswith(b"\x1a") else data


def read_str(path: str, max_bytes: int | None = None) -> str:
    """The text of a small file that people may have typed or pasted, decoded."""
    return read_text(path, max_bytes).decode(errors="replace").translate(_PASTED)


def _unpacked(stream: IO[bytes], name: str, max_bytes: int | None, size: int) -> bytearray:
    limit = max_bytes or DEFAULT_MAX_BYTES
    too_large = LimitError(f"{name}: larger than the limit of {limit:,} bytes; raise it with --max-bytes")
    if size > limit:
        raise too_large
    first = stream.read(_READ)
    pieces: Iterable[bytes] = itertools.chain([first], iter(lambda: stream.read(_READ), b""))
    if first.startswith(_GZIP):
        pieces = _inflated(pieces, name, guard=max_bytes is None)
    text = bytearray()
    try:
        for piece in pieces:
            text += piece
            if len(text) > limit:
                raise too_large
    except zlib.error as error:
        line = text.count(b"\n") + 1
        raise bad_line(name, line, f"the gzip stream is truncated or damaged ({error})") from error
    return text


def _inflated(pieces: Iterable[bytes], name: str, guard: bool) -> Iterator[bytes]:
    inflater, room = zlib.decompressobj(zlib.MAX_WBITS | 16), GZIP_ALLOWANCE
    for piece in pieces:
        while piece:
            if inflater.eof:  # another member follows, or padding
                if not (piece := piece.lstrip(b"\0")):
                    break
                inflater = zlib.decompressobj(zlib.MAX_WBITS | 16)
            text = inflater.decompress(piece, _READ)
            rest = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            room += GZIP_GROWTH * (len(piece) - len(rest)) - len(text)
            if guard and room < 0:
                raise LimitError(
                    f"{name}: the gzip stream grows past the limit of {GZIP_GROWTH} times its size; "
                    "if that is right, give its full size with --max-bytes"
                )
            piece = rest
            yield text
    yield inflater.flush()
    if not inflater.eof:
        raise zlib.error("it ends early")


def _utf8(data: bytearray, name: str) -> bytearray:
    """UTF-16 and UTF-32 as UTF-8. Legacy code pages pass as they are: only comments and names have them."""
    encoding = next((value for mark, value in _MARKS.items() if data.startswith(mark)), None)
    head = data[:200]
    if not encoding and head.count(0) > len(head) / 4:  # UTF-16 without a mark
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    if encoding:
        try:
            data = bytearray(data.decode(encoding), "utf-8")
        except UnicodeDecodeError as error:
            line = data[: error.start].count(b"\n") + 1
            raise bad_line(name, line, f"the file starts as {encoding}, but is damaged or binary") from error
    if data.startswith(codecs.BOM_UTF8):
        del data[: len(codecs.BOM_UTF8)]
    return data
