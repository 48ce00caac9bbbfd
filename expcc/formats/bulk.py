"""Columns to lines of text, with no Python object for a line or a number.

orjson prints the numbers, in the shortest form that reads back as the same double, and Arrow joins the
columns. Neither keeps threads that a forked process would wait for, and neither needs AVX2. Arrow's
arrays are made from buffers, because its converters import pandas wherever that is installed.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import orjson
import pyarrow as pa
from numpy.typing import NDArray

_LINES_AT_ONCE = 2**15  # they stay in the cache
_MOST_THREADS = 4  # more would wait for the interpreter's lock
_COMMA = ord(",")

Words: TypeAlias = pa.LargeStringArray  # each ends with whatever separates it from the next
Part = TypeVar("Part")
Done = TypeVar("Done")


class Pick(NamedTuple):
    """A column of words, as indices into a list of them."""

    words: Words
    at: NDArray[Any]


class Signed(NamedTuple):
    """A column of numbers, each with its + or -."""

    values: NDArray[Any]


Column: TypeAlias = str | NDArray[Any] | Words | Pick | Signed


def emit(stream: IO[bytes], *columns: Column) -> None:
    """Write the columns side by side. A string is the same on every line.

    Numbers and strings are followed by a space, or by a line end if they come last. Words stand as they are.
    """
    ends = [" "] * (len(columns) - 1) + ["\n"]
    count = next(len(c[-1] if isinstance(c, tuple) else c) for c in columns if not isinstance(c, str))

    def lines(start: int) -> memoryview:
        part = slice(start, start + _LINES_AT_ONCE)
        return _bytes(joined(*(_words(column, part, end) for column, end in zip(columns, ends, strict=True))))

    for text in in_parallel(lines, range(0, count, _LINES_AT_ONCE)):
        stream.write(text)


def in_parallel(work: Callable[[Part], Done], parts: Sequence[Part]) -> Iterator[Done]:
    """The results in order, while threads work a few parts ahead. The threads end with the loop."""
    if len(parts) < 2:
        yield from map(work, parts)
        return
    count = min(pa.cpu_count(), _MOST_THREADS)  # which follows OMP_NUM_THREADS
    with ThreadPoolExecutor(count) as threads:
        waiting: deque[Future[Done]] = deque()
        for part in parts:
            waiting.append(threads.submit(work, part))
            if len(waiting) > 2 * count:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)


def words(texts: Sequence[str]) -> Words:
    """ASCII strings as an Arrow array."""
    offsets = np.cumsum([0, *map(len, texts)], dtype=np.int64)
    return _from_buffers(offsets, "".join(texts).encode("ascii"))


def numbers(values: NDArray[Any], end: str = " ", signed: bool = False) -> Words:
    """The numbers as words. Each is followed by the one character `end`, in the place of JSON's comma."""
    if not len(values):
        return words([])
    shown = np.ascontiguousarray(np.copysign(values, -1.0) if signed else values)
    text = bytearray(orjson.dumps(shown, option=orjson.OPT_SERIALIZE_NUMPY))
    if b"n" in text:  # JSON has null for infinity
        text = bytearray(f"[{','.join(map(repr, shown.tolist()))}]", "ascii")
    codes = np.frombuffer(text, np.uint8)
    codes[[0, -1]] = _COMMA
    offsets = np.flatnonzero(codes == _COMMA).astype(np.int64, copy=False)
    codes[offsets] = ord(end)
    offsets += 1
    if signed:
        codes[offsets[:-1]] = np.where(values < 0, np.uint8(ord("-")), np.uint8(ord("+")))
    return _from_buffers(offsets, text)


def numbered(prefix: str, count: int, end: str = " ") -> Words:
    return joined(prefix, numbers(np.arange(count), end))


def joined(*columns: Words | str) -> Words:
    """The columns joined line by line. Gathering the pieces takes half the time of Arrow's own join."""
    count = next(len(column) for column in columns if not isinstance(column, str))
    if count > _LINES_AT_ONCE:
        cuts = [slice(start, start + _LINES_AT_ONCE) for start in range(0, count, _LINES_AT_ONCE)]
        batches = [[column if isinstance(column, str) else column[cut] for column in columns] for cut in cuts]
        return chained(*in_parallel(lambda batch: joined(*batch), batches))
    parts = [words([column]) if isinstance(column, str) else column for column in columns]
    order, first = np.empty((count, len(parts)), dtype=np.uint32), 0
    for k, (column, part) in enumerate(zip(columns, parts, strict=True)):
        order[:, k] = first if isinstance(column, str) else np.arange(first, first + count, dtype=np.uint32)
        first += len(part)
    _, offsets, text = taken(chained(*parts), order.ravel()).buffers()
    return _from_buffers(np.frombuffer(offsets, np.int64, order.size + 1)[:: len(parts)].copy(), text)


def chained(*lists: Words) -> Words:
    """The words of one list after those of the other."""
    return pa.concat_arrays(lists)


def taken(chosen: Words, at: NDArray[Any]) -> Words:
    indices = np.ascontiguousarray(at)
    kind = pa.from_numpy_dtype(indices.dtype)
    return chosen.take(pa.Array.from_buffers(kind, len(indices), [None, pa.py_buffer(indices)]))


def first_of_each(owner: NDArray[Any]) -> NDArray[np.bool_]:
    """Where each run of equal indices starts."""
    return np.diff(owner, prepend=-1) != 0


def _words(column: Column, part: slice, end: str) -> Words | str:
    if isinstance(column, str):
        return column + end
    if isinstance(column, Pick):
        return taken(column.words, column.at[part])
    if isinstance(column, Signed):
        return numbers(column.values[part], end, signed=True)
    return numbers(column[part], end) if isinstance(column, np.ndarray) else column[part]


def _from_buffers(offsets: NDArray[np.int64], text: bytes | bytearray | pa.Buffer) -> Words:
    return pa.LargeStringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(text))


def _bytes(fresh: Words) -> memoryview:
    _, offsets, text = fresh.buffers()
    return memoryview(text).cast("B")[: np.frombuffer(offsets, np.int64)[len(fresh)]]
