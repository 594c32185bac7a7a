"""What a table's headers mean, and the units that they name. The words themselves are in vocabulary.toml."""

import re
import tomllib
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from importlib import resources
from typing import NamedTuple

from rapopt.problem.quantities import KINDS, key_factor
from rapopt.problem.units import currency_of, factor_of, folded, measure_of

MAX_HEADER = 120  # a longer cell is a sentence
NAMING_KEYS = ("subsystem", "component", "either", "label")
SIMPLE_LIVES = ("reliability", "failure_rate", "mtbf", "fit", "unreliability", "availability", "unavailability")
LAW_KEYS = ("rate", "rates", "second_rate", "shape", "scale", "mu", "sigma", "median")
LIFE_KEYS = (*SIMPLE_LIVES, *LAW_KEYS)
TEXT_KEYS = (*NAMING_KEYS, "law", "strategy", "mixing", "switch_model", "voting", "layout", "train", "same_as")
SUPPLY_KEYS = ("demand", "capacity")
EVENT_KEYS = ("per_test", "per_repair")
DESIGN_KEYS = ("activities", "parameters", "repairers", "reserve_percent", "copies", "units", "running", "choices")
_FAILURES = ("failures", "fails", "ausfalle", "defaillances", "pannes", "fallos", "fallas")


class Spelling(NamedTuple):
    key: str
    rank: int
    firm: bool
    optional: bool = False


@cache
def _vocabulary() -> dict[str, dict[str, str]]:
    return tomllib.loads((resources.files("rapopt.io") / "vocabulary.toml").read_text("utf-8"))


@cache
def section(name: str) -> dict[str, str]:
    return _vocabulary()[name]


@cache
def meanings(name: str) -> dict[str, str]:
    """A section of the vocabulary, from each word to what it stands for."""
    return {word: meaning for meaning, text in section(name).items() for word in text.split()}


@cache
def words(name: str) -> frozenset[str]:
    return frozenset(section("words")[name].split())


@cache
def spellings() -> dict[str, Spelling]:
    listed = [(word, key, part) for part in ("firm", "further", "optional") for word, key in meanings(part).items()]
    return {
        word: Spelling(key, rank, part == "firm", part == "optional") for rank, (word, key, part) in enumerate(listed)
    }


def squeezed(text: str) -> str:
    return re.sub(r"[\W_]+", "", folded(text))


def words_in(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", folded(text))


@lru_cache(maxsize=1024)
def unit_factor(key: str, unit: str) -> float | None:
    """What turns a number under this unit into rapopt's own; None if the unit is not known for that key."""
    if key in (*TEXT_KEYS, *SUPPLY_KEYS, *EVENT_KEYS) or spellings().get(squeezed(unit), ("",))[0] == key:
        return 1.0
    return key_factor(key, unit)


@dataclass(frozen=True)
class Heading:
    key: str | None = None  # None for a possible resource
    unit: str = ""
    rank: int = 0
    firm: bool = False
    name: str = ""  # as a resource
    usual: str | None = None  # the usual resource that it is a word for
    per_unit: bool = False
    given: bool = False  # by the user, with --column
    extended: bool = False  # for all of a row's units together
    optional: bool = False

    @property
    def is_known(self) -> bool:
        return bool(self.usual) if self.key is None else unit_factor(self.key, self.unit) is not None


def name_and_unit(text: str) -> tuple[str, str]:
    text = text.translate(str.maketrans("（）［］％", "()[]%")).strip(" *:#") or text
    if bracketed := re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", text):
        return bracketed[1], bracketed[2].strip()
    worded = re.fullmatch(r"(?i)(.+?) (?:in|en) (\D.* .+)", text)
    if worded and (measure := measure_of(worded[2])) and measure.money:  # such as "Coût en milliers de €"
        return worded[1], worded[2]
    if len(text) > 1 and (text.endswith("%") or currency_of(text[-1])) and not re.search(r"\s\w{1,2}.$", text):
        return text[:-1], text[-1]
    return text, ""


def hours_spanned(unit: str) -> float | None:
    """The time that a reliability is for, from such as `1 yr` or `at 8760 h`."""
    return factor_of("time", re.sub(r"(?i)^(?:t ?=|@|at|over|for) ?", "", unit)) if re.search(r"\d", unit) else None


def _only_the_unit(key: str, unit: str) -> str:
    """Without the words around it, as in `λ (1/h)`, `h @ 25 °C`, `each` or `/ years`."""
    unit = re.sub(r"(?i)(@|\bat\b)? ?-?\d+ ?(° ?[CF]|C\b)|\beach\b|(\bper|/) ?(unit|part|piece)\b|[()\[\]]", " ", unit)
    idle = {word for word, spelling in spellings().items() if spelling.key == key} | words("qualifier")
    parts = [part for part in unit.strip(" ,;").split() if squeezed(part) not in idle | words("symbol")]
    unit = " ".join(parts).strip(" ,;")
    return re.sub(r"^([^\W\d]+) ?[x×*] ?(\S+)$", r"\2 \1", unit.lstrip("/ ")) if KINDS.get(key) == "time" else unit


def _with_unit(known: Spelling, unit: str) -> Heading:
    key = known.key
    if key in ("reliability", "unreliability") and (unit == "t" or hours_spanned(unit)):
        return Heading(key, "" if unit == "t" else unit, known.rank)
    if unit_factor(key, unit) is None and unit_factor(key, plain := _only_the_unit(key, unit)) is not None:
        return Heading(key, plain, known.rank, optional=known.optional)
    return Heading(key, unit, known.rank, known.firm, optional=known.optional)


def _named_rate(own: str, unit: str) -> Heading:
    if unit and own == "1/yr":
        own = unit if factor_of("rate", unit) else f"{unit}/yr"
    return Heading("failure_rate", own)


def _as_key(name: str, unit: str) -> Heading | None:
    known, whole = spellings().get(squeezed(name)), spellings().get(squeezed(name + unit))
    if whole and not whole.firm and unit.isalpha() and not (known and unit_factor(known.key, unit)):
        return Heading(whole.key, rank=whole.rank, optional=whole.optional)  # such as "β (CCF)"
    if known:
        return _with_unit(known, unit)
    if own := section("rates").get(squeezed(name)):
        return _named_rate(own, unit)
    if squeezed(name) in _FAILURES and unit and factor_of("rate", unit):
        return Heading("failure_rate", unit)
    twice = [spellings().get(squeezed(part)) for part in name.split("/")]
    if len(twice) == 2 and twice[0] and twice[1] and twice[0].key == twice[1].key:
        return Heading(twice[0].key, unit, len(spellings()))  # such as "Subsystem / Function"
    return _key_and_unit(name, unit)


def _key_and_unit(name: str, unit: str) -> Heading | None:
    """A key's name that runs on into its unit, as `mtbf_years` does."""
    parts = re.findall(r"[^\s_,/]+|/", re.sub(r"(?<=\d),(?=\d)", "", name))
    for cut in range(len(parts) - 1, 0, -1):
        head = squeezed("".join(parts[:cut]))
        known = Spelling("failure_rate", 0, False) if head in _FAILURES else spellings().get(head)
        if known is None or known.key in TEXT_KEYS or parts[cut - 1] == "/":
            continue
        rest = re.sub(r"(?i)^(in|en) ", "", " ".join(parts[cut:]))
        heading = _with_unit(known, f"{rest} {unit}".strip())
        if known.key in SUPPLY_KEYS:
            fits = measure_of(rest) is not None
        else:
            fits = bool(unit_factor(known.key, rest) or unit_factor(known.key, heading.unit))
            fits = fits or (KINDS.get(known.key) == "chance" and bool(hours_spanned(heading.unit)))
        # After a life column's name, any other words are its unit, known or not.
        is_life = known.firm and known.key in ("mtbf", "mttr", "failure_rate", "repair_rate") and len(parts[0]) > 2
        if is_life or (fits and (heading.unit or head not in _FAILURES)):
            return heading
    return None


def _qualified_key(name: str, unit: str) -> Heading | None:
    """Such as `Unit MTBF`, `Shape β` or `Predicted FIT`, whose first word adds nothing."""
    first, _, rest = name.partition(" ")
    heading = _as_key(rest, unit) if rest else None
    if heading is None or heading.key not in KINDS.keys() | {"shape"} or unit_factor(heading.key, heading.unit) is None:
        return None
    said_twice = spellings().get(squeezed(first), ("",))[0] == heading.key
    return replace(heading, firm=False) if said_twice or squeezed(first) in words("qualifier") else None


def _as_resource(name: str, unit: str) -> Heading:
    usual = meanings("resources") | meanings("foreign_resources")
    parts = re.findall(r"[^\s_,/]+|/", name)
    ends_in_unit = len(parts) > 1 and not unit and parts[-1][0] not in "123456789" and measure_of(parts[-1])
    if ends_in_unit and squeezed(parts[-2]) in {*usual, "in", "en"}:
        *parts, unit = parts
    said = {*words_in(name), *words_in(unit)}
    parts = [part.casefold() for part in parts]
    plain = [part for part in parts if part not in ("unit", "per", "each", "/", "in")] or parts
    joined = "".join(plain).removeprefix("unit")
    own = (joined if squeezed(joined) in meanings("resources") else "_".join(plain)).strip(".")
    core = [
        word
        for word in words_in(own)
        if word in usual or word not in words("each") | words("extended") | words("price")
    ]
    unit = re.sub(r"(?i)[ ,]*(/|\bper\b)? ?\b(unit|each|ea|piece|pc|stück|total|in)\b\.?", "", unit).strip()
    return Heading(
        unit=unit,
        firm=own in meanings("resources"),
        name=own,
        usual=usual.get(core[0]) if len(core) == 1 else None,
        per_unit=bool(said & words("per_unit")) or squeezed(name).startswith("unit"),
        extended=bool(said & words("extended")),
    )


def resource_heading(text: str) -> Heading:
    """The header as a resource's, even if it is a key's too."""
    return _as_resource(*name_and_unit(text))


@lru_cache(maxsize=4096)
def read_heading(text: str) -> Heading:
    """`MTBF (h)`, `mtbf_hours`, `Unit cost [EUR]`, `Reliability %`, `Cost per test`."""
    if not 0 < len(text) <= MAX_HEADER:
        return Heading()
    name, unit = name_and_unit(text)
    if event := re.fullmatch(r"(.*?)[ _]*(?:(?<![a-z])per[ _]|/ ?)(?:proof[ _])?(test|repair)[ _.:]*(.*)", name, re.I):
        resource = _as_resource(event[1] or event[3] or "cost", unit)
        return replace(resource, key=f"per_{event[2].lower()}", firm=False)
    return _as_key(name, unit) or _qualified_key(name, unit) or _as_resource(name, unit)
