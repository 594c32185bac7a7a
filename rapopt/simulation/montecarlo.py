"""A check of the formulas: draws every unit's life and every switchover, and counts the systems that last."""

import math

import numpy as np

from rapopt.arrays import Array
from rapopt.evaluator.choices import Choice, Choices, Design
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.evaluator.system import System
from rapopt.reliability.laws import Stages, law_of
from rapopt.simulation.repair_fund import Estimate, kernel_row, simulate_rows
from rapopt.structure.diagram import WORKS

DRAWS_AT_ONCE = 2_000_000
MAX_REPAIR_CYCLES = 200


def simulate_design(system: System, design: Design, lifetimes: int, seed: int) -> Estimate:
    rng = np.random.default_rng(seed)
    batch = max(DRAWS_AT_ONCE // max(len(design), *(sum(choice.counts) for choice in design)), 1)
    lasted = 0
    for first in range(0, lifetimes, batch):
        count = min(batch, lifetimes - first)
        up = np.array([_works(model, choice, count, rng) for model, choice in zip(system.models, design, strict=True)])
        works = up[system.in_series].all(axis=0)
        for network in system.networks:
            slots = np.full(count, 2)
            for member, if_up, if_down in zip(network.members, network.if_up, network.if_down, strict=True):
                slots = np.where(up[member], if_up[slots], if_down[slots])
            works &= slots == WORKS
        lasted += int(works.sum())
    share = lasted / lifetimes
    return Estimate(share, max(math.sqrt(share * (1 - share) / lifetimes), 1 / lifetimes), lifetimes)


def _works(model: SubsystemModel, choice: Choice, count: int, rng: np.random.Generator) -> Array:
    if model.spec.crew:
        rows = np.array([kernel_row(model.workshop(choice))])
        return rng.random(count) < simulate_rows(rows, int(rng.integers(2**62)), 0, count, model.mission_time)[0]
    options = Choices.of([choice])
    used = [(component, units) for component, units in enumerate(choice.counts) if units]
    if choice.cold:
        return _standby_works(model, _lives(model, options, used[0][0], (used[0][1], count), rng), rng)
    up = sum(_units_up(model, options, component, (units, count), rng).sum(axis=0) for component, units in used)
    return np.asarray(up >= model.spec.required)


def _lives(
    model: SubsystemModel, options: Choices, component: int, shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    law = law_of(model.components[component]) or Stages((float(model.setting(component, "failure_rate", options)[0]),))
    with np.errstate(divide="ignore"):
        return law.sample(rng, shape) / model.stretch(options)[0, component]


def _units_up(
    model: SubsystemModel, options: Choices, component: int, shape: tuple[int, int], rng: np.random.Generator
) -> Array:
    stretch = model.stretch(options)[0, component]
    if model.components[component].reliability is not None:
        return rng.random(shape) < model.setting(component, "reliability", options) ** stretch
    repair_rate = model.setting(component, "repair_rate", options)
    if repair_rate is None or not np.all(repair_rate):
        return _lives(model, options, component, shape, rng) > model.mission_time
    # A unit forgets its state within a few cycles, so a long mission is followed only near its end.
    forgetting = np.ravel(repair_rate + stretch * model.setting(component, "failure_rate", options))[0]
    left = np.full(math.prod(shape), min(model.mission_time, MAX_REPAIR_CYCLES / forgetting))
    up, open_units = np.ones(len(left), bool), np.arange(len(left))
    while len(open_units):
        left[open_units] -= _lives(model, options, component, open_units.shape, rng)
        open_units = open_units[left[open_units] > 0]
        left[open_units] -= rng.exponential(size=len(open_units)) / repair_rate
        up[open_units] = left[open_units] > 0
        open_units = open_units[up[open_units]]
    return up.reshape(shape)


def _standby_works(model: SubsystemModel, lives: Array, rng: np.random.Generator) -> Array:
    switch, required, count, end = model.spec.switch, model.spec.required, lives.shape[1], model.mission_time
    quality = rng.random(count)  # one draw settles a switch that is good or bad throughout, or its life

    def switches(times: Array) -> Array:
        if switch.model == "continuous":
            return quality < switch.reliability ** (np.minimum(times, end) / end)
        return np.asarray((rng.random(count) if switch.model == "demand" else quality) < switch.reliability)

    works = switches(np.zeros(count)) if switch.at_start else np.ones(count, bool)
    failures, columns = lives[:required].copy(), np.arange(count)
    for spare in lives[required:]:
        position = failures.argmin(axis=0)
        when = failures[position, columns]
        works &= (when > end) | switches(when)
        failures[position, columns] += np.where(when > end, 0, spare)
    return works & (failures.min(axis=0) > end)
