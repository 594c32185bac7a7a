"""The lab's results as a page, sheets, drawings and LaTeX."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from rapopt.lab.campaign import Campaign
from rapopt.lab.notes import methods_by_budget
from rapopt.lab.plots import Effort
from rapopt.lab.tuning import Tuning
from rapopt.report import campaign_tables
from rapopt.report.campaign_latex import campaign_latex, tuning_latex
from rapopt.report.campaign_tables import ProblemTable, Table, sentence
from rapopt.report.numbers import counted
from rapopt.report.pages import Section, page
from rapopt.report.plots import Drawing
from rapopt.report.tables import to_markdown
from rapopt.results.plot import literal

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_APART = 4  # problems that each get tables and plots of their own

_BOXES = "The box has the quartiles and the median, and the line the range."
_CURVES = "The median gap of the best design so far, with its quartiles."


def sheets(item: Campaign | Tuning) -> dict[str, "pd.DataFrame"]:
    if isinstance(item, Campaign):
        return {"summary": item.summary(), "runs": item.runs, "tests": item.tests()}
    return {"anova": item.anova, "coefficients": item.coefficients, "runs": item.runs}


def markdown(item: Campaign | Tuning) -> bytes:
    """The first sheet, and under it what that lacks."""
    if isinstance(item, Campaign):
        facts, remarks = campaign_tables.facts(item), campaign_tables.unfinished(item)
        remarks += campaign_tables.failure_lines(item)
    else:
        facts, remarks = campaign_tables.tuning_facts(item), []
    lines = [*(f"{name}: {value}" for name, value in facts), *remarks, *item.notes]
    return to_markdown(next(iter(sheets(item).values())), lines)


def latex(item: Campaign | Tuning) -> bytes:
    return campaign_latex(item) if isinstance(item, Campaign) else tuning_latex(item)


def _efforts(campaign: Campaign, problem: str | None) -> list[Effort]:
    """What convergence is drawn against: each kind of budget that was set. A front has no history to draw."""
    runs = [run for run in campaign._records if problem in (None, run["problem"]) and run.get("history")]
    kinds: list[Effort] = ["evaluations" if budget.evaluations else "seconds" for budget in methods_by_budget(runs)]
    return list(dict.fromkeys(kinds))


def _has_profile(campaign: Campaign) -> bool:
    return len(campaign._titles) > 1 and bool(campaign.runs["time_to_target"].notna().any())


def _plots(campaign: Campaign, problem: str | None, suffix: str) -> list[Section]:
    sections = [
        Section(
            f"Convergence{suffix}",
            drawing=partial(campaign.plot_convergence, by=by, problem=problem),
            after=f"{_CURVES} A dot marks the method's budget or, without one, its longest run.",
            redrawn=True,
        )
        for by in _efforts(campaign, problem)
    ]
    boxes = partial(campaign.plot_gaps, problem=problem)
    return [*sections, Section(f"Final gaps{suffix}", drawing=boxes, after=_BOXES, redrawn=True)]


def _all_plots(campaign: Campaign) -> list[Section]:
    problems = [label for label, reference in campaign._references.items() if reference["status"] != "infeasible"]
    if len(problems) > MOST_APART:
        sections = _plots(campaign, None, f", over all {len(problems):,} problems")
    else:
        sections = [section for problem in problems for section in _plots(campaign, problem, f": {problem}")]
    if _has_profile(campaign):
        after = "The share of runs that reached the target gap within a multiple of the fastest method's time."
        sections.append(Section("Performance profile", drawing=campaign.plot_profile, after=after, redrawn=True))
    return sections


def _titled(section: Section, ax: "Axes") -> None:
    """A legend stands where the title would, so it carries the title."""
    assert section.drawing is not None
    section.drawing(ax)
    if legend := ax.get_legend():
        legend.set_title(" ".join([literal(section.title), legend.get_title().get_text()]))
        legend.get_title().set_fontweight("bold")
        legend.set_alignment("left")
    else:
        ax.set_title(literal(section.title), loc="left", fontsize="medium", fontweight="bold")


def drawings(campaign: Campaign) -> list[Drawing]:
    """The page's plots."""
    return [partial(_titled, section) for section in _all_plots(campaign)] or [campaign.plot_gaps]


def _joined(tables: Sequence[ProblemTable], parts: Sequence[Table]) -> Table:
    rows = [
        ["" if place else ": ".join(filter(None, [table.problem, table.figure])), *row]
        for table, part in zip(tables, parts, strict=True)
        for place, row in enumerate(part.rows)
    ]
    return Table(["problem", *parts[0].header], rows)


def _results(campaign: Campaign, tables: list[ProblemTable]) -> list[Section]:
    if len(tables) <= MOST_APART:
        sections = [Section(table.problem, sentence(table.optimum), *table.results) for table in tables]
    else:
        sections = [
            Section("Problems", facts=[(table.problem, table.optimum) for table in tables]),
            Section("Results", "", *_joined(tables, [table.results for table in tables])),
        ]
    sections[-1].after = campaign_tables.key(campaign)
    return sections


def _details(campaign: Campaign, tables: list[ProblemTable]) -> list[Section]:
    sections = []
    if (failed := campaign_tables.failures(campaign)).rows:
        sections.append(Section("Failed runs", "", *failed))
    if (tests := campaign_tables.paired_table(campaign)).rows:
        sections.append(Section("Paired tests", "", *tests, after=campaign_tables.TESTS_KEY))
    sections += _all_plots(campaign)
    header, rows = tables[0].spread if len(tables) == 1 else _joined(tables, [table.spread for table in tables])
    after = "Values are of the runs that found a design, and the time is the median of those that reached the target."
    return [*sections, Section("More figures", "", header, rows, after=after)]


def campaign_page(campaign: Campaign) -> bytes:
    tables = campaign_tables.problem_tables(campaign)
    subject = tables[0].problem if len(tables) == 1 else counted(len(tables), "problem")
    return page(
        f"{counted(len(campaign._titles), 'method')} on {subject}",
        " ".join(map(sentence, campaign_tables.unfinished(campaign))),
        [(name.capitalize(), value) for name, value in campaign_tables.facts(campaign)],
        _details(campaign, tables) if tables else [],
        campaign,
        kind="Benchmark",
        opening=_results(campaign, tables) if tables else [],
    )
