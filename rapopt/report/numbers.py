"""Numbers for a page: with separators and units, and only the digits that matter."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from rapopt.problem import Problem
from rapopt.problem.subsystem import Registry
from rapopt.results.allocation import LEFT_OUT, Allocation, choice_texts
from rapopt.results.plot import scientific
from rapopt.results.terms import HOURS_A_YEAR, band, terms_of

CURRENCY_SIGNS = ("$", "€", "£", "¥", "₹")  # they go before the amount
SMALLEST_SPELT = 1e-3  # a smaller chance is written with a power of ten
NEAREST_ONE_SPELT = 1e-7
LONGEST_EXACT = 7  # significant digits of an amount that are taken to have been typed
WORKED_OUT = 4  # significant digits of any other
NO_CHANGE = 1e-9  # relative; a smaller one is rounding
CENTS = 2  # decimals that are kept in a column of amounts, however large


def rounded(value: float, digits: int = 3) -> str:
    """To so many significant digits, but never fewer than the whole part has."""
    if not value or not math.isfinite(value):
        return "0" if not value else "∞"
    if not SMALLEST_SPELT <= abs(value) < 1e15:
        return scientific(value, digits)
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _digits(value: float) -> int:
    is_short = float(f"{value:.{LONGEST_EXACT}g}") == float(f"{value:.12g}")
    return LONGEST_EXACT if is_short else WORKED_OUT


def number(value: float) -> str:
    """A short decimal stays as it is, so that prices add up; one that was worked out is rounded."""
    return rounded(value, _digits(value))


def towards(value: float, *, up: bool, digits: int | None = None) -> float:
    """Rounded one way to the digits that `rounded`, or else `number`, shows, so that "at least" stays true."""
    digits = max(digits or _digits(value), len(f"{value:.0f}"))
    return float(Context(digits, ROUND_CEILING if up else ROUND_FLOOR).create_decimal(f"{value:.12g}"))


def aligned(values: Sequence[float]) -> list[str]:
    """A column of amounts, all with the same decimals unless that would lose a small one."""
    room = max(LONGEST_EXACT - 1 - len(f"{max(values):.0f}"), 0)
    exact = (n for n in range(max(room, CENTS) + 1) if all(float(f"{v:.{n}f}") == float(f"{v:.12g}") for v in values))
    smallest = min(filter(None, values), default=1.0)
    decimals = next(exact, min(room, max(WORKED_OUT - 1 - math.floor(math.log10(abs(smallest))), 0)))
    if any(0 < value < 10.0**-decimals or value >= 1e15 for value in values):
        return list(map(number, values))
    return [f"{value:,.{decimals}f}" for value in values]


def quantity(value: float, resource: str, problem: Problem) -> str:
    """Such as `$1,200` or `35 kg`."""
    unit = problem.resource_units.get(resource, "")
    return f"{unit}{number(value)}" if unit in CURRENCY_SIGNS else f"{number(value)}\N{NO-BREAK SPACE}{unit}".strip()


def near_one(reliability: float, unreliability: float, digits: int = 3) -> str:
    """With so many digits of its distance from 1, so it is never rounded up to that."""
    if reliability < 0.5 or not unreliability:
        return rounded(reliability, digits)
    if unreliability < NEAREST_ONE_SPELT:
        return f"1 − {scientific(unreliability, digits)}"
    return f"{1 - Decimal(f'{unreliability:.{digits - 1}e}'):f}"


def near_one_at_most(reliability: float, unreliability: float) -> str:
    """As `near_one`, but never under the value."""
    return near_one(towards(reliability, up=True, digits=3), towards(unreliability, up=False, digits=3))


def share(part: float) -> str:
    return "under 0.1%" if 0 < part < 0.001 else f"{100 * part:,.1f}%"


def percent(part: float) -> str:
    """To three digits, and never with a power of ten."""
    return f"{Decimal(f'{100 * part:.3g}'):,f}%" if math.isfinite(part) else "∞"


def signed_percent(change: float) -> str:
    return ("+" if change > 0 else "−") + percent(abs(change)) if abs(change) > NO_CHANGE else "none"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def joined(words: list[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def strategy_label(entry: Allocation) -> str:
    return Registry.built_in[entry.strategy].label if entry.strategy in Registry.built_in else entry.strategy


def units_text(entry: Allocation) -> str:
    """Its units, and the other choices made for it."""
    words = [" + ".join(f"{count:,} × {name}" for name, count in entry.units.items())]
    if not entry.units:
        return LEFT_OUT
    words += [*[strategy_label(entry)] * (entry.strategy != "active"), *choice_texts(entry), *entry.activities]
    for name, value in entry.parameters.items():
        shown = near_one(value, 1 - value, 4) if name.endswith("reliability") else rounded(value, 4)
        words.append(f"{name.replace('_', ' ')} {shown}")
    if "repairers" in entry:
        words.append(counted(entry.repairers, "repairer"))
        words += [f"reserve {number(entry.reserve_percent)}%"] * bool(entry.reserve_percent)
    if "test_interval" in entry:
        words.append(f"tested every {number(entry.test_interval)} h")
    return ", ".join(words)


def figure_columns(
    problem: Problem, reliability: float | None, unreliability: float | None, design: Sequence[Allocation] = ()
) -> dict[str, str]:
    """A design's figures in a table of designs, by header. Neighbours there may differ only in the fourth digit."""
    terms, failure = terms_of(problem), unreliability or 0.0
    columns = {"PFDavg": rounded(failure, 4), "band": band(problem, failure, design)} if terms.tested else {}
    columns[terms.figure] = near_one(reliability or 0.0, failure, 4)
    if problem.measured == "availability":
        columns["hours down a year"] = rounded(HOURS_A_YEAR * failure, 4)
    return dict.fromkeys(columns, "") if unreliability is None else columns
