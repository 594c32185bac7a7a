"""What a problem's figures are called. The keys `reliability` and `unreliability` hold whatever it measures."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from rapopt.errors import listed
from rapopt.problem import Problem
from rapopt.problem.idle import loses_a_common_cause
from rapopt.results.allocation import Allocation

if TYPE_CHECKING:
    import pandas as pd

HOURS_A_YEAR = 8760
SIL_CEILINGS = (1e-1, 1e-2, 1e-3, 1e-4)  # of PFDavg in low-demand mode, for levels 1 to 4
NO_CERTIFICATION = "this is not a certification"
BAND_WITHHELD = "withheld, since a beta factor acts on nothing"


class Terms(NamedTuple):
    figure: str
    complement: str
    loss: str  # minus the figure's logarithm, in which gaps and shadow prices are taken

    @property
    def tested(self) -> bool:
        return self.complement == "PFDavg"


TERMS = {
    "reliability": Terms("reliability", "unreliability", "-ln R"),
    "availability": Terms("availability", "unavailability", "-ln A"),
    "point_availability": Terms("point availability", "point unavailability", "-ln A"),
    "mixed": Terms("mixed chance of working", "mixed chance of failure", "-ln P"),
}


HOURS_NAMES = {"mttf": "MTTF", "life": "life"}  # by objective, those that are a time


def terms_of(problem: Problem) -> Terms:
    terms = TERMS[problem.measured]
    tested = problem.measured == "availability" and any(subsystem.test_interval for subsystem in problem.subsystems)
    return terms._replace(complement="PFDavg") if tested else terms


def maximised(problem: Problem) -> str:
    """What a front of this problem trades against the resources."""
    if problem.objective == "life" and problem.goal:
        return f"life at reliability {problem.goal.target}"
    return HOURS_NAMES.get(problem.objective, terms_of(problem).figure)


def with_unit(resource: str, problem: Problem) -> str:
    """Such as `weight (kg)`."""
    unit = problem.resource_units.get(resource)
    return f"{resource} ({unit})" if unit else resource


def chance(reliability: float, unreliability: float) -> str:
    """Never rounded up to 1."""
    if 0 < unreliability < 1e-8:
        return f"1 - {unreliability:.5g}"
    return f"{reliability:.10f}" if reliability >= 1e-4 else f"{reliability:.5g}"


def sil_of(unreliability: float) -> int:
    return sum(unreliability < ceiling for ceiling in SIL_CEILINGS)


def has_band(problem: Problem, design: Sequence[Allocation] = ()) -> bool:
    """A PFDavg that leaves out a common cause which the inputs tried to give is not to be graded.

    Without a design, it is whether every design has one.
    """
    units = {entry.subsystem: sum(entry.units.values()) for entry in design}
    return terms_of(problem).tested and not loses_a_common_cause(problem, units or None)


def band(problem: Problem, unreliability: float, design: Sequence[Allocation] = ()) -> str:
    if not has_band(problem, design):
        return "withheld"
    level = sil_of(unreliability)
    return (f"SIL {level}" if level else "no SIL") + " (doubtful)" * bool(problem.ignored_columns)


def ignored_facts(problem: Problem) -> list[tuple[str, str]]:
    """What stands beside every answer whose table has numbers that were not read."""
    if not (columns := problem.ignored_columns):
        return []
    effect = "they may change the answer" + ", so a SIL band is doubtful" * terms_of(problem).tested
    way_out = 'say what a column means, or that it is harmless, with --column "HEADER=ignore"'
    return [
        ("ignored columns", f"the numbers under {listed(columns, len(columns))} were not read; {effect}; {way_out}")
    ]


def has_floors(problem: Problem) -> bool:
    return any(own.target for own in problem.scenarios)


def conditions_text(problem: Problem) -> str:
    """Which of the many figures of a design is the one that is given; empty where it has only one."""
    weighed, levels = sum(own.weight > 0 for own in problem.scenarios), len(problem.demand_curve)
    means = [f"the {levels:,} levels of demand"] * (levels > 1) + ["the uncertain failure rates"] * problem.uncertain
    # A life is that at which the mean reliability meets the target, and is no mean of lives.
    taken, mean = ("taken from ", "mean reliability") if problem.objective == "life" else ("", "mean")
    if weighed > 1 and problem.risk == "worst":
        each = f", each {taken}a {mean} over {' and '.join(means)}"
        return f"the worst of the {weighed:,} scenarios" + each * bool(means)
    means = [f"the {weighed:,} scenarios"] * (weighed > 1) + means
    words = [f"{taken}the {'weighted ' * (max(weighed, levels) > 1)}{mean} over {' and '.join(means)}"] * bool(means)
    words += [f"in the scenario {own.name!r}" for own in problem.scenarios if own.weight and weighed == 1]
    words += ["under the problem's own conditions"] * bool(problem.scenarios and not weighed)
    return ", ".join(words + [f"at a demand of {own.level:.12g}" for own in problem.demand_curve if levels == 1])


def qualifying_facts(problem: Problem) -> list[tuple[str, str]]:
    """What stands beside every figure of this problem."""
    text = conditions_text(problem)
    return [("this figure is", text)] * bool(text) + ignored_facts(problem)


def band_remark(problem: Problem, unreliability: float, design: Sequence[Allocation] = ()) -> str:
    if not has_band(problem, design):
        return f"its band is {BAND_WITHHELD}"
    return f"{band(problem, unreliability, design)} band of IEC 61508; {NO_CERTIFICATION}"


def headline(problem: Problem, reliability: float, unreliability: float, design: Sequence[Allocation] = ()) -> str:
    """A design's figure in one phrase."""
    terms = terms_of(problem)
    text = f"{terms.figure} {chance(reliability, unreliability)}"
    if problem.measured == "availability":
        text += f", down {HOURS_A_YEAR * unreliability:.4g} hours a year"
    if terms.tested:
        text += f", PFDavg {unreliability:.3g} ({band_remark(problem, unreliability, design)})"
    if conditions := conditions_text(problem):
        text += f" ({conditions})"
    return text + f", without the numbers under {listed(problem.ignored_columns)}" * bool(problem.ignored_columns)


def bound_text(
    problem: Problem, bound: float, unreliability: float | None, minimize: str | None, priced: bool = False
) -> str:
    """`priced` is for a goal with a cost of failure."""
    terms = terms_of(problem)
    if unreliability is not None and terms.tested:
        return f"PFDavg at least {unreliability:.5g}"
    if unreliability is not None:
        return f"{terms.figure} at most {chance(bound, unreliability)}"
    if minimize:
        return f"{'total ' * priced}{with_unit(minimize, problem)} at least {bound:.10g}"
    return f"{HOURS_NAMES[problem.objective]} at most {bound:.7g} hours"


def with_measure(frame: "pd.DataFrame", problem: Problem) -> "pd.DataFrame":
    """Where the column `unreliability` holds something else, a last column says what."""
    if problem.measured != "reliability" and len(frame.columns):
        frame.insert(len(frame.columns), "measure", problem.measured, allow_duplicates=True)
    return frame


def in_own_words(frame: "pd.DataFrame", problem: Problem) -> "pd.DataFrame":
    """For people: the figures' columns are named after the measure, so no column has to say it."""
    terms = terms_of(problem)
    names = {"reliability": terms.figure, "unreliability": terms.complement, "sil": "SIL band"}
    if "measure" not in problem.resources:
        frame = frame.drop(columns="measure", errors="ignore")
    return frame.rename(columns=names | {"downtime_hours_per_year": "downtime (hours a year)"})
