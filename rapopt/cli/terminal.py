"""What the commands print. Users' names go in as plain text, never as markup."""

from collections.abc import Iterable, Mapping, Sequence

from rapopt.cli.layout import say, table
from rapopt.report import front_wording, wording
from rapopt.report.alternatives import alternatives_section
from rapopt.report.conditions import condition_sections, given_conditions
from rapopt.report.pages import Section
from rapopt.report.wording import amount
from rapopt.results.allocation import entry_text
from rapopt.results.checked import Check
from rapopt.results.front import Front
from rapopt.results.solved import Bound, Evaluation, Result, Sweep
from rapopt.results.terms import HOURS_NAMES, chance, conditions_text, terms_of, with_unit

MOST_ROWS = 60
LANDMARKS = 8
MOST_REASONS = 3  # under a sweep
MOST_CONDITIONS = 20  # scenarios, or levels of demand
MOST_BLOCKS = 12  # of those without copies


def show_facts(facts: Iterable[Sequence[object]]) -> None:
    table(["", ""], facts)


def _section(section: Section) -> None:
    say(f"{section.title}. {section.text} {section.after}".strip())
    if section.rows:
        table(section.header, section.rows[:MOST_ROWS])
    else:
        say()
    _some(len(section.rows), "rows")


def _blocks(scored: Result | Evaluation) -> None:
    """Those with copies, and then the weakest of the others."""
    pairs = list(zip(scored.blocks, scored.problem.blocks, strict=True))
    plain = [entry for entry, block in pairs if not block.copies]
    left_out = {entry.block for entry in sorted(plain, key=lambda entry: -entry.unreliability)[MOST_BLOCKS:]}
    rows = [
        [
            entry.block,
            wording.needs_text(block, entry),
            f"{entry.copies}, of which {block.copies.required} must work"
            if block.copies and entry.copies
            else str(entry.copies),
            f"{entry.unreliability:.3e}",
        ]
        for entry, block in pairs
        if entry.block not in left_out
    ]
    table(["block", "needs", "copies", terms_of(scored.problem).complement], rows[:MOST_ROWS])
    _some(len(pairs), "blocks", min(len(rows), MOST_ROWS))
    if any(entry.copies > 1 for entry in scored.blocks):
        say("The subsystems above are those of one copy. The resources count every copy.")
        say()


def _design(scored: Result | Evaluation) -> None:
    entries = scored.design
    if len(entries) > MOST_ROWS:
        entries = sorted(entries, key=lambda entry: -entry.criticality)[:MOST_ROWS]
    rows = [
        [e.subsystem, entry_text(e), f"{e.unreliability:.3e}", f"{e.birnbaum:.4g}", f"{100 * e.criticality:.1f}%"]
        for e in entries
    ]
    table(["subsystem", "units", terms_of(scored.problem).complement, "Birnbaum", "criticality"], rows)
    _some(len(scored.design), "subsystems, all less critical")
    if scored.blocks:
        _blocks(scored)
    for section in condition_sections(scored, MOST_CONDITIONS):
        _section(section)
    if scored.uses:
        table(["resource", "used", "limit", "share"], wording.limit_rows(scored))


def _some(count: int, what: str, shown: int = MOST_ROWS) -> None:
    if count > shown:
        say(f"... and {count - shown:,} more {what}; --json has them all.")
        say()


def show_check(checked: Check) -> None:
    problem = checked.problem
    if checked.columns:
        table(["column", "read as", "unit"], ((c.header, c.meaning or "ignored", c.unit) for c in checked.columns))
    rows = wording.subsystem_rows(problem, MOST_ROWS)
    table(["subsystem", "required", "units", "keys", "component", "data, in hours"], rows[:MOST_ROWS])
    _some(sum(len(subsystem.components) for subsystem in problem.subsystems), "components")
    if problem.resources:
        table(
            ["resource", "limit"], ((with_unit(n, problem), problem.limits.get(n, "none")) for n in problem.resources)
        )
    for line in [*checked.structure[:MOST_ROWS], ""]:
        say(line)
    _some(len(checked.structure), "lines")
    for line in [*(f"rule: {rule}" for rule in problem.rules[:MOST_ROWS]), ""] if problem.rules else ():
        say(line)
    _some(len(problem.rules), "rules")
    for section in given_conditions(problem, MOST_CONDITIONS):
        _section(section)
    longest = f", for the longest {HOURS_NAMES[problem.objective]}" if problem.of_time else ""
    meaning = {"alternatives": "alternatives: one is chosen", "parts": "parts: all are needed"}
    show_facts(
        [
            ("problem", problem.name),
            ("measure", checked.measure.replace("_", " ") + longest),
            *[("the figure is", conditions_text(problem))] * bool(conditions_text(problem)),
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
    if result.alternatives:
        _section(alternatives_section(result))
    if result.message:
        say(result.message)


def show_evaluation(evaluation: Evaluation) -> None:
    _design(evaluation)
    show_facts(wording.evaluation_facts(evaluation))


def show_bound(bound: Bound) -> None:
    if bound.bound is None:
        say(
            "No design meets the limits"
            + " and the rules" * bool(bound.rules)
            + " and the target" * (bound.target is not None)
            + "; `rapopt solve` says what would do."
        )
        return
    show_facts(wording.bound_facts(bound))
    if bound.shadow_prices:
        rows = [
            (with_unit(name, bound.problem), amount(bound.limits[name]), f"{price:.5g}")
            for name, price in bound.shadow_prices.items()
        ]
        table(["resource", "limit", wording.price_header(bound)], rows)


def _sweep_row(result: Result, varied: Sequence[str]) -> list[tuple[str, str | None]]:
    """Each cell with its header."""
    problem, facts = result.problem, dict(wording.result_facts(result))
    figure = f"{HOURS_NAMES[problem.objective]}, hours" if problem.of_time else terms_of(problem).figure
    facts |= {} if result.life is None else {figure: f"{result.life:.7g}"}  # without the target, in every row
    total = [f"total {with_unit(result.minimize, problem)}"] if result.minimize and result.priced else []
    return [
        *((wording.setting_name(name, problem), amount(result.setting(name))) for name in varied),
        *((name, facts.get(name)) for name in ["status", *total, figure]),
        *wording.beside_the_figure(problem, result.unreliability, result.design).items(),
        ("gap", facts.get("gap")),
        *((with_unit(name, problem), amount(result.uses[name]) if result.uses else "") for name in problem.resources),
    ]


def show_sweep(sweep: Sweep) -> None:
    varied = sweep.varied or list(sweep[0].limits)
    rows = [_sweep_row(result, varied) for result in sweep]
    table([name for name, _ in rows[0]], ([value for _, value in row] for row in rows), max(len(varied), 1))
    if sweep[0].varied and sum(bool(result.design) for result in sweep) > 1:
        header, moves = wording.switchover_rows(sweep)
        say("The best design changes here:" if moves else "The best design is the same throughout.")
        if moves:
            table(header, moves[:MOST_ROWS], len(header) - 1)
        _some(len(moves), "changes")
    reasons: dict[str, Result] = {}
    for result in sweep:
        if not result.design and result.message:
            reasons.setdefault(result.message, result)
    for message, result in list(reasons.items())[:MOST_REASONS]:
        where = ", ".join(f"{name}={amount(result.setting(name))}" for name in varied)
        say(f"{where}: {message}" if where else message)
    _some(len(reasons), "reasons for no design", MOST_REASONS)
    for line in wording.caveats(sweep[0].problem):
        say(line)


def _landmarks(front: Front) -> None:
    problem, rows = front.problem, []
    for point, is_knee in front_wording.landmark_points(front, LANDMARKS):
        figures = {terms_of(problem).figure: chance(point.reliability, point.unreliability)}
        figures = front_wording.hours_column(front, point) or figures | wording.beside_the_figure(
            problem, point.unreliability
        )
        rows.append([*figures.values(), *(amount(point.uses[name]) for name in front.over), "knee" * is_knee])
    table([*figures, *(with_unit(name, problem) for name in front.over), ""], rows)
    for line in wording.caveats(problem):
        say(line)
        say()


def show_front(front: Front, comparison: Mapping[str, object] | None = None) -> None:
    if len(front):
        _landmarks(front)
    show_facts([("problem", front.problem.name), *front_wording.front_facts(front)])
    if comparison:
        table(["compared points", ""], ((key.replace("_", " "), value) for key, value in comparison.items()))
    if not len(front):
        say(front_wording.no_point(front) if front.complete else "No design was found.")
