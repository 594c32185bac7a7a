"""The designs of a problem that is one subsystem, for the searches that take them one by one."""

import numpy as np

from rapopt.arrays import Floats
from rapopt.errors import InputError
from rapopt.evaluator.choices import Choice
from rapopt.evaluator.system import System
from rapopt.menus.listing import list_options, rooms
from rapopt.tolerances import with_tolerance


def affordable_options(system: System, limits: Floats) -> tuple[list[Choice], Floats]:
    """With their uses. Mixes that are beaten at the mission time may still last longest, so none is pruned."""
    model = system.models[0]
    if model.parameters:
        raise InputError(
            f"subsystem {model.spec.name!r}: crew.hourly_cost and the objective 'mttf' need fixed rates; "
            "list a few values as separate components"
        )
    room = rooms(system, limits)[0]
    menu = list_options(model, room)
    uses = model.uses(menu)
    rows = np.flatnonzero((uses <= with_tolerance(limits)).all(axis=1))
    if system.constraints and len(rows):
        obeyed = system.constraints.among([menu], np.array([0, menu.size]), model.loss(menu), uses)
        rows = rows[obeyed(rows[:, None])]
    return [menu.choice(row) for row in rows], uses[rows]
