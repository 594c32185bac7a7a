"""A row's life and repair, from whichever columns give them."""

import math
from typing import NamedTuple

from rapopt.errors import Doubt
from rapopt.io.cells import Cell
from rapopt.io.headings import LAW_KEYS, squeezed, unit_factor
from rapopt.io.parts.values import Values
from rapopt.io.sheets import CellError
from rapopt.io.tidying import is_blank
from rapopt.problem.component import FIT, LAW_PARAMETERS

AGREEMENT = 0.005  # two life columns may differ by rounding, up to this share of the failure rate
_CONSTANT = ("", "exponential", "exp", "constant", "fixed", "exponentiell", "exponentielle", "exponencial")
_CHANCES = ("reliability", "unreliability")
_SHARES = ("availability", "unavailability")

Keys = dict[str, object]


class _Given(NamedTuple):
    key: str
    value: float
    column: int


def rate_of(key: str, value: float, hours: float | None) -> float:
    """The constant failure rate that a life implies; NaN if it implies none."""
    if value < 0 or key in _SHARES or (key in _CHANCES and not hours):
        return math.nan
    if key in _CHANCES:
        return loss_of(key, value) / (hours or 1)
    if key == "mtbf":
        return 1 / value if value else math.inf
    return value * FIT if key == "fit" else value


def loss_of(key: str, chance: float) -> float:
    """Minus the logarithm of the chance of working, with all its digits."""
    if key.startswith("un"):
        return -math.log1p(-chance) if chance < 1 else math.inf
    return abs(math.log(chance)) if chance > 0 else math.inf


class Lives:
    def __init__(self, values: Values) -> None:
        self._values, self._columns, self._sheet = values, values.columns, values.sheet
        self._hours = values.columns.question.mission_time
        self._simple = [(values.columns.headings[column].key or "", column) for column in values.columns.lives]
        self._law_keys = [key for key in LAW_KEYS if key in values.keys]
        self._has_law = bool(self._law_keys) or "law" in values.keys
        self._repair_keys = [key for key in ("repair_rate", "mttr") if key in values.keys]
        self.from_availability = False
        # The key and the column of a life that nothing else in the table bears on, as in most tables.
        alone = len(self._simple) == 1 and not (self._has_law or self._repair_keys or self._columns.spans)
        self._only = self._simple[0] if alone and self._simple[0][0] not in _SHARES else None

    def read(self, row: int, cells: list[Cell]) -> Keys:
        values = self._values
        if self._only and not is_blank(cells[self._only[1]]):
            return {self._only[0]: values.at(row, cells, *self._only)}
        given = [
            self._over_the_mission(_Given(key, values.at(row, cells, key, column), column))
            for key, column in self._simple
            if not is_blank(cells[column])
        ]
        repair: Keys = {key: v for key in self._repair_keys if (v := values.number(row, cells, key)) is not None}
        if self._has_law and (law := self._law(row, cells, given)):
            return {"life": law, **repair}
        if not given:
            column = min([*self._columns.lives, *(values.keys[key] for key in self._law_keys)])
            raise self._sheet.error(row, column, "is empty, and no other column gives this part's life")
        if share := next((life for life in given if life.key in _SHARES), None):
            return self._with_availability(row, share, [life for life in given if life.key not in _SHARES], repair)
        life = given[0] if len(given) == 1 else self._agreed(row, given)
        return {life.key: life.value, **repair}

    def _over_the_mission(self, life: _Given) -> _Given:
        """A reliability for a time of its own, as under `Reliability (1 yr)`."""
        if (span := self._columns.spans.get(life.column, self._hours)) == self._hours:
            return life
        cause = f"is for {span:g} hours, which is not the mission time, so a constant failure rate was assumed"
        self._values.numbers.tell("span", life.column, Doubt(f"{self._sheet.place(None, life.column)}: {cause}"))
        return _Given("failure_rate", rate_of(life.key, life.value, span), life.column)

    def _with_availability(self, row: int, share: _Given, others: list[_Given], repair: Keys) -> Keys:
        """An availability ties the life to the repair time, so with one it gives the other."""
        up, down = (share.value, 1 - share.value)[:: 1 if share.key == "availability" else -1]
        life = self._agreed(row, others) if others else None
        if life and repair:
            return {life.key: life.value, **repair}
        self.from_availability = True
        if life and life.key not in _CHANCES and 0 < up < 1:
            return {life.key: life.value, "repair_rate": rate_of(life.key, life.value, None) * up / down}
        for key, value in repair.items():
            if isinstance(value, float) and value > 0 and up > 0:
                return {"failure_rate": (1 / value if key == "mttr" else value) * down / up, **repair}
        return {share.key: share.value}

    def _agreed(self, row: int, given: list[_Given]) -> _Given:
        only_chances = all(life.key in _CHANCES for life in given)
        rates = [rate_of(life.key, life.value, 1 if only_chances else self._hours) for life in given]
        if len(given) > 1 and not all(math.isclose(rate, rates[0], rel_tol=AGREEMENT) for rate in rates):
            verdict = "can't be checked against each other" if any(map(math.isnan, rates)) else "disagree"
            raise self._clash(row, given, "", verdict)

        def precision(life: _Given) -> tuple[bool, bool, int]:
            """A rate says more than a reliability, and the longest number was rounded least."""
            digits = len(f"{life.value:.12e}".split("e")[0].rstrip("0"))
            return self._columns.headings[life.column].firm, life.key != "reliability", digits

        def converted(life: _Given) -> bool:
            return unit_factor(life.key, self._columns.headings[life.column].unit) != 1

        plain = {life.key for life in given if not converted(life)}
        return max((life for life in given if life.key not in plain or not converted(life)), key=precision)

    def _clash(self, row: int, given: list[_Given], more: str, verdict: str) -> CellError:
        names = " and ".join(self._sheet.label(life.column) for life in given) + more
        cause = f"the columns {names} {verdict}; keep one, and clear or remove the other"
        return self._sheet.error(row, None, cause, [life.column for life in given])

    def _parameters(self, row: int, cells: list[Cell]) -> Keys:
        values = self._values
        life: Keys = {k: v for k in self._law_keys if k != "rates" and (v := values.number(row, cells, k)) is not None}
        if values.word(row, cells, "rates"):
            life["rates"] = values.items(row, cells, "rates", r",? +|; ?|\|")
        if "second_rate" in life and "rate" in life:
            life["rates"] = [life.pop("rate"), life.pop("second_rate")]
        return life

    def _implied_law(self, row: int, life: Keys) -> str:
        columns = [self._values.keys[key] for key in life if key in self._values.keys]
        headers = " ".join(squeezed(self._sheet.header[column]) for column in columns)
        if law := next((name for name in LAW_PARAMETERS if name in headers), ""):
            return law
        if life.keys() in ({"mu", "sigma"}, {"median", "sigma"}):
            return "lognormal"
        if life.keys() != {"shape", "scale"}:
            raise self._sheet.error(
                row, None, f"has {' and '.join(life)} but no law; add a column 'law', such as weibull", columns
            )
        if not any(word in headers for word in ("eta", "η", "char")) or "alpha" in headers:
            cause = "took shape and scale as a Weibull law's; a column 'law' would say"
            self._values.numbers.tell("law", None, Doubt(f"{self._sheet.source}: {cause}"))
        return "weibull"

    def _law(self, row: int, cells: list[Cell], given: list[_Given]) -> Keys | None:
        life, law = self._parameters(row, cells), squeezed(self._values.word(row, cells, "law"))
        only = given[0] if len(given) == 1 else _Given("", 0, 0)
        if not life and law in _CONSTANT:
            is_spare = law and only.key == "reliability" and only.value > 0
            return {"law": "exponential", "reliability": only.value} if is_spare else None
        law = law or self._implied_law(row, life)
        shape = life.get("shape") if len(life) == 1 else None
        if law == "weibull" and only.key == "mtbf" and isinstance(shape, float) and shape > 0.01:
            return {"law": law, "shape": shape, "scale": only.value / math.gamma(1 + 1 / shape)}
        if law in ("erlang", "gamma") and only.key == "failure_rate" and life.keys().isdisjoint(("rate", "scale")):
            raise self._sheet.error(
                row, only.column, f"a {law} life has no constant failure rate; name the column 'rate'"
            )
        if given:
            error = self._clash(row, given, " and the law", "can't be checked against each other")
            error.columns += tuple(
                self._values.keys[key] for key in ("law", *self._law_keys) if key in self._values.keys
            )
            raise error
        return {"law": "exponential" if law in _CONSTANT else law, **life}
