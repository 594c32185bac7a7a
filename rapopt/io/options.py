"""How a problem is to be read (the keywords of `load`), and how it was."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypedDict, cast

from rapopt.errors import InputError, refuse_unwritable, unknown
from rapopt.io.files import DataFrame
from rapopt.problem import Problem, Strategy
from rapopt.problem.quantities import MARKS

Data = dict[str, object]
Limits = Mapping[str, float | str | None]
Rows = Sequence[object] | str | os.PathLike[str] | DataFrame  # a list, or a table with a row for each entry
TABLE_KEYS = ("rows", "columns", "decimal", "sheet")  # may stand in a problem file too, beside `table`


class LoadKeywords(TypedDict, total=False):
    mission_time: float | str | None
    measure: str | None
    limits: Limits | None
    max_units: int | None
    resources: Collection[str]
    rows: str | None
    columns: Mapping[str, str] | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    strict: bool
    rules: Collection[str]
    strategies: Collection[Strategy]
    objective: str | None
    risk: str | None
    scenarios: Rows | None
    demand_curve: Rows | None


@dataclass(frozen=True)
class LoadOptions:
    mission_time: float | str | None = None
    measure: str | None = None
    limits: Limits | None = None
    max_units: int | None = None
    resources: Collection[str] = ()
    rows: str | None = None
    columns: Mapping[str, str] | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | Sequence[str] | None = None
    strict: bool = False
    rules: Collection[str] = ()
    strategies: Collection[Strategy] = ()
    objective: str | None = None
    risk: str | None = None
    scenarios: Rows | None = None
    demand_curve: Rows | None = None
    shared_columns: Mapping[str, str] | None = None  # meanings that may be for another table of the same command

    @property
    def sheets(self) -> Sequence[str]:
        if self.sheet is None:
            return ()
        return self.sheet if isinstance(self.sheet, list | tuple) else [cast(str, self.sheet)]

    def __post_init__(self) -> None:
        refuse_unwritable({key: value for key, value in vars(self).items() if value is not None})
        for key in ("measure", "objective", "risk", "rows", "decimal", "encoding"):
            if not isinstance(getattr(self, key), str | None):
                raise InputError(f"{key}: should be a name, not {getattr(self, key)!r:.60}")
        if not all(isinstance(name, str) for name in self.sheets):
            raise InputError(f"sheet: should be a name, or a list of names, not {self.sheet!r:.60}")
        if self.rows not in (None, "alternatives", "parts"):
            raise InputError(f"rows: {unknown('meaning', self.rows, ['alternatives', 'parts'])}")
        if isinstance(self.rules, str) or not isinstance(self.rules, Collection):
            raise InputError(f"rules: should be a list of rules, not {self.rules!r:.60}")
        columns = self.columns or {}
        if not isinstance(columns, Mapping) or not all(isinstance(t, str) for pair in columns.items() for t in pair):
            raise InputError("columns: should map headers to their meanings, such as {'Lebensdauer': 'mtbf'}")
        if not isinstance(self.limits or {}, Mapping):
            raise InputError("limits: should map resources to amounts, such as {'cost': 130}")
        if self.decimal not in (None, *MARKS, *MARKS.values()):
            raise InputError(f"decimal should be 'point' or 'comma', not {self.decimal!r}")


class Column(NamedTuple):
    """How a column was read. `meaning` is None for one that was ignored."""

    header: str
    meaning: str | None
    unit: str


class Reading(NamedTuple):
    problem: Problem
    notes: list[str]  # those that are news to the caller
    columns: list[Column]  # of its table
    rows: str | None = None  # what that table's rows are
