"""The table of atoms, by name. An entry holds all that is known of one function; `base` has its fields."""

from expcc.algebra.atoms.base import Atom, Function
from expcc.runtime.registry import registered

_FILES = (  # each lists its entries in its own ATOMS
    "exponential",
    "logic",
    "piecewise",
    "products",
    "rounding",
    "trigonometric",
)
ATOMS: dict[str, Atom] = {
    atom.name: atom for file in _FILES for atom in registered(__name__, f"{file}:ATOMS")
}
FUNCTIONS = [atom for atom in ATOMS.values() if isinstance(atom, Function)]
