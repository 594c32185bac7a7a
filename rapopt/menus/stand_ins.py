"""Stand-in menus for bounds, where the real ones are too large to list.

Every real option is matched by a stand-in that has no more loss and uses no more of anything.
"""

import math

import numpy as np

from rapopt.arrays import Array, undominated
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Choices
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.evaluator.system import System
from rapopt.menus.listing import every_mix, least_uses, list_options, most_units, plain_options, rooms, unit_counts
from rapopt.menus.table import OptionFigures
from rapopt.reliability.active import active_loss

ROWS_IN_ALL = 600_000
ROWS_EACH = 30_000


def share_of_rows(system: System) -> int:
    return max(min(ROWS_EACH, ROWS_IN_ALL // len(system.models)), 50)


def short_menu(model: SubsystemModel, room: Array, longest: int) -> Choices | None:
    """The subsystem's real menu, if it is no longer than that."""
    kinds, cap = len(model.components), model.spec.max_units
    if model.mixes and cap and math.comb(kinds + cap, kinds) > longest and longest < ROWS_EACH:
        return None
    try:
        menu = list_options(model, room, pruned=True)
    except TooLargeError:
        return None
    return menu if menu.size <= longest else None


def _at_best(model: SubsystemModel, options: Choices) -> Choices:
    return model.at_positions(options, np.ones(options.parameters.shape))


def _upgraded(model: SubsystemModel, options: Choices) -> Choices:
    return _at_best(model, options)._replace(activities=np.ones(options.activities.shape, bool))


def _merged_mixes(model: SubsystemModel, room: Array, longest: int) -> tuple[Array, Array]:
    """Mixes of a few stand-in components, each with the best figures of a run of real ones."""
    spec = model.spec
    most = spec.max_units or int(most_units(model, room).sum())
    one_each = plain_options(model, np.ones((1, len(model.components)), int))
    units = np.column_stack([model.unit_hazards(_upgraded(model, one_each))[0], model.unit_uses])
    units = units[undominated(units)]
    units = units[np.argsort(units[:, 0])]
    kinds = max(
        [1, *(kinds for kinds in range(1, min(len(units), 30) + 1) if math.comb(kinds + most, kinds) <= longest)]
    )
    merged = np.array([run.min(axis=0) for run in np.array_split(units, kinds)])
    counts = every_mix(kinds, spec.fewest_units, most)
    return active_loss(counts, merged[None, :, 0], spec.required), counts @ merged[:, 1:]


def _stand_ins(model: SubsystemModel, room: Array, longest: int) -> list[tuple[Array, Array]]:
    if (menu := short_menu(model, room, longest)) is not None:
        best = _at_best(model, menu)
        return [(model.loss(best), model.uses(menu, best.parameters))]
    if model.spec.crew:
        return [(np.zeros(1), least_uses(model)[None])]
    parts = []
    for strategy in model.spec.strategy:
        if strategy == "active" and model.mixes:
            parts.append(_merged_mixes(model, room, longest))
        else:
            plain = plain_options(model, unit_counts(model, room, mixed=False), strategy == "cold")
            best = _upgraded(model, plain)
            parts.append((model.loss(best), model.uses(plain, best.parameters)))
    return parts


def optimistic_rows(system: System, limits: Array) -> OptionFigures:
    longest = share_of_rows(system)
    parts = [
        (np.full(len(loss), owner), loss, uses)
        for owner, (model, room) in enumerate(zip(system.models, rooms(system, limits), strict=True))
        for loss, uses in _stand_ins(model, room, longest)
    ]
    return OptionFigures(*map(np.concatenate, zip(*parts, strict=True)))
