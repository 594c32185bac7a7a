"""Stand-in menus for bounds, where the real ones are too large to list.

Every real option is matched by a stand-in that has no more loss and uses no more of anything.
"""

import math
from collections.abc import Collection
from contextlib import suppress
from functools import partial

import numpy as np

from rapopt.arrays import Floats, Ints, undominated
from rapopt.clock import Clock, OutOfTime
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Choices
from rapopt.evaluator.copies import CopiesModel
from rapopt.evaluator.losses import chain_lengths
from rapopt.evaluator.sizes import working_loss
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.evaluator.system import System
from rapopt.evaluator.units import share_of
from rapopt.menus.listing import (
    every_mix,
    least_uses,
    list_options,
    most_units,
    options_of,
    rooms,
    strategies_of,
    unit_counts,
)
from rapopt.menus.table import OptionFigures
from rapopt.reliability.laws import down_loss
from rapopt.reliability.proof_tests import Hazards, tested_loss
from rapopt.strategies.base import Batch

ROWS_IN_ALL = 600_000
ROWS_EACH = 30_000
COLUMN_CELLS = 2_000_000  # stand-ins times columns, under scenarios
LONGEST_CHAIN = 40  # states; a longer one stands in with no loss at all


def share_of_rows(system: System) -> int:
    return max(min(ROWS_EACH, ROWS_IN_ALL // len(system.models)), 50)


def short_menu(model: SubsystemModel, room: Floats, longest: int, clock: Clock) -> Choices | None:
    """The subsystem's real menu, if it is no longer than that, and there is time to list it."""
    kinds, cap = len(model.components), model.spec.max_units
    if model.mixes and cap and math.comb(kinds + cap, kinds) > longest and longest < ROWS_EACH:
        return None
    try:
        menu = list_options(model, room, clock)
    except (TooLargeError, OutOfTime):
        return None
    return menu if menu.size <= longest else None


def _at_best(model: SubsystemModel, options: Choices) -> Choices:
    return model.at_positions(options, np.ones(options.parameters.shape))


def _upgraded(model: SubsystemModel, options: Choices, interval: float) -> Choices:
    """With every activity, the most reliable parameters and that interval."""
    options = _at_best(model, options)._replace(activities=np.ones(options.activities.shape, bool))
    return options._replace(test_interval=np.full(options.size, interval)) if interval else options


def _best_intervals(model: SubsystemModel) -> tuple[float, ...]:
    """The shortest; but where failures pile up, a longer one may have its last test nearer the mission's end."""
    intervals = model.spec.test_interval
    return intervals if model.partly_tested else intervals[:1] or (0.0,)


def _own_figures(model: SubsystemModel, interval: float) -> Floats:
    """By component, the least hazards between tests; or else the least loss of a unit, and two of 0.

    Shocks are left out, and a unit that is down at the end stands for one that has ever been. Both only help.
    """
    best = _upgraded(model, options_of(model, np.ones((1, len(model.components)), int)), interval)
    if interval:
        return (np.vstack(Batch(model, best).between_tests()) * (1 - model.common_causes)).T
    exposures, recoveries = model.rates(best)
    losses = down_loss(share_of(exposures, 1 - model.common_causes), recoveries, model.long_run)
    return np.vstack([losses, np.zeros((2, losses.shape[1]))]).T


def _merged_mixes(model: SubsystemModel, room: Floats, longest: int, interval: float) -> tuple[Floats, Floats]:
    """Mixes of a few stand-in components, each with the best figures of a run of real ones, and no end of stock."""
    spec, sizes = model.spec, model.sizes
    most = spec.max_units or int(most_units(model, room).sum())
    units = np.column_stack([-sizes.capacities, _own_figures(model, interval), model.least_unit_uses])
    units = units[undominated(units)]
    units = units[np.lexsort((units[:, 1], units[:, 0]))]
    kinds = max(
        [1, *(kinds for kinds in range(1, min(len(units), 30) + 1) if math.comb(kinds + most, kinds) <= longest)]
    )
    merged = np.array([run.min(axis=0) for run in np.array_split(units, kinds)])
    capacities, counts = -merged[:, 0].astype(np.int64), every_mix(kinds, spec.fewest_units, most)
    counts = counts[counts @ capacities >= sizes.demand]
    active = partial(working_loss, capacities=capacities, demand=sizes.demand)
    if not interval:
        return active(counts, merged[None, :, 1], None), counts @ merged[:, 4:]
    hazards = Hazards(*(np.broadcast_to(merged[:, column], counts.shape) for column in (1, 2, 3)))
    spans = {model.mission_time / interval if missed else 1.0 for missed in model.missed}
    losses = [tested_loss(counts, hazards, np.full(len(counts), span), None, active) for span in spans]
    return np.min(losses, axis=0), counts @ merged[:, 4:]


def _stand_ins(model: SubsystemModel, room: Floats, longest: int, clock: Clock) -> list[tuple[Floats, Floats]]:
    if (menu := short_menu(model, room, longest, clock)) is not None:
        best = _at_best(model, menu)
        return [(np.nan_to_num(model.least_loss(best, menu), posinf=np.inf), model.uses(menu, best.parameters))]
    parts = [(np.full(1, np.inf), np.zeros((1, len(room))))] * model.optional
    for place in strategies_of(model):
        strategy = model.strategies[place]
        mergeable = strategy.independent and model.ranked_by_units
        if model.spec.crew or not strategy.monotone or (model.mixes_under(strategy) and not mergeable):
            return [(np.zeros(1), least_uses(model)[None])]
        if model.mixes_under(strategy):
            intervals = _best_intervals(model)
            parts += [_merged_mixes(model, room, longest // len(intervals), interval) for interval in intervals]
        else:
            plain = options_of(model, unit_counts(model, room, mixed=False), place)
            best, losses = _upgraded(model, plain, 0.0), np.zeros(plain.size)
            quick = chain_lengths(model, best) <= LONGEST_CHAIN
            tested = (_upgraded(model, plain.take(quick), interval) for interval in _best_intervals(model))
            losses[quick] = np.min([model.loss(options) for options in tested], axis=0)
            parts.append((losses, model.uses_before_repairs(plain, best.parameters)))
    return parts


def _unmixed(model: SubsystemModel, room: Floats) -> list[tuple[Floats, Floats]]:
    menu = list_options(model, room, mixes=False)
    return [(model.loss(menu), model.uses(menu))]


def optimistic_rows(
    system: System, limits: Floats, unmixed: Collection[int] = (), clock: Clock | None = None
) -> OptionFigures:
    """Nothing stands in for the mixes of the subsystems that are `unmixed`.

    Once the clock has run out, each further subsystem has one stand-in, which never fails and uses the least.
    """
    longest, parts = share_of_rows(system), []
    for owner, (model, room) in enumerate(zip(system.models, rooms(system, limits), strict=True)):
        if clock is not None and clock.expired and not isinstance(model, CopiesModel):
            own = [(np.zeros(1), least_uses(model)[None])]
        else:
            own = _unmixed(model, room) if owner in unmixed else _stand_ins(model, room, longest, clock or Clock())
        parts += [(np.full(len(loss), owner), loss, uses) for loss, uses in own]
    return OptionFigures(*map(np.concatenate, zip(*parts, strict=True)))


def _in_boxes(model: SubsystemModel, menu: Choices, longest: int) -> tuple[Choices, Choices]:
    """The most and the least reliable corners of a grid of boxes over each option's parameters."""
    if not (count := len(model.parameters)):
        return menu, menu
    cuts = max(int((longest / menu.size) ** (1 / count)), 1)
    corners = np.indices((cuts,) * count).reshape(count, -1).T.repeat(menu.size, axis=0)
    options = menu.take(np.tile(np.arange(menu.size), cuts**count))
    return model.at_positions(options, (corners + 1) / cuts), model.at_positions(options, corners / cuts)


def optimistic_columns(system: System, limits: Floats, clock: Clock) -> tuple[Ints, Floats, Floats]:
    """The owners, the losses by column and the uses of stand-ins under the system's scenarios.

    A menu that is too long, or in which a better unit may hurt, has one stand-in, which never fails.
    """
    scenarios, parts = system.scenarios, []
    assert scenarios is not None
    longest = max(min(share_of_rows(system), COLUMN_CELLS // (len(system.models) * scenarios.size)), 1)
    for owner, (model, room) in enumerate(zip(system.models, rooms(system, limits), strict=True)):
        losses, uses = np.zeros((1, scenarios.size)), least_uses(model)[None]
        own_clock = Clock() if isinstance(model, CopiesModel) else clock
        monotone = all(one.monotone and (one.independent or not model.mixes_under(one)) for one in model.strategies)
        if (monotone or not model.parameters) and not own_clock.expired:
            with suppress(OutOfTime):
                if (menu := short_menu(model, room, max(longest, ROWS_EACH // 10), own_clock)) is not None:
                    best, worst = _in_boxes(model, menu, longest)
                    losses, uses = scenarios.losses(owner, best, own_clock), model.uses(worst, best.parameters)
        parts.append((np.full(len(uses), owner), losses, uses))
    owners, losses, uses = map(np.concatenate, zip(*parts, strict=True))
    return owners, losses, uses
