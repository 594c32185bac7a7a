"""What the commands print. Users' names go in as plain text, never as markup."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from rich.console import Console
from rich.table import Table
from rich.text import Text

from rapopt.lab.campaign import Campaign
from rapopt.lab.tuning import Tuning
from rapopt.report import wording
from rapopt.report.tables import printable
from rapopt.report.wording import amount, cell, with_unit
from rapopt.results.allocation import entry_text
from rapopt.results.blocks import with_copies
from rapopt.results.checked import Check
from rapopt.results.front import Front
from rapopt.results.solved import Bound, Evaluation, Result, Sweep

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 60
WIDTH_OFF_TERMINAL = 200


def say(text: str = "") -> None:
    print(printable(text))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = WIDTH_OFF_TERMINAL
    grid = Table(box=None, pad_edge=False, show_header=any(header), header_style="bold")
    for name in header:
        grid.add_column(Text(printable(name)), overflow="fold")
    for row in rows:
        grid.add_row(*(Text(printable(cell(value))) for value in row))
    console.print(grid)
    say()


def show_facts(facts: Iterable[Sequence[object]]) -> None:
    table(["", ""], facts)


def show_frame(frame: "pd.DataFrame") -> None:
    table(list(frame.columns), frame.astype(object).itertuples(index=False))


def _design(scored: Result | Evaluation) -> None:
    rows = [
        [e.subsystem, entry_text(e), f"{e.unreliability:.3e}", f"{e.birnbaum:.4g}", f"{100 * e.criticality:.1f}%"]
        for e in scored.design[:MOST_ROWS]
    ]
    table(["subsystem", "units", "unreliability", "Birnbaum", "criticality"], rows)
    if len(scored.design) > MOST_ROWS:
        say(f"... and {len(scored.design) - MOST_ROWS:,} more subsystems; --output or --json has them all.")
        say()
    if copied := with_copies(scored.problem, scored.blocks):
        table(["block", "copies", "unreliability"], ([e.block, e.copies, f"{e.unreliability:.3e}"] for e in copied))
    if scored.uses:
        table(["resource", "used", "limit", "share"], wording.limit_rows(scored))


def _some(count: int, what: str) -> None:
    if count > MOST_ROWS:
        say(f"... and {count - MOST_ROWS:,} more {what}; --json has them all.")
        say()


def show_check(checked: Check) -> None:
    problem = checked.problem
    if checked.columns:
        table(["column", "read as", "unit"], ((c.header, c.meaning or "ignored", c.unit) for c in checked.columns))
    rows = wording.subsystem_rows(problem, MOST_ROWS)
    table(["subsystem", "required", "units", "rules", "component", "data, in hours"], rows[:MOST_ROWS])
    _some(sum(len(subsystem.components) for subsystem in problem.subsystems), "components")
    if problem.resources:
        table(
            ["resource", "limit"], ((with_unit(n, problem), problem.limits.get(n, "none")) for n in problem.resources)
        )
    for line in [*checked.structure[:MOST_ROWS], ""]:
        say(line)
    _some(len(checked.structure), "lines")
    meaning = {"alternatives": "alternatives: one is chosen", "parts": "parts: all are needed"}
    show_facts(
        [
            ("problem", problem.name),
            ("measure", checked.measure.replace("_", " ") + ", for the longest MTTF" * (problem.objective == "mttf")),
            ("mission time", f"{amount(checked.mission_time)} hours" if checked.mission_time else "none"),
            *([("a subsystem's rows", meaning[checked.rows])] if checked.rows else []),
            ("warnings", len(checked.warnings)),
        ]
    )
    for note in checked.notes:
        say(f"{'warning' if note in checked.warnings else 'note'}: {note}")


def show_result(result: Result) -> None:
    if result.design:
        _design(result)
    show_facts([("problem", result.problem.name), *wording.result_facts(result)])
    if result.indistinguishable:
        say("These can't be told apart from it, and cost no less:")
        table([""], ([entry_text(rival[0])] for rival in result.indistinguishable[:10]))
    if result.message:
        say(result.message)


def show_evaluation(evaluation: Evaluation) -> None:
    _design(evaluation)
    show_facts(wording.evaluation_facts(evaluation))


def show_bound(bound: Bound) -> None:
    if bound.bound is None:
        say(
            "No design meets the limits"
            + " and the target" * bool(bound.minimize)
            + "; `rapopt solve` says what would do."
        )
        return
    facts = [("bound", wording.bound_text(bound.bound, bound.unreliability_bound, bound.minimize))]
    show_facts([*facts, *((name, f"{value:.12g}") for name, value in bound.bounds.items())])
    if bound.shadow_prices:
        rows = [
            (with_unit(name, bound.problem), amount(bound.limits[name]), f"{price:.5g}")
            for name, price in bound.shadow_prices.items()
        ]
        table(["resource", "limit", f"shadow price ({bound.minimize or '-ln R'} saved by one more)"], rows)


def show_sweep(sweep: Sweep) -> None:
    varied, rows = sweep.varied or list(sweep[0].limits), []
    measure = "MTTF, hours" if sweep[0].problem.objective == "mttf" else "reliability"
    for result in sweep:
        facts = dict(wording.result_facts(result))
        uses = (amount(result.uses[name]) if result.uses else "" for name in result.problem.resources)
        rows.append(
            [
                *(amount(result.limits[name]) for name in varied),
                facts["status"],
                facts.get(measure),
                facts.get("gap"),
                *uses,
            ]
        )
    problem = sweep[0].problem
    resources = (with_unit(name, problem) for name in problem.resources)
    table([*(f"{with_unit(name, problem)} limit" for name in varied), "status", measure, "gap", *resources], rows)


def show_front(front: Front, comparison: Mapping[str, object] | None = None) -> None:
    if len(front):
        table(*wording.landmarks(front))
    show_facts([("problem", front.problem.name), *wording.front_facts(front)])
    if comparison:
        table(["compared points", ""], ((key.replace("_", " "), value) for key, value in comparison.items()))
    if not len(front):
        say("No design meets the limits." if front.complete else "No design was found.")


def show_campaign(campaign: Campaign) -> None:
    from rapopt.cli import lab_terminal

    lab_terminal.show_campaign(campaign)


def show_tuning(tuning: Tuning) -> None:
    from rapopt.cli import lab_terminal

    lab_terminal.show_tuning(tuning)
