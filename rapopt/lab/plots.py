"""Gap box plots, convergence curves, performance profiles and critical-difference plots."""

import math
import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from rapopt.arrays import Floats
from rapopt.lab.records import RunBudget
from rapopt.results.plot import axes_or_new, legend_above, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

Effort = Literal["seconds", "evaluations"]

# Okabe and Ito's colours, which the colour-blind can tell apart. The dashes do the same in print.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
DASHES = ("-", "--", "-.", ":")
LINEAR_GAP = 1e-3  # below this the gap's axis is linear, so that it can show 0
LARGE_GAP = 0.03  # where no median is smaller, the whole axis is linear
LINEAR_SPAN = 10  # budgets within this factor of each other share a linear axis
BOX_HEIGHT = 0.5  # of a row
GRID_POINTS = 300
LABEL_WIDTH = 26  # characters
OVERHANG = 0.008  # of the axis of ranks, by which a bar passes the methods that it joins
LEAST_DEPTH = 5  # lines of text under that axis
ROOMY_ROWS = 6  # boxes whose labels fit at full size


class Run(NamedTuple):
    problem: str
    seed: int
    gap: float
    time_to_target: float | None
    steps: list[tuple[float, float]]  # of effort and gap


class MethodRuns(NamedTuple):
    """One method's runs. Its `style` is the same in every plot of a campaign."""

    title: str
    style: int
    budget: RunBudget
    runs: list[Run]

    @property
    def colour(self) -> str:
        return COLOURS[self.style % len(COLOURS)]


class Ranking(NamedTuple):
    """The methods, best first, and Friedman's test."""

    titles: list[str]
    ranks: list[float]
    problems: int
    chi_squared: float
    p: float
    critical_difference: float

    @property
    def cliques(self) -> list[tuple[int, int]]:
        """The first and last place of each longest run of methods that are not shown to differ."""
        from rapopt.lab.statistics import SIGNIFICANCE

        reach = self.critical_difference if self.p < SIGNIFICANCE else math.inf
        lasts = [sum(other - rank < reach for other in self.ranks) - 1 for rank in self.ranks]
        return [(first, last) for first, last in enumerate(lasts) if last > first and last not in lasts[:first]]

    def strokes(self) -> tuple[list["Stroke"], list["Label"]]:
        """The critical-difference plot, for any medium: across in ranks, and down in lines of text from the axis."""
        count, cliques = len(self.ranks), self.cliques
        end = 1 + self.critical_difference
        strokes = [Stroke(1, 0, count, 0), *(Stroke(rank, -0.3, rank, 0) for rank in range(1, count + 1))]
        strokes += [Stroke(1, -2, end, -2), *(Stroke(x, -2.2, x, -1.8) for x in (1, end))]
        labels = [Label(rank, -0.9, str(rank), "center") for rank in range(1, count + 1)]
        labels.append(Label(1, -2.9, f"critical difference {self.critical_difference:.2f}", "left"))
        for line, (first, last) in enumerate(cliques, 1):
            left, right = self.ranks[first] - OVERHANG * count, self.ranks[last] + OVERHANG * count
            strokes.append(Stroke(left, line / 2, right, line / 2, heavy=True))
        # From the worst, so that no two stems cross.
        for line, (title, rank) in enumerate(zip(self.titles[::-1], self.ranks[::-1], strict=True)):
            depth = len(cliques) / 2 + 1 + 1.2 * line
            strokes += [Stroke(rank, 0, rank, depth), Stroke(rank, depth, count, depth)]
            labels.append(Label(count + 2 * OVERHANG * count, depth, f"{title} ({rank:.2f})", "left"))
        return strokes, labels


class Stroke(NamedTuple):
    """A level or upright line, from its left or upper end."""

    x: float
    y: float
    to_x: float
    to_y: float
    heavy: bool = False


class Label(NamedTuple):
    x: float
    y: float
    text: str
    align: Literal["left", "center"]


def critical_difference(ranking: Ranking, ax: "Axes | None") -> "Axes":
    ax, (strokes, labels) = axes_or_new(ax), ranking.strokes()
    for x, y, to_x, to_y, heavy in strokes:
        colour, width = (COLOURS[0], 4) if heavy else ("black", 0.9)
        ax.plot([x, to_x], [y, to_y], color=colour, linewidth=width, zorder=2 + heavy, clip_on=False)
    for x, y, text, align in labels:
        ax.text(x, y, literal(text), ha=align, va="center")
    depth = max(max(label.y for label in labels) + 1, LEAST_DEPTH)
    ax.set(xlim=(0.95, max(stroke.to_x for stroke in strokes)), ylim=(depth, -3.6))
    ax.set_axis_off()
    return ax


def _titles(every: Sequence[MethodRuns]) -> list[str]:
    """Methods that were not run on the same problems say so."""
    problems = [frozenset(run.problem for run in series.runs) for series in every]
    if len(set(problems)) < 2:
        return [series.title for series in every]
    return [
        f"{series.title}, on {len(own)} of {len(frozenset().union(*problems))} problems"
        for series, own in zip(every, problems, strict=True)
    ]


def _in_percent(axis: "Axis") -> None:
    axis.set_major_formatter(lambda value, _: f"{100 * value:g}%")


def _gap_axis(every: Sequence[MethodRuns], axis: "Axis") -> None:
    finals = [[run.gap for run in series.runs if not math.isnan(run.gap)] for series in every]
    name = "x" if axis is axis.axes.xaxis else "y"
    if all(np.median(gaps) >= LARGE_GAP for gaps in finals if gaps):
        axis.axes.set(**{f"{name}lim": (-0.02, 1.02)})
    else:
        getattr(axis.axes, f"set_{name}scale")("symlog", linthresh=LINEAR_GAP, linscale=0.7)
        axis.axes.set(**{f"{name}lim": (-LINEAR_GAP / 5, 1.2)})
    _in_percent(axis)


def _in_plain_numbers(axis: "Axis") -> None:
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    low, high = axis.get_view_interval()
    if axis.get_scale() == "log":
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    else:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter("{x:,.8g}")
    axis.set_minor_formatter(NullFormatter())


def _line(ax: "Axes", series: MethodRuns, title: str, grid: Floats, heights: Floats) -> None:
    dashes = DASHES[series.style % len(DASHES)]
    ax.step(grid, heights, where="post", label=literal(title), color=series.colour, linestyle=dashes, clip_on=False)


def gap_boxes(every: Sequence[MethodRuns], ax: "Axes | None") -> "Axes":
    """Lying down, so that long labels fit. The box has the quartiles and the median, and the line the range."""
    ax = axes_or_new(ax)
    for place, series in enumerate(every):
        if gaps := [run.gap for run in series.runs if not math.isnan(run.gap)]:
            least, low, middle, high, most = np.percentile(gaps, [0, 25, 50, 75, 100])
            ax.plot([least, most], [-place] * 2, marker="|", color=series.colour, linewidth=1)
            ax.barh(-place, high - low, BOX_HEIGHT, low, color=series.colour, alpha=0.3)
            ax.vlines(middle, -place - BOX_HEIGHT / 2, -place + BOX_HEIGHT / 2, color=series.colour, linewidth=2.5)
    ax.set_yticks(-np.arange(len(every)), [literal(textwrap.fill(title, LABEL_WIDTH)) for title in _titles(every)])
    if len(every) > ROOMY_ROWS:
        ax.tick_params(axis="y", labelsize=max(10 * ROOMY_ROWS / len(every), 5))
    ax.set(ylim=(0.4 - max(len(every), 1), 0.6), xlabel="final gap")
    _gap_axis(every, ax.xaxis)
    return ax


def _gaps_at(run: Run, grid: Floats) -> Floats:
    """Before its first design, a run's gap is 1."""
    return np.array([1.0, *(gap for _, gap in run.steps)])[np.searchsorted([e for e, _ in run.steps], grid, "right")]


def convergence(every: Sequence[MethodRuns], by: Effort, ax: "Axes | None") -> "Axes":
    """A curve ends at its budget, or without one where its longest run did."""
    ax = axes_or_new(ax)
    every = [series._replace(runs=[run for run in series.runs if not math.isnan(run.gap)]) for series in every]
    every = [series for series in every if any(run.steps for run in series.runs)]
    budgets = [getattr(series.budget, by) for series in every]
    efforts = [[effort for run in series.runs for effort, _ in run.steps if effort > 0] or [1] for series in every]
    ends = [budget or max(own) for budget, own in zip(budgets, efforts, strict=True)]
    linear = any(budgets) and max(ends) <= LINEAR_SPAN * min(end for end in budgets if end)
    start = 0 if linear else 0.9 * min([*map(min, efforts), *ends], default=1)
    for series, title, end in zip(every, _titles(every), ends, strict=True):
        grid = (np.linspace if linear else np.geomspace)(start, end, GRID_POINTS)
        low, middle, high = np.percentile([_gaps_at(run, grid) for run in series.runs], [25, 50, 75], axis=0)
        _line(ax, series, title, grid, middle)
        ax.fill_between(grid, low, high, step="post", alpha=0.13, color=series.colour, linewidth=0)
        ax.scatter(end, middle[-1], s=18, color=series.colour, clip_on=False, zorder=3)
    ax.set(xscale="linear" if linear else "log", xlim=(start, max(ends, default=1)), xlabel=by)
    ax.set_ylabel("median gap")
    _in_plain_numbers(ax.xaxis)
    _gap_axis(every, ax.yaxis)
    legend_above(ax)
    return ax


def profile(every: Sequence[MethodRuns], target_gap: float, ax: "Axes | None") -> "Axes":
    """A method's share is of its runs that have a rival, each set against the fastest on that problem and seed."""
    ax = axes_or_new(ax)
    entries = Counter((run.problem, run.seed) for series in every for run in series.runs)
    if max(entries.values(), default=0) > 1:
        every = [own._replace(runs=[run for run in own.runs if entries[run.problem, run.seed] > 1]) for own in every]
        every = [series for series in every if series.runs]
    times = [np.array([run.time_to_target for run in series.runs], dtype=float) for series in every]
    fastest: dict[tuple[str, int], float] = {}
    for series, own in zip(every, times, strict=True):
        for run, time in zip(series.runs, own, strict=True):
            fastest[run.problem, run.seed] = np.fmin(time, fastest.get((run.problem, run.seed), math.nan))
    ratios = [
        own / [fastest[run.problem, run.seed] for run in series.runs] for series, own in zip(every, times, strict=True)
    ]
    grid = np.geomspace(1, 2 * max([5, *(r for own in ratios for r in own if math.isfinite(r))]), GRID_POINTS)
    for series, title, own in zip(every, _titles(every), ratios, strict=True):
        _line(ax, series, title, grid, (own <= grid[:, None]).mean(axis=1))
    ax.set(xscale="log", xlim=(1, grid[-1]), xlabel="time, as a multiple of the fastest method's")
    ax.set(ylim=(-0.02, 1.02), ylabel=f"runs within a gap of {100 * target_gap:g}%")
    _in_plain_numbers(ax.xaxis)
    _in_percent(ax.yaxis)
    legend_above(ax)
    return ax
