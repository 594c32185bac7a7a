"""The lab: what one genome costs, and how far heuristics stay from the optimum on the generated suites."""

import time

import numpy as np
from common import run, show

import rapopt
from rapopt.lab.suites import catalogue

AIM = 30  # µs for one genome of a series
GENOMES, ROUNDS = 200, 15
EVALUATIONS = 20_000  # about what `ga` and `sa` spend by default
PAPERS = ["ga", "sa", "memetic", "ipso"]


def _microseconds(problem: rapopt.Problem) -> list[float]:
    """For each genome, one at a time and in a batch: the median round's processor time."""
    rounds: list[list[float]] = []

    def measure(search: rapopt.Search) -> None:
        for genomes in np.split(search.random(GENOMES * ROUNDS), ROUNDS):
            start = time.thread_time()
            for genome in genomes:
                search.evaluate(genome)
            middle = time.thread_time()
            search.evaluate(genomes)
            rounds.append([middle - start, time.thread_time() - middle])

    rapopt.solve(problem, measure)
    return (np.median(rounds, axis=0) * 1e6 / GENOMES).tolist()


def one_genome() -> None:
    problems = [problem for family in catalogue().families for problem in rapopt.suite(family)]
    rows = [
        [problem.name, "no" if problem.structure or problem.blocks else "yes", *_microseconds(problem)]
        for problem in problems
        if not problem.subsystems[0].paid_by_the_hour  # it is simulated, and has no genomes
    ]
    slowest = max((row for row in rows if row[1] == "yes"), key=lambda row: row[2])
    print(f"The slowest series is {slowest[0]}, at {slowest[2]:.1f} µs for one genome; the aim is {AIM} µs.\n")
    show(["problem", "series", "one at a time, µs", "in a batch, µs"], rows)


def generated() -> None:
    """One run on each problem. `local` runs to its own end, since its evaluations are of another kind."""
    rows = []
    for suite in catalogue().generated:
        budgeted = rapopt.bench(rapopt.suite(suite), PAPERS, runs=1, evaluations=EVALUATIONS)
        cells = []
        for campaign in (budgeted, rapopt.bench(rapopt.suite(suite), "local", runs=1)):
            assert set(campaign.runs.against) == {"optimum"}
            for _, runs in campaign.runs.groupby("method", sort=False):
                cells.append(f"{float(f'{100 * runs.gap.mean():.2g}'):g}% ({runs.hit.sum()})")
        rows.append([f"`{suite}`", *cells])
    show(["mean gap (optima found)", *(f"`{method}`" for method in (*PAPERS, "local"))], rows)


if __name__ == "__main__":
    run(one_genome, generated)
