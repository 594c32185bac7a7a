"""Gap box plots, convergence curves and performance profiles."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rapopt.results.plot import axes_or_new, literal


def _gap_axis(ax: Any) -> None:
    from matplotlib.ticker import FuncFormatter

    ax.set_yscale("symlog", linthresh=1e-3, linscale=0.5)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))
    ax.set_ylim(-1e-4, 1.2)
    ax.set_ylabel("gap")


def _log_axis(ax: Any, label: str) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set(xscale="log", xlabel=label)
    narrow = ax.get_xlim()[1] < 1000 * ax.get_xlim()[0]
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def gap_boxes(runs: Any, ax: Any) -> Any:
    ax = axes_or_new(ax)
    if len(runs):
        groups = {literal(method): group["gap"].dropna() for method, group in runs.groupby("method", sort=False)}
        ax.boxplot(list(groups.values()), tick_labels=list(groups), medianprops={"linewidth": 2})
    _gap_axis(ax)
    return ax


def convergence(curves: Mapping[str, Sequence[Sequence[tuple[float, float]]]], by: str, ax: Any) -> Any:
    """Each curve is a run's steps of effort and gap. Before its first design, a run's gap is 1."""
    ax = axes_or_new(ax)
    efforts = [effort for runs in curves.values() for steps in runs for effort, _ in steps if effort > 0]
    grid = np.geomspace(min(efforts, default=1) * 0.9, max(efforts, default=1) * 1.1, 200)
    for method, runs in curves.items():
        gaps = [
            np.array([1.0, *(gap for _, gap in steps)])[np.searchsorted([e for e, _ in steps], grid, "right")]
            for steps in runs
        ]
        low, middle, high = np.percentile(gaps, [25, 50, 75], axis=0)
        (line,) = ax.step(grid, middle, where="post", label=literal(method))
        ax.fill_between(grid, low, high, step="post", alpha=0.15, color=line.get_color(), linewidth=0)
    _log_axis(ax, by)
    _gap_axis(ax)
    if curves:
        ax.legend()
    return ax


def profile(runs: Any, target_gap: float, ax: Any) -> Any:
    ax = axes_or_new(ax)
    if len(runs):
        times = (
            runs.astype({"time_to_target": float})
            .groupby(["problem", "seed", "method"], sort=False)["time_to_target"]
            .min()
            .unstack()
        )
        ratios = times.div(times.min(axis=1), axis=0).fillna(np.inf)
        grid = np.geomspace(1, 2 * ratios.to_numpy()[np.isfinite(ratios.to_numpy())].max(initial=5), 300)
        for method in runs["method"].unique():
            ax.step(
                grid, (ratios[method].to_numpy() <= grid[:, None]).mean(axis=1), where="post", label=literal(method)
            )
        ax.legend()
    ax.set(ylim=(-0.02, 1.02), ylabel=f"share of runs within a gap of {100 * target_gap:g}%")
    _log_axis(ax, "time, as a multiple of the fastest method's")
    return ax
