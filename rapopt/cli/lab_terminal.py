"""What bench and tune print."""

from rapopt.cli.layout import say, table
from rapopt.cli.terminal import show_facts
from rapopt.lab.campaign import Campaign
from rapopt.lab.execution import INTERRUPTED
from rapopt.lab.tuning import Tuning
from rapopt.report import campaign_tables


def show_campaign(campaign: Campaign) -> None:
    for problem in campaign_tables.problem_tables(campaign):
        say(f"{problem.problem}: {problem.optimum}")
        results, spread = problem.results, problem.spread
        timed = spread.header[-1].startswith("time to")
        rows = [row + more[-1:] * timed for row, more in zip(results.rows, spread.rows, strict=True)]
        table(results.header + spread.header[-1:] * timed, rows)
    show_facts(campaign_tables.facts(campaign))
    if (tests := campaign_tables.paired_table(campaign)).rows:
        say(f"Paired tests of the gaps. {campaign_tables.TESTS_KEY}")
        table(*tests, keys=2)
    for line in campaign_tables.failure_lines(campaign):
        say(line)
    if campaign.stopped == INTERRUPTED:
        say("Interrupted: these are the runs that had finished.")


def show_tuning(tuning: Tuning) -> None:
    say(campaign_tables.FIT_KEY)
    table(*campaign_tables.fit_table(tuning.coefficients))
    table(*campaign_tables.fit_table(tuning.anova))
    flags = " ".join(f"--param {name}={value}" for name, value in tuning.recommended.items())
    show_facts((dict(campaign_tables.tuning_facts(tuning)) | {"recommended": flags}).items())
