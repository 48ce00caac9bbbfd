"""One compile or solve: its options, its clock, and who listens."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from expcc.runtime.clock import Clock

if TYPE_CHECKING:
    from expcc.options import Options
    from expcc.results import Progress


@dataclass(frozen=True)
class Context:
    options: Options
    clock: Clock
    on_note: Callable[[str], None] = lambda note: None
    on_progress: Callable[[Progress], None] = lambda progress: None
    notes: list[str] = field(default_factory=list)
    resources: ExitStack = field(default_factory=ExitStack)  # solvers' sessions; closed when the solve ends
    on_point: Callable[[float, Any], None] = lambda objective, point: None  # each better, verified one

    def say(self, *notes: str) -> None:
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                self.on_note(note)

    def silent(self) -> Context:
        """The same run, with nobody listening."""
        return Context(self.options, self.clock, resources=self.resources)

    def aside(self, **options: Any) -> Context:
        """A silent run for a side question, on the same clock."""
        return Context(
            type(self.options)(threads=self.options.threads, **options), self.clock, resources=self.resources
        )
