"""Draws a front, and has the axis in nines that other plots share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rapopt.arrays import Array

MOST_DRAWN = 60_000
MOST_NINES = 30
BLUE, ORANGE = "#1f5f9e", "#d9480f"


def literal(text: object) -> str:
    """A user's name as a label: Matplotlib would read dollar signs as mathematics, and hide a leading underscore."""
    return ("\u200b" if str(text).startswith("_") else "") + str(text).replace("$", r"\$")


def axes_or_new(ax: Any) -> Any:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7.5, 4.5), layout="constrained")[1]
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def nines(failures: Any) -> Array:
    return -np.log10(np.maximum(np.asarray(failures, dtype=float), 10.0**-MOST_NINES))


def label_in_nines(ax: Any) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    def label(value: float, _: Any) -> str:
        if value > 7:
            return f"1 − {10**-value:.2g}"
        digits = int(value) + (0 if value % 1 == 0 else 2 if np.ptp(ax.get_ylim()) > 0.2 else 4)
        return f"{1 - 10**-value:.{digits}f}" if value >= 0 else ""

    ax.yaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=3))
    ax.yaxis.set_major_formatter(FuncFormatter(label))
    ax.set_ylabel("reliability (scale in nines)")


def plot_front(points: Array, over: Sequence[str], ax: Any, other: Array | None, complete: bool) -> Any:
    ax, name = axes_or_new(ax), "true front" if complete else "front (not complete)"
    shown = points[:: len(points) // MOST_DRAWN + 1]
    style = {"s": 28 if len(shown) < 300 else 5, "linewidths": 0, "rasterized": len(shown) > 2000, "label": name}
    if len(over) == 1:
        if complete and len(shown) < 2000:
            ax.step(shown[:, 1], nines(shown[:, 0]), where="post", color=BLUE, linewidth=0.8)
        ax.scatter(shown[:, 1], nines(shown[:, 0]), color=BLUE, **style)
    else:
        dots = ax.scatter(shown[:, 1], nines(shown[:, 0]), c=shown[:, 2], cmap="viridis", **style)
        ax.figure.colorbar(dots, ax=ax, label=literal(over[1]))
    if other is not None:
        ax.scatter(other[:, 1], nines(other[:, 0]), marker="x", s=24, linewidths=1.1, color=ORANGE, label="compared")
    if other is not None or not complete:
        ax.legend(loc="upper left")
    ax.set_xlabel(literal(over[0]))
    label_in_nines(ax)
    return ax
