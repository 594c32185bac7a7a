"""Summaries of a campaign's runs, and the tests between its methods."""

import itertools
import math
import warnings
from typing import TypedDict

import numpy as np
import pandas as pd
from scipy import stats

from rapopt.arrays import Floats
from rapopt.lab.records import MINIMISED
from rapopt.lab.scoring import Row, improvement
from rapopt.tolerances import TIE, VALUE_TOLERANCE

SIGNIFICANCE = 0.05
TEST_COLUMNS = ["first", "second", "pairs", "mean_difference", "t", "t_p", "t_p_holm", "wilcoxon_p", "wilcoxon_p_holm"]
PROBLEM_TEST_COLUMNS = [
    *("problem", "first", "second", "first_runs", "second_runs", "mean_difference", "mpi", "a12"),
    *("t", "t_p", "t_p_holm", "rank_sum_p", "rank_sum_p_holm", "same_budget", "better"),
]
RANK_COLUMNS = ["method", "mean_rank", "problems", "chi_squared", "p", "critical_difference"]
GAP_DECIMALS = 11  # gaps that agree so far are ties: further digits depend on the order of a sum


class PairedTest(TypedDict):
    pairs: int
    mean_difference: float
    t: float
    t_p: float
    wilcoxon_p: float


def deviation(values: pd.Series) -> float:
    same = values.count() > 1 and values.max() - values.min() <= TIE * values.max()
    return 0.0 if same else float(values.std())


def _summary_row(group: pd.DataFrame) -> Row:
    def numbers(column: str) -> pd.Series:
        return group[column].dropna().astype(float) if column in group else pd.Series(dtype=float)

    first = group.iloc[0]
    column = "hypervolume_ratio" if "front" in first["against"] else first["objective"]
    values, spent = numbers(column), numbers("evaluations")
    best, worst = (values.min(), values.max()) if column in MINIMISED else (values.max(), values.min())
    measure = first["measure"] if column == "reliability" and pd.notna(first["measure"]) else column
    measure = first["minimize"] if column == "use" else measure
    return {
        "problem": first["problem"],
        "method": first["method"],
        "runs": len(group),
        "failed": int((group["status"] == "failed").sum()),
        "measure": measure if len(values) else None,
        "best": best,
        "worst": worst,
        "median": values.median(),
        "mean": values.mean(),
        "std": deviation(numbers("unreliability") if column == "reliability" and best > 0.5 else values),
        "best_gap": group["gap"].min(),
        "mean_gap": group["gap"].mean(),
        "against": first["against"],
        "hit_rate": group["hit"].mean(),
        "target_rate": np.nan if "front" in first["against"] else group["time_to_target"].notna().mean(),
        "time_to_target": numbers("time_to_target").median(),
        "seconds": numbers("seconds").median(),
        "budget": first["budget"],
        "evaluations": spent.median(),
        "least_evaluations": spent.min(),
        "most_evaluations": spent.max(),
        "gap_std": 0.0 if (spread := group["gap"].std()) < VALUE_TOLERANCE else spread,
        "reference": first.get("reference"),
        "found": len(values),
        "mpi": numbers("mpi").min(),
    }


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """A problem's rows stand together, though a store may have come back to it."""
    problems = runs.groupby("problem", sort=False) if len(runs) else ()
    return pd.DataFrame([_summary_row(group) for _, own in problems for _, group in own.groupby("method", sort=False)])


def paired(differences: Floats) -> PairedTest:
    """Two-sided. Where every difference is the same there is no spread, and t is 0 or infinite."""
    differences = np.where(np.abs(differences) < VALUE_TOLERANCE, 0.0, differences)
    t = t_p = wilcoxon_p = np.nan
    if len(differences) > 1 and not differences.any():
        t, t_p, wilcoxon_p = 0.0, 1.0, 1.0
    elif len(differences) > 1:
        with warnings.catch_warnings(action="ignore"):
            t, t_p = stats.ttest_1samp(differences, 0.0)
            wilcoxon_p = stats.wilcoxon(differences).pvalue
    return {
        "pairs": len(differences),
        "mean_difference": float(differences.mean()) if len(differences) else np.nan,
        "t": float(t),
        "t_p": float(t_p),
        "wilcoxon_p": float(wilcoxon_p),
    }


def holm(p_values: Floats) -> Floats:
    """A pair of methods with too few shared runs for a test has no p, and does not count against the others."""
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def compare_methods(runs: pd.DataFrame) -> pd.DataFrame:
    """Each pair of methods, on the gaps of runs that share a problem and a seed. Negative: the first is better."""
    if not len(runs):
        return pd.DataFrame(columns=[*TEST_COLUMNS, "same_budget"])
    gaps = runs.pivot(index=["problem", "seed"], columns="method", values="gap")  # which refuses to pool
    budgets = dict(zip(runs["method"], runs["budget"], strict=True))
    pairs = list(itertools.combinations(budgets, 2))
    tests = pd.DataFrame(
        [{"first": a, "second": b, **paired((gaps[a] - gaps[b]).dropna().to_numpy())} for a, b in pairs],
        columns=TEST_COLUMNS,
    )
    for column in ("t_p", "wilcoxon_p"):
        tests[f"{column}_holm"] = holm(tests[column].to_numpy(dtype=float))
    return tests.assign(same_budget=[budgets[a] == budgets[b] for a, b in pairs])


def _two_samples(first: pd.DataFrame, second: pd.DataFrame) -> Row:
    """Two-sided. A seed means nothing alike to two algorithms, so the runs are taken as independent."""
    ours, theirs = (runs["gap"].to_numpy(float).round(GAP_DECIMALS) for runs in (first, second))
    with warnings.catch_warnings(action="ignore"):
        ranked, (t, t_p) = stats.mannwhitneyu(ours, theirs), stats.ttest_ind(ours, theirs, equal_var=False)
    differ = np.ptp([*ours, *theirs]) > 0
    mpi = np.nan
    if first.iloc[0].get("objective") == "reliability":
        own, other = first["unreliability"].min(), second["unreliability"].min()
        mpi = improvement(own, other) if own <= other else 0.0 - improvement(other, own)
    return {
        "first_runs": len(ours),
        "second_runs": len(theirs),
        "mean_difference": ours.mean() - theirs.mean() if differ else 0.0,
        "mpi": mpi,
        "a12": 1 - ranked.statistic / (len(ours) * len(theirs)),
        "t": t if differ else 0.0,
        "t_p": t_p if differ else 1.0,
        "rank_sum_p": ranked.pvalue if differ else 1.0,
        "same_budget": first["budget"].iloc[0] == second["budget"].iloc[0],
    }


def compare_on_each(runs: pd.DataFrame) -> pd.DataFrame:
    """Each pair of methods with two runs or more on each problem. Holm's correction is within a problem."""
    rows: list[Row] = []
    order = list(dict.fromkeys(runs["method"])) if len(runs) else []
    for problem, own in runs.dropna(subset="gap").groupby("problem", sort=False) if len(runs) else ():
        groups = {method: group for method in order if len(group := own[own["method"] == method]) > 1}
        pairs = list(itertools.combinations(groups, 2))
        tests = [{"problem": problem, "first": a, "second": b, **_two_samples(groups[a], groups[b])} for a, b in pairs]
        for column in ("t_p", "rank_sum_p"):
            for test, p in zip(tests, holm(np.array([test[column] for test in tests], float)), strict=True):
                test[f"{column}_holm"] = p
        rows += tests
    frame = pd.DataFrame(rows, columns=PROBLEM_TEST_COLUMNS)
    # Gaps pile up at 0 and have long tails, so the ranks decide.
    better = frame["first"].where(frame["a12"] > 0.5, frame["second"])
    return frame.assign(better=better.where(frame["rank_sum_p_holm"] < SIGNIFICANCE))


def rank_methods(runs: pd.DataFrame) -> pd.DataFrame:
    """By mean gap, on the problems that every method ran. It is empty without two such problems, and two methods."""
    gaps = runs.groupby(["problem", "method"], sort=False)["gap"].mean().unstack().dropna() if len(runs) else runs
    count, methods = gaps.shape
    if min(count, methods) < 2:
        return pd.DataFrame(columns=RANK_COLUMNS)
    ranks = stats.rankdata(gaps.to_numpy(float).round(GAP_DECIMALS), axis=1)
    # Friedman's statistic with the correction for ties. SciPy's own refuses two methods.
    centred = ranks - (methods + 1) / 2
    chi_squared = (methods - 1) * (centred.sum(axis=0) ** 2).sum() / (centred**2).sum() if centred.any() else 0.0
    quantile = stats.studentized_range.ppf(1 - SIGNIFICANCE, methods, np.inf)
    critical = quantile * math.sqrt(methods * (methods + 1) / (12 * count))
    columns = gaps.columns, ranks.mean(axis=0), count, chi_squared, stats.chi2.sf(chi_squared, methods - 1), critical
    frame = pd.DataFrame(dict(zip(RANK_COLUMNS, columns, strict=True)))
    return frame.sort_values("mean_rank", kind="stable", ignore_index=True)
