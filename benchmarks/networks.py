"""Systems that are not in series. Usage: networks.py FOLDER [PART...], with the cases of Feng et al. in FOLDER."""

import csv
import itertools
import json
import statistics
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import run, show, timed, within
from peers import repyability_solve

import rapopt

PEER_SECONDS = 20


def read_cases() -> Iterator[tuple[dict[str, str], rapopt.Problem]]:
    folder = Path(sys.argv[1])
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
        yield (
            case,
            rapopt.load(
                {"limits": limits, "subsystems": subsystems, "structure": {"paths": structures[case["structure"]]}}
            ),
        )


def cases() -> None:
    loaded = list(read_cases())
    results = [rapopt.solve(problem) for _, problem in loaded]
    right = sum(
        r.status == "optimal" and abs(r.reliability - float(c["optimum"])) < 1e-9
        for r, (c, _) in zip(results, loaded, strict=True)
    )
    seconds = [result.seconds for result in results]
    slowest = loaded[seconds.index(max(seconds))][0]["file"]
    show(
        ["cases", "proved, to 1e-9", "total, s", "median, s", "slowest, s", "which"],
        [[len(loaded), right, sum(seconds), statistics.median(seconds), max(seconds), slowest]],
    )


def peers() -> None:
    """On every 24th case. A peer that does not finish in its time is left out of the ratios."""
    rows, sample = [], list(read_cases())[::24]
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


def _random(count: int, edges: list[tuple[str, str]]) -> rapopt.Problem:
    data = rapopt.generate(count, components=3, max_units=6, budget=10).to_dict()
    return rapopt.load(data | {"structure": {"edges": edges}})


def _ladder(rungs: int) -> rapopt.Problem:
    """Two rails, with a two-way cross-tie between each step and the next. One rung is a bridge."""
    edges = [("source", "s1"), ("source", "s2")]
    for first in range(1, 3 * rungs, 3):
        top, bottom, tie, next_top, next_bottom = (f"s{first + place}" for place in range(5))
        edges += [
            (top, next_top),
            (bottom, next_bottom),
            (top, tie),
            (bottom, tie),
            (tie, next_top),
            (tie, next_bottom),
        ]
    return _random(3 * rungs + 2, [*edges, (next_top, "sink"), (next_bottom, "sink")])


def growth() -> None:
    edges, ends = [], ["source"]
    for first in range(1, 50, 5):
        a, b, c, d, e = (f"s{first + place}" for place in range(5))
        edges += [*itertools.product(ends, (a, c)), (a, b), (c, d), (a, e), (c, e), (e, b), (e, d)]
        ends = [b, d]
    problems = {"ten bridges": _random(50, edges + [(end, "sink") for end in ends])}
    problems |= {f"ladder, {rungs} rungs": _ladder(rungs) for rungs in (2, 3, 4, 5, 6, 8, 10)}
    results = {name: rapopt.solve(problem, time_limit=10) for name, problem in problems.items()}
    show(
        ["system", "subsystems", "status", "gap", "s"],
        [[name, len(r.design), r.status, r.gap, r.seconds] for name, r in results.items()],
    )


if __name__ == "__main__":
    run(cases, peers, growth, names=sys.argv[2:])
