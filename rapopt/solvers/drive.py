"""Solves a model, and believes no more of the answer than the evaluator and the solver's nature allow."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from rapopt.clock import Clock
from rapopt.errors import InputError, SolverError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Goal, Outcome
from rapopt.menus.listing import plain_options
from rapopt.solvers.binding import Binding
from rapopt.solvers.interface import Answer, Solver, SolverCall

MAX_ATTEMPTS = 30
WELL_SCALED = 0.02  # a value under this share of the model's reference is too near the solver's tolerances
RULE_TOLERANCE = 1e-6


def is_linear(model: Any) -> bool:
    parts = [model.objective.expr, *(c.body for c in model.component_data_objects(pyo.Constraint, active=True))]
    return all(getattr(part, "polynomial_degree", int)() in (0, 1) for part in parts)


@contextmanager
def _limits_set(model: Any, binding: Binding, limits: Any) -> Iterator[None]:
    before = {r: (model.limit[r].value, model.budget[r].active) for r in model.resources}

    def put(resource: str, limit: float, active: bool) -> None:
        model.limit[resource] = limit
        model.budget[resource].activate() if active else model.budget[resource].deactivate()

    for resource, limit, built in zip(model.resources, limits.tolist(), binding.goal.limits.tolist(), strict=True):
        # A limit that the user has tightened in the model is one of their rules.
        if before[resource][1] and before[resource][0] < min(built, 1e19):
            limit = min(limit, before[resource][0])
        put(resource, min(limit, 1e19), limit < math.inf)
    try:
        yield
    finally:
        for resource, state in before.items():
            put(resource, *state)


@contextmanager
def _pinned(pins: list[tuple[Any, float]]) -> Iterator[None]:
    """Hold variables at values by their bounds, which keeps them in the model."""
    pins = [(variable, value) for variable, value in pins if not variable.fixed]
    before = [(variable.lower, variable.upper) for variable, _ in pins]
    for variable, value in pins:
        variable.bounds = (value, value)
    try:
        yield
    finally:
        for (variable, _), bounds in zip(pins, before, strict=True):
            variable.bounds = bounds


class _Drive:
    def __init__(self, model: Any, goal: Goal, solver: Solver, clock: Clock, gap: float) -> None:
        self.model, self.goal, self.solver, self.clock = model, goal, solver, clock
        self.binding: Binding = model.rapopt_binding
        self.system = self.binding.system
        self.linear = is_linear(model)
        if not (self.linear or solver.nonlinear):
            raise InputError(f"the solver {solver.name!r} takes only linear models; use 'scip', or the method 'milp'")
        self.trusted = solver.proves == "global" or (solver.proves == "linear" and self.linear)
        # The solver is asked for less than the tolerance, to leave room for its own; a linear one can go far less.
        self.gap = gap * (0.5 if self.system.continuous else 0.9 if gap > 1e-6 else 1e-3 if self.linear else 0.2)
        self.outcome = Outcome(method=self.binding.name, solver=solver.name)
        self.value = math.inf
        self.rules = [
            rule
            for rule in model.component_data_objects(pyo.Constraint, active=True)
            if rule.parent_component().name not in self.binding.own_names
        ]
        settings = [v for v in model.component_data_objects(pyo.Var) if v.parent_component().local_name == "setting"]
        self.integers = [v for v in model.component_data_objects(pyo.Var) if v.is_integer() and not v.fixed]
        self.decisions = self.integers + settings

    def keep(self, design: Design) -> bool:
        """Take the design, whose values the model holds, if it is best so far. False if it breaks anything."""
        value = self.system.score(design, self.goal)
        if value is None or not all(map(_holds, self.rules)) or not all(map(_within_bounds, self.decisions)):
            return False
        if not all(_holds(budget) for budget in self.model.budget.values() if budget.active):
            return False
        if value < self.value or self.outcome.design is None:
            self.outcome.design, self.value = design, value
            self.point = [(variable, variable.value) for variable in self.model.component_data_objects(pyo.Var)]
        return True

    def restore(self) -> bool:
        for variable, value in self.point if self.outcome.design is not None else ():
            variable.set_value(value, skip_validation=True)
        return self.outcome.design is not None

    def begin(self, start: Design | None) -> bool:
        """Put the start in the model; or else a plain design, since local solvers need a point inside the logs."""
        if start is not None and self.binding.write(self.model, start):
            self.keep(start)
            return True
        if not self.linear:
            plain = []
            for model in self.system.models:
                counts = np.eye(1, len(model.components), dtype=int) * model.spec.fewest_units
                options = plain_options(model, counts, "active" not in model.spec.strategy)
                plain.append(model.at_positions(options, np.full(options.parameters.shape, 0.2)).choice(0))
            self.binding.write(self.model, plain)
        return False

    def ask(self, warm: bool) -> tuple[Answer, bool]:
        """One solve. Also says whether the point that came back is a design that meets everything."""
        if not any(not v.fixed for v in self.model.component_data_objects(pyo.Var)):
            answer = Answer(found=True, bound=pyo.value(self.model.objective))
        else:
            discrete_minlp = self.binding.name == "minlp" and not self.system.continuous
            answer = self.solver.run(SolverCall(self.model, self.clock, self.gap, warm, discrete_minlp))
        if answer.trouble:
            self.outcome.notes.append(f"The solver {self.solver.name!r} failed: {answer.trouble}.")
        if not answer.found:
            return answer, False
        fractional = any(abs(v.value - round(v.value)) > 1e-4 for v in self.integers if v.value is not None)
        for variable in self.integers:
            variable.set_value(round(variable.value or 0), skip_validation=True)
        design = self.binding.read(self.model)
        if fractional:
            self.outcome.notes.append(f"The solver {self.solver.name!r} left integer variables fractional.")
            answer.found = False
        return answer, _is_design(self.binding, design) and self.binding.write(self.model, design) and self.keep(design)

    def pull_inside(self) -> None:
        """Solve again for the continuous parameters alone, with the limits drawn in past the solver's tolerance."""
        with _pinned([(variable, variable.value) for variable in self.integers]):
            moving = np.zeros(len(self.goal.limits), bool)
            moving[[resource for model in self.system.models for _, resource, _ in model.formulas]] = True
            uses = self.system.assess(self.binding.read(self.model))[1]
            moving &= uses > self.goal.limits * (1 - 1e-4)
            target = getattr(self.model, "target", None)
            body: Any
            body, allowed = (target.body, float(pyo.value(target.upper))) if target is not None else (None, 0.0)
            timer, self.clock = self.clock, self.clock if self.clock.remaining > 0.5 else Clock(0.5)
            for margin in (1e-9, 3e-8, 1e-6, 2e-5):
                if target is not None:
                    target.set_value(body <= allowed * (1 - margin))
                with _limits_set(self.model, self.binding, self.goal.limits * (1 - margin * moving)):
                    answer = self.solver.run(SolverCall(self.model, self.clock, self.gap / 100))
                design = self.binding.read(self.model)
                if not answer.found or (self.binding.write(self.model, design) and self.keep(design)):
                    break
            self.clock = timer
            if target is not None:
                target.set_value(body <= allowed)

    def cut_off_point(self) -> bool:
        own = [v for v in self.integers if v.is_binary() and v.parent_component().name in self.binding.own_names]
        if own:
            self.model.rapopt_excluded.add(sum(1 - v if v.value else v for v in own) >= 1)
        return bool(own)

    def rescale(self, undo: ExitStack) -> None:
        """Scale by the incumbent, and shut out the options that alone lose more than it."""
        self.model.scale = self.value / self.binding.objective_size
        pins = [
            (self.model.choose[self.system.models[owner].spec.name, table.labels[row]], 0.0)
            for owner, table in self.binding.tables.items()
            for row in np.flatnonzero(table.loss > self.value * (1 + 1e-9))
        ]
        undo.enter_context(_pinned(pins))

    @property
    def badly_scaled(self) -> bool:
        reference = pyo.value(self.model.scale) * self.binding.objective_size
        return self.goal.minimize is None and 0 < self.binding.in_objective(self.value) < WELL_SCALED * reference

    def run(self, start: Design | None, undo: ExitStack) -> Outcome:
        outcome, warm = self.outcome, self.begin(start)
        if self.binding.name == "milp" and self.goal.minimize is None and 0 < self.value < math.inf:
            self.rescale(undo)
        for attempt in range(MAX_ATTEMPTS):
            answer, sound = self.ask(warm)
            if start is not None and not attempt:
                outcome.start_accepted = answer.start_accepted if warm else False
            if answer.trouble and outcome.design is None and not self.clock.expired:
                raise SolverError(f"the solver {self.solver.name!r} failed: {answer.trouble}")
            if self.trusted and answer.infeasible and outcome.design is None:
                outcome.infeasible = True
            if answer.found and not sound and self.system.continuous:
                self.pull_inside()
            if self.badly_scaled and self.binding.name == "milp" and not self.clock.expired:
                self.rescale(undo)
            else:
                if self.trusted and not self.badly_scaled and math.isfinite(answer.bound):
                    outcome.bound = max(outcome.bound, self.binding.value_of(self.model, answer.bound))
                # A point that is within the solver's tolerance but over a limit is cut off, and the solve repeated.
                if (
                    sound
                    or not answer.found
                    or self.system.continuous
                    or self.clock.expired
                    or not self.cut_off_point()
                ):
                    break
            warm = self.restore()
        self.restore()
        if outcome.bound > self.value * (1 + 1e-6):
            outcome.notes.append(
                f"The bound from {self.solver.name!r} was above a real design's value, and was dropped."
            )
            outcome.bound = 0.0
        return outcome


def _holds(rule: Any) -> bool:
    if any(variable.value is None for variable in identify_variables(rule.body)):
        return False
    value = pyo.value(rule.body, exception=False)
    if value is None:
        return False
    slack = RULE_TOLERANCE * max(1.0, abs(value))
    return bool((rule.lb is None or value >= rule.lb - slack) and (rule.ub is None or value <= rule.ub + slack))


def _within_bounds(variable: Any) -> bool:
    low, high = variable.bounds
    return variable.value is None or (
        (low is None or variable.value >= low - 1e-7) and (high is None or variable.value <= high + 1e-7)
    )


def _is_design(binding: Binding, design: Design) -> bool:
    for model, choice in zip(binding.system.models, design, strict=True):
        spec, kinds = model.spec, sum(count > 0 for count in choice.counts)
        if min(choice.counts) < 0 or not spec.fewest_units <= sum(choice.counts) <= (spec.max_units or math.inf):
            return False
        if kinds > 1 and (choice.cold or not spec.mixing):
            return False
    return True


def solve_model(
    model: Any, goal: Goal, solver: Solver, clock: Clock, gap: float, start: Design | None = None
) -> Outcome:
    """The model is left as it was, but for its variables, which hold the design."""
    with ExitStack() as undo:
        undo.enter_context(_limits_set(model, model.rapopt_binding, goal.limits))
        undo.callback(model.scale.set_value, pyo.value(model.scale))
        drive = _Drive(model, goal, solver, clock, gap)
        model.rapopt_excluded = pyo.ConstraintList()
        undo.callback(model.del_component, "rapopt_excluded")
        return drive.run(start, undo)
