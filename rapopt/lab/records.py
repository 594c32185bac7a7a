"""What is kept of a run."""

from typing import Literal, NamedTuple, NotRequired, TypedDict

from rapopt.api.goals import Asked
from rapopt.problem.measures import Measured

REFERENCE = "reference"  # the label of the run that proves a problem's optimum

Value = bool | int | float | str | None
Values = dict[str, Value]
Objective = Literal["reliability", "mttf", "life", "use", "total_cost"]  # the figure that runs are compared by

MINIMISED = ("use", "total_cost")


class RunFigures(TypedDict, total=False):
    """A design's figures, at the end of a run or at a step of its history."""

    reliability: float | None
    unreliability: float | None
    mttf: float | None
    life: float | None
    use: float | None  # of the resource that is minimised
    total_cost: float | None
    seconds: float | None
    evaluations: int | None


class Findings(RunFigures, total=False):
    status: str
    error: str
    standard_error: float | None
    bound: float | None
    unreliability_bound: float | None
    uses: dict[str, float]
    history: list[RunFigures]
    objective: Objective
    goal: Asked
    continuous: bool
    design: str
    points: list[list[float]]  # of a front


class RunRecord(Findings):
    """Release 0.1 wrote none of the keys that are not required."""

    problem: str
    limits: dict[str, float]
    problem_hash: str
    method: str
    seed: int
    settings: Values  # all that were in force, and the time limit
    over: list[str] | None
    reference_key: str | None
    versions: dict[str, str]
    code: NotRequired[str]  # a built-in method's name, or a digest of a user's function
    changed: NotRequired[Values]  # the settings that are not at their defaults, the budget aside
    measure: NotRequired[Measured]
    mission_time: NotRequired[float | None]
    conditions: NotRequired[str]  # the scenarios and demands that the figure is over, in words
    notes: NotRequired[list[str]]  # the problem's, in a reference


class RunBudget(NamedTuple):
    evaluations: int | None = None
    seconds: float | None = None

    @classmethod
    def of(cls, settings: Values) -> "RunBudget":
        evaluations, seconds = settings.get("evaluations"), settings.get("time_limit")
        return cls(None if evaluations is None else int(evaluations), None if seconds is None else float(seconds))

    def __str__(self) -> str:
        parts = [] if self.evaluations is None else [f"{self.evaluations:,} evaluations"]
        parts += [] if self.seconds is None else [f"{self.seconds:,.10g} s"]
        return " or ".join(parts) or "no budget"

    @property
    def settings(self) -> dict[str, object]:
        """Under a budget, a heuristic starts afresh until all of it is spent, so that every method has the same."""
        if self.evaluations:
            return {"evaluations": self.evaluations}
        return {} if self.seconds is None else {"use_all_time": True}


def changed_from(defaults: Values, settings: Values) -> Values:
    """What was set, beside the budget and what follows from it."""
    usual = {**defaults, "use_all_time": False, **RunBudget.of(settings).settings}
    return {
        name: value
        for name, value in settings.items()
        if name != "time_limit" and (name not in usual or usual[name] != value)
    }


def settings_text(settings: Values) -> str:
    return ", ".join(f"{name}={value}" for name, value in settings.items())


def is_heuristic(run: RunRecord) -> bool:
    """Only heuristics have settings of their own, and keep to a budget of evaluations."""
    return len(run["settings"]) > 1
