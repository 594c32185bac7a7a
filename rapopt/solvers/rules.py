"""Tests a design against the rules that a user has added to a model, without any solver's tolerance."""

import math
from collections.abc import Iterator
from itertools import islice

import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import SumExpression
from pyomo.core.expr.visitor import identify_variables

from rapopt.evaluator.choices import Design
from rapopt.solvers.binding import Binding
from rapopt.solvers.interface import Pyomo
from rapopt.tolerances import LIMIT_TOLERANCE

# Only a solver can set the user's own continuous variables, or meet an equation in continuous parameters.
SOLVED_TOLERANCE = 1e-6
SOLVED_NOISE = 1e-9  # what a solver may leave in a variable that should be 0


def _value(expression: Pyomo) -> float:
    try:
        return float(pyo.value(expression, exception=False))
    except (TypeError, ArithmeticError):  # a variable has no value, or the expression is undefined there
        return math.nan


class Rule:
    def __init__(self, row: Pyomo, binding: Binding) -> None:
        self.row = row
        variables = list(identify_variables(row.body, include_fixed=False))
        self.users_variables = [variable for variable in variables if not binding.owns(variable)]
        self.has_noise = any(variable.is_continuous() for variable in self.users_variables)
        moves = binding.system.continuous and any(variable.is_continuous() for variable in variables)
        self.tolerance = SOLVED_TOLERANCE if self.has_noise or (moves and row.equality) else LIMIT_TOLERANCE
        self._terms = list(row.body.args) if isinstance(row.body, SumExpression) else [row.body]

    def excess(self) -> float:
        """How far the row is past its nearer side, as a share of its terms' size; negative inside."""
        terms, (low, high) = [_value(term) for term in self._terms], (self.row.lb, self.row.ub)
        if not all(map(math.isfinite, terms)):
            return math.inf
        total, size = math.fsum(terms), sum(map(abs, terms))
        sides = [(sign * (total - side), side) for sign, side in ((-1, low), (1, high)) if side is not None]
        over, side = max(sides, default=(-1.0, 0.0))
        return (over - SOLVED_NOISE * self.has_noise) / (max(size, abs(side)) or 1.0)

    @property
    def holds(self) -> bool:
        return self.excess() <= self.tolerance


def users_rows(model: Pyomo) -> Iterator[Pyomo]:
    """Those that are new, also in a list of rapopt's; and the budgets or the target, if they have been rewritten."""
    yield from (row for row, built in model.rapopt_limits if row.active and row.expr is not built)
    for component in model.component_objects(pyo.Constraint, active=True):
        added = islice(component.values(), model.rapopt_binding.own_size(component), None)
        yield from (row for row in added if row.active)


class Rules:
    """A user's constraints, and the variables that they have fixed or bounded."""

    def __init__(self, model: Pyomo) -> None:
        self.model = model
        self.binding: Binding = model.rapopt_binding
        self.each = [Rule(row, self.binding) for row in users_rows(model)]
        self._sets = list(model.component_data_objects(pyo.SOSConstraint, active=True))
        # Without variables of the user's, the design alone says whether the rules hold.
        self.decidable = not any(rule.users_variables for rule in self.each) and not self._sets

    def allow(self, design: Design) -> bool:
        """Leaves the design in the model. The user's own variables are taken at the values that they have."""
        if not self.binding.write(self.model, design):
            return False
        return all(rule.holds for rule in self.each) and all(map(_special_set_holds, self._sets))


def _special_set_holds(special: Pyomo) -> bool:
    members = sorted(special.get_items(), key=lambda item: item[1])
    used = [place for place, (variable, _) in enumerate(members) if abs(variable.value or 0) > SOLVED_TOLERANCE]
    return not used or used[-1] - used[0] < special.level
