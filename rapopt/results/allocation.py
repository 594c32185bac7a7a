"""A design's entries, and their forms as text and rows."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from rapopt.results.plain import with_resources

LEFT_OUT = "left out"


class Entry(dict[str, object]):
    """Plain data for JSON, whose keys can be read as attributes too. A subclass declares their types."""

    if not TYPE_CHECKING:

        def __getattr__(self, key: str) -> object:
            try:
                return self[key]
            except KeyError:
                raise AttributeError(key) from None


class Allocation(Entry):
    """One subsystem's part of a design. Without units, it is left out."""

    subsystem: str
    units: dict[str, int]
    strategy: str
    activities: list[str]
    parameters: dict[str, float]
    unreliability: float
    uses: dict[str, float]  # this and the importances are left out of a front's points
    birnbaum: float
    criticality: float
    repairers: int  # this and the reserve are there only with a crew
    reserve_percent: float
    test_interval: float  # hours; there only with proof tests
    running: int  # the units that start, under the strategy "mixed"
    choices: dict[str, object]  # under a strategy of the user's


def design_rows(design: Iterable[Allocation]) -> list[dict[str, object]]:
    """A row for each subsystem and component. A subsystem's own figures stand on its first row."""
    rows = []
    for entry in design:
        for place, (component, units) in enumerate((entry.units or {"": 0}).items()):
            row = {"subsystem": entry.subsystem, "component": component, "units": units, "strategy": entry.strategy}
            if not place:
                row["activities"] = "; ".join(entry.activities)
                row["parameters"] = "; ".join(f"{name}={value!r}" for name, value in entry.parameters.items())
                row |= {"choices": "; ".join(choice_texts(entry))} if entry.get("choices") else {}
                keys = (
                    "running",
                    "repairers",
                    "reserve_percent",
                    "test_interval",
                    "unreliability",
                    "birnbaum",
                    "criticality",
                )
                row = with_resources(row | {key: entry[key] for key in keys if key in entry}, entry.uses)
            rows.append(row)
    return rows


def choice_texts(entry: Allocation) -> list[str]:
    """Its strategy's own decisions."""
    if "running" in entry:
        return [f"{entry.running} running"]
    return [f"{key}={value}" for key, value in entry.choices.items()] if "choices" in entry else []


def entry_text(entry: Allocation) -> str:
    """Such as `2 x P-100, cold, coating`."""
    words = [" + ".join(f"{count} x {name}" for name, count in entry.units.items())]
    if not entry.units:
        return LEFT_OUT
    words += [*[entry.strategy] * (entry.strategy != "active"), *choice_texts(entry), *entry.activities]
    words += [f"{name}={value:.7g}" for name, value in entry.parameters.items()]
    if "repairers" in entry:
        words += [
            f"{entry.repairers} repairer{'s' * (entry.repairers != 1)}",
            *[f"reserve {entry.reserve_percent:g}%"] * bool(entry.reserve_percent),
        ]
    if "test_interval" in entry:
        words.append(f"tested every {entry.test_interval:g} h")
    return ", ".join(words)


def design_text(design: Iterable[Allocation]) -> str:
    return "; ".join(f"{entry.subsystem}: {entry_text(entry)}" for entry in design)
