"""What N next-best designs add to a solve of each built-in problem, counted in solves. The aim is at most N.

python benchmarks/alternatives.py [NAME ...]
"""

import statistics
import sys
import time

from common import compile_kernels, show

import rapopt

COUNTS = (1, 5, 20)
REPEATS, ENOUGH_SECONDS = 5, 1.0


def solved(problem: rapopt.Problem, count: int) -> tuple[rapopt.Result, float]:
    """And the median CPU seconds."""
    seconds: list[float] = []
    while len(seconds) < REPEATS and sum(seconds) < ENOUGH_SECONDS:
        start = time.process_time()
        result = rapopt.solve(problem, alternatives=count)
        seconds.append(time.process_time() - start)
    return result, statistics.median(seconds)


def row(name: str) -> list[object]:
    problem = rapopt.load(name)
    rapopt.solve(problem)  # for the imports
    one = solved(problem, 0)[1]
    runs = [solved(problem, count) for count in COUNTS]
    last = runs[-1][0].alternatives
    proved = f"{sum(own.status == 'optimal' for own in last)} of {len(last)}"
    return [name, 1000 * one, *(seconds / one - 1 for _, seconds in runs), proved]


if __name__ == "__main__":
    compile_kernels()
    header = ["problem", "one solve, ms", *(f"N = {count}" for count in COUNTS), "proved"]
    show(header, map(row, sys.argv[1:] or rapopt.built_in_names()))
