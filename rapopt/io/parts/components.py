"""A subsystem's components: one for each of its rows, or one for all the rows of a bill of materials."""

import math
from collections import Counter
from dataclasses import replace
from typing import cast

from rapopt.errors import Doubt
from rapopt.io.parts.groups import Group, PartRow
from rapopt.io.parts.lives import Keys, loss_of, rate_of
from rapopt.io.parts.values import Values
from rapopt.io.tidying import rows_text

# Parts in series have one of each between them.
WHOLE_KEYS = ("common_cause", "dormancy", "capacity", "stock", "keep", "error_factor")


def alternatives(group: Group, values: Values) -> list[Keys]:
    sheet, columns, parts = values.sheet, values.columns, group.parts
    if columns.name == columns.label:
        parts = [part._replace(name=f"row {part.row}" if parts[1:] else group.name) for part in parts]
    first_rows: dict[str, int] = {}
    for part in parts:
        if (first := first_rows.setdefault(part.name, part.row)) != part.row:
            cause = f"duplicate component name {part.name!r} in subsystem {group.name!r} (see row {first})"
            cause += "; if it is in another train, fill that in on each row" * ("train" in values.keys)
            raise sheet.error(part.row, columns.name, f"{cause}; for a bill of materials, give --rows parts")
    for key in ("common_cause", "dormancy", "test_coverage"):
        if key in values.keys:
            _share(key, group, values)
    return [{"name": part.name, **part.keys} for part in parts]


def _share(key: str, group: Group, values: Values) -> None:
    """One value among a subsystem's rows is for them all; else the optimum would be the part whose cell is blank."""
    given, column = {part.keys[key] for part in group.parts if key in part.keys}, values.keys[key]
    if not given or not (blank := [part for part in group.parts if key not in part.keys]):
        return
    place, none = values.sheet.place(blank[0].row, column), "100%" if key == "test_coverage" else "0"
    if len(given) > 1:
        cause = f"is empty, though other rows of {group.name!r} give their own; give it one too, even if {none}"
        values.numbers.tell("differs", column, Doubt(f"{place}: {cause}"))
        return
    values.numbers.tell(
        "shared", column, f"{place}: is empty, so it has its subsystem's {key}; write {none} if it is not so"
    )
    for part in blank:
        part.keys[key] = next(iter(given))


def _number(keys: Keys, key: str) -> float:
    value = keys[key]
    assert isinstance(value, float)
    return value


def _tidy(value: float) -> float:
    return float(f"{value:.15g}")


class _Assembly:
    """Parts in series, each `quantity` times."""

    def __init__(self, parts: list[PartRow], values: Values) -> None:
        self._parts, self._values = parts, values

    def _refuse(self, part: PartRow, cause: str, key: str | None = None) -> Exception:
        reason = "with --rows parts" if self._values.columns.question.rows == "parts" else "as a failure mode"
        return self._values.sheet.error(part.row, self._values.keys.get(key or ""), f"{reason}, {cause}")

    def _key(self, part: PartRow) -> str:
        return next(iter(part.keys))

    def _rate(self, part: PartRow) -> float:
        key, life = self._key(part), part.keys.get("life")
        hours = self._values.columns.question.mission_time
        if isinstance(life, dict) and life["law"] == "exponential" and len(life) == 2:
            own = next((name for name in ("rate", "scale", "reliability") if name in life), "")
            rate = rate_of(own.replace("scale", "mtbf"), life.get(own, math.nan), hours)
        else:
            rate = math.nan if isinstance(life, dict) else rate_of(key, _number(part.keys, key), hours)
        if not 0 <= rate < math.inf:
            raise self._refuse(
                part,
                "its life can't be added to the others': give them all constant rates, or all chances (with rates, "
                "these need the mission time), or all Weibull laws of one shape",
            )
        return rate * part.quantity

    def life(self) -> Keys:
        parts, keys = self._parts, {self._key(part) for part in self._parts}
        for good, bad in (("reliability", "unreliability"), ("availability", "unavailability")):
            if keys <= {good, bad}:
                for part in parts:
                    if not 0 <= _number(part.keys, self._key(part)) <= 1:
                        raise self._refuse(part, f"{self._key(part)} should be from 0 to 1")
                loss = math.fsum(p.quantity * loss_of(self._key(p), _number(p.keys, self._key(p))) for p in parts)
                return {bad: -math.expm1(-loss)} if loss < math.log(2) else {good: math.exp(-loss)}
        if weibull := self._weibull():
            return {"life": weibull}
        rates = [self._rate(part) for part in parts]
        detected = [cast(float, part.keys.get("detected_rate", 0.0)) * part.quantity for part in parts]
        life: Keys = {"failure_rate": _tidy(sum(rates))} | (
            {"detected_rate": _tidy(sum(detected))} if any(detected) else {}
        )
        if any("test_coverage" in part.keys for part in parts):
            life["test_coverage"] = _mean([cast(float, part.keys.get("test_coverage", 1.0)) for part in parts], rates)
        repairs = [hidden + found for hidden, found in zip(rates, detected, strict=True)]
        return life | self._repair(repairs) | self._weighted(repairs)

    def _weibull(self) -> Keys | None:
        laws = [law for part in self._parts if isinstance(law := part.keys.get("life"), dict)]
        if len(laws) < len(self._parts) or any(law.keys() != {"law", "shape", "scale"} for law in laws):
            return None
        shape, least = laws[0]["shape"], min(law["scale"] for law in laws)
        if any((law["law"], law["shape"]) != ("weibull", shape) for law in laws) or not (shape > 0.1 and least > 0):
            return None
        hazard = sum(
            part.quantity * (least / law["scale"]) ** shape for part, law in zip(self._parts, laws, strict=True)
        )
        return {"law": "weibull", "shape": shape, "scale": least / max(hazard, 1e-20) ** (1 / shape)}

    def _repair(self, rates: list[float]) -> Keys:
        """The mean time to repair is that of the part which has failed."""
        if not any("mttr" in part.keys or "repair_rate" in part.keys for part in self._parts):
            return {}
        times = []
        for part in self._parts:
            key = "mttr" if "mttr" in part.keys else "repair_rate"
            if key not in part.keys or not _number(part.keys, key) > 0:
                raise self._refuse(
                    part, "it needs a repair time over 0, since other parts of its assembly have one", "mttr"
                )
            times.append(_number(part.keys, key) if key == "mttr" else 1 / _number(part.keys, key))
        return {"mttr": _mean(times, rates)}

    def _weighted(self, rates: list[float]) -> Keys:
        tables = [table if isinstance(table := part.keys.get("per_repair"), dict) else {} for part in self._parts]
        names = dict.fromkeys(name for table in tables for name in table)
        means = {name: _mean([table.get(name, 0.0) for table in tables], rates) for name in names}
        return {"per_repair": means} if means else {}

    def rest(self, life: Keys) -> Keys:
        uses: Counter[str] = Counter()
        for part in self._parts:
            amounts = part.keys["uses"]
            assert isinstance(amounts, dict)
            uses.update({name: amount * part.quantity for name, amount in amounts.items()})
            for key in part.keys.keys() & {"mttr", "repair_rate", "per_repair"} if "failure_rate" not in life else ():
                raise self._refuse(part, f"{key} needs constant failure rates", key)
        keys: Keys = {"uses": {name: _tidy(amount) for name, amount in uses.items()}}
        for key in WHOLE_KEYS:
            for part in self._parts:
                if key in part.keys and keys.setdefault(key, part.keys[key]) != part.keys[key]:
                    raise self._refuse(part, f"{key} is for the whole assembly; give it once", key)
        return keys


def _mean(values: list[float], weights: list[float]) -> float:
    weights = weights if any(weights) else [1.0] * len(values)
    return _tidy(sum(value * weight for value, weight in zip(values, weights, strict=True)) / sum(weights))


def in_series(parts: list[PartRow], values: Values) -> Keys:
    """The life and repair of a unit that needs all these parts."""
    return _Assembly(parts, values).life()


def assembly(group: Group, values: Values) -> list[Keys]:
    """One component, or none if no part of it is fitted."""
    parts = [part for part in group.parts if part.quantity]
    if "test_coverage" in values.keys:
        _share("test_coverage", replace(group, parts=parts), values)
    if unfitted := [part.row for part in group.parts if not part.quantity]:
        values.columns.notes.append(f"{values.sheet.source}: left out {rows_text(unfitted)}, with a quantity of 0")
    if len(parts) == 1 and parts[0].quantity == 1:
        return [{"name": group.name, **parts[0].keys}]
    if not parts:
        return []
    whole = _Assembly(parts, values)
    life = whole.life()
    return [{"name": group.name, **life, **whole.rest(life)}]
