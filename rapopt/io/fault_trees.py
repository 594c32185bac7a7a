"""A fault tree as a problem's blocks and subsystems."""

import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from rapopt.errors import Doubt, InputError, TooLargeError, listed, unknown
from rapopt.io.open_psa import REFERENCES, Definition, OpenPsa, content
from rapopt.io.options import Data
from rapopt.io.psa_gates import Gates
from rapopt.io.psa_groups import CommonCauseGroup
from rapopt.io.psa_values import PROBABILITY, Calculator, Value
from rapopt.problem import Block, Structure, Subsystem
from rapopt.structure.compile import compile_structure

UNITS = "units"  # the resource that an event without a subsystem of its own uses


def _top_gate(tree: OpenPsa, wanted: str | None) -> Definition:
    gates = {gate.name: gate for gate in tree.definitions if gate.kind == "gate"}
    if wanted is not None:
        if wanted not in gates:
            raise InputError(f"structure.top_event: {unknown('gate', wanted, gates)}")
        return gates[wanted]
    used = {tree.find(item, gate) for gate in gates.values() for item in gate.element.iter() if item.tag in REFERENCES}
    tops = [gate for gate in gates.values() if gate not in used] or list(gates.values())[:1]  # else it has a cycle
    if len(tops) != 1:
        names = ", ".join(repr(gate.name) for gate in tops[:10])
        raise InputError(
            f"{tree.path}: the gates {names} could each be the top event; name one in a problem file, as "
            "structure.top_event"
            if tops
            else f"{tree.path}: has no gates"
        )
    return tops[0]


class _Events:
    """The subsystems of the basic events and shocks that the problem does not give itself."""

    def __init__(self, gates: Gates, data: Data, given: Collection[str], notes: list[str]) -> None:
        self._values = Calculator(tree := gates.tree, data.get("mission_time"))
        self._bare = "unavailability" if data.get("measure") == "availability" else "unreliability"
        self.timed: set[str] = set()  # those whose probability is for this mission time alone
        defaults = data.get("defaults")
        size = {} if isinstance(defaults, Mapping) and "max_units" in defaults else {"max_units": 1}
        made, shocks, lives = [], [], dict[CommonCauseGroup, dict[str, Data]]()
        for name, event in gates.events.items():
            if (group := gates.group_of.get(name)) and group not in lives:
                lives[group] = self._split(group)
                shocks += [(own, lives[group][own]) for own, hit in group.shocks.items() if gates.events.keys() & hit]
            if name not in given:
                made.append(_subsystem(name, lives[group][name] if group else self._own_life(event), 1) | size)
            elif group:
                notes.append(f"{tree.path}: subsystem {name!r} still fails with the tree's {group.name!r}")
        single = {"required": 1, "min_units": 1, "max_units": 1}  # a shock takes every unit, so more would mean nothing
        self.subsystems = made + [_subsystem(name, life, 0) | single for name, life in shocks if name not in given]
        self.timed.difference_update(given)
        notes += self._values.notes
        by_rate = [
            group.definition.name
            for group, own in lives.items()
            if any("failure_rate" in life for life in own.values())
        ]
        if by_rate and (data.get("scenarios") or data.get("objective") not in (None, "reliability")):
            notes.append(
                f"{tree.path}: the probability of {listed(by_rate, 3)} is split at the problem's own mission time and "
                "rates; at any others, each part keeps the rate that this gave it"
            )

    def _probability(self, name: str, chance: Value) -> Data:
        self.timed.update([name] * chance.timed)
        return {self._bare: chance.number}

    def _own_life(self, event: Definition) -> Data:
        values, tree = self._values, self._values.tree
        if not content(event.element):
            raise tree.error(
                event,
                "it has no probability, and the problem has no subsystem of that name; if its data is in another "
                "file, name that file too",
            )
        law = tree.only(event.element, "probability or law", event)
        return values.life(law, event) or self._probability(event.name, values.value(law, event, PROBABILITY))

    def _split(self, group: CommonCauseGroup) -> dict[str, Data]:
        """The life of each member and each shock. In this format the factors split the probability."""
        values, where = self._values, group.definition
        total, *factors = (values.value(own, where, PROBABILITY) for own in (group.distribution, *group.factors))
        timed = any(value.timed for value in (total, *factors))
        by_rate = "failure_rate" in (values.life(group.distribution, where) or ())
        lives: dict[str, Data] = {}
        for name, share in group.shares([factor.number for factor in factors]).items():
            if by_rate:  # the rate that gives that probability at the mission time
                chance = share * min(total.number, math.nextafter(1, 0))
                lives[name] = {"failure_rate": -math.log1p(-chance) / values.mission_time(where)}
            else:
                lives[name] = self._probability(name, Value(share * total.number, timed))
        return lives


def _subsystem(name: str, life: Data, units: int) -> Data:
    return {"name": name, "components": [{"name": "unit", **life, "uses": {UNITS: units}}]}


def _key(entry: object, key: str) -> object:
    return entry.get(key) if isinstance(entry, Mapping) else getattr(entry, key, None)


def _keys_for_events(subsystems: Sequence[object], defaults: object, events: Collection[str]) -> dict[str, Data]:
    """The entries with no components, which only add keys to a basic event's subsystem."""
    if _key(defaults, "components"):
        return {}
    bare = (entry for entry in subsystems if isinstance(entry, dict) and "components" not in entry)
    return {name: entry for entry in bare if (name := str(entry.get("name"))) in events}


def _with_keys(subsystem: Data, added: Mapping[str, Data]) -> Data:
    keys = added.get(str(subsystem["name"]), {})
    if "max_units" in subsystem:  # its one unit gives way to the fewest that the keys ask for
        subsystem = subsystem | {"max_units": keys.get("min_units") or keys.get("required") or 1}
    return subsystem | keys


def _as_text(files: object) -> object:
    if isinstance(files, list | tuple):
        return [str(file) if isinstance(file, Path) else file for file in files]
    return str(files) if isinstance(files, Path) else files


def is_open_psa(path: Path) -> bool:
    return path.suffix.lower() == ".xml"


def names_a_fault_tree(data: Data) -> bool:
    return bool(_key(data.get("structure"), "fault_tree"))


def _helping(tree: OpenPsa, gate: Definition, names: list[str], gates: list[Data], structure: Data) -> list[str]:
    """The events whose failure can prevent the top event. The diagram is kept, and serves the solve too."""
    if not any("negated" in block for block in gates):
        return []
    try:
        compiled = compile_structure(tuple(names), tuple(map(Block.parse, gates)), Structure.parse(structure))
    except InputError as error:
        kind = TooLargeError if isinstance(error, TooLargeError) else InputError
        raise kind(str(tree.error(gate, str(error).removeprefix("structure: ")))) from None
    return [names[leaf] for leaf in sorted(compiled.tree.helping)]


def _without_choice(entry: object, defaults: object) -> object:
    """It has its fewest units, and none of the defaults that could add a choice. Its own keys stay, to be checked."""
    if not isinstance(entry, dict) or "same_as" in entry:
        return entry
    keys = {"strategy", "activities", "crew", "min_units"}.intersection(
        defaults if isinstance(defaults, Mapping) else ()
    )
    fewest = entry.get("min_units") or entry.get("required") or _key(defaults, "required") or 1
    return {key: Subsystem.model_fields[key].default for key in keys} | {"max_units": fewest} | entry


def with_fault_tree(data: Data, folder: Path, notes: list[str], timed: set[str]) -> Data:
    """A problem's data with any `structure.fault_tree` written out as blocks.

    `timed` gains the subsystems whose probability was worked out for its mission time.
    """
    if not names_a_fault_tree(data):
        return data
    given = data["structure"]
    if isinstance(given, Mapping):
        given = {**given, "fault_tree": _as_text(given["fault_tree"])}
    structure, subsystems, blocks = Structure.parse(given), data.get("subsystems", []), data.get("blocks", [])
    if not (isinstance(subsystems, list | tuple) and isinstance(blocks, list | tuple)):
        raise InputError("subsystems and blocks: each should be a list")
    files = [structure.fault_tree] if isinstance(structure.fault_tree, str) else structure.fault_tree or ()
    translation = Gates(tree := OpenPsa([folder / Path(file).expanduser() for file in files]))
    gate = _top_gate(tree, structure.top_event)
    if isinstance(top := translation.state(gate), bool):
        raise tree.error(gate, f"with these house events it {'always' if top else 'never'} occurs, whatever the design")
    gates, reached = translation.under(top)
    added = _keys_for_events(subsystems, data.get("defaults"), translation.events)
    subsystems = [entry for entry in subsystems if added.get(str(_key(entry, "name"))) is not entry]
    own = {str(_key(entry, "name")) for entry in (*subsystems, *blocks)}
    events = _Events(translation, data, own, notes)
    subsystems += [_with_keys(entry, added) for entry in events.subsystems]
    timed |= events.timed
    notes += tree.doubts
    names = [*translation.events, *(shock for group in translation.groups for shock in group.shocks)]
    held = {str(name) for block in blocks if isinstance(m := _key(block, "members"), list | tuple) for name in m}
    for name in sorted(own.difference(names, held)):
        cause = f"is not in {tree.path}: {unknown('basic event', name, names)}"
        if not blocks:
            raise InputError(f"subsystem {name!r} {cause}")
        notes.append(Doubt(f"took {name!r} as in series with the tree, since it {cause}"))
    present = dict.fromkeys(str(_key(entry, "name")) for entry in (*subsystems, *blocks))
    if idle := [name for name in names if name in present and name not in reached]:
        notes.append(f"{tree.path}: the house events leave {', '.join(map(repr, idle))} with no effect")
    if left := [d.name for d in tree.definitions if d.kind == "basic-event" and d.name not in translation.events]:
        notes.append(f"{tree.path}: ignored what is not under {gate.name!r}: {listed(left, 3)}")
    # A path that holds another changes nothing, which keeps the idle events in the design without a part to play.
    paths: Data = {"paths": [[top], [top, *idle]] if idle else [[top]]}
    if helping := _helping(tree, gate, list(filter(set(names).__contains__, present)), gates, paths):
        notes.append(
            f"{tree.path}: a failure of {listed(helping, 3)} can prevent the top event, so it is given no choice"
        )
        fixed, defaults = set(helping), data.get("defaults")
        subsystems = [_without_choice(e, defaults) if str(_key(e, "name")) in fixed else e for e in subsystems]
    return data | {"subsystems": subsystems, "blocks": [*blocks, *gates], "structure": paths}
