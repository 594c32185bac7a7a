"""Systems that are not in series, beside SCIP, RePyability and an older rapopt.

A time after ">" ended without a proof, and the gap that was left follows it.
"""

import argparse
import csv
import itertools
import json
import random
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import compile_kernels, show, timed, within
from families import Data, grid, series
from hard import AGREEMENT, Run, solved

import rapopt

PEER_SECONDS = 20
GRIDS = ((16, 2), (10, 3), (5, 5), (6, 6))
RUNGS = (3, 5, 8, 10)

SOLVE_ALL = """
import json, sys, rapopt
problems = [rapopt.load(data) for data in json.load(sys.stdin)]
rapopt.solve(problems[0])
print(json.dumps([(r.status, r.reliability, r.seconds) for r in map(rapopt.solve, problems)]))
"""


def read_cases(folder: Path) -> Iterator[tuple[dict[str, str], Data]]:
    structures = json.loads((folder / "structures.json").read_text())
    for case in csv.DictReader((folder / "cases.csv").read_text().splitlines()):
        numbers = np.array((folder / case["file"]).read_text().split(), dtype=float)
        resources, count, kinds = numbers[:3].astype(int)
        names = [f"r{resource}" for resource in range(resources)]
        figures = numbers[3 + resources :].reshape(-1, count, kinds).transpose(1, 2, 0).tolist()
        subsystems = [
            {
                "name": str(place),
                "mixing": True,
                "components": [
                    {"name": str(kind), "reliability": reliability, "uses": dict(zip(names, uses, strict=True))}
                    for kind, (reliability, *uses) in enumerate(own)
                ],
            }
            for place, own in enumerate(figures, 1)
        ]
        limits = dict(zip(names, numbers[3:].tolist(), strict=False))
        yield case, {"limits": limits, "subsystems": subsystems, "structure": {"paths": structures[case["structure"]]}}


def cases(given: argparse.Namespace) -> None:
    """The cases of Feng et al., all in one process."""
    listed, problems = zip(*read_cases(given.folder), strict=True)
    rows = []
    for name, python in {"rapopt": sys.executable, "older rapopt": given.old}.items():
        if python:
            command, text = [python, "-c", SOLVE_ALL], json.dumps(problems)
            results = json.loads(subprocess.check_output(command, input=text, text=True, cwd=tempfile.gettempdir()))
            right = sum(
                status == "optimal" and abs(reliability - float(case["optimum"])) < 1e-9
                for (status, reliability, _), case in zip(results, listed, strict=True)
            )
            seconds = [result[2] for result in results]
            rows.append([name, len(results), right, sum(seconds), statistics.median(seconds), max(seconds)])
    show(["", "cases", "proved, to 1e-9", "total, s", "median, s", "slowest, s"], rows)


def peers(given: argparse.Namespace) -> None:
    """On every 24th case. A peer that does not finish in its time is left out of the ratios."""
    from peers import repyability_solve

    rows, sample = [], [(case, rapopt.load(data)) for case, data in list(read_cases(given.folder))[::24]]
    own_seconds = [timed(partial(rapopt.solve, problem), 3)[1] for _, problem in sample]
    for (case, problem), own in zip(sample, own_seconds, strict=True):
        result = rapopt.solve(problem, "minlp", time_limit=PEER_SECONDS)
        assert result.status != "optimal" or abs(result.reliability - float(case["optimum"])) < 1e-6
        by_itself = result.status == "optimal" and result.seconds < 0.95 * PEER_SECONDS  # else the check proved it
        rows.append(["SCIP", by_itself, own, result.seconds])
    for (case, problem), own in zip(sample, own_seconds, strict=True):
        found, seconds = within(PEER_SECONDS, partial(repyability_solve, problem))
        assert found is None or abs(found - float(case["optimum"])) < 1e-9
        rows.append(["RePyability", found is not None, own, seconds])
    table = []
    for peer, group in itertools.groupby(rows, lambda row: row[0]):
        tried = list(group)
        done = [row for row in tried if row[1]]
        own, other = (sum(row[column] for row in done) for column in (2, 3))
        table.append(
            [
                peer,
                f"{len(done)} of {len(tried)}",
                own,
                other,
                other / own,
                statistics.median(row[3] / row[2] for row in done),
            ]
        )
    show(["peer", "finished", "rapopt on those, s", "peer, s", "ratio of totals", "median ratio"], table)


def _ladder(rng: random.Random, rungs: int) -> Data:
    """Two rails, with a two-way cross-tie between each step and the next. One rung is a bridge."""
    edges = [("source", "s0"), ("source", "s1")]
    for first in range(0, 3 * rungs, 3):
        top, bottom, tie, *after = (f"s{first + place}" for place in range(5))
        edges += [*zip((top, bottom), after, strict=True), (top, tie), (bottom, tie), *((tie, end) for end in after)]
    edges += [(end, "sink") for end in after]
    return series(rng, 3 * rungs + 2, 2, kinds=3, budget=10) | {"structure": {"edges": edges}}


def _with_other_figures(rng: random.Random, data: Data, limits: int) -> Data:
    """The minimal paths of a problem whose subsystems are named 1, 2, and so on."""
    paths = [[f"s{int(name) - 1}" for name in path] for path in rapopt.load(data).to_dict()["structure"]["paths"]]
    size = len({name for path in paths for name in path})
    return series(rng, size, limits, kinds=1, most=8) | {"structure": {"paths": paths}}


def _meshes(given: argparse.Namespace) -> Iterator[tuple[str, int | str, Data]]:
    makers = {f"grid-{x}x{y}": partial(grid, length=x, height=y) for x, y in GRIDS}
    makers |= {f"ladder-{3 * rungs + 2}": partial(_ladder, rungs=rungs) for rungs in RUNGS}
    if given.problem:
        yield given.problem.stem, "", (data := json.loads(given.problem.read_text()))
        makers |= {f"{given.problem.stem}x{n}": partial(_with_other_figures, data=data, limits=n) for n in (3, 5)}
    for (name, make), seed in itertools.product(makers.items(), given.seeds):
        yield name, seed, make(random.Random(f"{name} {seed}"))


def _outcome(run: Run) -> str:
    return f"{run.seconds:.3g}" if run.proved else f">{run.seconds:.3g}" + (f", {run.gap:.1%}" if run.gap else "")


def meshes(given: argparse.Namespace) -> None:
    """Each solve in a process of its own. No other's design may beat a proof.

    The older rapopt is spared `--problem`, since release 0.2 can overrun its limit on those by minutes.
    """
    rows = []
    for name, seed, data in _meshes(given):
        own, overruns = solved(data, given.seconds), given.problem and name.startswith(given.problem.stem)
        old = solved(data, given.seconds, given.old) if given.old and not overruns else None
        scip = solved(data, given.seconds, method="minlp", solver="scip") if given.scip else None
        for other in filter(None, (old, scip)):
            assert not own.proved or other.loss >= own.loss * (1 - AGREEMENT), "a design beats rapopt's proof"
        rows.append([name, seed, _outcome(own), own.megabytes, *(_outcome(run) if run else "" for run in (old, scip))])
        print(*rows[-1], file=sys.stderr)
    show(["system", "seed", "rapopt, s", "peak MB", "older rapopt, s", "SCIP, s"], rows)


PARTS = {part.__name__: part for part in (cases, meshes, peers)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the cases of Feng et al., with structures.json and cases.csv")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all without")
    parser.add_argument(
        "--problem", type=Path, help="a JSON problem with paths, to solve as it is and with new figures"
    )
    parser.add_argument("--seeds", type=int, nargs="+", default=range(3))
    parser.add_argument("--seconds", type=float, default=10, help="the time limit of each mesh")
    parser.add_argument("--old", metavar="PYTHON", help="an interpreter with an older rapopt")
    parser.add_argument("--scip", action="store_true", help="also solve each mesh with SCIP")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    compile_kernels()
    for name in given.parts or PARTS:
        PARTS[name](given)


if __name__ == "__main__":
    main()
