"""One run of one method, wherever it is sent. It never raises: a failure is a record too."""

import ctypes
import dataclasses
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rapopt.api.answer import answer
from rapopt.api.front import front
from rapopt.evaluator.goal import Goal
from rapopt.heuristics.run import Algorithm
from rapopt.lab.identity import digest, versions
from rapopt.lab.store import Record
from rapopt.methods.plan import Plan
from rapopt.problem import Problem
from rapopt.results.allocation import design_text
from rapopt.results.blocks import copies_text
from rapopt.results.plain import jsonable
from rapopt.version import VERSION

REFERENCE = "reference"


@dataclass(frozen=True)
class Case:
    problem: Problem
    label: str
    hash: str
    over: tuple[str, ...] | None = None  # set where the methods make fronts


@dataclass(frozen=True)
class Trial:
    case: Case
    label: str
    method: str | Algorithm
    code: str  # the method's name, or a digest of a user's function
    seed: int
    params: Mapping[str, Any]
    time_limit: float | None
    reference_key: str | None = None

    @property
    def key(self) -> str:
        own = [self.label, self.code, self.seed, self.params, self.time_limit, VERSION]
        return digest([self.case.hash, self.case.over, *own])

    @property
    def patience(self) -> float | None:
        """The seconds after which it has overrun. rapopt's own methods may first have to import or compile."""
        if self.time_limit is None or self.label == REFERENCE:
            return None
        return 1.1 * self.time_limit + (1.0 if callable(self.method) else 30.0)

    def record(self, **found: Any) -> Record:
        return {
            "problem": self.case.label,
            "limits": dict(self.case.problem.limits),
            "problem_hash": self.case.hash,
            "method": self.label,
            "seed": self.seed,
            "settings": jsonable({**self.params, "time_limit": self.time_limit}),
            "over": self.case.over and list(self.case.over),
            "reference_key": self.reference_key,
            "versions": versions(),
            **found,
        }

    def failure(self, error: str, seconds: float | None = None) -> Record:
        return self.record(status="failed", error=error, seconds=seconds)


def _figures(trial: Trial) -> dict[str, Any]:
    problem = trial.case.problem
    if trial.case.over:
        found = front(
            problem, trial.case.over, trial.method, time_limit=trial.time_limit, seed=trial.seed, params=trial.params
        )
        status = "optimal" if found.complete else "feasible" if len(found) else "unknown"
        return {
            "status": status,
            "seconds": found.seconds,
            "evaluations": found.evaluations,
            "points": found.objectives.tolist(),
        }
    plan = Plan.of(trial.method, time_limit=trial.time_limit, seed=trial.seed, params=trial.params)
    result = answer(problem, Goal.of(problem), dataclasses.replace(plan, bounded=False))
    keys = ("status", "reliability", "unreliability", "mttf", "standard_error", "bound", "unreliability_bound", "uses")
    figures = {key: getattr(result, key) for key in (*keys, "seconds", "evaluations", "history")}
    continuous = any(entry.parameters for entry in result.design)
    design = design_text(result.design) + copies_text(problem, result.blocks)
    return jsonable(figures | {"objective": problem.objective, "continuous": continuous, "design": design})


def run_trial(trial: Trial) -> Record:
    """The method runs in a thread, which can be given up on under any executor, where signals can't be used."""
    records: list[Record] = []
    start = time.perf_counter()

    def work() -> None:
        try:
            records.append(trial.record(**_figures(trial)))
        except BaseException as error:  # a user's function may even call exit()
            records.append(trial.failure(f"{type(error).__name__}: {error}", time.perf_counter() - start))

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        thread.join(trial.patience)
        return (
            records[0] if records else trial.failure(f"overran its {trial.time_limit:g} s", time.perf_counter() - start)
        )
    finally:
        if not records and thread.ident:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident), ctypes.py_object(SystemExit))
