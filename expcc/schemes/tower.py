"""The exponential as a limit, exp(r) >= (1 + r/2^N)^(2^N): Ye and Xie's Section 3.1.

    r_0 = x,      R(r_(k-1), y; r_k) for k = 1..N,      r_N >= y + z/2^N.

The paper ends in an equation, which cuts off z/y < -2^N and most of the face.
"""

import numpy as np

from expcc.model import Vector
from expcc.schemes.base import Scheme
from expcc.schemes.block import INPUTS, Block


class Tower(Scheme):
    def block(self) -> Block:
        (x, y, z), block = INPUTS, Block()
        block.at_least(block.square_roots(x, y, self.N), y + 2.0**-self.N * z)
        return block

    def log(self, w: Vector) -> Vector:
        return 2.0**self.N * np.expm1(w / 2.0**self.N)
