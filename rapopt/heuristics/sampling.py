"""Samples of a subsystem's options, which stand in for a menu that is too large to list."""

import math

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.clock import Clock
from rapopt.evaluator.choices import Choices
from rapopt.evaluator.decisions import Scored
from rapopt.evaluator.losses import chain_lengths
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.menus.listing import most_repairers, options_of, strategies_of, unit_counts, with_none

FIRST_SAMPLE = 60
FIRST_SPARES = 20  # where each option is costly to score
LONGEST_MIX = 256  # states of a mix's repair chain; a longer one takes tenths of a second
STRATEGY_CHANGE, UNIT_CHANGE, COMPONENT_CHANGE, INTERVAL_CHANGE = 0.15, 0.4, 0.2, 0.3  # chances, for each option
CHOICE_CHANGE = 0.3  # likewise, of a strategy's own decisions
COSTLY_AT_ONCE = 16  # options between two readings of the clock


def scored_in_time(model: SubsystemModel, options: Choices, clock: Clock) -> Scored:
    """The options, or as many of the first as there was time for."""
    step = COSTLY_AT_ONCE if model.costly and clock.remaining < math.inf else options.size
    losses = [model.loss(options.take(slice(step)))]
    while step * len(losses) < options.size and not clock.expired:
        losses.append(model.loss(options.take(slice(step * len(losses), step * (len(losses) + 1)))))
    options = options.take(slice(step * len(losses)))
    return Scored(options, np.concatenate(losses), model.uses(options))


def with_variants(model: SubsystemModel, options: Choices, wanted: Ints) -> Choices:
    """With those of their strategies' own decisions, or the last that there is."""
    ways = np.array([strategy.variants(model, options.counts) for strategy in model.strategies])
    return options._replace(variant=np.clip(wanted, 0, ways[options.strategy, np.arange(options.size)] - 1))


def _varied_choices(model: SubsystemModel, options: Choices, before: Ints, rng: np.random.Generator) -> Choices:
    most = with_variants(model, options, np.full(options.size, np.iinfo(int).max)).variants
    if not most.any():
        return options
    return with_variants(
        model, options, np.where(rng.random(options.size) < CHOICE_CHANGE, rng.integers(most + 1), before)
    )


def _varied_counts(model: SubsystemModel, before: Ints, alone: Bools, rng: np.random.Generator) -> Ints:
    counts, (size, kinds), each = before.copy(), before.shape, np.arange(len(before))
    for _ in range(2):
        held = (rng.random(counts.shape) * (counts > 0)).argmax(axis=1)
        counts[each, held] -= (rng.random(size) < UNIT_CHANGE) & (counts[each, held] > 0)
        counts[each, rng.integers(kinds, size=size) if model.mixes else held] += rng.random(size) < UNIT_CHANGE
    kind = np.where(rng.random(size) < COMPONENT_CHANGE, rng.integers(kinds, size=size), before.argmax(axis=1))
    counts = np.where(alone[:, None], (kind[:, None] == np.arange(kinds)) * counts.sum(axis=1)[:, None], counts)
    if model.sized and (near := alone & counts.any(axis=1)).any():
        counts[near] = model.sizes.nearest(counts[near], alone[near])  # another component may need more units
    return counts


def vary(model: SubsystemModel, options: Choices, rng: np.random.Generator) -> Choices:
    """Each option with a unit or two added, removed or replaced, and its other decisions now and then changed."""
    spec, size, strategies = model.spec, options.size, strategies_of(model)
    chosen, intervals = options.strategy, options.test_interval
    if len(strategies) > 1:
        changed = rng.random(size) < STRATEGY_CHANGE
        steps = changed * (rng.integers(1, len(strategies), size) if len(strategies) > 2 else 1)
        chosen = np.array(strategies)[(np.searchsorted(strategies, chosen) + steps) % len(strategies)]
    mixing = np.array([model.mixes_under(strategy) for strategy in model.strategies])
    counts = _varied_counts(model, options.counts, ~mixing[chosen], rng)
    activities = options.activities ^ (rng.random(options.activities.shape) < 1.2 / (len(model.activities) + 1))
    activities &= (counts > 0) @ model.activity_reach.T
    repairers = options.repairers
    if spec.crew:
        most = most_repairers(model, counts.sum(axis=1))
        repairers = np.clip(repairers + rng.integers(-1, 2, size), spec.crew.min, most)
    if len(spec.test_interval) > 1:
        intervals = np.where(
            rng.random(size) < INTERVAL_CHANGE, rng.choice(spec.test_interval, size), options.intervals
        )
    positions = np.array(
        [[p.position(v) for p, v in zip(model.parameters, row, strict=True)] for row in options.parameters]
    )
    positions = np.clip(positions + rng.normal(size=positions.shape) * 10 ** rng.uniform(-2.5, -0.3, (size, 1)), 0, 1)
    varied = model.at_positions(Choices(counts, chosen, activities, repairers, positions, None, intervals), positions)
    varied = _varied_choices(model, varied, options.variants, rng).take(model.sizes.allow(counts))
    if model.mixes and model.solves_chains and varied.size:
        return varied.take(
            (np.count_nonzero(varied.counts, axis=1) == 1) | (chain_lengths(model, varied) <= LONGEST_MIX)
        )
    return varied


def first_sample(model: SubsystemModel, room: Floats, rng: np.random.Generator) -> Choices:
    """Options of one component, and a draw of them with their other decisions made at random."""
    spec, counts = model.spec, unit_counts(model, room, mixed=False)
    if spec.crew or model.costly:
        counts = counts[(counts <= model.sizes.fewest_alone + FIRST_SPARES).all(axis=1)]
    if not len(counts):
        counts = model.sizes.smallest[None]
    plain = Choices.join([options_of(model, counts, strategy) for strategy in strategies_of(model)])
    if spec.crew and not model.first_failure:  # without a repairer, it would be down for good
        plain = Choices.join([plain, plain._replace(repairers=most_repairers(model, np.ones(plain.size, int)))])
    plain = _varied_choices(model, plain, plain.variants, rng)
    if not (model.parameters or model.activities or len(spec.test_interval) > 1):
        return with_none(model, plain)
    drawn = plain.take(rng.integers(plain.size, size=FIRST_SAMPLE * (1 + 3 * bool(model.parameters))))
    drawn = drawn._replace(
        activities=(rng.random(drawn.activities.shape) < rng.random((drawn.size, 1)))
        & ((drawn.counts > 0) @ model.activity_reach.T)
    )
    if spec.test_interval:
        drawn = drawn._replace(test_interval=rng.choice(spec.test_interval, drawn.size))
    return with_none(model, Choices.join([plain, model.at_positions(drawn, rng.random(drawn.parameters.shape))]))
