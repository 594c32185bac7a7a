"""A demand curve as numbers, and what subsystems and whole structures deliver against it."""

from functools import partial, reduce

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Choices
from rapopt.evaluator.delivery import Steps, delivery_losses
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.problem import Problem
from rapopt.reliability.delivery import loss_of_sum, sums_of
from rapopt.structure.modules import Copied, Module, Parallel
from rapopt.structure.tree import Tree, leaves_under

MOST_ADDED_LEVELS = 2000  # of the grid where blocks add up capacities, which takes its square


class Curve:
    """`levels` are totals that can be delivered, and each has the `shares` of the demands that it is the first to meet.

    A `whole` curve has every such total up to the peak, as has one whose blocks add up capacities.
    """

    def __init__(self, problem: Problem, tree: Tree, whole: bool = False) -> None:
        demands, shares = np.array([(own.level, own.share) for own in problem.demand_curve if own.share]).T
        rated = [subsystem for subsystem in problem.subsystems if subsystem.rated]
        self.steps = steps = Steps(rated, demands.max())
        self._rated = {leaf for leaf, subsystem in enumerate(problem.subsystems) if subsystem.rated}
        self._adds: dict[Module, bool] = {}
        self.adding = any(map(self.adds, tree.modules))
        try:
            if self.adding:
                parts = [part for subsystem in rated for part in subsystem.components]
                grid = sums_of(steps.of_parts(parts), np.inf, steps.top, MOST_ADDED_LEVELS)
            else:
                each = (sums_of(steps.of_parts(own.components), own.max_units or np.inf, steps.top) for own in rated)
                grid = reduce(np.union1d, each)
        except TooLargeError as error:
            raise TooLargeError(f"demand_curve: {error}") from None
        places = grid.searchsorted(steps.of_levels(demands))
        kept = np.arange(len(grid)) if whole or self.adding else np.unique(places)
        self.levels, self.shares = grid[kept], np.bincount(places, shares, len(grid))[kept] / shares.sum()
        self.demands, self.demand_shares = demands, shares / shares.sum()
        self.places = kept.searchsorted(places)  # of each demand, among the levels
        self._at_demand: dict[tuple[SubsystemModel, int], SubsystemModel] = {}

    def adds(self, module: Module) -> bool:
        """Whether the capacities of two of its parts add up."""
        if module not in self._adds and isinstance(module, Copied | Parallel):
            holders = sum(not self._rated.isdisjoint(leaves_under(child)) for child in module.children)
            self._adds[module] = holders > (0 if isinstance(module, Copied) else 1)
        return self._adds.get(module, False)

    def at_demand(self, model: SubsystemModel, level: int) -> SubsystemModel:
        """The subsystem as if the level were its own demand, so that as many units run as that takes."""
        if (model, level) not in self._at_demand:
            spec = model.spec.model_copy(update={"demand": min(level * self.steps.step, self.steps.peak)})
            hours = model.mission_time if model.in_hours else None
            self._at_demand[model, level] = SubsystemModel(spec, model.resources, hours, model.measure)
            self._at_demand[model, level].uncertain = model.uncertain  # which is off once the rates are drawn
        return self._at_demand[model, level]

    def own_levels(self, model: SubsystemModel, units: int) -> Ints:
        """For each level, the least total of the subsystem's units that meets it."""
        sums = sums_of(self.steps.of_parts(model.components), units, self.steps.top)
        return sums[sums.searchsorted(self.levels)]

    def able(self, model: SubsystemModel, options: Choices, level: int) -> tuple[Ints, Choices]:
        """Which options are large enough for the level, and those as `at_demand` reads them."""
        sizes = self.at_demand(model, level).sizes
        rows = np.flatnonzero(options.counts @ sizes.capacities >= sizes.demand)
        own = options.take(rows)
        if own.variant is not None:
            required = sizes.required[own.counts.argmax(axis=1)]
            each = [strategy.variants_when(required, own.variant) for strategy in model.strategies]
            own = own._replace(variant=np.array(each)[own.strategy, np.arange(own.size)])
        return rows, own

    def losses(self, model: SubsystemModel, options: Choices, missions: Floats | None) -> Floats:
        """By option and level. One without capacities limits nothing while it works."""
        if not model.spec.rated:
            return np.where(self.levels > 0, model.loss(options, missions)[:, None], 0.0)
        losses = np.empty((options.size, len(self.levels)))
        independent = model.declared("independent", options) & model.independent
        for rows in filter(len, map(np.flatnonzero, (independent, ~independent))):
            own = model, options.take(rows), None if missions is None else missions[rows]
            way = partial(delivery_losses, steps=self.steps, levels=self.levels)
            losses[rows] = way(*own) if independent[rows[0]] else self._level_by_level(*own)
        return losses

    def _level_by_level(self, model: SubsystemModel, options: Choices, missions: Floats | None) -> Floats:
        levels, places = np.unique(self.own_levels(model, options.counts.sum(axis=1).max()), return_inverse=True)
        losses = np.where(levels > 0, np.inf, np.zeros((options.size, 1)))
        for column in np.flatnonzero(levels).tolist():
            rows, able = self.able(model, options, level := int(levels[column]))
            losses[rows, column] = self.at_demand(model, level).loss(able, None if missions is None else missions[rows])
        return losses[:, places]

    def added(self, first: Floats, second: Floats) -> Floats:
        """The losses of two parts' sum. Each run of the last axis is the levels."""
        count, parts = len(self.levels), np.broadcast_arrays(first, second)
        return loss_of_sum(self.levels, *(part.reshape(-1, count).T for part in parts)).T.reshape(parts[0].shape)
