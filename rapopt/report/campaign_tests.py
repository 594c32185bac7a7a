"""Which of a campaign's methods are better, as text. Each row starts with its verdict, which a narrow page shows."""

from collections import Counter
from typing import NamedTuple

from rapopt.lab.campaign import Campaign
from rapopt.lab.plots import Ranking
from rapopt.report.campaign_tables import NOTHING, SMALLEST_P, Table, p_value, percent, table_of
from rapopt.report.numbers import joined

CRITICAL_DIFFERENCE_KEY = "Mean ranks, where 1 is the best. A bar joins methods that are not shown to differ."


class Comparison(NamedTuple):
    title: str
    table: Table
    key: str


def _verdict(campaign: Campaign, first: str, second: str, better: object) -> str:
    verb = "beats" if better == first else "loses to" if better == second else "draws with"
    return f"{campaign._titles[first]} {verb} {campaign._titles[second]}"


def paired(campaign: Campaign) -> Comparison:
    """The pairs of methods that share enough runs for a test. A single problem has only its own tests."""
    from rapopt.lab.statistics import SIGNIFICANCE

    rows, each = [], campaign._problem_tests
    tallied = each["problem"].nunique() > 1
    for test in campaign.tests().to_dict("records"):
        if test["pairs"] > 1 and len(campaign._references) > 1:
            first, second = test["first"], test["second"]
            is_clear = max(test["t_p_holm"], test["wilcoxon_p_holm"]) < SIGNIFICANCE
            better = first if test["mean_difference"] < 0 else second
            won = Counter(each["better"][(each["first"] == first) & (each["second"] == second)].fillna(NOTHING))
            rows.append(
                {
                    "verdict": _verdict(campaign, first, second, is_clear and better),
                    "+/=/−": f"{won[first]}/{won[NOTHING]}/{won[second]}",
                    "pairs": f"{test['pairs']:,}",
                    "gap difference (%)": percent(test["mean_difference"]),
                    "p (t)": p_value(test["t_p_holm"]),
                    "p (Wilcoxon)": p_value(test["wilcoxon_p_holm"]),
                }
            )
    key = (
        "Runs are paired by problem and seed, and a negative difference favours the first method. Each p is two-sided, "
        "with Holm's correction. A method beats another where both are under 0.05; a draw shows no difference."
    )
    key += " +/=/− counts the problems that the first wins, draws and loses, by their own tests." * tallied
    return Comparison("Paired tests", table_of(rows, ["+/=/−"] * (not tallied)), key)


def on_each_problem(campaign: Campaign) -> Comparison:
    tests, rows = campaign._problem_tests, []
    for test, is_repeated in zip(tests.to_dict("records"), tests["problem"].duplicated(), strict=True):
        rows.append(
            {
                "problem": NOTHING if is_repeated else test["problem"],
                "verdict": _verdict(campaign, test["first"], test["second"], test["better"]),
                "MPI (%)": percent(test["mpi"]),
                "A12": f"{test['a12']:.2f}",
                "p (ranks)": p_value(test["rank_sum_p_holm"]),
                "p (t)": p_value(test["t_p_holm"]),
            }
        )
    has_mpi = tests["mpi"].notna().any()
    key = (
        "Wilcoxon's rank-sum test and Welch's t test of the gaps, two-sided, with Holm's correction within each "
        "problem. A method beats another where the first p is under 0.05; a draw shows no difference. A12 is the "
        "chance that a run of the first method is better than one of the second, with a tie as a half."
    )
    if has_mpi:
        key += " MPI is the maximum possible improvement of the better best design; negative where it is the second's."
    without = ["problem"] * (len(campaign._references) == 1) + ["MPI (%)"] * (not has_mpi)
    return Comparison("Tests for each problem", table_of(rows, without), key)


def _p_text(p: float) -> str:
    return f"p {'= ' * bool(p >= SMALLEST_P)}{p_value(p)}"


def ranks_verdict(ranking: Ranking) -> str:
    from rapopt.lab.statistics import SIGNIFICANCE

    over = f"Over {ranking.problems:,} problems"
    if ranking.p >= SIGNIFICANCE:
        return f"{over}, the methods' ranks are not shown to differ (Friedman's {_p_text(ranking.p)})."
    best = ranking.ranks[0]
    ranked = list(zip(ranking.titles, ranking.ranks, strict=True))
    leaders = [title for title, rank in ranked if rank == best]
    beaten = [title for title, rank in ranked if rank - best >= ranking.critical_difference]
    lead = f"ahead of {joined(beaten)}" if beaten else "but ahead of none"
    verb = "ranks" if len(leaders) == 1 else "rank"
    return f"{over}, {joined(leaders)} {verb} first, {lead} by the critical difference."


def ranks(campaign: Campaign) -> Comparison:
    if (ranking := campaign._ranking) is None:
        return Comparison("", Table([], []), "")
    rows = [[title, f"{rank:.2f}"] for title, rank in zip(ranking.titles, ranking.ranks, strict=True)]
    key = (
        f"Methods are ranked by their mean gap on each of the {ranking.problems:,} problems that all of them ran. "
        f"Friedman's chi squared is {ranking.chi_squared:.2f} ({_p_text(ranking.p)}), and Nemenyi's critical "
        f"difference at 0.05 is {ranking.critical_difference:.2f}."
    )
    return Comparison("Friedman's ranks", Table(["method", "mean rank"], rows), key)


def comparisons(campaign: Campaign, each_problem: bool = True) -> list[Comparison]:
    """Those that there are enough runs for, from the broadest."""
    found = [ranks(campaign), paired(campaign), *([on_each_problem(campaign)] if each_problem else [])]
    return [own for own in found if own.table.rows]
