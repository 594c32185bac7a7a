"""What can be decided about one subsystem: one choice, or many as arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Bools, Floats, Ints

_NEAR_ONE = ("reliability", "availability")


class Choice(NamedTuple):
    """Positions refer to the subsystem's components, strategies, activities and parameters.

    Without units, it is left out.
    """

    counts: tuple[int, ...]
    strategy: int = 0
    activities: tuple[bool, ...] = ()
    repairers: int = 0
    parameters: tuple[float, ...] = ()
    reserve_percent: float = 0.0
    variant: int = 0  # the strategy's own decisions, such as how many units run
    test_interval: float = 0.0  # hours; 0 without proof tests


Design = Sequence[Choice]


class Choices(NamedTuple):
    """The fields of `Choice` as arrays with a row per option. The last three are None where no option has them.

    `pace` is no decision: it is what a scenario or a draw multiplies each component's failure rate by.
    """

    counts: Ints
    strategy: Ints
    activities: Bools
    repairers: Ints
    parameters: Floats
    variant: Ints | None = None
    test_interval: Floats | None = None
    pace: Floats | None = None

    @classmethod
    def of(cls, choices: Sequence[Choice]) -> "Choices":
        counts, strategies, activities, repairers, parameters, _, variants, intervals = zip(*choices, strict=True)
        return cls(
            np.array(counts),
            np.array(strategies),
            np.array(activities, bool),
            np.array(repairers),
            np.array(parameters),
            np.array(variants) if any(variants) else None,
            np.array(intervals) if any(intervals) else None,
        )

    @classmethod
    def plain(cls, counts: Ints) -> "Choices":
        """Active units, where there is nothing else to decide."""
        size = len(counts)
        return cls(counts, np.zeros(size, int), np.zeros((size, 0), bool), np.zeros(size, int), np.zeros((size, 0)))

    @classmethod
    def join(cls, parts: Sequence["Choices"]) -> "Choices":
        if len(parts) == 1:
            return parts[0]
        joined = cls(*map(np.concatenate, zip(*(part[:5] for part in parts), strict=True)))
        if any(part.variant is not None for part in parts):
            joined = joined._replace(variant=np.concatenate([part.variants for part in parts]))
        if any(part.test_interval is not None for part in parts):
            joined = joined._replace(test_interval=np.concatenate([part.intervals for part in parts]))
        return joined

    @property
    def size(self) -> int:
        return len(self.strategy)

    @property
    def variants(self) -> Ints:
        return np.zeros(self.size, int) if self.variant is None else self.variant

    @property
    def built(self) -> Bools:
        return np.asarray(self.counts.any(axis=1))

    @property
    def intervals(self) -> Floats:
        return np.zeros(self.size) if self.test_interval is None else self.test_interval

    def take(self, rows: Ints | Bools | np.bool_ | slice | list[int]) -> "Choices":
        return Choices._make(None if field is None else field[rows] for field in self)

    def at_paces(self, paces: Floats) -> "Choices":
        """All the options at each of these rows of factors, by component, in turn."""
        tiled = self.take(np.tile(np.arange(self.size), len(paces)))
        factors = np.broadcast_to(paces.repeat(self.size, axis=0), tiled.counts.shape)
        return tiled._replace(pace=factors if tiled.pace is None else factors * tiled.pace)

    def find(self, choice: Choice) -> int | None:
        """The row with the same discrete decisions."""
        same = (self.counts == choice.counts).all(axis=1) & (self.activities == choice.activities).all(axis=1)
        same &= (self.strategy == choice.strategy) & (self.repairers == choice.repairers)
        same &= (self.variants == choice.variant) & (self.intervals == choice.test_interval)
        return int(same.argmax()) if same.any() else None

    def choice(self, row: int | np.integer) -> Choice:
        return Choice(
            tuple(self.counts[row].tolist()),
            int(self.strategy[row]),
            tuple(self.activities[row].tolist()),
            int(self.repairers[row]),
            tuple(self.parameters[row].tolist()),
            0.0,
            0 if self.variant is None else int(self.variant[row]),
            0.0 if self.test_interval is None else float(self.test_interval[row]),
        )


class Parameter(NamedTuple):
    """A continuous decision. Searches move in *positions*: 0 is its least reliable value, 1 its most."""

    component: int
    name: str
    worst: float
    best: float

    def _ends(self) -> tuple[float, float]:
        return (1 - self.worst, 1 - self.best) if self.name in _NEAR_ONE else (self.worst, self.best)

    def value(self, position: Floats) -> Floats:
        """Rates and failure probabilities are spread geometrically, unless their range reaches zero."""
        start, end = self._ends()
        moved = start * (end / start) ** position if start and end else start + (end - start) * position
        value = 1 - moved if self.name in _NEAR_ONE else moved
        value = np.where(position >= 1, self.best, np.where(position <= 0, self.worst, value))
        return np.minimum(np.maximum(value, min(self.worst, self.best)), max(self.worst, self.best))

    def position(self, value: float) -> float:
        start, end = self._ends()
        moved = 1 - value if self.name in _NEAR_ONE else value
        if start == end:
            return 0.0
        return float(np.log(moved / start) / np.log(end / start) if start and end else (moved - start) / (end - start))
