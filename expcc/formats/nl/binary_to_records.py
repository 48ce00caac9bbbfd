"""A binary .nl file to records. It has the text's fields, as 4-byte integers and 8-byte reals."""

import struct
from array import array

import numpy as np

from expcc.errors import InputError
from expcc.formats.nl.header import Header
from expcc.formats.nl.operators import COUNTED
from expcc.formats.nl.records import NO_KEY, Records

# The fields after each key, and after each kind of bound, in the letters of `struct`.
_FIELDS = {
    **dict.fromkeys("CLdxkovl", "i"),
    **dict.fromkeys("OJGSf", "ii"),
    **dict.fromkeys("VF", "iii"),
    **dict.fromkeys("rbh", ""),
    "n": "d",
    "s": "h",
}
_BOUNDS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d", "5": "ii"}
_REAL_SUFFIX = 4


class _Scanner:
    """A binary file has no line ends, so each record's length follows from its key."""

    def __init__(self, data: bytes | bytearray, header: Header, name: str) -> None:
        self.data, self.header, self.name, self.at = data, header, name, header.end
        self.order = ">" if header.big_endian else "<"
        self.keys, self.lengths, self.places = bytearray(), bytearray(), array("q")
        self.numbers = array("d")
        self.words: dict[int, str] = {}

    def error(self, record: int, cause: str) -> InputError:
        place = self.places[record] if record < len(self.places) else self.at
        return InputError(f"{self.name}: byte {place}: {cause}")

    def take(self, size: int) -> int:
        """Pass over this many bytes, and return where they start."""
        if not 0 <= size <= len(self.data) - self.at:
            raise self.error(
                len(self.places), "the file ends before this item does; it is truncated or damaged"
            )
        self.at += size
        return self.at - size

    def record(self, key: int, fields: str, *first: int) -> tuple[int, ...]:
        layout = self.order + fields
        start = self.take(struct.calcsize(layout))
        values = (*first, *struct.unpack_from(layout, self.data, start))
        self.keys.append(key)
        self.lengths.append(len(values))
        self.places.append(start - bool(key or first))
        self.numbers.extend(values)
        return values

    def table(self, fields: str, count: int) -> None:
        """Many records of one layout, in bulk."""
        size = struct.calcsize(self.order + fields)
        start = self.take(size * count)
        self.keys += bytes(count)
        self.lengths += bytes([len(fields)]) * count
        self.places.extend(range(start, self.at, size))
        self.numbers.extend(struct.unpack_from(self.order + fields * count, self.data, start))

    def item(self) -> None:
        letter = chr(self.data[self.take(1)])
        if letter not in _FIELDS:
            self.at -= 1
            raise self.error(len(self.places), f"expected a segment or an operand, found {letter!a}")
        values = self.record(ord(letter), _FIELDS[letter])
        if letter in "SFh":
            (size,) = struct.unpack_from(self.order + "i", self.data, self.take(4))
            self.words[len(self.keys) - 1] = self.data[self.take(size) : self.at].decode(errors="replace")
        if letter == "o" and values[0] in COUNTED:
            self.record(NO_KEY, "i")
        elif letter in "JGV":
            self.table("id", values[1])
        elif letter in "dxk":
            self.table("i" if letter == "k" else "id", values[0])
        elif letter == "S":
            self.table("id" if values[0] & _REAL_SUFFIX else "ii", values[1])
        elif letter in "rb":
            for _ in range(self.header.constraints if letter == "r" else self.header.variables):
                if (kind := chr(self.data[self.take(1)])) not in _BOUNDS:
                    self.at -= 1
                    raise self.error(len(self.places), f"expected a kind of bound, found {kind!a}")
                self.record(NO_KEY, _BOUNDS[kind], int(kind))


def binary_records(data: bytes | bytearray, header: Header, name: str) -> Records:
    scanner = _Scanner(data, header, name)
    while scanner.at < len(data):
        scanner.item()
    starts = np.concatenate([[0], np.cumsum(np.frombuffer(scanner.lengths, np.uint8), dtype=np.int64)])
    keys = np.frombuffer(scanner.keys, np.uint8)
    return Records(keys, starts, np.array(scanner.numbers), scanner.words, scanner.error)
