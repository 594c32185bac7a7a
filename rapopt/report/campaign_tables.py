"""A campaign's figures as text, the same on the terminal, on the page and in LaTeX."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from rapopt.lab.campaign import Campaign
from rapopt.lab.execution import INTERRUPTED
from rapopt.lab.notes import methods_by_budget
from rapopt.lab.records import MINIMISED, RunRecord, is_heuristic, settings_text
from rapopt.lab.scoring import against, best_of, figure_words
from rapopt.lab.tuning import Tuning
from rapopt.report.numbers import counted, joined, rounded, towards
from rapopt.report.wording import Fact
from rapopt.results.terms import TERMS, Terms

if TYPE_CHECKING:
    import pandas as pd

MOST_APART = 4  # problems that each get tables and plots of their own
RARE = 1e-4  # a chance of failure below this is shown itself, and not as a row of nines
DIGITS = 4  # of the chance of failure
FEWEST_DECIMALS = 6  # of a chance, as the papers print it
AMOUNT_DIGITS = 6  # of hours, or of a resource
SPREAD_DIGITS = 2
SMALLEST_PERCENT = 0.01
SMALLEST_P = 0.001
SHORTEST_TIME = 0.001  # seconds
LONGEST_FIGURE = 20  # characters of a measure in a header; else only the optimum names it
NOTHING = ""
FIT_KEY = "The fit is of the gap as a share from 0 to 1, with each setting scaled from -1 to 1 over its range."
_UNRECORDED = Terms("reliability or availability", "chance of failure", "-ln R")  # in a store of release 0.1


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]


class ProblemTable(NamedTuple):
    problem: str
    optimum: str  # a phrase, which names the measure
    figure: str  # what the values are, unless the headers say it
    results: Table  # of the figure itself
    gaps: Table  # with what was spent
    spread: Table  # what a paper would leave out


class _Scale(NamedTuple):
    """How one problem's values are shown, so that they line up."""

    words: str
    column: str
    decimals: int | None  # None for powers of ten

    @property
    def is_least(self) -> bool:
        return self.column in ("unreliability", *MINIMISED)

    def show(self, value: float | None) -> str:
        if value is None or math.isnan(value):
            return NOTHING
        return rounded(value, DIGITS) if self.decimals is None else f"{value:,.{self.decimals}f}"

    def bound(self, value: float | None, *, up: bool) -> str:
        """Rounded outwards, so that it stays true."""
        if not value or not math.isfinite(value):
            return self.show(value)
        digits = DIGITS if self.decimals is None else max(self.decimals + 1 + math.floor(math.log10(value)), 1)
        return self.show(towards(value, up=up, digits=digits))


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:].rstrip('.')}."


def percent(share: float) -> str:
    """Without the sign, which is in the header."""
    if math.isnan(share):
        return NOTHING
    if 0 < abs(100 * share) < SMALLEST_PERCENT:
        return f"under {SMALLEST_PERCENT}" if share > 0 else f"{100 * share:.2f}"
    return f"{100 * share:.2f}" if share else "0"


def p_value(p: float) -> str:
    if math.isnan(p):
        return NOTHING
    return f"under {SMALLEST_P}" if p < SMALLEST_P else f"{p:.3f}"


def _seconds(seconds: float) -> str:
    if math.isnan(seconds):
        return NOTHING
    return f"under {SHORTEST_TIME}" if seconds < SHORTEST_TIME else f"{seconds:,.{3 if seconds < 10 else 1}f}"


def terms_in(reference: RunRecord) -> Terms:
    return TERMS[reference["measure"]] if "measure" in reference else _UNRECORDED


def _scale(reference: RunRecord) -> _Scale:
    if reference["over"]:
        return _Scale("hypervolume ratio", "hypervolume_ratio", DIGITS)
    if words := figure_words(reference):
        size = math.floor(math.log10(reference.get(reference["objective"]) or 1))
        return _Scale(words, reference["objective"], max(AMOUNT_DIGITS - 1 - size, 0))
    terms, failure = terms_in(reference), reference["unreliability"] or 0.5
    if failure < RARE:
        return _Scale(terms.complement, "unreliability", None)
    decimals = max(DIGITS - 1 - math.floor(math.log10(min(failure, 0.5))), FEWEST_DECIMALS)
    return _Scale(terms.figure, "reliability", decimals if failure < 0.99 else None)


def _optimum(reference: RunRecord, scale: _Scale) -> str:
    kind, conditions = against(reference), "".join(f", {own}" for own in [reference.get("conditions")] if own)
    if reference["over"]:
        axes = joined([terms_in(reference).figure, *reference["over"]])
        size = counted(len(reference["points"]), "point")
        front = f"{'exact' if kind == 'front' else 'incomplete'} front of {size}"
        return f"hypervolume ratio to the {front}, over {axes}{conditions}"
    target = reference["goal"]["target"] if "goal" in reference else None
    asked = (f", for {terms_in(reference).figure} {target:.12g}" if target else "") + conditions
    if kind == "infeasible":
        return f"no design meets the limits{asked}"
    best, complement = best_of(reference)
    value, is_least = complement if scale.column == "unreliability" else best, scale.is_least
    if kind == "optimum":
        error = reference["standard_error"]
        estimated = f" ± {scale.show(error)} (standard error)" if error else ""
        return f"optimal {scale.words} {scale.show(value)}{estimated}{asked}"
    bound = f"at {'least' if is_least else 'most'} {scale.bound(value, up=not is_least)}"
    return f"no proved optimum; {scale.words} {bound}{asked}"


def _statistics(runs: "pd.DataFrame", scale: _Scale) -> list[str]:
    """The best, mean, worst, deviation and median, of the runs with a design. An estimated best has its error."""
    from rapopt.lab.statistics import deviation

    found = runs[runs[scale.column].notna()].sort_values(scale.column, ascending=scale.is_least)
    if not len(found):
        return [NOTHING] * 5
    values, error = found[scale.column].astype(float), found.iloc[0].get("standard_error") or math.nan
    best = scale.show(values.iloc[0]) + ("" if math.isnan(error) else f" ± {scale.show(error)}")
    spread = NOTHING if len(values) < 2 else rounded(deviation(values), SPREAD_DIGITS)
    return [best, scale.show(values.mean()), scale.show(values.iloc[-1]), spread, scale.show(values.median())]


def table_of(rows: Sequence[dict[str, str]], without: Iterable[str] = ()) -> Table:
    header = [name for name in rows[0] if name not in without] if rows else []
    return Table(header, [[row[name] for name in header] for row in rows])


def problem_tables(campaign: Campaign) -> list[ProblemTable]:
    """They all have the same columns. Counts that `facts` gives for the whole campaign are left out."""
    summary, tables = campaign.summary(), list[ProblemTable]()
    if not len(summary):
        return tables
    runs, target = campaign.runs.groupby(["problem", "method"]), f"{100 * campaign.target_gap:g}%"
    idle = {
        "runs": summary["runs"].nunique() == 1,
        "failed": not summary["failed"].any(),
        "found": (summary["found"] + summary["failed"] == summary["runs"]).all(),
        "MPI (%)": summary["mpi"].isna().all(),
        "evaluations": summary["evaluations"].isna().all(),
        f"runs within {target}": summary["target_rate"].isna().all(),
        f"time to {target} (s)": summary["time_to_target"].isna().all(),
    }
    without = [name for name, is_idle in idle.items() if is_idle]
    figures = {_scale(reference).words for reference in campaign._references.values()}
    figure = f" {min(figures)}" if len(figures) == 1 and len(min(figures)) <= LONGEST_FIGURE else ""
    for problem, group in summary.groupby("problem", sort=False):
        reference = campaign._references[str(problem)]
        scale, results, gaps, spread = _scale(reference), [], [], []
        for row in group.to_dict("records"):
            best, mean, worst, deviation, median = _statistics(runs.get_group((problem, row["method"])), scale)
            title, reached = campaign._titles[row["method"]], row["target_rate"] * row["runs"]
            results.append(
                {
                    "method": title,
                    "runs": f"{row['runs']:,}",
                    "failed": f"{row['failed']:,}",
                    "found": f"{row['found']:,}",
                    f"best{figure}": best,
                    "mean": mean,
                    "worst": worst,
                    "SD": deviation,
                    "MPI (%)": percent(row["mpi"]),
                }
            )
            gaps.append(
                {
                    "method": title,
                    "mean gap (%)": percent(row["mean_gap"]),
                    "gap SD (%)": percent(row["gap_std"]),
                    "hits": f"{row['hit_rate'] * row['runs']:,.0f}",
                    "evaluations": NOTHING if math.isnan(row["evaluations"]) else f"{row['evaluations']:,.0f}",
                    "time (s)": _seconds(row["seconds"]),
                }
            )
            spread.append(
                {
                    "method": title,
                    f"median{figure}": median,
                    f"runs within {target}": NOTHING if math.isnan(reached) else f"{reached:,.0f}",
                    f"time to {target} (s)": _seconds(row["time_to_target"]),
                }
            )
        optimum = _optimum(reference, scale)
        unsaid = "" if figure else scale.words
        parts = (table_of(rows, without) for rows in (results, gaps, spread))
        tables.append(ProblemTable(str(problem), optimum, unsaid, *parts))
    return tables


def _budgets(campaign: Campaign) -> str:
    budgets = methods_by_budget(campaign._records)
    unlimited = "none, so each method runs to its own end"
    if len(budgets) > 1:
        return f"{joined(list(map(str, budgets)))}, as each method's label says"
    budget = next(iter(budgets), None)
    if budget is None:
        limits = {run["settings"]["time_limit"] for run in campaign._records} - {None}
        return f"{joined([f'{limit:g} s' for limit in limits], 'or')} for each run" if limits else unlimited
    whom = "each run" if all(map(is_heuristic, campaign._records)) else "each run of a heuristic"
    return f"{budget} for {whom}" if budget.evaluations or budget.seconds is not None else unlimited


def facts(campaign: Campaign) -> list[Fact]:
    """What a reader needs to repeat it."""
    records = campaign._records
    if not records:
        return [("runs", "none")]
    sizes = campaign.runs.groupby(["problem", "method"]).size()
    seeds = sorted({run["seed"] for run in records})
    runs = f"{sizes.iloc[0]:,} for each problem and method" if sizes.nunique() == 1 else f"{len(records):,} in all"
    runs += f", with seed {seeds[0]}" if len(seeds) == 1 else f", with seeds from {seeds[0]} to {seeds[-1]}"
    changed = {run["method"]: settings_text(run["changed"]) for run in records if run["changed"]}
    unsaid = [f"{label} with {text}" for label, text in changed.items() if text not in label]
    others = "as labelled, and otherwise the defaults" if len(unsaid) < len(changed) else "the defaults"
    settings = "; ".join([*unsaid, f"otherwise {others}" if unsaid and len(unsaid) == len(changed) else others])
    return [("budget", _budgets(campaign)), ("runs", runs), ("settings", settings)]


def _gap_words(reference: RunRecord) -> str:
    if reference["over"]:
        return "1 − the hypervolume ratio to the exact front"
    if words := figure_words(reference):
        words = words.removesuffix(" (hours)")
        return f"1 − optimum / {words}" if reference["objective"] in MINIMISED else f"1 − {words} / optimum"
    return f"1 − ln(optimum) / ln({terms_in(reference).figure})"


def results_key(table: Table) -> str:
    text = "Best, mean, worst and the standard deviation (SD) are of the runs that found a design."
    if "MPI (%)" in table.header:
        text += " MPI is the maximum possible improvement of the optimum on the best: (optimum − best) / (1 − best)."
    return text


def gaps_key(campaign: Campaign) -> str:
    gaps = joined(list(dict.fromkeys(map(_gap_words, campaign._references.values()))), "or")
    return (
        f"A run's gap is {gaps}, and 100% if it fails or finds no design. Hits are the runs that reached the "
        "optimum. Evaluations and time are the medians of what was spent."
    )


def failures(campaign: Campaign) -> Table:
    """Each error once."""
    seeds: dict[tuple[str, str], list[RunRecord]] = {}
    for run in campaign._records:
        if run["status"] == "failed":
            seeds.setdefault((campaign._titles[run["method"]], run["error"]), []).append(run)
    rows = [
        [method, f"{len(runs):,}", f"{runs[0]['problem']}, seed {runs[0]['seed']}", error]
        for (method, error), runs in seeds.items()
    ]
    return Table(["method", "failed runs", "first on", "error"], rows)


def failure_lines(campaign: Campaign) -> list[str]:
    rows = failures(campaign).rows
    return [f"{method}: {count} failed, first on {first}: {error}" for method, count, first, error in rows]


def statistic(value: float) -> str:
    """Of a fit to gaps, which lie between 0 and 1: anything tiny is the arithmetic's noise."""
    return "" if math.isnan(value) else rounded(round(value, 10))


def fit_table(frame: "pd.DataFrame") -> Table:
    """A tuning's coefficients, or its analysis of variance."""
    names = {"f": "F", "df": "degrees of freedom"}
    columns = {
        names.get(name, name.replace("_", " ")): [
            p_value(value) if name == "p" else statistic(value) for value in frame[name]
        ]
        for name in frame.columns[1:]
    }
    return Table([frame.columns[0], *columns], list(map(list, zip(frame.iloc[:, 0], *columns.values(), strict=True))))


def unfinished(campaign: Campaign) -> list[str]:
    cause = "it was interrupted" if campaign.stopped in (None, INTERRUPTED) else campaign.stopped
    return [] if campaign.complete else [f"the campaign is not complete: {cause}"]


def tuning_facts(tuning: Tuning) -> list[Fact]:
    check = tuning.confirmation
    verdict = "better" if check["better_than_default"] else "not shown to be better"
    tuned = f"{percent(check['mean_gap'])} ± {percent(check['standard_error'])}"
    default = f"{percent(check['default_mean_gap'])} ± {percent(check['default_standard_error'])}"
    return [
        ("response", f"the gap of {tuning.method}, for the {tuning.figure or TERMS[tuning.measure].figure}"),
        ("budget", tuning.budget),
        ("R squared", statistic(tuning.r_squared) or "none, since every gap is the same"),
        ("recommended", settings_text(dict(tuning.recommended))),
        (f"gap on {len(check['seeds'])} fresh seeds", f"{tuned}% (standard error)"),
        ("with the defaults", f"{default}%"),
        ("verdict", f"{verdict} than the defaults (p {'= ' * (check['p'] >= SMALLEST_P)}{p_value(check['p'])})"),
    ]
