"""Cones that a binary holds on their face, in perspective form.

Where a literal holds one head at 0, as x = 0 does in t <= sqrt(x), the cone's slope is endless, so no cut is
exact there. But a constant head c is then not needed, and c times the other value of the binary says the
same. With it, every cut is exact when the cone is off. The entries that a face holds at 0 may be heads of
other cones, as in a tower for x^(1/3), so the literal is passed on from cone to cone.

The same holds for a cone whose tail is 0 there. If only the next cone of a tower needs its head, as for x^4,
that can be 0 too, and the literal is passed on the other way.
"""

from dataclasses import replace

import numpy as np

from expcc.analysis.log_sum_exps import occurrences
from expcc.analysis.switches import NO_LITERAL, Switches, indicators
from expcc.cones.power import TALLEST_TOWER
from expcc.model import ConeSet, Indices, Model, Vector
from expcc.rewrites.base import Rewrite
from expcc.rewrites.naming import substitute

_NO_COLUMN = -1


def on_faces(model: Model, view: Model, switches: Switches) -> tuple[list[Indices], Indices]:
    """The literal that holds each cone on its face, by kind; and the one that so holds each variable at 0."""
    literals = [_switching(cones, switches) for cones in view.cones]
    columns = [cones.body.plain_columns() for cones in view.cones]
    holding = np.full(model.width + 1, NO_LITERAL)  # the last is spare, for an entry with no column
    for _ in range(TALLEST_TOWER):
        before = holding.copy()
        for cones, literal, column in zip(model.cones, literals, columns, strict=True):
            np.maximum.at(literal, cones.owner[cones.is_ruling], holding[column[cones.is_ruling]])
            is_held = (cones.face_senses == 0) & (column != _NO_COLUMN)
            np.maximum.at(holding, column[is_held], literal[cones.owner[is_held]])
        if (holding == before).all():
            break
    return literals, holding


def faces_in_perspective(model: Model, view: Model, switches: Switches) -> tuple[Rewrite, int]:
    """The model with each such constant head switched, and their number. `view` is its canonical form."""
    literals = on_faces(model, view, switches)[0]
    idle, resting = _idle_links(model, switches)
    literals[1] = np.where(literals[1] == NO_LITERAL, idle, literals[1])

    changed, count = [], 0
    for cones, seen, literal in zip(model.cones, view.cones, literals, strict=True):
        body, constant, literal = cones.body, seen.body.constant, literal[cones.owner]
        chosen = cones.is_epigraph & (seen.body.lengths == 0) & (constant > 0) & (literal != NO_LITERAL)
        if chosen.any():
            body = substitute(body, chosen, indicators(literal[chosen] ^ 1) * constant[chosen])
        changed.append(replace(cones, body=body))
        count += int(chosen.sum())
    if not count:
        return Rewrite(model), 0

    def at_rest(point: Vector) -> Vector:
        point, links = point.copy(), np.flatnonzero(resting != NO_LITERAL)
        point[links] *= indicators(resting[links] ^ 1)(point) > 0
        return point

    return Rewrite.restricting(model.with_cones(changed), [at_rest]), count


def _switching(cones: ConeSet, switches: Switches) -> Indices:
    """For each cone, a literal that holds one of its ruling heads at 0."""
    literal, heads = np.full(len(cones), NO_LITERAL), np.flatnonzero(cones.is_ruling)
    literals, value = switches.fixing(cones.body[heads])
    literal[cones.owner[heads[value == 0]]] = literals[value == 0]
    return literal


def _idle_links(model: Model, switches: Switches) -> tuple[Indices, Indices]:
    """The literal under which each rotated triple's tail is a link that can be 0; and that of each link.

    A link stands in just two cones: as a head of one, and as the tail of the next.
    """
    soc, resting = model.soc, np.full(model.width + 1, NO_LITERAL)
    triples = np.flatnonzero(soc.rotated & (soc.sizes == 3))
    starts, column = soc.starts[triples], soc.body.plain_columns()
    heads, tails = column[starts[:, None] + np.arange(2)], column[starts + 2]
    is_link = ~model.integer & (model.cost == 0) & (model.lower <= 0) & (model.upper >= 0)
    is_link &= (occurrences(model, *model.bodies) == 2) & np.isin(np.arange(model.width), tails)
    is_link = np.append(is_link, False)[heads]
    literals, value = switches.fixing(soc.body[starts + 2])
    literals = np.where(value == 0, literals, NO_LITERAL)
    for _ in range(TALLEST_TOWER * is_link.any()):
        resting[heads[is_link]] = np.broadcast_to(literals[:, None], heads.shape)[is_link]
        literals = np.where(literals == NO_LITERAL, resting[tails], literals)
    idle = np.full(len(soc), NO_LITERAL)
    idle[triples] = resting[tails]
    return idle, resting[:-1]
