"""The intermediate representation: immutable, and made of a few arrays whatever its size."""

# ruff: noqa: F401 (these are the names that the package offers)
from expcc.model.affine import Affine
from expcc.model.constraints import (
    AT_LEAST,
    AT_MOST,
    EQUAL,
    ConeSet,
    Exponential,
    Power,
    Rows,
    SecondOrder,
    Semidefinite,
)
from expcc.model.program import Expressions, Model, Origins
from expcc.runtime.arrays import Indices, Mask, Vector, runs
