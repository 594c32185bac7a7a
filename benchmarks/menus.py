"""Menus too large to list, and very long series. Usage: menus.py HARD [PART...], where the program HARD prints a
family's problem as JSON, given its name and a seed."""

import subprocess
import sys
import tempfile
from pathlib import Path

from common import alone, run, show

SEEDS = range(5)
MEASURE = (
    "import time; began = time.process_time(); problem = rapopt.load({path!r}); loaded = time.process_time(); "
    "result = rapopt.solve(problem, time_limit=60); "
    "print(result.status, loaded - began, time.process_time() - loaded)"
)


def _families(*names: str) -> None:
    """Each seed in a process of its own, by processor time. The figures are the worst over the seeds."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.json")
        for name in names:
            runs = []
            for seed in SEEDS:
                path.write_bytes(subprocess.check_output([sys.executable, sys.argv[1], name, str(seed)]))
                (status, loading, solving), peak = alone(MEASURE.format(path=str(path)))
                runs.append(
                    (status == "optimal", float(loading), float(solving), float(loading) + float(solving), peak)
                )
            proved, *figures = zip(*runs, strict=True)
            rows.append([name, f"{sum(proved)} of {len(proved)}", *map(max, figures)])
    show(["family", "proved", "load, s", "solve, s", "both, s", "peak, MB"], rows)


def mixing() -> None:
    _families("mixing-20", "mixing-20-wide", "mixing-200")


def long_series() -> None:
    _families("series-100000")


if __name__ == "__main__":
    run(mixing, long_series, names=sys.argv[2:])
