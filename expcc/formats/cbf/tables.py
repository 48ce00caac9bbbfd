"""The bodies of CBF items, read in bulk. Line numbers are worked out only for an error."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from expcc.errors import InputError, bad_line
from expcc.formats.bulk import in_parallel
from expcc.formats.cbf.outline import Item, spans
from expcc.formats.parsing import NUMBER, parse_columns
from expcc.runtime.arrays import Indices, Vector

_PIECE = 2**21  # bytes for one thread at a time
_TYPES: dict[str, type] = {"cone": str, "value": np.float64}  # any other field is a whole number
_PATTERNS, _WHOLE = {"cone": re.compile(".+"), "value": NUMBER}, re.compile(r"[+-]?[0-9]{1,30}")


@dataclass(frozen=True)
class Table:
    """One item's body."""

    name: str
    text: bytearray
    item: Item

    def read(self, fields: tuple[str, ...], count: int, whole: type = np.int64) -> dict[str, NDArray[Any]]:
        """Exactly `count` lines of these fields. Whole numbers past the type `whole` stop at its ends."""
        types = [_TYPES.get(field, whole) for field in fields]
        # The header's word alone allocates nothing: a line takes two bytes for each field.
        room = min(count, max(0, self.item.end - self.item.start) // (2 * len(fields)))
        columns: list[NDArray[Any]] = [np.empty(room, object if kind is str else kind) for kind in types]

        def parse(span: tuple[int, int]) -> list[NDArray[Any]]:
            is_hexadecimal = any(
                self.text.find(x, *span) >= 0 and self.text.find(b"0" + x, *span) >= 0 for x in (b"x", b"X")
            )
            parsed = None if is_hexadecimal else parse_columns(memoryview(self.text)[slice(*span)], types)
            return parsed or self._parse_by_line(span, fields, types)

        keyword, found = self.item.keyword, 0
        for parts in in_parallel(parse, spans(self.text, self.item.start, self.item.end, _PIECE)):
            first, found = found, found + len(parts[0])
            if found > count:
                promise = f"{keyword} announces {count} lines on line {self.item.header_line}"
                raise self.error(count, f"{promise}, so expected a keyword")
            for column, part in zip(columns, parts, strict=True):
                column[first:found] = part
        if found < count:
            rest = self.text[self.item.end : self.item.end + 100].split(b"\n")[0].decode(errors="replace")
            line = self.text.count(b"\n", 0, self.item.end) + bool(rest)
            place = f"line {line}" if rest else f"the file ends on line {line}"
            cause = f"{keyword} announces {count} lines, but only {found} follow before {place}"
            raise bad_line(self.name, self.item.header_line, cause, rest or None)
        return dict(zip(fields, columns, strict=True))

    def locate(self, entry: int) -> tuple[int, str]:
        """The number and text of the body's nonblank line with this index."""
        body = np.frombuffer(self.text, np.uint8)[self.item.start : self.item.end]
        ends = np.flatnonzero(body == ord("\n"))
        lengths = np.diff(ends, prepend=-1) - 1
        i = int(np.flatnonzero(lengths)[entry])
        text = body[ends[i] - lengths[i] : ends[i]].tobytes().decode(errors="replace")
        return self.item.header_line + 1 + i, text

    def error(self, entry: int, cause: str) -> InputError:
        line, text = self.locate(entry)
        return bad_line(self.name, line, cause, text)

    def refuse(self, bad: NDArray[Any], cause: str) -> None:
        """Raise the error for the first line that `bad` marks, if any."""
        if bad.any():
            raise self.error(int(bad.argmax()), cause)

    def coordinates(self, fields: tuple[str, ...], sizes: dict[str, int]) -> tuple[list[Indices], Vector]:
        """The index columns and the values of a coordinate list. An index must be below its size, if any."""
        indices = [field for field in fields if field != "value"]
        whole = np.int32 if max(sizes.values()) < 2**31 else np.int64
        frame = self.read(fields, int(self.item.header[0]), whole)
        where = [frame[field] for field in indices]
        for field, index in zip(indices, where, strict=True):
            if field in sizes and len(index) and not 0 <= index.min() <= index.max() < sizes[field]:
                size = sizes[field]
                span = f"from 0 to {size - 1}" if size else "but the model has none"
                self.refuse((index < 0) | (index >= size), f"index out of range: expected a {field} {span}")
        values = frame.get("value", np.zeros(0))
        self.refuse(~np.isfinite(values), "expected a finite number")
        if len(where) == 1:
            self.refuse_repeats(where[0])
        return where, values

    def refuse_repeats(self, positions: Indices, hint: str = "") -> None:
        """Refuse a position that is given twice, since some readers add the values and others keep one."""
        if (np.diff(positions) > 0).all():
            return
        repeated = np.ones(len(positions), dtype=bool)
        repeated[np.unique(positions, return_index=True)[1]] = False
        if repeated.any():
            first, _ = self.locate(int((positions == positions[repeated.argmax()]).argmax()))
            cause = (
                f"repeated position in {self.item.keyword}, first given on line {first}; expected each once"
            )
            self.refuse(repeated, cause + hint)

    def _parse_by_line(
        self, span: tuple[int, int], fields: tuple[str, ...], types: list[type]
    ) -> list[NDArray[Any]]:
        """The columns of a piece that Arrow refused, as for +1 or a huge index; or its first error."""
        patterns = [_PATTERNS.get(field, _WHOLE) for field in fields]
        lines = self.text[slice(*span)].decode(errors="replace").split("\n")
        for i, line in enumerate(lines):
            words = line.split(" ")
            matches = zip(fields, patterns, words, strict=False)
            bad = [field for field, pattern, word in matches if not pattern.fullmatch(word)]
            if line and (bad or len(words) != len(fields)):
                cause = f"expected '{' '.join(fields)}' in {self.item.keyword}"
                if "," in line:
                    cause += ", with spaces between numbers and a decimal point, not a decimal comma"
                elif len(words) == len(fields):
                    cause += f", where the {bad[0]} is a {'finite' if bad[0] == 'value' else 'whole'} number"
                raise bad_line(self.name, self.text.count(b"\n", 0, span[0]) + 1 + i, cause, line)
        rows = [line.split(" ") for line in lines if line]
        return [_converted([row[k] for row in rows], kind) for k, kind in enumerate(types)]


def _converted(words: list[str], kind: type) -> NDArray[Any]:
    if kind in _TYPES.values():
        return np.array(words, dtype=object if kind is str else kind)
    limits = np.iinfo(kind)
    return np.array([min(max(int(word), limits.min), limits.max) for word in words], dtype=kind)
