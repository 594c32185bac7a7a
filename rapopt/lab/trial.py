"""One run of one method, wherever it is sent. It never raises: a failure is a record too."""

import ctypes
import dataclasses
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import cast

from rapopt.api.answer import answer
from rapopt.api.front import front
from rapopt.api.goals import asked, goal_of
from rapopt.errors import RapoptError, failure_text, internal_error_text, listed
from rapopt.heuristics.own import Algorithm
from rapopt.lab.identity import run_key, versions
from rapopt.lab.records import REFERENCE, Findings, Objective, RunRecord, Values
from rapopt.methods.plan import Plan
from rapopt.problem import Problem
from rapopt.results.allocation import design_text
from rapopt.results.blocks import copies_text
from rapopt.results.plain import jsonable
from rapopt.version import VERSION

OVERRUN = 1.1  # times the time limit, after which a run is given up on
OWN_GRACE_SECONDS = 1.0
BUILT_IN_GRACE_SECONDS = 30.0  # they may first have to import or compile
NO_GOAL_FOR_FRONTS = "a front takes no goal, so the problem's was ignored"


def _conditions(problem: Problem) -> str:
    weighted, parts = sum(own.weight > 0 for own in problem.scenarios), []
    if weighted > 1:
        parts.append(f"{'in the worst' if problem.risk == 'worst' else 'as the mean'} of {weighted:,} scenarios")
    elif weighted:
        parts.append("in its scenario")
    if problem.demand_curve:
        parts.append("over the demand curve")
    if floored := [own.name for own in problem.scenarios if own.target]:
        parts.append(f"with a floor in {listed(floored)}")
    return ", ".join(parts)


@dataclass(frozen=True)
class BenchCase:
    problem: Problem
    label: str
    hash: str
    over: tuple[str, ...] | None = None  # set where the methods make fronts


@dataclass(frozen=True)
class Setup:
    """A method with its settings and budget."""

    label: str
    method: str | Algorithm
    code: str  # the method's name, or a digest of a user's function
    time_limit: float | None
    params: Mapping[str, object] = field(default_factory=dict)  # what the method is given
    settings: Values = field(default_factory=dict)  # all that are in force, as they are recorded
    changed: Values = field(default_factory=dict)


@dataclass(frozen=True)
class Trial:
    case: BenchCase
    setup: Setup
    seed: int = 0
    reference_key: str | None = None

    @classmethod
    def reference(cls, case: BenchCase, seconds: float | None) -> "Trial":
        return cls(case, Setup(REFERENCE, "auto", "auto", seconds))

    @property
    def settings(self) -> Values:
        return {**self.setup.settings, "time_limit": self.setup.time_limit}

    @property
    def key(self) -> str:
        case, setup = self.case, self.setup
        # A function's own `time_limit` is not among the recorded settings.
        code = setup.code + str(setup.changed.get("time_limit", ""))
        return run_key(case.hash, case.over, setup.label, code, self.seed, self.settings, VERSION)

    @property
    def patience(self) -> float | None:
        """The seconds after which it has overrun."""
        setup = self.setup
        if setup.time_limit is None or setup.label == REFERENCE:
            return None
        return OVERRUN * setup.time_limit + (OWN_GRACE_SECONDS if callable(setup.method) else BUILT_IN_GRACE_SECONDS)

    def record(self, found: Findings) -> RunRecord:
        """Also of stored findings, which then take this campaign's name and notes for the problem."""
        problem = self.case.problem
        asked: RunRecord = {
            "problem": self.case.label,
            "limits": dict(problem.limits),
            "problem_hash": self.case.hash,
            "method": self.setup.label,
            "seed": self.seed,
            "settings": jsonable(self.settings),
            "over": list(self.case.over) if self.case.over else None,
            "reference_key": self.reference_key,
            "versions": cast(RunRecord, found).get("versions") or versions(),
            "code": self.setup.code,
            "changed": self.setup.changed,
            "measure": problem.measured,
            "mission_time": problem.mission_time,
        }
        if self.reference_key is None:
            asked["notes"] = list(problem.notes) + [NO_GOAL_FOR_FRONTS] * bool(self.case.over and problem.goal)
            asked["conditions"] = _conditions(problem)
        return cast(RunRecord, {**found, **asked})

    def failure(self, error: str, seconds: float | None = None) -> RunRecord:
        return self.record({"status": "failed", "error": error, "seconds": seconds})


def _front_findings(trial: Trial) -> Findings:
    case, setup = trial.case, trial.setup
    try:
        found = front(
            case.problem, case.over, setup.method, time_limit=setup.time_limit, seed=trial.seed, params=setup.params
        )
    except Exception as error:
        if callable(setup.method) or isinstance(error, RapoptError | MemoryError | Warning):
            raise
        raise RuntimeError(internal_error_text(error)) from error
    unproved = "feasible" if len(found) else "unknown"
    return {
        "status": "optimal" if found.complete else unproved,
        "seconds": found.seconds,
        "evaluations": found.evaluations,
        "points": found.objectives.tolist(),
    }


def _design_findings(trial: Trial) -> Findings:
    problem, setup = trial.case.problem, trial.setup
    plan = Plan.of(setup.method, time_limit=setup.time_limit, seed=trial.seed, params=setup.params)
    goal = goal_of(problem)
    result, question = answer(problem, goal, dataclasses.replace(plan, bounded=False)), asked(problem, goal)
    keys = ("status", "reliability", "unreliability", "mttf", "standard_error", "bound", "unreliability_bound", "uses")
    found = cast(
        Findings, jsonable({key: getattr(result, key) for key in (*keys, "seconds", "evaluations", "history")})
    )
    objective: Objective = problem.objective
    if (resource := question["minimize"]) is not None and goal.failure_cost is None:
        objective, found["use"] = "use", result.uses.get(resource)
    else:
        objective = objective if resource is None else "total_cost"
        found[objective] = jsonable(getattr(result, objective))
    return found | {
        "objective": objective,
        "goal": question,
        "continuous": any(entry.parameters for entry in result.design),
        "design": design_text(result.design) + copies_text(problem, result.blocks),
    }


def run_trial(trial: Trial) -> RunRecord:
    """The method runs in a thread, which can be given up on under any executor, where signals can't be used."""
    records: list[RunRecord] = []
    start = time.perf_counter()

    def work() -> None:
        try:
            records.append(trial.record(_front_findings(trial) if trial.case.over else _design_findings(trial)))
        except BaseException as error:  # a user's function may even call exit()
            records.append(trial.failure(failure_text(error), time.perf_counter() - start))

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        thread.join(trial.patience)
        if records:
            return records[0]
        return trial.failure(f"overran its {trial.setup.time_limit:g} s", time.perf_counter() - start)
    finally:
        if not records and thread.ident:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident), ctypes.py_object(SystemExit))
