"""The types of arrays, and operations on them that know nothing of reliability."""

from typing import Any

import moocore
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]
Array = NDArray[Any]


def undominated(points: Array) -> Array:
    """Which rows no other row beats or repeats, where less is better in every column."""
    if points.shape[1] == 1 or len(points) < 2:
        return np.arange(len(points)) == (points[:, 0].argmin() if len(points) else 0)
    return moocore.is_nondominated(np.minimum(points, 1e300))


def ramps(lengths: Array) -> tuple[Array, Array]:
    """Each row's index repeated by its length, and beside it 0, 1, ... up to that length."""
    rows = np.repeat(np.arange(len(lengths)), lengths)
    return rows, np.arange(len(rows)) - (np.cumsum(lengths) - lengths)[rows]


def group_starts(owners: Array) -> Array:
    return np.flatnonzero(np.diff(owners, prepend=-1))
