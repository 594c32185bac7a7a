"""The report of a sweep."""

from functools import partial, reduce

from rapopt.report import summary, wording
from rapopt.report.for_readers import for_readers
from rapopt.report.numbers import counted, figure_columns, joined, number, rounded, units_text
from rapopt.report.pages import Section, page
from rapopt.report.plots import plot_sweep
from rapopt.report.summary import objective_of
from rapopt.results.blocks import built_alternatives, with_copies
from rapopt.results.solved import Result, Sweep
from rapopt.results.terms import HOURS_NAMES, terms_of, with_unit

MOST_CHOICES, MOST_CHANGES = 60, 12  # named in one row
MOST_SWITCHOVERS = 3  # named in the answer
_STATUS = {"optimal": "proved", "feasible": "best found", "infeasible": "impossible", "unknown": "none found"}


def _setting(result: Result, name: str) -> str:
    value = result.setting(name)
    return f"{value:.15g}" if name == "target" else number(value)


def _row(result: Result, varied: list[str]) -> list[tuple[str, str]]:
    """Each cell with its header."""
    problem, gap = result.problem, result.gap if result.status == "feasible" else None
    cells = [(wording.setting_name(name, problem), _setting(result, name)) for name in varied]
    if result.minimize and result.priced:
        total = result.total_cost
        cells.append((f"total {with_unit(result.minimize, problem)}", "" if total is None else number(total)))
    if problem.of_time:
        hours, error = wording.hours_of(result), result.standard_errors.get("mttf")
        shown = "" if hours is None else rounded(hours, 4) + (f" ± {rounded(error, 2)}" if error else "")
        cells.append((f"{HOURS_NAMES[result.objective]} (hours)", shown))
    cells += figure_columns(problem, result.reliability, result.unreliability, result.design).items()
    if problem.subsystems[0].paid_by_the_hour:
        cells.append(("its standard error", rounded(result.standard_errors["reliability"], 2) if result.design else ""))
    cells += [
        (with_unit(name, problem), number(result.uses[name]) if result.uses else "") for name in problem.resources
    ]
    status = [_STATUS[result.status], f"gap {wording.gap_text(gap)}" if gap else "", result.stopped]
    return [*cells, ("status", ", ".join(filter(None, status)))]


def _choices(result: Result) -> list[str]:
    copies = [f"{e.block}: {counted(e.copies, 'copy', 'copies')}" for e in with_copies(result.problem, result.blocks)]
    copies += [f"{entry.block}: {entry.built}" for entry in built_alternatives(result.blocks)]
    return [*copies, *(f"{entry.subsystem}: {units_text(entry)}" for entry in result.design)]


def _designs(sweep: Sweep, varied: list[str]) -> Section:
    rows, before = [], set[str]()
    for result in sweep:
        choices = _choices(result)
        changed = [choice for choice in choices if choice not in before]
        most = MOST_CHANGES if before else MOST_CHOICES
        if len(changed) > most:
            changed[most:] = [f"and {len(changed) - most:,} more"]
        # Without its notes, which the page lists once.
        message = reduce(
            lambda text, note: text.replace(for_readers(note), ""), result.notes, summary.shortfall(result)
        ).strip()
        said = ("; ".join(changed) or "the same") if choices else message or result.stopped or ""
        rows.append([*(_setting(result, name) for name in varied), said])
        before = set(choices) or before
    header = [*(wording.setting_name(name, sweep[0].problem) for name in varied), "design"]
    return Section("Designs", "The first design, and then what changes.", header, rows)


def _stability(sweep: Sweep) -> str:
    if not (switchovers := sweep.switchovers):
        return "The design is the same throughout."
    if len(sweep.varied) > 1 or len(switchovers) > MOST_SWITCHOVERS:
        return f"The design changes in {counted(len(switchovers), 'place')}."
    unit = " hours" * wording.setting_name(sweep.varied[0], sweep[0].problem).endswith("(hours)")
    spans = [
        f"between {_setting(own.before, own.name)} and {_setting(own.after, own.name)}{unit}" for own in switchovers
    ]
    return f"The design changes {joined(spans, 'and again')}."


def _answer(sweep: Sweep) -> str:
    proved = sum(result.status in ("optimal", "infeasible") for result in sweep)
    found = sorted((objective_of(result) for result in sweep if result.design), key=lambda objective: objective.size)
    text = "No design was found."
    if found:
        first, last = found[0], found[-1]
        if first.name == terms_of(sweep[0].problem).figure:  # its size is its complement
            first, last = last, first
        span = f"is {first.shown}" if first.shown == last.shown else f"runs from {first.shown} to {last.shown}"
        best = "best design" if proved == len(sweep) else "best design found"
        name, unit = (first.size_name, " hours") if sweep[0].problem.of_time else (first.name, "")
        text = f"The {name} of the {best} {span}{unit}."
    if sweep[0].varied and len(found) > 1:
        text += f" {_stability(sweep)}"
    if 0 < len(found) < len(sweep):
        text += f" Of the {len(sweep):,} cases, {len(sweep) - len(found):,} gave no design."
    if proved == len(sweep):
        return f"{text} Every answer is proved."
    return text + (f" The answer is proved in {proved:,} of {len(sweep):,}." if proved else " No answer is proved.")


def sweep_page(sweep: Sweep) -> bytes:
    first, problem = sweep[0], sweep[0].problem
    varied = sweep.varied or list(first.limits)
    rows = [_row(result, varied) for result in sweep]
    table = [[value for _, value in row] for row in rows]
    caveats = wording.caveats(problem) + ["The reliability is that at the mission time."] * problem.of_time
    sections = [
        Section("Results", "", [name for name, _ in rows[0]], table, after=" ".join(caveats)),
        _designs(sweep, varied),
    ]
    if first.varied and (switchovers := wording.switchover_rows(sweep))[1]:
        sections[-1].folded = True  # the next table says the most of it
        sections.insert(1, Section("Where the best design changes", "", *switchovers, style="stacked"))
    if any(result.design for result in sweep):
        sections.insert(0, Section("The best design at each value", drawing=partial(plot_sweep, sweep), redrawn=True))
    each = (
        f"For each {joined([wording.setting_name(name, problem) for name in sweep.varied])}, which"
        if sweep.varied
        else "Which"
    )
    untimed = problem.model_copy(update={"mission_time": None}) if "mission_time" in varied else problem
    facts = [("Measure", summary.meaning(untimed)), *summary.rule_facts(problem)]
    if len(problem.limits) > summary.MOST_LIMITS_NAMED and (fixed := summary.limits_text(problem, tuple(sweep.varied))):
        facts.append(("Limits", f"Every design has {fixed}."))  # too many for the question to name
    if amounts := summary.running_amounts(untimed):
        facts.append(("Amounts", amounts))
    return page(
        problem.name,
        _answer(sweep),
        facts,
        sections,
        sweep,
        kind="Sweep",
        question=f"{each} design {summary.aim(first, tuple(sweep.varied))}?",
    )
