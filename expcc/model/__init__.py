"""The intermediate representation: immutable, and made of a few arrays whatever its size."""

from expcc.model.constraints import (
    AT_LEAST,
    AT_MOST,
    EQUAL,
    Affine,
    Indices,
    Mask,
    Rows,
    SecondOrder,
    Vector,
    runs,
)
from expcc.model.program import Model, Origins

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
