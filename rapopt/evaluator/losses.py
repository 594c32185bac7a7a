"""Gives each of a subsystem's options to the formula that fits it."""

from functools import partial

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.errors import InputError
from rapopt.evaluator.choices import Choices
from rapopt.evaluator.sizes import working_loss
from rapopt.evaluator.units import MOST_EVENTS, Units, own_and_shock, share_of
from rapopt.problem import Switch
from rapopt.reliability.active import active_loss
from rapopt.reliability.crew import PERFECT_SWITCH, Queues
from rapopt.reliability.laws import Stages, down_loss, law_of, part_of, repairs_of
from rapopt.reliability.mixed_repair import mixed_repair_loss, state_counts
from rapopt.reliability.probability import failure_of
from rapopt.reliability.proof_tests import tested_loss
from rapopt.reliability.standby import standby_loss
from rapopt.reliability.warm import warm_loss

_UNIT_RATE = Stages((1.0,))


def _active_loss(model: Units, counts: Ints, hazards: Floats, shocks: Floats | None) -> Floats:
    if model.spec.demand is None:
        return active_loss(counts, hazards, model.spec.required, shocks)
    return working_loss(counts, hazards, shocks, model.sizes.capacities, model.sizes.demand)


def option_losses(model: Units, options: Choices, missions: Floats | None) -> Floats:
    if not options.size:
        return np.zeros(0)
    exposures, recoveries = model.rates(options, missions)
    if model.spec.test_interval:
        wear, delay = wear_and_delay(model, options, exposures, recoveries)
        return tested_loss(options.counts, wear, delay, model.shares, partial(_active_loss, model))
    if model.independent and not model.spec.standby:
        return _active_loss(model, options.counts, *own_and_shock(exposures, recoveries, model.shares, model.long_run))
    return Rows(model, options, exposures, recoveries).losses(np.ones(options.size) if missions is None else missions)


def wear_and_delay(model: Units, options: Choices, exposures: Floats, recoveries: Floats) -> tuple[Floats, Floats]:
    """By option and component: the failure rate times the test interval, and times the MTTR."""
    wear = np.minimum(exposures / model.mission_time * options.intervals[:, None], MOST_EVENTS)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        delay = np.minimum(np.nan_to_num(exposures / recoveries), MOST_EVENTS)
    return wear, np.broadcast_to(delay, wear.shape)


def repair_counts(model: Units, options: Choices) -> Floats:
    """By option and component: the long-run number of repairs in a mission. A shock takes one."""
    exposures, recoveries = model.rates(options)
    counts, shares = options.counts, model.common_causes
    if model.spec.test_interval:
        wear = wear_and_delay(model, options, exposures, recoveries)[0]
        found = counts * failure_of(wear * (1 - shares)) + (counts > 0) * failure_of(wear * shares)
        return found * (model.mission_time / options.intervals)[:, None]
    own = counts * repairs_of(share_of(exposures, 1 - shares), recoveries)
    if model.spec.crew or model.spec.standby:
        rows = Rows(model, options, exposures, recoveries)
        queued = np.flatnonzero(rows.queued)
        own[queued, rows.kinds[queued]] = rows.queues(queued).long_run_repairs()
    return own + (counts > 0) * repairs_of(share_of(exposures, shares), recoveries)


def chain_lengths(model: Units, options: Choices) -> Floats:
    """By option, about how many states have to be followed over time."""
    lengths = np.zeros(options.size)
    if model.solves_chains:
        rows = Rows(model, options, *model.rates(options))
        queued = np.flatnonzero(rows.queued)
        lengths[queued] = rows.units[queued]
        if model.first_failure and model.spec.switch.reliability == 1:
            lengths[queued[rows.queues(queued).out_of_reach()]] = 0
        lengths[rows.mended_mixes] = state_counts(options.counts[rows.mended_mixes], model.common_causes)
    return lengths


class Rows:
    """Options that need unlike formulas, with the figures of each one's component where it has only one."""

    def __init__(self, model: Units, options: Choices, exposures: Floats, recoveries: Floats) -> None:
        self.model, self.options = model, options
        self.exposures, self.recoveries = (np.broadcast_to(a, options.counts.shape) for a in (exposures, recoveries))
        self.kinds, self.units = options.counts.argmax(axis=1), options.counts.sum(axis=1)
        each = np.arange(options.size), self.kinds
        self.required, self.recovery = model.sizes.required[self.kinds], self.recoveries[each]
        shares = model.common_causes[self.kinds]
        self.own, self.shock = share_of(self.exposures[each], 1 - shares), share_of(self.exposures[each], shares)
        alone = options.counts[each] == self.units
        # Without spares the strategies are the same, and should tie exactly.
        waits = options.cold | options.is_warm
        self.waits: Bools = waits & ((self.units > self.required) | model.spec.switch.at_start)
        self.queued: Bools = alone & model.repairable[self.kinds]
        if not (model.spec.crew or model.first_failure):
            self.queued &= self.waits
        self.mended_mixes: Bools = ~alone & options.counts[:, model.repairable].any(axis=1) & model.first_failure

    def queues(self, rows: Ints) -> Queues:
        model, options = self.model, self.options
        dormancy = np.where(self.waits, model.dormancies[self.kinds] * options.is_warm, 1.0)
        repairers = options.repairers if model.spec.crew else self.units
        return Queues(self.units, self.required, dormancy, repairers, self.own, self.recovery).take(rows)

    def losses(self, missions: Floats) -> Floats:
        model, counts, losses = self.model, self.options.counts, np.full(len(missions), np.inf)
        enough = self.units >= self.required  # heuristics and solvers may ask about a design that can't work
        if (rows := ~(self.waits | self.queued | self.mended_mixes)).any():
            hazards = own_and_shock(self.exposures[rows], self.recoveries[rows], model.shares, model.long_run)
            losses[rows] = _active_loss(model, counts[rows], *hazards)
        if (rows := self.mended_mixes).any():
            rates = self.exposures[rows], np.nan_to_num(self.recoveries[rows]), model.common_causes
            losses[rows] = mixed_repair_loss(counts[rows], *rates, model.sizes.capacities, model.sizes.demand)
        switched = self.waits & (model.spec.switch.reliability < 1)
        for part, switch in ((switched, model.spec.switch), (~switched, PERFECT_SWITCH)):
            if len(queued := np.flatnonzero(self.queued & part & enough)):
                losses[queued] = self._queue_loss(queued, switch, missions[queued])
        spared = self.waits & ~self.queued & enough
        leaders = model.standby_leaders[self.kinds]
        for kind in np.unique(leaders[spared]).tolist():
            for part, formula in ((self.options.cold, self._cold_loss), (self.options.is_warm, self._warm_loss)):
                if len(own := np.flatnonzero(spared & part & (leaders == kind))):
                    losses[own] = formula(kind, own, missions[own]) + self.shock[own]
        return losses

    def _queue_loss(self, rows: Ints, switch: Switch, missions: Floats) -> Floats:
        model, queues = self.model, self.queues(rows)
        if model.first_failure:
            return queues.first_failure_loss(switch, missions) + self.shock[rows]
        own = queues.long_run_loss() if model.long_run else queues.point_loss()
        return own + down_loss(self.shock[rows], self.recovery[rows], model.long_run)

    def _warm_loss(self, kind: int, rows: Ints, missions: Floats) -> Floats:
        model, required = self.model, int(self.model.sizes.required[kind])
        if not model.dormancies[kind]:
            return self._cold_loss(kind, rows, missions)
        spares = self.units[rows] - required
        return warm_loss(self.own[rows], missions, spares, required, float(model.dormancies[kind]), model.spec.switch)

    def _cold_loss(self, kind: int, rows: Ints, missions: Floats) -> Floats:
        model, required = self.model, int(self.model.sizes.required[kind])
        component = model.components[kind]
        if component.exponential or (law := law_of(component)) is None:
            law, ages = _UNIT_RATE, self.own[rows]
        else:
            law = part_of(law, 1 - float(model.common_causes[kind]))
            ages = model.stretch(self.options.take(rows))[:, kind] * missions * model.mission_time
        # One complex number holds both times, so that equal pairs are worked out once.
        distinct, inverse = np.unique(ages + 1j * missions, return_inverse=True)
        spares = self.units[rows] - required
        # A convolution serves every smaller count too, so the last one is kept.
        kept_for, table = model.standby_tables.get(kind, (b"", np.zeros((0, 0))))
        if kept_for != distinct.tobytes() or table.shape[1] <= spares.max():
            try:
                table = standby_loss(law, distinct.real, distinct.imag, required, model.spec.switch, int(spares.max()))
            except InputError as error:
                raise InputError(f"component {component.name!r}, life: {error}") from None
            if law is not _UNIT_RATE:
                model.standby_tables[kind] = distinct.tobytes(), table
        return table[inverse, spares]
