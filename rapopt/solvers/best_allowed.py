"""The best design so far of one solve, among those that really meet the limits, the target and the user's rules."""

import math

from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.solvers.interface import Pyomo
from rapopt.solvers.rules import Rules


class BestAllowed:
    def __init__(self, system: System, goal: Goal, rules: Rules | None) -> None:
        self.system, self.goal, self.rules = system, goal, rules
        self.design: Design | None = None
        self.value = math.inf
        self._users_values: list[tuple[Pyomo, float | None]] = []

    def offer(self, design: Design | None) -> bool:
        """Whether the design meets everything. It is kept if it is the best so far."""
        value = self.system.score(design, self.goal)
        if design is None or value is None or (self.rules and not self.rules.allow(design)):
            return False
        if value < self.value or self.design is None:
            self.design, self.value = design, value
            own = self.rules.users_variables if self.rules else []
            self._users_values = [(variable, variable.value) for variable in own]
        return True

    def restore(self) -> None:
        """Give the user's own variables the values that went with the design."""
        for variable, value in self._users_values:
            variable.set_value(value, skip_validation=True)
