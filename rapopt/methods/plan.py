"""How to solve, apart from what."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from rapopt.arguments import number, seed_of, whole
from rapopt.errors import InputError, unknown
from rapopt.evaluator.goal import Watch, unwatched
from rapopt.heuristics.run import HEURISTICS, Algorithm, name_of
from rapopt.solvers.interface import Pyomo
from rapopt.tolerances import CONTINUOUS_GAP, DISCRETE_GAP

MODEL_METHODS = ("milp", "minlp")
METHODS = ("auto", "exact", *MODEL_METHODS, *HEURISTICS, "enumerate")

MAX_ALTERNATIVES = 1000

Model = Pyomo


@dataclass(frozen=True)
class Plan:
    method: str | Algorithm = "auto"
    solver: str | None = None
    model: Model = None
    gap: float | None = None
    seed: int = 0
    params: Mapping[str, object] = field(default_factory=dict)
    time_limit: float | None = None
    warm_start: object = None
    jobs: int = 1
    alternatives: int = 0
    watch: Watch = unwatched
    bounded: bool = True  # a campaign has its own reference, so its heuristics spend no time on a bound

    @classmethod
    def of(
        cls,
        method: str | Algorithm = "auto",
        *,
        solver: str | None = None,
        model: Model = None,
        gap: float | None = None,
        time_limit: float | None = None,
        seed: int = 0,
        params: Mapping[str, object] | None = None,
        warm_start: object = None,
        jobs: int = 1,
        alternatives: int = 0,
    ) -> "Plan":
        """From a user's arguments, which are checked."""
        return cls(
            method=method,
            solver=None if solver is None else str(solver),
            model=model,
            gap=number("gap", gap, 0, 1),
            seed=seed_of(seed),
            params=params or {},
            time_limit=number("time_limit", time_limit, 0),
            warm_start=warm_start,
            jobs=whole("jobs", jobs, 1),
            alternatives=whole("alternatives", alternatives, 0, MAX_ALTERNATIVES),
        )

    @property
    def uses_solver(self) -> bool:
        return self.method in MODEL_METHODS or bool(self.solver) or self.model is not None

    def check(self, also: tuple[str, ...] = ()) -> None:
        if not callable(self.method) and self.method not in METHODS + also:
            hint = "; it makes a front, so use `rapopt front`" if self.method in ("nsga2", "epsilon") else ""
            raise InputError(unknown("method", self.method, METHODS) + hint)
        if self.uses_solver and self.method not in ("auto", *MODEL_METHODS):
            raise InputError(f"the method {name_of(self.method)!r} takes no solver or model; use 'milp' or 'minlp'")
        if self.alternatives and self.model is not None:
            raise InputError("alternatives can't go with a model of your own; state its constraints as rules")

    def tolerance(self, continuous: bool) -> float:
        return (CONTINUOUS_GAP if continuous else DISCRETE_GAP) if self.gap is None else self.gap
