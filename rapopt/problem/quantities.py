"""Numbers as people type them, with separators and units: the one parser behind tables, problem files and flags."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from rapopt.problem.units import EXAMPLES, Kind, conversion, currency_of, factor_of, own_unit, scaled, with_carets

MAX_LENGTH = 120  # of a number with its unit
SIL_TARGETS = {"1": 0.9, "2": 0.99, "3": 0.999, "4": 0.9999}  # 1 - the most PFDavg of each band
MARKS = {"point": ".", "comma": ","}

_KEYS: dict[Kind, str] = {
    "time": "mission_time mtbf mttr mrt scale median test_interval",
    "rate": "failure_rate repair_rate rate rates second_rate fit detected_rate safe_rate",
    "chance": "reliability unreliability availability unavailability common_cause dormancy reduction target "
    "switch_reliability test_coverage diagnostic_coverage probability share weight",
}
KINDS: dict[str, Kind] = {key: kind for kind, keys in _KEYS.items() for key in keys.split()}
_RESOURCE_TABLES = ("limits", "uses", "per_unit", "fixed", "per_test", "per_repair")
_SUPPLY = ("demand", "capacity", "level")
_FREE_TEXT = ("reference", "total", "resource_units", "structure", "rate_factor")

_PARTS = re.compile(
    r"(?P<sign>[-+]?)(?P<before>[^\d.,+-]*?) ?(?P<late_sign>[-+]?)(?P<digits>[0-9.,' ]*[0-9][.,]?)"
    r"(?P<power>e[-+]?[0-9]{1,3})? ?"
    r"(?P<after>\D*|(?:/|%|per |pro |par |por |fail).*[a-z]|[a-z]+\^?(?:-1|[23])(?:/[a-z]+)?)",
    re.IGNORECASE,
)
_BARE = re.compile(r"[0-9]{1,40}(?:\.(?![0-9]{3}$)[0-9]{1,40})?").fullmatch
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])(\d{3}\1)*\d{3}|[1-9]\d?,(\d\d,)+\d{3}")  # in threes, or the Indian way


class SilTarget(float):
    """A target that was given as a band, such as SIL3, which means something only for a PFDavg."""


class Typed(NamedTuple):
    """A number under each decimal mark that could be meant, and the unit that came with it."""

    readings: dict[str, float]
    unit: str


def _plain_digits(digits: str, mark: str) -> str | None:
    whole, _, fraction = digits.partition(mark)
    if fraction and not (fraction.isdigit() or re.fullmatch(r"(\d{3} )+\d{1,3}", fraction)):
        return None
    if whole and not whole.isdigit():
        if not _GROUPED.fullmatch(whole):
            return None
        whole = re.sub(r"\D", "", whole)
    return f"{whole or 0}.{fraction.replace(' ', '') or 0}"


def bare_number(text: str) -> float | None:
    """The commonest forms, `1200` and `12.5`, which have no unit and are never in doubt, as `1.200` is."""
    return float(text) if _BARE(text) else None


def read_typed(text: str) -> Typed | None:
    if len(text) > MAX_LENGTH:
        return None
    if not text.isascii():
        text = re.sub(r"\d", lambda digit: str(int(digit[0])), with_carets(text))
    elif (value := bare_number(text)) is not None:
        return Typed(dict.fromkeys("." if "." in text else ".,", value), "")
    text = re.sub(r"(?<=\d) ?[x*] ?10(?:\^|\*\*|(?=-))(?=[-+]?\d)", "e", text)
    match = _PARTS.fullmatch(re.sub(r"(?<=\d[.,])--?(?= ?\D*$)", "00", text).lstrip("'"))  # "1.200,-" is a price
    if match is None or (match["sign"] and match["late_sign"]):
        return None
    before, digits, power = match["before"].strip(), match["digits"].strip(), match["power"] or ""
    if before and not currency_of(before):
        return None
    readings = {
        mark: float(match["sign"] + match["late_sign"] + plain + power)
        for mark, other in (".,", ",.")
        if (plain := _plain_digits(digits, mark)) and not (power and other in digits)
    }
    after = match["after"].strip()
    return Typed(readings, after if currency_of(after) and before else before + after) if readings else None


def evident_mark(text: str) -> str | None:
    """The decimal mark of a number such as `50,000` or `$1,200`, where the number itself leaves little doubt."""
    return "." if re.search(r"\d,000(?!\d)|(?<![Rr])\$|[£¥₹]", text) else None


def _settled(text: str, typed: Typed, decimal: str | None, at_most: float) -> float:
    readings = typed.readings
    possible = {value for value in readings.values() if value <= at_most} or set(readings.values())
    if len(possible) == 1:
        return possible.pop()
    mark = MARKS.get(decimal or "", decimal) or evident_mark(text)
    if mark is None and "." in text:
        if not currency_of(typed.unit):
            mark = "."
        elif ".000" in text:
            mark = ","
    if mark not in readings:
        low, high = sorted(readings.values())
        raise ValueError(f"{text!r} could be {high:g} or {low:g}; write it without a thousands separator")
    return readings[mark]


def number_and_unit(text: str, decimal: str | None = None, percent_at_most: float = float("inf")) -> tuple[float, str]:
    """A lone value, with no other cells to show its decimal mark. Raises ValueError."""
    with suppress(ValueError):
        return float(text), ""
    if (typed := read_typed(" ".join(text.split()))) is None:
        raise ValueError(f"should be a number, with or without a unit, not {text!r:.60}")
    at_most = percent_at_most if typed.unit == "%" else float("inf")
    return _settled(text, typed, decimal, at_most), typed.unit


def key_factor(key: str, unit: str) -> float | None:
    """From this unit to the key's own. None if the unit does not suit the key."""
    factor = factor_of(KINDS.get(key, "number"), unit)
    if key == "fit" and factor and factor_of("number", unit) is None:
        return scaled(factor, 1e9)
    return factor


def unit_error(key: str, unit: str) -> str:
    kind = KINDS.get(key, "number")
    way_out = "write the plain number" if kind == "number" else f"use one such as {EXAMPLES[kind]}"
    return f"the unit {unit!r} is not known for {key}; {way_out}"


def read_quantity(key: str, text: str, decimal: str | None = None) -> float:
    """The value of a key such as `mission_time` or `target`, in rapopt's own unit. Raises ValueError.

    >>> read_quantity("mission_time", "1.5y"), read_quantity("target", "99.9%")
    (13140.0, 0.999)
    >>> read_quantity("target", "SIL3")
    0.999
    """
    if key == "target" and (band := re.fullmatch(r"(?i)\s*sil[ _-]?(.*?)\s*", text)):
        if band[1] not in SIL_TARGETS:
            raise ValueError(f"the bands are SIL1 to SIL4, not {text!r:.60}")
        return SilTarget(SIL_TARGETS[band[1]])
    value, unit = number_and_unit(text, decimal, percent_at_most=100)
    if (factor := key_factor(key, unit)) is None:
        raise ValueError(unit_error(key, unit))
    return scaled(value, factor)


def is_money(resource: str) -> bool:
    return any(word in resource.lower() for word in ("cost", "price", "budget", "capex", "opex"))


def read_amount(resource: str, text: str, units: dict[str, str], decimal: str | None = None) -> float:
    """An amount in the resource's unit. A resource that is not in `units` gains the amount's. Raises ValueError."""
    value, unit = number_and_unit(text, decimal)
    if not unit:
        return value
    if unit == "%":
        return scaled(value, 0.01)
    money = is_money(resource)
    factor = conversion(unit, units.get(resource, ""), money)
    if not units.get(resource) and (own := own_unit(unit, money)):
        units[resource] = own
    return scaled(value, factor)


class Unread(str):
    """A text that stays in place of a number, and knows why it could not be read."""

    cause = ""


class WithUnits:
    """Turns the texts in a problem's data, such as `mtbf = "5 years"`, into numbers. `units` gains the resources'."""

    def __init__(self, units: dict[str, str]) -> None:
        self.units, self.changed = units, False
        self._supply: dict[str, str] = {}

    def convert(self, data: object, key: str = "") -> object:
        if isinstance(data, str):
            return self._number(key, data) if key in KINDS or key in (*_SUPPLY, "hourly_cost") else data
        if isinstance(data, list | tuple):
            return [self.convert(item, key) for item in data]
        if not isinstance(data, Mapping) or key in _FREE_TEXT:
            return data
        if key in _RESOURCE_TABLES:
            return {name: self._number(str(name), v, True) if isinstance(v, str) else v for name, v in data.items()}
        # The limits go first, to give the resources their units.
        limits = {"limits": self.convert(data["limits"], "limits")} if "limits" in data else {}
        return {
            name: self.convert(v, key if name in ("min", "max") else str(name)) for name, v in data.items()
        } | limits

    def _number(self, key: str, text: str, is_resource: bool = False) -> object:
        with suppress(ValueError):
            float(text)
            return text  # a plain number in quotes is a slip in the file, which the data model names
        self.changed = True
        try:
            if is_resource or key == "hourly_cost":
                return read_amount(key if is_resource else "cost", text, self.units)
            return read_amount("capacity", text, self._supply) if key in _SUPPLY else read_quantity(key, text)
        except ValueError as error:
            unread = Unread(text)
            unread.cause = str(error)
            return unread
