"""One compile or solve: its options, its clock, and who listens."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from expcc.algorithms.clock import Clock
from expcc.options import Options
from expcc.results import Progress


@dataclass(frozen=True)
class Run:
    options: Options
    clock: Clock
    on_note: Callable[[str], None] = lambda note: None
    on_progress: Callable[[Progress], None] = lambda progress: None
    notes: list[str] = field(default_factory=list)

    def say(self, *notes: str) -> None:
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                self.on_note(note)

    def aside(self, **options: Any) -> "Run":
        """A silent run for a side question, on the same clock."""
        return Run(replace(Options(), threads=self.options.threads, **options), self.clock)
