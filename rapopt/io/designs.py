"""Designs from files and tables, as plain entries for the evaluator to check."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from rapopt.errors import InputError
from rapopt.io.amounts import NumberReader
from rapopt.io.columns import read_heading, squeezed
from rapopt.io.files import read_data
from rapopt.io.problems import warn_of
from rapopt.io.sheets import DataFrame, Sheet, is_table, read_sheet
from rapopt.version import RESULT_FORMAT


class HasDesign(Protocol):
    @property
    def design(self) -> Sequence[Mapping[str, object]]: ...


DesignSource = HasDesign | str | os.PathLike[str] | Mapping[str, object] | Sequence[Mapping[str, object]] | DataFrame

_COLUMNS = {
    **dict.fromkeys(["units", "count", "quantity", "qty", "n", "numberofunits"], "units"),
    **{squeezed(key): key for key in ("activities", "parameters", "repairers", "reserve_percent")},
}
_FIGURES = {"unreliability", "birnbaum", "criticality"}


def _key_of(name: str) -> str | None:
    key = _COLUMNS.get(squeezed(name)) or read_heading(name).key
    return key if key in (*_COLUMNS.values(), "subsystem", "component", "strategy") else None


def check_format(path: Path, data: Any) -> None:
    if isinstance(data, Mapping) and isinstance(data.get("format"), int) and data["format"] > RESULT_FORMAT:
        raise InputError(f"{path}: format {data['format']} needs a newer rapopt; this one reads format {RESULT_FORMAT}")


def load_design(source: Any, resources: Collection[str]) -> Any:
    notes: list[str] = []
    source = Path(source) if isinstance(source, str | os.PathLike) else source
    if is_table(source):
        wanted = {"subsystem", "component", "units"}
        sheet = read_sheet(
            source, lambda header: wanted <= set(map(_key_of, header)), "subsystem, component and units", notes
        )
        known = {squeezed(name) for name in (*resources, *_FIGURES)}
        if ignored := [name for name in sheet.header if name and not _key_of(name) and squeezed(name) not in known]:
            notes.append(f"{sheet.source}: ignored the columns {', '.join(map(repr, ignored))}")
        source = _entries(sheet)
    elif isinstance(source, Path):
        path, source = source, read_data(source, notes)
        check_format(path, source)
    warn_of(notes)
    return source


def _entries(sheet: Sheet) -> list[dict[str, Any]]:
    columns = {key: column for column, name in reversed(list(enumerate(sheet.header))) if (key := _key_of(name))}
    numbers = NumberReader(sheet, [columns[key] for key in ("units", "repairers", "reserve_percent") if key in columns])
    entries: dict[str, dict[str, Any]] = {}
    name = ""
    for row, cells in sheet.rows:
        texts = {
            key: sheet.text(row, column, cells[column]) for key, column in columns.items() if cells[column] is not None
        }
        name = texts.get("subsystem", name)
        for key in ("component", "units"):
            if key not in texts:
                raise sheet.error(row, columns[key], "is empty")
        entry = entries.setdefault(name, {"subsystem": name, "units": {}, "activities": [], "parameters": {}})
        if texts["component"] in entry["units"]:
            raise sheet.error(row, columns["component"], f"{texts['component']!r} is there twice in subsystem {name!r}")
        values: dict[str, Any] = {"strategy": texts["strategy"].casefold()} if "strategy" in texts else {}
        for key in texts.keys() & {"units", "repairers", "reserve_percent"}:
            values[key], unit = numbers.read(row, columns[key], cells[columns[key]])
            if unit:
                raise sheet.error(row, columns[key], f"should be a plain number, not {texts[key]!r}")
        entry["units"][texts["component"]] = values.pop("units")
        for key, value in values.items():
            if entry.setdefault(key, value) != value:
                raise sheet.error(row, columns[key], "differs from an earlier row of the same subsystem")
        entry["activities"] += [word.strip() for word in texts.get("activities", "").split(";") if word.strip()]
        for setting in filter(str.strip, texts.get("parameters", "").split(";")):
            label, _, value = setting.rpartition("=")
            try:
                entry["parameters"][label.strip()] = float(value)
            except ValueError:
                raise sheet.error(
                    row, columns["parameters"], f"should be like 'failure_rate=0.001', not {setting!r}"
                ) from None
    return list(entries.values())
