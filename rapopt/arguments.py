"""Checks of the arguments that several of the public functions share."""

import math
import numbers
from typing import overload

from rapopt.errors import InputError, refuse_unwritable


def whole(name: str, value: object, least: int, most: float = math.inf) -> int:
    refuse_unwritable(value, name)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        span = f"{least} or more" if math.isinf(most) else f"from {least} to {most:,}"
        raise InputError(f"{name} should be a whole number, {span}, not {value!r}")
    return int(value)


@overload
def number(name: str, value: float, least: float, most: float = ...) -> float: ...
@overload
def number(name: str, value: object, least: float, most: float = ...) -> float | None: ...
def number(name: str, value: object, least: float, most: float = math.inf) -> float | None:
    if value is None:
        return None
    refuse_unwritable(value, name)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not least <= float(value) <= most:
        span = f"{least:g} or more" if math.isinf(most) else f"from {least:g} to {most:g}"
        raise InputError(f"{name} should be a number, {span}, not {value!r}")
    return float(value)


def seed_of(value: object) -> int:
    return whole("seed", 0 if value is None else value, 0, 2**62)


def check_progress(value: object) -> None:
    if value is not None and not callable(value):
        raise InputError(f"progress should be a function to call as the work goes on, not {value!r}")
