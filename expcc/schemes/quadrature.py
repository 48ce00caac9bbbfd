"""The logarithm by quadrature: Ye and Xie's Examples 1 to 3, and its one-sided forms.

With nodes t in [0, 1] and weights w, log u ~ sum w (u - 1)/(1 + t (u - 1)). After s square roots,
and with d = r_s - y, the rows are

    R(q_k, y + t_k d; d) for each t_k > 0,      z <= 2^s sum_k w_k (d - t_k q_k).

Gauss-Legendre nodes give the paper's set. Gauss-Radau nodes, as in Fawzi, Saunderson and Parrilo's
CVXQUAD, give a bound everywhere: outer with a node at 0, inner with a node at 1.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from expcc.model import Vector
from expcc.schemes.base import Scheme
from expcc.schemes.block import INPUTS, Block, total


@dataclass(frozen=True)
class Quadrature(Scheme):
    s: int = 0
    a: float = 1.0
    rule: str = "nearest"

    @property
    def parameters(self) -> dict[str, float]:
        return {"N": self.N} | ({"s": self.s} if self.s else {}) | ({"a": self.a} if self.a != 1 else {})

    @property
    def roots(self) -> int:
        return self.s

    @property
    def exact_on_face(self) -> bool:
        return self.rule != "outer" or self.s > 0  # the node at 0 alone lets z grow with x

    @property
    def nodes(self) -> tuple[Vector, Vector]:
        return _nodes(self.N, self.a, self.rule)

    def block(self) -> Block:
        (x, y, z), block = INPUTS, Block()
        d = block.named(block.square_roots(x, y, self.s) - y)
        terms = []
        for t, weight in zip(*(values.tolist() for values in self.nodes), strict=True):
            terms.append(weight * d)
            if t > 0:
                terms.append(-weight * t * block.quotient(d, y + t * d))
        block.at_least(2.0**self.s * total(terms), z)
        return block

    def log(self, w: Vector) -> Vector:
        d, b = self._terms(w)
        return 2.0**self.s * (d / b) @ self.nodes[1]

    def leak(self, w: Vector) -> Vector:
        (d, b), (t, weights) = self._terms(w), self.nodes
        return super().leak(w) + 2.0**self.s * ((d**2 / b + b / 2) ** 2 / b) @ (weights * t)

    def _terms(self, w: Vector) -> tuple[Vector, Vector]:
        """d and 1 + t d at y = 1, one column per node, without cancellation."""
        t, root = self.nodes[0], w[:, None] / 2.0**self.s
        return np.expm1(root), (1 - t) + t * np.exp(root)


@cache  # a search for a size tries each N with many s
def _nodes(N: int, a: float, rule: str) -> tuple[Vector, Vector]:
    """The nodes in [0, 1], and their weights."""
    if rule == "outer":
        return _radau(N)
    if rule == "inner":
        t, weights = _radau(N - 1)
        return 1 - t, weights
    points, weights = np.polynomial.legendre.leggauss(N)
    t = (points + 1) / 2
    return t**a, a * t ** (a - 1) * weights / 2


def _radau(free: int) -> tuple[Vector, Vector]:
    """A node at 0, and free ones at the other roots of P_free + P_(free + 1), with Legendre's P on [-1, 1].

    scipy.special has them too, but takes a fifth of the start-up to load.
    """
    both = np.polynomial.Legendre.basis(free) + np.polynomial.Legendre.basis(free + 1)
    points, slope = np.sort(both.roots().real)[1:], both.deriv()
    points -= both(points) / slope(points)  # a Newton step
    weights = 2 / ((1 - points) * slope(points) ** 2)
    return np.append(0.0, (points + 1) / 2), np.append(1 / (free + 1) ** 2, weights)
