"""The names that a rule may use, and the check that a problem has them."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import cast

from rapopt.errors import unknown
from rapopt.problem.component import Range
from rapopt.problem.formula import COMPARISONS, LOGIC, Formula, Mention, parse_formula
from rapopt.problem.structure import Block
from rapopt.problem.subsystem import Subsystem

MAX_RULES = 100_000
SHOWN_LENGTH = 80  # characters of a rule that stand for it in a sentence
# For each name, the lists of indices that it takes.
NAMES: dict[str, list[tuple[str, ...]]] = {
    "units": [("subsystem",), ("subsystem", "component")],
    "installed": [("subsystem", "component")],
    "cold": [("subsystem",)],
    "warm": [("subsystem",)],
    "strategy": [("subsystem", "strategy")],
    "choice": [("subsystem", "choice")],
    "repairers": [("subsystem",)],
    "test_interval": [("subsystem",)],
    "activity": [("subsystem", "activity")],
    "parameter": [("subsystem", "component", "parameter")],
    "unreliability": [("subsystem",)],
    "subsystem_use": [("subsystem", "resource")],
    "use": [("resource",)],
    "copies": [("block",)],
}
TRUE_OR_FALSE = ("installed", "cold", "warm", "strategy", "activity")


def mentions(rule: str) -> list[Mention]:
    return cast(list[Mention], list(dict.fromkeys(parse_formula(rule, rule=True).term.names())))


def quoted(rule: str) -> str:
    text = " ".join(rule.split())
    return f'"{text if len(text) <= SHOWN_LENGTH else text[: SHOWN_LENGTH - 3] + "..."}"'


class RuleNames:
    """What the indices in a problem's rules may be."""

    def __init__(self, subsystems: Sequence[Subsystem], blocks: Sequence[Block], resources: Sequence[str]) -> None:
        self._subsystems = {subsystem.name: subsystem for subsystem in subsystems}
        self._blocks, self._resources = {block.name: block for block in blocks}, resources

    def check(self, rules: Sequence[str]) -> None:
        """Raises ValueError."""
        for count, text in enumerate(rules, 1):
            try:
                self._check(parse_formula(text, rule=True))
            except ValueError as error:
                raise ValueError(f"rules, rule {count}: {error}") from None

    def _check(self, rule: Formula) -> None:
        for mention in mentions(rule.text):
            if mention.name not in NAMES:
                hint = f"; for its units, write units[{mention.name!r}]" * (mention.name in self._subsystems)
                hint += f"; for the system's use of it, write use[{mention.name!r}]" * (mention.name in self._resources)
                rule.refuse(unknown("name", mention.name, NAMES) if not hint else f"unknown name{hint}", mention)
            forms = NAMES[mention.name]
            if (kinds := next((form for form in forms if len(form) == len(mention.indices)), None)) is None:
                written = " or ".join(f"{mention.name}[{', '.join(f'{kind!r}' for kind in form)}]" for form in forms)
                rule.refuse(f"write {written}", mention)
            for place, (kind, index) in enumerate(zip(kinds, mention.indices, strict=True)):
                if index not in (known := self._known(kind, mention.indices)):
                    if kind == "subsystem" and index in self._blocks:
                        rule.refuse(f"{index!r} is a block; name a subsystem, or use copies[{index!r}]", mention, place)
                    owner = f"in subsystem {mention.indices[0]!r}, " * (place > 0 and kind != "resource")
                    rule.refuse(owner + unknown(kind, index, known), mention, place)
        term = rule.term
        if term.op not in (*COMPARISONS, *LOGIC) and not (term.op == "name" and _name(term.value) in TRUE_OR_FALSE):
            rule.refuse("it is not a comparison; a rule is true or false, as `... <= 3` is")
        if not rule.names:
            rule.refuse("it names no decision; a rule is about such as units['subsystem']")

    def _known(self, kind: str, indices: Sequence[str]) -> Mapping[str, object] | Sequence[str]:
        if kind in ("subsystem", "block", "resource"):
            return self._subsystems if kind == "subsystem" else self._blocks if kind == "block" else self._resources
        spec = self._subsystems[indices[0]]
        parts = {component.name: component for component in spec.components}
        if kind == "component":
            return parts
        if kind == "strategy":
            return [redundancy.name for redundancy in spec.redundancies]
        if kind == "choice":
            return [key for redundancy in spec.redundancies for key in redundancy.numeric_choices]
        if kind == "parameter":
            return [key for key, value in parts[indices[1]].parameters.items() if isinstance(value, Range)]
        own = [(part.name, activity.name) for part in spec.components for activity in part.activities]
        return [*(activity.name for activity in spec.activities), *(n for _, n in own), *map(":".join, own)]

    def doubts(self, rules: Sequence[str]) -> Iterator[str]:
        for rule in rules:
            named = set(mentions(rule))
            for word, indices in sorted(named):
                guards = {Mention(guard, indices[:2]) for guard in ("installed", "units")}
                if word == "parameter" and len(self._subsystems[indices[0]].components) > 1 and not guards & named:
                    yield (
                        f"in the rule {quoted(rule)}, the parameter is 0 where {indices[1]!r} is not installed; for a "
                        f"rule that holds only where it is, begin with `not installed{list(indices[:2])} or`"
                    )
                spec = (
                    self._subsystems.get(indices[0]) if word in ("repairers", "test_interval", "cold", "warm") else None
                )
                if spec and not _may_have(spec, word):
                    yield f"in the rule {quoted(rule)}, {word}{list(indices)} is always 0: that subsystem has none"


def _may_have(spec: Subsystem, word: str) -> bool:
    return bool(
        spec.crew if word == "repairers" else spec.test_interval if word == "test_interval" else word in spec.strategy
    )


def _name(mention: Hashable) -> str:
    return cast(Mention, mention).name
