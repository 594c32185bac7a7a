"""Turns a row over whole variables into rows of small whole numbers, which no solver's tolerance can blur."""

import math
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.tolerances import LIMIT_TOLERANCE, common_step

# A solver's binaries may be off by 1e-6 or so. Times this many steps, that is still well under one step.
MOST_STEPS = 2**17
MOST_STEPS_IN_ALL = 2**22  # SCIP forgives a row 1e-7 of its total, which must be under one step too
DIGITS, BASE = 4, 2**12  # together 48 bits, which is finer than the tolerance of a limit


class WholeRow(NamedTuple):
    """coefficients . x <= most. Every x that meets the original row meets it; with `exact`, hardly another does."""

    coefficients: Ints
    most: int
    exact: bool

    def digits(self) -> list["WholeRow"]:
        """As in long addition, the lowest first. Each but the last passes a carry to the next."""
        rows, (coefficients, most, _) = [], self
        for _ in range(DIGITS - 1):
            rows.append(WholeRow(coefficients % BASE, most % BASE, True))
            coefficients, most = coefficients // BASE, most // BASE
        return [*rows, WholeRow(coefficients, most, True)]


def whole_row(amounts: Floats, tops: Floats, limit: float, fine: bool) -> WholeRow | bool:
    """The row amounts . x <= limit, for x from 0 to `tops`; or whether it holds, where no x changes that.

    Amounts with a common step become their numbers of steps. Others are rounded down, to `MOST_STEPS` of the largest
    or, with `fine`, to all the digits.
    """
    eased = amounts - LIMIT_TOLERANCE * np.abs(amounts)
    room = limit - np.minimum(eased, 0) @ tops
    if room < 0 or np.maximum(amounts, 0) @ tops <= limit:
        return bool(room >= 0)
    fits = eased <= room  # the others' variables must be 0, so their size says nothing of the row's
    largest = float(np.abs(amounts[fits]).max(initial=0.0))
    size = max(largest, abs(limit))
    step = common_step(np.abs(amounts[fits]))
    whole = np.zeros(len(amounts), np.int64)
    if step and largest <= step * MOST_STEPS and size <= step * MOST_STEPS_IN_ALL:
        whole[fits], exact = np.rint(amounts[fits] / step), True
        most = math.floor(limit / step + LIMIT_TOLERANCE * size / step)
    else:
        unit, exact = max(size / (BASE**DIGITS if fine else MOST_STEPS), math.ulp(0.0)), False
        whole[fits], most = np.floor(eased[fits] / unit), math.floor(limit / unit)
    whole[~fits] = most - int(np.minimum(whole, 0) @ tops) + 1
    return WholeRow(whole, most, exact)
