"""The inner loops of the engine for nested blocks. Their staircases are those of `staircase.py`."""

import math

from rapopt.compiled import Cube, IntMatrix, IntVector, Kernels, Matrix, Vector
from rapopt.exact.designs import CERTAIN
from rapopt.tolerances import TIE

KERNELS = Kernels(__name__)
NEVER = 1e4  # stands for -ln of a chance of zero
LEAST_LOSS = 1e-300  # a loss too small for a number to hold is 0, whatever it came from
FRONT, SAMPLE, COMPLETION = range(3)  # what `pareto_sum` makes
FIXED, AT_GREATER_USE, AT_ANY_USE = range(3)  # how the designs that `refine` meets lower its completion bound


def _loss(failure: float, survival: float) -> float:
    if failure < 0.5:
        return -math.log1p(-failure)
    return -math.log(survival) if survival > 0 else math.inf


def _complement(loss: float) -> float:
    return _loss(math.exp(-loss), -math.expm1(-loss))


def _load(stairs: Matrix, into: Matrix, parallel: int, margin: float, sign: float) -> None:
    """As uses and *terms*, which add up: losses in series, ln Q in parallel. Negated, they go in the other order."""
    for point in range(len(stairs)):
        term = stairs[point, 1] * (1 + margin)
        if parallel:
            term = -min(_complement(max(term, LEAST_LOSS) if margin else term), NEVER) * (1 - margin)
        place = point if sign > 0 else len(stairs) - 1 - point
        into[place, 0], into[place, 1], into[place, 2] = sign * stairs[point, 0] * (1 + margin), sign * term, point


def _thin(points: Matrix, count: int, most: int, kind: int) -> int:
    """A run of points becomes one with the best of each figure; or, in a sample, the furthest under its chord."""
    if count <= most:
        return count
    first = 1
    for place in range(1, most):
        best = last = place * (count - 1) // (most - 1)
        if kind == SAMPLE and place < most - 1:
            slope = (points[first - 1, 1] - points[last + 1, 1]) / (points[last + 1, 0] - points[first - 1, 0])
            for other in range(first, last):
                if points[other, 1] - points[best, 1] < slope * (points[best, 0] - points[other, 0]):
                    best = other
        points[place, 0] = points[best if kind == SAMPLE else first, 0]
        points[place, 1], points[place, 2], points[place, 3] = points[best, 1], points[best, 2], points[best, 3]
        first = last + 1
    return most


@KERNELS
def pareto_sum(
    first: Matrix, second: Matrix, limit: Matrix, parallel: int, kind: int, points: int, scratch: Cube, out: Matrix
) -> int:
    """The undominated sums of two fronts that are within a completion bound (Nemhauser and Ullmann's merges).

    For a COMPLETION it is the other way round: `first` is a pair's completion bound, `second` is one part's front, and
    `out` is what they leave to the other part, whose front is `limit`. That is the same sum, of negated figures.
    The two lists are thinned to about `points` squared sums, and the result to the length of `out`.
    """
    sign, backward = -1.0 if kind == COMPLETION else 1.0, kind == COMPLETION
    _load(first, scratch[0], parallel, TIE if backward else 0.0, sign)
    _load(second, scratch[1], parallel, 0.0, 1.0)
    _load(limit, scratch[2], parallel, 0.0 if backward else TIE, sign)
    side = int(len(first) < len(second))
    long, short, limits, known, merged = scratch[side], scratch[1 - side], scratch[2], scratch[3], scratch[4]
    shifts = _thin(short, min(len(first), len(second)), points, kind)
    length, count = _thin(long, max(len(first), len(second)), points * points // shifts, kind), 0
    for shift in range(shifts):
        old = new = step = 0
        least = math.inf
        for point in range(length):
            use, term = long[point, 0] + short[shift, 0], long[point, 1] + short[shift, 1]
            while step < len(limit) and limits[step, 0] < use:
                step += 1
            if step == len(limit):
                break
            if term > limits[step, 1]:
                continue
            while old < count and known[old, 0] <= use:
                if known[old, 1] < least:
                    least = known[old, 1]
                    for column in range(4):
                        merged[new, column] = known[old, column]
                    new += 1
                old += 1
            if term < least:
                new -= new > 0 and merged[new - 1, 0] == use
                merged[new, 0], merged[new, 1], least = use, term, term
                merged[new, 2 + side], merged[new, 3 - side] = long[point, 2], short[shift, 2]
                new += 1
        if new:
            for rest in range(old, count):
                for column in range(4):
                    merged[new, column] = known[rest, column]
                new += known[rest, 1] < least
            known, merged, count = merged, known, _thin(merged, new, 2 * len(out), kind)
    count = _thin(known, count, len(out), kind)
    for point in range(count):
        place, term = count - 1 - point if backward else point, sign * known[point, 1]
        loss = _complement(max(-term, 0.0)) if parallel else term
        out[place, 0], out[place, 1] = sign * known[point, 0], loss if backward else min(loss, CERTAIN)
        for column in range(2, out.shape[1]):
            out[place, column] = first[int(known[point, 2]), column] + second[int(known[point, 3]), column]
    return count


@KERNELS
def lower_hulls(fronts: Matrix, starts: IntVector, corners: IntVector) -> int:
    """The rows at the corners of each front's convex hull (Andrew's monotone chain)."""
    count = 0
    for front in range(len(starts) - 1):
        first = count
        for row in range(starts[front], starts[front + 1]):
            while count > first + 1:
                before, last = fronts[corners[count - 2]], fronts[corners[count - 1]]
                if (before[1] - last[1]) * (fronts[row, 0] - last[0]) > (last[1] - fronts[row, 1]) * (
                    last[0] - before[0]
                ):
                    break
                count -= 1
            corners[count] = row
            count += 1
    return count


def _step_at(stairs: Matrix, first: int, end: int, use: float) -> int:
    """The first of these rows whose use is no less, or `end`."""
    size = end - first
    while size > 1:
        first += size // 2 if stairs[first + size // 2 - 1, 0] < use else 0
        size -= size // 2
    return first + (stairs[first, 0] < use)


def _row(starts: IntVector, which: int, node: int) -> int:
    """A list of n is a binary heap, of which nodes 1 to n - 1 lie after all the lists, and the rest are its entries."""
    size = starts[which + 1] - starts[which]
    return starts[which] + node + (starts[-1] if node < size else -size)


@KERNELS
def refine(
    table: Matrix,
    starts: IntVector,
    diagram: IntMatrix,
    room: Vector,
    limits: Matrix,
    ends: IntVector,
    lowering: int,
    count: int,
    cells: IntMatrix,
    out: Matrix,
) -> int:
    """Branch and bound over the combinations of several lists, breadth first. Returns the cells that are left.

    A cell is a node of each list's heap, and has the least of their figures. It is split until it is one combination,
    or is over the `room` or a completion bound; or until `out`, which gets the cells' figures, is half full.

    `table` has the amounts, the loss and two free columns. Amount i is tested by the staircase `limits` up to
    `ends[i + 1]`. With `lowering`, the second amount is minus the first, and so tells the greatest use in a cell.
    A `diagram` row is a list and the rows that follow if it works and if not; without any, losses add up.
    With a `count` of 0 it makes the heaps and starts at their roots.
    """
    lists, loss_column, most = len(starts) - 1, len(room), len(out) - len(diagram) - 2
    chances = out[most:]  # by row of the diagram, of failure and of success
    chances[0, 0], chances[0, 1], chances[1, 0], chances[1, 1] = 1.0, 0.0, 0.0, 1.0
    for which in range(0 if count else lists):
        size, cells[0, which] = starts[which + 1] - starts[which], 1
        for node in range(2 * size - 1, 0, -1):
            own = table[_row(starts, which, node)]
            for column in range(loss_column + 1 if node < size else 0):
                left, right = _row(starts, which, 2 * node), _row(starts, which, 2 * node + 1)
                own[column] = min(table[left, column], table[right, column])
            if len(diagram):
                own[-2], own[-1] = -math.expm1(-own[loss_column]), math.exp(-own[loss_column])
    count, coarse, rows = max(count, 1), True, cells[-1]
    while coarse and 0 < 2 * count <= most:
        kept, coarse = 0, False
        for cell in range(count):
            widest, width = 0, 0.0
            for which in range(lists):
                if (starts[which + 1] - starts[which]) > width * cells[cell, which]:
                    widest, width = which, (starts[which + 1] - starts[which]) / cells[cell, which]
            for half in range(2 if width > 1 else 1):
                child, figures, whole = cells[most + kept], out[kept], True
                figures[:] = 0.0
                for which in range(lists):
                    node = cells[cell, which]
                    child[which] = node = 2 * node + half if which == widest and width > 1 else node
                    rows[which] = row = _row(starts, which, node)
                    whole &= row < starts[-1]
                    for column in range(loss_column + 1):
                        figures[column] += table[row, column]
                fits = True
                for column in range(loss_column):
                    fits &= figures[column] <= room[column]
                if not fits:
                    continue
                for node in range(len(diagram)):
                    down, up = table[rows[diagram[node, 0]], -2], table[rows[diagram[node, 0]], -1]
                    for ending in range(2):
                        if_up, if_down = chances[diagram[node, 1], ending], chances[diagram[node, 2], ending]
                        chances[node + 2, ending] = up * if_up + down * if_down
                loss = _loss(chances[-1, 0], chances[-1, 1]) if len(diagram) else figures[loss_column]
                figures[loss_column] = loss = min(loss, CERTAIN)
                for which in range(len(ends) - 1):
                    step = _step_at(limits, ends[which], ends[which + 1], figures[which])
                    fits = step < ends[which + 1] and loss <= limits[step, 1]
                    if not fits:
                        break
                if fits:
                    kept, coarse = kept + 1, coarse or not whole
                    if lowering != FIXED and -figures[1] <= room[0]:
                        step = _step_at(limits, 0, ends[1], -figures[1]) + 1 if lowering == AT_GREATER_USE else 0
                        while step < ends[1] and limits[step, 1] > loss:
                            limits[step, 1] = loss
                            step += 1
        for cell in range(kept):
            for which in range(lists):
                cells[cell, which] = cells[most + cell, which]
        count = kept
    return count
