"""One constraint of a user's, and how far the values in the model are from meeting it."""

import math
from collections.abc import Iterator, Sequence

import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import DivisionExpression, NegationExpression, ProductExpression, SumExpression
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables
from pyomo.repn.standard_repn import generate_standard_repn

from rapopt.errors import InputError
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


def _noise_of(row: Pyomo, form: Pyomo, noisy: Sequence[Pyomo]) -> float:
    """It shrinks with the row's numbers, or a row in tiny units would always hold."""
    own = set(map(id, noisy))
    amounts = [(abs(amount), id(x) in own) for amount, x in zip(form.linear_coefs, form.linear_vars, strict=True)]
    amounts += [(abs(number or 0), False) for number in (form.constant, row.lb, row.ub)]
    largest = (max((amount for amount, noise in amounts if noise == kind), default=0) for kind in (True, False))
    return SOLVED_NOISE * min(1, *(amount or 1 for amount in largest)) if noisy else 0.0


def _terms_of(expression: Pyomo) -> Iterator[Pyomo]:
    """With constant factors multiplied out, so that 2 (a - b) is as large as its parts, and not as their rounding."""
    if isinstance(expression, SumExpression):
        for term in expression.args:
            yield from _terms_of(term)
    elif isinstance(expression, NegationExpression):
        yield from (-term for term in _terms_of(expression.arg(0)))
    elif isinstance(expression, DivisionExpression) and not is_potentially_variable(expression.arg(1)):
        yield from (term / expression.arg(1) for term in _terms_of(expression.arg(0)))
    elif isinstance(expression, ProductExpression) and not all(map(is_potentially_variable, expression.args)):
        factor, rest = sorted(expression.args, key=is_potentially_variable)
        yield from (factor * term for term in _terms_of(rest))
    else:
        yield expression


class Rule:
    def __init__(self, row: Pyomo, binding: Binding) -> None:
        self.row, form = row, _sound_form(row)
        variables = list(identify_variables(row.body, include_fixed=False))
        self.users_variables = [variable for variable in variables if not binding.owns(variable)]
        noisy = [variable for variable in self.users_variables if variable.is_continuous()]
        self._noise = _noise_of(row, form, noisy)
        moves = binding.system.continuous and any(variable.is_continuous() for variable in variables)
        self.tolerance = SOLVED_TOLERANCE if noisy or (moves and row.equality) else LIMIT_TOLERANCE
        self._terms = list(_terms_of(row.body))

    def excess(self) -> float:
        """How far the row is past its nearer side, as a share of its terms' size; negative inside."""
        terms, (low, high) = [_value(term) for term in self._terms], (self.row.lb, self.row.ub)
        if not all(map(math.isfinite, terms)):
            return math.inf
        total, size = math.fsum(terms), sum(map(abs, terms))
        sides = [(sign * (total - side), side) for sign, side in ((-1, low), (1, high)) if side is not None]
        over, side = max(sides, default=(-1.0, 0.0))
        return (over - self._noise) / (max(size, abs(side)) or 1.0)

    def room(self) -> tuple[float, float, float]:
        """The least and the most that may be added to the row's body, and how much of that may be rounding."""
        terms, (low, high) = [_value(term) for term in self._terms], (self.row.lb, self.row.ub)
        if not all(map(math.isfinite, terms)):  # then it does not hold, whatever is added
            return -math.inf, math.inf, 0.0
        total, size = math.fsum(terms), max(sum(map(abs, terms)), abs(low or 0), abs(high or 0))
        below, above = -math.inf if low is None else low - total, math.inf if high is None else high - total
        return below, above, LIMIT_TOLERANCE * size

    @property
    def holds(self) -> bool:
        return self.excess() <= self.tolerance
