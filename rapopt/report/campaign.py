"""The lab's results as a page, sheets, drawings and LaTeX."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from rapopt.lab.campaign import Campaign
from rapopt.lab.notes import methods_by_budget
from rapopt.lab.plots import Effort
from rapopt.lab.tuning import Tuning
from rapopt.report import campaign_tables, campaign_tests
from rapopt.report.campaign_latex import campaign_latex, tuning_latex
from rapopt.report.campaign_tables import MOST_APART, ProblemTable, Table, sentence
from rapopt.report.numbers import counted
from rapopt.report.pages import Section, page
from rapopt.report.plots import Drawing
from rapopt.report.tables import to_markdown
from rapopt.results.plot import literal

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_BOXES = "The box has the quartiles and the median, and the line the range."
_CURVES = "The median gap of the best design so far, with its quartiles."


def sheets(item: Campaign | Tuning) -> dict[str, "pd.DataFrame"]:
    if isinstance(item, Campaign):
        tests = {"tests": item.tests(), "problem_tests": item.problem_tests(), "ranks": item.ranks()}
        return {"summary": item.summary(), "runs": item.runs, **tests}
    return {"anova": item.anova, "coefficients": item.coefficients, "runs": item.runs}


def markdown(item: Campaign | Tuning) -> bytes:
    """The first sheet, and under it what that lacks."""
    if isinstance(item, Campaign):
        facts, remarks = campaign_tables.facts(item), campaign_tables.unfinished(item)
        remarks += campaign_tables.failure_lines(item)
        remarks += campaign_tests.ranks_verdict(item)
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
    if campaign._ranking:
        key = campaign_tests.CRITICAL_DIFFERENCE_KEY
        sections.insert(0, Section("Critical difference", drawing=campaign.plot_ranks, after=key, redrawn=True))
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
    if len(tables) == 1:
        return parts[0]
    rows = [
        ["" if place else ": ".join(filter(None, [table.problem, table.figure])), *row]
        for table, part in zip(tables, parts, strict=True)
        for place, row in enumerate(part.rows)
    ]
    return Table(["problem", *parts[0].header], rows)


def _results(tables: list[ProblemTable]) -> list[Section]:
    sections = [Section(table.problem, sentence(table.optimum), *table.results) for table in tables]
    sections[-1].after = campaign_tables.results_key(tables[0].results)
    return sections


def _tests(comparisons: Sequence[campaign_tests.Comparison]) -> list[Section]:
    return [Section(title, "", *table, after=key, style="compact") for title, table, key in comparisons if table.rows]


def _more_figures(campaign: Campaign, tables: list[ProblemTable]) -> list[Section]:
    gaps, spread = _joined(tables, [own.gaps for own in tables]), _joined(tables, [own.spread for own in tables])
    after = "Values are of the runs that found a design, and the time is the median of those that reached the target."
    return [
        Section("Gaps and effort", "", *gaps, after=campaign_tables.gaps_key(campaign)),
        Section("More figures", "", *spread, after=after),
    ]


def campaign_page(campaign: Campaign) -> bytes:
    """The verdicts over all problems come first, and then what they rest on."""
    tables, failed = campaign_tables.problem_tables(campaign), campaign_tables.failures(campaign)
    subject = tables[0].problem if len(tables) == 1 else counted(len(tables), "problem")
    lead = [*map(sentence, campaign_tables.unfinished(campaign))]
    lead += campaign_tests.ranks_verdict(campaign)
    opening, details = list[Section](), [Section("Failed runs", "", *failed)] * bool(failed.rows)
    if tables:
        overall = [campaign_tests.ranks(campaign), campaign_tests.paired(campaign)]
        opening, each = _tests(overall), _tests([campaign_tests.on_each_problem(campaign)])
        if len(tables) <= MOST_APART:
            opening += _results(tables) + each
            details += _all_plots(campaign)
        else:
            details += _all_plots(campaign) + _results(tables) + each
        details += _more_figures(campaign, tables)
    return page(
        f"{counted(len(campaign._titles), 'method')} on {subject}",
        " ".join(lead),
        [(name.capitalize(), value) for name, value in campaign_tables.facts(campaign)],
        details,
        campaign,
        kind="Benchmark",
        opening=opening,
    )
