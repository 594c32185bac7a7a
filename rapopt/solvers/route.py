"""From a goal to a checked outcome, by way of one model and one solver."""

import dataclasses
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from rapopt.clock import Clock
from rapopt.errors import Doubt, DoubtWarning, InputError, SolverError, TooLargeError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Goal, Outcome
from rapopt.menus.table import MenuCache
from rapopt.rules.engine import solve_native
from rapopt.solvers.as_rules import with_users_rules
from rapopt.solvers.best_allowed import BestAllowed
from rapopt.solvers.binding import binding_of
from rapopt.solvers.building import build_model, check_formulation, default_formulation
from rapopt.solvers.checking import NativeCheck
from rapopt.solvers.cutting_short import CutShort, in_time
from rapopt.solvers.drive import Testimony, is_linear, limits_set, solve_model
from rapopt.solvers.interface import Pyomo
from rapopt.solvers.registry import find_solver
from rapopt.solvers.rules import Rules

NO_SPECIAL_SETS = ("highs", "appsi_highs", "glpk")


class Route:
    """Serves any goal that differs from `loosest` only in tighter limits. Without a user's model, it builds one."""

    def __init__(self, cache: MenuCache, loosest: Goal, method: str, solver: str | None, model: Pyomo) -> None:
        self.cache, self.loosest, self.model, system = cache, loosest, model, cache.system
        named = find_solver(solver) if solver else None
        if model is None:
            self.formulation = "milp" if method == "milp" else default_formulation(system, method == "minlp")
            check_formulation(system, self.formulation)
        else:
            self.formulation = binding_of(model, system, loosest).name
        self.rules = None if model is None else Rules(model)
        # The native engine is given the user's constraints where it can read them, and goes first if it can read all.
        self.native, readable = (cache, False) if self.rules is None else with_users_rules(cache, self.rules)
        self.native_first = readable and named is None and method == "auto"
        sets = self.rules.sets if self.rules else []
        if named is None:
            linear = self.formulation == "milp" if model is None else is_linear(model)
            named = find_solver("highs" if linear and not sets else "scip")
        if sets and named.name in NO_SPECIAL_SETS:
            raise InputError(f"the solver {named.name!r} takes no SOS constraint, such as {sets[0].name!r}; use 'scip'")
        self.solver = named

    def warn_of_ignored(self) -> list[Doubt]:
        """What the user has changed in the model to no effect."""
        doubts = self.rules.binding.loosened(self.model, self.loosest.limits) if self.rules else []
        for doubt in doubts:
            warnings.warn(str(doubt), DoubtWarning, stacklevel=2)
        return doubts

    def solve(
        self, goal: Goal, clock: Clock, gap: float, start: Design | None, ranges: Mapping[str, float] | None = None
    ) -> Outcome:
        """With `ranges`, ties go to the design that uses the least share of them."""
        if self.rules is None:
            outcome = self._checked(goal, clock, gap, start, ranges)
        else:
            goal = dataclasses.replace(goal, limits=self.rules.binding.limits_with(self.model, goal.limits))
            with limits_set(self.model, goal.limits):
                if self.native_first and (found := self._natively(self.rules, goal, clock, gap, start)):
                    return found
                outcome = self._checked(goal, clock, gap, start, ranges)
        outcome.method, outcome.solver = self.formulation, self.solver.name
        return outcome

    def _natively(self, rules: Rules, goal: Goal, clock: Clock, gap: float, start: Design | None) -> Outcome | None:
        """None where the model has more to say, as when a variable is fixed, or the menus can't be listed."""
        self.native.keep_to(clock)
        with suppress(TooLargeError):
            outcome = solve_native(self.native, goal, clock, gap, start)
            if outcome.infeasible or (outcome.design is not None and rules.allow(outcome.design)):
                return outcome
        self.native_first = False
        return None

    def _checked(
        self, goal: Goal, clock: Clock, gap: float, start: Design | None, ranges: Mapping[str, float] | None
    ) -> Outcome:
        system, rules = self.cache.system, self.rules
        incumbent, said = BestAllowed(system, goal, rules), Testimony()
        if self.native is not self.cache:
            self.native.keep_to(clock)
        check = NativeCheck(self.native, incumbent, gap)
        check.first_look(clock)
        # A solver may be able to complete a start that leaves the user's own variables open.
        may_hold = rules is not None and not rules.decidable and system.score(start, goal) is not None
        usable = incumbent.offer(start) or may_hold
        solving = Clock()
        with suppress(CutShort):
            if self.model is None:
                hint = check.hint if (goal.limits == self.loosest.limits).all() else None
                building = partial(build_model, self.cache, self.loosest, self.formulation, clock, False, hint)
                self.model = in_time(clock, building)
            with limits_set(self.model, goal.limits):
                said = solve_model(
                    self.model, self.solver, incumbent, clock, gap, start if usable else None, check.hint, ranges
                )
        if said.unusable and incumbent.design is None:
            raise SolverError(f"the solver {self.solver.name!r} failed: {said.trouble}")
        outcome = check.judge(said, self.solver.name, solving.elapsed, clock)
        if start is not None:
            outcome.start_accepted = said.start_accepted if usable else False
        if rules is not None and outcome.design is not None:
            incumbent.restore()
            rules.binding.write(self.model, outcome.design)
        return outcome
