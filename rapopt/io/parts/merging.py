"""A table's subsystems and blocks, joined to the keys of the problem file that points to it."""

from collections.abc import Mapping

from rapopt.errors import Doubt, InputError, listed, unknown
from rapopt.io.parts.lives import Keys
from rapopt.io.parts.table import Parts
from rapopt.problem import Structure
from rapopt.problem.quantities import read_amount


def _subsystems(from_table: list[Keys], from_file: object) -> list[object]:
    """A file's entry adds keys, such as a switch or activities, to the table's subsystem of that name."""
    if not isinstance(from_file, list | tuple):
        raise InputError("subsystems: should be a list")
    by_name = {str(subsystem["name"]): subsystem for subsystem in from_table}
    merged: list[object] = list(from_table)
    for entry in from_file:
        if not isinstance(entry, Mapping) or "components" in entry:
            merged.append(entry)
            continue
        name = str(entry.get("name"))
        if name not in by_name:
            raise InputError(f"subsystems: not in the table: {unknown('subsystem', name, by_name)}")
        for key in sorted(entry.keys() & by_name[name].keys() - {"name"}):
            raise InputError(f"subsystem {name!r}: {key} is in both the table and the file; keep one")
        by_name[name].update(entry)
    return merged


def _meet_demands(parts: Parts, defaults: object, source: str, notes: list[str]) -> None:
    """A demand is in the capacities' unit, and without one they only describe the parts."""
    idle = []
    for subsystem in parts.subsystems:
        demand = subsystem.get("demand", defaults.get("demand") if isinstance(defaults, Mapping) else None)
        components = subsystem.get("components", [])
        assert isinstance(components, list)
        if isinstance(demand, str):
            try:
                subsystem["demand"] = read_amount(
                    "capacity", demand.removesuffix("%"), {"capacity": parts.capacity_unit}
                )
            except ValueError as error:
                raise InputError(f"subsystem {subsystem['name']!r}, demand: {error}") from None
        elif demand is None and [part.pop("capacity") for part in components if "capacity" in part]:
            idle.append(subsystem["name"])
    if idle and parts.rating:
        notes.append(f"{source}: did not count the ratings in {listed(idle)}, which have no load")
    elif idle:
        way_out = "give a demand, as a column or in a problem file, for them to count"
        notes.append(Doubt(f"{source}: ignored the capacities in {listed(idle)}; {way_out}").ignoring(parts.capacity))


def _blocks(parts: Parts, data: Keys) -> object:
    own, structure = data.get("blocks", []), data.get("structure")
    if not parts.blocks or not isinstance(own, list | tuple):
        return own
    if structure and Structure.parse(structure).placed.isdisjoint(block["name"] for block in parts.blocks):
        raise InputError(
            "structure: it names no train or area of the column train; name them, or remove one of the two"
        )
    return [*parts.blocks, *own]


def merged(parts: Parts, data: Keys, source: str, notes: list[str]) -> Keys:
    whole = data | {
        "subsystems": _subsystems(parts.subsystems, data.get("subsystems", [])),
        "blocks": _blocks(parts, data),
    }
    if not data.get("demand_curve"):
        _meet_demands(parts, data.get("defaults"), source, notes)
    if isinstance(units := data.get("resource_units", {}), Mapping):
        whole["resource_units"] = {**units, **parts.resource_units}
    if parts.rules and isinstance(own := data.get("rules", []), str | list | tuple):
        whole["rules"] = [*([own] if isinstance(own, str) else own), *parts.rules]
    if parts.measure and whole.get("measure") is None:
        whole["measure"] = parts.measure
    return whole
