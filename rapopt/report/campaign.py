"""The lab's results as a page, sheets, drawings and LaTeX."""

from typing import TYPE_CHECKING

from rapopt.lab.campaign import Campaign
from rapopt.lab.tuning import Tuning
from rapopt.report import tables, wording
from rapopt.report.pages import Section, frame_section, page
from rapopt.report.plots import Drawing
from rapopt.report.wording import percent

if TYPE_CHECKING:
    import pandas as pd


def sheets(item: Campaign | Tuning) -> dict[str, "pd.DataFrame"]:
    """A workbook has them all, and Markdown the first."""
    if isinstance(item, Campaign):
        return {"summary": item.summary(), "runs": item.runs, "tests": item.tests()}
    return {"anova": item.anova, "coefficients": item.coefficients, "runs": item.runs}


def drawings(campaign: Campaign) -> list[Drawing]:
    return [campaign.plot_gaps, campaign.plot_convergence, campaign.plot_profile]


def latex(item: Campaign | Tuning) -> bytes:
    table, problem = next(iter(sheets(item).values())), getattr(item, "problem", None)
    return tables.to_latex(tables.labelled(table, problem) if problem else table, wording.notes_of(item))


def campaign_page(campaign: Campaign) -> bytes:
    runs, summary = campaign.runs, campaign.summary()
    sections = []
    if len(runs):
        values = summary[["problem", "method", "measure", "best", "worst", "median", "mean", "std"]]
        sections = [
            frame_section(
                "Gaps",
                f"Time to target is the median over the runs that came within {percent(campaign.target_gap)}.",
                summary.drop(columns=values.columns[2:]),
            ),
            frame_section("Values", "", values),
            Section("Gap of each method", drawing=campaign.plot_gaps),
            Section("Convergence", "The median gap, with its quartiles.", drawing=campaign.plot_convergence),
        ]
        if runs["time_to_target"].notna().any():
            sections.append(Section("Performance profile", drawing=campaign.plot_profile))
        if len(tests := campaign.tests()):
            sections.append(
                frame_section(
                    "Paired tests",
                    "On the gaps, by problem and seed. A negative difference favours the first method.",
                    tests,
                )
            )
        if len(failed := runs[runs["status"] == "failed"]):
            sections.append(
                frame_section(
                    "Failed runs", "Each counts as a gap of 1.", failed[["problem", "method", "seed", "error"]]
                )
            )
    lead = (
        "Each gap is measured against what the column 'against' names: a bound overstates it."
        + " The campaign was interrupted." * (not campaign.complete)
    )
    return page("Heuristics against the optimum", lead, [("runs", f"{len(runs):,}")], sections, campaign)
