"""What a terminal shows while a command works."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Self

from rich.console import Console, RenderableType
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

from rapopt.problem import Problem
from rapopt.report.tables import printable
from rapopt.report.wording import percent
from rapopt.results.standing import Standing
from rapopt.results.terms import HOURS_NAMES, terms_of

BAR_WIDTH = 12  # leaves room for the hint in 80 columns


def standing_text(standing: Standing, problem: Problem, goal: Mapping[str, object]) -> str:
    """A chance of failure is shown where there is one, since its first digits are the ones that move."""
    best, bound = standing.best, standing.bound
    if problem.goal and all(goal.get(key) is None for key in ("minimize", "failure_cost", "downtime_cost")):
        goal = problem.goal.to_dict()
    if standing.unreliability_bound is not None:
        name, best, bound = terms_of(problem).complement, standing.unreliability, standing.unreliability_bound
    elif goal.get("failure_cost") is not None or goal.get("downtime_cost") is not None:
        name = f"total {goal.get('minimize') or 'cost'}"
    else:
        name = str(goal.get("minimize") or HOURS_NAMES.get(problem.objective))
    parts = ["no design yet" if best is None else f"best {best:.7g}"]
    parts.append(f"bound {bound:.7g}" if 0 < bound < math.inf else "no bound yet")
    if standing.gap is not None and 0 < bound < math.inf:
        parts.append(f"gap {percent(standing.gap)}")
    return f"{printable(name)}: {', '.join(parts)}"


class Display(Progress):
    """A bar with the time so far, and under it how a solve stands."""

    def __init__(self, label: str, hint: str) -> None:
        self._line: Callable[[], str] | None = None
        columns = (label, BarColumn(BAR_WIDTH), TaskProgressColumn(), TimeElapsedColumn(), TextColumn(hint, "dim"))
        super().__init__(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4)
        self._task = self.add_task(label, total=None)

    def __enter__(self) -> Self:
        self.start()
        return self

    def get_renderables(self) -> Iterable[RenderableType]:
        yield from super().get_renderables()
        if self._line:
            yield Text(self._line())

    def count(self, done: int, total: int) -> None:
        self.update(self._task, completed=done, total=total)

    def follower(self, problem: Problem, goal: Mapping[str, object]) -> Callable[[Standing], None]:
        def follow(standing: Standing) -> None:
            # Worded only when drawn: a search may report thousands of times a second.
            self._line = lambda: standing_text(standing, problem, goal)

        return follow
