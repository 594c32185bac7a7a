"""Units of time, rate, chance, money and measure, in the ways that people write them."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

Kind = Literal["time", "rate", "chance", "number"]
EXAMPLES = {
    "time": "h, min, days, weeks, months, years or 1000 h",
    "rate": "1/h, 1/yr, FIT or per 10^6 h",
    "chance": "% or ppm",
    "number": "none",
}


def _table(sizes: dict[str, float]) -> dict[str, float]:
    return {word: size for words, size in sizes.items() for word in words.split()}


_HOURS = _table(
    {
        "s sec secs second seconds sek sekunden secondes segundos": 1 / 3600,
        "min mins minute minutes minuten minuto minutos": 1 / 60,
        "h hr hrs hour hours std stunde stunden heure heures hora horas hs operatinghours ophrs flighthours fh": 1,
        "d day days tag tage tagen jour jours dia dias": 24,
        "w wk wks week weeks woche wochen semaine semaines semana semanas": 168,
        "mo mos mon mth mths month months monat monate monaten mois mes meses": 730,
        "y yr yrs year years a annum jahr jahre jahren an ans annee annees ano anos": 8760,
    }
)
_MULTIPLIERS = _table(
    {
        "k thousand thousands tsd tausend mille milliers mil miles": 1e3,
        "m mm mn mio mill million millions millionen millon millones": 1e6,
        "bn billion billions mrd milliarde milliarden milliard milliards": 1e9,
    }
)
_NAMED_RATES = _table({"fit fits": 1e-9, "fpmh pmh": 1e-6, "fph": 1, "fpy pa annual yearly": 1 / 8760})
_SHARES = _table(
    {"% percent pct prozent pourcent porcentaje": 0.01, "‰": 0.001, "ppm": 1e-6, "0-1 01 probability fraction": 1}
)
_COUNTS = {"units", "unit", "pcs", "pc", "ea", "each", "off", "no", "n", "k", "x", "stk", "stuck", "uds"}
_EVENTS = r"(?:1|f|fails?|failures?|faults?|events?|repairs?|ausfall|ausfalle|defaillances?|pannes?|fallos?|fallas?)"

_CURRENCY_CODES = "chf cad aud nzd sgd hkd mxn cny rmb sek nok dkk pln czk brl zar krw kr zł"
_CURRENCIES = {code: code for code in _CURRENCY_CODES.split()} | {
    **dict.fromkeys(["usd", "us$", "$us", "dollar", "dollars", "usdollar", "usdollars", "dolares"], "$"),
    **dict.fromkeys(["eur", "euro", "euros"], "€"),
    **{"gbp": "£", "jpy": "¥", "inr": "₹"},
}
_WRITTEN_WITH_A_DOLLAR = {"cad", "aud", "nzd", "sgd", "hkd", "mxn"}
_SIZES: dict[str, dict[str, float]] = {
    "kg": {"kg kgs": 1, "g": 1e-3, "mg": 1e-6, "t tonne tonnes": 1e3, "lb lbs": 0.45359237, "oz": 0.028349523125},
    "W": {"w watt watts": 1, "mW": 1e-3, "kw": 1e3, "mw": 1e6, "gw": 1e9, "btu/h btu/hr btuh": 0.29307107},
    "VA": {"va": 1, "kva": 1e3, "mva": 1e6},
    "Wh": {"wh": 1, "kwh": 1e3, "mwh": 1e6},
    "A": {"a": 1, "ma": 1e-3},
    "l": {"l dm3 litre litres liter liters": 1, "ml cm3 cc": 1e-3, "m3": 1e3, "ft3": 28.316846592, "gal": 3.785411784},
    "m2": {"m2": 1, "cm2": 1e-4, "mm2": 1e-6},
    "m": {"m": 1, "cm": 0.01, "mm": 1e-3},
    "h": {"h hr hrs hours": 1, "days": 24, "weeks": 168},
    "U": {"u": 1},
}
_MEASURES = {word: (base, size) for base, sizes in _SIZES.items() for word, size in _table(sizes).items()}
_NAMED_FLOWS = {
    "gpm": "gal/min",
    "cfm": "ft3/min",
    "lpm": "l/min",
    "lps": "l/s",
    "m3h": "m3/h",
    "tph": "t/h",
}  # US gallons
_SUPERSCRIPTS = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")


def folded(text: str) -> str:
    """In lower case and without accents."""
    if text.isascii():
        return text.lower()
    return "".join(sign for sign in unicodedata.normalize("NFKD", text) if not unicodedata.combining(sign)).casefold()


def with_carets(text: str) -> str:
    """`10⁻⁶` as `10^-6`. Unicode's own folding would make `10⁶` into 106."""
    text = unicodedata.normalize("NFKC", _SUPERSCRIPTS.sub(r"^\g<0>", text))
    return text.translate(str.maketrans("−–’×·٫٬", "--'xx.,"))


def _bare(unit: str) -> str:
    return re.sub(r"[\s.,_'()\[\]]+", "", folded(with_carets(unit))).replace("**", "^")


def multiplier(text: str) -> float | None:
    """Such as `k`, `000`, `x1000`, `10^6` or `E-6`."""
    text = _bare(text).lstrip("x*")
    if power := re.fullmatch(r"(?:10\^|(?:1|10)?e|10(?=-))([-+]?\d\d?)", text):
        return 10.0 ** int(power[1])
    if text in ("106", "109"):  # a superscript that was lost in copying
        return 10.0 ** int(text[2])
    if re.fullmatch("(000){1,3}s?", text):
        return 10.0 ** text.count("0")
    return float(text) if re.fullmatch(r"[1-9][0-9]{0,11}", text) else _MULTIPLIERS.get(text)


def _multiplier_before(text: str) -> float | None:
    """As it stands before a unit, with any linking word: `thousands of`, `milliers d'`. The d of `Tsd` is not one."""
    return multiplier(text) or multiplier(re.sub("(of|de|d)$", "", text))


def _hours(unit: str) -> float | None:
    if unit in _HOURS:
        return _HOURS[unit]
    for cut in range(1, len(unit)):
        times, hours = _multiplier_before(unit[:cut]), _HOURS.get(unit[cut:])
        # One letter multiplies only hours: "ms" is not a million seconds.
        if times and hours and (hours == 1 or not re.fullmatch("[a-z]{1,2}", unit[:cut])):
            return times * hours
    return None


def _per_hour(unit: str) -> float | None:
    if unit in _NAMED_RATES:
        return _NAMED_RATES[unit]
    if (small := multiplier(unit)) and small < 1:
        return small
    inverse = re.fullmatch(r"(.*?)([a-z]+)\^?-1", unit)
    per = inverse or re.fullmatch(r"(.*?)(?:/|per|pro|par|por|je)(.+)", unit)
    if per is None or not (hours := _hours(per[2])):
        return None
    above = re.sub(f"^{_EVENTS}$|(?!1){_EVENTS}$", "", per[1])
    times = (_SHARES.get(above) or multiplier(above)) if above else 1
    # "x 10^6 /h" is written both for a million times the rate and for a millionth of it.
    return times / hours if times and times <= 1 else None


@lru_cache(maxsize=1024)
def factor_of(kind: Kind, unit: str) -> float | None:
    """What turns a number in this unit into hours, events an hour or a share; None if the unit is not of that kind."""
    if len(unit := _bare(unit)) > 60:
        return None
    if unit in ("", "-", "optional"):
        return 1.0
    if kind == "time":
        times = None if unit in ("m", "mm") else multiplier(unit)  # "6m" could be minutes, months or millions
        return _hours(unit) or (times if times in (1e3, 1e4, 1e5, 1e6, 1e9) else None)
    if kind == "rate":
        return _per_hour(unit)
    return _SHARES.get(unit) if kind == "chance" else (1.0 if unit in _COUNTS else None)


def scaled(value: float, factor: float) -> float:
    """Rounded, so that 99.9% is the same number as 0.999."""
    return value if factor == 1 else float(f"{value * factor:.15g}")


def currency_of(unit: str) -> str | None:
    unit = unit.casefold()
    if unit in _CURRENCIES:
        return _CURRENCIES[unit]
    has_sign = 0 < len(unit) <= 3 and any(unicodedata.category(sign) == "Sc" for sign in unit)
    return unit if has_sign else None


class Measure(NamedTuple):
    """A resource's unit, as `size` times `base`. A bare multiplier, such as `k`, has no base."""

    base: str
    size: float
    money: bool = False


@lru_cache(maxsize=1024)
def measure_of(unit: str, money: bool = False) -> Measure | None:
    """`money` says that the resource is a cost, so that `m` is a million and not a metre."""
    unit = re.sub(r"(?i)\b(?:in|en) (?=\S)", "", unit)  # as in "USD in thousands"
    bare = _bare(unit).replace("^", "") if re.search("m[²³]|m\\^[23]", unit) else _bare(unit)
    if len(bare) > 40:
        return None
    if bare in ("teur", "t€"):
        return Measure("€", 1e3, money=True)
    for cut in range(1, len(bare)):
        for times, sign in ((bare[:cut], bare[cut:]), (bare[cut:], bare[:cut])):
            is_sign = sign in _CURRENCIES or len(sign) == 1
            if is_sign and (base := currency_of(sign)) and (size := _multiplier_before(times)):
                # "USD 2024" names a year's prices.
                return Measure(base, size if re.fullmatch("10*", f"{size:.0f}") else 1, money=True)
    if base := currency_of(bare):
        return Measure(base, 1, money=True)
    amount, _, per = _NAMED_FLOWS.get(bare, bare).partition("/")
    if (flowing := _MEASURES.get(amount)) and flowing[0] in ("l", "kg") and per in _HOURS:
        return Measure(f"{flowing[0]}/h", flowing[1] / _HOURS[per])
    known = _MEASURES.get(unit.strip()) or _MEASURES.get(bare)
    if known and not (bare in _MULTIPLIERS and (money or unit.strip().isupper())):
        return Measure(*known)
    times_only = multiplier(bare)
    return Measure("", times_only) if times_only and re.fullmatch("10+", f"{times_only:.0f}") else None


def own_unit(unit: str, money: bool = False) -> str:
    """The unit that a resource takes from its first amount: `$` from `$50k`, and none from `50k`."""
    measure = measure_of(unit, money)
    if measure is None or (measure.base and not (measure.money and measure.size > 1)):
        return unit
    return measure.base


@lru_cache(maxsize=1024)
def conversion(unit: str, into: str, money: bool = False) -> float:
    """The factor from one unit of a resource to another. Raises ValueError."""
    if _bare(unit) == _bare(into) and measure_of(unit, money) == measure_of(into, money):
        return 1.0
    target = measure_of(into, money)
    source = measure_of(unit, money or bool(target and target.money))
    if source is None:
        raise ValueError(f"the unit {unit!r} is not known; write the plain number")
    if target is None:
        if into and source.base and not source.money:
            raise ValueError(f"is in {unit}, but the resource is in {into}; convert it")
        return source.size if source.money or not source.base else 1.0
    if not source.base:
        return source.size / (target.size if target.money or not target.base else 1)
    bases = {source.base, target.base}
    if len(bases) == 1 or (source.money and not target.base) or ("$" in bases and bases & _WRITTEN_WITH_A_DOLLAR):
        return source.size / target.size
    raise ValueError(f"is in {unit}, but the resource is in {into}; convert it")
