"""A problem made ready for numbers."""

import math
from collections.abc import Mapping
from functools import cached_property, reduce

import numpy as np

from rapopt.arrays import Array
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.problem import Problem
from rapopt.structure.compile import compile_structure
from rapopt.structure.diagram import Diagram, single
from rapopt.tolerances import with_tolerance


class System:
    """Everything about a problem that does not depend on its limits."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.resources = problem.resources
        self.models = [
            SubsystemModel(s, self.resources, problem.mission_time, problem.measure) for s in problem.subsystems
        ]
        self.continuous = any(model.parameters for model in self.models)
        self.simulated = problem.subsystems[0].paid_by_the_hour
        # The parts that are not plain series; every other subsystem is in series with them.
        self.networks: list[Diagram] = []
        self.in_series = np.ones(len(self.models), bool)
        if problem.structure:
            modules = compile_structure(problem.structure, tuple(s.name for s in problem.subsystems))
            self.networks = [module for module in modules if len(module.members) > 1]
            for network in self.networks:
                self.in_series[network.members] = False

    @cached_property
    def diagram(self) -> Diagram:
        """The whole system as one diagram."""
        modules = [*map(single, np.flatnonzero(self.in_series).tolist()), *self.networks]
        return reduce(lambda rest, module: module.in_series_with(rest), reversed(modules))

    def loss(self, losses: Array) -> Array:
        """The system's loss from its subsystems', which are along the last axis."""
        if not self.networks:
            return losses.sum(axis=-1)
        series = losses[..., self.in_series].sum(axis=-1)
        return series + sum(network.loss(losses[..., network.members]) for network in self.networks)

    def birnbaum(self, losses: Array) -> Array:
        """For each subsystem, the chance that the system works if it does and fails if it doesn't."""
        network_losses = [float(network.loss(losses[network.members])) for network in self.networks]
        modules = np.concatenate([network_losses, losses[self.in_series]])
        before, after = (np.append(0, np.cumsum(order))[:-1] for order in (modules, modules[::-1]))
        others_work = np.exp(-(before + after[::-1]))
        importance = np.empty(len(losses))
        importance[self.in_series] = others_work[len(self.networks) :]
        for network, others in zip(self.networks, others_work, strict=False):
            if_up, if_down = network.flows(losses[network.members])
            importance[network.members] = others * np.maximum(if_down - if_up, 0)
        return importance

    def assess(self, design: Design) -> tuple[Array, Array]:
        """The loss of each subsystem, and the total of each resource."""
        losses, uses = zip(*(m.assess(choice) for m, choice in zip(self.models, design, strict=True)), strict=True)
        return np.array(losses), np.array([math.fsum(column) for column in zip(*uses, strict=True)])

    def goal(self, limits: Mapping[str, float], minimize: str | None = None, target: float | None = None) -> Goal:
        return Goal.of(self.problem.model_copy(update={"limits": limits}), minimize, target)

    def score(self, design: Design | None, goal: Goal) -> float | None:
        """The value to be minimised, or None unless the design meets the limits and the target."""
        if design is None:
            return None
        losses, uses = self.assess(design)
        loss = float(self.loss(losses))
        if loss > goal.most_loss or not (uses <= with_tolerance(goal.limits)).all() or np.isinf(uses).any():
            return None
        return loss if goal.minimize is None else float(uses[goal.minimize])

    def best_of(self, goal: Goal, *designs: Design | None) -> Design | None:
        scored = [(value, design) for design in designs if (value := self.score(design, goal)) is not None]
        return min(scored, key=lambda pair: pair[0])[1] if scored else None
