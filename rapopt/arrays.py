"""The types of arrays, and operations on them that know nothing of reliability."""

import moocore
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]

FINITE = 1e300  # stands for infinity, which moocore uses for its own ends


def undominated(points: Floats | Ints) -> Bools:
    """Which rows no other row beats or repeats, where less is better in every column."""
    if points.shape[1] == 1 or len(points) < 2:
        return np.arange(len(points)) == (points[:, 0].argmin() if len(points) else 0)
    return moocore.is_nondominated(np.minimum(points, FINITE))


def ramps(lengths: Ints) -> tuple[Ints, Ints]:
    """Each row's index repeated by its length, and beside it 0, 1, ... up to that length."""
    rows = np.repeat(np.arange(len(lengths)), lengths)
    return rows, np.arange(len(rows)) - (np.cumsum(lengths) - lengths)[rows]


def group_starts(owners: Ints) -> Ints:
    return np.flatnonzero(np.diff(owners, prepend=-1))


def spread(count: int, most: int) -> Ints:
    """At most `most` of the places 0 to `count` - 1, evenly apart."""
    taken = min(count, most)
    return (2 * np.arange(taken) + 1) * count // max(2 * taken, 1)
