"""What rapopt's functions return. Each has the same attributes as its JSON has keys."""

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal

from rapopt.problem import Problem
from rapopt.results.allocation import Allocation, design_rows
from rapopt.results.blocks import BlockEntry, block_rows
from rapopt.results.plain import html_table, jsonable, with_resources
from rapopt.version import RESULT_FORMAT, VERSION

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["optimal", "feasible", "infeasible", "unknown"]


@dataclass(frozen=True, kw_only=True)
class _Reported:
    problem: Problem = field(repr=False)
    version: str = field(default=VERSION, repr=False)
    notes: list[str] = field(default_factory=list, repr=False)  # all that was ignored, guessed or doubted

    @property
    def limits(self) -> dict[str, float]:
        return dict(self.problem.limits)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        own = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "problem"}
        return jsonable({"format": RESULT_FORMAT, "problem": self.problem.name, **own, "limits": self.limits})


@dataclass(frozen=True, kw_only=True)
class _Scored(_Reported):
    reliability: float | None = None
    unreliability: float | None = None
    uses: dict[str, float] = field(default_factory=dict)
    design: list[Allocation] = field(default_factory=list, repr=False)
    blocks: list[BlockEntry] = field(default_factory=list, repr=False)
    mttf: float | None = None
    standard_error: float | None = None  # of the objective, where that is an estimate
    standard_errors: dict[str, float] = field(default_factory=dict, repr=False)  # of each estimate

    def to_frame(self) -> "pd.DataFrame":
        """The design as a table, which `evaluate` can read back."""
        import pandas as pd

        return pd.DataFrame([*design_rows(self.design), *block_rows(self.problem, self.blocks)])


@dataclass(frozen=True, kw_only=True)
class Evaluation(_Scored):
    """A given design's figures. `violations` has the amount by which each broken limit is passed."""

    feasible: bool
    violations: dict[str, float]
    simulation: dict[str, float] | None = None

    def _repr_html_(self) -> str:
        verdict = "within the limits" if self.feasible else f"over the limit on {', '.join(self.violations)}"
        return html_table(f"Reliability {self.reliability:.10g}, {verdict}", self.to_frame())


@dataclass(frozen=True, kw_only=True)
class Result(_Scored):
    """The outcome of a solve. `bound` is in the objective's terms: reliability, MTTF or the minimised resource."""

    status: Status
    bound: float | None = None
    unreliability_bound: float | None = None
    gap: float | None = None
    method: str
    solver: str | None = None
    seed: int
    seconds: float
    minimize: str | None = None
    target: float | None = None
    own_model: bool = field(default=False, repr=False)  # so the status and bound are under the user's rules
    stopped: str | None = None
    message: str = ""
    needed: dict[str, float] = field(default_factory=dict, repr=False)
    best_reachable: float | None = field(default=None, repr=False)
    warm_start_accepted: bool | None = field(default=None, repr=False)
    evaluations: int | None = field(default=None, repr=False)
    history: list[dict[str, float]] = field(default_factory=list, repr=False)
    indistinguishable: list[list[Allocation]] = field(default_factory=list, repr=False)

    def _repr_html_(self) -> str:
        figures = "" if self.reliability is None else f", reliability {self.reliability:.10g}"
        return html_table(f"{self.problem.name}: {self.status}{figures}. {self.message}", self.to_frame())


@dataclass(frozen=True, kw_only=True)
class Bound(_Reported):
    """What no design can pass. `bounds` has each method's figure, and `bound` the tightest.

    A shadow price is how much -ln R (or the minimised resource) falls, in the relaxation, for one more of a limit.
    """

    infeasible: bool
    bound: float | None
    unreliability_bound: float | None
    bounds: dict[str, float]
    shadow_prices: dict[str, float]
    seconds: float
    minimize: str | None = None
    target: float | None = None

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        rows = [(name, limit, self.shadow_prices.get(name)) for name, limit in self.limits.items()]
        return pd.DataFrame(rows, columns=["resource", "limit", "shadow_price"])

    def _repr_html_(self) -> str:
        return html_table("No design meets the limits" if self.infeasible else f"Bound {self.bound}", self.to_frame())


class Sweep(list[Result]):
    """The results of a sweep, in the order of its values."""

    def to_dict(self) -> list[dict[str, Any]]:
        return [result.to_dict() for result in self]

    @property
    def varied(self) -> list[str]:
        return [name for name in self[0].limits if len({result.limits[name] for result in self}) > 1] if self else []

    def rows(self) -> list[dict[str, Any]]:
        every = ("status", "reliability", "unreliability", "mttf", "standard_error", "bound", "gap", "seconds")
        keys = tuple(key for key in every if any(getattr(result, key) is not None for result in self))
        return [
            with_resources(with_resources({}, r.limits, "_limit") | {key: getattr(r, key) for key in keys}, r.uses)
            for r in self
        ]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.rows())

    def _repr_html_(self) -> str:
        return html_table(f"{len(self)} solves", self.to_frame())
