"""Summaries of a campaign's runs, and paired tests between its methods."""

import itertools
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rapopt.arrays import Array

TIE = 1e-12
TEST_COLUMNS = ["first", "second", "pairs", "mean_difference", "t", "t_p", "t_p_holm", "wilcoxon_p", "wilcoxon_p_holm"]


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (problem, method), group in runs.groupby(["problem", "method"], sort=False) if len(runs) else ():
        measure = next(
            key
            for key in ("hypervolume_ratio", "mttf", "reliability", "gap")
            if key in group and (group[key].notna().any() or key == "gap")
        )
        values = group[measure].dropna().astype(float) if measure != "gap" else pd.Series(dtype=float)
        rows.append(
            {
                "problem": problem,
                "method": method,
                "runs": len(group),
                "failed": int((group["status"] == "failed").sum()),
                "measure": measure if len(values) else None,
                **{
                    "best": values.max(),
                    "worst": values.min(),
                    "median": values.median(),
                    "mean": values.mean(),
                    "std": values.std(),
                },
                "best_gap": group["gap"].min(),
                "mean_gap": group["gap"].mean(),
                "against": group["against"].iloc[0],
                "hit_rate": group["hit"].mean(),
                "target_rate": group["time_to_target"].notna().mean() if measure != "hypervolume_ratio" else np.nan,
                "time_to_target": group["time_to_target"].dropna().astype(float).median(),
                "seconds": group["seconds"].dropna().astype(float).median(),
            }
        )
    return pd.DataFrame(rows)


def paired(differences: Array) -> dict[str, Any]:
    """Two-sided. Where every difference is the same there is no spread, and t is 0 or infinite."""
    differences = np.where(np.abs(differences) < TIE, 0.0, differences)
    t = t_p = wilcoxon_p = np.nan
    if len(differences) > 1 and not differences.any():
        t, t_p, wilcoxon_p = 0.0, 1.0, 1.0
    elif len(differences) > 1:
        with warnings.catch_warnings(action="ignore"):
            t, t_p = stats.ttest_1samp(differences, 0.0)
            wilcoxon_p = stats.wilcoxon(differences).pvalue
    mean = float(differences.mean()) if len(differences) else np.nan
    return {
        "pairs": len(differences),
        "mean_difference": mean,
        "t": float(t),
        "t_p": float(t_p),
        "wilcoxon_p": float(wilcoxon_p),
    }


def holm(p_values: Array) -> Array:
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def compare_methods(runs: pd.DataFrame) -> pd.DataFrame:
    """Each pair of methods, on the gaps of runs that share a problem and a seed. Negative: the first is better."""
    if not len(runs):
        return pd.DataFrame(columns=TEST_COLUMNS)
    gaps = runs.groupby(["problem", "seed", "method"])["gap"].mean().unstack()
    pairs = itertools.combinations(runs["method"].unique(), 2)
    tests = pd.DataFrame(
        [{"first": a, "second": b, **paired((gaps[a] - gaps[b]).dropna().to_numpy())} for a, b in pairs],
        columns=TEST_COLUMNS,
    )
    for column in ("t_p", "wilcoxon_p"):
        tests[f"{column}_holm"] = holm(tests[column].to_numpy(dtype=float))
    return tests
