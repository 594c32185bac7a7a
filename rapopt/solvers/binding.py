"""Builds a formulation of a system, and moves designs into and out of it."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rapopt.arrays import Array
from rapopt.errors import InputError, TooLargeError, unknown
from rapopt.evaluator.choices import Choice, Choices, Design
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.evaluator.system import System
from rapopt.formulations import Aim, Layer, Menu, Stage, decision_model, option_model
from rapopt.menus.listing import list_options, rooms
from rapopt.menus.naming import activity_labels
from rapopt.reliability.probability import certain_failure, failure_of
from rapopt.solvers.translate import NoClosedForm, hull_cuts, refuse_continuous, to_menu, to_stage

FORMULATIONS = ("milp", "minlp", "network")
MAX_BINARIES = 1_000_000
# The objective's value at the reference design: large beside a solver's absolute tolerances.
LINEAR_OBJECTIVE, NONLINEAR_OBJECTIVE = 1e4, 30.0


@dataclass
class Tabled:
    options: Choices
    loss: Array
    labels: list[str]


@dataclass
class Binding:
    """What rapopt needs to know of a model that it built. It holds no Pyomo objects, so clones can share it."""

    system: System
    goal: Goal
    name: str
    sizes: dict[str, float]
    objective_size: float
    tables: dict[int, Tabled] = field(default_factory=dict)
    own_names: frozenset[str] = frozenset()

    def __deepcopy__(self, _: Any) -> "Binding":
        return self

    def in_objective(self, loss: float) -> float:
        return float(failure_of(loss)) if self.system.networks else loss

    def value_of(self, model: Any, objective: float) -> float:
        """The goal's value for a value of the model's objective."""
        if self.goal.minimize is not None:
            return objective * self.sizes[self.system.resources[self.goal.minimize]]
        value = max(objective * pyo.value(model.scale), 0.0)
        return -math.log1p(-min(value, 1 - 1e-9)) if self.system.networks else value

    def objective_meaning(self, model: Any) -> tuple[float, str]:
        """A factor, and what the objective is when multiplied by it."""
        if self.goal.minimize is not None:
            resource = self.system.resources[self.goal.minimize]
            return self.sizes[resource], f"the use of {resource}"
        return float(pyo.value(model.scale)), "the chance of failure" if self.system.networks else "-ln R"

    def read(self, model: Any) -> list[Choice]:
        """The design nearest to the variables' values."""
        design = []
        for owner, subsystem in enumerate(self.system.models):
            if table := self.tables.get(owner):
                values = [model.choose[subsystem.spec.name, label].value or 0.0 for label in table.labels]
                design.append(table.options.choice(int(np.argmax(values))))
            else:
                design.append(_read_block(model, subsystem))
        return design

    def write(self, model: Any, design: Design) -> bool:
        """Give every variable of rapopt's the design's value. False if the model has no such design."""
        for owner, (subsystem, choice) in enumerate(zip(self.system.models, design, strict=True)):
            if table := self.tables.get(owner):
                row = table.options.find(choice)
                if row is None:
                    return False
                for place, label in enumerate(table.labels):
                    _assign(model.choose[subsystem.spec.name, label], place == row)
            else:
                _write_block(model.subsystem[subsystem.spec.name], subsystem, choice)
        for variable, value in model.definitions:
            _assign(variable, pyo.value(value))
        return all(
            map(_same_choice, self.system.models, self.read(model), design)
        )  # a user may have fixed some variables


def _same_choice(model: SubsystemModel, first: Choice, second: Choice) -> bool:
    values = zip(model.parameters, first.parameters, second.parameters, strict=True)
    return first[:4] == second[:4] and all(math.isclose(a, b) for p, a, b in values if first.counts[p.component])


def _assign(variable: Any, value: float) -> None:
    if not variable.fixed:
        variable.set_value(float(value), skip_validation=True)


def _rounded(expression: Any) -> int:
    return round(pyo.value(expression, exception=False) or 0)


def _read_block(model: Any, subsystem: SubsystemModel) -> Choice:
    name = subsystem.spec.name
    counts = tuple(_rounded(model.units[name, component.name]) for component in subsystem.components)
    parameters = []
    for component, key, worst, best in subsystem.parameters:
        value = pyo.value(model.parameter[name, subsystem.components[component].name, key], exception=False)
        parameters.append(
            min(max(value, min(worst, best)), max(worst, best)) if value is not None and counts[component] else worst
        )
    activities = tuple(bool(_rounded(model.activity[name, label])) for label in activity_labels(subsystem))
    return Choice(counts, bool(_rounded(model.cold[name])), activities, 0, tuple(parameters))


def _write_block(block: Any, subsystem: SubsystemModel, choice: Choice) -> None:
    counts = {component.name: count for component, count in zip(subsystem.components, choice.counts, strict=True)}
    units, offset = sum(choice.counts), 0 if subsystem.mixes else subsystem.spec.fewest_units
    _assign(block.is_cold, choice.cold)
    for name, count in counts.items():
        _assign(block.component_chosen[name], count > 0)
    for (name, bit), variable in block.share.items():
        _assign(variable, counts[name] and (counts[name] - offset) >> bit & 1)
    for bit, variable in () if subsystem.mixes else block.bit.items():
        _assign(variable, (units - offset) >> bit & 1)
    for count, variable in block.has_units.items():
        _assign(variable, units >= count)
    for label, done in zip(activity_labels(subsystem), choice.activities, strict=True):
        _assign(block.done[label], done)
    for (component, key, *ends), value in zip(subsystem.parameters, choice.parameters, strict=True):
        _assign(block.setting[subsystem.components[component].name, key], value / max(ends) if max(ends) else 1)


def default_formulation(system: System, nonlinear: bool = False) -> str:
    if system.continuous:
        return "minlp"
    return "network" if system.networks else "minlp" if nonlinear else "milp"


def check_formulation(system: System, name: str) -> None:
    if name not in FORMULATIONS:
        raise InputError(unknown("formulation", name, FORMULATIONS))
    if system.simulated or system.problem.objective == "mttf":
        what = "repair paid by the hour" if system.simulated else "the objective 'mttf'"
        raise InputError(f"there is no Pyomo model of {what}; use the method 'auto' or 'enumerate'")
    if name != "minlp" and system.continuous:
        raise InputError(f"{name!r} can't take continuous parameters; use 'minlp', or the method 'exact'")
    if name == "milp" and system.networks:
        raise InputError("'milp' is for systems in series; use 'minlp' or 'network', or the method 'exact'")


def _fair_share_loss(system: System, tables: list[tuple[Choices, Array, Array]], limits: Array) -> float:
    """A guess at the optimum's size: each subsystem's best option within an equal share of the spare budget."""
    least = np.array([uses.min(axis=0) for _, _, uses in tables])
    spare = np.maximum(limits - least.sum(axis=0), 0) / len(tables)
    losses = []
    for (_, loss, uses), own in zip(tables, least, strict=True):
        within = (uses <= own + spare).all(axis=1)
        losses.append(loss[within].min() if within.any() else np.median(loss))
    return float(system.loss(np.array(losses)))


def _row_size(amount: float) -> float:
    """A power of ten that brings a budget into the range where solvers' tolerances are meant to work."""
    return 1.0 if not 0 < amount < math.inf or 1 <= amount <= 1e5 else 10.0 ** (math.floor(math.log10(amount)) - 2)


def build_model(
    system: System,
    goal: Goal,
    name: str,
    reference: float | None = None,
    prices: Array | None = None,
    for_users: bool = True,
) -> Any:
    """`reference` is a loss near the optimum, to scale by. With `prices`, `minlp` gets cuts around them."""
    parts: list[Stage | Menu] = []
    listed: dict[int, tuple[Choices, Array, Array]] = {}
    binaries = 0
    for owner, (model, room) in enumerate(zip(system.models, rooms(system, goal.limits), strict=True)):
        stage = (
            _stage_or_none(model, room, None if system.networks else prices, reference or 0.0)
            if name == "minlp"
            else None
        )
        if stage is not None:
            parts.append(stage)
            continue
        options = list_options(model, room)
        uses = model.uses(options)
        usable = np.isfinite(uses).all(axis=1)
        listed[owner] = options.take(usable), model.loss(options)[usable], uses[usable]
        parts.append(Menu(model.spec.name, ()))
        if (binaries := binaries + options.size) > MAX_BINARIES:
            raise TooLargeError(f"the model would have over {MAX_BINARIES:,} binaries; use the method 'auto'")

    losses = np.concatenate([np.zeros(1), *(loss for _, loss, _ in listed.values())])
    # Under a target, any loss over it is as bad as any other.
    ceiling = certain_failure(losses, len(parts))
    if not system.networks:
        ceiling = min(ceiling, max(2 * goal.most_loss, 1e-12))
    listed = {owner: (options, np.minimum(loss, ceiling), uses) for owner, (options, loss, uses) in listed.items()}
    if reference is None:
        reference = _fair_share_loss(system, list(listed.values()), goal.limits)
    if goal.minimize is not None and goal.most_loss < math.inf:
        reference = goal.most_loss
    linear = name != "minlp" and not system.networks
    typical = sum(np.median(uses, axis=0) for _, _, uses in listed.values()) + np.zeros(len(goal.limits))
    amounts = np.where(np.isinf(goal.limits), typical, goal.limits)
    sizes = {resource: _row_size(amount) for resource, amount in zip(system.resources, amounts.tolist(), strict=True)}
    binding = Binding(system, goal, name, sizes, LINEAR_OBJECTIVE if linear else NONLINEAR_OBJECTIVE)
    reference = (
        max(binding.in_objective(min(reference, 1e6)), 1e-9 * min(float(losses.max()), ceiling) if linear else 1e-12)
        or 1.0
    )
    for owner, (options, loss, uses) in listed.items():
        menu = parts[owner] = to_menu(system.models[owner], options, loss, uses, for_users)
        binding.tables[owner] = Tabled(options, loss, [option.label for option in menu.options])

    aim = Aim(
        limits=dict(zip(system.resources, goal.limits.tolist(), strict=True)),
        sizes=sizes,
        scale=reference / binding.objective_size,
        layers=_layers(system),
        minimize=None if goal.minimize is None else system.resources[goal.minimize],
        most_loss=None if math.isinf(goal.most_loss) else goal.most_loss,
    )
    model = decision_model(parts, aim) if name == "minlp" else option_model(parts, aim)  # type: ignore[arg-type]
    binding.own_names = frozenset(component.name for component in model.component_objects())
    model.rapopt_binding = binding
    model.rapopt_objective = [model.objective.expr]
    return model


def _stage_or_none(model: SubsystemModel, room: Array, prices: Array | None, reference: float) -> Stage | None:
    try:
        stage = to_stage(model, room)
    except NoClosedForm as reason:
        if model.parameters:
            raise refuse_continuous(model, reason) from None
        return None
    if prices is None or model.parameters or model.formulas:
        return stage
    try:
        options = list_options(model, room)
    except TooLargeError:
        return stage
    return dataclasses.replace(
        stage, cuts=hull_cuts(model, options, model.loss(options), model.uses(options), prices, reference)
    )


def _layers(system: System) -> list[Layer]:
    if not system.networks:
        return []
    diagram = system.diagram
    layers = zip(diagram.members, diagram.if_up, diagram.if_down, strict=True)
    return [Layer(system.models[member].spec.name, up.tolist(), down.tolist()) for member, up, down in layers]


def binding_of(model: Any, system: System, goal: Goal) -> Binding:
    """The binding of a user's model, once it is clear that the model is still about this problem."""
    binding = getattr(model, "rapopt_binding", None)
    if not isinstance(binding, Binding):
        raise InputError("model: should be one that rapopt.formulate returned")
    mine, theirs = binding.system.problem, system.problem
    if any(getattr(mine, key) != getattr(theirs, key) for key in ("subsystems", "structure", "mission_time")):
        raise InputError("model: it was formulated for another problem")
    if (binding.goal.minimize, binding.goal.most_loss) != (goal.minimize, goal.most_loss):
        raise InputError("model: give rapopt.formulate and rapopt.solve the same minimize and target")
    fitted = any(
        m.spec.max_units is None or m.mixes or len(m.components) * m.spec.max_units > 2000 for m in system.models
    )
    if fitted and (goal.limits > binding.goal.limits).any():
        raise InputError("model: its options were listed for tighter limits; formulate it with the loosest ones")
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if (
        objectives != [model.objective]
        or model.objective.expr is not model.rapopt_objective[0]
        or not model.objective.is_minimizing()
    ):
        raise InputError("model: rapopt can't vouch for another objective; solve such a model with Pyomo itself")
    return binding
