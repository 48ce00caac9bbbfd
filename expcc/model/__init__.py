"""The intermediate representation: immutable, and made of a few arrays whatever its size."""

from expcc.model.constraints import AT_LEAST, AT_MOST, EQUAL, Affine, Rows, SecondOrder
from expcc.model.program import Model, Origins
from expcc.runtime.arrays import Indices, Mask, Vector, runs

__all__ = [
    "AT_LEAST",
    "AT_MOST",
    "EQUAL",
    "Affine",
    "Indices",
    "Mask",
    "Model",
    "Origins",
    "Rows",
    "SecondOrder",
    "Vector",
    "runs",
]
