"""Lists a subsystem's options."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from functools import cache, lru_cache, partial

import numpy as np

from rapopt.arrays import Floats, Ints, ramps
from rapopt.clock import Clock
from rapopt.errors import InputError, TooLargeError
from rapopt.evaluator.choices import Choice, Choices
from rapopt.evaluator.losses import chain_lengths
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.evaluator.system import System
from rapopt.menus.counts import (
    ADVICE,
    check_size,
    every_mix,
    most_units,
    options_of,
    short_mixes,
    single_kinds,
    unit_counts,
    uses_by_size,
    whole_template,
)
from rapopt.problem.fields import MAX_UNITS
from rapopt.reliability.mixed_repair import MAX_STATES
from rapopt.tolerances import with_tolerance

__all__ = [
    "ADVICE",
    "each_menu",
    "every_mix",
    "least_uses",
    "list_options",
    "may_be_pruned",
    "most_repairers",
    "most_units",
    "options_of",
    "rooms",
    "smallest_choice",
    "smallest_options",
    "strategies_of",
    "unit_counts",
]

MAX_CHAIN_WORK = 2e10  # multiplications for one subsystem's repair chains, about ten seconds
LISTED_TOGETHER = 16  # subsystems with short lists of mixes; more would seldom be short together
_PRODUCTS = 40  # of matrices, for one chain


def least_uses(model: SubsystemModel) -> Floats:
    """A lower bound on each of the subsystem's uses."""
    spec = model.spec
    if model.optional:
        return np.zeros(len(model.resources))
    if model.formulas and not model.mixes:
        return uses_by_size(model).min(axis=(0, 1))
    if spec.demand is None:
        least = spec.fewest_units * model.least_unit_uses.min(axis=0)
    elif model.mixes:
        least = model.sizes.fewest_alone.min() * model.least_unit_uses.min(axis=0)
    else:
        least = (model.sizes.fewest_alone[:, None] * model.least_unit_uses).min(axis=0)
    return least + spec.crew.min * model.repairer_uses if spec.crew else least


def _least_plain_uses(models: Sequence[SubsystemModel]) -> Floats:
    each = models[0].amounts([part.uses for model in models for part in model.components])
    starts = np.cumsum([0, *(len(model.components) for model in models[:-1])])
    return np.array([[model.spec.fewest_units] for model in models]) * np.minimum.reduceat(each, starts)


def rooms(system: System, limits: Floats) -> Floats:
    """By subsystem and resource: what is left for it when all the others use the least they can."""
    if all(model.is_plain for model in system.models):
        least = _least_plain_uses(system.models)
    else:
        least = np.array([least_uses(model) for model in system.models])
    copies = np.ones((len(least), 1))
    if system.copied:  # a member's room is for one copy, with as few copies as may be
        count = len(system.problem.subsystems)
        fewest = [model.assess(smallest_choice(model))[0] for model in system.models[count:]]
        copies = system.tree.multiples(np.append(np.zeros(count), fewest))[:, None]
    return (with_tolerance(with_tolerance(limits)) - ((least * copies).sum(axis=0) - least * copies)) / copies


def most_repairers(model: SubsystemModel, units: Ints) -> Ints:
    """Before the first failure only spares are ever under repair. After it, any unit may be."""
    crew = model.spec.crew
    assert crew is not None
    if not model.named_in_rules.isdisjoint(("repairers", "subsystem_use")):
        if crew.max is None:
            raise InputError(f"subsystem {model.spec.name!r}: a rule may call for repairers who idle, so set crew.max")
        return np.full(units.shape, crew.max)
    busy = units - model.sizes.required.min() if model.first_failure and not model.under_other_measures else units
    return np.clip(busy, crew.min, MAX_UNITS if crew.max is None else crew.max)


def strategies_of(model: SubsystemModel) -> list[int]:
    """Their places. Where only a mix is legal, those that take one."""
    if model.sized and not model.sizes.works_alone.any():
        return [place for place, strategy in enumerate(model.strategies) if model.mixes_under(strategy)]
    return list(range(len(model.strategies)))


def smallest_options(model: SubsystemModel) -> Choices:
    """Each component's fewest legal units, with nothing that is optional; or a small mix, where only a mix is legal."""
    if not model.sized:
        counts = single_kinds(len(model.components), model.spec.fewest_units, model.spec.fewest_units)
    elif model.sizes.works_alone.any():
        counts = np.diag(model.sizes.fewest_alone)[model.sizes.works_alone]
    else:
        counts = model.sizes.smallest[None]
    return with_none(model, options_of(model, counts, strategies_of(model)[0]))


def smallest_choice(model: SubsystemModel) -> Choice:
    """A legal choice with few units, and nothing that is optional."""
    return options_of(model, model.sizes.smallest[None], strategies_of(model)[0]).choice(0)


def with_none(model: SubsystemModel, options: Choices) -> Choices:
    """And first of all the option with no units, where the subsystem may be left out."""
    return Choices.join([Choices.of([model.left_out]), options]) if model.optional else options


def strategy_options(model: SubsystemModel, counts: Ints, strategy: int) -> Choices:
    """With every way to make the strategy's own decisions."""
    options, lengths = options_of(model, counts, strategy), model.strategies[strategy].variants(model, counts)
    if lengths.max(initial=1) == 1:
        return options
    check_size(model, lengths.sum())
    rows, variants = ramps(lengths)
    return options.take(rows)._replace(variant=variants)


def _with_crews(model: SubsystemModel, options: Choices) -> Choices:
    if model.spec.crew is None:
        return options
    lengths = most_repairers(model, options.counts.sum(axis=1)) - model.spec.crew.min + 1
    check_size(model, lengths.sum())
    rows, added = ramps(lengths)
    return options.take(rows)._replace(repairers=model.spec.crew.min + added)


def with_intervals(model: SubsystemModel, options: Choices) -> Choices:
    intervals = model.spec.test_interval[::-1]
    if len(intervals) < 2:
        return options
    check_size(model, options.size * len(intervals))
    repeated = options.take(np.arange(options.size).repeat(len(intervals)))
    return repeated._replace(test_interval=np.tile(intervals, options.size))


def _with_activities(model: SubsystemModel, options: Choices) -> Choices:
    applies = (options.counts > 0) @ model.activity_reach.T
    check_size(model, (2.0 ** applies.sum(axis=1)).sum())
    for column, reach in enumerate(model.activity_reach):
        upgraded = options.take(options.counts[:, reach].any(axis=1))
        upgraded.activities[:, column] = True
        options = Choices.join([options, upgraded])
    return options


def _check_chains(model: SubsystemModel, options: Choices) -> None:
    lengths = chain_lengths(model, options)
    if lengths.max() > MAX_STATES or _PRODUCTS * ((lengths[lengths > 0] + 20) ** 3).sum() > MAX_CHAIN_WORK:
        advice = "lower max_units or crew.max" if model.spec.crew else "lower max_units"
        raise TooLargeError(f"subsystem {model.spec.name!r}: too many repair chains to solve; {advice}")


@lru_cache(maxsize=64)
def _shared_menu(kinds: int, fewest: int, most: int, mixed: bool) -> Choices | None:
    counts = whole_template(kinds, fewest, most, mixed)
    return None if counts is None else Choices.plain(counts)


def _shared_options(model: SubsystemModel, mixes: bool = True) -> Choices | None:
    """A short menu that needs no room and that plain subsystems share, if it has one."""
    spec = model.spec
    if not spec.max_units or (not model.is_plain and (model.sized or model.batch_key is None)):
        return None
    return _shared_menu(len(model.components), spec.fewest_units, spec.max_units, mixes and model.mixes)


def list_options(model: SubsystemModel, room: Floats, pruning: Clock | None = None, mixes: bool = True) -> Choices:
    """Every option that could fit in the room. Continuous parameters are left at their least reliable.

    Without `mixes`, a mix is there only if nothing else is legal.
    """
    mixes = mixes and model.mixes
    if model.sized and not (mixes or model.sizes.works_alone.any()):
        return smallest_options(model)
    if (shared := _shared_options(model, mixes)) is not None:
        return shared
    parts = [
        strategy_options(
            model, unit_counts(model, room, mixes and model.mixes_under(model.strategies[own]), pruning), own
        )
        for own in strategies_of(model)
    ]
    options = with_intervals(model, _with_crews(model, Choices.join(parts)))
    if model.activities:
        options = _with_activities(model, options)
    if model.solves_chains:
        _check_chains(model, options)
    return with_none(model, options)


def may_be_pruned(model: SubsystemModel) -> bool:
    """Whether its menu could be long enough to lose the mixes that others beat."""
    return model.mixes and _shared_options(model) is None


def each_menu(system: System, limits: Floats, unmixed: Collection[int], pruning: Clock | None) -> Iterator[Choices]:
    """Each model's menu in turn. Neighbours with short lists of mixes are listed together."""
    models, all_rooms = system.models, cache(partial(rooms, system, limits))

    def plain_kinds(owner: int) -> int:
        """0 unless it is plain and has mixes of its own."""
        model = models[owner]
        wanted = model.is_plain and owner not in unmixed and may_be_pruned(model)
        return len(model.components) * wanted

    for kinds, group in itertools.groupby(range(len(models)), plain_kinds):
        while owners := list(itertools.islice(group, LISTED_TOGETHER)):
            if kinds and (short := short_mixes([models[owner] for owner in owners], all_rooms()[owners])):
                yield from map(Choices.plain, short)
                continue
            for owner in owners:
                model, mixes = models[owner], owner not in unmixed
                yield _shared_options(model, mixes) or list_options(model, all_rooms()[owner], pruning, mixes)
