"""A design under each scenario and against each level of demand, the same on the terminal and on the page."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from rapopt.problem import Problem
from rapopt.report.numbers import near_one, number, rounded, share
from rapopt.report.pages import Section
from rapopt.report.plots import Drawing
from rapopt.results.plot import BLUE, axes_or_new, label_in_nines, nines, with_separators
from rapopt.results.solved import Evaluation, Result
from rapopt.results.terms import TERMS, terms_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_MARKED = 30  # levels that get a dot on the plot


def _scenarios(scored: Result | Evaluation, most: int) -> Section:
    terms, entries = terms_of(scored.problem), scored.scenarios
    worst = max((own for own in entries if own.weight), key=lambda own: own.unreliability, default=None)
    if len(entries) > most:
        entries = sorted(entries, key=lambda own: (not own.target, -own.unreliability))[:most]
    hours = {own.name: own.mission_time or scored.problem.mission_time for own in scored.problem.scenarios}
    timed = any(own != scored.problem.mission_time for own in hours.values())
    columns = {
        "scenario": [own.name + " (the worst)" * (own is worst and scored.risk == "worst") for own in entries],
        "weight": [share(own.weight) if own.weight else "0" for own in entries],
        "mission (hours)": [number(hours[own.name] or 0) * timed for own in entries],
        "measure": [TERMS[own.measure].figure * (own.measure != scored.measure) for own in entries],
        terms.figure: [near_one(own.reliability, own.unreliability) for own in entries],
        terms.complement: [rounded(own.unreliability) for own in entries],
        "floor": [f"{own.target:.12g}" if own.target else "" for own in entries],
        "MTTF (hours)": [rounded(own.mttf, 4) if "mttf" in own else "" for own in entries],
    }
    if any(columns["measure"]):
        columns["measure"] = [TERMS[own.measure].figure for own in entries]
        names = {terms.figure: "chance of working", terms.complement: "chance of failure"}
        columns = {names.get(name, name): cells for name, cells in columns.items()}
    shown = {name: cells for name, cells in columns.items() if any(cells)}
    text = f"{len(entries)} of {len(scored.scenarios):,}: any with a floor, then the worst." * (
        len(scored.scenarios) > most
    )
    return Section("In each scenario", text, list(shown), list(zip(*shown.values(), strict=True)))


def _joined(scored: Result | Evaluation, rows: int) -> bool:
    """Whether some of so many rows stand for several of the curve's levels."""
    return rows < len({own.level for own in scored.problem.demand_curve if own.share})


def _delivery_plot(scored: Result | Evaluation) -> Drawing | None:
    levels, failures = np.array([(own.level, own.unreliability) for own in scored.levels if own.level]).T
    if not (failures > 0).any():
        return None

    def draw(ax: "Axes") -> None:
        ax, heights = axes_or_new(ax), nines(np.maximum(failures, failures[failures > 0].min()))
        few = len(levels) <= MOST_MARKED
        stepped = not few or _joined(scored, len(scored.levels))
        ax.plot(levels, heights, color=BLUE, marker="o" * few, drawstyle="steps-pre" if stepped else "default")
        label_in_nines(ax, scored.problem)
        ax.set(xlabel="level of demand", ylabel="chance of delivering it")
        with_separators(ax.xaxis)

    return draw


def _levels(scored: Result | Evaluation, most: int) -> Section:
    """Where there are too many, neighbours are put together, and the chance is that at the highest of them."""
    rows = []
    for group in np.array_split(np.arange(len(scored.levels)), min(most, len(scored.levels))):
        last, part = scored.levels[group[-1]], sum(scored.levels[place].share for place in group)
        rows.append(
            [
                number(last.level),
                share(part),
                near_one(last.reliability, last.unreliability),
                rounded(last.unreliability),
            ]
        )
    text = "Each row has the share of the demands over the level before, and up to its own." * _joined(
        scored, len(rows)
    )
    header = ["level", "share", "chance of delivering it", "of falling short"]
    return Section("At each level of demand", text, header, rows, drawing=_delivery_plot(scored), redrawn=True)


def condition_sections(scored: Result | Evaluation, most: int) -> Iterator[Section]:
    """With at most so many rows each."""
    if scored.scenarios:
        yield _scenarios(scored, most)
    if scored.levels:
        yield _levels(scored, most)


def given_conditions(problem: Problem, most: int) -> Iterator[Section]:
    """As the inputs have them."""
    if scenarios := problem.scenarios:
        rows = []
        for own in scenarios[:most]:
            factors = own.rate_factor if isinstance(own.rate_factor, dict) else {"all": own.rate_factor}
            words = [f"rates of {name} × {factor:.12g}" for name, factor in factors.items() if factor != 1]
            words = words[:most] + [f"{len(words) - most:,} more"] * (len(words) > most)
            words += [f"{number(own.mission_time)} hours"] if own.mission_time else []
            words += [TERMS[own.measure].figure] if own.measure else []
            words += [f"at least {own.target:.12g}"] if own.target else []
            rows.append([own.name, f"{own.weight:.12g}", ", ".join(words) or "the problem's own"])
        text = f"The first {most} of {len(scenarios):,}." * (len(scenarios) > most)
        yield Section("Scenarios", text, ["scenario", "weight", "conditions"], rows, style="small")
    if curve := problem.demand_curve:
        levels, shares = np.array([(own.level, own.share) for own in curve]).T
        mean = number(float(levels @ shares / shares.sum()))
        text = f"{len(curve):,} levels, from {number(levels.min())} to {number(levels.max())}, with a mean of {mean}."
        rows = [[f"{own.level:.12g}", f"{own.share:.12g}"] for own in curve] if len(curve) <= most else []
        yield Section("Demand curve", text, ["level", "share"] * bool(rows), rows, style="small")
