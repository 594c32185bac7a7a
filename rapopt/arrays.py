"""The types of arrays, and operations on them that know nothing of reliability."""

import numpy as np
from numpy.typing import NDArray

from rapopt.clock import Clock

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]

FINITE = 1e300  # stands for infinity, which moocore uses for its own ends
# By number of columns, the rows that moocore filters in about a tenth of a second. Its calls can't be interrupted.
FILTERED_AT_ONCE = (0, 0, 400_000, 200_000, 40_000)
COMPARISONS_AT_ONCE = 400_000_000  # likewise with more columns, where it may compare every entry of every pair of rows
MOST_COLUMNS = 255  # that moocore takes
LONGEST_PIECE = 5  # times that work, where there are twice as many seconds left: pieces cost more than a whole


def _filtered(points: Floats | Ints) -> Bools:
    import moocore  # which takes a tenth of an easy command's time to import

    return moocore.is_nondominated(points)


def undominated(points: Floats | Ints, clock: Clock | None = None) -> Bools:
    """Which rows no other row beats or repeats, where less is better in every column.

    Many rows are filtered in pieces, between which Ctrl-C is heard and the clock may raise OutOfTime.
    With over `MOST_COLUMNS`, as under many scenarios, all are kept.
    """
    if points.shape[1] > MOST_COLUMNS:
        return np.ones(len(points), bool)
    if points.shape[1] == 1 or len(points) < 2:
        return np.arange(len(points)) == (points[:, 0].argmin() if len(points) else 0)
    points, columns = np.minimum(points, FINITE), points.shape[1]
    sorts = columns < len(FILTERED_AT_ONCE)
    most = FILTERED_AT_ONCE[columns] if sorts else max((COMPARISONS_AT_ONCE / columns) ** 0.5, 2)
    if len(points) <= most:
        return _filtered(points)
    kept, clock = np.zeros(len(points), bool), clock or Clock()
    most *= min(max(clock.remaining / 2, 1), LONGEST_PIECE) ** (1 if sorts else 0.5)
    kept[_maxima(points, np.arange(len(points)), most, clock)] = True
    return kept


def undominated_in_groups(owners: Ints, points: Floats, clock: Clock | None = None) -> Bools:
    """As `undominated` for each owner's rows, in one call: one column rises with the owner, and another falls."""
    points, shift = points[:, np.minimum(np.arange(max(points.shape[1], 2)), points.shape[1] - 1)], owners * len(owners)
    for column, sign in enumerate((1, -1)):
        points[:, column] = np.unique(points[:, column], return_inverse=True)[1] + sign * shift
    return undominated(points, clock)


def _maxima(points: Floats | Ints, rows: Ints, most: float, clock: Clock) -> Ints:
    """The undominated of these rows, by divide and conquer (Kung, Luccio and Preparata, 1975)."""
    clock.check()
    if len(rows) <= most:
        return rows[_filtered(points[rows])]
    for column in points.T:
        values = column[rows]
        middle = np.partition(values, len(rows) // 2)[len(rows) // 2]
        if (low := min(values < middle, values <= middle, key=lambda own: abs(own.mean() - 0.5))).any() and ~low.all():
            better, worse = (_maxima(points, rows[half], most, clock) for half in (low, ~low))
            return np.append(better, _unbeaten_by(points, better, worse, most, clock))
    return rows[:1]  # they are all the same


def _unbeaten_by(points: Floats | Ints, rivals: Ints, rows: Ints, most: float, clock: Clock) -> Ints:
    """Of rows that don't beat each other, those that no rival beats. No rival equals a row."""
    clock.check()
    if not len(rows) or not len(rivals := rivals[(points[rivals] <= points[rows].max(axis=0)).all(axis=1)]):
        return rows
    if len(rivals) + len(rows) <= most:
        return rows[_filtered(points[np.append(rivals, rows)])[len(rivals) :]]
    # Halves along a column in which the two overlap: the low rows then meet few of the high rivals.
    overlaps = (points[rivals] > points[rows].mean(axis=0)).mean(axis=0)
    larger = max(rivals, rows, key=len)
    halves = np.array_split(larger[np.argpartition(points[larger, overlaps.argmax()], len(larger) // 2)], 2)
    if larger is rows:
        return np.concatenate([_unbeaten_by(points, rivals, half, most, clock) for half in halves])
    return _unbeaten_by(points, halves[1], _unbeaten_by(points, halves[0], rows, most, clock), most, clock)


def ramps(lengths: Ints) -> tuple[Ints, Ints]:
    """Each row's index repeated by its length, and beside it 0, 1, ... up to that length."""
    rows = np.repeat(np.arange(len(lengths)), lengths)
    return rows, np.arange(len(rows)) - (np.cumsum(lengths) - lengths)[rows]


def group_starts(owners: Ints) -> Ints:
    return np.flatnonzero(np.append(True, owners[1:] != owners[:-1])[: len(owners)])


def spread(count: int, most: int) -> Ints:
    """At most `most` of the places 0 to `count` - 1, evenly apart."""
    taken = min(count, most)
    return (2 * np.arange(taken) + 1) * count // max(2 * taken, 1)
