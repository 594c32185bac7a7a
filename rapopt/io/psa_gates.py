"""A fault tree's gates as blocks. A gate's event occurs where its block does not work."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from rapopt.io.open_psa import REFERENCES, Definition, OpenPsa, content
from rapopt.io.options import Data
from rapopt.io.psa_groups import CommonCauseGroup
from rapopt.problem.structure import MAX_DEPTH

CONNECTIVES = ("and", "or", "atleast", "not", "nand", "nor", "xor", "iff", "imply", "cardinality")
_INPUTS = {"not": 1, "iff": 2, "imply": 2}  # the others take any number

State = str | bool  # a block's or subsystem's name; or, where house events settle it, whether it has failed


class Gates:
    """The blocks of the gates whose state was asked for, each after its members; and the basic events under them."""

    def __init__(self, tree: OpenPsa) -> None:
        self.tree = tree
        self.blocks: list[Data] = []
        self.events: dict[str, Definition] = {}
        self.groups = [CommonCauseGroup(tree, definition) for definition in tree.groups]
        self.group_of = {member: group for group in self.groups for member in tree.groups[group.definition]}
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
        if group := self.group_of.get(event.name):
            shocks = [name for name, members in group.shocks.items() if event.name in members]
            return self._vote(f"{event.name} or {group.name}", [event.name, *shocks], 1)
        return event.name

    def _formula(self, formula: Element, name: str, gate: Definition, depth: int) -> State:
        tree, tag, inputs = self.tree, formula.tag, content(formula)
        if depth > MAX_DEPTH:
            raise tree.error(gate, f"it is nested more than {MAX_DEPTH} deep")
        if tag in REFERENCES:
            return self.state(tree.find(formula, gate), depth - (name != gate.name))
        if tag == "constant":
            return tree.truth(formula, gate)
        if tag not in CONNECTIVES:
            raise tree.error(gate, f"<{tag}> gates are not taken; rapopt takes {', '.join(CONNECTIVES)}")
        if not inputs:
            raise tree.error(gate, f"its <{tag}> has no inputs")
        if (count := len(inputs)) != _INPUTS.get(tag, count):
            raise tree.error(gate, f"its <{tag}> has {count} input{'s' * (count > 1)}, and takes {_INPUTS[tag]}")
        states = [self._formula(item, f"{name}/{place}", gate, depth + 1) for place, item in enumerate(inputs, 1)]
        if tag in ("xor", "iff"):
            return self._odd(name, states, negated=tag == "iff")
        if tag == "imply":
            return self._vote(name, [self._vote(f"{name}#not", states[:1], 1, negated=True), states[1]], 1)
        if tag == "cardinality":
            fewest = tree.whole(formula, "min", 0, count, "inputs", gate)
            return self._between(name, states, fewest, tree.whole(formula, "max", fewest, count, "inputs", gate))
        if tag == "atleast":
            return self._vote(name, states, tree.whole(formula, "min", 0, count, "inputs", gate))
        return self._vote(name, states, count if tag in ("and", "nand") else 1, negated=tag in ("not", "nand", "nor"))

    def _between(self, name: str, states: Sequence[State], fewest: int, most: int, negated: bool = False) -> State:
        enough = self._vote(f"{name}#min", states, fewest)
        return self._vote(name, [enough, self._vote(f"{name}#max", states, most + 1, negated=True)], 2, negated)

    def _odd(self, name: str, states: Sequence[State], negated: bool = False) -> State:
        """Occurs if an odd number of them do: that is, in exactly one of two halves."""
        if len(states) > 2:
            halves = {"a": states[: len(states) // 2], "b": states[len(states) // 2 :]}
            states = [self._odd(f"{name}#{key}", own) if len(own) > 1 else own[0] for key, own in halves.items()]
        return self._between(name, states, 1, 1, negated)

    def _vote(self, name: str, states: Sequence[State], failing: int, negated: bool = False) -> State:
        """Occurs if at least `failing` of them do; or, `negated`, if fewer do."""
        members = [state for state in states if isinstance(state, str)]
        failing -= sum(state is True for state in states)
        if not 0 < failing <= len(members):
            return (failing <= 0) != negated
        if failing in (1, len(members)):
            members = list(dict.fromkeys(members))
            failing = min(failing, len(members))
        else:  # an input that counts twice in a vote needs a second name
            members = [str(self._vote(f"{name}#{p}", [m], 1)) if m in members[:p] else m for p, m in enumerate(members)]
        required = {} if failing == 1 else {"required": len(members) - failing + 1}
        self.blocks.append({"name": name, "members": members, **required, **({"negated": True} if negated else {})})
        return name

    def under(self, top: str) -> tuple[list[Data], set[str]]:
        """The blocks that still matter to the top, and every name in them."""
        reached = {top}
        for block in reversed(self.blocks):
            if block["name"] in reached and isinstance(members := block["members"], list):
                reached.update(members)
        return [block for block in self.blocks if block["name"] in reached], reached
