"""Designs by name, as users see them, to and from choices by position."""

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from rapopt.errors import InputError, listed, unknown
from rapopt.evaluator.choices import Choice
from rapopt.evaluator.copies import COPIES
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.evaluator.system import System
from rapopt.problem import Block, Range
from rapopt.problem.fields import MAX_UNITS
from rapopt.problem.structure import outermost_first

DECISIONS = (
    "subsystem",
    "units",
    "strategy",
    "activities",
    "parameters",
    "repairers",
    "reserve_percent",
    "test_interval",
)
FIGURES = ("reliability", "unreliability", "uses", "birnbaum", "criticality")
SPREADSHEET_ROUNDING = 1e-12

Entry = Mapping[str, object]


def _label(model: SubsystemModel, component: int | None, name: str, qualified: bool) -> str:
    return f"{model.components[component].name}:{name}" if qualified and component is not None else name


def activity_labels(model: SubsystemModel, qualified: bool = True) -> list[str]:
    return [_label(model, owner, activity.name, qualified) for owner, activity in model.activities]


def describe(model: SubsystemModel, choice: Choice) -> dict[str, object]:
    """Activities and parameters carry their component's name only where components are mixed."""
    units = {part.name: count for part, count in zip(model.components, choice.counts, strict=True) if count}
    entry: dict[str, object] = {
        "subsystem": model.spec.name,
        "units": units,
        "strategy": "active" if model.is_plain else model.strategies[choice.strategy].name,
        "activities": [],
        "parameters": {},
    }
    if model.is_plain or not units:
        return entry
    mixed, strategy = len(units) > 1, model.strategies[choice.strategy]
    entry |= strategy.entry(strategy.choices(model, choice.counts, choice.variant))
    labels = activity_labels(model, mixed)
    entry["activities"] = [label for label, chosen in zip(labels, choice.activities, strict=True) if chosen]
    entry["parameters"] = {
        _label(model, parameter.component, parameter.name, mixed): value
        for parameter, value in zip(model.parameters, choice.parameters, strict=True)
        if choice.counts[parameter.component]
    }
    if model.spec.crew:
        entry |= {"repairers": choice.repairers, "reserve_percent": choice.reserve_percent}
    if model.spec.test_interval:
        entry["test_interval"] = choice.test_interval
    return entry


def option_label(model: SubsystemModel, choice: Choice) -> str:
    """Such as `2xP-100 cold +coating`. A count leads each name, so labels differ."""
    words = ["+".join(f"{count}x{c.name}" for c, count in zip(model.components, choice.counts, strict=True) if count)]
    if not any(choice.counts):
        return "none"
    strategy = model.strategies[choice.strategy]
    words += [strategy.name] * (strategy.name != "active")
    words += [f"{key}={value!r}" for key, value in strategy.choices(model, choice.counts, choice.variant).items()]
    words += [f"+{label}" for label, done in zip(activity_labels(model), choice.activities, strict=True) if done]
    words += [f"{choice.repairers} repairers"] * bool(model.spec.crew)
    return " ".join(words + [f"tested every {choice.test_interval:.15g} h"] * bool(model.spec.test_interval))


def read_design(system: System, data: object) -> list[Choice]:
    """From a result, its list of entries, or `{subsystem: {component: count}, block: copies}`.

    Without an entry, a twin has its leader's design, and what may be left out is.
    """
    entries, either = _entries(system, data), system.alternatives
    chosen: dict[str, Choice] = {}
    for model in system.models[: len(system.problem.subsystems)]:
        with _naming("subsystem", name := model.spec.name):
            if name not in entries and model.spec.same_as in entries and name not in either.built_by:
                entries[name] = entries[str(model.spec.same_as)]
            if name not in entries and not model.optional:
                raise ValueError("is missing")
            chosen[name] = _read_choice(model, entries[name]) if name in entries else model.left_out
    present = {name for name, choice in chosen.items() if any(choice.counts)}
    built: set[int] = set()
    for block in outermost_first(system.problem.blocks):
        with _naming("block", block.name):
            entry = _with_built(block, entries.get(block.name))
            there = block.name not in either.built_by or not built.isdisjoint(either.built_by[block.name])
            chosen[block.name] = Choice((_read_copies(block, entry) if there else 0,))
            if block.either and there:
                built.add(_read_built(system, block, entry or {}, present))
    chosen |= {alternative.name: Choice((int(alternative.leaf in built),)) for alternative in either.each}
    for name in sorted(set(either.built_by) & {subsystem.name for subsystem in system.problem.subsystems}):
        with _naming("subsystem", name):
            wanted = not built.isdisjoint(either.built_by[name])
            if name in present and not wanted:
                raise ValueError("it has units, but lies in an alternative that is not built")
            if wanted and name not in present and system.models[list(chosen).index(name)].spec.min_units != 0:
                raise ValueError("is missing")
    return [chosen[model.spec.name] for model in system.models]


@contextmanager
def _naming(kind: str, name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"design, {kind} {name!r}: {error}") from None


def _with_built(block: Block, entry: Entry | None) -> Entry | None:
    """A table has the alternative that is built as a component of its block."""
    units = entry.get("units") if entry else None
    if not (entry and block.either and isinstance(units, Mapping)):
        return entry
    named = [name for name, count in units.items() if name != COPIES and count]
    if len(named) > 1:
        raise ValueError(f"exactly one alternative is built, not {listed(named)}")
    rest = {key: value for key, value in entry.items() if key != "units"} | {"built": next(iter(named), None)}
    return rest | ({COPIES: units[COPIES]} if COPIES in units else {})


def _read_built(system: System, block: Block, entry: Entry, present: set[str]) -> int:
    """The leaf of the alternative that the entry names, or else of the only one whose own subsystems have units."""
    alternatives = {alternative.member: alternative.leaf for alternative in system.alternatives.of(block.name)}
    if (named := entry.get("built")) is not None:
        if str(named) not in alternatives:
            raise ValueError(f"built: {unknown('alternative', named, alternatives)}")
        return alternatives[str(named)]
    blocks = {own.name: own for own in system.problem.blocks}

    def held(name: str) -> set[str]:
        return set().union(*map(held, blocks[name].members)) if name in blocks else {name}

    holdings = {member: held(member) for member in alternatives}
    outside = {name for name in present if name not in system.alternatives.built_by}
    inside = present.intersection(held(block.name)) - outside
    fitting = sorted(
        (member for member in alternatives if inside <= holdings[member]), key=lambda m: len(holdings[m] - present)
    )
    lacking = [len(holdings[member] - present) for member in fitting]
    if not fitting or lacking[1:2] == lacking[:1]:
        raise ValueError(f'say which of {listed(alternatives)} is built, as {{"block": "{block.name}", "built": ...}}')
    return alternatives[fitting[0]]


def _entries(system: System, data: object) -> dict[str, Entry]:
    """By the name of a subsystem or a block."""
    subsystems = {subsystem.name for subsystem in system.problem.subsystems}
    blocks = {block.name for block in system.problem.blocks}
    names = subsystems | blocks
    if hasattr(data, "design"):
        data, copies = data.design, getattr(data, "blocks", None)
    elif isinstance(data, Mapping) and "design" in data and "design" not in names:
        data, copies = data["design"], data.get("blocks")
    else:
        copies = None
    if not data:
        raise InputError("design: there is no design in it")
    given = [*_listed(data, "subsystem", "units"), *_listed(copies or [], "block", COPIES)]
    entries: dict[str, Entry] = {}
    for number, entry in enumerate(given, 1):
        kind = "block" if "block" in entry and "subsystem" not in entry else "subsystem"
        if kind not in entry:
            raise InputError(f"design, entry {number}: subsystem is missing")
        name, known = str(entry[kind]), blocks if kind == "block" else names
        if name not in known:
            raise InputError(f"design: {unknown(kind, name, sorted(known))}")
        if name in entries:
            raise InputError(f"design: {kind} {name!r} is there twice")
        entries[name] = entry
    return entries


def _listed(data: object, kind: str, key: str) -> Sequence[Entry]:
    if isinstance(data, Mapping):
        return [
            {kind: name, **(entry if _is_entry(entry) else {"built" if isinstance(entry, str) else key: entry})}
            for name, entry in data.items()
        ]
    if isinstance(data, str) or not isinstance(data, Sequence) or not all(isinstance(e, Mapping) for e in data):
        raise InputError(f"design: should be a list with an entry ({kind}, {key}, ...) for each {kind}")
    return data


def _is_entry(value: object) -> bool:
    return isinstance(value, Mapping) and isinstance(value.get("units"), Mapping)


def _read_copies(block: Block, entry: Entry | None) -> int:
    """A table has a block as a subsystem whose one component is `copies`."""
    fewest, most = (block.copies.fewest, block.copies.max) if block.copies else (1, 1)
    if entry is None or ("built" in entry and COPIES not in entry and "units" not in entry):
        if fewest != most:
            raise ValueError(f'its number of copies is missing; add {{"block": "{block.name}", "{COPIES}": {fewest}}}')
        return fewest
    for key, value in entry.items():
        if key not in ("block", COPIES, "built", "subsystem", "units", *FIGURES) and value not in (
            [],
            {},
            None,
            "active",
        ):
            raise ValueError(unknown("key", key, ("block", COPIES)))
    given = entry.get(COPIES, entry.get("units"))
    if isinstance(given, Mapping) and set(given) == {COPIES}:
        given = given[COPIES]
    return _whole(COPIES, given, fewest, most)


def _number(key: str, value: object, low: float, high: float, whole: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or (whole and float(value) % 1 != 0):
        raise ValueError(f"{key} should be a {'whole ' * whole}number, not {value!r}")
    if not low <= float(value) <= high:
        raise ValueError(f"{key} should be from {low:g} to {high:g}, not {float(value):g}")
    return float(value)


def _whole(key: str, value: object, low: int, high: int) -> int:
    return int(_number(key, value, low, high, whole=True))


def _read_choice(model: SubsystemModel, entry: Entry) -> Choice:
    own_keys = tuple(key for strategy in model.strategies for key in strategy.entry_keys)
    for key in entry:
        if key not in DECISIONS + FIGURES + own_keys:
            raise ValueError(unknown("key", key, DECISIONS + own_keys))
    if not any(counts := _read_counts(model, entry.get("units"))):
        return model.left_out
    mixed = sum(map(bool, counts)) > 1
    strategy = model.strategies[place := _read_strategy(model, entry.get("strategy"))]
    if mixed and not model.mixes_under(strategy):
        raise ValueError('units of several components need mixing = true and the active strategy, or mixing = "all"')
    for key in own_keys:
        if entry.get(key) and key not in strategy.entry_keys:
            raise ValueError(f"the strategy {strategy.name!r} takes no {key}")
    chosen, values = entry.get("activities") or [], entry.get("parameters") or {}
    if not isinstance(chosen, list | tuple) or not isinstance(values, Mapping):
        raise ValueError("activities should be a list of names, and parameters a table of values")
    by_label = _in_use(model, [(owner, activity.name) for owner, activity in model.activities], counts)
    done = {_find("activity", label, by_label) for label in chosen}
    by_label = _in_use(model, [parameter[:2] for parameter in model.parameters], counts)
    given = {_find("parameter", label, by_label): value for label, value in values.items()}
    parameters = []
    for column, (component, name, worst, best) in enumerate(model.parameters):
        if counts[component] and column not in given and worst != best:
            raise ValueError(f"parameters.{_label(model, component, name, mixed)} is missing")
        parameters.append(_number(f"parameters.{name}", given.get(column, worst), min(worst, best), max(worst, best)))
    activities = tuple(column in done for column in range(len(model.activities)))
    repairers, reserve = _read_crew(model, entry)
    variant, interval = strategy.read(model, counts, entry), _read_interval(model, entry.get("test_interval"))
    return Choice(counts, place, activities, repairers, tuple(parameters), reserve, variant, interval)


def _read_strategy(model: SubsystemModel, given: object) -> int:
    names = [strategy.name for strategy in model.strategies]
    if given is None and len(names) > 1:
        raise ValueError(f"strategy is missing; give {' or '.join(map(repr, names))}")
    if given is not None and given not in names:
        raise ValueError(f"strategy should be {' or '.join(map(repr, names))}, not {given!r}")
    return 0 if given is None else names.index(str(given))


def _read_interval(model: SubsystemModel, given: object) -> float:
    intervals = model.spec.test_interval
    if not intervals:
        if given:
            raise ValueError("it has no proof tests, so it takes no test_interval")
        return 0.0
    known = ", ".join(f"{interval:g}" for interval in intervals)
    if given is None:
        if len(intervals) > 1:
            raise ValueError(f"test_interval is missing; give one of {known}")
        return intervals[0]
    hours = _number("test_interval", given, 0, math.inf)
    for interval in sorted(intervals, key=lambda interval: abs(interval - hours))[:1]:
        if math.isclose(interval, hours, rel_tol=SPREADSHEET_ROUNDING):
            return interval
    raise ValueError(f"test_interval should be one of {known}, not {hours:g}")


def _read_counts(model: SubsystemModel, units: object) -> tuple[int, ...]:
    names = [component.name for component in model.components]
    if isinstance(units, numbers.Real) and (len(names) == 1 or (model.optional and units == 0)):
        units = {names[0]: units}
    if not isinstance(units, Mapping):
        raise ValueError(f"units should map component names to counts, such as {{{names[0]!r}: 2}}")
    units = {str(name): count for name, count in units.items()}
    for name in units:
        if name not in names:
            raise ValueError(unknown("component", name, names))
    ceiling = model.spec.unit_ceiling
    counts = tuple(_whole(f"units.{name}", units.get(name, 0), 0, ceiling) for name in names)
    if model.optional and not any(counts):
        return counts
    _number("the number of units", sum(counts), model.spec.fewest_units, model.spec.max_units or ceiling * len(names))
    for component, count in zip(model.components, counts, strict=True) if model.sized else ():
        if component.stock is not None and count > component.stock:
            raise ValueError(f"units.{component.name} is {count}, over its stock of {component.stock}")
    if model.sized and not model.sizes.allow(np.array([counts]))[0]:
        capacity = sum((part.full_capacity or 0) * count for part, count in zip(model.components, counts, strict=True))
        raise ValueError(f"its units' capacity ({capacity:g}) is under the demand ({model.spec.demand:g})")
    return counts


def _in_use(
    model: SubsystemModel, items: Sequence[tuple[int | None, str]], counts: Sequence[int]
) -> dict[str, list[int]]:
    """The positions that each label could mean, with or without its component's name."""
    labels: dict[str, list[int]] = {}
    for column, (owner, name) in enumerate(items):
        if owner is None or counts[owner]:
            for label in dict.fromkeys([name, _label(model, owner, name, True)]):
                labels.setdefault(label, []).append(column)
    return labels


def _find(kind: str, label: object, labels: Mapping[str, list[int]]) -> int:
    columns = labels.get(str(label))
    if not columns:
        raise ValueError(unknown(kind, label, labels))
    if len(columns) > 1:
        raise ValueError(f"several of its components have the {kind} {label!r}; write 'COMPONENT:{label}'")
    return columns[0]


def _read_crew(model: SubsystemModel, entry: Entry) -> tuple[int, float]:
    crew, repairers, reserve = model.spec.crew, entry.get("repairers"), entry.get("reserve_percent")
    if crew is None:
        if repairers or reserve:
            raise ValueError("it has no crew, so it takes no repairers or reserve_percent")
        return 0, 0.0
    if repairers is None and crew.min != crew.max:
        raise ValueError("repairers is missing")
    most = MAX_UNITS if crew.max is None else crew.max
    repairers = _whole("repairers", crew.min if repairers is None else repairers, crew.min, most)
    allowed = crew.reserve_percent
    levels = {allowed.min, allowed.max} if isinstance(allowed, Range) else set(allowed)
    if reserve is None and len(levels) > 1 and repairers and model.spec.paid_by_the_hour:
        raise ValueError("reserve_percent is missing")
    # Any level can be scored, also one between those that a search would choose from.
    return repairers, _number("reserve_percent", min(levels) if reserve is None else reserve, 0, 100)
