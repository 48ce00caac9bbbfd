"""What follows the header, as one table that is the same for text and binary files."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from expcc.errors import InputError
from expcc.model import Indices, Mask, Vector

NO_KEY = 0


@dataclass(frozen=True)
class Records:
    """A record is a line of a text file: a key letter or none, and a few numbers."""

    keys: NDArray[np.uint8]
    starts: Indices  # where each record's numbers start, and where the last one's end
    numbers: Vector
    words: dict[int, str]  # by record: the name of a suffix or of an imported function
    error: Callable[[int, str], InputError]  # for a record and a cause; one past the last is the file's end

    def __len__(self) -> int:
        return len(self.keys)

    def having(self, letters: str) -> Mask:
        table = np.zeros(256, dtype=bool)
        table[list(letters.encode())] = True
        return table[self.keys]

    def lengths(self, which: Indices) -> Indices:
        return self.starts[which + 1] - self.starts[which]

    def require(self, which: Indices, holds: Mask, cause: str) -> None:
        if not holds.all():
            raise self.error(int(which[~holds].min()), cause)

    def values(self, which: Indices, field: int, is_finite: bool = True) -> Vector:
        values = self.numbers[self.starts[which] + field]
        self.require(which, np.isfinite(values) | (not is_finite), "expected a finite number")
        return values

    def indices(self, which: Indices, field: int, limit: int, what: str) -> Indices:
        """A field that must be a whole number from 0 to limit - 1."""
        values = self.numbers[self.starts[which] + field]
        fits = (values >= 0) & (values < limit) & (values == np.floor(values))
        self.require(
            which, fits, f"expected {what} from 0 to {limit - 1}" if limit else f"the header leaves no {what}"
        )
        return values.astype(np.int64)
