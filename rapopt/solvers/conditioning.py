"""Restates a model's budgets, target, rules and objective, for one solve, in numbers that a solver can resolve.

Nothing that is allowed is ever shut out, and no objective is raised. So a bound on the restated model is a bound.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression
from pyomo.repn.standard_repn import generate_standard_repn

from rapopt.arrays import Floats
from rapopt.solvers.binding import Binding
from rapopt.solvers.interface import Pyomo
from rapopt.solvers.whole_rows import BASE, WholeRow, whole_row
from rapopt.tolerances import LIMIT_TOLERANCE

ROW_SIZE = 100.0  # of a row that can't be made whole: large beside a solver's absolute tolerance
ROW_MARGIN = 2e-7  # added to such a row where designs are discrete, so that rounding loses none on its edge
MOST_SPAN = 1e7  # between the coefficients of such a row; a solver's tolerance on the largest hides any smaller
MOST_COST = 1e3  # a coefficient of the objective is cut to this many times the objective's expected value


def _linear(coefficients: Sequence[float], variables: Sequence[Pyomo]) -> Pyomo:
    return LinearExpression([weight * x for weight, x in zip(coefficients, variables, strict=True) if weight])


class _Form:
    """An expression as a constant, a linear part and the rest."""

    def __init__(self, expression: Pyomo, binding: Binding) -> None:
        form = generate_standard_repn(expression, quadratic=False)
        self.constant, self.variables, self.rest = float(form.constant), form.linear_vars, form.nonlinear_expr
        self.amounts: Floats = np.array(form.linear_coefs, float)
        lows, self.tops = np.array([variable.bounds for variable in self.variables], float).reshape(-1, 2).T
        self.counts = np.array([binding.is_whole(variable) for variable in self.variables], bool) & (lows >= 0)


class Restated:
    """The block `model.rapopt_solving`, which stands in for the rows that it restates, and for the objective."""

    def __init__(self, model: Pyomo, rows: Sequence[Pyomo], tie_break: Pyomo) -> None:
        self.binding: Binding = model.rapopt_binding
        self.block, self._tie_break = model.rapopt_solving, tie_break
        self.block.excluded = pyo.ConstraintList()
        self._objective = _Form(model.objective.expr, self.binding)
        self.block.objective = pyo.Objective(expr=0)
        self._rows = [(row, _Form(row.body, self.binding)) for row in rows]
        self.impossible = False  # some row can't hold, whatever the design
        self.doubt: str | None = None  # what a solver can't resolve
        self.factor = 1.0  # the solver's objective over the model's
        self._state_rows(fine=False)

    @property
    def largest_cost(self) -> float:
        return float(self._objective.amounts.max(initial=0.0))

    def aim_at(self, expected: float, size: float) -> None:
        """Scale the objective so that this value of the model's becomes `size`."""
        form, self.factor = self._objective, size / expected
        costs = np.where(form.counts, np.minimum(form.amounts, MOST_COST * expected), form.amounts) * self.factor
        rest = form.constant + (0 if form.rest is None else form.rest)
        self.block.objective.expr = (
            _linear(costs.tolist(), form.variables) + self.factor * rest + size * self._tie_break
        )

    def refine(self) -> bool:
        """State the rounded rows to all their digits. False if there are none."""
        if rounded := self._rounded:
            self._state_rows(fine=True)
        return rounded

    def complete_start(self) -> None:
        for carry, over in self._carries:
            carry.set_value(max(math.ceil(round(pyo.value(over, exception=False) or 0) / BASE), 0), True)

    def _state_rows(self, fine: bool) -> None:
        for name in ("rows", "carries"):
            self.block.del_component(name)
        self.block.rows, self.block.carries = pyo.ConstraintList(), pyo.VarList(domain=pyo.NonNegativeIntegers)
        self._rounded = False
        self._carries: list[tuple[Pyomo, Pyomo]] = []
        for row, form in self._rows:
            if form.rest is not None or not (form.counts.all() and np.isfinite(form.tops).all()):
                self._add_scaled(row, form)
                continue
            for sign, side in ((1, row.ub), (-1, row.lb)):
                if side is not None:
                    limit = sign * (side - form.constant) + LIMIT_TOLERANCE * max(abs(side), abs(form.constant))
                    self._add_whole(whole_row(sign * form.amounts, form.tops, limit, fine), form, fine)

    def _add_whole(self, row: WholeRow | bool, form: _Form, fine: bool) -> None:
        if isinstance(row, bool):
            self.impossible |= not row
            return
        self._rounded |= not (row.exact or fine)
        digits = row.digits() if fine and not row.exact else [row]
        carried: Pyomo = 0
        for digit in digits:
            total = _linear(digit.coefficients.tolist(), form.variables) + carried
            if digit is not digits[-1]:
                carried = self.block.carries.add()
                carried.setub(float(form.tops.sum()) + 1)
                self._carries.append((carried, total - digit.most))
                total = total - BASE * carried
            if digit.coefficients.any() or len(digits) > 1:
                self.block.rows.add(total <= digit.most)

    def _add_scaled(self, row: Pyomo, form: _Form) -> None:
        amounts = np.abs(form.amounts[form.amounts != 0])
        sides = [abs(side - form.constant) for side in (row.lb, row.ub) if side is not None]
        size = max(sides, default=0.0) or float(amounts.max(initial=0.0)) or 1.0
        if len(amounts) and max(amounts.max(), size) > MOST_SPAN * min(amounts.min(), size):
            self.doubt = f"the numbers in {row.name} span more than it can resolve"
        # In a nonlinear model an equation gets the margin too: SCIP substitutes an exact one, and may lose the optimum.
        exact = self.binding.system.continuous or (row.equality and self.binding.linear and form.rest is None)
        factor, margin = ROW_SIZE / size, 0.0 if exact else ROW_MARGIN
        body = _linear((form.amounts * factor).tolist(), form.variables)
        if form.rest is not None:
            body = body + factor * form.rest
        low, high = (
            None if side is None else (side - form.constant) * factor + sign * margin * ROW_SIZE
            for sign, side in ((-1, row.lb), (1, row.ub))
        )
        self.block.rows.add((body, low) if row.equality and exact else (low, body, high))


@contextmanager
def standing_in(model: Pyomo, rows: Sequence[Pyomo]) -> Iterator[None]:
    """Sets these rows and the objective aside, and gives the model the empty block that `Restated` fills."""
    model.rapopt_solving = pyo.Block()
    try:
        for part in (*rows, model.objective):
            part.deactivate()
        yield
    finally:
        model.del_component("rapopt_solving")
        for part in (*rows, model.objective):
            part.activate()
