"""What is known about the original model. Nothing else may claim a point, a bound or a status.

Algorithms offer points and evidence. A point counts once it is verified on the original model. A bound counts
unless a verified point refutes it; one that is in doubt counts only as far as a second, independent witness
agrees.
"""

import math
from dataclasses import dataclass
from typing import Literal

from expcc.continuous.solve import TRUST_SHARE
from expcc.model import Model, Vector
from expcc.preparation.incumbent import Incumbent
from expcc.results import Progress, Status
from expcc.runtime.context import Context
from expcc.tolerances import ROUNDING

_REPORT_SECONDS = 0.1
_BOUND_SLACK = 2e-6  # a bound that passes a verified value by more of its size is refuted
_ZERO_ERROR = 1e-3  # of the least cost: the error that a bound on an objective of 0 may have


@dataclass(frozen=True)
class Claim:
    """A solver's word that no point is better than `bound`, which is infinite for "no point at all"."""

    bound: float
    witness: str  # the solver or the method
    title: str = ""  # of the strategy, for the report
    is_doubted: bool = False
    error: float = 0.0  # what the solver's tolerances could hide, in the objective's units


class Ledger(Incumbent):
    """The incumbent, the claims on the bound, and the status that follows.

    Values are those of the minimisation form; only `progress` has the user's sense.
    """

    def __init__(self, model: Model, context: Context) -> None:
        super().__init__(model, context.options.relative_gap)
        self.context, self.bound, self.is_unbounded = context, -math.inf, False
        self.history: list[Progress] = []
        self._claims: dict[object, Claim] = {}
        self._refuted: set[str] = set()
        self._reported = -math.inf
        self._told: Vector | None = None

    def assess(self, point: Vector) -> tuple[float, float, float]:
        """Those of the user's objective, where the model's is another."""
        if not ((inexact := self.model.inexact) and inexact.layers):
            return super().assess(point)
        value = self.model.stated_value(point)
        return self.model.sign * value, abs(value), ROUNDING * abs(inexact.layers[0].shift)

    def weigh(self, balance: float) -> None:
        super().weigh(balance)
        self._update_bound()
        self.report()

    def claim(self, source: object, claim: Claim) -> None:
        """A source, such as one search tree, holds one claim: its best."""
        if claim.bound > -math.inf and (
            source not in self._claims or claim.bound > self._claims[source].bound
        ):
            self._claims[source] = claim
            self._update_bound()
        if self.context.clock.elapsed > self._reported + _REPORT_SECONDS:
            self.report()

    def prove(self, method: str, bound: float) -> None:
        """A bound that was checked where it was made, or that follows from the rows by arithmetic."""
        self.claim(method, Claim(bound, method, method))

    def replace(self, source: object, claim: Claim | None) -> None:
        """For a source that may take back what it has said."""
        if self._claims.get(source) != claim:
            self.withdraw(source)
            if claim:
                self.claim(source, claim)

    def withdraw(self, source: object) -> None:
        self._claims.pop(source, None)
        self._update_bound()

    def withdraw_all(self) -> None:
        """For a fresh start on another form of the model."""
        self._claims.clear()
        self._refuted.clear()
        self._update_bound()

    @property
    def best_claim(self) -> Claim | None:
        """The bound that counts, in the name of the claim that it comes from."""
        if self.bound == -math.inf:
            return None
        best = min((c for c in self._claims.values() if self._worth(c) >= self.bound), key=self._is_in_doubt)
        return Claim(self.bound, best.witness, best.title)

    @property
    def proof(self) -> Literal["infeasible", "unbounded"] | None:
        return "unbounded" if self.is_unbounded else "infeasible" if self.bound == math.inf else None

    @property
    def gap(self) -> float | None:
        if self.point is None or self.bound == -math.inf:
            return None
        distance = self.value - self.bound
        return 0.0 if self.is_zero and distance <= self.zero else distance / (abs(self.value) or distance)

    def closes(self, bound: float) -> bool:
        return bound == math.inf if self.point is None else self.value - bound <= self.allowance

    @property
    def is_settled(self) -> bool:
        return self.is_unbounded or self.closes(self.bound)

    def is_settled_by(self, witness: str) -> bool:
        """Whether this witness has said all that is needed, believed or not."""
        return self.is_settled or self.closes(self._standing().get(witness, -math.inf))

    @property
    def awaits_witness(self) -> bool:
        return not self.is_settled and any(map(self.closes, self._standing().values()))

    @property
    def status(self) -> Status:
        return self.proof or (
            "optimal" if self.is_settled else "unknown" if self.point is None else "feasible"
        )

    def progress(self) -> Progress:
        value, bound = (
            self.model.sign * v + 0.0 if math.isfinite(v) and not self.proof else None
            for v in (self.value, self.bound)
        )
        return Progress(self.context.clock.elapsed, value, bound, None if self.proof else self.gap)

    def report(self) -> None:
        now, last = self.progress(), self.history[-1] if self.history else Progress(0.0, None, None, None)
        if (now.objective, now.bound) != (last.objective, last.bound):
            self.history.append(now)
        if now.objective is not None and self.point is not self._told:
            self.context.on_point(now.objective, self.point)
            self._told = self.point
        self._reported = now.seconds
        self.context.on_progress(now)

    def _worth(self, claim: Claim) -> float:
        """A bound is lowered by its error, unless that is a small share of the gap."""
        small = _ZERO_ERROR * self.least_cost if self.is_zero else TRUST_SHARE * self.allowance
        return claim.bound if self.point is not None and claim.error <= small else claim.bound - claim.error

    def _is_in_doubt(self, claim: Claim) -> bool:
        return claim.is_doubted or claim.witness in self._refuted or (self.is_swamped and claim.error > 0)

    def _standing(self) -> dict[str, float]:
        """The best bound of each witness."""
        best: dict[str, float] = {}
        for claim in self._claims.values():
            best[claim.witness] = max(best.get(claim.witness, -math.inf), self._worth(claim))
        return best

    def _update_bound(self) -> None:
        ceiling = self.value + max(_BOUND_SLACK * self.size, TRUST_SHARE * self.allowance, self.zero)
        for source, claim in list(self._claims.items()):
            if claim.bound - claim.error > ceiling:  # a witness that was wrong once is in doubt from then on
                self._refuted.add(claim.witness)
                del self._claims[source]
        believed = [self._worth(claim) for claim in self._claims.values() if not self._is_in_doubt(claim)]
        seconded = sorted(self._standing().values())[-2:-1]
        self.bound = min(self.value, max([*believed, *seconded], default=-math.inf))
