"""A table's rows, gathered into subsystems."""

from dataclasses import dataclass, field
from typing import NamedTuple

from rapopt.errors import Doubt, listed
from rapopt.io.cells import Cell
from rapopt.io.headings import squeezed, words
from rapopt.io.parts.lives import Keys, Lives
from rapopt.io.parts.safety import SAFETY_KEYS, with_diagnostics
from rapopt.io.parts.values import Values
from rapopt.io.tidying import rows_text
from rapopt.problem.fields import MAX_FLEET

COMPONENT_KEYS = ("common_cause", "dormancy", "capacity", "stock", "keep", "test_coverage", "error_factor")
_DITTO = ("", '"', "〃", "''", "ditto")

Place = tuple[str, ...]  # such as ("cooling", "A")


class PartRow(NamedTuple):
    row: int
    name: str
    keys: Keys  # of a component, without its name
    quantity: float


@dataclass
class Group:
    name: str
    place: Place
    parts: list[PartRow] = field(default_factory=list)
    settings: Keys = field(default_factory=dict)
    origins: dict[str, tuple[int, int]] = field(default_factory=dict)  # the row and the column of each setting
    installed: bool = False  # whether its quantity was taken as its number of units


class _Gatherer:
    def __init__(self, values: Values, lives: Lives) -> None:
        self.values, self.lives, self.columns, self.sheet = values, lives, values.columns, values.sheet
        self.groups: dict[tuple[str, Place], Group] = {}
        self._places: dict[str, Place] = {}  # where each subsystem's name was last seen
        self._spelt: dict[str, str] = {}
        self._own_keys = [key for key in COMPONENT_KEYS if key in values.keys]
        self._diagnosed = not values.keys.keys().isdisjoint(SAFETY_KEYS)
        self._counted = self.columns.question.rows == "parts"

    def group(self, row: int, cells: list[Cell], label: str) -> Group:
        """A blank train goes on with the subsystem's last one."""
        key, place = label.casefold(), self._places.get(label.casefold(), ())
        if train := self.values.word(row, cells, "train"):
            steps = [step.strip() for step in train.replace("\\", "/").split("/") if step.strip()]
            if steps and squeezed(steps[-1]) in words("common"):  # to all the trains, and so in none
                steps.pop()
            place = tuple(self._spelt.setdefault(step.casefold(), step) for step in steps)
            if key in self._places and not self._places[key]:  # its earlier rows had left the train blank
                self.groups[key, place] = self.groups.pop((key, ()))
                self.groups[key, place].place = place
        self._places[key] = place
        if (group := self.groups.get((key, place))) is None:
            group = self.groups[key, place] = Group(label, place)
        elif group.name != label:
            self.columns.notes.append(f"{self.sheet.place(row)}: took {label!r} as the subsystem {group.name!r}")
        return group

    def settle(self, group: Group, row: int, settings: list[tuple[str, object, int]]) -> None:
        for key, value, column in settings:
            first, origin = group.origins.setdefault(key, (row, column))
            if group.settings.setdefault(key, value) != value:
                cause = f"differs from row {first} of the same subsystem; give it once"
                if origin != column:
                    cause = f"gives another {key} than {self.sheet.label(origin)} does in row {first}; keep one"
                elif key == "required" and not self._counted:
                    cause += ", or --rows parts if this is a bill of materials"
                raise self.sheet.error(row, column, cause, [origin])

    def part(self, row: int, cells: list[Cell]) -> PartRow:
        values, column = self.values, self.columns.name
        name = self.sheet.text(row, column, cells[column])
        quantity = values.quantity(row, cells) if self._counted else 1.0
        if not quantity:
            return PartRow(row, name, {}, 0.0)
        keys = self.lives.read(row, cells)
        if self._diagnosed:
            keys = with_diagnostics(keys, row, cells, values)
        if keys.get("mttr") == 0 and "detected_rate" not in keys and self.columns.is_tested:
            del keys["mttr"]  # under proof tests, none means 0
        if not name and not self._counted and column != self.columns.label:
            raise self.sheet.error(row, column, "is empty; name the part")
        for key in self._own_keys:
            if (value := values.number(row, cells, key)) is not None:
                keys[key] = value
        if isinstance(stock := keys.get("stock"), float):
            keys["stock"] = min(stock, MAX_FLEET)
            place = self.sheet.place(None, values.keys["stock"])
            values.numbers.tell(
                "stock", None, f"{place}: took it as the most units of each part that a subsystem may have"
            )
        if values.events and (amounts := values.for_each("per_repair", row, cells)):
            keys["per_repair"] = amounts
        keys["uses"] = values.uses(row, cells)
        return PartRow(row, name, keys, quantity)


def gather(values: Values, lives: Lives) -> list[Group]:
    """In order of first appearance. A blank subsystem cell goes on with the one above."""
    gatherer, columns, sheet = _Gatherer(values, lives), values.columns, values.sheet
    label, captions = "", {}
    for row, cells in sheet.rows:
        own = sheet.text(row, columns.label, cells[columns.label])
        label = label if own in _DITTO else own
        settings = list(values.subsystem_keys(row, cells)) if values.settings or values.events else []
        if is_caption := columns.is_caption(cells):
            has_amounts = any(cells[column] is not None for column in values.amounts)
            captions[row] = own if has_amounts or columns.label == columns.name else ""
            if not (settings or (own and values.word(row, cells, "train"))):
                continue
        if not label:
            raise sheet.error(row, columns.label, "is empty, and no row above names a subsystem")
        group = gatherer.group(row, cells, label)
        gatherer.settle(group, row, settings)
        if not is_caption:
            group.parts.append(gatherer.part(row, cells))
    groups = list(gatherer.groups.values())
    if captions:
        columns.notes.append(f"{sheet.source}: found no part in {rows_text(list(captions))}")
        known = {"", *(group.name.casefold() for group in groups)}
        if lost := [name for name in captions.values() if name.casefold() not in known]:
            cause = "has no part with a life, so the system is without it; give it one, or delete the row"
            columns.notes.append(Doubt(f"{sheet.source}: {listed(lost)} {cause}"))
    return groups
