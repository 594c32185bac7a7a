"""The plots of solves and sweeps, and any plot as the bytes of an image."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from rapopt.evaluator.lifetime import has_lifetimes, loss_over_time
from rapopt.evaluator.system import System
from rapopt.menus.naming import read_design
from rapopt.reliability.probability import failure_of
from rapopt.report.wording import hours_of, setting_name
from rapopt.results.plot import (
    BLUE,
    MOST_IN_LEGEND,
    ORANGE,
    axes_or_new,
    label_in_nines,
    legend_above,
    literal,
    nines,
    ticks_in_nines,
    with_separators,
)
from rapopt.results.solved import Evaluation, Result, Sweep
from rapopt.results.terms import HOURS_NAMES, terms_of, with_unit
from rapopt.simulation.repair_fund import RepairFund, simulate_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Drawing = Callable[["Axes"], object]


def image(drawings: Sequence[Drawing], kind: str, size: tuple[float, float] = (7.5, 4.0)) -> bytes:
    """One under another, each of this size in inches. It needs no screen, and leaves pyplot's state alone."""
    import matplotlib
    from matplotlib.figure import Figure

    stream = io.BytesIO()
    # In SVG, text stays text, so the viewer's fonts supply any script.
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "text.usetex": False, "svg.hashsalt": "rapopt"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(size[0], size[1] * len(drawings)), layout="constrained")
        above = 0.0
        for draw, ax in zip(drawings, figure.subplots(len(drawings), squeeze=False)[:, 0], strict=True):
            draw(ax)
            legend = ax.get_legend()
            if legend and (box := legend.get_window_extent()).y0 >= ax.bbox.y1:  # it gets room of its own
                above += box.height / figure.dpi
        figure.set_figheight(figure.get_figheight() + above)
        figure.savefig(stream, format=kind, dpi=130)
    return stream.getvalue()


def over_time(scored: Result | Evaluation, system: System) -> Drawing | None:
    """None for a long-run figure, and where a component has only a reliability, which says nothing of other times."""
    if (mission := scored.problem.mission_time) is None or scored.measure == "availability":
        return None
    design = read_design(system, scored)
    if not has_lifetimes(system, design, repaired=True):
        return None
    span = max(3 * mission, 2 * (hours_of(scored) or 0.0))
    missions, errors = np.linspace(0, span / mission, 31), None
    if system.simulated:
        rows = RepairFund(system.models[0], scored.limits["cost"]).rows_of(design)
        samples = np.array([simulate_rows(rows, 1, 0, 5000, time)[0] for time in missions * mission])
        failures, errors = 1 - samples.mean(axis=1), 2 * samples.std(axis=1) / np.sqrt(samples.shape[1])
    else:
        failures = failure_of(loss_over_time(system, design, missions))

    def draw(ax: "Axes") -> None:
        ax = axes_or_new(ax)
        shown = slice(int(failures[0] == 0), None)
        ax.plot(missions[shown] * mission, nines(failures[shown]), color=BLUE)
        if errors is not None:
            low, high = nines(failures + errors), nines(np.maximum(failures - errors, failures / 10))
            ax.fill_between(missions[shown] * mission, low[shown], high[shown], alpha=0.2, label="two standard errors")
        ax.axvline(mission, color=ORANGE, linestyle="--", linewidth=1, label="mission time")
        ax.set(xlabel="hours", xlim=(0, span))
        ax.legend(frameon=False)
        with_separators(ax.xaxis)
        ax.locator_params(axis="x", nbins=5)
        label_in_nines(ax, scored.problem)

    return draw


def _height(result: Result) -> float:
    """The objective, as it is plotted."""
    if result.total_cost is not None:
        return result.total_cost
    if result.minimize:
        return result.uses[result.minimize]
    return (hours_of(result) or 0.0) if result.problem.of_time else float(nines(result.unreliability or 0.0))


def plot_sweep(sweep: Sweep, ax: "Axes | None" = None) -> "Axes":
    """The objective against what has the most values, with a line for each value of the others."""
    ax, first, problem = axes_or_new(ax), sweep[0], sweep[0].problem
    varied = sweep.varied
    across = max(varied or first.limits, key=lambda name: len({r.setting(name) for r in sweep}), default=None)
    others = [name for name in varied if name != across]
    in_nines = across == "target" and across not in first.limits
    lines: dict[str, list[tuple[float, float]]] = {}
    for result in sweep:
        if result.design:
            label = "; ".join(f"{result.setting(name):,.10g}" for name in others)
            place = result.setting(across) if across else 0.0
            lines.setdefault(label, []).append((float(nines(1 - place)) if in_nines else place, _height(result)))
    for label, points in lines.items():
        (line,) = ax.plot(*zip(*sorted(points), strict=True), marker="o", markersize=4, linewidth=1)
        line.set(label=literal(label), color=BLUE if len(lines) == 1 else line.get_color())
    for own in sweep.switchovers if first.varied and not others else ():
        ends = own.before.setting(own.name), own.after.setting(own.name)
        ax.axvspan(*ends, color=ORANGE, alpha=0.15, linewidth=0, label="the design changes" * (not ax.patches))
    if ax.patches:
        ax.legend(frameon=False)
    if 1 < len(lines) <= MOST_IN_LEGEND:
        legend_above(ax, literal("; ".join(setting_name(name, problem) for name in others)))
    ax.set_xlabel(literal(setting_name(across, problem)) if across else "")
    with_separators(ax.xaxis)
    ax.locator_params(axis="x", nbins=5)
    if in_nines:
        ticks = ticks_in_nines(*ax.get_xlim(), terms_of(problem)._replace(complement=""))
        ax.set_xticks([place for place, _ in ticks], [label for _, label in ticks])
    if first.minimize:
        ax.set_ylabel(literal("total " * first.priced + with_unit(first.minimize, problem)))
    elif problem.of_time:
        ax.set_ylabel(f"{HOURS_NAMES[problem.objective]} (hours)")
    else:
        label_in_nines(ax, problem)
        return ax
    with_separators(ax.yaxis)
    return ax
