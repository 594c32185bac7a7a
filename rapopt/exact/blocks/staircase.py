"""Staircases: arrays whose rows are a surrogate use, which rises, and a loss, which falls.

A module's *front* lies under its designs: each is matched by a point with no more of either. Any further columns are
what a design near the point uses of each resource. Its *completion bound* lies over the designs that can be part of
one that beats the cutoff: each is matched by a point with no less of either.
"""

from collections.abc import Sized
from typing import TypeVar

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.exact.designs import Designs

USE, LOSS = 0, 1
Rows = TypeVar("Rows", bound=Sized)


class NoDesign(Exception):
    """No design fits, or none can beat the cutoff."""


def some(rows: Rows) -> Rows:
    if not len(rows):
        raise NoDesign
    return rows


def offsets(lists: list[Floats]) -> Ints:
    """Where each starts when they are joined, and where the last ends."""
    return np.array([0, *map(len, lists)]).cumsum()


def front_of(points: Floats) -> Floats:
    """The points that no other beats."""
    points = some(points).take(np.argsort(points[:, USE]), axis=0)
    loss = points[:, LOSS]
    points = points[np.append(True, loss[1:] < np.minimum.accumulate(loss)[:-1])]
    return points[np.append(points[:-1, USE] < points[1:, USE], True)]


def front_under(multipliers: Floats, designs: Designs) -> Floats:
    return front_of(np.column_stack([multipliers @ designs.weights, designs.loss]))


def completion_of(use: Floats, loss: Floats) -> Floats:
    """The points that allow more than any other."""
    return -front_of(-np.column_stack([use, loss]))[::-1]


def thinned(stairs: Floats, most: int, completion: bool = False) -> Floats:
    """A run of points becomes one with the best of each figure, so that a bound stays true."""
    if len(stairs) <= most:
        return stairs
    firsts = np.arange(most) * len(stairs) // most
    lasts = np.append(firsts[1:], len(stairs)) - 1
    fewer = stairs[firsts if completion else lasts]
    fewer[:, USE] = stairs[lasts if completion else firsts, USE]
    return fewer


def most_loss(completion: Floats, use: Floats) -> Floats:
    return np.append(completion[:, LOSS], -np.inf)[completion[:, USE].searchsorted(use)]


def allowed(completion: Floats, points: Floats) -> Bools:
    return points[:, LOSS] <= most_loss(completion, points[:, USE])
