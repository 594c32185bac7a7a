"""From subsystems to the plain data that the formulations take."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TypedDict, TypeVar

import numpy as np

from rapopt.arrays import Floats
from rapopt.errors import InputError
from rapopt.evaluator.choices import Choices
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.formulations import Cut, Kind, Menu, Option, Stage, Upgrade
from rapopt.menus.listing import most_units, options_of
from rapopt.menus.naming import activity_labels, option_label
from rapopt.problem.formula import parse_formula
from rapopt.reliability.laws import Stages, law_of
from rapopt.reliability.probability import failure_of
from rapopt.solvers.expressions import SMOOTH, Expressions
from rapopt.solvers.interface import Pyomo

MAX_SERIES_MEAN = 12.0  # expected stages in a mission, past which a power series is a poor model
WORST_FAILURE = 1 - 1e-6
PRICE_FACTORS = (0.5, 1.0, 2.0)
PREMIUM_CAP = 0.025  # of the optimum's loss; a larger one makes a conditional cut weaker between whole numbers


Key = TypeVar("Key")


class NoClosedForm(Exception):
    pass


class _Law(TypedDict, total=False):
    law: str
    age: float
    shape: float
    repairs: float
    standby_failure: Sequence[float]


def to_menu(model: SubsystemModel, options: Choices, loss: Floats, uses: Floats, for_users: bool) -> Menu:
    names, labels, entries = [component.name for component in model.components], activity_labels(model), []
    for row, (own_loss, own_uses) in enumerate(zip(loss.tolist(), uses.tolist(), strict=True)):
        amounts = dict(zip(model.resources, own_uses, strict=True))
        if not for_users:
            entries.append(Option(str(row), own_loss, amounts))
            continue
        choice = options.choice(row)
        units = {name: count for name, count in zip(names, choice.counts, strict=True) if count}
        done = [label for label, chosen in zip(labels, choice.activities, strict=True) if chosen]
        strategy = model.strategies[choice.strategy].name if units else None
        decisions = (
            units,
            strategy == "cold",
            done,
            choice.repairers,
            strategy == "warm",
            choice.test_interval * bool(units),
        )
        entries.append(Option(option_label(model, choice), own_loss, amounts, *decisions))
    return Menu(model.spec.name, entries, names if for_users else (), labels if for_users else ())


def with_columns(menu: Menu, losses: Floats) -> Menu:
    pairs = zip(menu.options, losses.tolist(), strict=True)
    return dataclasses.replace(menu, options=[dataclasses.replace(option, columns=own) for option, own in pairs])


def _total(text: str, constants: Mapping[str, Pyomo], count: Pyomo, decided: Mapping[str, Pyomo]) -> Pyomo:
    return parse_formula(text).term({**constants, **decided, "n": count}, Expressions)


def _varying_law(model: SubsystemModel, index: int, ranges: Mapping[str, tuple[float, float]]) -> _Law:
    component, time, constants = model.components[index], model.mission_time, model.constants[index]
    if key := component.bare_key:
        if ranges:
            return {"law": "reliability"}
        return {"law": "reliability", "age": -math.log1p(-constants[key]) if "un" in key else -math.log(constants[key])}
    if "reliability" in ranges:  # that of an exponential life
        return {"law": "erlang", "age": -math.log(ranges["reliability"][0])}
    if "failure_rate" in constants:
        age = time * (ranges["failure_rate"][1] if "failure_rate" in ranges else constants["failure_rate"])
        if "repair_rate" not in constants:
            return {"law": "erlang", "age": age}
        return {
            "law": "repaired",
            "age": age,
            "repairs": 0.0 if "repair_rate" in ranges else constants["repair_rate"] * time,
        }
    law = law_of(component)
    if isinstance(law, Stages) and min(law.rates) == max(law.rates) and law.rates[0] * time <= MAX_SERIES_MEAN:
        return {"law": "erlang", "age": law.rates[0] * time, "shape": len(law.rates)}
    if component.life and component.life.law == "weibull":
        return {"law": "weibull", "age": time / constants["scale"], "shape": constants["shape"]}
    raise NoClosedForm("its life law")


def _to_kind(model: SubsystemModel, index: int, failure: tuple[float, float], most: int) -> Kind:
    spec, component = model.spec, model.components[index]
    ranges = {p.name: (min(p[2:]), max(p[2:])) for p in model.parameters if p.component == index}
    if not 1e-11 < failure[0] <= failure[1] < 1:
        raise NoClosedForm("a unit that all but never fails, or always does")
    law: _Law = _varying_law(model, index, ranges) if ranges or model.activity_reach[:, index].any() else {}
    if "cold" in spec.strategy and not law:
        counts = np.outer(np.arange(spec.required, most + 1), np.arange(len(model.components)) == index)
        law = {"standby_failure": failure_of(model.loss(options_of(model, counts, len(model.strategies) - 1))).tolist()}
    elif "cold" in spec.strategy:
        if spec.switch.model == "continuous" and spec.switch.reliability < 1:
            raise NoClosedForm("a continuous switch")
        if law["law"] != "erlang" or law["age"] * spec.required > MAX_SERIES_MEAN:
            raise NoClosedForm("cold standby with this life")
    totals = {resource: partial(_total, text, model.constants[index]) for resource, text in component.total.items()}
    return Kind(component.name, component.uses, totals, ranges, failure, **law)


def _without_closed_form(model: SubsystemModel) -> str | None:
    """The first of its features that the closed forms don't know, if it has any."""
    spec, varies = model.spec, bool(model.activities or model.parameters)
    features = {
        "a crew": spec.crew,
        "proof tests": spec.test_interval,
        "a common cause": model.shares is not None,
        **{f"the strategy {one.name!r}": not one.closed_form for one in model.strategies},
        "unlike spares": spec.standby and model.mixes and spec.mixing == "all",
        "a choice to leave it out": model.optional,
        "a formula that has a condition": any(
            not parse_formula(text).term.operations() <= SMOOTH for *_, text in model.formulas
        ),
        "a demand": spec.demand is not None,
        "a stock": model.sized,
        "an error_factor": model.uncertain,
        "repair of a life whose reliability is a range": model.repaired
        and any(p.name == "reliability" for p in model.parameters),
        "per_repair": model.pays_for_repairs,
        "repair up to the first failure": model.repaired and model.first_failure,
        "repair of spares": model.repaired and spec.standby,
        "long-run availability": varies and model.repaired and model.long_run,
    }
    return next((feature for feature, present in features.items() if present), None)


def to_stage(model: SubsystemModel, room: Floats) -> Stage:
    spec, kinds = model.spec, len(model.components)
    if feature := _without_closed_form(model):
        raise NoClosedForm(feature)
    most = spec.max_units or int(np.sum(most_units(model, room)) if model.mixes else most_units(model, room).max())
    worst = options_of(model, np.ones((1, kinds), int))
    best = model.at_positions(worst, np.ones(worst.parameters.shape))._replace(activities=~worst.activities)
    least, greatest = (failure_of(model.unit_hazards(options)[0]).tolist() for options in (best, worst))
    smallest = np.eye(kinds, dtype=int) * spec.fewest_units
    losses = [model.loss(options_of(model, smallest, strategy)).max() for strategy in range(len(model.strategies))]
    worst_failure = float(failure_of(max(losses)))
    if worst_failure > WORST_FAILURE:
        raise NoClosedForm("an option that is all but sure to fail")
    demands = np.arange(most - spec.required + 1) + spec.switch.at_start
    success = spec.switch.reliability ** (np.minimum(demands, 1) if spec.switch.model == "bound" else demands)
    upgrades = [
        Upgrade(label, None if owner is None else model.components[owner].name, a.reduction, a.per_unit, a.fixed)
        for label, (owner, a) in zip(activity_labels(model), model.activities, strict=True)
    ]
    return Stage(
        name=spec.name,
        kinds=[_to_kind(model, index, (least[index], greatest[index]), most) for index in range(kinds)],
        upgrades=upgrades,
        required=spec.required,
        fewest=spec.fewest_units,
        most=most,
        strategies=[strategy.name for strategy in model.strategies],
        mixing=model.mixes,
        switch_success=success.tolist(),
        mission_time=model.mission_time,
        worst_failure=worst_failure,
    )


def hull_cuts(
    model: SubsystemModel, options: Choices, loss: Floats, uses: Floats, prices: Floats, reference: float
) -> list[Cut]:
    """Planes under the subsystem's options, at prices around the Lagrangian ones."""
    units, cold, cuts = options.counts.sum(axis=1), model.declared("standby", options), []
    variants = (
        []
        if model.mixes
        else [
            (model.components[kind].name, "".join("01"[int(done)] for done in row[model.activity_reach[:, kind]]))
            for kind, row in zip(options.counts.argmax(axis=1), options.activities, strict=True)
        ]
    )

    def least_by(keys: Sequence[Key], premiums: Floats) -> dict[Key, float]:
        least: dict[Key, float] = {}
        for key, premium in zip(keys, premiums.tolist(), strict=False):
            least[key] = min(premium, least.get(key, math.inf))
        return least

    for factor in PRICE_FACTORS:
        values = (loss + uses @ (factor * prices)) * (1 - 1e-10)
        slopes = {model.resources[r]: factor * float(prices[r]) for r in np.flatnonzero(prices).tolist()}
        cut, premiums = partial(Cut, slopes, float(values.min())), values - values.min()
        cuts += [cut(by_units=least_by(units.tolist(), premiums)), cut(by_variant=least_by(variants, premiums))]
        if factor == 1 and variants:
            cap = PREMIUM_CAP * reference
            for when in dict.fromkeys(zip(units.tolist(), cold.tolist(), strict=True)):
                matching = (units == when[0]) & (cold == when[1])
                cuts.append(
                    cut(by_variant=least_by(variants, np.where(matching, np.minimum(premiums, cap), cap)), when=when)
                )
    return cuts


def refuse_continuous(model: SubsystemModel, reason: NoClosedForm) -> InputError:
    return InputError(
        f"subsystem {model.spec.name!r}: there is no Pyomo model of continuous parameters together with {reason}; "
        "the method 'exact' takes it"
    )
