"""What a reader of a campaign's figures has to know."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from rapopt.errors import listed
from rapopt.lab.records import RunBudget, RunRecord, is_heuristic
from rapopt.lab.scoring import against

MOST_NAMED = 3  # problems, in one note
SLIGHT_FAILURE = 1e-3  # designs that fail less often than this look alike to the hypervolume
SPENT_SHARE = 0.9  # of a budget of evaluations; a method that spends less has not had an equal turn


def problem_notes(references: Mapping[str, RunRecord]) -> Iterator[str]:
    """A note that is not about every problem starts with those that it is about."""
    about: dict[str, list[str]] = {}
    for label, reference in references.items():
        for note in _notes_on(reference):
            about.setdefault(note, []).append(label)
    for note, labels in about.items():
        yield note if len(labels) == len(references) else type(note)(f"{listed(labels, MOST_NAMED)}: {note}")


def _notes_on(reference: RunRecord) -> Iterator[str]:
    yield from reference.get("notes", ())
    if "measure" not in reference:
        yield (
            "release 0.1 did not record the measure: it is the reliability, but the point availability where units "
            "are repaired without a crew"
        )
    if against(reference) == "bound":
        yield "the optimum is not proved, so gaps are to a bound and may be overstated"
    if against(reference) == "partial front":
        yield "the exact front is not complete, so gaps are to a part of it and may be understated"
    if sum(point[0] < SLIGHT_FAILURE for point in reference.get("points", ())) > 1:
        yield "the hypervolume hardly tells the front's best designs apart; see the hits, or optimal_share in the runs"
    if reference.get("standard_error") is not None:
        yield "the figures are estimates from simulated lifetimes"


def unsolved_notes(runs: Sequence[RunRecord], references: Mapping[str, RunRecord]) -> Iterator[str]:
    """Where no run found a design, a draw says nothing of the methods."""
    ended = [run for run in runs if run["status"] != "failed"]
    solved = {run["problem"] for run in ended if run.get("design") or run.get("points")}
    tried = dict.fromkeys(run["problem"] for run in ended if references[run["problem"]]["status"] != "infeasible")
    if unsolved := [label for label in tried if label not in solved]:
        tie = ", so all methods tie there" * (len({run["method"] for run in runs}) > 1)
        yield f"no run found a design for {listed(unsolved, MOST_NAMED)}{tie}; the budget may be too small"


def methods_by_budget(runs: Iterable[RunRecord]) -> dict[RunBudget, list[str]]:
    """Of the heuristics."""
    methods: dict[RunBudget, dict[str, None]] = {}
    for run in filter(is_heuristic, runs):
        methods.setdefault(RunBudget.of(run["settings"]), {})[run["method"]] = None
    return {budget: list(labels) for budget, labels in methods.items()}


def budget_notes(runs: Sequence[RunRecord]) -> Iterator[str]:
    budgets = methods_by_budget(runs)
    if len(budgets) > 1:
        yield "the budgets differ, so only methods with the same budget are compared on equal terms"
    least, most = dict[str, int](), dict[str, int]()
    for run in runs:
        if (spent := run.get("evaluations")) is not None:
            least[run["method"]] = min(spent, least.get(run["method"], spent))
            most[run["method"]] = max(spent, most.get(run["method"], spent))
    for budget, labels in budgets.items():
        for label in labels if budget.evaluations and budget.seconds is None else ():
            if label in least and least[label] < SPENT_SHARE * (budget.evaluations or 0):
                yield f"{label} ended early: it spent as few as {least[label]:,} of its {budget}"
        for label in labels:
            if most.get(label, 0) > (budget.evaluations or math.inf):
                yield f"{label} passed its budget of {budget}: it spent as many as {most[label]:,}"
    codes = {run["code"] for run in runs if is_heuristic(run)}
    if "local" in codes and len(codes) > 1 and any(budget.evaluations for budget in budgets):
        yield "for 'local' an evaluation is an exchange among many designs, so equal evaluations are not equal work"
