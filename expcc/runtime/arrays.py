"""Array types, and the index arithmetic that every layer shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Vector = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def freeze(*arrays: NDArray[Any]) -> None:
    for array in arrays:
        array.flags.writeable = False


def marked(places: Indices, count: int) -> Mask:
    """The mask of this length that is true at these places."""
    mask = np.zeros(count, dtype=bool)
    mask[places] = True
    return mask


def runs(sizes: Indices) -> tuple[Indices, Indices]:
    """For consecutive runs of these sizes: each element's run, and its place in that run."""
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return owner, np.arange(len(owner)) - (np.cumsum(sizes) - sizes)[owner]


def summing(owner: Indices, count: int, weights: Vector | None = None) -> sparse.csr_array:
    """The matrix that adds each element, times its weight, to its owner's sum."""
    weights = np.ones(len(owner)) if weights is None else weights
    return sparse.csr_array((weights, (owner, np.arange(len(owner)))), shape=(count, len(owner)))
