"""The longest MTTF of a single subsystem, by looking at every option."""

import numpy as np

from rapopt.clock import Clock
from rapopt.errors import InputError
from rapopt.evaluator.goal import Goal, Outcome
from rapopt.evaluator.lifetime import has_lifetimes, mean_time_to_failure
from rapopt.evaluator.system import System
from rapopt.menus.single import affordable_options
from rapopt.tolerances import VALUE_TOLERANCE


def longest_life(system: System, goal: Goal, clock: Clock) -> Outcome:
    model, (options, uses) = system.models[0], affordable_options(system, goal.limits)
    if not all(has_lifetimes(system, [option]) for option in options):
        raise InputError(
            f"subsystem {model.spec.name!r}: the objective 'mttf' needs a life law for every component, "
            "and a crew for any that is repaired"
        )
    outcome, longest = Outcome(infeasible=not options, method="enumerate", evaluations=0), 0.0
    # The leaner design comes first, and so wins a tie.
    for seen, row in enumerate(np.argsort(uses.sum(axis=1), kind="stable"), 1):
        mttf = mean_time_to_failure(system, [options[row]]) or 0.0
        if outcome.design is None or mttf > longest * (1 + VALUE_TOLERANCE):
            outcome.design, longest = [options[row]], mttf
        outcome.evaluations = seen
        if clock.expired and seen < len(options):
            return outcome
    outcome.bound = goal.value_of(longest)
    return outcome
