"""Rules and strategies: many rules in a series against HiGHS, rules across a nest, and given problem files.

python benchmarks/rules.py [series] [nests]
python benchmarks/rules.py FILE ...
"""

import math
import os
import random
import re
import sys
import time
from pathlib import Path

import highspy
import numpy as np
from common import run, show, timed
from families import series as random_series
from matrix import HIGHS_UNITS
from scipy import sparse

import rapopt
from rapopt.tolerances import DISCRETE_GAP

SEEDS = range(5)
PAIR = re.compile(r"installed\['(\w+)', '(\w+)'\]")


def rules_200(seed: int) -> rapopt.Problem:
    """200 subsystems, and 100 pairs of parts that don't go together, or of which one needs the other."""
    rng = random.Random(f"rules-200 {seed}")
    problem = rapopt.load(random_series(rng, 200, 2))
    names, forms = [subsystem.name for subsystem in problem.subsystems], ("{} + {} <= 1", "{} <= {}")

    def part(name: str) -> str:
        return f"installed['{name}', 'c{rng.randrange(4)}']"

    return problem.with_rules(*(rng.choice(forms).format(*map(part, rng.sample(names, 2))) for _ in range(100)))


def by_highs(problem: rapopt.Problem) -> tuple[float, float]:
    """The least -ln R, and the seconds of the solver's run alone, on a matrix with a column for each option."""
    options = [
        (s.name, c, n) for s in problem.subsystems for c in s.components for n in range(1, (s.max_units or 0) + 1)
    ]
    loss = np.array([-math.log1p(-((1 - part.reliability) ** units)) for _, part, units in options])
    owners, parts = np.array([name for name, *_ in options]), np.array([part.name for _, part, _ in options])
    rows = [
        ([part.uses[name] * units for _, part, units in options], -np.inf, most)
        for name, most in problem.limits.items()
    ]
    rows += [(owners == subsystem.name, 1, 1) for subsystem in problem.subsystems]
    for rule in problem.rules:
        first, second = (((owners == name) & (parts == part)) * 1.0 for name, part in PAIR.findall(rule))
        rows.append((first + second, -np.inf, 1) if "+" in rule else (first - second, -np.inf, 0))
    entries, lower, upper = zip(*rows, strict=True)
    matrix, model, solver = sparse.csc_array(np.array(entries, float)), highspy.HighsLp(), highspy.Highs()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.integrality_ = loss * HIGHS_UNITS / loss.mean(), [highspy.HighsVarType.kInteger] * len(loss)
    model.col_lower_, model.col_upper_ = np.zeros(len(loss)), np.ones(len(loss))
    model.row_lower_, model.row_upper_ = np.array(lower, float), np.array(upper, float)
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    for name, value in {
        "output_flag": False,
        "mip_rel_gap": DISCRETE_GAP,
        "mip_abs_gap": 0.0,
        "threads": os.cpu_count(),
    }.items():
        solver.setOptionValue(name, value)
    solver.passModel(model)
    start = time.perf_counter()
    solver.run()
    return float(loss @ np.rint(solver.getSolution().col_value)), time.perf_counter() - start


def series() -> None:
    rows = []
    for seed in SEEDS:
        problem = rules_200(seed)
        (result, seconds), (loss, peers) = timed(lambda own=problem: rapopt.solve(own), 3), by_highs(problem)
        assert math.isclose(-math.log(result.reliability), loss, rel_tol=2 * DISCRETE_GAP)
        rows.append([f"rules-200, seed {seed}", result.status, seconds, peers, peers / seconds])
    show(["problem", "status", "rapopt, s", "HiGHS, s", "ratio"], rows)


def nests() -> None:
    """Each rule forbids a pair of parts that the optimum without rules has, among its 40 most critical subsystems."""
    rows = []
    for seed in SEEDS:
        problem = rapopt.generate(100, nested=True, seed=seed)
        free, unruled = timed(lambda own=problem: rapopt.solve(own))
        entries = random.Random(seed).sample(sorted(free.design, key=lambda entry: -entry.criticality)[:40], 10)
        parts = [f"installed['{entry.subsystem}', '{min(entry.units)}']" for entry in entries]
        ruled = problem.with_rules(*(f"{a} + {b} <= 1" for a, b in zip(parts[::2], parts[1::2], strict=True)))
        result, seconds = timed(lambda own=ruled: rapopt.solve(own, time_limit=60))
        rows.append([f"a nest of 100, seed {seed}", result.status, unruled, seconds])
    show(["problem", "status", "without rules, s", "with five, s"], rows)


def files(paths: list[str]) -> None:
    """A resource to minimise and a target may follow a file's name, as in FILE:cost:0.9."""
    rows = []
    for path, *goal in (path.split(":") for path in paths):
        problem, keywords = rapopt.load(path), {"minimize": goal[0], "target": float(goal[1])} if goal else {}
        result, seconds = timed(lambda own=problem, keywords=keywords: rapopt.solve(own, **keywords), 3)
        figure = result.uses[result.minimize] if result.minimize else result.unreliability
        rows.append([Path(path).stem, result.status, f"{figure:.10g}", seconds])
    show(["problem", "status", "unreliability, or cost", "seconds"], rows)


if __name__ == "__main__":
    if any(Path(name).suffix for name in sys.argv[1:]):
        files(sys.argv[1:])
    else:
        run(series, nests)
