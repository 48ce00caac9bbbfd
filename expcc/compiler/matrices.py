"""An outer model of semidefinite cones, for a format or a solver that has none.

Each matrix keeps its diagonal nonnegative and its 2 x 2 minors semidefinite, and gets the eigenvector cuts of
the solved points. That is exact for a matrix made of blocks of order 2. For others, no error bound is known.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_

import numpy as np

from expcc.analysis.bounds import Box
from expcc.analysis.units import Units
from expcc.continuous.solve import ConicSolution
from expcc.cuts import eigenvectors
from expcc.cuts.eigenvectors import Planes
from expcc.errors import UsageError
from expcc.model import Indices, Mask, Model, Rows, SecondOrder, Semidefinite, Vector
from expcc.options import Options
from expcc.rewrites.base import Rewrite
from expcc.rewrites.naming import named
from expcc.rewrites.scaling import Scaling, fit_for_a_solver

_NEARLY_SINGULAR = 1e-6  # in natural units: an eigenvalue up to this gets a cut, at a point with no duals


@dataclass(frozen=True)
class OuterMatrices:
    """A model with no matrices, how many of them it holds loosely, and the cuts that it has of those."""

    rewrite: Rewrite
    loose: int = 0
    cuts: int = 0


def is_relaxed(model: Model, options: Options) -> Mask:
    """Which matrices a file with these options holds on the outer side only."""
    return _is_loose(model.psd) & (not options.keeps_matrices(model.has_integers))


def check_side(model: Model, options: Options) -> None:
    if options.chosen_side == "inner" and (is_lost := is_relaxed(model, options)).any():
        raise UsageError(
            f"--side inner cannot be honoured: without the semidefinite cone, a matrix of order "
            f"{model.psd.orders[is_lost][0]} has only an outer model; write CBF with no --target or --for, "
            "or use --side outer, or --solve with no --side"
        )


def without_matrices(
    model: Model, sizes: Vector, solutions: Sequence[ConicSolution], options: Options
) -> OuterMatrices:
    """The model as these options need it. `sizes` are its variables' natural units."""
    if not len(model.psd) or options.keeps_matrices(model.has_integers):
        return OuterMatrices(Rewrite(model))
    heads = (*(np.ones(len(cones.body)) for cones in model.cones[:-1]), Units.of(model, sizes).heads[-1])
    balancing = Scaling(model, Units(np.ones(model.width), np.ones(len(model.rows)), heads, 1.0))
    cones, is_loose = balancing.model.psd, _is_loose(model.psd)
    cuts = reduce(
        or_, (_cuts(cones, each.carried(balancing)) for each in solutions), eigenvectors.none(cones)
    )
    cuts = cuts.of(is_loose[cones.owner]).distinct()
    # A polygon for each minor would be far larger than the cuts, and would not make the error known.
    is_minor, is_flat = _is_minor(cones), is_loose[cones.owner] & (options.target == "linear")
    planes = eigenvectors.diagonal(cones) | eigenvectors.minors(cones, is_minor & is_flat)
    rows = eigenvectors.as_rows(cones, cuts, Box(model.lower, model.upper), sizes)
    rows = fit_for_a_solver(Rows.stack(Rows.of(cones.body.mixed(planes.weights)), rows).informative(), model)
    bare = replace(model.with_rows(rows), psd=Semidefinite.none())
    return OuterMatrices(_with_minors(bare, cones, is_minor & ~is_flat), int(is_loose.sum()), len(cuts))


def _is_minor(cones: Semidefinite) -> Mask:
    """The entries off the diagonal that are not always 0."""
    return ~cones.is_head & ((cones.body.lengths > 0) | (cones.body.constant != 0))


def _is_loose(cones: Semidefinite) -> Mask:
    """The matrices with a row that has two such entries."""
    return cones.any(_uses(cones, _is_minor(cones)) > 1)


def _uses(cones: Semidefinite, tails: Mask) -> Indices:
    """In how many of these entries' minors each entry stands."""
    return np.bincount(np.concatenate([heads[tails] for heads in cones.limiting]), None, len(tails)) + tails


def _cuts(cones: Semidefinite, solution: ConicSolution) -> Planes:
    if solution.duals:
        return eigenvectors.supporting(cones, solution.duals[-1])
    assert solution.point is not None
    return eigenvectors.separating(cones, cones.body(solution.point), -_NEARLY_SINGULAR)


def _with_minors(model: Model, cones: Semidefinite, tails: Mask) -> Rewrite:
    """With the minors of these entries as second-order cones. A long entry is named once for all of them."""
    is_long = (cones.body.lengths > 1) & (_uses(cones, tails) > 0)
    rewrite, body = named(model, cones.body, is_long, nonnegative=cones.is_head)
    minors = replace(cones, body=body).pieces[0].select(tails[~cones.is_head])
    return rewrite.followed_by(replace(rewrite.model, soc=SecondOrder.stack(model.soc, minors)))
