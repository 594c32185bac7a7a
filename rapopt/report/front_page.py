"""The page of a front, on which a design is picked. Without scripts it shows the plot, a table and the knee."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rapopt.io.points import load_points
from rapopt.report import front_wording, summary, wording
from rapopt.report.as_built import as_built
from rapopt.report.diagram import block_diagram
from rapopt.report.numbers import counted, figure_columns, joined, number, quantity, rounded, units_text
from rapopt.report.pages import Section, page
from rapopt.results.allocation import Allocation
from rapopt.results.blocks import with_copies
from rapopt.results.front import Front, Point
from rapopt.results.plot import ORANGE, heights_of, nines, nines_title, ticks_in_nines
from rapopt.results.terms import has_band, maximised, terms_of, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LANDMARKS = 10
NOT_BUILT = "not built"
MOST_POINTS = 40_000  # in the page; with MOST_CHOICES, it stays under about 8 MB
MOST_CHOICES = 1_500_000  # points times subsystems
MARGIN = 0.05  # of the plot's height, above and below the points


def _explored(front: Front, knee: Point) -> list[Point]:
    """All the points, leanest first; or an even sample of them with both ends and the knee."""
    most = max(min(MOST_POINTS, MOST_CHOICES // len(front.problem.subsystems)), LANDMARKS)
    step = -(-len(front) // most)
    points = list(front) if step == 1 else [*front.points[:-1:step], front.points[-1]]
    points += [knee] * (knee not in points)
    return sorted(points, key=lambda point: [*(point.uses[name] for name in front.over), point.unreliability])


def _choice(name: str, texts: list[str]) -> dict[str, object]:
    places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    return {"name": name, "options": list(places), "taken": [places[text] for text in texts]}


def _choices(front: Front, points: list[Point]) -> list[dict[str, object]]:
    """For each block with copies and each subsystem: its options in words, and the one that each point takes."""
    found: list[dict[str, object]] = []
    for column in zip(*(with_copies(front.problem, point.blocks) for point in points), strict=True):
        counts = sorted({entry.copies for entry in column})
        options = [counted(count, "copy", "copies") for count in counts]
        found.append({"name": column[0].block, "options": options, "taken": [counts.index(e.copies) for e in column]})
    for column in zip(*([entry for entry in point.blocks if "built" in entry] for point in points), strict=True):
        found.append(_choice(column[0].block, [entry.built or NOT_BUILT for entry in column]))
    columns: dict[str, list[Allocation | None]] = {own.name: [None] * len(points) for own in front.problem.subsystems}
    for place, point in enumerate(points):
        for entry in point.design:
            columns[entry.subsystem][place] = entry
    for name, entries in columns.items():
        shared = {id(entry): entry for entry in entries}  # points share entries
        texts = {key: NOT_BUILT if entry is None else units_text(entry) for key, entry in shared.items()}
        found.append(_choice(name, [texts[id(entry)] for entry in entries]))
    return found


def _explorer(front: Front, knee: Point, compare: object) -> dict[str, object]:
    problem, points, terms = front.problem, _explored(front, knee), terms_of(front.problem)
    others = np.empty((0, 2)) if compare is None else load_points(compare, front.over)
    heights = nines([*(point.unreliability for point in points), *others[:, 0]])
    margin = MARGIN * (float(np.ptp(heights)) or 1.0)
    low, high = float(heights.min()) - margin, float(heights.max()) + margin
    resources = [*front.over, *(name for name in problem.resources if name not in front.over)]
    return {
        "figure": terms.figure,
        "complement": terms.complement,
        "banded": has_band(front.problem),
        "doubt": " (doubtful)" * bool(problem.ignored_columns),
        "longRun": problem.measured == "availability",
        "axis": {"title": nines_title(terms), "low": low, "high": high, "ticks": ticks_in_nines(low, high, terms)},
        "start": points.index(knee),
        "knee": points.index(knee) if front_wording.bends(front) else None,
        "budgets": len(front.over),
        "works": [float(f"{point.reliability:.6g}") for point in points],
        "fails": [point.unreliability for point in points],
        "resources": [
            {
                "name": name,
                "title": with_unit(name, problem),
                "unit": problem.resource_units.get(name, ""),
                "used": [point.uses[name] for point in points],
            }
            for name in resources
        ],
        "choices": _choices(front, points),
        "compared": others[:, :2].tolist(),
        "sample": f"The chart holds an even sample: {len(points):,} of the {len(front):,} points."
        * (len(points) < len(front)),
    }


def _plot(front: Front, knee: Point, compare: object, ax: "Axes") -> None:
    front.plot(ax, compare)
    if not front_wording.bends(front):
        return
    place = knee.uses[front.over[0]], float(heights_of(front.problem, np.array(front_wording.shortcoming(front, knee))))
    ax.plot(*place, marker="o", markersize=10, markerfacecolor="none", markeredgewidth=2, color=ORANGE)
    ax.annotate("knee", place, xytext=(-7, 7), textcoords="offset points", horizontalalignment="right")


def _figures(front: Front, point: Point) -> dict[str, str]:
    return front_wording.hours_column(front, point) or figure_columns(
        front.problem, point.reliability, point.unreliability
    )


def _landmarks(front: Front) -> Section:
    problem = front.problem
    rows = [
        [*(number(point.uses[name]) for name in front.over), *_figures(front, point).values(), "knee" * is_knee]
        for point, is_knee in front_wording.landmark_points(front, LANDMARKS)
    ]
    header = [*(with_unit(name, problem) for name in front.over), *_figures(front, front.points[0]), ""]
    title = "Every point" if len(rows) == len(front) else "Some of the points"
    return Section(title, "", header, rows, style="compact", after=" ".join(wording.caveats(problem)))


def _indicators(front: Front, compare: object) -> Section:
    def shown(value: object) -> str:
        if isinstance(value, list):
            return "; ".join(map(number, value))
        if isinstance(value, bool):
            return "yes" if value else "no"
        return rounded(value, 4) if isinstance(value, int | float) else ""

    scores = front.indicators() if compare is None else front.compare(compare)
    facts = [(key.replace("_", " "), shown(value)) for key, value in scores.items()]
    return Section(
        "Indicators" + " of the compared points" * (compare is not None), facts=facts, folded=compare is None
    )


def _lead(front: Front, knee: Point | None) -> str:
    if knee is None:
        return front_wording.no_point(front) if front.complete else f"No design was found: {front.reason}."
    designs = counted(len(front), "design")
    text = f"This is the whole front: {designs}, and every other is matched or beaten by one of them."
    if not front.complete:
        text = (
            f"This is not the whole front: {front.reason}. It has {designs}. {front_wording.front_doubt(front)}".strip()
        )
    if not front_wording.bends(front):
        return text + " It has no clear knee, so let a budget or a target decide." * (len(front) > 2)
    name, figure = next(iter(_figures(front, knee).items()))
    uses = joined([f"{resource} {quantity(knee.uses[resource], resource, front.problem)}" for resource in front.over])
    return f"{text} The knee has {name} {figure} for {uses}."


def front_page(front: Front, compare: object = None) -> bytes:
    problem, knee, sections = front.problem, front.knee(), []
    if knee:
        built = as_built(problem, knee.design, knee.blocks)
        diagrams = [block_diagram(built, knee.design, knee.blocks)] if built else []
        uses = joined([f"{name} {quantity(knee.uses[name], name, problem)}" for name in front.over])
        where = "at the knee" if front_wording.bends(front) else f"for {uses}"
        sections = [
            Section("The front", drawing=partial(_plot, front, knee, compare), redrawn=True, style="still"),
            _landmarks(front),
            *(Section(f"The design {where}", diagram=diagram) for diagram in diagrams),
            *([] if problem.of_time else [_indicators(front, compare)]),
        ]
    amounts = summary.running_amounts(problem)
    balance = joined([maximised(problem), *front.over])
    facts = [
        ("Measure", summary.meaning(problem)),
        *[("Knee", f"The best balance of {balance}, with each scaled from 0 to 1 over the front.")]
        * front_wording.bends(front),
        ("Limits", f"Every design has {summary.limits_text(problem)}." if problem.limits else "No limit is in force."),
        *summary.rule_facts(problem),
        *[("Amounts", amounts)] * bool(amounts),
        ("Method", dict(front_wording.front_facts(front))["method"]),
    ]
    return page(
        problem.name,
        _lead(front, knee),
        facts,
        sections,
        front,
        kind="Trade-off front",
        question=f"How much {maximised(problem)} does each amount of {joined(list(front.over))} buy?",
        explorer=_explorer(front, knee, compare) if knee and not problem.of_time else None,
    )
