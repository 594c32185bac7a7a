"""An outside solver is a witness, not a judge: the native engine checks what it says."""

import math
from contextlib import suppress

from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Outcome, relative_gap
from rapopt.exact.bounds import find_bounds
from rapopt.menus.table import MenuCache
from rapopt.rules.engine import solve_native
from rapopt.solvers.best_allowed import BestAllowed
from rapopt.solvers.drive import Testimony
from rapopt.solvers.interface import OVERRAN
from rapopt.solvers.rivals import try_rivals
from rapopt.solvers.rules import Rules
from rapopt.tolerances import DISCRETE_GAP, SMALLEST_GAP

FIRST_EFFORT, FIRST_SHARE = 3, 0.2  # rounds of the look before the solver starts, and its most of the time limit
CHECK_SHARE, CHECK_SECONDS = 0.1, 0.15  # of the solver's time, or this long if that is more
TAKEOVER_SECONDS = 3.0  # or as long as the solver took, where its word has proved worthless
LATE_SECONDS = 0.05  # past the time limit, since no claim goes unchecked
BOUNDING_SECONDS = 10.0


class NativeCheck:
    """What rapopt can find out by itself about one goal."""

    def __init__(self, cache: MenuCache, incumbent: BestAllowed, gap: float) -> None:
        self.cache, self.incumbent, self.gap = cache, incumbent, max(gap, SMALLEST_GAP)
        self.system, self.goal = cache.system, incumbent.goal
        self.bound, self.infeasible = 0.0, False
        self._design: Design | None = (
            None  # the native engine's best, which may break those of a user's constraints that it can't read
        )

    @property
    def hint(self) -> float:
        """A value near the optimum, or NaN."""
        return self.system.score(self._design, self.goal) or self.bound or math.nan

    def first_look(self, clock: Clock) -> None:
        """The solver is not shown this design, so that a model that is wrong is found out."""
        self._search(clock.at_least(LATE_SECONDS, FIRST_SHARE), FIRST_EFFORT)

    def _search(self, clock: Clock, effort: float = math.inf) -> None:
        start = self.system.best_of(self.goal, self._design, self.incumbent.design)
        with suppress(TooLargeError):
            outcome = solve_native(self.cache, self.goal, clock, self.gap, start, effort)
            self._design, self.infeasible = outcome.design, outcome.infeasible
            self.bound = max(self.bound, outcome.bound)

    def _closes(self, value: float | None, bound: float) -> bool:
        return value is not None and relative_gap(value, bound) <= self.gap

    @property
    def settled(self) -> bool:
        """Whether the solver's word is not needed."""
        return self.infeasible if self.incumbent.design is None else self._closes(self.incumbent.value, self.bound)

    def _dig(self, clock: Clock) -> None:
        rules = self.incumbent.rules
        if not (self.settled or self._closes(self.system.score(self._design, self.goal), self.bound)):
            self._search(clock.share(0.5) if rules else clock)
            self.incumbent.offer(self._design)
        if rules:
            self._try_rivals(rules, clock)

    def _try_rivals(self, rules: Rules, clock: Clock) -> None:
        if not self.settled and not self.system.continuous:
            self.bound = max(self.bound, try_rivals(self.incumbent, rules, clock))
            self.infeasible = self.incumbent.design is None and math.isinf(self.bound)

    def _contradicts(self, said: Testimony) -> bool:
        if self.incumbent.design is None:
            return False
        return said.infeasible or said.bound > self.incumbent.value * (1 + DISCRETE_GAP)

    def _figure(self, value: float) -> str:
        if self.goal.minimize is not None:
            return f"{self.system.resources[self.goal.minimize]} {value:.10g}"
        if value > math.log(2):
            return f"a chance of success of {math.exp(-value):.10g}"
        return f"a chance of failure of {-math.expm1(-value):.10g}"

    def judge(self, said: Testimony, solver: str, solver_seconds: float, clock: Clock) -> Outcome:
        incumbent, notes = self.incumbent, []
        its_design, its_value = incumbent.design, incumbent.value
        if said.trouble:
            what = OVERRAN if said.trouble == OVERRAN else f"failed: {said.trouble}"
            notes.append(f"The solver {solver!r} {what}.")
        if said.impossible and its_design is None:
            return Outcome(infeasible=True)

        def allowance(seconds: float) -> Clock:
            return Clock(seconds, clock.at_least(LATE_SECONDS))

        concluded = said.finished or said.infeasible
        mishap = bool(said.trouble) and not said.unusable
        if not (concluded or said.bound or mishap) and its_design is not None:
            # It claims nothing, so its design stands, with the bound that any heuristic's gets.
            bound = (
                self.bound if clock.expired else find_bounds(self.cache, self.goal, allowance(BOUNDING_SECONDS)).best
            )
            return Outcome(its_design, bound, notes=notes)

        incumbent.restore()
        incumbent.offer(self._design)
        if concluded or not clock.expired:
            self._dig(allowance(max(CHECK_SHARE * solver_seconds, CHECK_SECONDS)))
        elif incumbent.rules:  # or a solver that ran out of time leaves no design
            self._try_rivals(incumbent.rules, clock.at_least(CHECK_SECONDS))
        worthless = self._contradicts(said) or bool(said.doubt or said.trouble)
        if not clock.expired and (worthless or not (said.infeasible or self._closes(incumbent.value, said.bound))):
            self._dig(allowance(max(solver_seconds, TAKEOVER_SECONDS)))

        claim = "no design fits" if said.infeasible else f"no design beats {self._figure(said.bound)}"
        if contradicted := self._contradicts(said):
            truth = self._figure(incumbent.value)
            notes.append(f"The solver {solver!r} was contradicted: it said that {claim}, but one has {truth}.")
        elif said.doubt and (said.bound or said.infeasible):
            notes.append(f"The solver {solver!r} said that {claim}, which does not count: {said.doubt}.")
        counts = not (contradicted or said.doubt or self.settled)
        outcome = Outcome(incumbent.design, max(self.bound, said.bound * counts), notes=notes)
        outcome.infeasible = incumbent.design is None and (self.infeasible or (said.infeasible and counts))
        if its_design is not None and not contradicted:
            if self._closes(its_value, outcome.bound):
                outcome.design = its_design
            elif its_value > incumbent.value:
                notes.append(f"The solver's design had {self._figure(its_value)}; this one is the native engine's.")
        elif outcome.design is not None and not contradicted:
            notes.append("The solver had no design when it stopped; this one is the native engine's.")
        if not (concluded or notes) and self._closes(its_value, self.bound) and not self._closes(its_value, said.bound):
            notes.append(f"The proof is the native engine's. The solver had got as far as this: {claim}.")
        return outcome
