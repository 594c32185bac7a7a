"""A campaign's results: a row for each run, and what follows from them."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, TypedDict

from rapopt.errors import InputError, unknown
from rapopt.lab import plots
from rapopt.lab.experiments import sort_out
from rapopt.lab.notes import budget_notes, methods_by_budget, problem_notes, unsolved_notes
from rapopt.lab.records import RunBudget, RunRecord
from rapopt.lab.scoring import Row, gap_of, row_of
from rapopt.lab.store import STORE_FORMAT, Store
from rapopt.results.plain import html_table, records_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class CampaignData(TypedDict):
    format: int
    complete: bool
    stopped: str | None
    target_gap: float
    notes: list[str]
    runs: list[Row]
    summary: list[Row]
    tests: list[Row]
    problem_tests: list[Row]
    ranks: list[Row]


def _steps(run: RunRecord, reference: RunRecord, gap: float, by: plots.Effort) -> list[tuple[float, float]]:
    steps = [(step[by] or 0, gap_of(step, reference)) for step in run.get("history", ())]
    return [*steps, (effort, gap)] if (effort := run.get(by)) else steps


@dataclass(frozen=True, eq=False)
class Campaign:
    """The runs of a `bench`. `complete` is false if Ctrl-C or a lost worker cut it short; `stopped` says which."""

    _records: list[RunRecord] = field(repr=False)
    _references: Mapping[str, RunRecord] = field(repr=False)  # by the problem's label
    target_gap: float = 0.01
    complete: bool = True
    stopped: str | None = None
    _notes: Sequence[str] = field(default=(), repr=False)

    @classmethod
    def load(cls, store: str | os.PathLike[str], target_gap: float = 0.01) -> "Campaign":
        """Every run in a store, whichever campaign or release made it. Different experiments get different labels."""
        if not os.path.isfile(store):
            raise InputError(f"{store}: there is no such store")
        with closing(Store(store)) as kept:
            runs, references, notes = sort_out(kept.records())
        return cls(runs, references, target_gap, _notes=notes)

    @cached_property
    def notes(self) -> list[str]:
        """The problems' notes, and what else bears on the comparison."""
        unsolved = unsolved_notes(self._records, self._references)
        return [*problem_notes(self._references), *self._notes, *unsolved, *budget_notes(self._records)]

    @cached_property
    def runs(self) -> "pd.DataFrame":
        """A row for each run."""
        import pandas as pd

        return pd.DataFrame([row_of(run, self._references[run["problem"]], self.target_gap) for run in self._records])

    def to_frame(self) -> "pd.DataFrame":
        return self.runs

    def summary(self) -> "pd.DataFrame":
        """A row for each problem and method. `evaluations` is the median of those that were spent."""
        from rapopt.lab.statistics import summarise

        return summarise(self.runs)

    def tests(self) -> "pd.DataFrame":
        """Paired t and Wilcoxon tests of the gaps, with Holm's correction. A negative difference favours `first`."""
        from rapopt.lab.statistics import compare_methods

        return compare_methods(self.runs)

    def problem_tests(self) -> "pd.DataFrame":
        """For each problem and pair of methods, Wilcoxon's rank-sum test and Welch's t test of the gaps.

        `mpi` is the maximum possible improvement of the better of their best designs, negative where that is the
        second's. `a12` is the chance that a run of the first beats one of the second. `better` names a method where
        the ranks show it.
        """
        return self._problem_tests.copy()

    @cached_property
    def _problem_tests(self) -> "pd.DataFrame":
        from rapopt.lab.statistics import compare_on_each

        return compare_on_each(self.runs)

    def ranks(self) -> "pd.DataFrame":
        """Each method's mean rank over the problems, best first, with Friedman's test and Nemenyi's critical
        difference at 5%. It is empty unless two methods or more all ran two problems or more."""
        from rapopt.lab.statistics import rank_methods

        return rank_methods(self.runs)

    @cached_property
    def _ranking(self) -> plots.Ranking | None:
        if not len(ranks := self.ranks()):
            return None
        first, titles = ranks.iloc[0], [self._titles[method] for method in ranks["method"]]
        return plots.Ranking(titles, ranks["mean_rank"].tolist(), *(first[key] for key in plots.Ranking._fields[2:]))

    def plot_ranks(self, ax: "Axes | None" = None) -> "Axes":
        """Demšar's critical-difference plot: a bar joins methods whose mean ranks are not shown to differ."""
        if self._ranking is None:
            raise InputError("ranks need two methods or more, and two problems or more that all of them ran")
        return plots.critical_difference(self._ranking, ax)

    @cached_property
    def _titles(self) -> dict[str, str]:
        """What a reader sees for each method: where budgets differ, each says its own."""
        titles = {run["method"]: run["method"] for run in self._records}
        budgets = methods_by_budget(self._records)
        for budget, labels in budgets.items() if len(budgets) > 1 else ():
            for label in labels:
                if str(budget) not in label:
                    titles[label] = f"{label[:-1]}, {budget})" if label.endswith(")") else f"{label} ({budget})"
        return titles

    def _series(self, problem: str | None, by: plots.Effort | None = None) -> list[plots.MethodRuns]:
        if problem is not None and problem not in self._references:
            raise InputError(unknown("problem", problem, self._references))
        series: dict[str, plots.MethodRuns] = {}
        styles = {label: place for place, label in enumerate(self._titles)}
        for run, row in zip(self._records, self.runs.to_dict("records"), strict=True):
            if problem in (None, run["problem"]):
                label, reference = run["method"], self._references[run["problem"]]
                steps = _steps(run, reference, row["gap"], by) if by else []
                style, budget = styles[label], RunBudget.of(run["settings"])
                own = series.setdefault(label, plots.MethodRuns(self._titles[label], style, budget, []))
                own.runs.append(plots.Run(run["problem"], run["seed"], row["gap"], row["time_to_target"], steps))
        return list(series.values())

    def plot_gaps(self, ax: "Axes | None" = None, problem: str | None = None) -> "Axes":
        """A box for each method, over all the problems or for one."""
        return plots.gap_boxes(self._series(problem), ax)

    def plot_profile(self, ax: "Axes | None" = None) -> "Axes":
        """The performance profile of Dolan and Moré, in the time to reach the target gap."""
        return plots.profile(self._series(None), self.target_gap, ax)

    def plot_convergence(
        self, ax: "Axes | None" = None, by: plots.Effort = "seconds", problem: str | None = None
    ) -> "Axes":
        """The median gap, and its quartiles, against "seconds" or "evaluations", up to each method's budget."""
        if by not in ("seconds", "evaluations"):
            raise InputError(f"by should be 'seconds' or 'evaluations', not {by!r}")
        return plots.convergence(self._series(problem, by), by, ax)

    def to_dict(self) -> CampaignData:
        """What `--json` prints."""
        return {
            "format": STORE_FORMAT,
            "complete": self.complete,
            "stopped": self.stopped,
            "target_gap": self.target_gap,
            "notes": list(self.notes),
            "runs": records_of(self.runs),
            "summary": records_of(self.summary()),
            "tests": records_of(self.tests()),
            "problem_tests": records_of(self.problem_tests()),
            "ranks": records_of(self.ranks()),
        }

    def _repr_html_(self) -> str:
        caption = "; ".join(filter(None, [f"{len(self._records)} runs", self.stopped]))
        return html_table(caption, self.summary(), self.notes)
