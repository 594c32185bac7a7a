"""One binary for each option: `milp` in series, `network` otherwise.

minimise    sum over s, o of loss[s, o] choose[s, o]
subject to  sum over o of choose[s, o] = 1                        for each subsystem s
            sum over s, o of use[s, o, r] choose[s, o] <= limit[r]   for each resource r
"""

import math
from collections.abc import Iterable, Sequence

import pyomo.core as pyo

from .data import Aim, Menu, Pyomo, Stage
from .system import add_budgets_and_objective, new_model

ONE_FOR_EACH = ("cold", "warm", "repairers", "test_interval")  # subsystem; each is a field of `Option` too


def option_model(menus: Sequence[Menu], aim: Aim) -> Pyomo:
    model = new_model(aim, [menu.name for menu in menus])
    add_decision_expressions(model, menus)
    add_menus(model, menus, aim)
    add_budgets_and_objective(model, menus, aim)
    return model


def add_decision_expressions(model: Pyomo, subsystems: Sequence[Menu | Stage]) -> None:
    """The decisions in words, for users' own constraints. Every model has the same ones."""
    components = [(subsystem.name, name) for subsystem in subsystems for name in subsystem.components]
    model.units, model.installed = pyo.Expression(components), pyo.Expression(components)
    model.activity = pyo.Expression([(s.name, label) for s in subsystems for label in s.activities])
    described = [subsystem.name for subsystem in subsystems if subsystem.components]
    for decision in ONE_FOR_EACH:
        model.add_component(decision, pyo.Expression(described, initialize=0))


def add_menus(model: Pyomo, menus: Sequence[Menu], aim: Aim) -> None:
    model.options = pyo.Set(
        initialize=[(menu.name, option.label) for menu in menus for option in menu.options], dimen=2
    )
    model.choose = pyo.Var(model.options, domain=pyo.Binary)
    model.one_option = pyo.Constraint([menu.name for menu in menus])
    for menu in menus:
        _add_menu(model, menu, aim)


def _add_menu(model: Pyomo, menu: Menu, aim: Aim) -> None:
    name, options = menu.name, menu.options
    chosen = [model.choose[name, option.label] for option in menu.options]

    def total(amounts: Iterable[float]) -> Pyomo:
        return sum(float(amount) * binary for amount, binary in zip(amounts, chosen, strict=True) if amount)

    model.one_option[name] = sum(chosen) == 1
    for resource in aim.limits:
        model.subsystem_use[name, resource] = total(option.uses[resource] for option in options)
    if aim.nodes:
        model.failure[name] = total(-math.expm1(-option.loss) for option in options)
    else:
        model.loss[name] = total(option.loss for option in options)
    for component in menu.components:
        model.units[name, component] = total(option.units.get(component, 0) for option in options)
        model.installed[name, component] = total(component in option.units for option in options)
    for activity in menu.activities:
        model.activity[name, activity] = total(activity in option.activities for option in options)
    for decision in ONE_FOR_EACH if menu.components else ():
        model.component(decision)[name] = total(getattr(option, decision) for option in options)
