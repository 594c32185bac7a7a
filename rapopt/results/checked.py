"""What `check` returns."""

import html
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from rapopt.io.options import Column
from rapopt.problem import Problem
from rapopt.results.plain import html_table, jsonable
from rapopt.version import RESULT_FORMAT, VERSION

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Check:
    """How an input was read.

    Attributes:
        columns: a table's headers, each with its meaning and unit.
        rows: whether a subsystem's rows are "alternatives" or "parts"; None without a table.
        structure: the arrangement of the subsystems, as lines of an outline.
        notes: all that was ignored, guessed, doubted or assumed.
        warnings: those of the notes that `strict` refuses on.
    """

    problem: Problem = field(repr=False)
    measure: str
    mission_time: float | None
    columns: list[Column]
    rows: str | None
    structure: list[str] = field(repr=False)
    notes: list[str]
    warnings: list[str] = field(repr=False)

    def to_dict(self) -> dict[str, object]:
        """What `--json` prints."""
        read = self.problem.to_dict()
        return jsonable(
            {
                "format": RESULT_FORMAT,
                "version": VERSION,
                "problem": self.problem.name,
                **{key: getattr(self, key) for key in ("measure", "mission_time", "rows", "structure")},
                "limits": self.problem.limits,
                "resources": self.problem.resources,
                "resource_units": self.problem.resource_units,
                "columns": [column._asdict() for column in self.columns],
                "subsystems": read["subsystems"],
                "blocks": read.get("blocks", []),
                "rules": self.problem.rules,
                "ignored_columns": self.problem.ignored_columns,
                "notes": self.notes,
                "warnings": self.warnings,
            }
        )

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.columns, columns=list(Column._fields))

    def _repr_html_(self) -> str:
        lines = "\n".join([*self.structure[:40], *self.notes])
        return html_table(f"{self.problem.name}: {self.measure}", self.to_frame()) + f"<pre>{html.escape(lines)}</pre>"
