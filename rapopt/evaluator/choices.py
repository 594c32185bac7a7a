"""What can be decided about one subsystem: one choice, or many as arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rapopt.arrays import Array


class Choice(NamedTuple):
    """Positions refer to the subsystem's components, activities and parameters."""

    counts: tuple[int, ...]
    cold: bool = False
    activities: tuple[bool, ...] = ()
    repairers: int = 0
    parameters: tuple[float, ...] = ()
    reserve_percent: float = 0.0


Design = Sequence[Choice]


class Choices(NamedTuple):
    """The fields of `Choice` as arrays with a row per option."""

    counts: Array
    cold: Array
    activities: Array
    repairers: Array
    parameters: Array

    @classmethod
    def of(cls, choices: Sequence[Choice]) -> "Choices":
        counts, cold, activities, repairers, parameters, _ = zip(*choices, strict=True)
        return cls(
            np.array(counts), np.array(cold), np.array(activities, bool), np.array(repairers), np.array(parameters)
        )

    @classmethod
    def join(cls, parts: Sequence["Choices"]) -> "Choices":
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.cold)

    def take(self, rows: Any) -> "Choices":
        return Choices(*(field[rows] for field in self))

    def find(self, choice: Choice) -> int | None:
        """The row with the same discrete decisions."""
        same = (self.counts == choice.counts).all(axis=1) & (self.activities == choice.activities).all(axis=1)
        same &= (self.cold == choice.cold) & (self.repairers == choice.repairers)
        return int(same.argmax()) if same.any() else None

    def choice(self, row: Any) -> Choice:
        return Choice(
            tuple(self.counts[row].tolist()),
            bool(self.cold[row]),
            tuple(self.activities[row].tolist()),
            int(self.repairers[row]),
            tuple(self.parameters[row].tolist()),
        )


class Parameter(NamedTuple):
    """A continuous decision. Searches move in *positions*: 0 is its least reliable value, 1 its most."""

    component: int
    name: str
    worst: float
    best: float

    def _ends(self) -> tuple[float, float]:
        return (1 - self.worst, 1 - self.best) if self.name == "reliability" else (self.worst, self.best)

    def value(self, position: Any) -> Any:
        """Rates and failure probabilities are spread geometrically, unless their range reaches zero."""
        start, end = self._ends()
        moved = start * (end / start) ** position if start and end else start + (end - start) * position
        value = 1 - moved if self.name == "reliability" else moved
        value = np.where(position >= 1, self.best, np.where(position <= 0, self.worst, value))
        return np.minimum(np.maximum(value, min(self.worst, self.best)), max(self.worst, self.best))

    def position(self, value: float) -> float:
        start, end = self._ends()
        moved = 1 - value if self.name == "reliability" else value
        if start == end:
            return 0.0
        return float(np.log(moved / start) / np.log(end / start) if start and end else (moved - start) / (end - start))
