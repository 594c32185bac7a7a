"""Lists a subsystem's options."""

import math
from functools import lru_cache

import numpy as np

from rapopt.arrays import Array, ramps, undominated
from rapopt.errors import InputError, TooLargeError
from rapopt.evaluator.choices import Choices
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.evaluator.system import System
from rapopt.problem.fields import MAX_UNITS
from rapopt.reliability.probability import complement
from rapopt.tolerances import with_tolerance

MAX_MENU = 500_000
MAX_MENU_CELLS = 12_000_000  # options times components
MAX_CHAIN_WORK = 2e10  # multiplications for one subsystem's repair chains, about ten seconds
_SMALL_MENU = 2_000  # listed whole from a shared template; larger ones are cut to the limits
ADVICE = "lower max_units, or use the method 'auto' or 'local', which need no list"


def least_uses(model: SubsystemModel) -> Array:
    """A lower bound on each of the subsystem's uses."""
    spec = model.spec
    least = spec.fewest_units * model.unit_uses.min(axis=0)
    if model.formulas and not model.mixes:
        return _uses_by_size(model).min(axis=(0, 1))
    return least + spec.crew.min * model.repairer_uses if spec.crew else least


def _uses_by_size(model: SubsystemModel) -> Array:
    """By component, unit count and resource: the least use, over every value of the parameters."""
    spec = model.spec
    fewest = 1 if model.mixes else spec.fewest_units
    options = plain_options(model, _single_kinds(len(model.components), fewest, spec.max_units or MAX_UNITS))
    best = model.at_positions(options, np.ones(options.parameters.shape))
    return model.uses(options, best.parameters).reshape(len(model.components), -1, len(model.resources))


def rooms(system: System, limits: Array) -> Array:
    """By subsystem and resource: what is left for it when all the others use the least they can."""
    least = np.array([least_uses(model) for model in system.models])
    return with_tolerance(with_tolerance(limits)) - (least.sum(axis=0) - least)


def most_units(model: SubsystemModel, room: Array) -> Array:
    """For each component, how many units the subsystem could hold."""
    spec = model.spec
    if model.formulas and spec.max_units is None:
        fits = np.all(_uses_by_size(model) <= room, axis=2)
        most = np.where(fits[:, -1], np.inf, MAX_UNITS - fits[:, ::-1].argmax(axis=1)) * fits.any(axis=1)
    else:
        with np.errstate(divide="ignore", invalid="ignore"):
            most = np.where(model.unit_uses > 0, room / model.unit_uses, np.inf).min(axis=1, initial=np.inf)
    most = np.clip(np.floor(most), spec.fewest_units, spec.max_units or np.inf)
    if np.isinf(most).any():
        raise InputError(
            f"subsystem {spec.name!r}: max_units is missing, and no limit bounds the number of units of "
            f"component {model.components[int(most.argmax())].name!r}"
        )
    if most.max() > MAX_UNITS:
        most = np.where((most > MAX_UNITS) & _saturated(model), MAX_UNITS // 2, most)
    if most.max() > MAX_UNITS:
        raise InputError(
            f"subsystem {spec.name!r}: max_units is missing, and the limits allow {most.max():,.0f} units, "
            f"over the {MAX_UNITS:,} that rapopt takes; set max_units"
        )
    return most.astype(int)


def _saturated(model: SubsystemModel) -> Array:
    """For each component, whether units beyond half the most that rapopt takes can gain nothing."""
    kinds = len(model.components)
    saturated = np.full(kinds, not (model.formulas or model.spec.crew) and model.spec.fewest_units <= MAX_UNITS // 2)
    for strategy in model.spec.strategy if saturated.any() else ():
        many, more = (
            model.loss(plain_options(model, np.eye(kinds, dtype=int) * units, strategy == "cold"))
            for units in (MAX_UNITS // 2, MAX_UNITS)
        )
        saturated &= many <= np.maximum(more * (1 + 1e-14), 1e-100)
    return saturated


def most_repairers(model: SubsystemModel, units: Array) -> Array:
    """More repairers than spares are never busy before the subsystem fails."""
    crew = model.spec.crew
    assert crew is not None
    return np.clip(units - model.spec.required, crew.min, MAX_UNITS if crew.max is None else crew.max)


def plain_options(model: SubsystemModel, counts: Array, cold: bool = False) -> Choices:
    """These unit counts with no activities, the smallest crew and the least reliable parameters."""
    size = len(counts)
    options = Choices(
        counts,
        np.full(size, cold),
        np.zeros((size, len(model.activities)), bool),
        np.full(size, model.spec.crew.min if model.spec.crew else 0),
        np.zeros((size, len(model.parameters))),
    )
    return model.at_positions(options, options.parameters) if model.parameters else options


def _check_size(model: SubsystemModel, size: float, most: int = MAX_MENU) -> None:
    if size > most or size * len(model.components) > MAX_MENU_CELLS:
        cause = "mixing" if model.mixes else "activities" if model.activities else "its choices"
        raise TooLargeError(f"subsystem {model.spec.name!r}: too many options to list, from {cause}; {ADVICE}")


@lru_cache(maxsize=64)
def _single_kinds(kinds: int, fewest: int, most: int) -> Array:
    return np.kron(np.eye(kinds, dtype=int), np.arange(fewest, most + 1)[:, None])


@lru_cache(maxsize=64)
def every_mix(kinds: int, fewest: int, most: int) -> Array:
    counts = np.zeros((1, 0), int)
    for _ in range(kinds):
        rows, added = ramps(most + 1 - counts.sum(axis=1))
        counts = np.column_stack([added, counts[rows]])
    return counts[counts.sum(axis=1) >= fewest]


def _affordable_mixes(model: SubsystemModel, room: Array, most: Array, longest: int) -> Array:
    spec = model.spec
    # The unit count is one more resource. The smallest designs always stay, so that no menu is empty.
    sizes = np.column_stack([model.unit_uses, np.ones(len(most))])
    left = np.append(np.maximum(room, spec.fewest_units * model.unit_uses.max(axis=0)), spec.max_units or np.inf)
    lefts, counts = left[None], np.zeros((1, len(most)), int)
    for kind, size in enumerate(sizes):
        lengths = np.minimum((lefts[:, size > 0] / size[size > 0]).min(axis=1) + 1e-9, most[kind]).astype(int) + 1
        _check_size(model, lengths.sum(), longest)
        rows, added = ramps(lengths)
        lefts, counts = lefts[rows] - added[:, None] * size, counts[rows]
        counts[:, kind] = added
    return counts[counts.sum(axis=1) >= spec.fewest_units]


def _efficient_mixes(model: SubsystemModel, room: Array, most: Array) -> Array:
    """With one unit required, uses and ln of the failure probability add up, so beaten mixes go as units come."""
    spec, kinds = model.spec, len(model.components)
    hazards = model.unit_hazards(plain_options(model, np.ones((1, kinds), int)))[0]
    unit = np.column_stack([model.unit_uses, -np.minimum(complement(hazards), 1e4)])
    useful = np.flatnonzero(undominated(unit))
    # On a binary grid, sums don't depend on their order, so one mix is never kept twice.
    grain = 2.0 ** (np.frexp(np.abs(unit).max(axis=0))[1] - 44)
    unit = np.rint(unit / grain) * grain
    room = np.maximum(room, spec.fewest_units * model.unit_uses.max(axis=0))
    counts, points, found, work = np.zeros((1, kinds), int), np.zeros((1, unit.shape[1])), [], 0
    for units in range(1, (spec.max_units or int(most.sum())) + 1):
        work += len(points) * len(useful)
        _check_size(model, work // 2)
        parents, added = np.divmod(np.arange(len(points) * len(useful)), len(useful))
        points = points[parents] + unit[useful[added]]
        kept = np.flatnonzero((points[:, :-1] <= room * (1 + 1e-9)).all(axis=1))
        kept = kept[undominated(points[kept])]
        counts, points = counts[parents[kept]], points[kept]
        counts[np.arange(len(kept)), useful[added[kept]]] += 1
        if not len(kept):
            break
        found += [counts] if units >= spec.fewest_units else []
    return np.vstack(found)


def _mixes(model: SubsystemModel, room: Array, most: Array, pruned: bool) -> Array:
    additive = model.spec.required == 1 and not (model.activities or model.formulas or model.parameters)
    if not (pruned and additive):
        return _affordable_mixes(model, room, most, MAX_MENU)
    try:
        return _affordable_mixes(model, room, most, 10 * _SMALL_MENU)
    except TooLargeError:
        return _efficient_mixes(model, room, most)


def unit_counts(model: SubsystemModel, room: Array, mixed: bool, pruned: bool = False) -> Array:
    kinds, fewest, cap = len(model.components), model.spec.fewest_units, model.spec.max_units
    if cap is not None and (math.comb(kinds + cap, kinds) if mixed else kinds * cap) <= _SMALL_MENU:
        return (every_mix if mixed else _single_kinds)(kinds, fewest, cap)
    most = most_units(model, room)
    if mixed:
        return _mixes(model, room, most, pruned)
    _check_size(model, (most - fewest + 1).sum())
    kind, added = ramps(most - fewest + 1)
    return (kind[:, None] == np.arange(kinds)) * (fewest + added)[:, None]


def with_crews(model: SubsystemModel, options: Choices) -> Choices:
    if model.spec.crew is None:
        return options
    lengths = most_repairers(model, options.counts.sum(axis=1)) - model.spec.crew.min + 1
    _check_size(model, lengths.sum())
    rows, added = ramps(lengths)
    return options.take(rows)._replace(repairers=model.spec.crew.min + added)


def list_options(model: SubsystemModel, room: Array, pruned: bool = False) -> Choices:
    """Every option that could fit in the room. Continuous parameters are left at their least reliable."""
    strategies = [cold for cold in (False, True) if ("cold" if cold else "active") in model.spec.strategy]
    parts = [
        plain_options(model, unit_counts(model, room, model.mixes and not cold, pruned), cold) for cold in strategies
    ]
    options = with_crews(model, Choices.join(parts))
    if model.activities:
        applies = (options.counts > 0) @ model.activity_reach.T
        _check_size(model, (2.0 ** applies.sum(axis=1)).sum())
        for column, reach in enumerate(model.activity_reach):
            upgraded = options.take(options.counts[:, reach].any(axis=1))
            upgraded.activities[:, column] = True
            options = Choices.join([options, upgraded])
    if model.spec.crew and 40 * ((options.counts.sum(axis=1) + 20.0) ** 3).sum() > MAX_CHAIN_WORK:
        raise TooLargeError(
            f"subsystem {model.spec.name!r}: too many repair chains to solve; lower max_units or crew.max"
        )
    return options
