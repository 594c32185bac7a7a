"""A safety sheet's row as the rates of hidden and of detected failures, and one time to repair."""

import math
from typing import cast

from rapopt.errors import Doubt
from rapopt.io.cells import Cell
from rapopt.io.headings import squeezed
from rapopt.io.parts.lives import Keys, rate_of
from rapopt.io.parts.values import Values
from rapopt.io.tidying import is_blank

SAFETY_KEYS = ("detected_rate", "diagnostic_coverage", "mrt")


def _split(rate: float, row: int, cells: list[Cell], values: Values) -> tuple[float, float]:
    """Into hidden and detected failures. Whether the rate holds both is for its header to say."""
    columns, life = values.columns, next(column for column in values.columns.lives if not is_blank(cells[column]))
    detected, coverage = (values.number(row, cells, key) for key in ("detected_rate", "diagnostic_coverage"))
    hidden = columns.says(life, "undetected")
    whole, place = not hidden and columns.says(life, "dangerous"), values.sheet.place(None, life)
    if detected is not None:
        if whole and detected > rate:
            raise values.sheet.error(row, values.keys["detected_rate"], "is over the rate of all dangerous failures")
        if not (hidden or whole or squeezed(values.sheet.header[life]) == "failurerate"):
            cause = "took it as the hidden failures alone; head it λDU if so, or λD if it holds the detected ones too"
            values.numbers.tell("hidden", life, Doubt(f"{place}: {cause}"))
        return rate - detected * whole, detected
    if coverage is None:
        return rate, 0.0
    if not 0 <= coverage <= 1 or (hidden and coverage == 1):
        raise values.sheet.error(row, values.keys["diagnostic_coverage"], "should be from 0 to under 100%")
    if hidden:
        return rate, rate * coverage / (1 - coverage)
    if not whole:
        cause = (
            "took it as all the dangerous failures, of which diagnostics find a share; head it λD if so, or else λDU"
        )
        values.numbers.tell("whole", life, Doubt(f"{place}: {cause}"))
    return rate * (1 - coverage), rate * coverage


def with_diagnostics(keys: Keys, row: int, cells: list[Cell], values: Values) -> Keys:
    """`keys` has the row's life first. An MRT is for hidden failures, so the mean repair time is by the rates."""
    (key, life), *repair = keys.items()
    if not (filled := [values.keys[own] for own in SAFETY_KEYS if values.word(row, cells, own)]):
        return keys
    if not 0 <= (rate := rate_of(key, life, None) if isinstance(life, float) else math.nan) < math.inf:
        raise values.sheet.error(row, filled[0], "needs a failure rate or an MTBF beside it", filled)
    hidden, detected = _split(rate, row, cells, values)
    keys = {**({key: life} if hidden == rate else {"failure_rate": hidden}), **dict(repair)}
    if (mrt := values.number(row, cells, "mrt")) is not None and hidden + detected > 0:
        keys["mttr"] = (hidden * mrt + detected * cast(float, keys.get("mttr", mrt))) / (hidden + detected)
    return keys | ({"detected_rate": detected} if detected else {})
