"""One design under several conditions. A column is one scenario at one level of demand.

column_loss[k] = sum over s, o of loss[s, o, k] choose[s, o]        in series; otherwise the structure, for each k
scenario_failure[c] = sum over the columns k of c of share[k] (1 - exp(-column_loss[k]))
system_failure = the weighted sum of those, or their greatest
"""

import dataclasses
import math
from collections.abc import Sequence

import pyomo.core as pyo

from .data import TARGET_SIZE, Aim, Menu, Pyomo
from .logs import Logs
from .structure import structure_failure

SURE_LOSS = 40.0  # from here on the chance of failure is 1 to the last digit


def _in_column(menu: Menu, column: int) -> Menu:
    options = [dataclasses.replace(option, loss=option.columns[column]) for option in menu.options]
    return dataclasses.replace(menu, options=options)


def _in_series(model: Pyomo, menus: Sequence[Menu], column: int, scale: float) -> Pyomo:
    """Its one variable is in units of the scale, so that a solver branches on numbers near 1."""
    losses = {(menu.name, own.label): min(own.columns[column], SURE_LOSS) for menu in menus for own in menu.options}
    model.column_loss[column] = sum(loss * model.choose[option] for option, loss in losses.items() if loss)
    most = sum(max(losses[menu.name, own.label] for own in menu.options) for menu in menus)
    scaled = model.scaled_loss.add()
    scaled.bounds = (0, most / scale)
    model.sums.add(scaled >= model.column_loss[column] / scale)
    model.definitions.append((scaled, model.column_loss[column] / scale))
    return 1 - pyo.exp(-scale * scaled)


@dataclasses.dataclass
class _Greatest:
    terms: Sequence[Pyomo]

    def __call__(self) -> float:
        return float(max(map(pyo.value, self.terms)))


def add_scenarios(model: Pyomo, menus: Sequence[Menu], aim: Aim) -> Pyomo:
    """Returns the system's chance of failure."""
    columns = range(sum(len(case.shares) for case in aim.cases))
    if aim.nodes:
        logs = Logs(model)
        failures = (structure_failure(logs, [_in_column(menu, k) for menu in menus], aim) for k in columns)
    else:
        model.column_loss, model.scaled_loss, model.sums = pyo.Expression(columns), pyo.VarList(), pyo.ConstraintList()
        failures = (_in_series(model, menus, k, aim.scale) for k in columns)
    names = [case.name for case in aim.cases]
    model.scenario_failure, model.scenario_target = pyo.Expression(names), pyo.Constraint(names)
    for case in aim.cases:
        model.scenario_failure[case.name] = sum(share * next(failures) for share in case.shares)
        if case.most_loss < math.inf:
            size = max(allowed := -math.expm1(-case.most_loss), 1e-12) / TARGET_SIZE
            model.scenario_target[case.name] = (None, model.scenario_failure[case.name] / size, allowed / size)
    counted = [case for case in aim.cases if case.weight]
    if not aim.worst:
        return sum(case.weight * model.scenario_failure[case.name] for case in counted)
    scaled = {case.name: model.scenario_failure[case.name] / aim.scale for case in counted}
    model.worst = pyo.Var(domain=pyo.NonNegativeReals)
    model.at_least_each = pyo.Constraint(list(scaled), rule=lambda _, name: model.worst >= scaled[name])
    model.definitions.append((model.worst, _Greatest(list(scaled.values()))))
    return aim.scale * model.worst
