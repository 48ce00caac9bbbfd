"""Many separable terms under few rows: price the rows, fix by reduced cost, and solve the core."""

import math
from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box, propagate
from expcc.continuous.solve import ConicSolution
from expcc.model import Mask, Vector
from expcc.rewrites.presolve import presolve
from expcc.runtime.context import Context
from expcc.search.decomposition import Priced, price_rounds
from expcc.search.state import SearchState
from expcc.smooth.form import SmoothForm
from expcc.smooth.recognition import smooth_form
from expcc.smooth.separable import Lagrangian, Separable, is_large
from expcc.solvers.base import Verdict

TITLE = "prices on the rows"

_PRICED = 0.05  # of the gap: pricing ends when no prices could raise the bound by more
_FIRST_CORE = 50  # variables besides the LP's fractions: those that cost least to move
_CORE_SHARE = 0.5  # of the gap, for the core's own
_LARGEST_CORE = 0.5  # of the integers; a larger one is not worth a solve of its own


def applies(search: SearchState) -> bool:
    """A first look, which costs nothing. What the rewrites find ties variables together."""
    model, is_default = search.model, search.context.options.method == "auto"
    return is_default and is_large(model) and not search.prepared.findings


def run(search: SearchState) -> None:
    """First a small core around the LP's point, for an incumbent. Then all that could beat that."""
    if not (form := smooth_form(search.model)):
        return
    own, narrow = propagate(form.straight), search.box
    box = Box(np.maximum(own.lower, narrow.lower[form.kept]), np.minimum(own.upper, narrow.upper[form.kept]))
    separable = None if box.is_empty else Separable.of(form, box)
    if not separable or not (priced := _priced(search, separable)):
        return
    search.context.say(f"found {separable.finding}")
    is_whole, rises = separable.integer, _rises(priced.lagrangian, priced.best)
    rounded = np.where(is_whole, np.round(priced.mixed), priced.mixed)
    is_free = ~is_whole | (abs(priced.mixed - rounded) > tolerances.SOLVER_TOLERANCE)
    is_free[np.argsort(np.where(is_whole, rises, np.inf))[:_FIRST_CORE]] = True
    _solve_core(search, form, rounded, is_free)
    if search.ledger.point is not None:
        is_free = ~is_whole | (rises < search.ledger.value - priced.bound)
        beyond = priced.bound + rises[~is_free].min(initial=math.inf)
        within = _solve_core(search, form, priced.best, is_free)
        search.ledger.prove(f"{TITLE}, and a solve of the core", min(within, beyond))


def _priced(search: SearchState, form: Separable) -> Priced | None:
    priced = None
    for priced in price_rounds(form, search.half_clock):
        search.ledger.prove(TITLE, priced.bound)
        gap = search.ledger.target * abs(priced.bound)
        if search.is_over or priced.value - priced.bound <= _PRICED * gap < math.inf:
            break
    return priced


def _rises(lagrangian: Lagrangian, best: Vector) -> Vector:
    """By how much the bound rises, at least, if an integer leaves its best value."""
    box, least = lagrangian.form.box, lagrangian.expansion(best)[0]
    below, above = (
        np.where(is_open, lagrangian.expansion(best + way)[0] - least, np.inf)
        for way, is_open in ((-1, best > box.lower), (1, best < box.upper))
    )
    return np.minimum(below, above)


def _solve_core(search: SearchState, form: SmoothForm, point: Vector, is_free: Mask) -> float:
    """Solve the model with the other variables held at this point, and return that model's bound."""
    from expcc.search.solve import solve_model

    model = search.model
    if search.is_over or (is_free & form.linear.integer).sum() > _LARGEST_CORE * model.integer.sum():
        return -math.inf
    whole = form.back(point)
    if (reduced := presolve(model.with_bounds(form.settled_by(~is_free, model.width), whole, whole))) is None:
        return -math.inf
    core = replace(reduced.model, integer=model.integer[reduced.free], original=reduced.model.width)
    options = replace(search.context.options, gap=_CORE_SHARE * search.ledger.target, threads=1)
    result = solve_model(core, Context(options, search.half_clock))
    if result.stopped_by == "interrupt":
        search.clock.interrupt()
    if result.x is not None and search.offer(ConicSolution(Verdict.OPTIMAL, reduced.back(result.x), True)):
        search.take_note()
    return -math.inf if result.bound is None else result.bound
