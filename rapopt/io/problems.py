"""`load`: a problem from a built-in name, a file, a dict or a DataFrame."""

import os
import warnings
from collections.abc import Collection, Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from rapopt.errors import InputError, InputWarning, unknown
from rapopt.io.fault_trees import with_fault_tree
from rapopt.io.files import read_data
from rapopt.io.parts import WANTED, PartsTable, is_parts_header
from rapopt.io.sheets import DataFrame, is_table, read_sheet
from rapopt.problem import Problem

ProblemSource = Problem | str | os.PathLike[str] | Mapping[str, object] | DataFrame


def _built_in() -> dict[str, Any]:
    files = resources.files("rapopt.instances").iterdir()
    return {file.name.removesuffix(".toml"): file for file in files if file.name.endswith(".toml")}


def built_in_names() -> list[str]:
    """The names of the built-in problems."""
    return sorted(_built_in())


def warn_of(notes: Iterable[str]) -> None:
    for note in dict.fromkeys(notes):
        warnings.warn(note, InputWarning, stacklevel=3)


def load(
    source: ProblemSource,
    *,
    mission_time: float | None = None,
    limits: Mapping[str, float | None] | None = None,
    max_units: int | None = None,
    resources: Collection[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Problem:
    """Read a problem: a built-in name, a TOML, JSON, CSV, TSV or xlsx file, a dict, or a DataFrame.

    `mission_time` and `limits` replace the source's own; `max_units` is for subsystems that give none. The rest is
    for tables: `resources` names columns to count though they have no limit, and `decimal` is "point" or "comma".
    What was ignored or guessed is raised as an `InputWarning`.

    >>> load("fyffe", limits={"weight": 180}).limits
    {'cost': 130.0, 'weight': 180.0}
    """
    if isinstance(source, Problem):
        if mission_time is None and max_units is None and not (source.structure and source.structure.fault_tree):
            return source.with_limits(limits) if limits else source
        source = source.to_dict()
    notes: list[str] = []
    data, path = _read(source, notes, encoding)
    if mission_time is not None:
        data["mission_time"] = mission_time
    if limits and isinstance(own := data.get("limits", {}), Mapping):
        data["limits"] = {name: limit for name, limit in {**own, **limits}.items() if limit is not None}
    if max_units is not None and isinstance(defaults := data.get("defaults", {}), Mapping):
        data["defaults"] = {**defaults, "max_units": max_units}
    if (table := data.pop("table", None)) is not None:
        if isinstance(table, str):
            table = (path.parent if path else Path()) / table
        if not is_table(table):
            raise InputError(f"{path or 'problem'}: table: should name a CSV, TSV or xlsx file")
        wanted = dict.fromkeys([*(data["limits"] if isinstance(data.get("limits"), Mapping) else ()), *resources])
        rows = read_sheet(table, is_parts_header, WANTED, notes, encoding, sheet)
        parts = PartsTable(rows, list(map(str, wanted)), data.get("mission_time"), decimal, notes)
        data["subsystems"] = _merged(parts.subsystems(), data.get("subsystems", []))
    data, _ = with_fault_tree(data, path.parent if path else Path(), notes)
    try:
        problem = Problem.parse(data)
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" if path else line for line in str(error).splitlines())) from None
    problem = problem.with_notes(notes)
    warn_of(problem.notes)
    lifted = {name: None for name, limit in (limits or {}).items() if limit is None}
    return problem.with_limits(lifted) if lifted else problem


def _read(source: Any, notes: list[str], encoding: str | None) -> tuple[dict[str, Any], Path | None]:
    if isinstance(source, Mapping):
        return dict(source), None
    if not isinstance(source, str | os.PathLike):
        if not is_table(source):
            raise InputError(f"a problem should be a name, a path, a dict or a DataFrame, not {type(source).__name__}")
        return {"table": source}, None
    path = Path(os.path.expanduser(source))
    if isinstance(source, str) and source in _built_in() and not os.path.isfile(path):
        with resources.as_file(_built_in()[source]) as file:
            return read_data(file, notes), None
    if not os.path.exists(path) and not path.suffix:
        raise InputError(
            f"{source}: there is no such file, and it is an {unknown('instance', source, built_in_names())}"
        )
    if path.suffix.lower() == ".xml":
        return {"name": path.stem, "structure": {"fault_tree": path.name}}, path
    data = {"table": path} if is_table(path) else read_data(path, notes, encoding)
    if not isinstance(data, dict):
        raise InputError(f"{path}: should hold a problem: a table with the key 'subsystems'")
    return {"name": path.stem, **data}, path


def _merged(from_table: list[dict[str, Any]], from_file: Any) -> list[Any]:
    """A file's entry adds keys, such as a switch or activities, to the table's subsystem of that name."""
    if not isinstance(from_file, list | tuple):
        raise InputError("subsystems: should be a list")
    by_name = {subsystem["name"]: subsystem for subsystem in from_table}
    merged: list[Any] = list(from_table)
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
