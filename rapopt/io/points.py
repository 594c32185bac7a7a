"""A user's own front, from a table, a saved front or plain data."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import cast

import numpy as np

from rapopt.arrays import Floats
from rapopt.errors import InputError
from rapopt.io.designs import read_saved
from rapopt.io.files import is_table
from rapopt.io.problems import warn_of


def load_points(source: object, over: Sequence[str]) -> Floats:
    notes: list[str] = []
    points = read_points(source, over, notes)
    warn_of(notes)
    return points


def read_points(source: object, over: Sequence[str], notes: list[str]) -> Floats:
    """A row for each point: its unreliability, and then these resources."""
    source = Path(source) if isinstance(source, str | os.PathLike) else source
    place = str(source) if isinstance(source, Path) else "points"
    if is_table(source):
        from rapopt.io.point_tables import points_in

        rows = points_in(source, over, notes)
    else:
        if isinstance(source, Path):
            source = read_saved(source, notes)
        source = source.get("points") if isinstance(source, Mapping) else getattr(source, "points", source)
        if not isinstance(source, Iterable):
            raise InputError(f"{place}: should be a front, or a list of points")
        rows = [
            (f"{place}, point {n}", _from_point(point, over, f"{place}, point {n}"))
            for n, point in enumerate(source, 1)
        ]
    for where, row in rows:
        if not (0 <= row[0] <= 1 and all(0 <= amount < math.inf for amount in row[1:])):
            raise InputError(f"{where}: a reliability should be from 0 to 1, and a use a number, 0 or more")
    if not rows:
        raise InputError(f"{place}: there are no points")
    return np.array([row for _, row in rows])


def _from_point(point: object, over: Sequence[str], where: str) -> list[float]:
    try:
        if not isinstance(point, Mapping):
            reliability, *amounts = map(float, cast(Iterable[float], point))
            return [1 - reliability, *(amount for amount, _ in zip(amounts, over, strict=True))]
        uses = point.get("uses", point)
        failure = point["unreliability"] if "unreliability" in point else 1 - point["reliability"]
        return [float(failure), *(float(uses[name]) for name in over)]
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{where}: should have numbers for reliability, {', '.join(over)}") from None
