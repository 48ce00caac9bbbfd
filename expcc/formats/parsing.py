"""Text to numbers: one as people type it, or many lines at once.

Lines go to Arrow's CSV reader, which rounds correctly, frees the interpreter's lock, and runs in the calling
thread. Arrays are taken from its buffers, as its converters would import pandas.
"""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray
from pyarrow import csv

from expcc.errors import bad_line

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_BLOCK = 2**18  # bytes; they stay in the cache


def parse_number(text: str, name: str, line: int) -> float:
    """The finite number on this line of the file `name`. Unlike `float`, it takes 1D-3 and refuses 1_0."""
    if NUMBER.fullmatch(text) and math.isfinite(value := float(text.lower().replace("d", "e"))):
        return value
    comma = " with a decimal point, not a decimal comma" if "," in text else ""
    raise bad_line(name, line, f"expected a finite number{comma}", text)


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
        np.concatenate([np.zeros(0, object if t is str else t), *(_array(c, t) for c in column.chunks)])
        for column, t in zip(table.columns, types, strict=True)
    ]


def _array(chunk: pa.Array, kind: DTypeLike) -> NDArray[Any]:
    if kind is str:
        return np.array(chunk.dictionary.to_pylist(), dtype=object)[_array(chunk.indices, np.int32)]
    return np.frombuffer(chunk.buffers()[1] or b"", kind, chunk.offset + len(chunk))[chunk.offset :]


def distinct(column: NDArray[Any]) -> tuple[list[str], NDArray[np.intp]]:
    """A column of text as its different words, and each line's index among them."""
    index = {word: i for i, word in enumerate(dict.fromkeys(column))}
    return list(index), np.fromiter(map(index.__getitem__, column), np.intp, len(column))
