"""One design under many conditions: a loss for each *column*, in place of one.

A column is one scenario, at one time, against one level of demand. A scenario's figure is a weighted mean over its
columns, and the design's is the mean of the scenarios', or the worst of them.
"""

from collections.abc import Collection, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Choice, Choices, Design
from rapopt.evaluator.copies import BuiltModel, CopiesModel
from rapopt.evaluator.curve import Curve
from rapopt.evaluator.goal import most_loss_for
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.problem import Problem, Scenario
from rapopt.problem.measures import Measured
from rapopt.reliability.probability import failure_of, loss_of
from rapopt.structure.modules import Copied, Module
from rapopt.structure.tree import Tree

ROWS_AT_ONCE = 100_000  # options times conditions, in one call of a subsystem's model
SLOW_ROWS_AT_ONCE = 200  # likewise, where each is worked out by itself
MOST_LOSSES = 25_000_000  # options times columns, of which a search holds a few copies
MOST_REMEMBERED = 10_000_000  # losses of single choices
OWN_CONDITIONS = "own conditions"


class TimedScenario(NamedTuple):
    """A scenario at some multiples of the problem's mission time, which have shares that add up to 1."""

    scenario: Scenario
    missions: Floats
    shares: Floats
    weight: float
    most_loss: float


def cases_of(problem: Problem) -> list[TimedScenario]:
    """One for each scenario; and if none has a weight, a last one for the problem's own conditions."""
    scenarios = list(problem.scenarios)
    scenarios += [Scenario.parse({"name": OWN_CONDITIONS})] * (not any(own.weight for own in scenarios))
    total, hours, cases = sum(own.weight for own in scenarios), problem.mission_time or 1.0, []
    for own in scenarios:
        missions = np.array([(own.mission_time or hours) / hours])
        cases.append(TimedScenario(own, missions, np.ones(1), own.weight / total, most_loss_for(own.target)))
    return cases


def mean_loss(losses: Floats, weights: Floats) -> Floats:
    """The loss of the mean chance, along the last axis."""
    return loss_of(failure_of(losses) @ weights, np.exp(-losses) @ weights)


class Scenarios:
    """The columns of a system's cases, in their order; within a case by time, and then by level."""

    def __init__(
        self,
        models: Sequence[SubsystemModel],
        tree: Tree,
        cases: Sequence[TimedScenario],
        worst: bool,
        curve: Curve | None,
    ) -> None:
        self.models, self.tree, self.cases, self.worst, self.curve = models, tree, cases, worst, curve
        levels = np.ones(1) if curve is None else curve.shares
        self._times = np.array([len(case.missions) for case in cases])
        self._missions = np.concatenate([case.missions for case in cases])
        self.shares = np.outer(np.concatenate([case.shares for case in cases]), levels).ravel()  # within each case
        self.case_of = np.arange(len(cases)).repeat(self._times * len(levels))  # by column
        self.starts = self.case_of.searchsorted(np.arange(len(cases)))
        self.weights, self.most_losses = np.array([(case.weight, case.most_loss) for case in cases]).T
        self.size, self.adds = len(self.shares), curve is not None and curve.adding
        self._measured: dict[tuple[int, Measured], SubsystemModel] = {}
        self._menus: dict[int, tuple[Choices, Floats]] = {}
        self._choices: dict[tuple[int, Choice], Floats] = {}

    def at_times(self, missions: Floats, shares: Floats | None = None) -> "Scenarios":
        """With the scenarios that have a weight at these times instead, by default in equal shares.

        Each floor stays at its own time.
        """
        shares = np.ones(len(missions)) / len(missions) if shares is None else shares
        timed = [
            TimedScenario(case.scenario, missions, shares, case.weight, np.inf) for case in self.cases if case.weight
        ]
        floors = [case._replace(weight=0.0) for case in self.cases if case.most_loss < np.inf]
        return self.of_cases(timed + floors)

    def with_floors(self, kept: Collection[int]) -> "Scenarios":
        """With no floors but those of these cases."""
        return self.of_cases(
            [own if at in kept else own._replace(most_loss=np.inf) for at, own in enumerate(self.cases)]
        )

    def of_cases(self, cases: Sequence[TimedScenario]) -> "Scenarios":
        return Scenarios(self.models, self.tree, cases, self.worst, self.curve)

    def model_under(self, owner: int, scenario: Scenario) -> SubsystemModel:
        model, measure = self.models[owner], scenario.measure
        if measure in (None, model.measure) or isinstance(model, CopiesModel):
            return model
        if (owner, measure) not in self._measured:
            hours = model.mission_time if model.in_hours else None
            self._measured[owner, measure] = SubsystemModel(model.spec, model.resources, hours, measure, model.optional)
        return self._measured[owner, measure]

    @cached_property
    def _by_measure(self) -> list[tuple[Scenario, Ints]]:
        """One scenario for each measure, and the times that are under it."""
        measures = np.repeat([str(case.scenario.measure) for case in self.cases], self._times)
        examples = {str(case.scenario.measure): case.scenario for case in self.cases}
        return [(scenario, np.flatnonzero(measures == measure)) for measure, scenario in examples.items()]

    def losses(self, owner: int, options: Choices, clock: Clock | None = None) -> Floats:
        """By option and column. Raises OutOfTime if the clock runs out."""
        if isinstance(model := self.models[owner], CopiesModel):
            losses = model.loss(options)[:, None].repeat(self.size, axis=1)
            if self.curve is not None and isinstance(model, BuiltModel):  # what is not built still delivers 0
                losses[:, np.resize(self.curve.levels == 0, self.size)] = 0.0
            return losses
        factors = np.repeat([case.scenario.factor_of(model.spec.name) for case in self.cases], self._times)
        losses = np.empty((len(factors), options.size, self.size // len(factors)))
        for scenario, times in self._by_measure:
            own = self.model_under(owner, scenario)
            # One complex number holds both, so that conditions which are the same to this subsystem count once.
            pairs = factors[times] + 1j * (1.0 if own.long_run and not own.partly_tested else self._missions[times])
            distinct, places = np.unique(pairs, return_inverse=True)
            most = (SLOW_ROWS_AT_ONCE if own.one_by_one and clock else ROWS_AT_ONCE) // len(distinct) + 1
            for rows in (slice(first, first + most) for first in range(0, options.size, most)):
                if clock is not None:
                    clock.check()
                losses[times, rows] = self._under(own, options.take(rows), distinct)[places]
        return losses.swapaxes(0, 1).reshape(options.size, self.size)

    def _under(self, model: SubsystemModel, options: Choices, conditions: NDArray[np.complex128]) -> Floats:
        """By condition, option and level."""
        missions = None if (conditions.imag == 1).all() else conditions.imag.repeat(options.size)
        rows = options if list(conditions.real) == [1] else options.at_paces(conditions.real[:, None])
        losses = model.loss(rows, missions) if self.curve is None else self.curve.losses(model, rows, missions)
        return losses.reshape(len(conditions), options.size, -1)

    def of_menu(self, owner: int, menu: Choices, clock: Clock) -> Floats:
        """As `losses`, and kept for the next question about the same menu."""
        if menu.size == 1:
            return self.of_choice(owner, menu.choice(0))[None]
        if (known := self._menus.get(owner)) is None or known[0] is not menu:
            known = self._menus[owner] = menu, self.losses(owner, menu, clock)
        return known[1]

    def of_menus(self, menus: Sequence[Choices], clock: Clock) -> Floats:
        """By row of all the menus, and column. Raises OutOfTime."""
        if sum(menu.size for menu in menus) * self.size > MOST_LOSSES:
            cause = f"the options times the scenarios, times and levels are over {MOST_LOSSES:,}"
            raise TooLargeError(f"{cause}; lower max_units, or give fewer of those")
        return np.concatenate([self.of_menu(owner, menu, clock) for owner, menu in enumerate(menus)])

    def of_choice(self, owner: int, choice: Choice) -> Floats:
        if (owner, choice) not in self._choices:
            if len(self._choices) * self.size > MOST_REMEMBERED:
                self._choices.clear()
            menu, losses = self._menus.get(owner, (None, np.zeros(0)))
            row = None if menu is None or choice.parameters else menu.find(choice)
            own = self.losses(owner, Choices.of([choice]))[0] if row is None else losses[row].copy()
            self._choices[owner, choice] = own
        return self._choices[owner, choice]

    def of_design(self, design: Design) -> Floats:
        """By model and column."""
        return np.array([self.of_choice(owner, choice) for owner, choice in enumerate(design)])

    def effort(self, module: Module) -> int:
        """How many times more work one of its losses is, for adding up capacities."""
        return len(self.curve.levels) if self.curve is not None and self.curve.adds(module) else 1

    def module_loss(self, module: Module, children: Floats) -> Floats:
        """From its children's, which are along the first axis, with the columns along the last."""
        if self.curve is None or not self.curve.adds(module):
            return module.loss(children.reshape(len(children), -1)).reshape(children.shape[1:])
        if not isinstance(module, Copied):
            return reduce(self.curve.added, children)
        counts, total, loss = module.counts(children[1]), children[0], children[0]
        for count in range(2, counts.max() + 1):
            total = self.curve.added(total, children[0])
            loss = np.where(counts == count, total, loss)
        return loss

    def all_losses(self, losses: Floats) -> Floats:
        """By place in the tree, from the models' losses, which are along the first axis."""
        values = np.empty((self.tree.size, *losses.shape[1:]))
        values[: len(losses)] = losses
        for place, module, children in self.tree.upwards():
            values[place] = self.module_loss(module, values[children])
        return values

    def case_losses(self, columns: Floats) -> Floats:
        """From the system's loss in each column, along the last axis."""
        if self.size == len(self.cases):
            return columns
        chances = (self.shares * chance for chance in (failure_of(columns), np.exp(-columns)))
        return loss_of(*(np.add.reduceat(own, self.starts, axis=-1) for own in chances))

    def losses_by_case(self, design: Design) -> Floats:
        return self.case_losses(self.all_losses(self.of_design(design))[-1])

    def cases_by_time(self, columns: Floats) -> Floats:
        """After `at_times`: the losses of the cases that have a weight, by case and time along the last two axes."""
        cases, times = np.count_nonzero(self.weights), self._times[0]
        levels = np.ones(1) if self.curve is None else self.curve.shares
        own = columns[..., : cases * times * len(levels)].reshape(*columns.shape[:-1], cases, times, len(levels))
        return own[..., 0] if self.curve is None else mean_loss(own, levels)

    def by_time(self, losses: Floats) -> Floats:
        """Likewise, from the models' losses by model and column."""
        return self.cases_by_time(self.all_losses(losses)[-1])

    def over_time(self, losses: Floats) -> Floats:
        """The design's loss at each time, from those."""
        weights = self.weights[self.weights > 0]
        if self.worst or len(weights) == 1:
            return losses.max(axis=-2)
        return mean_loss(losses.swapaxes(-1, -2), weights)

    def over_cases(self, losses: Floats) -> Floats:
        """The design's loss, from the cases' along the last axis."""
        if self.worst or np.count_nonzero(self.weights) == 1:
            return losses[..., self.weights > 0].max(axis=-1)
        return mean_loss(losses, self.weights)

    def judge(self, columns: Floats) -> tuple[Floats, Floats]:
        """The design's loss; and by how much it misses the floors, as a sum of the logs of ratios of losses."""
        losses, floored = self.case_losses(columns), np.isfinite(self.most_losses)
        own, most = losses[..., floored], self.most_losses[floored]
        ratios = np.clip(own, 1e-290, 1e6) / np.maximum(most, 1e-290)
        return self.over_cases(losses), np.where(own > most, np.log(ratios.clip(1)) + 1e-12, 0).sum(axis=-1)

    def judge_designs(self, losses: Floats) -> tuple[Floats, Floats]:
        """Likewise, from the models' losses along the first axis."""
        return self.judge(self.all_losses(losses)[-1])
