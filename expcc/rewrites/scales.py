"""On/off cones whose scale is a variable, as the time t is in t log(1 + p/t) and in sqrt(t p).

Where a literal holds p at 0, the cone's slope in p is huge or endless. A solver's tolerance on p then buys a
real gain, which no cut takes away. So the cone gets a helper for its scale: t while it is on, and else 0.
With that, every cut is exact when the cone is off. This is the hull of the two cases, and needs a bound on t.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.algebra.atoms import FUNCTIONS
from expcc.analysis.bounds import Box, propagate
from expcc.analysis.switches import NO_LITERAL, Switches, indicators
from expcc.cones import exponential
from expcc.model import Affine, ConeSet, Indices, Mask, Model, Rows
from expcc.model.constraints import plane_rows
from expcc.rewrites.base import Rewrite
from expcc.rewrites.faces import on_faces


class Scales(NamedTuple):
    """Entries of one kind of cone. Where its literal holds, a cone is taken on `entries - scale x ray`."""

    kind: int  # the place among `Model.cones`
    places: Indices
    literals: Indices
    rays: sparse.csr_array  # a column for each scale


def scales_in_perspective(model: Model, view: Model, switches: Switches) -> tuple[Rewrite, int]:
    """The model with each such scale switched, and their number. `view` is its canonical form."""
    rewrite, count = Rewrite(model), 0
    if not any(_has_two_variable_heads(cones, view) for cones in view.used_cones):
        return rewrite, count
    literals, holding = on_faces(model, view, switches)
    ratios = _of_ratios(view, switches, literals[0] == NO_LITERAL)
    faces = (_of_faces(kind, each, holding, view, switches) for kind, each in enumerate(literals))
    if not (found := [scales for scales in (ratios, *faces) if len(scales.places)]):
        return rewrite, count
    # A scale cancels in the tangent along its ray, which may then bound the cone's value, and so the scale.
    planes = exponential.tangents(ratios.rays[2::3].sum(axis=0))
    tangents = plane_rows(view.exp, ratios.places // 3, planes, tidy=True)
    box = propagate(model.with_rows(tangents), through_cones=True)
    for scales in () if box.is_empty else found:
        after, more = _switched(rewrite.model, scales, box)
        rewrite, count = rewrite.followed_by(after), count + more
    return rewrite, count


def _switched(model: Model, scales: Scales, box: Box) -> tuple[Rewrite, int]:
    """The model with a helper for each scale that the box bounds, held by McCormick's rows."""
    cones = list(model.cones)
    body = cones[scales.kind].body
    low, high = box.outer_interval(body[scales.places])
    if not len(chosen := np.flatnonzero((low < high) & (high < tolerances.SOLVER_INFINITY))):
        return Rewrite(model), 0
    whole, low, high = body[scales.places[chosen]], np.maximum(low[chosen], 0.0), high[chosen]
    grown, left = model.with_helpers(np.zeros(len(chosen)), high)
    gone, off, on = whole - left, indicators(scales.literals[chosen]), indicators(scales.literals[chosen] ^ 1)
    rows = Affine.stack(on * high - left, (left - on * low)[low > 0], off * high - gone, gone - off * low)
    cones[scales.kind] = replace(cones[scales.kind], body=body.plus(-scales.rays[:, chosen], gone))
    after = grown.with_rows(Rows.of(rows)).with_cones(cones)
    return Rewrite.with_helpers(model, after, lambda point: whole(point) * on(point)), len(chosen)


def _of_faces(kind: int, literals: Indices, holding: Indices, view: Model, switches: Switches) -> Scales:
    """The other heads of each cone that a literal holds on its face, where no row or integer shows that."""
    cones = view.cones[kind]
    body, literal = cones.body, literals[cones.owner]
    is_continuous, is_open = body.has(~view.integer), literal != NO_LITERAL
    is_open[is_open] = _can_be_positive(body[is_open], literal[is_open], switches)
    has_whole_head = cones.any(cones.is_head & ~is_continuous & (body.lengths > 0))
    is_steep = cones.any(is_open & (cones.face_senses == 0)) & ~has_whole_head
    is_scale = cones.is_epigraph & is_open & is_continuous & (holding[body.plain_columns()] == NO_LITERAL)
    places = np.flatnonzero(is_scale & is_steep[cones.owner])
    return Scales(kind, places, literal[places], sparse.csr_array(Affine.variables(places).wide(len(body)).T))


def _of_ratios(view: Model, switches: Switches, is_open: Mask) -> Scales:
    """The y of each of these exponential cones in which a literal fixes x/y or z/y, and leaves y free."""
    entries, y = view.exp, view.exp[1::3]
    is_open = is_open & y.has(~view.integer)
    literals, rays = np.full(len(y), NO_LITERAL), np.zeros((len(y), 3))
    for place, f in ((f.entries[0], f) for f in FUNCTIONS if f.entries and f.entries[2] == 1):
        if not len(cones := np.flatnonzero(is_open & (literals == NO_LITERAL))):
            break
        argument, scale = entries[3 * cones + place], y[cones]
        # The argument is a multiple of y, plus what is switched off. Their constants or common terms show it.
        matrix = scale.wide(view.width)
        ratio = argument.wide(view.width).multiply(matrix).sum(axis=1) / matrix.multiply(matrix).sum(axis=1)
        np.divide(argument.constant, scale.constant, out=ratio, where=scale.constant != 0)
        literal, rest = switches.fixing(argument.plus(sparse.diags_array(-ratio), scale))
        with np.errstate(all="ignore"):
            ray = f.boundary(ratio)
        usable = (rest == 0) & (abs(ray[:, 2]) < tolerances.RATIO_LIMIT)
        usable[usable] = _can_be_positive(scale[usable], literal[usable], switches)
        literals[cones[usable]], rays[cones[usable]] = literal[usable], ray[usable]
    cones = np.flatnonzero(literals != NO_LITERAL)
    columns = sparse.csr_array(view.cones[0].summing(rays.ravel())[cones].T)
    return Scales(0, 3 * cones + 1, literals[cones], columns)


def _can_be_positive(body: Affine, literals: Indices, switches: Switches) -> Mask:
    """Which expressions can be, where their literals hold."""
    return body.constant - body.sums(switches.least_terms(body * -1.0, literals)) > 0


def _has_two_variable_heads(cones: ConeSet, view: Model) -> bool:
    return bool((cones.sums(cones.is_ruling & cones.body.has(~view.integer)) > 1).any())
