"""The intermediate representation: immutable, and made of a few arrays whatever its size."""

from expcc.model.constraints import (
    AT_LEAST,
    AT_MOST,
    EQUAL,
    Affine,
    ConeSet,
    Exponential,
    Power,
    Rows,
    SecondOrder,
)
from expcc.model.program import Expressions, Model, Origins
from expcc.runtime.arrays import Indices, Mask, Vector, runs

__all__ = [
    "AT_LEAST",
    "AT_MOST",
    "EQUAL",
    "Affine",
    "ConeSet",
    "Exponential",
    "Expressions",
    "Indices",
    "Mask",
    "Model",
    "Origins",
    "Power",
    "Rows",
    "SecondOrder",
    "Vector",
    "runs",
]
