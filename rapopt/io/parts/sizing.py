"""How many units a subsystem needs and has, from its required count, its load and a scheme such as N+1."""

import math
from collections.abc import Sequence
from typing import cast

from rapopt.errors import Doubt, Note, listed
from rapopt.io.cells import Cell, Shown, text_of
from rapopt.io.headings import read_heading
from rapopt.io.parts.columns import Columns
from rapopt.io.parts.groups import Group
from rapopt.io.parts.lives import Keys
from rapopt.io.parts.values import Values
from rapopt.io.settings import Scheme
from rapopt.io.tidying import is_blank, number_in
from rapopt.problem.quantities import read_typed
from rapopt.problem.subsystem import CAPACITY_TOLERANCE

LARGEST_COUNT = 1e9  # far more than the data model takes, and still a whole number


def _needed(demand: float, component: Keys) -> int:
    capacity = cast(float, component["capacity"])
    return math.ceil(min(demand / capacity / (1 + CAPACITY_TOLERANCE), LARGEST_COUNT)) if capacity > 0 else 1


def _unit_in(cell: Cell) -> str:
    typed = cell if isinstance(cell, Shown) else read_typed(text_of(cell))
    return typed.unit if typed else ""


def is_stress(columns: Columns, column: int) -> bool:
    """Whether it is a load that each row's part bears alone, so that no count of units depends on it."""
    headings, rows = columns.headings, columns.sheet.rows
    rating = next((c for c, text in enumerate(columns.sheet.header) if read_heading(text).key == "capacity"), None)
    load = read_heading(columns.sheet.header[column])
    if not load.optional or load.key != "demand" or rating is None or load.unit != headings[rating].unit:
        return False
    if any(_unit_in(cells[column]) != _unit_in(cells[rating]) for _, cells in rows):
        return False
    pairs = [(number_in(cells[column]), number_in(cells[rating])) for _, cells in rows]
    is_borne = all(own is not None and most is not None and own <= most for own, most in pairs)
    return is_borne and not any(map(columns.has_spares, range(len(headings))))


def take_installed(groups: Sequence[Group], values: Values) -> None:
    """Beside a scheme such as N+1, a quantity is how many units there are, so it gives N if nothing else does."""
    column, rows = values.keys.get("quantity"), dict(values.sheet.rows)
    schemes = [(group, own) for group in groups if isinstance(own := group.settings.get("redundancy"), Scheme)]
    if column is None or values.columns.question.rows or all(scheme == (1, 0) for _, scheme in schemes):
        return
    for group, scheme in schemes:
        filled = [part.row for part in group.parts if not is_blank(rows[part.row][column])]
        if not group.settings.keys().isdisjoint(("required", "demand")):
            continue
        if len(counts := {values.quantity(row, rows[row]) for row in filled}) != 1:
            continue
        needed, rest = divmod(counts.pop() - scheme.spares, scheme.times)
        if needed < 1 or rest:
            raise values.sheet.error(filled[0], column, "is no number of units that the row's scheme can have")
        group.settings["required"], group.origins["required"], group.installed = needed, (filled[0], column), True
        cause = "took it as all the units, spares too; if it is the N of N+1, head it 'Required'"
        values.numbers.tell("installed", column, f"{values.sheet.place(None, column)}: {cause}")


def _refuse_unlike_units(group: Group, values: Values) -> None:
    row, column = group.origins["demand"]
    for part in group.parts if values.supply_units else ():
        load, rating = values.supply_units[row, column], values.supply_units.get((part.row, values.keys["capacity"]))
        if rating and rating[1] != load[1]:
            cause = f"is in {load[0] or 'no unit'}, but the rating is in {rating[0] or 'none'}; convert it"
            raise values.sheet.error(row, column, cause)


def _settle_load(group: Group, components: list[Keys], values: Values) -> None:
    """A count that is stated goes before the one that the load implies."""
    settings, (row, column) = group.settings, group.origins["demand"]
    demand, place = cast(float, settings["demand"]), values.sheet.place(row, column)
    rated = [component for component in components if "capacity" in component]
    _refuse_unlike_units(group, values)
    if not rated and values.columns.headings[column].optional:
        cause = f"ignored it, since no part of {group.name!r} has a rating"
        values.columns.notes.append(Doubt(f"{place}: {cause}").ignoring(values.sheet.header[column]))
    elif (required := cast(float, settings.get("required", 1))) == 1 or not rated:
        return
    elif short := [component["name"] for component in rated if _needed(demand, component) > required]:
        cause = f"{required:g} units of {listed(short)} are under it, yet that many were taken as enough"
        doubt = Doubt(f"{place}: {cause}; correct the count, or clear it")
        values.columns.notes.append(doubt.ignoring(values.sheet.header[column]))
    del settings["demand"]
    for component in rated:
        del component["capacity"]


def _units(group: Group, components: list[Keys], values: Values, scheme: Scheme) -> list[int]:
    """For each component."""
    (row, column), demand = group.origins["redundancy"], group.settings.get("demand")
    if isinstance(demand, float) and all("capacity" in component for component in components):
        needed = [_needed(demand, component) for component in components]
    elif "required" in group.settings or scheme == (1, 0):
        needed = [int(min(cast(float, group.settings.get("required", 1)), LARGEST_COUNT))] * len(components)
    else:
        cause = (
            "doesn't say what N is; give a number under 'Required' or 'Qty', or a 'Rating' and a 'Load' in like units, "
            "or write it out, such as 2+1"
        )
        raise values.sheet.error(
            row, column, f"{values.sheet.text(row, column, dict(values.sheet.rows)[row][column])!r} {cause}"
        )
    if scheme.times > 1 and max(needed) > 1:
        cause = "took any N of its units as enough; if each side must carry the load alone, make the sides trains"
        values.numbers.tell("sides", column, Note(f"{values.sheet.place(row, column)}: {cause}"))
    return [scheme.times * count + scheme.spares for count in needed]


def size(group: Group, components: list[Keys], values: Values) -> list[str]:
    """Puts the counts into the group's settings. Returns the rules for parts that differ in how many are needed."""
    settings = group.settings
    if "demand" in settings:
        _settle_load(group, components, values)
    if not isinstance(scheme := settings.pop("redundancy", None), Scheme) or not components:
        return []
    units, (row, column) = _units(group, components, values, scheme), group.origins["redundancy"]
    fewest, most = min(units), max(units)
    if not cast(float, settings.get("min_units", 0)) <= fewest <= most <= cast(float, settings.get("max_units", most)):
        raise values.sheet.error(row, column, f"makes {most:,} units, which another column rules out; keep one")
    if fewest < most and settings.get("mixing"):
        raise values.sheet.error(row, column, "can't go with mixing, since N depends on the parts' ratings")
    settings.update(min_units=fewest, max_units=most)
    places = (f"[{group.name!r}, {component['name']!r}]" for component in components)
    return [f"units{own} == {n} * installed{own}" for own, n in zip(places, units, strict=True) if fewest < most]
