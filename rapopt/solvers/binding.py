"""Moves designs into and out of a model that rapopt has built."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numvalue import NumericValue, is_constant

from rapopt.arrays import Floats
from rapopt.errors import Doubt, InputError
from rapopt.evaluator.choices import Choice, Choices, Design
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.evaluator.system import System
from rapopt.formulations import IMPLIED_WHOLE, NO_LIMIT
from rapopt.menus.listing import list_options, rooms, smallest_choice
from rapopt.menus.naming import activity_labels
from rapopt.menus.table import Menus
from rapopt.problem.rules import NAMES
from rapopt.reliability.probability import failure_of
from rapopt.solvers.interface import Pyomo
from rapopt.tolerances import LIMIT_TOLERANCE

PLAIN_POSITION = 0.2  # of continuous parameters, in the design from which local solvers begin
# In the budgets and the objective.
_SUMS = ("subsystem_use", "use", "loss", "failure", "system_loss", "system_failure", "scenario_failure")
_NEEDED = ("objective", "budget", "limit", "use", "scale", "resources")  # by every solve
Setting = tuple[Pyomo, float]  # a variable and its value


@dataclass
class Tabled:
    options: Choices
    labels: list[str]


@dataclass
class Binding:
    """What rapopt needs to know of a model that it built. It holds no Pyomo objects, so clones can share it."""

    system: System
    goal: Goal
    name: str
    in_series: bool
    linear: bool
    sizes: dict[str, float]
    ceiling: float  # the loss that stands for an infinite one
    reference: float = 1.0  # the badness by which the model is scaled
    objective_size: float = 1.0  # the objective's value there
    span: float = 1.0  # the largest badness that a helper variable must hold, over the reference
    tables: dict[int, Tabled] = field(default_factory=dict)
    copied: set[int] = field(default_factory=set)  # the entries of a design that are numbers of copies
    _own_sizes: dict[tuple[str, type], int] = field(default_factory=dict)  # of each component as it was built
    _every_option: Menus | None = None

    def __deepcopy__(self, _: object) -> "Binding":
        return self

    def attach(self, model: Pyomo) -> None:
        """Notes what the model holds now, so that a user's additions and changes can be told from it."""
        self._own_sizes = {(part.name, part.ctype): len(part) for part in model.component_objects()}
        model.rapopt_binding, model.rapopt_objective = self, [model.objective.expr]
        rows = [*model.budget.values(), *([model.target] if hasattr(model, "target") else [])]
        model.rapopt_limits = [(row, row.expr) for row in rows]
        named = (model.component(name) for name in NAMES if hasattr(model, name))
        model.rapopt_decisions = pyo.ComponentMap(
            (part, part.expr) for component in named for part in component.values()
        )
        sums = [model.component(name) for name in _SUMS if hasattr(model, name)]
        model.rapopt_sums = [(part, part.expr) for component in sums for part in component.values()]

    def is_unchanged(self, model: Pyomo, part: Pyomo) -> bool:
        """Whether one of the decisions in words is still as it was built."""
        return _is_same(part.expr, model.rapopt_decisions.get(part, math.nan))

    def own_size(self, component: Pyomo) -> int:
        return self._own_sizes.get((component.name, component.ctype), 0)

    def owns(self, variable: Pyomo) -> bool:
        return self.own_size(variable.parent_component()) > 0

    def is_whole(self, variable: Pyomo) -> bool:
        return variable.is_integer() or (
            variable.parent_component().local_name in IMPLIED_WHOLE and self.owns(variable)
        )

    def badness(self, loss: float) -> float:
        """What the model minimises for reliability: the loss in series, and otherwise the chance of failure."""
        return min(loss, self.ceiling) if self.in_series else float(failure_of(loss))

    def _unit(self, model: Pyomo) -> float:
        if self.goal.minimize is None:
            return float(pyo.value(model.scale))
        return self.sizes[self.system.resources[self.goal.minimize]]

    def objective_of(self, model: Pyomo, value: float) -> float:
        return (self.badness(value) if self.goal.minimize is None else value) / self._unit(model)

    def value_of(self, model: Pyomo, objective: float) -> float:
        """The goal's value for a value of the model's objective, or one that is smaller."""
        value = max(objective * self._unit(model), 0.0)
        return value if self.in_series or self.goal.minimize is not None else -math.log1p(-min(value, 1 - 1e-9))

    def objective_meaning(self, model: Pyomo) -> tuple[float, str]:
        """A factor, and what the objective is when multiplied by it."""
        if self.goal.minimize is not None:
            return self._unit(model), f"the use of {self.system.resources[self.goal.minimize]}"
        return self._unit(model), "-ln R" if self.in_series else "the chance of failure"

    def _own_limits(self, model: Pyomo) -> Floats:
        """A budget without a limit is built inactive, so there it is enough to set `limit`."""
        own = np.array([model.limit[resource].value for resource in model.resources], float)
        stated = np.array([model.budget[resource].active for resource in model.resources], bool)
        return np.where((stated | np.isinf(self.goal.limits)) & ~(own >= NO_LIMIT), own, math.inf)

    def limits_with(self, model: Pyomo, limits: Floats) -> Floats:
        """A limit that the user has tightened in the model is one of their rules."""
        own = self._own_limits(model)
        return np.where(own < self.goal.limits, np.minimum(own, limits), limits)

    def loosened(self, model: Pyomo, limits: Floats) -> list[Doubt]:
        """A note for each limit that the user has loosened in the model, but not in the problem."""
        in_vain = self._own_limits(model) > np.maximum(self.goal.limits, limits)
        return [
            Doubt(f"The model's limit on {name} was loosened, but the problem's still holds; use with_limits.")
            for name, ignored in zip(model.resources, in_vain & (limits < NO_LIMIT), strict=True)
            if ignored
        ]

    def every_option(self) -> Menus:
        """Unlike the native engine's menus, these keep the options that others beat, which a user's rule may need."""
        if self._every_option is None:
            models = self.system.models
            menus = list(map(list_options, models, rooms(self.system, self.goal.limits)))
            losses = [model.loss(menu) for model, menu in zip(models, menus, strict=True)]
            self._every_option = Menus.of(self.system, menus, losses)
        return self._every_option

    def plain_design(self) -> Design:
        design = []
        for owner, model in enumerate(self.system.models):
            if table := self.tables.get(owner):
                design.append(table.options.choice(0))
                continue
            options = Choices.of([smallest_choice(model)])
            design.append(model.at_positions(options, np.full(options.parameters.shape, PLAIN_POSITION)).choice(0))
        return design

    def read(self, model: Pyomo) -> Design | None:
        """The design nearest to the variables' values, unless they describe none."""
        design = []
        for owner, subsystem in enumerate(self.system.models):
            name = subsystem.spec.name
            if table := self.tables.get(owner):
                values = [model.choose[name, label].value or 0.0 for label in table.labels]
                design.append(table.options.choice(int(np.argmax(values))))
                continue
            choice = Choice((_rounded(model.copies[name]),)) if owner in self.copied else _read_block(model, subsystem)
            if not _is_option(subsystem, choice):
                return None
            design.append(choice)
        return design

    def write(self, model: Pyomo, design: Design) -> bool:
        """Give every variable of rapopt's the design's value. False if the model, as it is now, has no such design."""
        fits = True
        for owner, (subsystem, choice) in enumerate(zip(self.system.models, design, strict=True)):
            name = subsystem.spec.name
            if table := self.tables.get(owner):
                row = table.options.find(choice)
                settings = [
                    (model.choose[name, label], float(place == row)) for place, label in enumerate(table.labels)
                ]
                fits &= row is not None
            elif owner in self.copied:
                settings = list(_copies_settings(model.copied[name], choice.counts[0], subsystem.spec.fewest_units))
            else:
                settings = list(_block_settings(model.subsystem[name], subsystem, choice))
            for variable, value in settings:
                fits &= _assign(variable, value)
            if not table and owner not in self.copied:  # the count may need more bits than the model has
                fits &= _rounded(model.subsystem[name].count) == sum(choice.counts)
        for variable, value in model.definitions if fits else ():
            if not variable.fixed:
                given = isinstance(value, NumericValue | float | int)
                variable.set_value(float(pyo.value(value) if given else value()), skip_validation=True)
        return fits


def _assign(variable: Pyomo, value: float) -> bool:
    """False if a user has fixed or bounded the variable so that it can't take the value."""
    low, high = (variable.value, variable.value) if variable.fixed else variable.bounds
    if not variable.fixed:
        variable.set_value(float(value), skip_validation=True)
    slack = LIMIT_TOLERANCE * abs(value)
    return (low is None or value >= low - slack) and (high is None or value <= high + slack)


def _rounded(expression: Pyomo) -> int:
    return round(pyo.value(expression, exception=False) or 0)


def _is_option(model: SubsystemModel, choice: Choice) -> bool:
    idle = np.array(choice.activities, bool) & (model.activity_reach @ choice.counts == 0)
    return model.allows(choice) and not idle.any()


def _within(variable: Pyomo, value: float | None) -> float:
    low, high = (variable.value, variable.value) if variable.fixed else variable.bounds
    return float(low if value is None else min(max(value, low), high))


def _read_block(model: Pyomo, subsystem: SubsystemModel) -> Choice:
    name = subsystem.spec.name
    counts = tuple(_rounded(model.units[name, component.name]) for component in subsystem.components)
    parameters = []
    for component, key, worst, best in subsystem.parameters:
        setting = model.subsystem[name].setting[subsystem.components[component].name, key]
        low, high = sorted((worst, best))
        parameters.append(min(max(_within(setting, setting.value) * high, low), high) if counts[component] else worst)
    activities = tuple(bool(_rounded(model.activity[name, label])) for label in activity_labels(subsystem))
    strategy = _rounded(model.cold[name]) * (len(subsystem.strategies) - 1)
    return Choice(counts, strategy, activities, 0, tuple(parameters))


def _copies_settings(block: Pyomo, copies: int, fewest: int) -> Iterator[Setting]:
    if hasattr(block, "built"):
        yield block.built, copies > 0
    yield from ((variable, max(copies - fewest, 0) >> bit & 1) for bit, variable in block.bit.items())
    yield from ((variable, copies >= count) for count, variable in block.has_copies.items())


def _block_settings(block: Pyomo, subsystem: SubsystemModel, choice: Choice) -> Iterator[Setting]:
    counts = {component.name: count for component, count in zip(subsystem.components, choice.counts, strict=True)}
    units, offset = sum(choice.counts), 0 if subsystem.mixes else subsystem.spec.fewest_units
    yield block.is_cold, subsystem.strategies[choice.strategy].standby
    for name, count in counts.items():
        yield block.component_chosen[name], count > 0
    for (name, bit), variable in block.share.items():
        yield variable, counts[name] and (counts[name] - offset) >> bit & 1
    for bit, variable in () if subsystem.mixes else block.bit.items():
        yield variable, (units - offset) >> bit & 1
    for count, variable in block.has_units.items():
        yield variable, units >= count
    for label, done in zip(activity_labels(subsystem), choice.activities, strict=True):
        yield block.done[label], done
    for (component, key, *ends), value in zip(subsystem.parameters, choice.parameters, strict=True):
        setting = block.setting[subsystem.components[component].name, key]
        if choice.counts[component]:
            yield setting, value / max(ends) if max(ends) else 1
        else:  # it is no part of the design, so it may stay where a user's rule wants it
            yield setting, _within(setting, setting.value)


def _is_same(now: Pyomo, built: Pyomo) -> bool:
    """A copy of a model keeps its expressions' identity, but not always its numbers'."""
    return now is built or (is_constant(now) and is_constant(built) and pyo.value(now) == pyo.value(built))


def changed_sums(model: Pyomo) -> set[str | None]:
    """The resources whose use the user has rewritten; None for the chance of failure."""
    changed = (part for part, built in model.rapopt_sums if not _is_same(part.expr, built))
    indexes = {"use": lambda index: index, "subsystem_use": lambda index: index[1]}
    return {indexes.get(part.parent_component().name, lambda _: None)(part.index()) for part in changed}


def binding_of(model: Pyomo, system: System, goal: Goal) -> Binding:
    """The binding of a user's model, once it is clear that the model is still about this problem."""
    binding = getattr(model, "rapopt_binding", None)
    if not isinstance(binding, Binding):
        raise InputError("model: should be one that rapopt.formulate returned")
    for name in _NEEDED:
        if model.component(name) is None:
            raise InputError(f"model: its {name!r} has been deleted, and rapopt needs it; formulate it again")
    if any(math.isnan(limit.value) for limit in model.limit.values()):
        raise InputError("model: a limit is not a number")
    mine, theirs = binding.system.problem, system.problem
    keys = (
        "subsystems",
        "blocks",
        "structure",
        "mission_time",
        "measured",
        "rules",
        "scenarios",
        "risk",
        "demand_curve",
    )
    if any(getattr(mine, key) != getattr(theirs, key) for key in keys):
        raise InputError("model: it was formulated for another problem")
    if (binding.goal.minimize, binding.goal.most_loss) != (goal.minimize, goal.most_loss):
        raise InputError("model: give rapopt.formulate and rapopt.solve the same minimize and target")
    fitted = any(
        m.spec.max_units is None or m.mixes or len(m.components) * m.spec.max_units > 2000 for m in system.models
    )
    if fitted and (goal.limits > binding.goal.limits).any():
        raise InputError("model: its options were listed for tighter limits; formulate it with the loosest ones")
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if any(objective is model.component("total_cost") for objective in objectives) and hasattr(model, "rapopt_total"):
        raise InputError("model: its objective is a total cost; give the same cost of failure, or formulate it without")
    if (
        list(map(id, objectives)) != [id(model.objective)]
        or changed_sums(model) & {None, None if goal.minimize is None else system.resources[goal.minimize]}
        or model.objective.expr is not model.rapopt_objective[0]
        or not model.objective.is_minimizing()
    ):
        raise InputError("model: rapopt can't vouch for another objective; solve such a model with Pyomo itself")
    return binding
