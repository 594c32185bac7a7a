"""Draws a front, and has the axis in nines that other plots share."""

import math
import textwrap
from collections.abc import Sequence
from decimal import Decimal
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rapopt.arrays import Floats
from rapopt.problem import Problem
from rapopt.results.terms import Terms, maximised, terms_of, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

MOST_DRAWN = 60_000
MOST_NINES = 30
FEWEST_TICKS, MOST_TICKS = 3, 8
MOST_NINES_SPELT = 7  # more can't be counted at a glance
MOST_IN_LEGEND = 12
LETTERS_AN_INCH, HANDLE_LETTERS = 12, 7  # in a legend; a line's sample and the gaps take so many letters' room
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
BLUE, ORANGE = "#1f5f9e", "#d9480f"


def literal(text: object) -> str:
    """A user's name as a label: Matplotlib would read dollar signs as mathematics, and hide a leading underscore."""
    return ("\u200b" if str(text).startswith("_") else "") + str(text).replace("$", r"\$")


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7.5, 4.5), layout="constrained")[1]
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def nines(failures: ArrayLike) -> Floats:
    return -np.log10(np.maximum(np.asarray(failures, dtype=float), 10.0**-MOST_NINES))


def scientific(value: float, digits: int = 3) -> str:
    """As a multiple of a power of ten, with the exponent raised."""
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    power = "10" + str(int(exponent)).translate(_RAISED)
    return power if float(mantissa) == 1 else f"{float(mantissa):.{digits}g} × {power}"


def _round_failures(low: float, high: float) -> list[float]:
    """Between these nines: powers of ten if there are enough, else 1, 2 and 5 times them, else even steps."""
    from matplotlib.ticker import MaxNLocator

    least, most = 10.0**-high * (1 - 1e-9), min(10.0**-low * (1 + 1e-9), 1)
    powers = range(max(math.floor(low), 0), math.ceil(high) + 1)
    for mantissas in ((1,), (5, 2, 1)):
        ticks = [tick for power in powers for m in mantissas if least <= (tick := float(f"{m}e-{power}")) <= most]
        if len(ticks) >= FEWEST_TICKS:
            return ticks[:: math.ceil(len(ticks) / MOST_TICKS)]
    even = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(least, most)
    return [float(f"{tick:.12g}") for tick in even if least <= tick <= most]


def ticks_in_nines(low: float, high: float, terms: Terms) -> list[tuple[float, str]]:
    """Each tick's place and label. A safety function is judged by its PFDavg, so that is what its labels give."""

    def label(failure: float) -> str:
        if terms.tested:
            return f"{failure:g}" if failure >= 0.01 else scientific(failure, 6)
        if failure < 10.0**-MOST_NINES_SPELT:
            return f"1 − {scientific(failure, 6)}"
        return f"{(1 - Decimal(repr(failure))).normalize():f}"

    return [(-math.log10(failure), label(failure)) for failure in _round_failures(low, high)]


def nines_title(terms: Terms) -> str:
    return "PFDavg (better upwards)" if terms.tested else f"{terms.figure} (scale in nines)"


def label_in_nines(ax: "Axes", problem: Problem) -> None:
    from matplotlib.ticker import FixedFormatter, FixedLocator

    terms = terms_of(problem)

    def tick(ax: "Axes") -> None:
        ticks = ticks_in_nines(min(ax.get_ylim()), max(ax.get_ylim()), terms)
        ax.yaxis.set_major_locator(FixedLocator([place for place, _ in ticks]))
        ax.yaxis.set_major_formatter(FixedFormatter([label for _, label in ticks]))

    tick(ax)
    ax.callbacks.connect("ylim_changed", tick)  # a user may zoom, or draw more
    ax.set_ylabel(nines_title(terms))


def legend_above(ax: "Axes", title: str = "") -> None:
    """Where it hides no curve, and no wider than the axes, which it would squeeze."""
    lines, labels = ax.get_legend_handles_labels()
    if not labels:
        return
    if len(labels) > MOST_IN_LEGEND:
        title = f"{title} (the first {MOST_IN_LEGEND} of {len(labels)})".strip()
    room = max(int(ax.bbox.width / ax.figure.dpi * LETTERS_AN_INCH), 3 * HANDLE_LETTERS)
    labels = [textwrap.fill(label, room - HANDLE_LETTERS) for label in labels[:MOST_IN_LEGEND]]
    columns = max(1, room // (max(map(len, labels)) + HANDLE_LETTERS))
    ax.legend(
        lines[:MOST_IN_LEGEND],
        labels,
        title=textwrap.fill(title, room) or None,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        alignment="left",
    )


def with_separators(axis: "Axis") -> None:
    axis.set_major_formatter(lambda value, _: f"{value:,.10g}")


def heights_of(problem: Problem, objectives: Floats) -> Floats:
    """How a front's first objective is drawn: in nines, or in hours."""
    return -objectives if problem.of_time else nines(objectives)


def plot_front(
    problem: Problem, points: Floats, over: Sequence[str], ax: "Axes | None", other: Floats | None, complete: bool
) -> "Axes":
    ax, name = axes_or_new(ax), "true front" if complete else "front (not complete)"
    shown = points[:: len(points) // MOST_DRAWN + 1]
    size, heights = 28 if len(shown) < 300 else 5, heights_of(problem, shown[:, 0])
    dots = ax.scatter(shown[:, 1], heights, size, linewidths=0, rasterized=len(shown) > 2000, label=name)
    if len(over) == 1:
        dots.set_color(BLUE)
        if complete and len(shown) < 2000:
            ax.step(shown[:, 1], heights, where="post", color=BLUE, linewidth=0.8)
    else:
        dots.set(array=shown[:, 2], cmap="viridis")
        with_separators(ax.figure.colorbar(dots, ax=ax, label=literal(with_unit(over[1], problem))).ax.yaxis)
    if other is not None:
        ax.scatter(other[:, 1], nines(other[:, 0]), marker="x", s=24, linewidths=1.1, color=ORANGE, label="compared")
    if other is not None or not complete:
        ax.legend(loc="upper left")
    ax.set_xlabel(literal(with_unit(over[0], problem)))
    with_separators(ax.xaxis)
    if problem.of_time:
        ax.set_ylabel(f"{maximised(problem)} (hours)")
        with_separators(ax.yaxis)
    else:
        label_in_nines(ax, problem)
    return ax
