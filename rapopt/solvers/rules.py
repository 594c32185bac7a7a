"""Tests a design against the rules that a user has added to a model, without any solver's tolerance."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr.numeric_expr import SumExpression
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables
from pyomo.repn.standard_repn import generate_standard_repn

from rapopt.errors import InputError
from rapopt.evaluator.choices import Design
from rapopt.solvers.binding import Binding, changed_sums
from rapopt.solvers.interface import Pyomo
from rapopt.tolerances import LIMIT_TOLERANCE

# Only a solver can set the user's own continuous variables, or meet an equation in continuous parameters.
SOLVED_TOLERANCE = 1e-6
SOLVED_NOISE = 1e-9  # what a solver may leave in a variable that should be 0
_READ = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Suffix)  # of the parts that can be active


def _value(expression: Pyomo) -> float:
    try:
        return float(pyo.value(expression, exception=False))
    except (TypeError, ArithmeticError):  # a variable has no value, or the expression is undefined there
        return math.nan


def _refuse_unread(model: Pyomo) -> None:
    """Such as a disjunction, which some solvers would never be shown."""
    for part in model.component_objects(active=True):
        if isinstance(part, ActiveComponent) and part.ctype not in _READ and any(one.active for one in part.values()):
            raise InputError(
                f"model: {part.name!r} is a {part.ctype.__name__}, which no solver here reads; turn it into "
                "constraints first, with one of Pyomo's transformations, such as 'gdp.bigm'"
            )


def _sound_form(row: Pyomo) -> Pyomo:
    """Its constant, its linear part and the rest."""
    place = f"model: the rule {row.name!r}"
    fixed = (variable for variable in identify_variables(row.expr) if variable.fixed)
    for given in (*fixed, *identify_mutable_parameters(row.expr)):
        if given(exception=False) is None:
            raise InputError(f"{place} holds {given.name!r}, which has no value")
    try:
        form = generate_standard_repn(row.body, quadratic=False)
        numbers = [form.constant, *form.linear_coefs, row.lb or 0, row.ub or 0]
        sound = all(map(math.isfinite, numbers))
    except (ValueError, TypeError, ArithmeticError):
        sound = False
    if not sound:
        raise InputError(f"{place} holds a number that is infinite or undefined")
    for variable in form.linear_vars + form.nonlinear_vars:
        if not (variable.is_integer() or variable.is_continuous()):
            raise InputError(f"{place} holds {variable.name!r}, whose domain has gaps; use a multiple of an integer")
    return form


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


def _noise_of(row: Pyomo, form: Pyomo, noisy: Sequence[Pyomo]) -> float:
    """It shrinks with the row's numbers, or a row in tiny units would always hold."""
    own = set(map(id, noisy))
    amounts = [(abs(amount), id(x) in own) for amount, x in zip(form.linear_coefs, form.linear_vars, strict=True)]
    amounts += [(abs(number or 0), False) for number in (form.constant, row.lb, row.ub)]
    largest = (max((amount for amount, noise in amounts if noise == kind), default=0) for kind in (True, False))
    return SOLVED_NOISE * min(1, *(amount or 1 for amount in largest)) if noisy else 0.0


class Rule:
    def __init__(self, row: Pyomo, binding: Binding) -> None:
        self.row, form = row, _sound_form(row)
        variables = list(identify_variables(row.body, include_fixed=False))
        self.users_variables = [variable for variable in variables if not binding.owns(variable)]
        noisy = [variable for variable in self.users_variables if variable.is_continuous()]
        self._noise = _noise_of(row, form, noisy)
        moves = binding.system.continuous and any(variable.is_continuous() for variable in variables)
        self.tolerance = SOLVED_TOLERANCE if noisy or (moves and row.equality) else LIMIT_TOLERANCE
        self._terms = list(row.body.args) if isinstance(row.body, SumExpression) else [row.body]

    def excess(self) -> float:
        """How far the row is past its nearer side, as a share of its terms' size; negative inside."""
        terms, (low, high) = [_value(term) for term in self._terms], (self.row.lb, self.row.ub)
        if not all(map(math.isfinite, terms)):
            return math.inf
        total, size = math.fsum(terms), sum(map(abs, terms))
        sides = [(sign * (total - side), side) for sign, side in ((-1, low), (1, high)) if side is not None]
        over, side = max(sides, default=(-1.0, 0.0))
        return (over - self._noise) / (max(size, abs(side)) or 1.0)

    @property
    def holds(self) -> bool:
        return self.excess() <= self.tolerance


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
        # Without variables of the user's, the design alone says whether the rules hold.
        self.decidable = not (self.users_variables or self.sets)

    def allow(self, design: Design) -> bool:
        """Leaves the design in the model. The user's own variables keep their values, as far as their domains allow."""
        if not (self.binding.write(self.model, design) and all(map(_settle, self.users_variables))):
            return False
        return all(rule.holds for rule in self.each) and all(map(_special_set_holds, self.sets))


def _special_set_holds(special: Pyomo) -> bool:
    members = sorted(special.get_items(), key=lambda item: item[1])
    used = [place for place, (variable, _) in enumerate(members) if abs(variable.value or 0) > SOLVED_TOLERANCE]
    return not used or used[-1] - used[0] < special.level
