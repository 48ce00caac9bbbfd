"""The cone t >= |(u, v)| as a regular polygon of 2^(levels + 2) sides, in O(levels) rows.

This is the lifting of Ben-Tal and Nemirovski (2001). Each level turns the point by half of the angle
that is left and reflects it to the upper half plane; one side of the polygon then stands for all.
"""

import math

from expcc.schemes.block import INPUTS, Block

MOST_LEVELS = 22  # past this, the last turn is below what solvers resolve


def polygon_error(levels: int) -> float:
    """The relative error in the norm: 1/cos(half a side's angle) - 1."""
    half = math.pi / 2 ** (levels + 2)
    return 2 * math.sin(half / 2) ** 2 / math.cos(half)


def levels_for(error: float) -> int:
    return next((levels for levels in range(1, MOST_LEVELS) if polygon_error(levels) <= error), MOST_LEVELS)


def polygon(levels: int, inner: bool) -> Block:
    """The block over (t, u, v). The inner polygon has its corners on the circle, the axes among them."""
    (t, u, v), block = INPUTS, Block()
    along, across = block.size(u), block.size(v)
    for level in range(levels):
        cos, sin = math.cos(math.pi / 2 ** (level + 2)), math.sin(math.pi / 2 ** (level + 2))
        along, across = block.named(cos * along + sin * across), block.size(cos * across - sin * along)
    half = math.pi / 2 ** (levels + 2)
    block.at_least((math.cos(half) if inner else 1.0) * t, math.cos(half) * along + math.sin(half) * across)
    return block
