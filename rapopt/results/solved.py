"""What rapopt's functions return. Each has the same attributes as its JSON has keys."""

from dataclasses import dataclass, field, fields
from itertools import chain, pairwise
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple

from rapopt.problem import Problem
from rapopt.problem.measures import Measured
from rapopt.results.allocation import Allocation, Entry, design_rows
from rapopt.results.blocks import BlockEntry, block_rows
from rapopt.results.changes import Change, changes
from rapopt.results.conditions import LevelEntry, ScenarioEntry
from rapopt.results.plain import html_table, jsonable, with_resources
from rapopt.results.terms import (
    HOURS_A_YEAR,
    NO_CERTIFICATION,
    bound_text,
    has_band,
    headline,
    in_own_words,
    sil_of,
    with_measure,
)
from rapopt.version import RESULT_FORMAT, VERSION

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
STOPPED_BY_A_FAULT = "internal error"
SETTINGS = ("mission_time", "target", "failure_cost", "downtime_cost")  # what a sweep can vary, beside limits
_OF_THE_MEASURE = ("downtime_hours_per_year", "sil", "measure")


@dataclass(frozen=True, kw_only=True)
class _Reported:
    _DERIVED: ClassVar[tuple[str, ...]] = (
        "limits",
        "measure",
        "mission_time",
        "rules",
        "ignored_columns",
        "objective",
        "risk",
    )

    problem: Problem = field(repr=False)
    version: str = field(default=VERSION, repr=False)
    notes: list[str] = field(default_factory=list, repr=False)  # all that was ignored, guessed or doubted

    @property
    def limits(self) -> dict[str, float]:
        return dict(self.problem.limits)

    @property
    def measure(self) -> Measured:
        """What `reliability` and `unreliability` hold."""
        return self.problem.measured

    @property
    def mission_time(self) -> float | None:
        return self.problem.mission_time

    @property
    def rules(self) -> list[str]:
        return list(self.problem.rules)

    @property
    def ignored_columns(self) -> list[str]:
        """The table's columns of numbers that were not read."""
        return list(self.problem.ignored_columns)

    @property
    def objective(self) -> str:
        return self.problem.objective

    @property
    def risk(self) -> str | None:
        """With scenarios, whether the figure is their mean ("expected") or that of the "worst"."""
        return self.problem.risk if self.problem.scenarios else None

    def to_dict(self) -> dict[str, object]:
        """What `--json` prints."""
        keys = [*(f.name for f in fields(self) if f.name != "problem"), *self._DERIVED]
        return jsonable({"format": RESULT_FORMAT, "problem": self.problem.name} | {k: getattr(self, k) for k in keys})


@dataclass(frozen=True, kw_only=True)
class _Asked:
    minimize: str | None = None
    target: float | None = None
    failure_cost: float | None = field(default=None, repr=False)
    downtime_cost: float | None = field(default=None, repr=False)

    @property
    def priced(self) -> bool:
        """Whether failure has a cost, so that the objective is the total cost."""
        return self.failure_cost is not None or self.downtime_cost is not None


@dataclass(frozen=True, kw_only=True)
class _Scored(_Reported):
    _DERIVED: ClassVar[tuple[str, ...]] = (*_Reported._DERIVED, "downtime_hours_per_year", "sil", "sil_doubtful")

    reliability: float | None = None
    unreliability: float | None = None
    uses: dict[str, float] = field(default_factory=dict)
    design: list[Allocation] = field(default_factory=list, repr=False)
    blocks: list[BlockEntry] = field(default_factory=list, repr=False)
    scenarios: list[ScenarioEntry] = field(default_factory=list, repr=False)
    levels: list[LevelEntry] = field(default_factory=list, repr=False)  # of a demand curve
    expected_shortfall: float | None = field(default=None, repr=False)  # the mean of the demand that is not met
    percentiles: dict[str, float] | None = field(default=None, repr=False)  # of `unreliability`, with error factors
    mttf: float | None = None
    life: float | None = field(default=None, repr=False)  # hours at the target, under the objective "life"
    standard_error: float | None = None  # of the objective, where that is an estimate
    standard_errors: dict[str, float] = field(default_factory=dict, repr=False)  # of each estimate

    @property
    def downtime_hours_per_year(self) -> float | None:
        """Under the measure 'availability'."""
        return (
            None if self.unreliability is None or self.measure != "availability" else HOURS_A_YEAR * self.unreliability
        )

    @property
    def sil(self) -> int | None:
        """With proof tests, the band of IEC 61508 in which this PFDavg lies; 0 for none. It is no certification.

        It is None where a beta factor between parallel branches acts on nothing.
        """
        if self.unreliability is None or not has_band(self.problem, self.design):
            return None
        return sil_of(self.unreliability)

    @property
    def sil_doubtful(self) -> bool:
        """Whether a column that was ignored could change the band."""
        return self.sil is not None and bool(self.problem.ignored_columns)

    def to_frame(self) -> "pd.DataFrame":
        """The design as a table, which `evaluate` can read back."""
        import pandas as pd

        rows = [*design_rows(self.design), *block_rows(self.problem, self.blocks)]
        return with_measure(pd.DataFrame(rows), self.problem)

    def _view(self, verdict: str, *more: str) -> str:
        figures = []
        if self.reliability is not None and self.unreliability is not None:
            figures.append(headline(self.problem, self.reliability, self.unreliability, self.design))
        if error := self.standard_errors.get("reliability"):
            figures.append(f"an estimate with standard error {error:.2g}")
        caption = ", ".join([f"{self.problem.name}: {verdict}", *figures, *more])
        return html_table(caption, in_own_words(self.to_frame(), self.problem), self.notes)


class Optimum(Entry):
    """The best design, set against a given one.

    `distance` is the share of the `objective` by which the best is better; for the unreliability, that is the maximum
    possible improvement. It is negative where the given design wins by breaking a limit.
    """

    status: Status
    reliability: float
    unreliability: float
    uses: dict[str, float]
    design: list[Allocation]
    blocks: list[BlockEntry]
    limits: dict[str, float]
    minimize: str | None
    target: float | None
    message: str
    objective: str  # the key or the resource that the next three are values of
    given: float
    best: float | None
    bound: float | None
    distance: float | None
    most_distance: float | None  # likewise to the bound
    changes: list[Change]  # from the given design


@dataclass(frozen=True, kw_only=True)
class Evaluation(_Scored):
    """A given design's figures. `violations` has the amount by which each limit is passed, or rule broken."""

    feasible: bool
    violations: dict[str, float]
    target_missed_by: float | None = field(default=None, repr=False)  # that of the goal, given or the problem's own
    simulation: dict[str, float] | None = None
    optimum: Optimum | None = field(default=None, repr=False)
    optimum_on_its_terms: Optimum | None = field(default=None, repr=False)  # with the limits that it passes raised

    def _repr_html_(self) -> str:
        verdict = "within the limits" if self.feasible else f"it breaks {', '.join(self.violations)}"
        return self._view(verdict + "; it misses the target" * bool(self.target_missed_by))


class Alternative(Entry):
    """A next-best design. Its status, bound and gap are among the designs that differ from all before it."""

    status: Status
    reliability: float
    unreliability: float
    uses: dict[str, float]
    design: list[Allocation]
    blocks: list[BlockEntry]
    total_cost: float | None
    bound: float
    gap: float
    changes: list[Change]  # from the best design
    mttf: float  # this and the standard errors are there only where the result has them
    standard_error: float
    standard_errors: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Result(_Asked, _Scored):
    """The outcome of a solve. `bound` is in the objective's terms: the measure, MTTF, a resource or the total cost."""

    status: Status
    bound: float | None = None
    unreliability_bound: float | None = None
    gap: float | None = None
    method: str
    solver: str | None = None
    seed: int
    seconds: float
    total_cost: float | None = None  # with a cost of failure
    own_model: bool = field(default=False, repr=False)  # so the status and bound are under the user's rules
    stopped: str | None = None
    message: str = ""
    needed: dict[str, float] = field(default_factory=dict, repr=False)
    clashing: list[str] = field(default_factory=list, repr=False)  # a few rules that no design obeys together
    best_reachable: float | None = field(default=None, repr=False)
    warm_start_accepted: bool | None = field(default=None, repr=False)
    evaluations: int | None = field(default=None, repr=False)
    history: list[dict[str, float]] = field(default_factory=list, repr=False)
    indistinguishable: list[list[Allocation]] = field(default_factory=list, repr=False)
    alternatives: list[Alternative] = field(default_factory=list, repr=False)
    varied: dict[str, float] = field(default_factory=dict, repr=False)  # by a sweep, of its parts' numbers

    def setting(self, name: str) -> float:
        """A limit, or another of the things that a sweep varies."""
        if name in self.varied:
            return self.varied[name]
        return float(self.problem.limits[name] if name in self.problem.limits else getattr(self, name) or 0)

    def _repr_html_(self) -> str:
        total = [] if self.total_cost is None else [f"total {self.minimize} {self.total_cost:.10g}"]
        return self._view(self.status, *total) if self.design else self._view(f"{self.status}. {self.message}")


@dataclass(frozen=True, kw_only=True)
class Bound(_Asked, _Reported):
    """What no design can pass. `bounds` has each method's figure, and `bound` the tightest.

    A shadow price is how much -ln R (or the minimised resource) falls, in the relaxation, for one more of a limit.
    """

    infeasible: bool
    bound: float | None
    unreliability_bound: float | None
    bounds: dict[str, float]
    shadow_prices: dict[str, float]
    seconds: float

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        rows = [(name, limit, self.shadow_prices.get(name)) for name, limit in self.limits.items()]
        return with_measure(pd.DataFrame(rows, columns=["resource", "limit", "shadow_price"]), self.problem)

    def _repr_html_(self) -> str:
        caption = "No design meets the limits"
        if self.bound is not None:
            said = bound_text(self.problem, self.bound, self.unreliability_bound, self.minimize, self.priced)
            caption = f"Bound: {said}"
        return html_table(caption, in_own_words(self.to_frame(), self.problem), self.notes)


class Switchover(NamedTuple):
    """Two neighbours in a sweep, which differ in the setting `name` and have different best designs."""

    name: str
    before: Result
    after: Result
    changes: list[Change]


class Sweep(list[Result]):
    """The results of a sweep, in the order of its values."""

    def to_dict(self) -> list[dict[str, object]]:
        """Each result gains `changes`: for each setting, how its design differs from that at the value before."""
        moved: dict[int, dict[str, list[Change]]] = {id(result): {} for result in self}
        for own in self.switchovers:
            moved[id(own.after)][own.name] = own.changes
        return [result.to_dict() | {"changes": jsonable(moved[id(result)])} for result in self]

    @property
    def switchovers(self) -> list[Switchover]:
        """Where the best design changes, along each setting in turn with the others held."""
        found, varied = [], self.varied
        for name in varied:
            lines: dict[tuple[float, ...], list[Result]] = {}
            for result in (own for own in self if own.design):
                lines.setdefault(tuple(result.setting(other) for other in varied if other != name), []).append(result)
            for before, after in chain.from_iterable(map(pairwise, lines.values())):
                if moved := changes(after.problem, before, after):
                    found.append(Switchover(name, before, after, moved))
        return found

    @property
    def varied(self) -> list[str]:
        names = dict.fromkeys([*self[0].limits, *SETTINGS, *self[0].varied] if self else [])
        return [name for name in names if len({result.setting(name) for result in self}) > 1]

    def rows(self) -> list[dict[str, object]]:
        every: tuple[str, ...] = (
            "status",
            "reliability",
            "unreliability",
            "mttf",
            "life",
            "standard_error",
            "total_cost",
            "bound",
            "gap",
            "seconds",
        )
        every = (
            *(name for name in self.varied if name in SETTINGS and name not in self[0].limits),
            *every,
            *_OF_THE_MEASURE,
        )
        keys = tuple(key for key in every if any(getattr(result, key) is not None for result in self))
        return [
            with_resources(
                with_resources({}, r.limits, "_limit") | r.varied | {key: getattr(r, key) for key in keys}, r.uses
            )
            for r in self
        ]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.rows())

    def _repr_html_(self) -> str:
        frame = in_own_words(self.to_frame(), self[0].problem) if self else self.to_frame()
        tested = any(result.sil is not None for result in self)
        return html_table(f"{len(self)} solves" + f". A band is IEC 61508's; {NO_CERTIFICATION}" * tested, frame)
