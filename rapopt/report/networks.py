"""Lays a network out in columns, by the method of Sugiyama, Tagawa and Toda."""

import graphlib
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean

from rapopt.report.outline import END, START, Arrow
from rapopt.report.shapes import Shape, arrowhead, both_ways, wire

BETWEEN_COLUMNS, BETWEEN_ROWS = 38, 14
SWEEPS = 4  # of sorting each column by its neighbours' places


def _distances(start: int, arrows: Iterable[Arrow]) -> dict[int, int]:
    following = defaultdict(list)
    for tail, head in arrows:
        following[tail].append(head)
    found, waiting = {start: 0}, [start]
    for node in waiting:
        for head in following[node]:
            if head not in found:
                found[head] = found[node] + 1
                waiting.append(head)
    return found


def _rightwards(arrows: Sequence[Arrow]) -> list[Arrow]:
    """Each joined pair once, turned so that there is no loop."""
    come, to_go = _distances(START, arrows), _distances(END, [(head, tail) for tail, head in arrows])
    along = {node: come.get(node, 0) - to_go.get(node, 0) for arrow in arrows for node in arrow}
    turned: list[Arrow] = []
    for tail, head in sorted(arrows, key=lambda a: (a[::-1] in arrows, along[a[0]] - along[a[1]], along[a[0]])):
        if (tail, head) not in turned and (head, tail) not in turned:
            turned.append((head, tail) if tail in _distances(head, turned) else (tail, head))
    return turned


def _columns(pairs: Sequence[Arrow]) -> dict[int, int]:
    before = defaultdict(list)
    for tail, head in pairs:
        before[head].append(tail)
    columns: dict[int, int] = {}
    for node in graphlib.TopologicalSorter(before).static_order():
        columns[node] = 0 if node == START else 1 + max((columns[tail] for tail in before[node]), default=0)
    columns[END] = 1 + max(column for node, column in columns.items() if node != END)
    return columns


def _stacks(columns: dict[int, int], steps: Sequence[Arrow]) -> list[list[int]]:
    """Each column from the top, ordered so that few wires cross."""
    stacks = [sorted(node for node in columns if columns[node] == column) for column in range(columns[END] + 1)]
    height = {node: (place + 0.5) / len(stack) for stack in stacks for place, node in enumerate(stack)}
    for sweep in range(SWEEPS + 1):
        links = [step[::-1] for step in steps] if sweep % 2 else steps
        for stack in stacks[::-1] if sweep % 2 else stacks:
            stack.sort(key=lambda node: fmean([height[a] for a, b in links if b == node] or [height[node]]))
            height |= {node: (place + 0.5) / len(stack) for place, node in enumerate(stack)}
    return stacks


def network(members: Sequence[Shape], arrows: Sequence[Arrow]) -> Shape:
    """A wire that goes both ways is marked midway, since at its ends it may run into other wires' heads."""
    pairs = _rightwards(arrows)
    columns, routes = _columns(pairs), []
    shapes = dict(enumerate(members)) | dict.fromkeys([START, END], Shape(0, 0, 0, 0, ""))
    for tail, head in pairs:  # a long wire gets a place of its own in each column that it crosses
        crossed = dict(enumerate(range(columns[tail] + 1, columns[head]), len(shapes)))
        shapes |= dict.fromkeys(crossed, Shape(0, BETWEEN_ROWS, BETWEEN_ROWS / 2, BETWEEN_ROWS / 2, ""))
        columns |= crossed
        routes.append([tail, *crossed, head])
    stacks = _stacks(columns, [step for route in routes for step in itertools.pairwise(route)])
    height = max(sum(shapes[node].height + BETWEEN_ROWS for node in stack) for stack in stacks) - BETWEEN_ROWS
    left, svg, tops, sides = 0.0, "", {}, {}
    for stack in stacks:
        width, free = max(shapes[node].width for node in stack), height - sum(shapes[node].height for node in stack)
        gap = free / len(stack) if len(stack) > 1 else free
        gap, top = (gap, gap / 2) if gap >= BETWEEN_ROWS or len(stack) == 1 else (free / (len(stack) - 1), 0.0)
        for node in stack:
            shape, x = shapes[node], left + (width - shapes[node].width) / 2
            tops[node], sides[node] = top, (left, x, x + shape.width, left + width)
            svg += shape.at(x, top)
            top += shape.height + gap
        left += width + BETWEEN_COLUMNS
    for route in routes:
        first, last = route[0], route[-1]
        start = sides[first][2], tops[first] + shapes[first].leave
        path = f"M{start[0]:g} {start[1]:g}"
        for tail, head in itertools.pairwise(route):
            x1, y1, x2, y2 = (
                sides[tail][3],
                tops[tail] + shapes[tail].leave,
                sides[head][0],
                tops[head] + shapes[head].enter,
            )
            path += f"H{x1:g}C{x1 + 18:g} {y1:g} {x2 - 24:g} {y2:g} {x2 - 6:g} {y2:g}H{sides[head][1]:g}"
        svg += wire(path)
        if (last, first) not in arrows and last != END:
            svg += arrowhead(sides[last][1], tops[last] + shapes[last].enter)
        elif (first, last) not in arrows:
            svg += arrowhead(*start, -1)
        elif (last, first) in arrows:
            slope = math.atan2(y2 - y1, x2 - x1 - 24)  # at the middle of its last curve
            svg += both_ways((x1 + x2) / 2 - 3, (y1 + y2) / 2, math.degrees(slope))
    return Shape(left - BETWEEN_COLUMNS, height, tops[START], tops[END], svg)
