"""Subsystems whose failure can help the system, as under a fault tree's NOT.

Pruning and bounds rest on a better subsystem never making the system worse. So each of these has a menu of one option.
"""

import numpy as np

from rapopt.errors import InputError, TooLargeError, listed
from rapopt.evaluator.copies import CopiesModel
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.evaluator.system import System
from rapopt.menus.listing import list_options
from rapopt.menus.table import OptionFigures
from rapopt.problem import Problem


def _has_a_choice(model: SubsystemModel) -> bool:
    spec = model.spec
    if not isinstance(model, CopiesModel) and (model.parameters or spec.max_units is None):
        return True
    try:
        return list_options(model, np.full(len(model.resources), np.inf)).size > 1
    except TooLargeError:
        return True


def check_helping(problem: Problem) -> None:
    """Refuses a choice for any of them, and a goal that needs the system to stay failed once it has."""
    if not problem.negates:
        return
    system = System(problem)
    models = [system.models[leaf] for leaf in sorted(system.tree.helping)]
    if names := [model.spec.name for model in models if _has_a_choice(model)]:
        raise InputError(
            f"a failure of {listed(names)} can prevent the system's, through a gate such as NOT or XOR, so it can be "
            "given no choice; give it one component, one strategy, and min_units equal to max_units"
        )
    if models and (objective := problem.objective) != "reliability":
        raise InputError(
            f"objective {objective!r} needs a system that stays failed, and a failure of "
            f"{listed(model.spec.name for model in models)} can mend this one"
        )


def unflattered(system: System, rows: OptionFigures) -> OptionFigures:
    """Stand-ins, but with the true loss of each subsystem for which a smaller one would give no bound."""
    loss = rows.loss.copy() if system.tree.helping else rows.loss
    for leaf in system.tree.helping:
        model = system.models[leaf]
        loss[rows.owners == leaf] = model.loss(list_options(model, np.full(len(model.resources), np.inf)))[0]
    return rows._replace(loss=loss)
