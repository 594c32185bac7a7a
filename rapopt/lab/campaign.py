"""A campaign's results: a row for each run, and what follows from them."""

import os
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from rapopt.errors import InputError
from rapopt.lab import plots
from rapopt.lab.scoring import gap_of, row_of
from rapopt.lab.store import STORE_FORMAT, Record, Store
from rapopt.results.plain import html_table, records_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Campaign:
    """`complete` is false if Ctrl-C cut it short."""

    _records: list[Record] = field(repr=False)
    _references: Mapping[str, Record] = field(repr=False)
    target_gap: float = 0.01
    complete: bool = True

    @classmethod
    def load(cls, store: str | os.PathLike[str], target_gap: float = 0.01) -> "Campaign":
        """Every run in a store, whichever campaign or release made it."""
        if not os.path.isfile(store):
            raise InputError(f"{store}: there is no such store")
        with closing(Store(store)) as kept:
            records = kept.records()
        usable = {key for key, record in records.items() if record["status"] != "failed"}
        return cls([record for record in records.values() if record["reference_key"] in usable], records, target_gap)

    @cached_property
    def runs(self) -> "pd.DataFrame":
        """A row for each run."""
        import pandas as pd

        return pd.DataFrame(
            [row_of(run, self._references[run["reference_key"]], self.target_gap) for run in self._records]
        )

    def to_frame(self) -> "pd.DataFrame":
        return self.runs

    def summary(self) -> "pd.DataFrame":
        """A row for each problem and method."""
        from rapopt.lab.statistics import summarise

        return summarise(self.runs)

    def tests(self) -> "pd.DataFrame":
        """Paired t and Wilcoxon tests of the gaps, with Holm's correction. A negative difference favours `first`."""
        from rapopt.lab.statistics import compare_methods

        return compare_methods(self.runs)

    def plot_gaps(self, ax: Any = None) -> Any:
        return plots.gap_boxes(self.runs, ax)

    def plot_profile(self, ax: Any = None) -> Any:
        """The performance profile of Dolan and Moré, in the time to reach the target gap."""
        return plots.profile(self.runs, self.target_gap, ax)

    def plot_convergence(self, ax: Any = None, by: str = "seconds") -> Any:
        """The median gap, and its quartiles, against "seconds" or "evaluations"."""
        if by not in ("seconds", "evaluations"):
            raise InputError(f"by should be 'seconds' or 'evaluations', not {by!r}")
        curves: dict[str, list[list[tuple[float, float]]]] = {}
        for run, gap in zip(self._records, self.runs.get("gap", ()), strict=True):
            reference = self._references[run["reference_key"]]
            steps = [(step[by], gap_of(step, reference)) for step in run.get("history", ())]
            curves.setdefault(run["method"], []).append(steps + [(run[by], gap)] * bool(run.get(by)))
        return plots.convergence(curves, by, ax)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        tables = {"runs": self.runs, "summary": self.summary(), "tests": self.tests()}
        head = {"format": STORE_FORMAT, "complete": self.complete, "target_gap": self.target_gap}
        return head | {name: records_of(table) for name, table in tables.items()}

    def _repr_html_(self) -> str:
        return html_table(f"{len(self._records)} runs" + ", interrupted" * (not self.complete), self.summary())
