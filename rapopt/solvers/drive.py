"""Has a solver solve a model: scales it, evaluates every point that comes back, and asks again where that helps."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

import pyomo.core as pyo

from rapopt.arrays import Floats
from rapopt.clock import Clock
from rapopt.errors import InputError
from rapopt.evaluator.choices import Design
from rapopt.exact.continuous.polish import polish
from rapopt.formulations import NO_LIMIT
from rapopt.solvers.best_allowed import BestAllowed
from rapopt.solvers.binding import Binding
from rapopt.solvers.building import LINEAR_SIZE, NONLINEAR_SIZE
from rapopt.solvers.conditioning import MOST_COST, MOST_SPAN, Restated, standing_in
from rapopt.solvers.cutting_short import CutShort, in_time
from rapopt.solvers.interface import Answer, Discrete, Pyomo, Solver, SolverCall
from rapopt.solvers.repair import repair
from rapopt.tolerances import DISCRETE_GAP

MAX_ATTEMPTS = 60
WELL_SCALED = 0.02  # a value under this share of the expected one is too near those tolerances
MOST_OVER_REFERENCE = 1e6  # a nonlinear model's helper variables are resolved up to this multiple of their scale
MOST_WITHOUT_DESIGN = 1e12  # and past this multiple a solver may take them for infinite
MOST_LOSS = 9.0  # R = 1e-4; a network's model holds 1 - R, which says too little about a smaller one
# Taken off every bound. Couenne, Bonmin and CBC drop any node that gains under 1e-5, whatever the gap (`cutoff_decr`).
ABSOLUTE_RESOLUTION = 1e-5
NONLINEAR_RESOLUTION = 2e-7  # taken off too, relatively: twice the tolerance of a nonlinear row
FRACTIONAL = 1e-4  # an integer variable that is further from a whole number was not taken for one
TIE_BREAK = 1e-10  # of the objective, for a resource's whole range: AUGMECON's reward for slack, which hides no point
FINISHING_SECONDS = 0.1  # to repair a point that came back at the time limit


@dataclass
class Testimony:
    """What the solver said, in the goal's terms. The designs that it found are with the incumbent."""

    bound: float = 0.0
    finished: bool = False  # it claims the optimum
    infeasible: bool = False
    impossible: bool = False  # rapopt itself has seen that a row can't hold
    doubt: str | None = None  # why its bound, or its word that nothing fits, does not count
    trouble: str | None = None
    unusable: bool = False
    start_accepted: bool | None = None


def _is_straight(expression: Pyomo) -> bool:
    return getattr(expression, "polynomial_degree", int)() in (0, 1)


def is_linear(model: Pyomo) -> bool:
    parts = [model.objective.expr, *(c.body for c in model.component_data_objects(pyo.Constraint, active=True))]
    return all(map(_is_straight, parts))


@contextmanager
def limits_set(model: Pyomo, limits: Floats) -> Iterator[None]:
    before = {resource: (model.limit[resource].value, model.budget[resource].active) for resource in model.resources}

    def put(resource: str, limit: float, active: bool) -> None:
        model.limit[resource] = limit
        model.budget[resource].activate() if active else model.budget[resource].deactivate()

    try:
        for resource, limit in zip(model.resources, limits.tolist(), strict=True):
            put(resource, min(limit, NO_LIMIT), limit < math.inf)
        yield
    finally:
        for resource, state in before.items():
            put(resource, *state)


class _Drive:
    def __init__(self, model: Pyomo, solver: Solver, incumbent: BestAllowed, clock: Clock, gap: float) -> None:
        self.model, self.solver, self.incumbent, self.clock = model, solver, incumbent, clock
        self.binding: Binding = model.rapopt_binding
        self.system, self.said = self.binding.system, Testimony()
        rules = incumbent.rules
        self.linear = (self.binding.linear and not rules) or is_linear(model)
        if not (self.linear or solver.nonlinear):
            curved = [rule.row for rule in rules.each if not _is_straight(rule.row.body)] if rules else []
            advice = (
                f", and the rule {curved[0].name!r} is not; use 'scip'"
                if curved
                else "; use 'scip', or the method 'milp'"
            )
            raise InputError(f"the solver {solver.name!r} takes only linear models{advice}")
        self.claims = solver.proves == "global" or (solver.proves == "linear" and self.linear)
        self.gap, self.size = gap * self._share_of(gap), LINEAR_SIZE if self.linear else NONLINEAR_SIZE
        self.integers = [v for v in model.component_data_objects(pyo.Var) if v.is_integer() and not v.fixed]
        self.all_fixed = all(variable.fixed for variable in model.component_data_objects(pyo.Var))

    def _share_of(self, gap: float) -> float:
        """The solver is asked for less than the gap, to leave room for its tolerances."""
        if self.system.continuous:
            return 0.5
        if gap > DISCRETE_GAP:
            return 0.9
        return 1e-3 if self.linear else 0.2

    def _in_objective(self, value: float) -> float:
        return self.binding.objective_of(self.model, value)

    def _first_guess(self, restated: Restated, hint: float) -> float:
        for value in (self.incumbent.value, math.nan if self.linear else hint):
            if 0 < value < math.inf:
                return self._in_objective(value)
        if self.incumbent.goal.minimize is None:
            return self.binding.objective_size
        return restated.largest_cost or self.size

    def _put_start(self, start: Design | None, restated: Restated) -> bool:
        """Or else a plain design, since local solvers need a point inside the logs."""
        self.incumbent.restore()
        warm = start is not None and self.binding.write(self.model, start)
        if warm:
            restated.complete_start()
        elif not self.linear:
            self.binding.write(self.model, self.binding.plain_design())
        return warm

    def _ask(self, warm: bool) -> Answer:
        if self.all_fixed:
            return Answer([0.0], pyo.value(self.model.rapopt_solving.objective), finished=True)
        kind: Discrete = "series" if self.binding.in_series else "nest"
        discrete = None if self.binding.linear or self.system.continuous else kind
        return self.solver.run(SolverCall(self.model, self.clock, self.gap, warm, discrete))

    def _take_point(self, answer: Answer) -> bool | None:
        """Whether the point is a design that meets everything, whatever the solver's status. None: no point."""
        if not len(answer.values):
            return None
        fractional = any(abs(v.value - round(v.value)) > FRACTIONAL for v in self.integers if v.value is not None)
        for variable in self.integers:
            variable.set_value(round(variable.value or 0), skip_validation=True)
        design = self.binding.read(self.model)
        sound = design is not None and self.incumbent.offer(design)
        if design is not None and self.system.continuous:
            finishing = self.clock.at_least(FINISHING_SECONDS)
            sound = sound or repair(self.incumbent, design, finishing)
            if not self.clock.expired:
                sound = self.incumbent.offer(polish(self.system, design, self.incumbent.goal, self.clock)) or sound
        if fractional and not (answer.infeasible or answer.trouble or self.clock.expired):
            answer.trouble, answer.unusable = "it left integer variables fractional", True
        return None if fractional or (answer.infeasible and not sound) else sound

    def _hear(self, answer: Answer, restated: Restated) -> None:
        said = self.said
        said.trouble, said.unusable = answer.trouble, answer.unusable
        if not self.claims or answer.trouble:
            said.finished = False
            return
        said.finished, said.infeasible = answer.finished, answer.infeasible
        if answer.infeasible and not self.solver.proves_infeasible:
            said.doubt = "it has called feasible models infeasible"
        if math.isfinite(answer.bound):
            bound = answer.bound * (1 if self.linear else 1 - NONLINEAR_RESOLUTION) - ABSOLUTE_RESOLUTION
            bound -= self.size * TIE_BREAK * len(self.system.resources)
            said.bound = max(said.bound, self.binding.value_of(self.model, bound / restated.factor))

    def _shut_out_point(self, restated: Restated) -> bool:
        """A point that met the rows only within the solver's tolerance."""
        if restated.refine():
            return True
        rules = self.incumbent.rules
        if rules and any(rule.users_variables and not rule.holds for rule in rules.each):
            self.said.doubt = "its point broke a rule that has variables of your own"
        own = [v for v in self.integers if v.is_binary() and self.binding.owns(v)]
        if own:
            restated.block.excluded.add(sum(1 - v if v.value else v for v in own) >= 1)
        return bool(own)

    def _far_from(self, expected: float) -> float | None:
        """The incumbent's objective, if the solver could not resolve it at the scale of `expected`."""
        if self.incumbent.design is None:
            return None
        found = self._in_objective(self.incumbent.value)
        return None if not found or WELL_SCALED * expected <= found < MOST_COST * expected / 2 else found

    def run(self, restated: Restated, start: Design | None, hint: float) -> None:
        said = self.said
        expected, given = self._first_guess(restated, hint), start is not None
        for attempt in range(MAX_ATTEMPTS):
            if restated.impossible:
                said.impossible = True
                break
            in_time(self.clock, partial(restated.aim_at, expected, self.size))
            warm = in_time(self.clock, partial(self._put_start, start, restated))
            answer = self._ask(warm)
            if given and not attempt:
                said.start_accepted = answer.start_accepted if warm else False
            sound, earlier = self._take_point(answer), said.bound
            self._hear(answer, restated)
            if (found := self._far_from(expected)) and found < expected:  # so small a bound is within the tolerances
                said.bound = earlier
            if sound is None or answer.trouble or self.clock.expired:
                break
            start = self.incumbent.design
            again = not sound and not self.system.continuous and self._shut_out_point(restated)
            if found is None and not again:
                break
            expected, said.finished = found or expected, False
        else:
            said.doubt = f"{MAX_ATTEMPTS} of its points passed a limit within its tolerance"

    def unresolved(self) -> str | None:
        """A nonlinear model was scaled once and for all, by its reference."""
        goal = self.incumbent.goal
        loss = self.incumbent.value if goal.minimize is None else goal.most_loss
        binding = self.binding
        if binding.linear or (goal.minimize is not None and math.isinf(loss)):
            return None
        if goal.minimize is None and self.incumbent.design is None:  # a design, if there is one, may be of any size
            near = binding.reference * MOST_WITHOUT_DESIGN >= 1
        else:
            near = WELL_SCALED <= binding.badness(loss) / binding.reference <= MOST_OVER_REFERENCE
        if not near or binding.span > MOST_SPAN:
            return "the chances of failure are too far from the model's scale for it to resolve"
        if not binding.in_series and MOST_LOSS < loss < math.inf:
            return "the chance of failure is too near 1 for it to resolve"
        return None


def solve_model(
    model: Pyomo,
    solver: Solver,
    incumbent: BestAllowed,
    clock: Clock,
    gap: float,
    start: Design | None = None,
    hint: float = math.nan,
    ranges: Mapping[str, float] | None = None,
) -> Testimony:
    """The model's limits must be set. It is left as it was, but for the values of its variables.

    `hint` is a value near the optimum. With `ranges`, ties go to the design that uses the least share of them.
    """
    drive = None
    with suppress(CutShort):
        drive = in_time(clock, partial(_Drive, model, solver, incumbent, clock, gap))
        rows = [row for row, built in model.rapopt_limits if row.active and row.expr is built]
        rows += [rule.row for rule in incumbent.rules.each] if incumbent.rules else []
        rows = list({id(row): row for row in rows}.values())
        tie_break = sum(TIE_BREAK / amount * model.use[resource] for resource, amount in (ranges or {}).items())
        with standing_in(model, rows):
            restated = in_time(clock, partial(Restated, model, rows, tie_break))
            try:
                drive.run(restated, start, hint)
            finally:
                drive.said.doubt = drive.said.doubt or restated.doubt or drive.unresolved()
    return drive.said if drive else Testimony()
