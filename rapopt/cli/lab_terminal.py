"""What bench and tune print."""

from rapopt.cli.terminal import say, show_facts, show_frame, table
from rapopt.lab.campaign import Campaign
from rapopt.lab.tuning import Tuning
from rapopt.report import wording


def show_campaign(campaign: Campaign) -> None:
    if len(summary := campaign.summary()):
        show_frame(summary[["problem", "method", "best", "worst", "median", "mean", "std"]])
        rows = [
            [
                r["problem"],
                r["method"],
                r["runs"],
                r["failed"],
                wording.percent(r["mean_gap"]),
                r["against"],
                wording.percent(r["hit_rate"]),
                round(r["time_to_target"], 3),
            ]
            for r in summary.to_dict("records")
        ]
        table(
            [
                "problem",
                "method",
                "runs",
                "failed",
                "mean gap",
                "against",
                "hit rate",
                f"s to {wording.percent(campaign.target_gap)}",
            ],
            rows,
        )
        if len(tests := campaign.tests()):
            show_frame(tests.drop(columns=["t_p", "wilcoxon_p"]))
        for (method, error), group in campaign.runs[campaign.runs["status"] == "failed"].groupby(["method", "error"]):
            say(f"{method}: {len(group)} failed: {error}")
    if not campaign.complete:
        say("Interrupted: these are the runs that had finished.")


def show_tuning(tuning: Tuning) -> None:
    show_frame(tuning.coefficients)
    show_frame(tuning.anova)
    check = tuning.confirmation
    verdict = "better" if check["better_than_default"] else "not shown to be better"
    show_facts(
        [
            ("R squared", tuning.r_squared),
            ("recommended", " ".join(f"--param {name}={value}" for name, value in tuning.recommended.items())),
            (f"gap on {len(check['seeds'])} fresh seeds", f"{check['mean_gap']:.4g} ± {check['standard_error']:.2g}"),
            ("with the defaults", f"{check['default_mean_gap']:.4g} ± {check['default_standard_error']:.2g}"),
            ("verdict", f"{verdict} than the defaults (p = {check['p']:.2g})"),
        ]
    )
