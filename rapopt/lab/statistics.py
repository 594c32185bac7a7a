"""Summaries of a campaign's runs, and paired tests between its methods."""

import itertools
import warnings
from typing import TypedDict

import numpy as np
import pandas as pd
from scipy import stats

from rapopt.arrays import Floats
from rapopt.lab.scoring import Row
from rapopt.tolerances import VALUE_TOLERANCE

SIGNIFICANCE = 0.05
LAST_DIGITS = 4  # values that are within so many steps of a float are the same, summed in another order
TEST_COLUMNS = ["first", "second", "pairs", "mean_difference", "t", "t_p", "t_p_holm", "wilcoxon_p", "wilcoxon_p_holm"]


class PairedTest(TypedDict):
    pairs: int
    mean_difference: float
    t: float
    t_p: float
    wilcoxon_p: float


def _deviation(values: pd.Series) -> float:
    same = values.count() > 1 and values.max() - values.min() <= LAST_DIGITS * np.spacing(values.max())
    return 0.0 if same else float(values.std())


def _summary_row(group: pd.DataFrame) -> Row:
    def numbers(column: str) -> pd.Series:
        return group[column].dropna().astype(float) if column in group else pd.Series(dtype=float)

    column = next((key for key in ("hypervolume_ratio", "mttf") if len(numbers(key))), "reliability")
    values, spent, first = numbers(column), numbers("evaluations"), group.iloc[0]
    measure = first["measure"] if column == "reliability" and pd.notna(first["measure"]) else column
    return {
        "problem": first["problem"],
        "method": first["method"],
        "runs": len(group),
        "failed": int((group["status"] == "failed").sum()),
        "measure": measure if len(values) else None,
        "best": values.max(),
        "worst": values.min(),
        "median": values.median(),
        "mean": values.mean(),
        "std": _deviation(values),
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
