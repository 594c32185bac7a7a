"""A problem's data in words, for a page. Whatever keys were given are shown, so a new one needs nothing here."""

from collections.abc import Mapping

from rapopt.problem import Block, Component, Problem, Subsystem
from rapopt.report.numbers import counted, quantity, rounded

_NAMES = {"mtbf": "MTBF", "mttr": "MTTR", "fit": "FIT", "total": "for all n units"}
_HOURS = "\N{NO-BREAK SPACE}h"
_UNITS = dict.fromkeys(("mtbf", "mttr", "test_interval"), _HOURS)
_UNITS |= dict.fromkeys(("failure_rate", "detected_rate", "repair_rate"), "/h")
_SAID_APART = ("name", "components", "required", "min_units", "max_units", "strategy", "per_test")
INPUT_DIGITS = 12  # all that were typed


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        if value.keys() == {"min", "max"}:
            return f"{_value(value['min'])} to {_value(value['max'])}"
        return f"({', '.join(_setting(*item) for item in value.items())})"
    if isinstance(value, list | tuple):
        return " or ".join(map(_value, value))
    return rounded(value, INPUT_DIGITS) if isinstance(value, int | float) else str(value)


def _setting(key: str, value: object) -> str:
    name = _NAMES.get(key, key.replace("_", " "))
    if isinstance(value, bool):
        return name if value else f"no {name}"
    return _value(value) if key == "name" else f"{name} {_value(value)}{_UNITS.get(key, '')}"


def _amounts(amounts: Mapping[str, float], problem: Problem) -> list[str]:
    return [f"{name} {quantity(amount, name, problem)}" for name, amount in amounts.items()]


def _each_time(event: str, amounts: Mapping[str, float], problem: Problem) -> list[str]:
    return [f"{amount} per {event}" for amount in _amounts(amounts, problem)]


def rules_text(spec: Subsystem, problem: Problem) -> str:
    if spec.same_as:
        return f"the same as {spec.same_as}"
    fewest, most = spec.fewest_units, spec.max_units
    size = f"{fewest:,} or more units" if most is None else f"{fewest:,} to {most:,} units"
    words = [counted(fewest, "unit") if fewest == most else size, *[f"{spec.required:,} needed"] * (spec.required > 1)]
    words += ["or none"] * (spec.min_units == 0)
    words += [" or ".join(strategy.name for strategy in spec.redundancies)] * (spec.strategy != ("active",))
    words += [_setting(*item) for item in spec.to_dict().items() if item[0] not in _SAID_APART]
    return ", ".join(words + _each_time("unit and test", spec.per_test, problem))


def block_row(block: Block, problem: Problem) -> list[str]:
    """For one with copies or uses of its own."""
    rule, words = block.copies, []
    if rule:
        words.append(f"{_value(rule.fewest)} to {_value(rule.max)} copies, {rule.required:,} needed")
    words += [_setting("common_cause", block.common_cause)] * bool(block.common_cause)
    uses = ", ".join(_amounts(block.uses, problem))
    return [block.name, ", ".join(words), uses and f"the block itself: {uses}"]


def data_text(part: Component, problem: Problem) -> str:
    words = [_setting(*item) for item in part.to_dict().items() if item[0] not in ("name", "uses", "per_repair")]
    return ", ".join(words + _amounts(part.uses, problem) + _each_time("repair", part.per_repair, problem))
