"""What a problem was read from. A table's or a fault tree's rates can depend on the mission time of the reading."""

from pathlib import Path
from typing import NamedTuple

from rapopt.io.options import Data, LoadOptions
from rapopt.problem import Problem, Subsystem

_KEY = "_origin"  # like the notes, it is no field, and follows the problem's copies


class Origin(NamedTuple):
    """Enough to read it again, even when its files have changed or gone."""

    data: Data
    path: Path | None
    options: LoadOptions
    files: dict[Path, bytes]
    notes: list[str]  # of that reading
    timed: set[str]  # the subsystems whose probability is worked out anew for each mission time
    subsystems: tuple[Subsystem, ...] = ()  # for which it holds

    def give_to(self, problem: Problem) -> None:
        problem.__dict__[_KEY] = self._replace(subsystems=problem.subsystems)


def origin_of(problem: Problem) -> Origin | None:
    origin = problem.__dict__.get(_KEY)
    return origin if origin and origin.subsystems is problem.subsystems else None
