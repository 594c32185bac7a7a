"""What bench and tune print."""

from rapopt.cli.layout import say, table
from rapopt.cli.terminal import show_facts
from rapopt.lab.campaign import Campaign
from rapopt.lab.execution import INTERRUPTED
from rapopt.lab.tuning import Tuning
from rapopt.report import campaign_tables
from rapopt.report.campaign_tests import comparisons, ranks_verdict


def show_campaign(campaign: Campaign) -> None:
    problems = campaign_tables.problem_tables(campaign)
    for problem in problems:
        say(f"{problem.problem}: {problem.optimum}")
        timed = problem.spread.header[-1].startswith("time to")
        parts = ([part.header, *part.rows] for part in (problem.results, problem.gaps, problem.spread))
        header, *rows = (values + gaps[1:] + more[-1:] * timed for values, gaps, more in zip(*parts, strict=True))
        table(header, rows)
    show_facts(campaign_tables.facts(campaign))
    for title, tests, key in comparisons(campaign, len(problems) <= campaign_tables.MOST_APART):
        say(f"{title}. {key}")
        table(*tests, keys=1 + (tests.header[0] == "problem"))
    for line in (*ranks_verdict(campaign), *campaign_tables.failure_lines(campaign)):
        say(line)
    if campaign.stopped == INTERRUPTED:
        say("Interrupted: these are the runs that had finished.")


def show_tuning(tuning: Tuning) -> None:
    say(campaign_tables.FIT_KEY)
    table(*campaign_tables.fit_table(tuning.coefficients))
    table(*campaign_tables.fit_table(tuning.anova))
    flags = " ".join(f"--param {name}={value}" for name, value in tuning.recommended.items())
    show_facts((dict(campaign_tables.tuning_facts(tuning)) | {"recommended": flags}).items())
