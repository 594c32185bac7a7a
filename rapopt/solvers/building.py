"""Builds a formulation of a system, scaled by a value near its optimum."""

import dataclasses
import math

import numpy as np

from rapopt import formulations
from rapopt.arrays import Floats
from rapopt.clock import Clock
from rapopt.errors import InputError, TooLargeError, unknown
from rapopt.evaluator.copies import CopiesModel
from rapopt.evaluator.decisions import Scored
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.evaluator.system import System
from rapopt.exact.bounds import find_bounds
from rapopt.formulations import Aim, CaseColumns, Menu, ModuleNode, Stage, decision_model, option_model
from rapopt.menus.listing import list_options, rooms
from rapopt.menus.table import MenuCache
from rapopt.reliability.probability import certain_failure
from rapopt.rules.engine import solve_native
from rapopt.solvers.binding import Binding, Tabled
from rapopt.solvers.conditioning import MOST_SPAN
from rapopt.solvers.interface import Pyomo
from rapopt.solvers.stating import state_constraints
from rapopt.solvers.translate import NoClosedForm, hull_cuts, refuse_continuous, to_menu, to_stage, with_columns
from rapopt.structure.modules import Copied, Idle, Module, Network, Parallel, Series

FORMULATIONS = ("milp", "minlp", "network")
MAX_BINARIES = 1_000_000
# The objective's value at the reference: large beside a solver's absolute tolerances, but if nonlinear not much more.
LINEAR_SIZE, NONLINEAR_SIZE = 1e4, 30.0
REFERENCE_EFFORT, REFERENCE_SHARE = 3, 0.2  # rounds of the native engine for a reference, and its most of the time
UNKNOWN_REFERENCE = 0.1
LEAST_REFERENCE = 1e-12  # in series; a network's logs take any size but 0
LEAST_LINEAR_SHARE = 1e-9  # of the largest loss, so that other tools can read an exported objective


def default_formulation(system: System, nonlinear: bool = False) -> str:
    if system.continuous:
        return "minlp"
    if system.nested:
        return "network"
    return "minlp" if nonlinear or system.scenarios else "milp"


def check_formulation(system: System, name: str) -> None:
    if name not in FORMULATIONS:
        raise InputError(unknown("formulation", name, FORMULATIONS))
    if system.simulated:
        raise InputError("there is no Pyomo model of repair paid by the hour; use the method 'auto' or 'enumerate'")
    if system.scenarios and (system.continuous or system.scenarios.adds):
        what = "continuous parameters under scenarios" if system.continuous else "blocks that add up capacities"
        raise InputError(f"there is no Pyomo model of {what}; use the method 'auto'")
    if name == "milp" and system.scenarios:
        raise InputError("'milp' can't take scenarios, a demand curve or a lifetime, which are not linear; use 'minlp'")
    if name != "minlp" and system.continuous:
        raise InputError(f"{name!r} can't take continuous parameters; use 'minlp', or the method 'exact'")
    if name == "milp" and system.nested:
        raise InputError(
            "'milp' is for systems in series; use the method 'minlp' or 'exact', or the formulation 'network'"
        )


def _fair_share_loss(tables: list[Scored], limits: Floats) -> float:
    """A guess at a series' optimum: each subsystem's best option within an equal share of the spare budget."""
    least = np.array([table.uses.min(axis=0) for table in tables])
    spare = np.maximum(limits - least.sum(axis=0), 0) / len(tables)
    total = 0.0
    for (_, loss, uses), own in zip(tables, least, strict=True):
        within = (uses <= own + spare).all(axis=1)
        total += loss[within].min() if within.any() else np.median(loss)
    return float(total)


def _reference_loss(cache: MenuCache, goal: Goal, clock: Clock, hint: float | None) -> float:
    if goal.minimize is not None:
        return goal.most_loss if goal.most_loss < math.inf else UNKNOWN_REFERENCE
    if hint is None:
        try:
            found = solve_native(cache, goal, clock.share(REFERENCE_SHARE), 0.1, effort=REFERENCE_EFFORT)
            hint = cache.system.score(found.design, goal) or found.bound
        except TooLargeError:
            hint = math.nan
    if not 0 < hint < math.inf:
        hint = find_bounds(cache, goal, clock.share(REFERENCE_SHARE)).best
    return hint if 0 < hint < math.inf else UNKNOWN_REFERENCE


def _row_size(amount: float) -> float:
    """A power of ten that brings a budget into the range where solvers' tolerances are meant to work."""
    return 1.0 if not 0 < amount < math.inf or 1 <= amount <= 1e5 else 10.0 ** (math.floor(math.log10(amount)) - 2)


def _listed(model: SubsystemModel, room: Floats) -> Scored:
    options = list_options(model, room)
    uses = model.uses(options)
    usable = np.isfinite(uses).all(axis=1)
    return Scored(options.take(usable), model.loss(options)[usable], uses[usable])


def _stage_or_none(model: SubsystemModel, room: Floats, prices: Floats | None, reference: float | None) -> Stage | None:
    """`reference` is given in series, where the closed forms hold plain chances and so can't span every size."""
    try:
        stage = to_stage(model, room)
    except NoClosedForm as reason:
        if model.parameters:
            raise refuse_continuous(model, reason) from None
        return None
    if reference is None or model.parameters:
        return stage
    try:
        options = list_options(model, room)
    except TooLargeError:
        return stage
    if stage.worst_failure > MOST_SPAN * reference:
        return None
    if prices is None or model.formulas:
        return stage
    cuts = hull_cuts(model, options, model.loss(options), model.uses(options), prices, reference)
    return dataclasses.replace(stage, cuts=cuts)


def _nodes(system: System) -> list[ModuleNode]:
    tree, nodes = system.tree, []
    kinds = {Series: formulations.SeriesNode, Parallel: formulations.ParallelNode, Idle: formulations.IdleNode}
    for module in tree.modules if system.nested else ():
        children = [
            tree.place(child) - tree.leaves if isinstance(child, Module) else system.models[child].spec.name
            for child in module.children
        ]
        if isinstance(module, Copied):
            count = system.models[tree.place(module.children[1])]
            assert isinstance(count, CopiesModel)
            numbers = module.required, count.spec.fewest_units, module.most, module.common_cause
            node: ModuleNode = formulations.CopiesNode(
                children[:1], count.block.name, *numbers, count.block.uses, count.optional
            )
        elif isinstance(module, Network):
            up, down = ([slots.tolist() for slots in side] for side in (module.diagram.if_up, module.diagram.if_down))
            node = formulations.DiagramNode(children, up, down)
        else:
            node = kinds[type(module)](children)
        nodes.append(node)
    return nodes


def _cases(system: System) -> list[CaseColumns]:
    """A floor that was parted from its scenario's other times has a name of its own."""
    if (scenarios := system.scenarios) is None:
        return []
    shares, cases = np.split(scenarios.shares, scenarios.starts[1:]), dict[str, CaseColumns]()
    for case, own in zip(scenarios.cases, shares, strict=True):
        name = case.scenario.name
        while name in cases:
            name += "'"
        cases[name] = CaseColumns(name, case.weight, own.tolist(), case.most_loss)
    return list(cases.values())


def _parts(
    cache: MenuCache, goal: Goal, name: str, reference: float, clock: Clock
) -> tuple[dict[int, Stage], dict[int, Scored]]:
    """By entry of a design: the subsystems that keep their decisions, and the tables. Numbers of copies are neither."""
    system, prices, binaries = cache.system, None, 0
    stages: dict[int, Stage] = {}
    listed: dict[int, Scored] = {}
    if name == "minlp" and not system.nested:
        prices = find_bounds(cache, Goal(goal.limits), clock.share(REFERENCE_SHARE)).prices
    for owner, (model, room) in enumerate(zip(system.models, rooms(system, goal.limits), strict=True)):
        if isinstance(model, CopiesModel) and model.block.copies:
            continue
        ruled = owner in system.constraints.features_of and not model.parameters  # a rule is linear in a table
        decided = name == "minlp" and not (ruled or isinstance(model, CopiesModel))
        if decided and (stage := _stage_or_none(model, room, prices, None if system.nested else reference)):
            stages[owner] = stage
            continue
        listed[owner] = _listed(model, room)
        if (binaries := binaries + listed[owner].options.size) > MAX_BINARIES:
            raise TooLargeError(f"the model would have over {MAX_BINARIES:,} binaries; use the method 'auto'")
    return stages, listed


def build_model(
    cache: MenuCache, goal: Goal, name: str, clock: Clock, for_users: bool, hint: float | None = None
) -> Pyomo:
    """`hint` is the value of a good design. A linear model gets no help from the native engine, which checks it."""
    system = cache.system
    summed = not (system.nested or system.scenarios)  # whether the system's loss is the sum of its subsystems'
    linear = name != "minlp" and summed
    reference = goal.most_loss if linear else _reference_loss(cache, goal, clock, hint)
    stages, listed = _parts(cache, goal, "network" if system.scenarios else name, reference, clock)

    losses = np.concatenate([np.zeros(1), *(table.loss for table in listed.values())])
    ceiling = certain_failure(losses, len(system.models))
    if summed:  # under a target, any loss over it is as bad as any other
        ceiling = min(ceiling, max(2 * goal.most_loss, LEAST_REFERENCE))
    exact, listed = (
        listed,
        {owner: table._replace(loss=np.minimum(table.loss, ceiling)) for owner, table in listed.items()},
    )
    if math.isinf(reference):
        reference = _fair_share_loss(list(listed.values()), goal.limits)
    typical = sum(np.median(table.uses, axis=0) for table in listed.values()) + np.zeros(len(goal.limits))
    amounts = np.where(np.isinf(goal.limits), typical, goal.limits)
    sizes = {resource: _row_size(amount) for resource, amount in zip(system.resources, amounts.tolist(), strict=True)}

    binding = Binding(system, goal, name, summed, summed and not stages, sizes, ceiling)
    binding.objective_size, binding.reference = LINEAR_SIZE if linear else NONLINEAR_SIZE, binding.badness(reference)
    if linear:
        binding.reference = max(binding.reference, LEAST_LINEAR_SHARE * min(float(losses.max()), ceiling)) or 1.0
    elif not system.nested or binding.reference <= 1e-200:
        binding.reference = max(binding.reference, LEAST_REFERENCE)
    if stages and not system.nested:
        binding.span = max(stage.worst_failure for stage in stages.values()) / binding.reference
    binding.copied = set(range(len(system.models))) - stages.keys() - listed.keys()

    parts: dict[int, Stage | Menu] = dict(stages)
    menus = []
    for owner, table in listed.items():
        described = for_users and not isinstance(system.models[owner], CopiesModel)
        menus.append(to_menu(system.models[owner], *table, described))
        if system.scenarios:
            menus[-1] = with_columns(menus[-1], system.scenarios.losses(owner, table.options))
        parts[owner], binding.tables[owner] = menus[-1], Tabled(table.options, [o.label for o in menus[-1].options])
    aim = Aim(
        limits=dict(zip(system.resources, goal.limits.tolist(), strict=True)),
        sizes=sizes,
        scale=binding.reference / binding.objective_size,
        nodes=_nodes(system),
        blocks=[block.name for block in system.problem.blocks],
        minimize=None if goal.minimize is None else system.resources[goal.minimize],
        most_loss=None if math.isinf(goal.most_loss) else goal.most_loss,
        cases=_cases(system),
        worst=system.problem.risk == "worst",
    )
    decided = name == "minlp" and not system.scenarios
    model = decision_model([parts[o] for o in sorted(parts)], aim) if decided else option_model(menus, aim)
    state_constraints(model, binding, exact)
    binding.attach(model)
    return model
