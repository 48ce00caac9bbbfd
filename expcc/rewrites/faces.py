"""Cones that a binary holds on their face, in perspective form.

Where a literal holds one head at 0, as x = 0 does in t <= sqrt(x), the cone's slope is endless, so no cut is
exact there. But a constant head c is then not needed, and c times the other value of the binary says the
same. With it, every cut is exact when the cone is off. The entries that a face holds at 0 may be heads of
other cones, as in a tower for x^(1/3), so the literal is passed on from cone to cone.
"""

from dataclasses import replace

import numpy as np

from expcc.analysis.switches import Switches, indicators
from expcc.cones.power import TALLEST_TOWER
from expcc.model import ConeSet, Indices, Model
from expcc.rewrites.naming import substitute

_NONE = -1  # no literal, or no variable


def faces_in_perspective(model: Model, switches: Switches) -> tuple[Model, int]:
    """The model with each such constant head switched, and how many those are."""
    literals = [_switching(cones, switches) for cones in model.cones]
    columns = [cones.body.plain_columns() for cones in model.cones]
    holding = np.full(model.width + 1, _NONE)  # the literal that holds each variable at 0; the last is spare
    for _ in range(TALLEST_TOWER):
        before = holding.copy()
        for cones, literal, column in zip(model.cones, literals, columns, strict=True):
            np.maximum.at(literal, cones.owner[cones.is_head], holding[column[cones.is_head]])
            is_held = (cones.face_senses == 0) & (column != _NONE)
            np.maximum.at(holding, column[is_held], literal[cones.owner[is_held]])
        if (holding == before).all():
            break

    changed, count = [], 0
    for cones, literal in zip(model.cones, literals, strict=True):
        body, literal = cones.body, literal[cones.owner]
        chosen = cones.is_epigraph & (body.lengths == 0) & (body.constant > 0) & (literal != _NONE)
        if chosen.any():
            body = substitute(body, chosen, indicators(literal[chosen] ^ 1) * body.constant[chosen])
        changed.append(replace(cones, body=body))
        count += int(chosen.sum())
    return model.with_cones(changed) if count else model, count


def _switching(cones: ConeSet, switches: Switches) -> Indices:
    """For each cone, a literal whose big-M rows hold one of its heads at 0."""
    literal = np.full(len(cones), _NONE)
    if len(heads := np.flatnonzero(cones.is_head)):
        which, literals, value = switches.fixing(cones.body[heads])
        literal[cones.owner[heads[which[value == 0]]]] = literals[value == 0]
    return literal
