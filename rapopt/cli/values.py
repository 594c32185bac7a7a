"""The reading of flags' values. Numbers and their units go through the parser that tables and files use."""

import json
import math
import re
from decimal import Decimal
from typing import NamedTuple

from rapopt.api.sweep import MAX_POINTS
from rapopt.errors import Doubt, InputError, refuse_unwritable
from rapopt.io.problems import spelt_as
from rapopt.problem import Problem
from rapopt.problem.quantities import (
    KINDS,
    SilTarget,
    Typed,
    evident_mark,
    key_factor,
    number_and_unit,
    read_amount,
    read_quantity,
    read_typed,
)
from rapopt.problem.units import currency_of
from rapopt.problem.varying import find_number

LARGEST = 1e300
_COSTS = ("failure_cost", "downtime_cost")  # in the unit of the resource `cost`
NOT_LIMITS = ("mission_time", "target", *_COSTS)  # the other names that --vary takes
_GROUP = r"[1-9]\d{0,2}(?:,\d{3})+"  # such as 30,000


def pairs(flag: str, texts: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        refuse_unwritable(text, flag)
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name or not value:
            raise InputError(f"{flag} should be NAME=VALUE, not {text!r:.80}")
        if found.setdefault(name, value) != value:
            raise InputError(f"{flag} {name} is given twice")
    return found


def number_of(flag: str, name: str, text: str, problem: Problem | None = None, decimal: str | None = None) -> float:
    """With a problem, a name that is not a key's is a resource's, and the amount is put in that resource's unit."""
    try:
        if problem is None or (name in KINDS and name not in problem.resources):
            value = read_quantity(name, text, decimal)
        else:
            resource = spelt_as("cost" if name in _COSTS else name, problem.resources)
            value = read_amount(resource, text, dict(problem.resource_units), decimal)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    if not abs(value) < LARGEST:
        raise InputError(f"{flag}: {text!r:.60} is not a finite number")
    return value


def _setting(flag: str, text: str) -> object:
    try:
        if text.isalpha():
            return json.loads(text.lower())
        value = float(text)
    except ValueError:
        return text
    if math.isinf(value):
        raise InputError(f"{flag}: {text!r:.60} is not a finite number")
    return int(text.lstrip("0") or 0) if text.isdigit() else value


def read_params(texts: list[str] | None) -> dict[str, object]:
    return {
        name if "." in name else name.replace("-", "_"): _setting(f"--param {name}", text)
        for name, text in pairs("--param", texts).items()
    }


class Span(NamedTuple):
    """One --vary, as typed: a list of values, or a range's start, stop and step."""

    texts: list[str]
    is_range: bool


def _in_order(digits: list[str]) -> bool:
    numbers = list(map(int, digits))
    return sorted(numbers) in (numbers, numbers[::-1])


def _listed(flag: str, text: str, notes: list[str]) -> list[str]:
    """A comma parts the values, unless it is plainly a thousands separator."""
    if re.search(r";|,\s", text):
        parts = re.split(r"\s*;\s*" if ";" in text else r",\s+", text)
        return [own for part in parts for own in ([part] if ";" in text else _listed(flag, part, notes))]
    if len(marked := re.split(r",(?=[^\d.,+-])", text)) > 1:  # each begins with its currency
        return marked
    way_out = "write 30000,40000 or 30k,40k, or part the values with ';'"
    if not re.search(r"\d,0\d\d(?![\d.])", text) and not (evident_mark(text) and re.search(_GROUP, text)):
        values = text.split(",")
        if re.fullmatch(r"(?:[1-9]\d{0,2},\d{3},)+[1-9]\d{0,2},\d{3}", text) and not _in_order(values):
            notes.append(Doubt(f"{flag}: took {text} as {len(values)} values; for thousands, {way_out}"))
        return values
    values = re.findall(rf"[^\d,]*{_GROUP}(?:\.\d+)?[^\d,]*", re.sub(r"(,000),(?=[1-9]\d\d,)", r"\1 ,", text))
    values = [value.strip() for value in values]
    is_lone = len(values) == 1 and ",0" not in text  # such as $100,200,300
    if ",".join(values) != text or is_lone or len({value.count(",") for value in values}) > 1:
        raise InputError(f"{flag}: the commas in {text!r:.80} could part values or thousands; {way_out}")
    return [value.replace(",", "") for value in values]


def _mixes_units(name: str, values: list[Typed]) -> bool:
    """As in 30:50k, where 30k was surely meant."""
    scaling = [
        value for value in values if value.unit and not currency_of(value.unit) and key_factor(name, value.unit) != 1
    ]
    return bool(scaling) and not all(value.unit for value in values)


def read_spans(texts: list[str] | None, notes: list[str]) -> dict[str, Span]:
    spans = {}
    for name, text in pairs("--vary", texts).items():
        parts = text.split(":") if ":" in text else _listed(f"--vary {name}", text, notes)
        typed = [read_typed(part.strip()) for part in parts]
        if _mixes_units(name.rpartition(".")[2], [own for own in typed if own and any(own.readings.values())]):
            notes.append(
                Doubt(f"--vary {name}: only some of {text!r} have a unit; the others were taken as they stand")
            )
        if any(evident_mark(part) for part in parts):  # so 2,500 beside 30,000 is no fraction
            parts = [p.replace(",", "") if t and len(t.readings) == 2 else p for p, t in zip(parts, typed, strict=True)]
        spans[name.replace("-", "_") if name.replace("-", "_") in NOT_LIMITS else name] = Span(parts, ":" in text)
    return spans


def _values(name: str, span: Span, problem: Problem, decimal: str | None) -> list[float]:
    flag = f"--vary {name}"
    if "." in name and spelt_as(name, problem.resources) not in problem.resources:
        name = find_number(problem, name).key
    numbers = [number_of(flag, name, text, problem, decimal) for text in span.texts]
    if not span.is_range:
        return numbers
    if any(isinstance(number, SilTarget) for number in numbers):
        raise InputError(f"{flag}: bands have no steps between them; list them, as in SIL2,SIL3")
    units = [number_and_unit(text, decimal, 100)[1] for text in span.texts]
    # Steps are taken in decimal, so that 0.1:0.3:0.1 ends on 0.3. Without one, it is 1 of the unit typed.
    one = number_of(flag, name, f"1 {units[1] or units[0]}", problem) * (1 if numbers[1] >= numbers[0] else -1)
    start, stop, step = (Decimal(repr(number)) for number in (*numbers, one)[:3])
    if len(numbers) > 3 or not step or not 0 <= (stop - start) / step < MAX_POINTS:
        raise InputError(
            f"{flag}: should be START:STOP or START:STOP:STEP, "
            f"with a step that leads there in under {MAX_POINTS:,} values"
        )
    return [float(start + step * place) for place in range(int((stop - start) / step) + 1)]


def read_vary(spans: dict[str, Span], problem: Problem, decimal: str | None = None) -> dict[str, list[float]]:
    """In the problem's own units."""
    return {spelt_as(name, problem.resources): _values(name, span, problem, decimal) for name, span in spans.items()}
