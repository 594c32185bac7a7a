"""A problem made ready for numbers."""

import copy
import math
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.errors import Doubt, listed
from rapopt.evaluator.alternatives import Alternatives
from rapopt.evaluator.choices import Choice, Design
from rapopt.evaluator.constraints import Constraints
from rapopt.evaluator.copies import BuiltModel, CopiesModel
from rapopt.evaluator.curve import Curve
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.lifetime import life_at, mean_time_to_failure
from rapopt.evaluator.scenarios import Scenarios, cases_of
from rapopt.evaluator.statements import Statements
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.problem import Problem
from rapopt.problem.memory import no_collection
from rapopt.structure.compile import Compiled, compile_structure, counted_blocks
from rapopt.structure.modules import Child, Series
from rapopt.structure.tree import Tree
from rapopt.tolerances import with_tolerance


class Assessment(NamedTuple):
    losses: Floats  # by model
    uses: Floats  # by resource
    loss: float
    missed: float = 0.0  # over 0 where a scenario's floor is not met


class System:
    """Everything about a problem that does not depend on its limits.

    `models` has one for each subsystem, then for each alternative of an `either`, and then for each block with copies
    or uses of its own. A design has a choice for each of them, and they are the leaves of `tree`.
    """

    @no_collection()
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.resources = problem.resources
        self.alternatives = either = Alternatives(problem)
        self.models = [
            SubsystemModel(s, self.resources, problem.mission_time, problem.measure, s.name in either.built_by)
            for s in problem.subsystems
        ]
        self.models += [BuiltModel(alternative.name, self.resources) for alternative in either.each]
        self.models += [
            CopiesModel(b, self.resources, b.name in either.built_by) for b in counted_blocks(either.blocks)
        ]
        self.continuous = any(model.parameters for model in self.models)
        self.simulated = problem.subsystems[0].paid_by_the_hour
        self.copied = any(block.copies for block in problem.blocks)
        self._compiled: Compiled | None = None
        self._last: tuple[list[Choice], Assessment] | None = None
        self._last_hours: tuple[tuple[object, ...], float] | None = None
        if problem.structure or problem.blocks:
            names = tuple(part.name for parts in (problem.subsystems, either.each) for part in parts)
            self._compiled = compile_structure(names, either.blocks, problem.structure)
        # Whether it is anything but a plain series.
        self.nested = bool(self._compiled) and (len(self.tree.modules) > 1 or not isinstance(self.tree.root, Series))
        plain = not problem.rules and all(model.is_plain for model in self.models)
        self.constraints = Constraints(
            self.models, () if plain else Statements(problem, self.models, self.tree, either)
        )
        self.scenarios = self.conditions if problem.scenarios or problem.demand_curve else None
        measures = {scenario.measure for scenario in problem.scenarios} - {None, problem.measured}
        for model in self.models if self.scenarios or problem.of_time else ():
            model.in_scenarios, model.under_other_measures = True, bool(measures)

    @cached_property
    def conditions(self) -> Scenarios:
        """The problem's scenarios and levels, or else its own conditions as the only scenario."""
        curve = Curve(self.problem, self.tree) if self.problem.demand_curve else None
        return Scenarios(self.models, self.tree, cases_of(self.problem), self.problem.risk == "worst", curve)

    def under(self, scenarios: Scenarios) -> "System":
        """The same, judged by other scenarios."""
        other = copy.copy(self)
        other.scenarios, other._last = scenarios, None
        return other

    def over(self, tree: Tree) -> "System":
        """For the engines, which read only its structure: the same with another tree, and so other leaves."""
        other = copy.copy(self)
        other.tree, other.copied = tree, bool(tree.copied)
        other.nested = len(tree.modules) > 1 or not isinstance(tree.root, Series)
        return other

    def without(self, labels: Collection[str]) -> "System":
        """The same, less the constraints with these labels."""
        other = copy.copy(self)
        other.constraints = Constraints(
            self.models, (own for own in self.constraints.statements if own.label not in labels)
        )
        return other

    @cached_property
    def tree(self) -> Tree:
        count = len(self.models)
        return self._compiled.tree if self._compiled else Tree(Series(tuple(range(count))), count)

    @cached_property
    def notes(self) -> list[str]:
        """What only the compiled structure shows."""
        idle = self.tree.idle_leaves() if self.nested else ()
        names = (
            [subsystem.name for leaf, subsystem in enumerate(self.problem.subsystems) if leaf in idle] if idle else []
        )
        cause = f"no failure of {listed(names)} matters: as the system is arranged, the rest decide alone"
        return [Doubt(f"{cause}; check the paths and members that name it, or delete it")] if names else []

    def loss(self, losses: Floats) -> Floats:
        """The system's loss under one set of conditions, from its models' along the last axis."""
        return self.tree.loss(losses) if self.nested else losses.sum(axis=-1)

    def totals(self, losses: Floats, uses: Floats) -> Floats:
        """Each resource's total over all copies. `losses` ends in an axis of models; `uses` in that and resources."""
        return (self.tree.multiples(losses)[..., None, :] @ uses)[..., 0, :]

    def of_rows(self, loss: Floats, uses: Floats, columns: Floats | None, picks: Ints) -> tuple[Floats, Floats, Floats]:
        """The loss, the totals and `missed` of designs whose picks from a table are along the last axis.

        Under scenarios, `columns` has the losses of the table's rows.
        """
        totals = self.totals(loss[picks], uses[picks])
        if self.scenarios is None or columns is None:
            return (own := self.loss(loss[picks])), totals, np.zeros(own.shape)
        own, missed = self.scenarios.judge_designs(columns[picks.T])
        return own, totals, missed

    def own_loss(self, owner: int, choice: Choice) -> float:
        """One model's by itself; under scenarios, their mean or worst."""
        if self.scenarios is None:
            return self.models[owner].assess(choice)[0]
        return float(self.scenarios.judge(self.scenarios.of_choice(owner, choice))[0])

    def birnbaum(self, losses: Floats) -> Floats:
        """For each subsystem, the slope of the system's reliability against its own, in every copy at once."""
        return self.tree.importances(losses) if self.nested else Series(()).importances(losses)

    @property
    def block_modules(self) -> Mapping[str, Child]:
        return self._compiled.block_modules if self._compiled else {}

    def block_losses(self, losses: Floats) -> dict[str, float]:
        return self._compiled.block_losses(losses) if self._compiled else {}

    def assess(self, design: Design) -> tuple[Floats, Floats]:
        """The loss of each model, and the total of each resource."""
        assessed = [model.assess(choice) for model, choice in zip(self.models, design, strict=True)]
        losses = np.array([loss for loss, _ in assessed])
        columns = [[uses[resource] for _, uses in assessed] for resource in range(len(self.resources))]
        if self.copied and columns:
            columns = (np.array(columns) * self.tree.multiples(losses)).tolist()
        return losses, np.array([math.fsum(column) for column in columns])

    def assessment(self, design: Design) -> Assessment:
        """The last one is kept, since a solve asks about its answer several times. So its arrays are shared."""
        choices, last = list(design), self._last
        if last is None or last[0] != choices:
            losses, uses = self.assess(choices)
            judged = self.scenarios and self.scenarios.judge_designs(self.scenarios.of_design(choices))
            last = self._last = choices, Assessment(losses, uses, *map(float, judged or [self.loss(losses)]))
        return last[1]

    def goal(self, limits: Mapping[str, float], minimize: str | None = None, target: float | None = None) -> Goal:
        return Goal.of(self.problem.model_copy(update={"limits": limits}), minimize, target)

    def score(self, design: Design | None, goal: Goal) -> float | None:
        """The value to be minimised, or None unless the design meets the limits, the targets and the rules."""
        if design is None:
            return None
        _, uses, loss, missed = self.assessment(design)
        if loss > goal.most_loss or missed or not (uses <= with_tolerance(goal.limits)).all() or np.isinf(uses).any():
            return None
        if self.constraints and self.constraints.broken_by(design):
            return None
        if goal.of_time and not self.simulated:
            return goal.value_of(self.hours(design, goal.life))
        return float(goal.values(np.array(loss), uses))

    def hours(self, design: Design, reliability: float | None) -> float:
        """The life at that reliability, or else the MTTF. The last is kept, as an assessment is."""
        if self._last_hours is None or self._last_hours[0] != (*design, reliability):
            hours = mean_time_to_failure(self, design) if reliability is None else life_at(self, design, reliability)
            self._last_hours = (*design, reliability), float(hours or 0.0)
        return self._last_hours[1]

    def best_of(self, goal: Goal, *designs: Design | None) -> Design | None:
        scored = [(value, design) for design in designs if (value := self.score(design, goal)) is not None]
        return min(scored, key=lambda pair: pair[0])[1] if scored else None
