"""The inner loops of the engine for series systems."""

import math

from rapopt.compiled import IntMatrix, IntVector, Kernels, Matrix, Vector

KERNELS = Kernels(__name__)
BLOCK = 64  # labels whose bounds are taken together, in vector registers
PIVOT_FLOOR = 1e-9  # amounts are scaled to about one, and what is under this is rounding
ENDLESS = 1e3  # how far prices go, in the same scale, along a direction in which the bound rises for ever


def _larger(first: float, second: float) -> float:
    return first if first > second else second  # `max` minds NaN, which takes longer


@KERNELS
def extend(
    states: Matrix,
    points: Matrix,
    priced: Matrix,
    offsets: Matrix,
    room: Vector,
    cutoff: float,
    scratch: Matrix,
    origins: IntMatrix,
    found: Vector,
) -> int:
    """Count the sums of a state and a point that fit the room, and whose greatest `priced + offsets` is under cutoff.

    `origins` gets their parents and options; `found` gets their bounds, and then their states row by row.
    """
    count = 0
    for first in range(0, states.shape[1], BLOCK):
        size = min(BLOCK, states.shape[1] - first)
        scratch[:] = -math.inf
        for option in range(points.shape[1]):
            bounds = scratch[option]
            for price in range(0, len(priced), 2):  # one at a time, it would be compiled to slow masked stores
                next_price = min(price + 1, len(priced) - 1)
                own, offset = priced[price, first:], offsets[price, option]
                other, next_offset = priced[next_price, first:], offsets[next_price, option]
                for place in range(size):
                    bounds[place] = _larger(_larger(bounds[place], own[place] + offset), other[place] + next_offset)
        for place in range(size):
            for option in range(points.shape[1]):
                origins[0, count], origins[1, count], found[count] = first + place, option, scratch[option, place]
                count += scratch[option, place] < cutoff
    kept = 0
    for child in range(count):
        parent, option, fits = origins[0, child], origins[1, child], True
        for row in range(len(room)):
            fits &= states[row, parent] + points[row, option] <= room[row]
        origins[0, kept], origins[1, kept], found[kept] = parent, option, found[child]
        kept += fits
    for row in range(len(states)):
        for child in range(kept):
            found[(row + 1) * kept + child] = states[row, origins[0, child]] + points[row, origins[1, child]]
    return kept


def _dot(first: Vector, second: Vector, size: int) -> float:
    total = 0.0
    for place in range(size):
        total += first[place] * second[place]
    return total


def _add(total: Vector, factor: float, row: Vector, size: int) -> None:
    for place in range(size):
        total[place] += factor * row[place]


def _tableau_row(place: int, inverse: Matrix, basis: IntVector, owners: IntVector, row: Vector) -> float:
    """Of a basic column; or, past them, of the key of such a column's group. Returns its level with no room left."""
    size = len(basis)
    row[:size] = 0.0
    for other in range(size):
        if other == place or (place >= size and owners[basis[other]] == owners[basis[place - size]]):
            _add(row, 1.0 if place < size else -1.0, inverse[other], size)
    return 0.0 if place < size else 1.0


@KERNELS
def dual_simplex(
    columns: Matrix, costs: Vector, owners: IntVector, rooms: Matrix, pivots: int, scratch: Matrix, places: IntVector
) -> None:
    """Replace each of the rooms by the prices of the knapsack's linear relaxation with that capacity.

    Each group has a key column, at first its first, which takes what the others leave of its one pick. So a basis has
    only as many columns as there are resources (Dantzig and Van Slyke's generalised upper bounds). The last group is
    the slacks and their key, an empty column that can give without end. `costs` are reduced, at the first prices.
    """
    size, count = columns.shape
    reduced, slopes, row, change, inverse = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4:]
    basis, keys, empty = places[:size], places[size:], count - 1
    for left in rooms:
        scratch[:] = 0.0
        for column in range(empty, -1, -1):
            reduced[column], keys[owners[column]] = costs[column], column
        for place in range(size):
            basis[place], inverse[place, place] = empty, 1.0
        keys[owners[empty]] = empty
        for _ in range(pivots):
            leaving, worst = -1, 0.0
            for place in range(2 * size):
                if place < size or owners[basis[place - size]] < owners[empty]:
                    level = _tableau_row(place, inverse, basis, owners, row) + _dot(row, left, size)
                    wrong = abs(level) if place < size and basis[place] == empty else -level
                    if wrong > PIVOT_FLOOR and wrong * wrong > worst * (_dot(row, row, size) + PIVOT_FLOOR):
                        leaving, worst = place, wrong * wrong / (_dot(row, row, size) + PIVOT_FLOOR)
            if leaving < 0:
                break
            level = _tableau_row(leaving, inverse, basis, owners, row) + _dot(row, left, size)
            if leaving >= size:  # a key leaves, and so first trades places with a column
                leaving -= size
                column, key = basis[leaving], keys[owners[basis[leaving]]]
                keys[owners[column]], basis[leaving] = column, key
                for place in range(size):
                    left[place] += columns[place, key] - columns[place, column]
                    inverse[leaving, place] = row[place]
            slopes[:] = 0.0
            for place in range(size):
                _add(slopes, row[place] if level < 0 else -row[place], columns[place], count)
            entering, step = -1, ENDLESS
            for column in range(count):
                change[column] = slope = slopes[column] - slopes[keys[owners[column]]]
                if (slope < -PIVOT_FLOOR) & (reduced[column] < -slope * step):
                    entering, step = column, reduced[column] / -slope
            _add(reduced, max(step, 0.0), change, count)
            if entering < 0:
                break
            for place in range(size):
                row[place] = columns[place, entering] - columns[place, keys[owners[entering]]]
            pivot = _dot(inverse[leaving], row, size)
            for place in range(size):
                if place != leaving:
                    _add(inverse[place], -_dot(inverse[place], row, size) / pivot, inverse[leaving], size)
            _add(inverse[leaving], 1 / pivot - 1, inverse[leaving], size)
            basis[leaving] = entering
        for place in range(size):
            left[place] = reduced[empty - size + place]
