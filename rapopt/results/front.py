"""A trade-off front, and the questions that a designer asks of one."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, TypedDict, Unpack, overload

import numpy as np

from rapopt.arguments import number
from rapopt.arrays import FINITE, Bools, Floats, Ints
from rapopt.errors import InputError, unknown
from rapopt.evaluator.choices import Choice, Design
from rapopt.evaluator.goal import Goal, most_loss_for
from rapopt.evaluator.system import System
from rapopt.io.points import load_points
from rapopt.menus.naming import describe
from rapopt.problem import Problem
from rapopt.problem.measures import Measured
from rapopt.reliability.probability import failure_of
from rapopt.results.allocation import Allocation, Entry, design_text
from rapopt.results.blocks import BlockEntry, block_entries, copies_text
from rapopt.results.indicators import Indicators, indicators
from rapopt.results.plain import html_table, jsonable, with_resources
from rapopt.results.terms import in_own_words, maximised, with_measure
from rapopt.tolerances import tidy, with_tolerance
from rapopt.version import RESULT_FORMAT, VERSION

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

DESIGNS_AT_ONCE = 2000


class _Claims(TypedDict, total=False):
    reason: str | None
    proved: bool
    loss_factor: float | None
    solver: str | None
    evaluations: int | None
    notes: Sequence[str]


@dataclass
class Found:
    """What a method hands back: figures from the evaluator, and a way to the designs behind them."""

    loss: Floats
    uses: Floats
    designs: Callable[[Ints], Sequence[Design]]
    method: str
    reason: str | None = None  # why points may be missing
    proved: bool = True  # that every point is on the true front
    loss_factor: float | None = None
    solver: str | None = None
    evaluations: int | None = None
    notes: Sequence[str] = ()
    hours: Floats | None = None  # where the objective is those

    @property
    def values(self) -> Floats:
        """What is made least."""
        return self.loss if self.hours is None else 1 / np.maximum(self.hours, 1 / FINITE)

    @classmethod
    def of(cls, system: System, designs: Sequence[Design], method: str, **rest: Unpack[_Claims]) -> "Found":
        assessed = list(map(system.assessment, designs))
        loss = np.array([own.loss for own in assessed])
        uses = np.array([own.uses for own in assessed]).reshape(len(designs), len(system.resources))
        goal = Goal.of(system.problem)
        hours = np.array([system.hours(design, goal.life) for design in designs]) if goal.of_time else None
        return cls(loss, uses, lambda rows: [designs[row] for row in rows], method, hours=hours, **rest)

    def with_points_of(self, other: "Found") -> "Found":
        """The claims stay these. Some points may now be beaten."""

        def designs(rows: Ints) -> list[Design]:
            own = rows < len(self.loss)
            sources = iter(other.designs(rows[~own] - len(self.loss))), iter(self.designs(rows[own]))
            return [next(sources[is_own]) for is_own in own.tolist()]

        loss, uses = np.append(self.loss, other.loss), np.vstack([self.uses, other.uses])
        return dataclasses.replace(self, loss=loss, uses=uses, designs=designs)


class Point(Entry):
    """One point of a front: `reliability`, `unreliability`, `uses` and `design`, as keys or attributes."""

    reliability: float
    unreliability: float
    uses: dict[str, float]
    design: list[Allocation]
    blocks: list[BlockEntry]
    mttf: float  # this and the next are there only where they are the objective
    life: float


def refuse_hours(problem: Problem, what: str) -> None:
    if problem.of_time:
        raise InputError(f"{what} needs a front of chances, so it can't go with the objective {problem.objective!r}")


class _Points(Sequence[Point]):
    """Designs are worked out only when asked for: a front may have millions."""

    def __init__(self, system: System, found: Found, rows: Ints) -> None:
        self._system, self._found, self._rows = system, found, rows
        self._entries: list[dict[Choice, Allocation]] = [{} for _ in system.models]

    def __len__(self) -> int:
        return len(self._rows)

    def _entry(self, owner: int, choice: Choice) -> Allocation:
        if choice not in self._entries[owner]:
            model = self._system.models[owner]
            failure = float(failure_of(self._system.own_loss(owner, choice)))
            self._entries[owner][choice] = Allocation(describe(model, choice), unreliability=failure)
        return self._entries[owner][choice]

    def _at(self, rows: Ints) -> list[Point]:
        found, system = self._found, self._system
        names, count = system.resources, len(system.problem.subsystems)
        points = [
            Point(
                reliability=math.exp(-loss),
                unreliability=-math.expm1(-loss),
                uses=dict(zip(names, map(tidy, uses), strict=True)),
                design=[
                    self._entry(owner, choice)
                    for owner, choice in enumerate(design[:count])
                    if system.alternatives.is_built(system.models[owner].spec.name, design)
                ],
                blocks=block_entries(system, design) if system.problem.blocks else [],
            )
            for loss, uses, design in zip(
                found.loss[rows].tolist(), found.uses[rows].tolist(), found.designs(rows), strict=True
            )
        ]
        for point, hours in () if found.hours is None else zip(points, found.hours[rows].tolist(), strict=True):
            point[system.problem.objective] = hours
        return points

    @overload
    def __getitem__(self, index: int) -> Point: ...
    @overload
    def __getitem__(self, index: slice) -> list[Point]: ...
    def __getitem__(self, index: int | slice) -> Point | list[Point]:
        return self._at(self._rows[index]) if isinstance(index, slice) else self._at(self._rows[[index]])[0]

    def __iter__(self) -> Iterator[Point]:
        for first in range(0, len(self), DESIGNS_AT_ONCE):
            yield from self[first : first + DESIGNS_AT_ONCE]


@dataclass(frozen=True, eq=False)
class Front:
    """Designs that no other beats in reliability and in each resource of `over`, the leanest first.

    Unless `complete`, `reason` says why points may be missing. With a `loss_factor`, every design that exists is
    matched by a point that uses no more of anything and has at most that multiple of its -ln R.
    """

    problem: Problem = field(repr=False)
    over: tuple[str, ...]
    complete: bool
    reason: str | None
    proved: bool
    loss_factor: float | None
    method: str
    solver: str | None
    seed: int
    seconds: float
    evaluations: int | None
    points: Sequence[Point] = field(repr=False)
    _loss: Floats = field(repr=False)
    _uses: Floats = field(repr=False)
    _notes: Sequence[str] = field(default=(), repr=False)
    _hours: Floats | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls, problem: Problem, system: System, over: Sequence[str], found: Found, rows: Ints, seed: int, seconds: float
    ) -> "Front":
        return cls(
            problem=problem,
            over=tuple(over),
            complete=found.reason is None,
            reason=found.reason,
            proved=found.proved,
            loss_factor=found.loss_factor,
            method=found.method,
            solver=found.solver,
            seed=seed,
            seconds=seconds,
            evaluations=found.evaluations,
            points=_Points(system, found, rows),
            _loss=found.loss[rows],
            _uses=found.uses[rows],
            _notes=found.notes,
            _hours=None if found.hours is None else found.hours[rows],
        )

    @property
    def measure(self) -> Measured:
        """What its points' `reliability` and `unreliability` hold."""
        return self.problem.measured

    @property
    def notes(self) -> list[str]:
        """All that was ignored, guessed or doubted."""
        return list(dict.fromkeys([*self.problem.notes, *self._notes]))

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def _amounts(self, resource: str) -> Floats:
        if resource not in self.problem.resources:
            raise InputError(unknown("resource", resource, self.problem.resources))
        return self._uses[:, self.problem.resources.index(resource)]

    @cached_property
    def objectives(self) -> Floats:
        """A row for each point: its unreliability, or minus its hours; and then each resource of `over`."""
        first = failure_of(self._loss) if self._hours is None else -np.minimum(self._hours, FINITE)
        return np.column_stack([first, *map(self._amounts, self.over)])

    @property
    def _values(self) -> Floats:
        return self._loss if self._hours is None else -self._hours

    def _first(self, allowed: Bools, *keys: Floats) -> Point | None:
        rows = np.flatnonzero(allowed)
        return self.points[int(rows[np.lexsort([key[rows] for key in reversed(keys)])[0]])] if len(rows) else None

    def best_within(self, budget: Mapping[str, float] | None = None, /, **named: float) -> Point | None:
        """The best point within a budget, such as `cost=130`; None if there is none."""
        allowed = np.ones(len(self), bool)
        for resource, amount in {**(budget or {}), **named}.items():
            allowed &= self._amounts(resource) <= with_tolerance(number(resource, amount, 0))
        return self._first(allowed, self._values)

    def cheapest_for(self, target: float, resource: str | None = None) -> Point | None:
        """The point that reaches a reliability, or so many hours, with least of a resource: by default the first."""
        if self._hours is None:
            allowed = self._loss <= most_loss_for(number("target", target, 0, 1))
        else:
            allowed = with_tolerance(self._hours) >= number("target", target, 0)
        return self._first(allowed, self._amounts(resource or self.over[0]), self._values)

    def knee(self) -> Point | None:
        """The point with the least sum of objectives, each scaled to run from 0 to 1 over the front."""
        if not len(self):
            return None
        spans = np.ptp(self.objectives, axis=0)
        return self._first(np.ones(len(self), bool), (self.objectives / np.where(spans > 0, spans, 1)).sum(axis=1))

    def compare(self, points: object, reference: Sequence[float] | None = None) -> Indicators:
        """The indicators of another front (a file, a DataFrame, a `Front` or rows) against this one."""
        return indicators(self._objectives_of(points), self.objectives, reference) | {
            "against_complete_front": self.complete
        }

    def indicators(self, reference: Sequence[float] | None = None) -> Indicators:
        """This front's own indicators. `reference` is the hypervolume's corner: a reliability, then the resources."""
        refuse_hours(self.problem, "an indicator")
        return indicators(self.objectives, None, reference)

    def _objectives_of(self, points: object) -> Floats:
        refuse_hours(self.problem, "a comparison")
        return (
            points.objectives
            if isinstance(points, Front) and points.over == self.over
            else load_points(points, self.over)
        )

    def plot(self, ax: "Axes | None" = None, compare: object = None) -> "Axes":
        """The measure in nines against the first resource, with the second as colour. Returns the axes."""
        from rapopt.results.plot import plot_front

        other = None if compare is None else self._objectives_of(compare)
        return plot_front(self.problem, self.objectives, self.over, ax, other, self.complete)

    def to_frame(self, designs: bool = True) -> "pd.DataFrame":
        import pandas as pd

        uses = {name: list(map(tidy, self._amounts(name).tolist())) for name in self.problem.resources}
        hours = {} if self._hours is None else {str(self.problem.objective): self._hours}
        chances = {"reliability": np.exp(-self._loss), "unreliability": failure_of(self._loss)}
        columns = with_resources({**hours, **chances}, uses)
        if designs:
            columns = with_resources(
                {"design": [design_text(p.design) + copies_text(self.problem, p.blocks) for p in self]},
                columns,
            )
            columns["design"] = columns.pop("design")
        return with_measure(pd.DataFrame(columns), self.problem)

    def to_dict(self, points: bool = True) -> dict[str, object]:
        """What `--json` prints."""
        keys = (
            "complete",
            "reason",
            "proved",
            "loss_factor",
            "over",
            "method",
            "solver",
            "seed",
            "seconds",
            "evaluations",
            "notes",
            "measure",
        )
        head: dict[str, object] = {
            "format": RESULT_FORMAT,
            "problem": self.problem.name,
            "version": VERSION,
            "limits": self.problem.limits,
            "objective": self.problem.objective,
            "target": Goal.of(self.problem).life,
            "risk": self.problem.risk if self.problem.scenarios else None,
            "ignored_columns": self.problem.ignored_columns,
        }
        return jsonable(head | {key: getattr(self, key) for key in keys}) | ({"points": list(self)} if points else {})

    def _repr_html_(self) -> str:
        state = "complete" if self.complete else f"not complete: {self.reason}"
        caption = f"{len(self):,} points over {maximised(self.problem)} and {', '.join(self.over)}, {state}"
        return html_table(caption, in_own_words(self.to_frame(designs=False), self.problem), self.notes)
