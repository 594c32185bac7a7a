"""The problem of a table, with the options and the problem file around it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from rapopt.errors import InputError, refuse_unwritable
from rapopt.io.files import is_table
from rapopt.io.headings import DESIGN_KEYS
from rapopt.io.layouts import joined_sheets
from rapopt.io.options import TABLE_KEYS, Data, Limits, LoadOptions, Reading
from rapopt.io.parts.columns import Question, header_search
from rapopt.io.parts.merging import merged
from rapopt.io.parts.table import read_parts
from rapopt.io.sheets import read_sheet
from rapopt.io.tidying import meant_heading
from rapopt.problem import Problem


def _question(options: LoadOptions, data: Data, later: Limits) -> Question:
    own, time, measure = data.get("limits"), data.get("mission_time"), data.get("measure")
    limited = [*(own if isinstance(own, Mapping) else ()), *(name for name in later if later[name] is not None)]
    entries = given if isinstance(given := data.get("subsystems"), list | tuple) else ()
    stated = {key for entry in [data.get("defaults"), *entries] if isinstance(entry, Mapping) for key in entry}
    return Question(
        wanted=list(dict.fromkeys(map(str, [*limited, *options.resources]))),
        mission_time=time if isinstance(time, int | float) and time > 0 else None,
        measure=measure if isinstance(measure, str) else None,
        rows=options.rows,
        meanings=options.columns or {},
        decimal=options.decimal,
        stated=stated | {"demand"} if data.get("demand_curve") else stated,
    )


def read_table(
    table: object,
    data: Data,
    path: Path | None,
    options: LoadOptions,
    later: Limits,
    notes: list[str],
    parsed: Callable[[Data, list[str]], Problem],
) -> Reading:
    """`later` are the limits that are not in the data yet, and `parsed` makes a problem of the whole data."""
    refuse_unwritable({**data, "table": table if isinstance(table, str) else None})
    if isinstance(table, str):
        table = (path.parent if path else Path()) / table
    if not is_table(table):
        raise InputError(f"{path or 'problem'}: table: should name a CSV, TSV, xlsx, xls or ods file")
    in_file = {key: data.pop(key) for key in TABLE_KEYS if key in data}
    if isinstance(own := in_file.get("columns"), Mapping) and options.columns:
        options = replace(options, columns={**own, **options.columns})
    options = replace(options, **{key: v for key, v in in_file.items() if not getattr(options, key)})  # type: ignore[arg-type]
    shared = {name: key for name, key in (options.shared_columns or {}).items() if key not in DESIGN_KEYS}
    search = header_search({**(options.columns or {}), **shared})
    sheets = [read_sheet(table, search, notes, options.encoding, own) for own in [[s] for s in options.sheets] or [[]]]
    sheet = joined_sheets(str(table) if isinstance(table, Path) else "the table", sheets, options.columns or {}, notes)
    found = {name: key for name, key in shared.items() if any(meant_heading(h, {name: key}) for h in sheet.header)}
    options = replace(options, columns={**(options.columns or {}), **found})
    question = _question(options, data, later)
    problem, columns = read_parts(
        sheet, question, lambda p, own: parsed(merged(p, data, sheet.source, own), own), notes
    )
    return Reading(problem, notes, columns, options.rows or "alternatives")
