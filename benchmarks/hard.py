"""Where proofs are hard: many limits, huge menus, nests, grids and sheer size, against the fastest peer.

Every solve has a process of its own, which first solves a small problem so that no import is timed; linking the
compiled kernels is. A time after ">" ended without a proof, and a ratio after ">" is to such a time. The peers' times
leave out listing the options.
"""

import argparse
import json
import math
import os
import random
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from common import compile_kernels, show, timed
from families import FAMILIES, Data, make, series
from matrix import PEERS, Answer, answers, listed

import rapopt

PLOT = Path(__file__).parent.parent / "docs" / "scaling.png"
PLOT_LIMITS = (2, 3, 5, 10)
PLOT_SIZES = (10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000)
AGREEMENT = 3e-6  # of two proved losses, each within its gap of the optimum

SOLVE = """
import json, math, sys, time, rapopt
rapopt.solve("fyffe-mixing")
problem = rapopt.load(sys.argv[1])
loaded = time.perf_counter()
result = rapopt.solve(problem, **json.loads(sys.argv[2]))
seconds = time.perf_counter() - loaded
loss = -math.log(result.reliability) if result.reliability else math.inf
peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024
print(json.dumps([loss, result.status == "optimal", seconds, result.gap, peak]))
"""


class Run(NamedTuple):
    loss: float
    proved: bool
    seconds: float
    gap: float | None
    megabytes: float
    process: float  # the seconds of the whole process


def solved(data: Data, seconds: float, python: str = sys.executable, **options: str) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "problem.json").write_text(json.dumps(data))
        command = [python, "-c", SOLVE, "problem.json", json.dumps({"time_limit": seconds, **options})]
        printed, process = timed(partial(subprocess.check_output, command, cwd=folder))
        return Run(*json.loads(printed.splitlines()[-1]), process)


def _matrix_peers(data: Data, seconds: float) -> list[Answer | None]:
    matrix = listed(rapopt.load(data))
    return [None if matrix is None else answers(peer, [matrix], seconds)[0] for peer in PEERS]


def _network_peers(data: Data, seconds: float) -> list[Answer | None]:
    """A nest or a network has no linear model, so its peer is SCIP on rapopt's own nonlinear one."""
    return [Answer(*solved(data, seconds, method="minlp", solver="scip")[:3])]


def _time(run: Run | Answer | None) -> str:
    return "" if run is None else f"{'' if run.proved else '>'}{run.seconds:.3g}"


class Ratio(NamedTuple):
    value: float
    at_least: bool

    def __str__(self) -> str:
        return f"{'>' if self.at_least else ''}{self.value:,.{0 if self.value >= 10 else 1}f}"


def _ratio(own: Run, others: Sequence[Run | Answer | None]) -> Ratio | None:
    """To the first of the others to have a proof. Each must agree with rapopt's."""
    ran = [other for other in others if other is not None]
    for other in ran:
        assert not own.proved or other.loss >= own.loss * (1 - AGREEMENT), "a design beats rapopt's proof"
        if other.proved and own.loss < other.loss * (1 - AGREEMENT):
            print(f"rapopt's design beats another's proof by {1 - own.loss / other.loss:.1e}", file=sys.stderr)
    if not (ran and own.proved):
        return None
    proofs = [other.seconds for other in ran if other.proved]
    return Ratio(min(proofs or [other.seconds for other in ran]) / own.seconds, not proofs)


def _mean(ratios: Sequence[Ratio | None]) -> Ratio | None:
    known = [ratio for ratio in ratios if ratio is not None]
    if len(known) < len(ratios):
        return None
    return Ratio(statistics.geometric_mean(r.value for r in known), any(r.at_least for r in known))


def table(prefix: str, given: argparse.Namespace) -> None:
    names, peers_of = (["SCIP"], _network_peers) if prefix in ("grid", "nest") else (list(PEERS), _matrix_peers)
    rows, ratios = [], []
    for name in (name for name in FAMILIES if name.startswith(prefix)):
        for seed in given.seeds:
            data = make(name, seed)
            own = solved(data, given.seconds)
            old = solved(data, given.seconds, given.old) if given.old else None
            peers = peers_of(data, given.peer_seconds) if given.peer_seconds else [None] * len(names)
            ratios.append((_ratio(own, peers), _ratio(own, [old])))
            figures = [_time(own), "" if own.gap is None else f"{own.gap:.1e}", own.process, own.megabytes]
            older = [_time(old), ratios[-1][1], old.process, old.megabytes] if old else []
            rows.append([name, seed, *figures, *map(_time, peers), ratios[-1][0], *older])
            print(*rows[-1], file=sys.stderr)
    to_peers, to_old = map(_mean, zip(*ratios, strict=True))
    if to_peers or to_old:
        rows.append(["geometric mean", *[""] * (5 + len(names)), to_peers, "", to_old, "", ""])
    header = ["family", "seed", "rapopt, s", "gap", "process, s", "peak MB", *(f"{name}, s" for name in names)]
    header += [
        "ratio to the fastest peer",
        *(["older rapopt, s", "ratio to it", "its process, s", "its MB"] if given.old else []),
    ]
    show(header, [["" if cell is None else cell for cell in row[: len(header)]] for row in rows])


def _curve(limits: int, given: argparse.Namespace) -> Iterator[tuple[int, list[Run]]]:
    """Up to the first size at which no seed is proved."""
    for size in PLOT_SIZES:
        problems = (series(random.Random(f"{size}x{limits} {seed}"), size, limits) for seed in given.seeds)
        yield size, (runs := [solved(data, given.seconds) for data in problems])
        if not any(run.proved for run in runs):
            return


def scaling(given: argparse.Namespace) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import StrMethodFormatter

    figure, rows = Figure(figsize=(7, 4.2), layout="constrained"), []
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="subsystems in series", ylabel="seconds to a proof")
    for limits in PLOT_LIMITS:
        curve = dict(_curve(limits, given))
        medians = [statistics.median(run.seconds for run in runs) for runs in curve.values()]
        (line,) = axes.plot(list(curve), medians, label=f"{limits} limits")
        for (size, runs), median in zip(curve.items(), medians, strict=True):
            for run in runs:
                axes.plot(size, run.seconds, "." if run.proved else "x", color=line.get_color())
            worst = max(math.inf if run.gap is None else run.gap for run in runs)
            rows.append([limits, f"{size:,}", f"{sum(r.proved for r in runs)} of {len(runs)}", median, f"{worst:.1e}"])
    axes.axhline(given.seconds, color="grey", linewidth=0.8, linestyle=":")
    axes.plot([], [], "x", color="grey", label=f"no proof in {given.seconds:g} s")
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(given.plot, dpi=110)
    show(["limits", "subsystems", "proved", "median, s", "largest gap"], rows)


def start_up(given: argparse.Namespace) -> None:
    """The whole process of an easy solve, in turns with the older rapopt's."""
    pythons, seconds = [sys.executable, *([given.old] if given.old else [])], dict[str, list[float]]()
    with tempfile.TemporaryDirectory() as folder:
        for python in pythons * 12:
            command = [python, "-m", "rapopt", "solve", "coit-liu"]
            seconds.setdefault(python, []).append(timed(partial(subprocess.check_output, command, cwd=folder))[1])
    show(
        ["rapopt solve coit-liu, s", "older rapopt, s"][: len(pythons)],
        [list(map(statistics.median, seconds.values()))],
    )


PREFIXES = {"limits": "limits", "mixing": "mixing", "nests": "nest", "grids": "grid", "large": "series"}
PARTS = {name: partial(table, prefix) for name, prefix in PREFIXES.items()} | {"start-up": start_up, "scaling": scaling}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all without")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5))
    parser.add_argument("--seconds", type=float, default=10, help="rapopt's time limit")
    parser.add_argument("--peer-seconds", type=float, default=30, help="each peer's time limit; 0 leaves them out")
    parser.add_argument("--old", metavar="PYTHON", help="an interpreter with an older rapopt, on the same time limit")
    parser.add_argument("--plot", type=Path, default=PLOT, help="where `scaling` draws")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as folder:  # every interpreter gets the bytecode that pip would have written
        os.environ |= {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        compile_kernels()
        for python in filter(None, (sys.executable, given.old)):
            subprocess.check_output([python, "-m", "rapopt", "solve", "coit-liu"], cwd=folder)
        for name in given.parts or PARTS:
            PARTS[name](given)


if __name__ == "__main__":
    main()
