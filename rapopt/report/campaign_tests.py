"""Which of a campaign's methods are better, as text. Each row starts with its verdict, which a narrow page shows."""

import math
from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

from rapopt.lab.campaign import Campaign
from rapopt.report.campaign_tables import NOTHING, SMALLEST_P, Table, p_value, percent, table_of
from rapopt.report.numbers import joined

if TYPE_CHECKING:
    import pandas as pd

MOST_WINS = 3  # named in the verdict
CRITICAL_DIFFERENCE_KEY = "Mean ranks, where 1 is the best. A bar joins methods that are not shown to differ."


class Comparison(NamedTuple):
    title: str
    table: Table
    key: str


def _verdict(campaign: Campaign, first: str, second: str, better: object) -> str:
    verb = "beats" if better == first else "loses to" if better == second else "draws with"
    return f"{campaign._titles[first]} {verb} {campaign._titles[second]}"


def _too_few_runs(campaign: Campaign) -> str:
    """Where every problem's test would draw even if all of one method's runs beat all of the other's."""
    from rapopt.lab.statistics import SIGNIFICANCE

    tests = campaign._problem_tests
    sizes = zip(
        tests["first_runs"], tests["second_runs"], tests.groupby("problem")["problem"].transform("size"), strict=True
    )
    hopeless = all(2 * pairs / math.comb(first + second, first) >= SIGNIFICANCE for first, second, pairs in sizes)
    said = " With so few runs, a problem's own test gives a draw even where one method is better in every run."
    return said * bool(hopeless and tests["better"].isna().all())


def _paired_winner(test: "pd.Series") -> str | None:
    from rapopt.lab.statistics import SIGNIFICANCE

    is_clear = max(test["t_p_holm"], test["wilcoxon_p_holm"]) < SIGNIFICANCE
    return str(test["first" if test["mean_difference"] < 0 else "second"]) if is_clear else None


def paired(campaign: Campaign) -> Comparison:
    """The pairs of methods that share enough runs for a test. A single problem has only its own tests."""
    rows, each = [], campaign._problem_tests
    tallied = each["problem"].nunique() > 1
    for _, test in campaign.tests().iterrows():
        if test["pairs"] > 1 and len(campaign._references) > 1:
            first, second = test["first"], test["second"]
            won = Counter(each["better"][(each["first"] == first) & (each["second"] == second)].fillna(NOTHING))
            rows.append(
                {
                    "verdict": _verdict(campaign, first, second, _paired_winner(test)),
                    "+/=/−": f"{won[first]}/{won[NOTHING]}/{won[second]}" if won else NOTHING,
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
    if tallied:
        key += " +/=/− counts the problems that the first wins, draws and loses, by their own tests."
        key += _too_few_runs(campaign)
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
    ) + _too_few_runs(campaign)
    if has_mpi:
        key += " MPI is the maximum possible improvement of the better best design; negative where it is the second's."
    without = ["problem"] * (len(campaign._references) == 1) + ["MPI (%)"] * (not has_mpi)
    return Comparison("Tests for each problem", table_of(rows, without), key)


def _p_text(p: float) -> str:
    return f"p {'= ' * bool(p >= SMALLEST_P)}{p_value(p)}"


def _paired_wins(campaign: Campaign) -> str:
    """Ranks on a few problems show nothing, however clearly the runs differ."""
    wins = [
        _verdict(campaign, better, test["second" if better == test["first"] else "first"], better)
        for _, test in campaign.tests().iterrows()
        if (better := _paired_winner(test))
    ]
    said = joined(wins) if len(wins) <= MOST_WINS else f"{len(wins):,} pairs of methods differ"
    return f" By the paired tests of all runs, {said}." * bool(wins)


def ranks_verdict(campaign: Campaign) -> list[str]:
    """One line, or none where there are no ranks."""
    from rapopt.lab.statistics import SIGNIFICANCE

    if (ranking := campaign._ranking) is None:
        return []
    over = f"Over {ranking.problems:,} problems"
    if ranking.p >= SIGNIFICANCE:
        draw = f"{over}, the methods' ranks are not shown to differ (Friedman's {_p_text(ranking.p)})."
        return [draw + _paired_wins(campaign)]
    best = ranking.ranks[0]
    ranked = list(zip(ranking.titles, ranking.ranks, strict=True))
    leaders = [title for title, rank in ranked if rank == best]
    beaten = [title for title, rank in ranked if rank - best >= ranking.critical_difference]
    lead = f"ahead of {joined(beaten)}" if beaten else "but ahead of none"
    verb = "ranks" if len(leaders) == 1 else "rank"
    return [f"{over}, {joined(leaders)} {verb} first, {lead} by the critical difference."]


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
