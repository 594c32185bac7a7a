"""The plots of solves and sweeps, and any plot as the bytes of an image."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from rapopt.evaluator.lifetime import has_lifetime, loss_over_time
from rapopt.evaluator.system import System
from rapopt.menus.naming import read_design
from rapopt.reliability.probability import failure_of
from rapopt.report.wording import with_unit
from rapopt.results.plot import BLUE, ORANGE, axes_or_new, label_in_nines, literal, nines
from rapopt.results.solved import Evaluation, Result, Sweep
from rapopt.simulation.repair_fund import RepairFund, simulate_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Drawing = Callable[["Axes"], object]


def image(drawings: Sequence[Drawing], kind: str) -> bytes:
    """One under another. It needs no screen, and leaves pyplot's state alone."""
    import matplotlib
    from matplotlib.figure import Figure

    stream = io.BytesIO()
    # In SVG, text stays text, so the viewer's fonts supply any script.
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "text.usetex": False, "svg.hashsalt": "rapopt"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(7.5, 4.0 * len(drawings)), layout="constrained")
        for draw, ax in zip(drawings, figure.subplots(len(drawings), squeeze=False)[:, 0], strict=True):
            draw(ax)
        figure.savefig(stream, format=kind, dpi=130)
    return stream.getvalue()


def over_time(scored: Result | Evaluation) -> Drawing | None:
    """None where a component has only a reliability, which says nothing of other times."""
    system = System(scored.problem)
    design, mission = read_design(system, scored), scored.problem.mission_time
    if mission is None or not all(
        has_lifetime(model, choice, repaired=True) for model, choice in zip(system.models, design, strict=True)
    ):
        return None
    missions, errors = np.linspace(0, 3, 31), None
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
        ax.set(xlabel="hours", xlim=(0, 3 * mission))
        ax.legend()
        label_in_nines(ax)

    return draw


def plot_sweep(sweep: Sweep, ax: "Axes | None" = None) -> "Axes":
    ax, varied, first = axes_or_new(ax), sweep.varied or list(sweep[0].limits), sweep[0]
    lines: dict[str, list[tuple[float, float]]] = {}
    for result in sweep:
        if result.design and varied:
            value = (
                result.uses[result.minimize] if result.minimize else result.mttf or float(nines(result.unreliability))
            )
            label = ", ".join(f"{name} = {result.limits[name]:g}" for name in varied[1:] if name in sweep.varied)
            lines.setdefault(label, []).append((result.limits[varied[0]], value))
    for label, points in lines.items():
        ax.plot(*zip(*sorted(points), strict=True), marker="o", markersize=4, linewidth=1, label=literal(label))
    if 1 < len(lines) <= 12:
        ax.legend()
    ax.set_xlabel(literal(f"limit on {with_unit(varied[0], first.problem)}") if varied else "")
    if first.minimize or any(result.mttf for result in sweep):
        ax.set_ylabel(literal(with_unit(first.minimize, first.problem) if first.minimize else "MTTF, hours"))
    else:
        label_in_nines(ax)
    return ax
