"""Public fault trees, beside SCRAM and an older rapopt.

`top` is the processor time for each top event's probability. rapopt's includes reading the file and every gate's own
probability, but not starting Python; SCRAM's is its whole process. `duplicate` chooses which events to have twice, with
a tenth more units in all.
"""

import argparse
import csv
import json
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from common import compile_kernels, show

SCRAM = ["scram", "--bdd", "--probability", "true", "--limit-order", "1"]
SAME = 1e-6  # some probabilities in top.csv have only six digits

SOLVE = """
import json, sys, time, rapopt
rapopt.solve("tillman-bridge", time_limit=0)
start, (path, reading, solving) = time.process_time(), json.loads(sys.argv[1])
try:
    r = rapopt.solve(rapopt.load(path, **reading), **solving)
    peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024
    print(json.dumps([r.unreliability, r.status == "optimal", r.gap, r.seconds, time.process_time() - start, peak]))
except rapopt.InputError:
    print("null")
"""


class TreeRun(NamedTuple):
    """What one solve of a tree gave."""

    unreliability: float
    proved: bool
    gap: float
    seconds: float
    processor: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.3g}" if self.proved else f">{self.seconds:.3g}, {self.gap:.1%}"


def _solved(python: str | None, path: Path, reading: dict[str, object], **solving: object) -> TreeRun | None:
    """In a process of its own. None if the tree is refused, or there is no such interpreter."""
    if python is None:
        return None
    command = [python, "-W", "ignore", "-c", SOLVE, json.dumps([str(path.resolve()), reading, solving])]
    figures = json.loads(subprocess.check_output(command, cwd=tempfile.gettempdir()))
    return TreeRun(*figures) if figures else None


def _scram_seconds(path: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([*SCRAM, path], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _trees(given: argparse.Namespace) -> Iterator[tuple[Path, int, float]]:
    for tree in csv.DictReader((given.folder / "top.csv").read_text().splitlines()):
        if not given.only or Path(tree["file"]).stem in given.only:
            yield given.folder / tree["file"], int(tree["basic_events"]), float(tree["top_probability"])


def top(given: argparse.Namespace) -> None:
    rows, totals = [], [0.0, 0.0]
    for path, events, right in _trees(given):
        if (own := _solved(sys.executable, path, {})) is None:
            rows.append([path.stem, events, "refused", "", "", ""])
            continue
        assert abs(own.unreliability / right - 1) < SAME, f"{path.stem} is scored wrongly"
        scram, old = _scram_seconds(path), _solved(given.old, path, {})
        totals = [totals[0] + own.processor, totals[1] + scram]
        older = old.processor if old else "refused" if given.old else ""
        rows.append([path.stem, events, own.processor, own.megabytes, scram, older])
    rows.append([f"all, in a ratio of {totals[0] / totals[1]:.2f}", "", totals[0], "", totals[1], ""])
    show(["tree", "events", "rapopt, s", "peak MB", "SCRAM, s", "older rapopt, s"], rows)


def duplicate(given: argparse.Namespace) -> None:
    rows = []
    for path, events, _ in _trees(given):
        reading = {"max_units": 2, "limits": {"units": events + max(events // 10, 1)}}
        if (own := _solved(sys.executable, path, reading, time_limit=given.seconds)) is None:
            continue
        old = _solved(given.old, path, reading, time_limit=given.seconds)
        local = _solved(
            sys.executable if given.local else None, path, reading, method="local", time_limit=given.seconds
        )
        ratios = [other.unreliability / own.unreliability if other else "" for other in (old, local)]
        assert not own.proved or all(ratio > 1 - 2 * SAME for ratio in ratios if ratio), "a design beats rapopt's proof"
        rows.append([path.stem, events, own, own.megabytes, old or "", *ratios])
        print(*rows[-1], file=sys.stderr)
    show(["tree", "events", "rapopt, s", "peak MB", "older rapopt, s", "its Q over ours", "`local`'s over ours"], rows)


PARTS = {part.__name__: part for part in (top, duplicate)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="Open-PSA files, with a top.csv")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all without")
    parser.add_argument("--only", nargs="+", help="these trees alone")
    parser.add_argument("--seconds", type=float, default=10, help="the time limit of each choice of duplicates")
    parser.add_argument("--old", metavar="PYTHON", help="an interpreter with an older rapopt")
    parser.add_argument("--local", action="store_true", help="also choose the duplicates with the heuristic `local`")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    compile_kernels()
    for name in given.parts or PARTS:
        PARTS[name](given)


if __name__ == "__main__":
    main()
