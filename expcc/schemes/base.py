"""What every second-order-cone scheme provides."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass

import numpy as np

from expcc.model import Vector
from expcc.schemes.block import Block

ERROR_ROUNDING = 1e-14  # added to every stated error, for the arithmetic that computed it


@dataclass(frozen=True)
class Scheme(ABC):
    """An approximation of the exponential cone that is accurate near z/y = 0.

    For y > 0 its rows say `z/y <= log(w)`, where w = log(x/y) and `log` is the method below. It is
    outer if log(w) >= w everywhere, and inner if log(w) <= w.
    """

    N: int

    @property
    def parameters(self) -> dict[str, float]:
        """The paper's N, s and a, where they apply."""
        return asdict(self)

    @property
    def roots(self) -> int:
        """The number of square roots. Each doubles the effect of the solver's tolerance."""
        return self.N

    @property
    def exact_on_face(self) -> bool:
        """Whether the rows reduce to x >= 0, z <= 0 at y = 0."""
        return True

    @abstractmethod
    def block(self) -> Block:
        """The rows, over the inputs (x, y, z). The caller adds x >= 0 and y >= 0."""

    @abstractmethod
    def log(self, w: Vector) -> Vector:
        """The largest z/y that the rows allow at log(x/y) = w. It does not decrease."""

    def leak(self, w: Vector) -> Vector:
        """To first order, how far z/y moves per unit of relative error in the cones' norms.

        Such an error turns R(a, b; c) into c^2 <= a b + error (a + b/2)^2. This is the square
        roots' part; a scheme with more cones adds theirs.
        """
        moved = np.zeros_like(w)
        for k in range(self.roots):
            a = np.exp(w / 2**k)
            moved += 2**k * (a + 0.5) ** 2 / a
        return moved
