"""Branch and bound on a `Selection`, with Newton's method at each node and no LP."""

import heapq
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from expcc.analysis.bounds import Box
from expcc.continuous.lagrangian import Iterate, Pricing, price
from expcc.continuous.sqp import Step, first_iterate, step
from expcc.model import Vector
from expcc.search.node_boxes import NodeBoxes
from expcc.smooth.selection import Selection

# At a node that can branch; and at the root, or at whole integers.
_MOST_STEPS, _MOST_STEPS_TO_AN_OPTIMUM = 8, 30
_FAR_BELOW = 1e3  # times the gap's allowance: a node's value is needed no better than that, to branch on it
_LOST = 1e4  # the same: steps that leave a larger error have gone astray, and the children start afresh
_CONVERGED = 1e-3  # of the gap's allowance, for the value at an integer point
_SHORT = 1e-4  # in natural units: after such a step, the next would be below the tolerance on points
_WHOLE = 1e-6  # an integer that is this near a whole number is whole
_LEAST_STIFFNESS = 1e-9  # of the largest: so that the most fractional wins among integers with no curvature
_MOST_HELD = 30_000_000  # numbers in the open nodes; from there on the newest goes first
# What a step takes, in its overhead: a fixed part, one for each product in its Hessian, and its program's.
_PER_PRODUCT, _PER_CUBE = 2e-7, 2e-6


class Points(Protocol):
    """Who verifies a tree's points, and knows the best."""

    @property
    def cutoff(self) -> float:
        """The bound from which a node is closed."""

    def allowance(self, value: float) -> float:
        """The gap that counts as closed, in the objective's units. With no incumbent, that at this value."""

    def offer(self, point: Vector, value: float) -> None:
        """Take the optimum for some integers."""

    def settle(self, point: Vector) -> float:
        """Solve for these integers, where Newton's method has failed, and give their bound."""


@dataclass(frozen=True)
class Node:
    bound: float
    box: Box
    start: Iterate
    share: float  # of the whole tree
    solved: Step | None = None  # its parent's last step, if that is its optimum too


class NewtonTree:
    """Plunges from the open node of least bound. `work` counts steps, by their size."""

    def __init__(self, form: Selection, start: Vector, points: Points) -> None:
        self.form, self.points, self.boxes, self.order = form, points, NodeBoxes(form), itertools.count(0, -1)
        self.plunge = [Node(-math.inf, form.box, first_iterate(form, start), 1.0)]
        self.heap: list[tuple[float, int, Node]] = []
        self.closed = math.inf  # the least bound of what was closed
        self.work, self.done = 0.0, 0.0  # the last is the share of the tree that is closed

    @property
    def is_done(self) -> bool:
        return not (self.plunge or self.heap)

    @property
    def bound(self) -> float:
        return min([self.closed, *(node.bound for node in self.plunge), *(each[0] for each in self.heap[:1])])

    def visit_next(self) -> None:
        node = self.plunge.pop() if self.plunge else heapq.heappop(self.heap)[2]
        with np.errstate(all="ignore"):
            children = self._children(node)
        self.done += node.share - sum(child.share for child in children)
        is_full = len(self.heap) * (3 * len(node.start.point) + self.form.count) > _MOST_HELD
        for child in children[:-1]:
            if is_full:
                self.plunge.append(child)
            else:
                heapq.heappush(self.heap, (child.bound, next(self.order), child))
        self.plunge += children[-1:]

    def open_nodes(self) -> list[int]:
        """Those that wait, which a helper could take."""
        return [number for _, number, _ in sorted(self.heap)]

    def drop(self, nodes: Iterable[int]) -> None:
        gone = set(nodes)
        self.done += sum(node.share for _, number, node in self.heap if number in gone)
        self.heap = sorted(each for each in self.heap if each[1] not in gone)

    def _close(self, bound: float) -> list[Node]:
        self.closed = min(self.closed, bound)
        return []

    def _children(self, node: Node) -> list[Node]:
        """What is left of the node once it is solved. The most promising comes last."""
        if node.bound >= self.points.cutoff:
            return self._close(node.bound)
        if (box := self.boxes.propagated(node.box)) is None:
            return []
        bound, priced, last = self._relax(node, box)
        at, is_leaf = last.iterate if last else node.start, not self.boxes.open_integers(box).any()
        if is_leaf and bound < self.points.cutoff:
            bound = max(bound, self.points.settle(self.boxes.rounded(at.point, box)))
        if is_leaf or bound >= self.points.cutoff:
            return self._close(bound)
        if last and not abs(last.value - priced.bound) <= _LOST * self.points.allowance(last.value):
            at, last = first_iterate(self.form, at.point), None
        box, beyond = self.boxes.fixed_by_cost(box, priced, self.points.cutoff)
        self._close(beyond)
        if not self.boxes.open_integers(box).any():
            return [Node(bound, box, at, node.share)]
        stiffness = last.stiffness if last else np.ones(len(at.point))
        column, is_up, is_idle = self._choice(box, at, stiffness)
        down, up = self.boxes.split(box, column, at.point[column])
        children = [
            Node(bound, down, at, node.share / 2),
            Node(bound, up, at, node.share / 2, last if is_idle else None),
        ]
        return children if is_up else children[::-1]

    def _relax(self, node: Node, box: Box) -> tuple[float, Pricing, Step | None]:
        """The node's bound, and its last pricing and step. An integer optimum is offered."""
        form, points, at, last = self.form, self.points, node.start, node.solved
        bound = max(node.bound, (priced := price(form, at, box)).bound)
        if (is_open := self.boxes.open_integers(box).any()) and last and box is node.box:
            return bound, priced, last
        for count in range(1, _MOST_STEPS_TO_AN_OPTIMUM):
            if bound >= points.cutoff or not (taken := step(form, at, priced, box)):
                break
            last, at = taken, taken.iterate
            products = form.count * (form.width + last.size**2)
            self.work += 1 + _PER_PRODUCT * products + _PER_CUBE * last.size**3
            bound = max(bound, (priced := price(form, at, box)).bound)
            allowance, whole = points.allowance(last.value), self.boxes.rounded(at.point, box)
            error = math.inf if at.is_broken else abs(last.value - priced.bound)
            if abs(at.point - whole).max() <= _WHOLE and not at.is_broken:
                if error <= _CONVERGED * allowance and last.length <= _SHORT:
                    points.offer(whole, last.value)
                    break
            elif is_open:
                room = min(max(points.cutoff - last.value, _CONVERGED * allowance), _FAR_BELOW * allowance)
                if error <= room or (count >= _MOST_STEPS and node.share < 1):
                    break
        return bound, priced, last

    def _choice(self, box: Box, at: Iterate, stiffness: Vector) -> tuple[int, bool, bool]:
        """The integer to branch on, whether to go up first, and whether that leaves the optimum as it is.

        It is the one whose move costs most, by the curvature: for a switch, that of its members to 0.
        """
        form, point = self.form, at.point
        fraction = abs(point - np.round(point))
        stiffness = np.where(
            stiffness == 0, stiffness.max() * ~form.integer, stiffness
        )  # only rows hold a flat one
        drops = np.bincount(form.switch, (stiffness * point**2)[form.members], len(point)) / 2
        stiffness = stiffness + _LEAST_STIFFNESS * (stiffness.max() or 1.0)
        scores = np.where(drops > 0, drops, stiffness * fraction * (1 - fraction) / 2)
        j = int(np.where(self.boxes.open_integers(box), scores, -1.0).argmax())
        if not drops[j]:
            return j, point[j] % 1 > 0.5 or point[j] == box.upper[j], point[j] == box.upper[j]
        cost, members = float(at.prices @ form.linear[:, j]), form.members[form.switch == j]
        is_within = ((box.lower <= point) & (point <= box.upper))[members].all()
        is_idle = point[j] == 1 or (is_within and cost == 0 and form.ridge is None)
        return j, drops[j] > form.linear[0, j] or self.points.cutoff == math.inf, bool(is_idle)
