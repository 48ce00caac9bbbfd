"""The smooth form says what the cones say, and any anchors and prices give a valid bound."""

from dataclasses import replace

import numpy as np
import pytest

from expcc.continuous.lagrangian import price
from expcc.continuous.sqp import first_iterate, step
from expcc.model.verify import max_violation
from expcc.preparation.chain import tidied
from expcc.smooth.recognition import smooth_form
from expcc.smooth.selection import selection as selection_of
from tests.conic import Conic
from tests.selections import COUNT, LOSSES, SAMPLES, enumerated, selection, written

NAMES = {"squares": "square", "each square": "square", "huber": "square", "one-sided huber": "square"}
NAMES |= {"logistic": "softplus", "poisson": "exp", "growth": "log", "waiting": "reciprocal", "roots": "sqrt"}
NAMES |= {"quotient": "square", "entropic risk": "exp"}


def model_of(loss, penalty="none", **options):
    return tidied(written(*selection(np.random.default_rng(len(loss)), loss, "two rows", penalty, **options)))


@pytest.mark.parametrize("is_row", [False, True])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_loss_leaves_only_its_own_variables(loss, is_row):
    form = smooth_form(model_of(loss, is_row=is_row))
    (part,) = form.parts
    assert getattr(part.epigraphs.function, "name", part.epigraphs.function) == NAMES.get(loss, loss)
    assert form.count == SAMPLES and form.width <= COUNT + 2
    assert form.curved == (is_row or loss == "entropic risk")


@pytest.mark.parametrize("loss", [loss for loss in LOSSES if loss != "entropic risk"])
def test_its_value_is_the_least_that_the_cones_allow(loss):
    model = model_of(loss)
    form, random = smooth_form(model), np.random.default_rng(0)
    cones = replace(model, rows=model.rows[model.rows.body.has(~np.isin(np.arange(model.width), form.kept))])
    small = np.where(form.linear.integer, 1.0, random.normal(size=len(form.kept)) / 10)
    is_held = np.isin(np.arange(model.width), form.kept)
    least, _ = Conic(cones, is_held).best(small[np.argsort(form.kept)])
    assert form.value(small) == pytest.approx(least, rel=1e-6)
    assert model.value(form.back(small)) == pytest.approx(least, rel=1e-6)
    assert max_violation(cones, form.back(small)) <= 1e-9


@pytest.mark.sampled
@pytest.mark.parametrize("loss", LOSSES)
def test_no_iterate_gives_a_bound_above_the_optimum(loss):
    model, random = model_of(loss, "both"), np.random.default_rng(1)
    form, optimum, bounds = selection_of(smooth_form(model)), enumerated(model), []
    at = first_iterate(form, random.normal(size=len(form.integer)) / 9)
    with np.errstate(all="ignore"):
        for _ in range(30):
            priced = price(form, at, form.box)
            others = at.prices * np.append(1, random.uniform(0, 2, len(at.prices) - 1))
            bounds += [priced.bound, price(form, replace(at, prices=others), form.box).bound]
            at = step(form, at, priced, form.box).iterate
    relaxed, _ = Conic(model, np.zeros(model.width, dtype=bool)).best(np.zeros(0))
    assert relaxed - 1e-5 * abs(relaxed) <= max(bounds) <= optimum + 1e-7 * abs(optimum)
