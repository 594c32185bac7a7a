"""Reads the `.sol` file that an AMPL solver writes (D. M. Gay, "Hooking Your Solver to AMPL").

After a message and the line `Options` come: the number of options, and each; the numbers of constraints, of dual values
given, of variables and of values given; perhaps a tolerance; the duals; the values; and `objno 0 CODE`.
"""

import math
import re
from typing import NamedTuple

SOLVED, INFEASIBLE, FAILED = range(100), range(200, 300), range(500, 1000)
_MOST_OPTIONS = 4  # a larger count is 2 too large, and says that the tolerance is there


class Solution(NamedTuple):
    code: int | None  # None if the file has none
    values: list[float]  # every variable's, or none


def read_solution(data: bytes, variables: int) -> Solution | None:
    """None unless the file is whole, and is about that many variables."""
    parts = re.split(rb"(?m)^Options\r?\n", data)
    if len(parts) < 2:
        return None
    numbers, marker, ending = parts[-1].partition(b"objno")
    code = re.match(rb" +\d+ +(\d{1,3})[ \r]*(\n|(?<=\d{3})\Z)", ending)
    words = numbers.split()
    if not numbers.endswith(b"\n") or (marker and not code):  # the last number may have lost digits
        return None
    try:
        options = int(words[0])
        tolerance = options > _MOST_OPTIONS
        counts_at = 1 + options - 2 * tolerance
        _, duals, columns, given = map(int, words[counts_at : counts_at + 4])
        first = counts_at + 4 + tolerance + duals
        values = [float(word) for word in words[first:]]
    except (ValueError, IndexError):
        return None
    if min(options, duals) < 0 or len(words) != first + given or given not in (0, variables):
        return None
    if given and columns != variables:
        return None
    return Solution(int(code[1]) if code else None, values if all(map(math.isfinite, values)) else [])
