"""Gives each of a subsystem's options to its strategy, or to the repair chain that takes its place."""

from functools import cached_property, partial
from typing import cast

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.evaluator.choices import Choices
from rapopt.evaluator.delivery import Steps, delivery_losses
from rapopt.evaluator.draws import mean_over_draws
from rapopt.evaluator.units import Units, share_of
from rapopt.problem import Switch
from rapopt.reliability.crew import PERFECT_SWITCH, Queues
from rapopt.reliability.laws import down_loss, repairs_of
from rapopt.reliability.mixed_repair import mixed_repair_loss, state_counts
from rapopt.reliability.probability import failure_of
from rapopt.strategies.active import Active
from rapopt.strategies.base import Batch, Redundancy

_ACTIVE = Active()


class RedundantUnits(Units):
    """A subsystem's units under its strategies. An option's `strategy` is a place in `strategies`."""

    @cached_property
    def strategies(self) -> list[Redundancy]:
        return cast(list[Redundancy], self.spec.redundancies)

    @property
    def only_active(self) -> bool:
        return self.spec.strategy == ("active",) or all(strategy.independent for strategy in self.strategies)

    def mixes_under(self, strategy: Redundancy) -> bool:
        return self.mixes and self.spec.mixing in strategy.mixing

    @property
    def independent(self) -> bool:
        """Whether, shocks aside, a mix's units are up or down independently at one moment that settles the loss."""
        if self.spec.crew or self.spec.test_interval or (self.repaired and self.first_failure):
            return False
        return self.only_active or all(one.independent for one in self.strategies if self.mixes_under(one))

    @cached_property
    def in_steps(self) -> tuple[Steps, Ints]:
        """For `delivery_losses`: the measure of its capacities, and its own demand in that measure."""
        demand = self.spec.demand or self.spec.required
        steps = Steps([self.spec], demand, rated=self.spec.demand is not None)
        return steps, steps.of_levels(np.array([demand]))

    def declared(self, fact: str, options: Choices) -> Bools:
        """By option, what its strategy declares."""
        return np.array([getattr(strategy, fact) for strategy in self.strategies], bool)[options.strategy]


def option_losses(model: RedundantUnits, options: Choices, missions: Floats | None) -> Floats:
    if not options.size:
        return np.zeros(0)
    if model.derated or (model.uncertain and model.independent):
        return _at_own_demand(model, options, missions)
    if model.uncertain:
        return mean_over_draws(partial(_at_fixed_rates, model), model, options, missions)
    return _at_fixed_rates(model, options, missions)


def _at_own_demand(model: RedundantUnits, options: Choices, missions: Floats | None) -> Floats:
    losses, independent = np.empty(options.size), model.declared("independent", options)
    for rows in filter(len, map(np.flatnonzero, (independent, ~independent))):
        own = options.take(rows), None if missions is None else missions[rows]
        if independent[rows[0]]:
            losses[rows] = delivery_losses(model, *own, *model.in_steps)[:, 0]
        else:
            losses[rows] = mean_over_draws(partial(_at_fixed_rates, model), model, *own)
    return losses


def _at_fixed_rates(model: RedundantUnits, options: Choices, missions: Floats | None) -> Floats:
    batch = Batch(model, options, missions)
    if model.only_active and (model.independent or model.spec.test_interval):
        return _ACTIVE.loss(batch)
    return Repairs(model, batch).losses()


def least_losses(model: RedundantUnits, best: Choices, worst: Choices) -> Floats:
    """A lower bound over each box between two corners; NaN where the strategy has none."""
    losses = np.empty(best.size)
    for place, strategy in enumerate(model.strategies):
        if len(rows := np.flatnonzero(best.strategy == place)):
            corners = best.take(rows), worst.take(rows)
            if strategy.monotone and (model.repaired or model.uncertain):
                losses[rows] = option_losses(model, corners[0], None)
            else:
                least = None if model.uncertain else strategy.least_loss(*(Batch(model, own) for own in corners))
                losses[rows] = np.nan if least is None else least
    return losses


def repair_counts(model: RedundantUnits, options: Choices) -> Floats:
    """By option and component: the long-run number of repairs in a mission. A shock takes one."""
    batch, counts, shares = Batch(model, options), options.counts, model.common_causes
    if model.spec.test_interval:
        wear = batch.between_tests().wear * (1 - model.missed)
        found = counts * failure_of(wear * (1 - shares)) + (counts > 0) * failure_of(wear * shares)
        detected = batch.detected * (counts * (1 - shares) + (counts > 0) * shares)
        return found * (model.mission_time / options.intervals)[:, None] + detected
    own = counts * repairs_of(share_of(batch.exposures, 1 - shares), batch.recoveries)
    if model.spec.crew or model.spec.standby:
        repairs = Repairs(model, batch)
        queued = np.flatnonzero(repairs.queued)
        own[queued, batch.kinds[queued]] = repairs.queues(queued).long_run_repairs()
    return own + (counts > 0) * repairs_of(share_of(batch.exposures, shares), batch.recoveries)


def chain_lengths(model: RedundantUnits, options: Choices) -> Floats:
    """By option, about how many states have to be followed over time."""
    lengths = np.zeros(options.size)
    if model.solves_chains:
        repairs = Repairs(model, Batch(model, options))
        queued = np.flatnonzero(repairs.queued)
        lengths[queued] = repairs.batch.units[queued]
        if model.first_failure and model.spec.switch.reliability == 1:
            lengths[queued[repairs.queues(queued).out_of_reach()]] = 0
        lengths[repairs.mended_mixes] = state_counts(options.counts[repairs.mended_mixes], model.common_causes)
    return lengths


class Repairs:
    """Sorts a batch into the options that are `queued` for repair, the `mended_mixes`, and those with no chain."""

    def __init__(self, model: RedundantUnits, batch: Batch) -> None:
        self.model, self.batch, options = model, batch, batch.options
        self.standby, queues = model.declared("standby", options), model.declared("queues", options)
        # Without spares the strategies are the same, and should tie exactly.
        self.waits: Bools = self.standby & ((batch.units > batch.required) | model.spec.switch.at_start)
        self.queued: Bools = queues & batch.alone & model.repairable[batch.kinds]
        if not (model.spec.crew or model.first_failure):
            self.queued &= self.waits
        mended = queues & options.counts[:, model.repairable].any(axis=1)
        self.mended_mixes: Bools = ~batch.alone & mended & model.first_failure

    def queues(self, rows: Ints) -> Queues:
        model, batch = self.model, self.batch
        dormancies = np.array([strategy.dormancies(model) for strategy in model.strategies])
        dormancy = np.where(self.waits, dormancies[batch.options.strategy, batch.kinds], 1.0)
        repairers = batch.options.repairers if model.spec.crew else batch.units
        recovery = batch.of_its_kind(batch.recoveries)
        return Queues(batch.units, batch.required, dormancy, repairers, batch.own, recovery).take(rows)

    def losses(self) -> Floats:
        model, batch, losses = self.model, self.batch, np.full(self.batch.options.size, np.inf)
        enough = batch.units >= batch.required  # heuristics and solvers may ask about a design that can't work
        if (rows := self.mended_mixes).any():
            counts, mixes = batch.options.counts[rows], batch.take(rows)
            rates = (np.broadcast_to(own, counts.shape) for own in (mixes.exposures, np.nan_to_num(mixes.recoveries)))
            sizes = model.sizes.capacities, model.sizes.demand
            losses[rows] = mixed_repair_loss(counts, next(rates), next(rates), model.common_causes, *sizes)
        switched = self.waits & (model.spec.switch.reliability < 1)
        for part, switch in ((switched, model.spec.switch), (~switched, PERFECT_SWITCH)):
            if len(queued := np.flatnonzero(self.queued & part & enough)):
                losses[queued] = self._queue_loss(queued, switch)
        places = np.where(self.standby & ~self.waits, len(model.strategies), batch.options.strategy)
        unchained = ~(self.queued | self.mended_mixes) & (enough | ~self.waits)
        for place, strategy in enumerate([*model.strategies, _ACTIVE]):
            if (rows := unchained & (places == place)).any():
                losses[rows] = strategy.loss(batch if rows.all() else batch.take(rows))
        return losses

    def _queue_loss(self, rows: Ints, switch: Switch) -> Floats:
        model, queues, shock = self.model, self.queues(rows), self.batch.shock[rows]
        if model.first_failure:
            return queues.first_failure_loss(switch, self.batch.missions[rows]) + shock
        own = queues.long_run_loss() if model.long_run else queues.point_loss()
        return own + down_loss(shock, queues.repairs, model.long_run)
