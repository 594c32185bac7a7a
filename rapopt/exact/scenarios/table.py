"""Options with a loss for each column, and the true value of a design made of them."""

from typing import NamedTuple

import numpy as np

from rapopt.arrays import FINITE, Floats, Ints
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.scenarios import Scenarios
from rapopt.tolerances import with_tolerance


class ScenarioTable(NamedTuple):
    """As `OptionFigures`, with `losses` by option and column."""

    owners: Ints
    losses: Floats
    uses: Floats

    def take(self, rows: Ints) -> "ScenarioTable":
        return ScenarioTable(self.owners[rows], self.losses[rows], self.uses[rows])


def values_of(scenarios: Scenarios, goal: Goal, columns: Floats, uses: Floats) -> Floats:
    """Infinite where a limit, the target or a floor is missed. So a certain failure counts as `FINITE`."""
    loss, missed = scenarios.judge(columns)
    allowed = (loss <= goal.most_loss) & (missed == 0) & (uses <= with_tolerance(goal.limits)).all(axis=-1)
    return np.where(allowed, np.minimum(goal.values(loss, uses), FINITE), np.inf)
