"""Groups of options as the stages of a search, with bounds from prices that are fitted to its states."""

from dataclasses import dataclass

import numpy as np

from rapopt.arrays import Floats, spread
from rapopt.exact.lagrange import ROUNDING
from rapopt.exact.series import settings
from rapopt.exact.series.prices import best_prices, nearby_prices
from rapopt.exact.stages import Layer


@dataclass
class Fit:
    """Prices that suit a stage. They are true at any other, and in any other sweep over the same resources."""

    prices: Floats
    due: int  # children that the stage has still to make before it is fitted again


class Sweep:
    """A state is the weights so far, and then the value. So is each point, of which a stage adds one."""

    def __init__(
        self, root: Floats, points: list[Floats], capacity: Floats, prices: Floats, fits: dict[int, Fit]
    ) -> None:
        """`fits` is by the number of stages that are left. The sweep adds to it."""
        self.root, self.points, self.capacity, self.prices, self.fits = root, points, capacity, prices, fits
        self.sizes = [options.shape[1] for options in points]
        # With many resources, a state is hardly ever beaten, except by the same choices in another order.
        few = len(capacity) <= settings.SETTINGS.sifted_resources
        self.comparable = few or len({options.tobytes() for options in points}) < len(points)
        self._joined = np.hstack([*points, np.zeros_like(root)])
        self._starts = np.cumsum([0, *self.sizes])
        self._room = capacity[:, None] - self._least_from_each_stage(self._joined[:-1])
        self._unfitted = 0  # children since prices were last fitted
        self._use(nearby_prices(prices, capacity))

    def _least_from_each_stage(self, numbers: Floats) -> Floats:
        return np.cumsum(np.minimum.reduceat(numbers, self._starts, axis=1)[:, ::-1], axis=1)[:, ::-1].T[:, :, None]

    def _use(self, prices: Floats) -> None:
        """A state's bound is then the greatest of `forms @ state + outlook[stage]`. The root's prices come first."""
        self._forms, allowed = np.column_stack([prices, np.ones(len(prices))]), prices @ self.capacity
        allowed += ROUNDING * len(self.sizes) * np.maximum(allowed - allowed[0], 0)
        self._outlook = self._least_from_each_stage(self._forms @ self._joined) - allowed[:, None]

    def expand(self, stage: int, states: Floats, cutoff: float) -> Layer:
        forms, points, outlook = self._forms, self.points[stage], self._outlook[stage + 1]
        promising = (forms[0] @ points)[:, None] < cutoff - outlook[0, 0] - forms[0] @ states
        options, parents = promising.nonzero()
        children = states.take(parents, axis=1)
        children += points.take(options, axis=1)
        if stage + 1 == len(self.sizes):
            bounds = children[-1]
        else:
            priced = forms @ children
            priced += outlook
            bounds = priced.max(axis=0)
        kept = (bounds < cutoff) & (children[:-1] <= self._room[stage + 1]).all(axis=0)
        return Layer(children, bounds, parents, options).take(kept.nonzero()[0])

    def fit(self, stage: int, states: Floats, cutoff: float) -> None:
        """Once there has been enough work to pay for it, find the best prices for a sample of these states' children.

        Most other children are near one of the sample, and so get nearly the bound of their own linear relaxation.
        """
        tuning, count, left = settings.SETTINGS, states.shape[1], len(self.sizes) - stage
        work, known = count * self.sizes[stage], self.fits.get(left)
        self._unfitted += work
        if known is not None:
            self._use(known.prices)
            known.due -= work
        if self._unfitted < tuning.fit_every or count < tuning.fit_from or left == 1 or (known and known.due > 0):
            return
        children = self.expand(stage, states[:, spread(count, tuning.judging_sample)], cutoff).states
        if children.shape[1]:
            fitted = self._prices_for(stage + 1, children[:, spread(children.shape[1], tuning.fitted_sample)])
            winners = (self._forms @ children + self._outlook[stage + 1]).argmax(axis=0)
            useful = np.argsort(-np.bincount(winners), kind="stable")[: tuning.kept_prices]
            prices = np.vstack([self.prices, fitted, self._forms[useful, :-1]])
            self.fits[left], self._unfitted = Fit(prices, tuning.refit_after * max(work, tuning.fit_every)), 0
            self._use(prices)

    def _prices_for(self, stage: int, states: Floats) -> Floats:
        """Only the last groups, whose alternatives are cheapest, are free to change."""
        starts = self._starts
        free = int(starts.searchsorted(starts[-1] - settings.SETTINGS.fitted_options))
        free = min(max(stage, free), len(self.sizes) - 1)
        rooms = self.capacity - self._joined[:-1, starts[stage:free]].sum(axis=1) - states[:-1].T
        owners = np.repeat(np.arange(len(self.sizes) - free), self.sizes[free:])
        return best_prices(self._joined[:, starts[free] : -1], owners, rooms, self.prices)
