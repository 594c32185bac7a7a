"""Meeting in the middle: the last stages are listed once, from the end, and each state looks up its best ending."""

import math

import numpy as np

from rapopt.arrays import Floats, spread
from rapopt.clock import Clock, OutOfTime
from rapopt.exact.series import settings
from rapopt.exact.series.grid import Grid
from rapopt.exact.series.sweep import Sweep
from rapopt.exact.stages import Ending, Layer, Sieve, expand_all
from rapopt.tolerances import TIE

NO_ENDING = Ending(0, [], math.inf)


class Meeting:
    """Guides one search over a sweep, in which the cutoff can only fall.

    The endings grow with the states that the search has seen, so neither side does much more than its share.
    """

    def __init__(self, sweep: Sweep, most_work: float = math.inf) -> None:
        """After `most_work` states, the search ends as if its time were up."""
        self.sweep, self.work, self.most_work = sweep, 0, most_work
        self.backward: Sweep | None = None
        self.layers: list[Layer] = []  # the endings of the last stage, of the last two, and so on
        self.grids: dict[int, Grid] = {}
        self.sieve = Sieve()

    def prepare(self, stage: int, states: Floats, cutoff: float) -> None:
        self.sweep.fit(stage, states, cutoff)

    def finish(self, stage: int, states: Floats, cutoff: float, clock: Clock) -> Ending | None:
        tuning, count, left = settings.SETTINGS, states.shape[1], len(self.sweep.sizes) - stage
        self.work += count
        if self.work > self.most_work:
            raise OutOfTime
        if self.work < tuning.meet_after or count < tuning.meet_from or left < tuning.fewest_met or math.isinf(cutoff):
            return None
        while len(self.layers) < left and self._may_grow():
            self._grow(cutoff, clock)
        if self.layers and not len(self.layers[-1].bounds):
            return NO_ENDING
        if len(self.layers) < left or not (batch := self._batch(left, states, cutoff)):
            return None
        return self._look_up(left, states, cutoff, batch, clock)

    def _may_grow(self) -> bool:
        tuning, count = settings.SETTINGS, len(self.layers[-1].bounds) if self.layers else 1
        entries = sum(layer.states.size for layer in self.layers)
        return 0 < count < tuning.endings_share * self.work and entries < tuning.most_entries

    def _grow(self, cutoff: float, clock: Clock) -> None:
        sweep = self.sweep
        if self.backward is None:
            room = sweep.capacity - sweep.root[:-1, 0]
            self.backward = Sweep(np.zeros_like(sweep.root), sweep.points[::-1], room, sweep.prices, {})
        stage, endings = len(self.layers), self.layers[-1].states if self.layers else self.backward.root
        layer = expand_all(self.backward, stage, endings, cutoff + TIE * abs(cutoff) - sweep.root[-1, 0], clock)
        self.layers.append(self.sieve.sift(stage, layer) if sweep.comparable else layer)

    def _batch(self, left: int, states: Floats, cutoff: float) -> int:
        """How many states to look up at once; none where that would be more work than following them."""
        tuning, sweep = settings.SETTINGS, self.sweep
        sample = states[:, spread(states.shape[1], tuning.judging_sample)]
        if left not in self.grids:
            form, endings = np.append(sweep.prices, 1.0), self.layers[left - 1].states
            window = cutoff + sweep.prices @ sweep.capacity - (form @ endings).min() - (form @ sample).mean()
            if not window > TIE * abs(cutoff):
                return 0
            self.grids[left] = Grid(endings, sweep.capacity, sweep.prices, float(window))
        runs = self.grids[left].runs(sample, cutoff, tuning.pairs_per_stage * left * sample.shape[1])
        if runs is None:
            return 0
        return math.ceil(tuning.pairs_at_once / (1 + (len(runs.askers) + runs.lengths.sum()) / sample.shape[1]))

    def _look_up(self, left: int, states: Floats, cutoff: float, batch: int, clock: Clock) -> Ending:
        grid, found, first, size = self.grids[left], NO_ENDING, 0, batch
        while first < states.shape[1]:
            clock.check()
            part = states[:, first : first + size]
            runs = grid.runs(part, cutoff, settings.SETTINGS.most_pairs if size > 1 else math.inf)
            if runs is None:  # the sample missed some states with wide windows
                size //= 2
                continue
            if pair := grid.best(part, runs, cutoff):
                found, cutoff = Ending(first + pair.state, self._path(left, pair.ending), pair.value), pair.value
            first, size = first + size, min(2 * size, batch)
        return found

    def _path(self, left: int, ending: int) -> list[int]:
        path = []
        for layer in self.layers[left - 1 :: -1]:
            path.append(int(layer.options[ending]))
            ending = int(layer.parents[ending])
        return path
