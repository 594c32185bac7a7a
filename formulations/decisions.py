"""`minlp`: the papers' own decisions as variables, and reliability as a nonlinear expression of them.

Each subsystem is a block, `model.subsystem[name]`. One without a closed form is a table, as in `options`.
"""

import itertools
import math
from collections.abc import Sequence

import pyomo.core as pyo

from .closed_forms import active_failure, standby_terms, unit_failure
from .data import Aim, Kind, Menu, Pyomo, Stage
from .logs import ROW_SIZE, LogOf, log_floor
from .options import add_decision_expressions, add_menus
from .system import add_budgets_and_objective, new_model

IMPLIED_WHOLE = ("share", "units_treated", "treated")  # continuous variables that whole binaries make whole
BRANCH_FIRST = ("component_chosen", "has_units", "is_cold")  # these settle far more than a bit or an activity does
MAX_EXPANDED = 3  # activities on one component
SERIES_BELOW = 1e-7  # under this scale, 1 - failure is too near 1 for a solver to take its log


def decision_model(subsystems: Sequence[Stage | Menu], aim: Aim) -> Pyomo:
    model = new_model(aim, [subsystem.name for subsystem in subsystems])
    add_decision_expressions(model, subsystems)
    menus = [menu for menu in subsystems if isinstance(menu, Menu)]
    add_menus(model, menus, aim)
    stages = [stage for stage in subsystems if isinstance(stage, Stage)]
    model.parameter = pyo.Expression(
        [(s.name, kind.name, key) for s in stages for kind in s.kinds for key in kind.ranges]
    )
    model.subsystem = pyo.Block([stage.name for stage in stages])
    for stage in stages:
        block = model.subsystem[stage.name]
        block.links = pyo.ConstraintList()
        _add_units(model, block, stage)
        _add_activities(model, block, stage)
        _add_parameters(model, block, stage)
        _add_uses(model, block, stage, aim)
        _add_reliability(model, block, stage, aim)
    add_budgets_and_objective(model, menus, aim)
    return model


def _add_units(model: Pyomo, block: Pyomo, stage: Stage) -> None:
    """n = fewest + sum of 2^b bit[b]. `share[c, b]` is component[c] x bit[b]; with mixing, a bit of its own."""
    names, offset = [kind.name for kind in stage.kinds], 0 if stage.mixing else stage.fewest
    bits = range((stage.most - offset).bit_length())
    block.component_chosen = pyo.Var(names, domain=pyo.Binary)
    block.is_cold = pyo.Var(domain=pyo.Binary)
    block.share = pyo.Var(names, bits, domain=pyo.Binary if stage.mixing else pyo.UnitInterval)
    if len(names) == 1:
        block.component_chosen[names[0]].fix(1)
    if len(stage.strategies) == 1:
        block.is_cold.fix(int(stage.strategies[0] == "cold"))
    for name in names:
        chosen = block.component_chosen[name]
        model.units[stage.name, name] = offset * chosen + sum(2**bit * block.share[name, bit] for bit in bits)
        model.installed[stage.name, name] = chosen
        for bit in bits:
            block.links.add(block.share[name, bit] <= chosen)
    block.count = pyo.Expression(expr=sum(model.units[stage.name, name] for name in names))
    if bits:
        block.links.add((stage.fewest, block.count, stage.most))
    kinds_in_use = sum(block.component_chosen.values())
    if stage.mixing:
        block.links.add(kinds_in_use <= 1 + (len(names) - 1) * (1 - block.is_cold))
        for name in names:
            block.links.add(block.component_chosen[name] <= model.units[stage.name, name])
    else:
        block.bit = pyo.Var(bits, domain=pyo.Binary)
        if len(names) > 1:
            block.links.add(kinds_in_use == 1)
        for bit in bits:
            block.links.add(sum(block.share[name, bit] for name in names) == block.bit[bit])
    # has_units[n] is 1 up to the count. Standby sums over it, and the cuts use it.
    counts = range(stage.fewest + 1, stage.most + 1) if "cold" in stage.strategies or stage.cuts else range(0)
    block.has_units = pyo.Var(counts, domain=pyo.Binary)
    if counts:
        block.links.add(stage.fewest + sum(block.has_units.values()) == block.count)
    for count in counts[1:]:
        block.links.add(block.has_units[count] <= block.has_units[count - 1])
    model.cold[stage.name] = block.is_cold


def _has_units(block: Pyomo, stage: Stage, count: int) -> Pyomo:
    return 1 if count <= stage.fewest else block.has_units[count] if count <= stage.most else 0


def _add_activities(model: Pyomo, block: Pyomo, stage: Stage) -> None:
    """`units_treated` is exactly done x the units that the activity reaches."""
    block.done = pyo.Var([upgrade.label for upgrade in stage.upgrades], domain=pyo.Binary)
    block.units_treated = pyo.Var([u.label for u in stage.upgrades if u.per_unit], bounds=(0, stage.most))
    for upgrade in stage.upgrades:
        done = model.activity[stage.name, upgrade.label] = block.done[upgrade.label]
        reached = block.count
        if upgrade.component is not None:
            reached = model.units[stage.name, upgrade.component]
            block.links.add(done <= block.component_chosen[upgrade.component])
        if upgrade.per_unit:
            treated = block.units_treated[upgrade.label]
            block.links.add(treated <= stage.most * done)
            block.links.add(treated <= reached)
            block.links.add(treated >= reached - stage.most * (1 - done))
            model.definitions.append((treated, done * reached))


def _add_parameters(model: Pyomo, block: Pyomo, stage: Stage) -> None:
    """Each variable is its parameter as a share of the range's top, so that it is near 1 whatever the unit."""
    ranges = {(kind.name, name): span for kind in stage.kinds for name, span in kind.ranges.items()}
    block.setting = pyo.Var(list(ranges))
    for key, (low, high) in ranges.items():
        block.setting[key].bounds = (low / high if high else 1, 1)
        model.parameter[stage.name, *key] = high * block.setting[key]


def _add_uses(model: Pyomo, block: Pyomo, stage: Stage, aim: Aim) -> None:
    for resource in aim.limits:
        terms = []
        for kind in stage.kinds:
            units, chosen = model.units[stage.name, kind.name], block.component_chosen[kind.name]
            terms.append(kind.uses.get(resource, 0) * units)
            if resource in kind.totals:
                # A formula need not be defined at n = 0, so an unused component sees another count.
                count = _formula_count(model, block, kind, units + 1 - chosen if stage.mixing else block.count, stage)
                values = {name: model.parameter[stage.name, kind.name, name] for name in kind.ranges}
                terms.append(chosen * kind.totals[resource](count, values))
        for upgrade in stage.upgrades:
            terms.append(upgrade.fixed.get(resource, 0) * block.done[upgrade.label])
            if upgrade.per_unit:
                terms.append(upgrade.per_unit.get(resource, 0) * block.units_treated[upgrade.label])
        model.subsystem_use[stage.name, resource] = sum(terms)


def _formula_count(model: Pyomo, block: Pyomo, kind: Kind, value: Pyomo, stage: Stage) -> Pyomo:
    if not hasattr(block, "n"):
        block.n = pyo.Var(pyo.Any, dense=False, bounds=(1 if stage.mixing else stage.fewest, stage.most))
    key = kind.name if stage.mixing else "all"
    if key not in block.n:
        _define(model, block, block.n[key], value)
    return block.n[key]


def _define(model: Pyomo, block: Pyomo, variable: Pyomo, value: Pyomo) -> Pyomo:
    block.links.add(variable == value)
    model.definitions.append((variable, value))
    return variable


def _paces(model: Pyomo, block: Pyomo, stage: Stage, kind: Kind) -> list[tuple[Pyomo, Pyomo]]:
    """The component's paces, each with the weight that says whether it applies.

    The pace is the product of (1 - reduction x done) over its activities, times its rate's share. A function of
    a few binaries is linear in their products, `treated`, and solvers relax that far better than its powers.
    """
    upgrades = [upgrade for upgrade in stage.upgrades if upgrade.component in (None, kind.name)]
    chosen, done = block.component_chosen[kind.name], [block.done[upgrade.label] for upgrade in upgrades]
    if upgrades and len(upgrades) <= MAX_EXPANDED and not kind.ranges:
        patterns = list(itertools.product((0, 1), repeat=len(upgrades)))
        weights = [block.treated[kind.name, "".join(map(str, pattern))] for pattern in patterns]
        block.links.add(sum(weights) == chosen)
        for place, binary in enumerate(done):
            with_it = sum(weight for weight, pattern in zip(weights, patterns, strict=True) if pattern[place])
            block.links.add(with_it <= binary)
            block.links.add(binary - with_it <= 1 - chosen)
        for weight, pattern in zip(weights, patterns, strict=True):
            model.definitions.append(
                (weight, chosen * math.prod(b if on else 1 - b for b, on in zip(done, pattern, strict=True)))
            )
        paces = (
            math.prod(1.0 - u.reduction * on for u, on in zip(upgrades, pattern, strict=True)) for pattern in patterns
        )
        return list(zip(weights, paces, strict=True))
    factors = [1 - upgrade.reduction * binary for upgrade, binary in zip(upgrades, done, strict=True)]
    slowest = math.prod(1 - upgrade.reduction for upgrade in upgrades)
    if "failure_rate" in kind.ranges:
        factors.append(block.setting[kind.name, "failure_rate"])
        slowest *= factors[-1].lb
    if "reliability" in kind.ranges and kind.law == "erlang":
        factors.append(pyo.log(model.parameter[stage.name, kind.name, "reliability"]) / -kind.age)
        slowest *= math.log(kind.ranges["reliability"][1]) / -kind.age
    if not factors:
        return [(chosen, 1.0)]
    block.pace[kind.name].bounds = (slowest, 1)
    return [(chosen, _define(model, block, block.pace[kind.name], math.prod(factors)))]


def _log_failure(model: Pyomo, block: Pyomo, stage: Stage, kind: Kind, paces: list[tuple[Pyomo, Pyomo]]) -> Pyomo:
    if kind.law == "constant":
        return math.log(kind.failure[1])
    decided = {name: model.parameter[stage.name, kind.name, name] for name in kind.ranges}
    repairs = decided["repair_rate"] * stage.mission_time if "repair_rate" in decided else kind.repairs
    up, down = (decided.get(f"{un}reliability", decided.get(f"{un}availability")) for un in ("", "un"))
    logs = [pyo.log(unit_failure(kind, pace, up, down, repairs)) for _, pace in paces]
    variable = block.log_failure[kind.name]
    variable.bounds = (math.log(kind.failure[0]) - 1e-4, math.log(kind.failure[1]) + 1e-4)
    gains = (weight * (log - logs[0]) for (weight, _), log in zip(paces[1:], logs[1:], strict=True))
    return _define(model, block, variable, logs[0] + sum(gains))


def _add_reliability(model: Pyomo, block: Pyomo, stage: Stage, aim: Aim) -> None:
    block.pace, block.log_failure = pyo.Var(pyo.Any, dense=False), pyo.Var(pyo.Any, dense=False)
    block.treated = pyo.Var(pyo.Any, dense=False, bounds=(0, 1))
    paces = [_paces(model, block, stage, kind) for kind in stage.kinds]
    active = None
    if "active" in stage.strategies:
        logs = [_log_failure(model, block, stage, kind, own) for kind, own in zip(stage.kinds, paces, strict=True)]
        units = [model.units[stage.name, kind.name] for kind in stage.kinds]
        active = active_failure(units, logs, stage.required, stage.mixing)
    standby = [
        (weight, standby_terms(kind, pace, stage.required, stage.switch_success))
        for kind, own in zip(stage.kinds, paces, strict=True)
        for weight, pace in (own if "cold" in stage.strategies else ())
    ]
    if_active = 0 if active is None else (1 - block.is_cold) * pyo.exp(active[0]) * active[1]
    spares = range(stage.required + 1, stage.most + 1) if standby else ()
    lacking = [1, *(1 - _has_units(block, stage, count) for count in spares)]
    if_cold = block.is_cold * sum(
        lacks * sum(weight * terms[place] for weight, terms in standby) for place, lacks in enumerate(lacking)
    )
    block.failure = pyo.Expression(expr=if_active + if_cold)
    if aim.nodes:
        _add_log_failure(model, block, stage, if_active + if_cold, None if standby else active, aim.scale)
        return
    scaled = block.scaled_failure = pyo.Var(bounds=(0, stage.worst_failure * (1 + 1e-9) / aim.scale))
    model.definitions.append((scaled, (if_active + if_cold) / aim.scale))
    if standby and all(isinstance(term, float | int) for _, terms in standby for term in terms):
        _bound_by_standby(block, stage, standby, aim.scale)
        if_cold = 0
    block.fails = pyo.Constraint(expr=scaled >= (if_active + if_cold) / aim.scale)
    _add_loss(model, block, stage, aim.scale)


def _bound_by_standby(block: Pyomo, stage: Stage, standby: Sequence[tuple[Pyomo, list[float]]], scale: float) -> None:
    """With no more than n cold units, failure is at least as likely as with n, which is linear in the weights.

    Solvers would multiply out the product of strategy, count and weights, into a relaxation ten times the size.
    """
    block.fails_cold = pyo.ConstraintList()
    for count in range(stage.fewest, stage.most + 1):
        chances = [(terms[0] + sum(terms[count - stage.required + 1 :])) / scale for _, terms in standby]
        chosen = sum(weight * chance for (weight, _), chance in zip(standby, chances, strict=True))
        excused = _has_units(block, stage, count + 1) + 1 - block.is_cold
        most = sum(chances) if stage.mixing else max(chances)
        block.fails_cold.add(block.scaled_failure >= chosen - most * excused)


def _add_log_failure(
    model: Pyomo, block: Pyomo, stage: Stage, failure: Pyomo, active: tuple[Pyomo, Pyomo] | None, scale: float
) -> None:
    """`active` is given where that is the only strategy: the log of one factor of the failure, and the other."""
    floor = min(log_floor(scale), math.log(stage.worst_failure))
    log = block.log_of_failure = pyo.Var(bounds=(floor, math.log(stage.worst_failure) + 1e-9))
    if active is None:
        block.fails = pyo.Constraint(expr=ROW_SIZE * failure * pyo.exp(-log) <= ROW_SIZE)
    else:
        block.fails = pyo.Constraint(expr=ROW_SIZE * (log - active[0] - pyo.log(active[1])) >= 0)
    model.definitions.append((log, LogOf(failure, floor)))
    model.failure[stage.name] = failure


def _add_loss(model: Pyomo, block: Pyomo, stage: Stage, scale: float) -> None:
    block.scaled_loss = pyo.Var(bounds=(0, -math.log1p(-stage.worst_failure) * (1 + 1e-6) / scale))
    loss = -pyo.log(1 - scale * block.scaled_failure) / scale
    if scale < SERIES_BELOW:
        loss = block.scaled_failure + scale / 2 * block.scaled_failure**2
    block.loses = pyo.Constraint(expr=block.scaled_loss >= loss)
    model.definitions.append((block.scaled_loss, loss))
    model.loss[stage.name] = scale * block.scaled_loss
    _add_cuts(model, block, stage, scale)


def _add_cuts(model: Pyomo, block: Pyomo, stage: Stage, scale: float) -> None:
    """True of every design, so they change no answer. They give the solver a tight relaxation."""
    block.cuts = pyo.ConstraintList()

    def exactly(count: int) -> Pyomo:
        return _has_units(block, stage, count) - _has_units(block, stage, count + 1)

    for cut in stage.cuts:
        premium = sum(value * exactly(count) for count, value in cut.by_units.items() if value)
        for name, chosen in block.component_chosen.items():
            own = {key: value for key, value in cut.by_variant.items() if key[0] == name}
            if all(key in block.treated for key in own):
                premium += sum(value * block.treated[key] for key, value in own.items() if value)
            else:
                premium += min(own.values()) * chosen
        if cut.when:
            count, cold = cut.when
            premium -= max(cut.by_variant.values()) * (
                1 - exactly(count) + (1 - block.is_cold if cold else block.is_cold)
            )
        priced = sum(price * model.subsystem_use[stage.name, resource] for resource, price in cut.prices.items())
        block.cuts.add(block.scaled_loss + (priced - premium) / scale >= cut.floor / scale)
