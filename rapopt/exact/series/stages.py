"""A knapsack's groups as the stages of label setting, with Lagrangian completion bounds.

Any prices give a true bound for a label. The root's are used, with a pattern around them; in a hard solve, with those
of the linear relaxations of a sample of the labels, since most others lie near one of the sample.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints, spread
from rapopt.clock import Clock
from rapopt.exact.labels import FEWEST_FILTERED, Labels
from rapopt.exact.lagrange import ROUNDING
from rapopt.exact.series import kernels, settings
from rapopt.tolerances import VALUE_TOLERANCE

SHIFTS = (0.012, 0.05, 0.2, 0.7)  # of a price: small ones bound early stages well, and large ones late stages
OVERRUN_SHIFT = 6.0  # of all the prices together, which rules out labels that have plainly spent too much
RANDOM_DIRECTIONS = 8  # of the shifts, beside the axes
FREE_SHARE = 0.3  # of a priced resource's worth, by which one that is free at the root is shifted
FILTERED_RESOURCES = 4  # with more, a label is hardly ever dominated, except by the same choices in another order
FITTED_OPTIONS = 150  # of the last stages, that a label's relaxation may choose from
SAMPLE = 256  # labels, from which the worth of a price, or the work of a look-up, is judged
HARD_BOUNDS = 130  # times the children between two fits: NumPy takes as long for them as linking the kernels does
REFIT = 4  # a stage is fitted again when it has made this many times the children that it was fitted for


@lru_cache
def _shifts(resources: int) -> Floats:
    others = [[1, -1]] if resources == 2 else np.random.default_rng(0).uniform(-1, 1, (RANDOM_DIRECTIONS, resources))
    axes = np.vstack([np.eye(resources), np.ones((1, resources)), *(others if resources > 1 else ())])
    directions = np.array(sorted(set(map(tuple, np.vstack([axes, -axes]).tolist()))))
    return np.vstack([np.zeros(resources), *(size * directions for size in SHIFTS), np.full(resources, OVERRUN_SHIFT)])


def best_prices(points: Floats, owners: Ints, rooms: Floats, prices: Floats, pivots: int) -> Floats:
    """For each row of `rooms`, prices near the best for the knapsack of these points with that capacity.

    A point is a column of weights and then a value. At `prices`, each group's first must be its cheapest.
    """
    firsts, size = points[:, owners.searchsorted(np.arange(owners[-1] + 1))], len(prices)
    steps = points - firsts[:, owners]
    reduced, scales = np.maximum(steps[-1] + prices @ steps[:-1], 0), np.abs(steps[:-1]).max(axis=1)
    worth = float(reduced.max() + prices @ scales) or 1.0
    scales[scales == 0] = 1.0
    columns = np.hstack([steps[:-1] / scales[:, None], np.eye(size, size + 1)])
    costs = np.concatenate([reduced, prices * scales, [0.0]]) / worth
    owners = np.append(owners, np.full(size + 1, owners[-1] + 1))
    found = np.ascontiguousarray((rooms - firsts[:-1].sum(axis=1)) / scales)
    scratch, places = np.empty((size + 4, len(costs))), np.empty(size + len(costs), np.int64)
    kernels.dual_simplex(columns, costs, owners, found, pivots, scratch, places)
    return np.maximum(found[(np.abs(found) < kernels.ENDLESS**2).all(axis=1)], 0) * worth / scales


@dataclass
class Effort:
    """What the rounds of one solve share: their work so far, and the prices that were fitted to their labels."""

    clock: Clock
    children: int = 0
    bounds: int = 0  # the children, each at each of its prices
    fitted: dict[int, Floats] = field(default_factory=dict)  # by stages left; they are true at any other too
    due: dict[int, int] = field(default_factory=dict)  # children that a stage has to make before its next fit
    last_fit: int = 0

    @property
    def hard(self) -> bool:
        """Whether to use the kernels. Without a time limit it waits for them, so that every run is the same."""
        if self.bounds < HARD_BOUNDS * settings.SETTINGS.fit_every:
            return False
        if math.isinf(self.clock.remaining):
            kernels.KERNELS.prepare(math.inf, self.clock)
        return kernels.KERNELS.ready(math.inf)


class _Bounds(NamedTuple):
    """A label's bound is the greatest of `forms @ state + outlook[stage]`. The root's prices come first."""

    forms: Floats
    outlook: Floats


class KnapsackStages:
    """A state is the weights so far, and then the value. So is each point, of which a stage adds one."""

    def __init__(self, root: Floats, points: list[Floats], capacity: Floats, prices: Floats, effort: Effort) -> None:
        self.root, self.points, self.capacity, self.prices, self.effort = root, points, capacity, prices, effort
        self.sizes = [options.shape[1] for options in points]
        self.comparable = len(capacity) <= FILTERED_RESOURCES or len({own.tobytes() for own in points}) < len(points)
        self._joined, self._starts = np.hstack([*points, np.zeros_like(root)]), np.cumsum([0, *self.sizes])
        self._room = capacity - self._least_from_each_stage(self._joined[:-1])
        # A resource that is free at the root may bind later, so its price is shifted by a typical amount.
        free = FREE_SHARE * (prices @ capacity) / capacity / max(len(prices), 1)
        self._bounds = self._under(np.maximum(prices + _shifts(len(prices)) * np.where(prices > 0, prices, free), 0))
        self._margin = VALUE_TOLERANCE * float(prices @ capacity)
        self._fitted: dict[int, _Bounds] = {}

    def _least_from_each_stage(self, numbers: Floats) -> Floats:
        return np.cumsum(np.minimum.reduceat(numbers, self._starts, axis=1)[:, ::-1], axis=1)[:, ::-1].T

    def _under(self, prices: Floats) -> _Bounds:
        forms, allowed = np.column_stack([prices, np.ones(len(prices))]), prices @ self.capacity
        allowed += ROUNDING * len(self.sizes) * np.maximum(allowed - allowed[0], 0)
        return _Bounds(forms, self._least_from_each_stage(forms @ self._joined) - allowed)

    def expand(self, stage: int, states: Floats, cutoff: float) -> Labels:
        (forms, outlook), points, room = self._bounds, self.points[stage], self._room[stage + 1]
        if len(points[0]) > FEWEST_FILTERED:  # they come in order of reduced cost, and the dearest may suit no label
            suited = forms[0] @ points + outlook[stage + 1, 0] + (forms[0] @ states).min() < cutoff + self._margin
            points = points[:, : suited.nonzero()[0].max(initial=0) + 1]
        priced, offsets = states[-1:], points[-1:]
        if stage + 1 < len(self.sizes):
            priced, offsets = forms @ states, forms @ points + outlook[stage + 1, :, None]
        self.effort.children += (most := states.shape[1] * points.shape[1])
        self.effort.bounds += most * len(priced)
        if kernels.KERNELS.ready(0):  # it gives the same bits as the lines below, which need no compiler
            origins, found = np.empty((2, most), np.int64), np.empty((len(states) + 1) * most)
            scratch = np.empty((points.shape[1], kernels.BLOCK))
            count = kernels.extend(states, points, priced, offsets, room, cutoff, scratch, origins, found)
            found = found[: (len(states) + 1) * count].reshape(len(states) + 1, count).copy()
            return Labels(found[1:], found[0], origins[0, :count], origins[1, :count])
        bounds = (offsets[:, :, None] + priced[:, None]).max(axis=0).T
        parents, options = (bounds < cutoff).nonzero()
        children = Labels(
            states.take(parents, axis=1) + points.take(options, axis=1), bounds[parents, options], parents, options
        )
        return children.take((children.states[:-1] <= room[:, None]).all(axis=0).nonzero()[0])

    def fit_prices(self, stage: int, states: Floats, cutoff: float) -> None:
        """Take the prices that suit these states' children, and fit new ones once the work has paid for that."""
        tuning, effort, left = settings.SETTINGS, self.effort, len(self.sizes) - stage
        if left in effort.fitted:
            self._bounds = self._fitted[left] = self._fitted.get(left) or self._under(effort.fitted[left])
        effort.due[left] = effort.due.get(left, 0) - (work := states.shape[1] * self.sizes[stage])
        paid = effort.children + work - effort.last_fit >= tuning.fit_every and effort.due[left] <= 0
        if not paid or states.shape[1] < tuning.fit_from or left == 1 or self.sizes[-1] > SAMPLE * SAMPLE:
            return
        sample = spread(states.shape[1], min(SAMPLE, 16 * SAMPLE // self.sizes[stage] + 1))
        children = self.expand(stage, states[:, sample], cutoff).states
        if children.shape[1]:
            forms, outlook = self._bounds
            wins = np.bincount((forms @ children + outlook[stage + 1, :, None]).argmax(axis=0))
            useful = forms[np.argsort(-wins, kind="stable")[: tuning.fitted_sample // 2], :-1]
            fitted = self._prices_for(stage + 1, children[:, spread(children.shape[1], tuning.fitted_sample)])
            effort.fitted[left] = prices = np.vstack([self.prices, fitted, useful])
            effort.due[left], effort.last_fit = REFIT * max(work, tuning.fit_every), effort.children + work
            self._bounds = self._fitted[left] = self._under(prices)

    def _prices_for(self, stage: int, states: Floats) -> Floats:
        """Only the last groups, whose alternatives are cheapest, are free to change."""
        starts = self._starts
        free = min(max(stage, int(starts.searchsorted(starts[-1] - FITTED_OPTIONS))), len(self.sizes) - 1)
        rooms = self.capacity - self._joined[:-1, starts[stage:free]].sum(axis=1) - states[:-1].T
        owners = np.repeat(np.arange(len(self.sizes) - free), self.sizes[free:])
        return best_prices(self._joined[:, starts[free] : -1], owners, rooms, self.prices, 2 * len(self.prices) + 2)
