"""Tests a design against the rules that a user has added to a model, without any solver's tolerance."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.component import ActiveComponent

from rapopt.errors import InputError
from rapopt.evaluator.choices import Design
from rapopt.solvers.binding import Binding, changed_sums
from rapopt.solvers.interface import Pyomo
from rapopt.solvers.rule import SOLVED_TOLERANCE, Rule
from rapopt.solvers.witness import Witness

_READ = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Suffix)  # of the parts that can be active


def _refuse_unread(model: Pyomo) -> None:
    """Such as a disjunction, which some solvers would never be shown."""
    for part in model.component_objects(active=True):
        if isinstance(part, ActiveComponent) and part.ctype not in _READ and any(one.active for one in part.values()):
            raise InputError(
                f"model: {part.name!r} is a {part.ctype.__name__}, which no solver here reads; turn it into "
                "constraints first, with one of Pyomo's transformations, such as 'gdp.bigm'"
            )


def _settle(variable: Pyomo) -> bool:
    """Moves a first guess, or a value left from a solve with other bounds, into its domain. False if that is empty."""
    low, high = -math.inf if variable.lb is None else variable.lb, math.inf if variable.ub is None else variable.ub
    if variable.value is None or not math.isfinite(variable.value):
        return low <= high
    value = variable.value
    if variable.is_integer():
        value, low, high = round(value), float(np.ceil(low)), float(np.floor(high))
    variable.set_value(min(max(value, low), high), skip_validation=True)
    return low <= high


def users_rows(model: Pyomo) -> Iterator[Pyomo]:
    """Those that are new, also in a list of rapopt's; and the budgets or the target, if they have been rewritten."""
    recounted = {id(model.budget[resource]) for resource in changed_sums(model)}
    yield from (
        row for row, built in model.rapopt_limits if id(row) in recounted or (row.active and row.expr is not built)
    )
    for component in model.component_objects(pyo.Constraint, active=True):
        added = islice(component.values(), model.rapopt_binding.own_size(component), None)
        yield from (row for row in added if row.active)


class Rules:
    """A user's constraints, and the variables that they have fixed or bounded."""

    def __init__(self, model: Pyomo) -> None:
        _refuse_unread(model)
        self.model = model
        self.binding: Binding = model.rapopt_binding
        self.each = [Rule(row, self.binding) for row in users_rows(model)]
        self.sets = list(model.component_data_objects(pyo.SOSConstraint, active=True))
        members = [x for special in self.sets for x, _ in special.get_items() if not (x.fixed or self.binding.owns(x))]
        every = [*members, *(variable for rule in self.each for variable in rule.users_variables)]
        self.users_variables = list({id(variable): variable for variable in every}.values())
        witness = Witness(self.each, self.users_variables)
        sought = self.users_variables and witness.possible and not (self.sets or self.binding.system.continuous)
        self._witness = witness if sought else None
        # Whether the design alone says if the rules can hold.
        self.decidable = bool(sought) or not (self.users_variables or self.sets)

    def allow(self, design: Design) -> bool:
        """Leaves the design in the model. The user's own variables keep their values, unless others are needed."""
        if not self.binding.write(self.model, design):
            return False
        return self._witness.find(self._hold) if self._witness else self._hold()

    def _hold(self) -> bool:
        if not all(map(_settle, self.users_variables)):
            return False
        return all(rule.holds for rule in self.each) and all(map(_special_set_holds, self.sets))


def _special_set_holds(special: Pyomo) -> bool:
    members = sorted(special.get_items(), key=lambda item: item[1])
    used = [place for place, (variable, _) in enumerate(members) if abs(variable.value or 0) > SOLVED_TOLERANCE]
    return not used or used[-1] - used[0] < special.level
