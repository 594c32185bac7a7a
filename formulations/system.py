"""What every model shares: the budgets, the series or network structure, and the objective.

Each subsystem s supplies `subsystem_use[s, r]`, and `loss[s]` (-ln R) in series or `failure[s]` in a network.
"""

import math
from collections.abc import Sequence

import pyomo.core as pyo

from .copies import add_copies
from .data import NO_LIMIT, TARGET_SIZE, Aim, Menu, Pyomo
from .logs import Logs
from .scenarios import add_scenarios
from .structure import structure_failure, total_use


def new_model(aim: Aim, names: Sequence[str]) -> Pyomo:
    model = pyo.ConcreteModel(name="redundancy_allocation")
    model.subsystems = pyo.Set(initialize=names)
    model.resources = pyo.Set(initialize=list(aim.limits))
    model.scale = pyo.Param(initialize=aim.scale, mutable=True)
    model.subsystem_use = pyo.Expression(model.subsystems, model.resources)
    model.add_component("failure" if aim.nodes else "loss", pyo.Expression(model.subsystems))
    # Pairs of a helper variable and its value (or a function that gives it), in the order of working out.
    model.definitions = []
    return model


def add_budgets_and_objective(model: Pyomo, menus: Sequence[Menu], aim: Aim) -> None:
    model.limit = pyo.Param(model.resources, initialize=lambda _, r: min(aim.limits[r], NO_LIMIT), mutable=True)
    add_copies(model, aim)
    model.use = pyo.Expression(model.resources, initialize={r: total_use(model, aim, r) for r in aim.limits})
    model.budget = pyo.Constraint(
        model.resources, rule=lambda m, r: (None, m.use[r] / aim.sizes[r], m.limit[r] / aim.sizes[r])
    )
    for resource, limit in aim.limits.items():
        if math.isinf(limit):
            model.budget[resource].deactivate()

    if aim.nodes or aim.cases:
        failure = add_scenarios(model, menus, aim) if aim.cases else structure_failure(Logs(model), menus, aim)
        model.system_failure = pyo.Expression(expr=failure)
        model.reliability = pyo.Expression(expr=1 - model.system_failure)
        badness, allowed = model.system_failure, -math.expm1(-(aim.most_loss or 0.0))
    else:
        model.system_loss = pyo.Expression(expr=sum(model.loss.values()))
        model.reliability = pyo.Expression(expr=pyo.exp(-model.system_loss))
        badness, allowed = model.system_loss, aim.most_loss or 0.0

    if aim.minimize is None:
        model.objective = pyo.Objective(expr=badness / model.scale)
        return
    model.objective = pyo.Objective(expr=model.use[aim.minimize] / aim.sizes[aim.minimize])
    if aim.most_loss is not None:
        size = max(allowed, 1e-12) / TARGET_SIZE
        model.target = pyo.Constraint(expr=(None, badness / size, allowed / size))
