"""A fault tree as a problem's blocks and subsystems. A gate fails where its block does not work."""

import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

from rapopt.errors import Doubt, InputError, listed, unknown
from rapopt.io.open_psa import REFERENCES, Chance, Definition, OpenPsa, content
from rapopt.problem import Structure
from rapopt.problem.structure import MAX_DEPTH

UNITS = "units"  # the resource that an event without a subsystem of its own uses

Data = dict[str, object]
State = str | bool  # a block's or subsystem's name; or, where house events settle it, whether it has failed


class _Translation:
    def __init__(self, tree: OpenPsa) -> None:
        self.tree = tree
        self.blocks: list[Data] = []
        self.events: dict[str, Definition] = {}
        self._states: dict[Definition, State] = {}
        self._open: list[Definition] = []

    def state(self, event: Definition, depth: int = 0) -> State:
        if event in self._open:
            cycle = " > ".join(gate.name for gate in [*self._open[self._open.index(event) :], event])
            raise self.tree.error(event, f"it leads to itself, in the cycle {cycle}")
        if event not in self._states:
            self._open.append(event)
            self._states[event] = self._first_state(event, depth)
            self._open.pop()
        return self._states[event]

    def _first_state(self, event: Definition, depth: int) -> State:
        tree = self.tree
        if event.kind == "gate":
            return self._formula(tree.only(event.element, "formula", event), event.name, event, depth + 1)
        if event.kind == "house-event":
            return bool(content(event.element)) and tree.truth(tree.only(event.element, "constant", event), event)
        self.events[event.name] = event
        if group := tree.groups.get(event.name):
            return self._block(f"{event.name} or {shock_name(group)}", [event.name, shock_name(group)], 1)
        return event.name

    def _formula(self, formula: Element, name: str, gate: Definition, depth: int) -> State:
        tree = self.tree
        if depth > MAX_DEPTH:
            raise tree.error(gate, f"it is nested more than {MAX_DEPTH} deep")
        if formula.tag in REFERENCES:
            return self.state(tree.find(formula, gate), depth - (name != gate.name))
        if formula.tag == "constant":
            return tree.truth(formula, gate)
        if formula.tag not in ("and", "or", "atleast"):
            raise tree.error(
                gate,
                f"<{formula.tag}> ({formula.tag.upper()}) gates are not taken: with them a failure could mend the "
                "system. rapopt takes and, or and atleast",
            )
        if not (inputs := content(formula)):
            raise tree.error(gate, f"its <{formula.tag}> has no inputs")
        states = [self._formula(item, f"{name}/{place}", gate, depth + 1) for place, item in enumerate(inputs, 1)]
        members = [state for state in states if isinstance(state, str)]
        failing = {"or": 1, "and": len(states)}.get(formula.tag) or self._threshold(formula, gate)
        failing -= sum(state is True for state in states)
        if not 0 < failing <= len(members):
            return failing <= 0
        if failing in (1, len(members)):
            distinct = list(dict.fromkeys(members))
            return self._block(name, distinct, min(failing, len(distinct)))
        # An input that counts twice in a vote needs a second name.
        members = [self._block(f"{name}#{p}", [m], 1) if m in members[:p] else m for p, m in enumerate(members)]
        return self._block(name, members, failing)

    def _threshold(self, formula: Element, gate: Definition) -> int:
        text, count = formula.get("min", "").strip(), len(content(formula))
        if not (text.isascii() and text.isdigit() and len(text) < 9 and 1 <= int(text) <= count):
            raise self.tree.error(gate, f"min should be from 1 to the number of inputs ({count}), not {text!r:.40}")
        return int(text)

    def _block(self, name: str, members: list[str], failing: int) -> str:
        required = {} if failing == 1 else {"required": len(members) - failing + 1}
        self.blocks.append({"name": name, "members": members, **required})
        return name

    def under(self, top: str) -> tuple[list[Data], set[str]]:
        """The blocks that still matter to the top, and every name in them."""
        reached = {top}
        for block in reversed(self.blocks):
            if block["name"] in reached and isinstance(members := block["members"], list):
                reached.update(members)
        return [block for block in self.blocks if block["name"] in reached], reached


def shock_name(group: Definition) -> str:
    return f"{group.name} (common cause)"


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


def _subsystem(name: str, chance: Chance, measure: object, units: int) -> Data:
    bare = "unavailability" if measure == "availability" else "unreliability"
    life = {"failure_rate" if chance.per_hour else bare: chance.value}
    return {"name": name, "components": [{"name": "unit", **life, "uses": {UNITS: units}}]}


def _split(tree: OpenPsa, group: Definition, mission_time: object) -> tuple[Chance, Chance]:
    """A member's own chance and the shock's. In this format the beta factor splits the probability."""
    total = tree.chance(tree.only(group.element.find("distribution"), "distribution", group), group)
    factors = list(group.element.iter("factor"))
    beta = tree.number(tree.only(factors[0] if len(factors) == 1 else None, "factor", group), group, "probability")
    if not total.per_hour:
        return Chance((1 - beta) * total.value), Chance(beta * total.value)
    if not isinstance(mission_time, int | float) or not mission_time > 0:
        raise tree.error(group, "mission_time is missing, and its exponential law needs it")
    # As the rates that give those probabilities at the mission time.
    chance = min(-math.expm1(-total.value * mission_time), math.nextafter(1, 0))
    own, shock = (Chance(-math.log1p(-share * chance) / mission_time, per_hour=True) for share in (1 - beta, beta))
    return own, shock


def _event_subsystems(translation: _Translation, data: Data, given: set[str], notes: list[str]) -> list[Data]:
    tree, made, shocks = translation.tree, [], {}
    defaults = data.get("defaults")
    size = {} if isinstance(defaults, Mapping) and "max_units" in defaults else {"max_units": 1}
    for name, event in translation.events.items():
        if group := tree.groups.get(name):
            chance, shock = _split(tree, group, data.get("mission_time"))
            if shock_name(group) not in given:  # a shock takes every unit, so more of it would mean nothing
                single = {"required": 1, "min_units": 1, "max_units": 1}
                shocks[group] = _subsystem(shock_name(group), shock, data.get("measure"), units=0) | single
            if name in given:
                notes.append(f"{tree.path}: subsystem {name!r} still fails with the tree's {shock_name(group)!r}")
        elif name in given:
            continue
        elif not content(event.element):
            raise tree.error(event, "it has no probability, and the problem has no subsystem of that name")
        else:
            chance = tree.chance(tree.only(event.element, "probability or law", event), event)
        if name not in given:
            made.append(_subsystem(name, chance, data.get("measure"), units=1) | size)
    return [*made, *shocks.values()]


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


def with_fault_tree(data: Data, folder: Path, notes: list[str]) -> tuple[Data, str | None]:
    """A problem's data with any `structure.fault_tree` written out as blocks; and the file that was read."""
    if not names_a_fault_tree(data):
        return data, None
    given = data["structure"]
    if isinstance(given, Mapping):
        given = {**given, "fault_tree": _as_text(given["fault_tree"])}
    structure, subsystems, blocks = Structure.parse(given), data.get("subsystems", []), data.get("blocks", [])
    if not (isinstance(subsystems, list | tuple) and isinstance(blocks, list | tuple)):
        raise InputError("subsystems and blocks: each should be a list")
    files = [structure.fault_tree] if isinstance(structure.fault_tree, str) else structure.fault_tree or ()
    translation = _Translation(tree := OpenPsa([folder / Path(file).expanduser() for file in files]))
    gate = _top_gate(tree, structure.top_event)
    if isinstance(top := translation.state(gate), bool):
        raise tree.error(gate, f"with these house events it {'always' if top else 'never'} occurs, whatever the design")
    gates, reached = translation.under(top)
    added = _keys_for_events(subsystems, data.get("defaults"), translation.events)
    subsystems = [entry for entry in subsystems if added.get(str(_key(entry, "name"))) is not entry]
    own = {str(_key(entry, "name")) for entry in (*subsystems, *blocks)}
    made = [_with_keys(entry, added) for entry in _event_subsystems(translation, data, own, notes)]
    notes += tree.doubts
    names = [*translation.events, *dict.fromkeys(map(shock_name, tree.groups.values()))]
    held = {str(name) for block in blocks if isinstance(m := _key(block, "members"), list | tuple) for name in m}
    for name in sorted(own.difference(names, held)):
        cause = f"is not in {tree.path}: {unknown('basic event', name, names)}"
        if not blocks:
            raise InputError(f"subsystem {name!r} {cause}")
        notes.append(Doubt(f"took {name!r} as in series with the tree, since it {cause}"))
    present = own | {entry["name"] for entry in made}
    if idle := [name for name in names if name in present and name not in reached]:
        notes.append(f"{tree.path}: the house events leave {', '.join(map(repr, idle))} with no effect")
    if left := [d.name for d in tree.definitions if d.kind == "basic-event" and d.name not in translation.events]:
        notes.append(f"{tree.path}: ignored what is not under {gate.name!r}: {listed(left, 3)}")
    # A path that holds another changes nothing, which keeps the idle events in the design without a part to play.
    paths = [[top], [top, *idle]] if idle else [[top]]
    written: Data = {"subsystems": [*subsystems, *made], "blocks": [*blocks, *gates], "structure": {"paths": paths}}
    return data | written, tree.path
