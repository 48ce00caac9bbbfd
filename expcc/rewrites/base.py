"""What an exact rewrite returns. One that keeps the variables as they are returns just the model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from expcc.model import Affine, Indices, Mask, Model, Vector
from expcc.runtime.arrays import marked


def _same(point: Vector) -> Vector:
    return point


@dataclass(frozen=True)
class Rewrite:
    """A model with the same optimum as another, and the ways between their points.

    `back` takes a feasible point of this model to one of the other, with the same value; `forth` is the
    reverse. An approximation has these ways too, and they keep feasibility on its side.
    """

    model: Model
    back: Callable[[Vector], Vector] = _same
    forth: Callable[[Vector], Vector] = _same
    kept: tuple[Mask, ...] = ()  # for each step that dropped exponential cones, those that it kept

    @staticmethod
    def with_helpers(before: Model, after: Model, values: Callable[[Vector], Vector]) -> "Rewrite":
        """A rewrite that only appends helper variables, whose values follow from the others."""
        width = before.width
        return Rewrite(after, lambda point: point[:width], lambda point: np.append(point, values(point)))

    @staticmethod
    def restricting(model: Model, moves: Sequence[Callable[[Vector], Vector]]) -> "Rewrite":
        """A rewrite that leaves out points which these moves turn into others that are as good."""
        return Rewrite(model, forth=lambda point: reduce(lambda moved, move: move(moved), moves, point))

    @staticmethod
    def eliminating(model: Model, columns: Indices, definitions: Affine) -> "Rewrite":
        """A rewrite that has put these definitions in place of variables, which stay, fixed at 0."""
        is_gone = marked(columns, model.width)

        def back(point: Vector) -> Vector:
            point = point.copy()
            point[columns] = definitions(point)
            return point

        return Rewrite(model.with_bounds(is_gone, 0.0, 0.0), back, lambda x: np.where(is_gone, 0.0, x))

    def then(self, step: Callable[[Model], "Rewrite | Model"]) -> "Rewrite":
        """This rewrite, followed by another."""
        return self.followed_by(step(self.model))

    def followed_by(self, after: "Rewrite | Model") -> "Rewrite":
        """This rewrite, followed by one of its model that is made already."""
        if isinstance(after, Model):
            return replace(self, model=after)
        back, forth = after.back, after.forth
        return Rewrite(
            after.model,
            lambda point: self.back(back(point)),
            lambda point: forth(self.forth(point)),
            self.kept + after.kept,
        )
