"""The bodies of CBF items, read in bulk. Line numbers are worked out only for an error."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from expcc.errors import InputError, bad_line
from expcc.formats.cbf.outline import Item, pieces

_PIECE = 2**22
_TYPES = {"cone": pl.String, "value": pl.Float64}  # any other field is a whole number


@dataclass(frozen=True)
class Table:
    """One item's body."""

    name: str
    text: bytearray
    item: Item

    def read(self, fields: tuple[str, ...], count: int) -> pl.DataFrame:
        """Exactly `count` lines of these fields. Nothing is allocated on the header's word."""
        schema = {field: _TYPES.get(field, pl.Int64) for field in fields}
        frames = [pl.DataFrame(schema=schema)]
        for offset, piece in pieces(self.text, self.item.start, self.item.end, _PIECE):
            has_blank_ends = piece.startswith(b"\n") or piece.endswith(b"\n\n")
            if lines := piece.strip(b"\n") if has_blank_ends else piece:
                frame = _parse(lines, schema)
                frames.append(self._parse_by_line(offset, piece, schema) if frame is None else frame)
        table = pl.concat(frames, rechunk=False)
        keyword = self.item.keyword
        if len(table) > count:
            raise self.error(
                count,
                f"{keyword} announces {count} lines on line {self.item.header_line}, so expected a keyword",
            )
        if len(table) < count:
            rest = self.text[self.item.end : self.item.end + 100].split(b"\n")[0].decode(errors="replace")
            line = self.text.count(b"\n", 0, self.item.end) + bool(rest)
            raise bad_line(
                self.name,
                self.item.header_line,
                f"{keyword} announces {count} lines, but only {len(table)} follow before "
                + (f"line {line}" if rest else f"the file ends on line {line}"),
                rest or None,
            )
        return table

    def locate(self, entry: int) -> tuple[int, str]:
        """The number and text of the body's nonblank line with this index."""
        line = self.item.header_line + 1
        for _, piece in pieces(self.text, self.item.start, self.item.end, _PIECE):
            ends = np.flatnonzero(np.frombuffer(piece, np.uint8) == ord("\n"))
            lengths = np.diff(ends, prepend=-1) - 1
            filled = np.flatnonzero(lengths)
            if entry < len(filled):
                i = filled[entry]
                return line + int(i), piece[ends[i] - lengths[i] : ends[i]].decode(errors="replace")
            entry, line = entry - len(filled), line + len(ends)
        raise IndexError(entry)

    def error(self, entry: int, cause: str) -> InputError:
        line, text = self.locate(entry)
        return bad_line(self.name, line, cause, text)

    def refuse(self, bad: NDArray[Any], cause: str) -> None:
        if bad.any():
            raise self.error(int(bad.argmax()), cause)

    def _parse_by_line(self, offset: int, piece: bytes, schema: dict[str, Any]) -> pl.DataFrame:
        """Slower, but skips blank lines and finds the first bad one."""
        lines = pl.Series([piece.decode(errors="replace")]).str.split("\n").explode()
        words = lines.str.splitn(" ", len(schema)).struct.rename_fields(list(schema)).struct.unnest()
        frame = words.cast(pl.Schema(schema), strict=False)
        filled = lines != ""
        bad = frame.select(pl.any_horizontal(pl.all().is_null())).to_series() & filled
        if not bad.any():
            return frame.filter(filled)
        i = bad.arg_true()[0]
        cause = f"expected '{' '.join(schema)}' in {self.item.keyword}"
        if "," in lines[i]:
            cause += ", with spaces between numbers and a decimal point, not a decimal comma"
        elif lines[i].count(" ") == len(schema) - 1:
            field = next(field for field in schema if frame[field][i] is None)
            cause += f", where the {field} is a {'number' if field == 'value' else 'whole number'}"
        raise bad_line(self.name, self.text.count(b"\n", 0, offset) + 1 + i, cause, lines[i])


def _parse(lines: bytes, schema: dict[str, Any]) -> pl.DataFrame | None:
    if not lines[:1].isalnum() or not lines.isascii():  # polars would sniff marks and compression
        return None
    try:
        frame = pl.read_csv(lines, separator=" ", has_header=False, schema=schema, quote_char=None)
    except (pl.exceptions.PolarsError, OSError):
        return None
    return None if any(frame.null_count().row(0)) else frame
