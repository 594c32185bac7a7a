"""How many units a subsystem can hold, and the lists of unit counts that could fit."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np

from rapopt.arrays import Bools, Floats, Ints, ramps, undominated
from rapopt.clock import Clock
from rapopt.errors import InputError, TooLargeError
from rapopt.evaluator.choices import Choices
from rapopt.evaluator.losses import chain_lengths
from rapopt.evaluator.subsystem import Alike, SubsystemModel
from rapopt.problem.fields import MAX_UNITS
from rapopt.reliability.active import strength_of

MAX_MENU = 500_000
MAX_MENU_CELLS = 12_000_000  # options times components
SMALL_MENU = 2_000  # listed whole from a shared template; larger ones are cut to the limits
UNPRUNED_MENUS = 10  # small ones; up to that length, a list of all mixes is quicker than one of the efficient
ADVICE = "lower max_units, or use the method 'auto' or 'local', which need no list"


class Unbounded(InputError):
    """Nothing says how many units a subsystem could have."""


def options_of(model: SubsystemModel, counts: Ints, strategy: int = 0) -> Choices:
    """These unit counts with no activities, the smallest crew, the rarest tests and the least reliable parameters."""
    size, spec = len(counts), model.spec
    options = Choices(
        counts,
        np.full(size, strategy),
        np.zeros((size, len(model.activities)), bool),
        np.full(size, spec.crew.min if spec.crew else 0),
        np.zeros((size, len(model.parameters))),
        None,
        np.full(size, spec.test_interval[-1]) if spec.test_interval else None,
    )
    return model.at_positions(options, options.parameters) if model.parameters else options


def check_size(model: SubsystemModel, size: float, most: int = MAX_MENU) -> None:
    if size > most or size * len(model.components) > MAX_MENU_CELLS:
        cause = "activities" if model.activities else "its choices"
        cause = "mixing" if model.mixes else cause
        raise TooLargeError(f"subsystem {model.spec.name!r}: too many options to list, from {cause}; {ADVICE}")


def uses_by_size(model: SubsystemModel) -> Floats:
    """By component, unit count and resource: the least use, over every value of the parameters."""
    spec = model.spec
    fewest = 1 if model.mixes else spec.fewest_units
    options = options_of(model, single_kinds(len(model.components), fewest, spec.max_units or MAX_UNITS))
    best = model.at_positions(options, np.ones(options.parameters.shape))
    return model.uses_before_repairs(options, best.parameters).reshape(len(model.components), -1, len(model.resources))


def most_units(model: SubsystemModel, room: Floats) -> Ints:
    """For each component, how many units the subsystem could hold.

    A count that is too large is cut where more units gain nothing at the mission time.
    """
    spec, unit_uses = model.spec, model.least_unit_uses
    if model.formulas and spec.max_units is None:
        fits = np.all(uses_by_size(model) <= room, axis=2)
        most = np.where(fits[:, -1], np.inf, MAX_UNITS - fits[:, ::-1].argmax(axis=1))
        most = np.where(fits.any(axis=1), most, 0)
    else:
        with np.errstate(divide="ignore", invalid="ignore"):
            most = np.where(unit_uses > 0, room / unit_uses, np.inf).min(axis=1, initial=np.inf)
    most = np.clip(np.floor(most), spec.fewest_units, spec.max_units or np.inf)
    if model.sized:
        # The smallest designs always stay, so that no menu is empty.
        smallest = np.where(model.sizes.works_alone, model.sizes.fewest_alone, model.sizes.smallest)
        stocks = [
            np.inf if component.stock is None else min(component.stock, spec.unit_ceiling)
            for component in model.components
        ]
        most = np.minimum(np.maximum(most, smallest), stocks)
    if np.isinf(most).any():
        raise Unbounded(
            f"subsystem {spec.name!r}: max_units is missing, and no limit bounds the number of units of "
            f"component {model.components[int(most.argmax())].name!r}"
        )
    if most.max() > MAX_UNITS:
        most = np.where(most > MAX_UNITS, np.minimum(_saturation(model), most), most)
    if most.max() > spec.unit_ceiling:
        raise InputError(
            f"subsystem {spec.name!r}: max_units is missing, and the limits allow {most.max():,.0f} units, "
            f"over the {spec.unit_ceiling:,} that rapopt takes; set max_units"
        )
    return most.astype(int)


def _saturation(model: SubsystemModel) -> Floats:
    """For each component, a count beyond which units gain nothing; infinite if none is found."""
    found, ceiling = np.full(len(model.components), np.inf), model.spec.unit_ceiling
    fleet = model.sizes.fewest_alone + (MAX_UNITS // 2 << np.arange(8))[:, None]  # up to 64,000 spares
    for units in [np.full(len(found), MAX_UNITS // 2), *(fleet if ceiling > MAX_UNITS else ())]:
        if np.isinf(found).any():
            found = np.where(
                _saturated(model, np.minimum(units, ceiling)) & (units < ceiling), np.fmin(found, units), found
            )
    return found


def _saturated(model: SubsystemModel, units: Ints) -> Bools:
    """For each component, whether its count is as good as the most that rapopt takes."""
    kinds, most = len(model.components), np.full(len(units), model.spec.unit_ceiling)
    saturated = np.maximum(model.sizes.fewest_alone, [part.keep for part in model.components]) <= units
    saturated &= not (model.formulas or model.spec.crew)
    saturated &= all(strategy.monotone for strategy in model.strategies) and not model.named_in_rules
    saturated &= not model.in_scenarios
    for strategy in range(len(model.strategies)) if saturated.any() else ():
        many, more = (options_of(model, np.diag(n), strategy) for n in (units, most))
        if chain_lengths(model, many).any():
            return np.zeros(kinds, bool)
        saturated &= model.loss(many) <= np.maximum(model.loss(more) * (1 + 1e-14), 1e-100)
    return saturated


@lru_cache(maxsize=64)
def single_kinds(kinds: int, fewest: int, most: int) -> Ints:
    return np.kron(np.eye(kinds, dtype=int), np.arange(fewest, most + 1)[:, None])


@lru_cache(maxsize=64)
def every_mix(kinds: int, fewest: int, most: int) -> Ints:
    counts = np.zeros((1, 0), int)
    for _ in range(kinds):
        rows, added = ramps(most + 1 - counts.sum(axis=1))
        counts = np.column_stack([added, counts[rows]])
    return counts[counts.sum(axis=1) >= fewest]


def _roomy(model: SubsystemModel, room: Floats) -> Floats:
    """The room, or more where the smallest designs need it: they always stay, so that no menu is empty."""
    units = int(model.sizes.smallest.sum()) if model.sized else model.spec.fewest_units
    return np.maximum(room, units * model.least_unit_uses.max(axis=0) * (1 + 1e-9))


def fitting_mixes(sizes: Floats, rooms: Floats, most: Ints, check: Callable[[int], None]) -> tuple[Ints, Ints]:
    """For several subsystems at once, every row of counts that fits, from no units up; and whose each one is.

    `sizes` is by subsystem, component and resource. `check` is told how many rows there are about to be.
    """
    # What is left is by resource and then by row, since NumPy is slow along a short last axis.
    lefts, owners, steps = rooms.T, np.arange(len(rooms)), []
    for kind, own in enumerate(sizes.transpose(1, 2, 0)):
        size = own if len(rooms) == 1 else own.take(owners, axis=1)
        fitting = np.divide(lefts, size, out=np.full(lefts.shape, np.inf), where=size > 0).min(axis=0) + 1e-9
        lengths = np.minimum(np.maximum(fitting, 0), most[owners, kind]).astype(int) + 1
        check(lengths.sum())
        parents, added = ramps(lengths)
        owners = owners[parents]
        steps.append((parents, added))
        if len(steps) < most.shape[1]:
            lefts = lefts.take(parents, axis=1) - added * (own if len(rooms) == 1 else own.take(owners, axis=1))
    rows: Ints = np.arange(len(owners))
    counts = np.empty((len(steps), len(owners)), int)
    for kind, (parents, added) in reversed(list(enumerate(steps))):
        counts[kind], rows = added[rows], parents[rows]
    return counts.T, owners


def _affordable_mixes(model: SubsystemModel, room: Floats, most: Ints, longest: int) -> Ints:
    # The unit count is one more resource.
    sizes = np.column_stack([model.least_unit_uses, np.ones(len(most))])
    room = np.append(_roomy(model, room), model.spec.max_units or np.inf)
    counts = fitting_mixes(sizes[None], room[None], most[None], partial(check_size, model, most=longest))[0]
    return counts.compress(counts.sum(axis=1) >= model.spec.fewest_units, axis=0)


def short_mixes(models: Sequence[SubsystemModel], rooms: Floats) -> list[Ints] | None:
    """What `unit_counts` gives for each of some plain mixing subsystems; None unless they are short together."""

    def check(rows: int) -> None:
        if rows > UNPRUNED_MENUS * SMALL_MENU:
            raise TooLargeError

    unit_uses = Alike(models).unit_uses
    fewest, caps = np.array([(model.spec.fewest_units, model.spec.max_units or np.inf) for model in models]).T[
        :, :, None
    ]
    alone = np.divide(rooms[:, None], unit_uses, out=np.full(unit_uses.shape, np.inf), where=unit_uses > 0)
    most = np.clip(np.floor(alone.min(axis=2, initial=np.inf)), fewest, caps)
    if most.max() > MAX_UNITS:
        return None
    sizes = np.dstack([unit_uses, np.ones(most.shape)])
    rooms = np.hstack([np.maximum(rooms, fewest * unit_uses.max(axis=1) * (1 + 1e-9)), caps])
    try:
        counts, owners = fitting_mixes(sizes, rooms, most.astype(int), check)
    except TooLargeError:
        return None
    legal = counts.sum(axis=1) >= fewest[owners, 0]
    counts, starts = counts.compress(legal, axis=0), owners[legal].searchsorted(np.arange(len(models) + 1))
    return [counts[start:end] for start, end in itertools.pairwise(starts.tolist())]


def _on_binary_grid(figures: Floats) -> Floats:
    """Then sums don't depend on their order, so one mix is never kept twice."""
    grain = 2.0 ** (np.frexp(np.abs(figures).max(axis=0))[1] - 44)
    return np.rint(figures / grain) * grain


def _efficient_by_unit(model: SubsystemModel, room: Floats, most: Ints, clock: Clock) -> Ints:
    """Where each unit adds its own uses and ln of its chance of failure, beaten mixes go as units come."""
    spec, kinds, unit = model.spec, len(model.components), _unit_figures(model)
    useful, room = np.flatnonzero(undominated(unit)), np.maximum(room, spec.fewest_units * unit[:, :-1].max(axis=0))
    unit = _on_binary_grid(unit)
    counts, points, found, work = np.zeros((1, kinds), int), np.zeros((1, unit.shape[1])), [], 0
    for units in range(1, (spec.max_units or int(most.sum())) + 1):
        work += len(points) * len(useful)
        check_size(model, work // 2)
        parents, added = np.divmod(np.arange(len(points) * len(useful)), len(useful))
        points = points[parents] + unit[useful[added]]
        kept = np.flatnonzero((points[:, :-1] <= room * (1 + 1e-9)).all(axis=1))
        kept = kept[undominated(points[kept], clock)]
        counts, points = counts[parents[kept]], points[kept]
        counts[np.arange(len(kept)), useful[added[kept]]] += 1
        if not len(kept):
            break
        found += [counts] if units >= spec.fewest_units else []
    return np.vstack(found)


def _efficient_by_component(model: SubsystemModel, room: Floats, most: Ints, clock: Clock) -> Ints:
    """With a common cause or a stock, only whole components add up, so beaten mixes go as components come."""
    spec, kinds, room = model.spec, len(most), _roomy(model, room)
    counts, points = np.zeros((1, kinds), int), np.zeros((1, len(room) + 1))
    for kind in np.flatnonzero(most).tolist():
        alone = options_of(model, np.outer(np.arange(1, most[kind] + 1), np.arange(kinds) == kind))
        gains = -strength_of(model.loss(alone))
        steps = np.vstack([np.zeros(len(room) + 1), np.column_stack([model.uses_before_repairs(alone), gains])])
        parents, added = ramps(np.minimum(most[kind], model.sizes.most - counts.sum(axis=1)) + 1)
        check_size(model, len(parents))
        points, units = points[parents] + steps[added], counts.sum(axis=1)[parents] + added
        kept = np.flatnonzero((points[:, :-1] <= room * (1 + 1e-9)).all(axis=1))
        # Fewer units leave room under max_units, and more come nearer to min_units.
        sizes = [units * (spec.max_units is not None), -np.minimum(units, spec.fewest_units)]
        kept = kept[undominated(np.column_stack([points, *sizes])[kept], clock)]
        counts, points = counts[parents[kept]], points[kept]
        counts[:, kind] = added[kept]
    return counts[counts.sum(axis=1) >= spec.fewest_units]


def _unit_figures(model: SubsystemModel) -> Floats:
    """By component: one unit's uses, and ln of its chance of failure."""
    alone = options_of(model, np.eye(len(model.components), dtype=int))
    return np.column_stack([model.uses(alone), -strength_of(model.unit_hazards(alone)[0])])


def _of_unbeaten_components(model: SubsystemModel, room: Floats, most: Ints) -> Ints:
    """However many units are required, a better one never hurts."""
    return _affordable_mixes(model, room, most * undominated(_unit_figures(model)), MAX_MENU)


def _mixes(model: SubsystemModel, room: Floats, most: Ints, pruning: Clock | None) -> Ints:
    """Where one working unit is enough and components fail independently, the logs of their failures add up."""
    steady = model.independent and not (model.activities or model.formulas or model.parameters or model.named_in_rules)
    steady = steady and model.ranked_by_units
    by_unit, additive = model.shares is None and not model.sized, (model.sizes.required == 1).all()
    if pruning is None or not (steady and (by_unit or (additive and not model.pays_for_repairs))):
        return _affordable_mixes(model, room, most, MAX_MENU)
    try:
        return _affordable_mixes(model, room, most, UNPRUNED_MENUS * SMALL_MENU)
    except TooLargeError:
        if not additive:
            return _of_unbeaten_components(model, room, most)
        return (_efficient_by_unit if by_unit else _efficient_by_component)(model, room, most, pruning)


def unit_counts(model: SubsystemModel, room: Floats, mixed: bool, pruning: Clock | None = None) -> Ints:
    """The legal counts that could fit. Without `mixed` there are none where only a mix is legal.

    With `pruning`, a long list loses the mixes that others beat; or OutOfTime is raised when that clock runs out.
    """
    counts = _counts_in_range(model, room, mixed, pruning)
    return counts[model.sizes.allow(counts)] if model.sized else counts


def whole_template(kinds: int, fewest: int, most: int, mixed: bool) -> Ints | None:
    """Every count in the range, as one array that subsystems share; None if there are too many."""
    if (math.comb(kinds + most, kinds) if mixed else kinds * most) > SMALL_MENU:
        return None
    return (every_mix if mixed else single_kinds)(kinds, fewest, most)


def _counts_in_range(model: SubsystemModel, room: Floats, mixed: bool, pruning: Clock | None) -> Ints:
    kinds, fewest, cap = len(model.components), model.spec.fewest_units, model.spec.max_units
    if cap is not None and (whole := whole_template(kinds, fewest, cap, mixed)) is not None:
        return whole
    most = most_units(model, room)
    if mixed:
        return _mixes(model, room, most, pruning)
    lengths = np.maximum(most - fewest + 1, 0)
    check_size(model, lengths.sum())
    kind, added = ramps(lengths)
    return (kind[:, None] == np.arange(kinds)) * (fewest + added)[:, None]
