"""A CVXPY problem's own constraints as the parts of a conflict, each with the rows of its atoms."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from expcc.answers.statements import Conic
from expcc.cvxpy.form import Form
from expcc.model import Affine, Mask, Model, Vector
from expcc.runtime.arrays import marked, runs, summing


class Reduced:
    """CVXPY gives each atom variables and cones. Those hold its domain, so they go when their users do."""

    def __init__(self, form: Form) -> None:
        model, self.conic, self.has_bounds = form.model, Conic(form.model), ~form.is_helper
        assert model.origins
        firsts = [
            entries[cones.starts] for entries, cones in zip(model.origins.entries, model.cones, strict=True)
        ]
        rows = np.concatenate([model.origins.rows, *firsts])
        self.model, self.is_own = model, np.append(np.array(model.row_names, dtype=object)[rows] != "", True)
        self.rows = rows[self.is_own[:-1]]
        sizes = np.concatenate([np.ones(len(model.rows), int), *(cones.sizes for cones in model.cones), [1]])
        whole = Affine.stack(*model.bodies, Affine.row(model.cost, 0.0)).wide(model.width)
        uses = summing(runs(sizes)[0], len(sizes)) @ abs(whole)
        uses = sparse.csr_array(uses[:, np.flatnonzero(form.is_helper)])
        links = sparse.block_array([[None, uses[~self.is_own]], [uses[~self.is_own].T, None]])
        count, atoms = (
            connected_components(links, directed=False) if links.shape[0] else (0, np.zeros(0, int))
        )
        self.count, (self.atom_of_part, atom_of_column) = count, np.split(atoms, [(~self.is_own).sum()])
        self.needs = sparse.csr_array(uses[self.is_own] @ summing(atom_of_column, count).T)
        self.is_curved = self.conic.is_curved[self.is_own] | (np.diff(self.needs.indptr) > 0)

    def describe(self, part: int) -> tuple[int, str]:
        return int(self.rows[part]), self.model.row_names[self.rows[part]]

    def variables_of(self, parts: Mask) -> Mask:
        return self.conic.variables_of(self._with_atoms(parts))

    def only(self, parts: Mask, lower: Vector, upper: Vector) -> Model:
        return self.conic.only(self._with_atoms(parts), lower, upper)

    def _with_atoms(self, parts: Mask) -> Mask:
        """Rows that belong to no part, such as those of a variable's sign, always stay."""
        is_needed = marked(self.needs[parts].indices, self.count) | ~marked(self.needs.indices, self.count)
        whole = np.zeros(len(self.is_own), dtype=bool)
        whole[self.is_own], whole[~self.is_own] = parts, is_needed[self.atom_of_part]
        return whole
