"""`tune`: the papers' response-surface tuning of a heuristic's settings."""

import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from rapopt.arguments import seed_of, whole
from rapopt.arrays import Floats
from rapopt.errors import InputError
from rapopt.evaluator.system import System
from rapopt.heuristics.run import name_of
from rapopt.io.problems import ProblemSource
from rapopt.lab.entrants import Entrant, Method
from rapopt.lab.execution import INTERRUPTED, execute
from rapopt.lab.factors import factors_of
from rapopt.lab.notes import problem_notes
from rapopt.lab.records import RunBudget, RunRecord, settings_text
from rapopt.lab.running import REFERENCE_SECONDS, budget_of, cases_of
from rapopt.lab.scoring import Row, figure_words, row_of
from rapopt.lab.trial import Trial
from rapopt.parallel import ProgressHook, WorkLost
from rapopt.problem.measures import Measured
from rapopt.results.plain import html_table, jsonable, records_of
from rapopt.version import RESULT_FORMAT

if TYPE_CHECKING:
    import pandas as pd

Point = dict[str, float]  # a value for each factor


class Confirmation(TypedDict):
    seeds: list[int]
    mean_gap: float
    standard_error: float
    default_mean_gap: float
    default_standard_error: float
    p: float
    better_than_default: bool


class TuningData(TypedDict):
    format: int
    method: str
    recommended: Point
    confirmation: Confirmation
    r_squared: float
    measure: Measured
    budget: str
    figure: str | None
    notes: list[str]
    runs: list[Row]
    coefficients: list[Row]
    anova: list[Row]


@dataclass(frozen=True, eq=False)
class Tuning:
    """What `tune` found. `confirmation` sets the `recommended` settings' gap against the defaults', on fresh seeds."""

    method: str
    recommended: Point
    confirmation: Confirmation
    r_squared: float
    runs: "pd.DataFrame" = field(repr=False)
    coefficients: "pd.DataFrame" = field(repr=False)
    anova: "pd.DataFrame" = field(repr=False)
    measure: Measured = "reliability"
    budget: str = str(RunBudget())
    notes: list[str] = field(default_factory=list, repr=False)
    figure: str | None = None  # that the gap is of, unless it is the measure

    def to_frame(self) -> "pd.DataFrame":
        return self.runs

    def to_dict(self) -> TuningData:
        """What `--json` prints."""
        data: TuningData = {
            "format": RESULT_FORMAT,
            "method": self.method,
            "recommended": self.recommended,
            "confirmation": self.confirmation,
            "r_squared": self.r_squared,
            "measure": self.measure,
            "budget": self.budget,
            "figure": self.figure,
            "notes": self.notes,
            "runs": records_of(self.runs),
            "coefficients": records_of(self.coefficients),
            "anova": records_of(self.anova),
        }
        return jsonable(data)

    def _repr_html_(self) -> str:
        return html_table(f"Recommended for {self.method}: {self.recommended}", self.anova, self.notes)


def _confirmation(seeds: list[int], tuned: Floats, default: Floats) -> Confirmation:
    from rapopt.lab.statistics import SIGNIFICANCE, paired

    test = paired(tuned - default)
    return {
        "seeds": seeds,
        "mean_gap": float(tuned.mean()),
        "standard_error": float(tuned.std(ddof=1) / np.sqrt(len(seeds))),
        "default_mean_gap": float(default.mean()),
        "default_standard_error": float(default.std(ddof=1) / np.sqrt(len(seeds))),
        "p": test["t_p"],
        "better_than_default": bool(test["mean_difference"] < 0 and test["t_p"] < SIGNIFICANCE),
    }


def _refuse_failures(records: Iterable[RunRecord]) -> None:
    """A gap of 1 for a run that raised would bend the whole surface."""
    for record in records:
        if record["status"] in ("failed", "infeasible"):
            where = ", ".join(filter(None, [record["problem"], settings_text(record["changed"])]))
            raise InputError(f"{where}: {record.get('error', 'no design meets the limits')}")


def tune(
    problem: ProblemSource,
    method: Method = "ga",
    factors: Mapping[str, Sequence[float]] | None = None,
    *,
    runs: int = 3,
    confirm: int = 20,
    seed: int = 0,
    time_limit: float | None = None,
    evaluations: int | None = None,
    params: Mapping[str, object] | None = None,
    over: str | Sequence[str] | None = None,
    store: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: ProgressHook | None = None,
) -> Tuning:
    """Fit a quadratic to the gap over a central composite design, and confirm its lowest point on fresh seeds.

    Args:
        problem: anything that `load` takes.
        method: a heuristic's name, or a function that takes a `Search`.
        factors: the range of each setting, or keyword of the function, that is tuned.
        runs, confirm, seed: so many seeds for each point of the design, and for the confirmation, from that one on.
        time_limit, evaluations: the budget of each run.
        params: settings that stay fixed.
        over, store, jobs, executor, progress: as for `bench`.

    >>> list(tune("karimi", "ga", {"population": (10, 40)}, runs=1, confirm=2, evaluations=200).recommended)
    ['population']
    """
    import pandas as pd

    from rapopt.lab.surface import Surface, central_composite

    runs, confirm = whole("runs", runs, 1, 1000), whole("confirm", confirm, 2, 10_000)
    seed, jobs, budget = seed_of(seed), whole("jobs", jobs, 1), budget_of(evaluations, time_limit)
    entrant, fixed = Entrant.of(name_of(method), method), dict(params or {})
    fronts = method == "nsga2" or (callable(entrant.method) and over is not None)
    case = cases_of([problem], None, over, fronts)[0]
    kind, reference = entrant.kind(case, System(case.problem)), Trial.reference(case, REFERENCE_SECONDS)
    if kind is None:
        raise InputError(f"the method {method!r} has no settings to tune")
    varied, records = factors_of(entrant, kind, factors, fixed), dict[str, RunRecord]()

    def point_at(coded: Floats) -> Point:
        return {factor.name: factor.at(place) for factor, place in zip(varied, coded, strict=True)}

    def gaps_of(plan: list[tuple[Point, int]]) -> Floats:
        trials = [Trial(case, entrant.setup(kind, fixed | point, budget), own, reference.key) for point, own in plan]
        found, stopped = execute([reference] * (not records) + trials, store, jobs, executor, progress)
        if stopped == INTERRUPTED:
            raise KeyboardInterrupt
        if stopped:
            raise WorkLost(stopped + "; the finished runs are in the store" * (store is not None))
        _refuse_failures(found.values())
        records.update(found)
        return np.array([row_of(records[trial.key], records[reference.key], 0.0)["gap"] for trial in trials])

    points = [point_at(coded) for coded in central_composite(len(varied)).repeat(runs, axis=0)]
    gaps = gaps_of([(point, seed + place) for place, point in enumerate(points)])
    table = pd.DataFrame(points).assign(seed=seed + np.arange(len(points)), gap=gaps)
    coded = np.array([[factor.coded(point[factor.name]) for factor in varied] for point in points])
    surface = Surface([factor.name for factor in varied], coded, gaps)

    recommended, fresh = point_at(surface.lowest()), list(range(seed + len(points), seed + len(points) + confirm))
    required = entrant.keywords.named.keys() - entrant.keywords.defaults.keys() - fixed.keys()
    usual = {factor.name: factor.at(0) for factor in varied if factor.name in required}
    tuned, default = gaps_of([(point, own) for point in (recommended, usual) for own in fresh]).reshape(2, confirm)
    notes = list(problem_notes({case.label: records[reference.key]}))
    notes += [f"{name} has no default, so the middle of its range, {usual[name]}, stands for one" for name in usual]
    if budget == RunBudget() and "evaluations" not in fixed:
        notes.append("there is no budget, so settings that do more work will look better; give evaluations or a time")
    confirmation, tables = _confirmation(fresh, tuned, default), (table, surface.coefficients(), surface.anova())
    figure = None if fronts else figure_words(records[reference.key])
    fitted = entrant.label, recommended, confirmation, surface.r_squared
    return Tuning(*fitted, *tables, measure=case.problem.measured, budget=str(budget), notes=notes, figure=figure)
