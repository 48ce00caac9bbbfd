"""A Problem as a conic Model. What that leaves out is stated with it, or the whole problem is refused.

Most problems are convex by construction, and go straight to cones. Only the others are shaped first.
"""

import gc
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial

import numpy as np

from expcc.algebra.assembly import assembled
from expcc.algebra.cones import Helpers
from expcc.algebra.definitions import Definitions, find_definitions
from expcc.algebra.normal_form import NormalForm
from expcc.algebra.problem import Problem
from expcc.algebra.refusal import NotConvex
from expcc.errors import InputError, LimitError
from expcc.model import Model

# Multiplying out may take this share of the size limit, since a term as a tuple takes far more memory than
# a nonzero; and this many terms for each one of the problem, so that sheer size is never refused.
_BUDGET_SHARE, _BUDGET_GROWTH = 0.05, 100
_LONG_CHAIN = 500  # defined variables that read others; a running sum of so many multiplies out to a square


def conic_model(problem: Problem, max_size: int, hint: str = "", keeps_domains: bool = False) -> Model:
    """The problem in cones. A refusal ends with the front end's `hint`.

    One that `keeps_domains` gains a constraint for each term that cancels and is undefined somewhere.
    """
    budget = int(_BUDGET_SHARE * max_size) + _BUDGET_GROWTH * problem.graph.sums.matrix.nnz
    ways = [partial(_model, problem, budget, keeps_domains, shares=False)]
    if problem.graph.chained_definitions >= _LONG_CHAIN:
        ways.insert(0, partial(_model, problem, budget, keeps_domains, shares=True))
    was_collecting = gc.isenabled()
    gc.disable()  # it would scan millions of tuples again and again, and they form no cycle
    try:
        with np.errstate(all="ignore"):
            return _least_relaxed(*ways)
    except RecursionError:
        raise InputError("the expressions are not convex by construction, and nest too deeply") from None
    except InputError as error:
        raise InputError(f"{error}{hint}") from None
    finally:
        if was_collecting:
            gc.enable()


def _model(problem: Problem, budget: int, keeps_domains: bool, shares: bool) -> Model:
    """By construction, or else shaped. There an equality defines a variable only if it would be relaxed."""
    none = Definitions.none(problem.graph)
    plain = NormalForm(problem, none, budget, shares=shares)
    if keeps_domains and (whole := plain.domains.with_lost_limits()) is not problem:
        return _model(whole, budget, False, shares)
    equalities = plain.nonlinear_equalities()
    definitions = cache(lambda: find_definitions(problem, equalities) if len(equalities) else none)
    if not shares:
        with suppress(NotConvex):
            return _by_construction(NormalForm(problem, definitions(), budget) if len(equalities) else plain)
    if keeps_domains:  # shaping fixes more integers, and a factor of 0 drops a term
        shaping = NormalForm(problem, none, budget, shapes=True, shares=shares)
        if (whole := shaping.domains.with_lost_limits()) is not problem:
            return _model(whole, budget, False, shares)
    from expcc.algebra.shaping.shaped_model import shaped_model

    def shaped(given: Callable[[], Definitions]) -> Model:
        return shaped_model(lambda: NormalForm(problem, given(), budget, shapes=True, shares=shares))

    return _least_relaxed(
        partial(shaped, lambda: none), *[partial(shaped, definitions)] * bool(len(equalities))
    )


def _by_construction(normal: NormalForm) -> Model:
    rows = normal.lowering()
    for row, form in normal.forms.items():
        rows.impose(row, form, normal.defined.get(row))
    positive, holes = normal.poles()
    for hole in holes:
        raise NotConvex(hole, "is 0 at a whole value between its bounds")
    return assembled(rows, normal.definitions, Helpers(rows.lowering.cones), (positive, holes))


def _least_relaxed(*ways: Callable[[], Model]) -> Model:
    """The first model that relaxes no equality; else the first that there is; else the first refusal."""
    models, errors = [], []
    for way in ways:
        try:
            model = way()
        except (InputError, LimitError) as error:
            errors.append(error)
            continue
        if not (model.inexact and len(model.inexact.relaxed)):
            return model
        models.append(model)
    if not models:
        raise errors[0]
    return models[0]
