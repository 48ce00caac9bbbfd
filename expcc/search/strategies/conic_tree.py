"""Branch and bound on the true cones, as a guest of the outer approximation, for a model with matrices.

A matrix of order n is curved in about n^2 / 2 directions, so that cuts can need thousands of dense rows where
this tree needs a hundred nodes. It has no cuts for the integers, though. The one with the better bound gets
most of the time.
"""

from expcc.analysis.units import Units
from expcc.search.branching import TITLE, BranchAndBound
from expcc.search.guest_tree import GuestTree
from expcc.search.state import SearchState


def applies(search: SearchState) -> bool:
    """Not if the user has options for a solver, which are meant to be used."""
    options, model = search.context.options, search.model
    is_open = options.method == "auto" and not options.solver_options and model.has_integers
    return is_open and (model.is_collinear or (len(model.psd) > 0 and search.relaxation.is_solved))


def run(search: SearchState) -> None:
    search.guests.append(_ConicTree(search))


class _ConicTree(GuestTree):
    title, solver, shares, head_start = TITLE, "clarabel", {True: 6.0, False: 0.2}, 200
    proves_infeasibility = True  # each empty node has a certificate that is checked

    def planted(self) -> BranchAndBound:
        """In the relaxation's units, which spare most nodes a second solve."""
        model, root = self.search.model, self.search.relaxation
        return BranchAndBound(
            self.search, Units.of(model, self.search.sizes, root.point, root.prices(model)).columns
        )

    @property
    def is_promising(self) -> bool:
        return not self.tree or self.tree.bound >= self.ledger.bound - self.ledger.allowance
