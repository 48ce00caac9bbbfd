"""A model as its user stated it, from which others are made: with fewer constraints, or with more."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from expcc import tolerances
from expcc.algebra.problem_to_model import conic_model
from expcc.algebra.verification import Original
from expcc.model import Affine, Mask, Model, Rows, Vector
from expcc.model.naming import place_of
from expcc.runtime.arrays import marked


class Statement(Protocol):
    """Its *parts* are the constraints, and last the objective, whose terms may have a domain."""

    model: Model
    is_curved: Mask  # for each part
    has_bounds: Mask  # the variables whose bounds are the user's

    def describe(self, part: int) -> tuple[int, str]:
        """The user's number and name for it."""

    def variables_of(self, parts: Mask) -> Mask:
        """Those that these parts have."""

    def only(self, parts: Mask, lower: Vector, upper: Vector) -> Model:
        """With these parts and these bounds alone. It raises an `ExpccError` if that cannot be taken."""


def statement_of(model: Model) -> "Conic | Algebraic":
    return Algebraic(model) if model.expressions else Conic(model)


class Conic:
    """Each row and each cone is a part."""

    def __init__(self, model: Model) -> None:
        self.model, self.has_bounds = model, np.ones(model.width, dtype=bool)
        self.ends = np.cumsum([len(model.rows), *map(len, model.cones)])
        self.is_curved = np.arange(self.ends[-1] + 1) >= len(model.rows)

    def describe(self, part: int) -> tuple[int, str]:
        model, kind = self.model, int(np.searchsorted(self.ends, part, side="right"))
        if not kind:
            return part if model.origins is None else int(model.origins.rows[part]), place_of(
                model, "row", part
            )
        cones, index = model.cones[kind - 1], part - int(self.ends[kind - 1])
        first = index if model.origins is None else int(model.origins.entries[kind - 1][cones.starts[index]])
        return first, place_of(model, cones.label, index)

    def variables_of(self, parts: Mask) -> Mask:
        bodies = self.only(parts, self.model.lower, self.model.upper).bodies
        return marked(np.concatenate([body.matrix.indices for body in bodies]), self.model.width)

    def only(self, parts: Mask, lower: Vector, upper: Vector) -> Model:
        model, (rows, *of_cones, _) = self.model, np.split(parts, self.ends)
        cones = [cones.select(chosen) for cones, chosen in zip(model.cones, of_cones, strict=True)]
        return replace(model.with_cones(cones), rows=model.rows[rows], lower=lower, upper=upper, origins=None)

    def extended(self, binaries: int, rows: Affine, lower: Vector, upper: Vector) -> Model:
        """With these bounds, more binary variables after the user's, and more rows that are at least 0."""
        model = replace(self.model, lower=lower, upper=upper, origins=None, start=None)
        grown = model.with_helpers(np.zeros(binaries), np.ones(binaries))[0].with_rows(Rows.of(rows))
        return replace(grown, integer=np.append(model.integer, np.ones(binaries, dtype=bool)))


class Algebraic:
    """Cones and big Ms follow from the bounds and the linear rows, so each model is made afresh."""

    def __init__(self, model: Model) -> None:
        assert isinstance(model.expressions, Original)
        self.model, self.problem = model, replace(model.expressions.problem, start=None)
        graph = self.problem.graph
        self.rows, self.has_bounds = (
            graph.sums[: self.problem.objective + 1],
            np.ones(graph.width, dtype=bool),
        )
        self.is_curved = self.rows.has(np.arange(self.rows.matrix.shape[1]) >= graph.width)

    def describe(self, part: int) -> tuple[int, str]:
        return part, self.problem.describe(part)

    def variables_of(self, parts: Mask) -> Mask:
        graph = self.problem.graph
        return marked(graph.chained(self.rows[parts].matrix != 0, graph.needs()).indices, graph.width)

    def only(self, parts: Mask, lower: Vector, upper: Vector) -> Model:
        problem, sums = self.problem, self.problem.graph.sums
        graph = replace(problem.graph, sums=sums * np.append(parts, np.ones(len(sums) - len(parts))))
        low, high = np.where(parts[:-1], [problem.row_lower, problem.row_upper], [[-np.inf], [np.inf]])
        problem = replace(problem, graph=graph, lower=lower, upper=upper, row_lower=low, row_upper=high)
        return conic_model(problem, tolerances.DEFAULT_MAX_SIZE)

    def extended(self, binaries: int, rows: Affine, lower: Vector, upper: Vector) -> Model:
        problem = replace(self.problem, lower=lower, upper=upper).with_binaries(binaries)
        return conic_model(problem.with_rows(rows, 0.0, np.inf), tolerances.DEFAULT_MAX_SIZE)
