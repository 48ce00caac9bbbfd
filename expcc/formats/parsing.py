"""Lines of numbers to arrays, by Arrow's CSV reader, which rounds correctly and frees the interpreter's lock.

It runs in the calling thread. Arrays are taken from its buffers, as its converters would import pandas.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray
from pyarrow import csv

_BLOCK = 2**18  # bytes; they stay in the cache


def parse_columns(text: memoryview, types: Sequence[DTypeLike]) -> list[NDArray[Any]] | None:
    """The columns of lines with one space between fields, or None if a line does not fit. Blank lines pass.

    `str` gives an array of objects. Arrow takes 0x1F for a whole number, and refuses +1 as one.
    """
    names = [str(i) for i in range(len(types))]
    kinds = [pa.dictionary(pa.int32(), pa.string()) if t is str else pa.from_numpy_dtype(t) for t in types]
    try:
        table = csv.read_csv(
            pa.BufferReader(pa.py_buffer(text)),
            csv.ReadOptions(use_threads=False, block_size=_BLOCK, column_names=names),
            csv.ParseOptions(delimiter=" ", quote_char=False),
            csv.ConvertOptions(column_types=dict(zip(names, kinds, strict=True)), null_values=[]),
        )
    except pa.ArrowInvalid:
        return None
    return [
        np.concatenate(
            [np.zeros(0, object if kind is str else kind), *(_array(c, kind) for c in column.chunks)]
        )
        for column, kind in zip(table.columns, types, strict=True)
    ]


def _array(chunk: pa.Array, kind: DTypeLike) -> NDArray[Any]:
    if kind is str:
        return np.array(chunk.dictionary.to_pylist(), dtype=object)[_array(chunk.indices, np.int32)]
    return np.frombuffer(chunk.buffers()[1] or b"", kind, chunk.offset + len(chunk))[chunk.offset :]


def distinct(column: NDArray[Any]) -> tuple[list[str], NDArray[np.intp]]:
    """A column of text as its different words, and each line's index among them."""
    index = {word: i for i, word in enumerate(dict.fromkeys(column))}
    return list(index), np.fromiter(map(index.__getitem__, column), np.intp, len(column))
