"""Reports: each is one page that needs nothing else."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from importlib import resources
from typing import TYPE_CHECKING

from rapopt.api.solve import solve
from rapopt.errors import RapoptError
from rapopt.report import wording
from rapopt.report.blocks import Diagram, block_diagram
from rapopt.report.plots import Drawing, image, over_time, plot_sweep
from rapopt.report.tables import labelled
from rapopt.report.wording import Fact, amount, cell, chance, percent, with_unit
from rapopt.results.allocation import design_text, entry_text
from rapopt.results.blocks import with_copies
from rapopt.results.front import Front
from rapopt.results.solved import Evaluation, Result, Sweep
from rapopt.version import VERSION

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 2000
RAISES = (0.05, 0.10)
WHAT_IF_SECONDS = 12.0  # for all the solves together
_DIAGRAM_NOTES = {
    "series": "Every block must work. A dashed unit is a spare that waits.",
    "paths": "The system works if every block of any one path does. A block on several paths is the same block.",
    "network": "The system works if working blocks lead from left to right. A dashed unit is a spare that waits.",
    "none": "The diagram is too large to draw.",
}


@dataclass
class Section:
    """In `rows`, text is shown as it is, and a number as a bar from 0 to 1."""

    title: str
    text: str = ""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str | float]] = ()
    drawing: Drawing | None = None
    diagram: Diagram | None = None

    def __post_init__(self) -> None:
        if len(self.rows) > MOST_ROWS:
            self.text += (
                f" These are the first {MOST_ROWS:,} of {len(self.rows):,} rows; CSV and xlsx output has them all."
            )
            self.rows = self.rows[:MOST_ROWS]

    @property
    def picture(self) -> str:
        return base64.b64encode(image([self.drawing], "svg")).decode() if self.drawing else ""


def page(title: str, lead: str, facts: Sequence[Fact], sections: Sequence[Section], item: object) -> bytes:
    from jinja2 import Environment

    template = Environment(autoescape=True).from_string(
        (resources.files("rapopt.report") / "page.html").read_text("utf-8")
    )
    drawn = [vars(section) | {"picture": section.picture} for section in sections]
    notes = wording.notes_beside(item, lead)
    return template.render(title=title, lead=lead, facts=facts, notes=notes, sections=drawn, version=VERSION).encode()


def frame_section(title: str, text: str, frame: "pd.DataFrame") -> Section:
    rows = [list(map(cell, row)) for row in frame.astype(object).itertuples(index=False)]
    return Section(title, text, [str(name).replace("_", " ") for name in frame.columns], rows)


def _what_if(result: Result) -> Section:
    """Each figure is a solve of its own: whole units make shadow prices a poor guide."""
    title, rows = "What a little more would buy", []
    if result.own_model or not result.limits:
        return Section(
            title,
            "Not worked out: " + ("the model has its own constraints." if result.own_model else "there are no limits."),
        )
    seconds = WHAT_IF_SECONDS / (len(result.limits) * len(RAISES))
    for name, limit in result.limits.items():
        for share in RAISES if limit else ():
            try:
                raised = result.problem.with_limits({name: float(f"{limit * (1 + share):.12g}")})
                other = solve(
                    raised, minimize=result.minimize, target=result.target, time_limit=seconds, seed=result.seed
                )
            except RapoptError:
                continue
            if other.design:
                rows.append(
                    [
                        with_unit(name, raised),
                        f"+{100 * share:g}%, to {amount(raised.limits[name])}",
                        *_gain(result, other),
                        other.status,
                    ]
                )
    note = (
        ""
        if result.status == "optimal"
        else " Part of a gain may be within reach without it, since this design is not proved optimal."
    )
    return Section(
        title, "The best design with one limit raised." + note, ["limit", "raised", "result", "change", "status"], rows
    )


def _gain(result: Result, other: Result) -> tuple[str, str]:
    if result.minimize:
        before, after, name = result.uses[result.minimize], other.uses[result.minimize], result.minimize
        shown = f"{name} {amount(after)}"
    elif result.problem.objective == "mttf":
        before, after, name = result.mttf or 0.0, other.mttf or 0.0, "MTTF"
        shown = "MTTF " + dict(wording.figures(other))["MTTF, hours"]
    else:
        before, after, name = result.unreliability or 0.0, other.unreliability or 0.0, "chance of failure"
        shown = "reliability " + dict(wording.figures(other))["reliability"]
    return shown, f"{100 * (after / before - 1):+.3g}% in {name}" if before and abs(
        after / before - 1
    ) > 1e-4 else "none"


def _design_sections(scored: Result | Evaluation) -> list[Section]:
    problem, design = scored.problem, scored.design
    diagram = block_diagram(problem, design)
    left_out = (
        f" {diagram['left_out']:,} more are not drawn." if diagram.get("left_out") and diagram["kind"] != "none" else ""
    )
    bill = [[e.subsystem, entry_text(e), *map(amount, e.uses.values())] for e in design]
    bill += [[e.block, f"{e.copies} copies", *[""] * len(scored.uses)] for e in with_copies(problem, scored.blocks)]
    shares = [used / limit if (limit := scored.limits.get(name)) else 0.0 for name, used in scored.uses.items()]
    weakest = sorted(design, key=lambda entry: -entry.criticality)[:10]
    curve = over_time(scored)
    return [
        Section("Block diagram", _DIAGRAM_NOTES[diagram["kind"]] + left_out, diagram=diagram),
        Section(
            "Bill of materials",
            "",
            ["subsystem", "units", *(with_unit(name, problem) for name in scored.uses)],
            [
                *bill,
                ["total", f"{sum(sum(e.units.values()) for e in design)} units", *map(amount, scored.uses.values())],
            ],
        ),
        Section(
            "Use of the limits",
            "",
            ["resource", "used", "limit", "share", ""],
            [[*row, share] for row, share in zip(wording.limit_rows(scored), shares, strict=True)],
        ),
        Section(
            "What contributes most to failure",
            "Criticality is the chance, once the system has failed, that mending this subsystem would restore it. "
            "Birnbaum importance is how much the system's reliability moves with the subsystem's.",
            ["subsystem", "chance of failure", "Birnbaum", "criticality", ""],
            [
                [e.subsystem, f"{e.unreliability:.3g}", f"{e.birnbaum:.4g}", percent(e.criticality), e.criticality]
                for e in weakest
            ],
        ),
        Section(
            "Reliability over time",
            "" if curve else "Not drawn: a component has only a reliability, which says nothing of other times.",
            drawing=curve,
        ),
    ]


def design_page(scored: Result | Evaluation) -> bytes:
    mission = [("mission time", f"{amount(time)} hours")] if (time := scored.problem.mission_time) else []
    sections = _design_sections(scored) if scored.design else []
    if isinstance(scored, Evaluation):
        lead = "This design was given, not searched for: nothing is claimed about other designs."
        return page(scored.problem.name, lead, wording.evaluation_facts(scored) + mission, sections, scored)
    sections += [_what_if(scored)] if scored.design else []
    return page(scored.problem.name, wording.verdict(scored), wording.result_facts(scored) + mission, sections, scored)


def _own_message(result: Result) -> str:
    """Without its notes, which the page lists once."""
    return reduce(lambda text, note: text.replace(note, ""), result.notes, result.message).strip()


def sweep_page(sweep: Sweep) -> bytes:
    proved = sum(result.status in ("optimal", "infeasible") for result in sweep)
    designs = [
        [", ".join(amount(r.limits[name]) for name in sweep.varied), design_text(r.design)[:2000] or _own_message(r)]
        for r in sweep
    ]
    sections = [
        Section("Against the limit", drawing=partial(plot_sweep, sweep)),
        frame_section("Results", "", labelled(sweep.to_frame(), sweep[0].problem)),
        Section("Designs", "", [", ".join(sweep.varied), "design"], designs),
    ]
    lead = f"{proved} of {len(sweep)} solves are proved: optimal, or infeasible."
    return page(
        f"{sweep[0].problem.name}: sweep", lead, [("varied", ", ".join(sweep.varied) or "nothing")], sections, sweep
    )


def front_page(front: Front, compare: object = None) -> bytes:
    lead = (
        "This is the whole front: every design is matched or beaten by one of these points, and no design beats one."
        if front.complete
        else f"This is not the whole front: {front.reason}."
    )
    sections = []
    if knee := front.knee():
        uses = ", ".join(f"{with_unit(name, front.problem)} {amount(knee.uses[name])}" for name in front.over)
        scores = front.indicators() if compare is None else front.compare(compare)
        sections = [
            Section("The front", drawing=partial(front.plot, compare=compare)),
            Section("Some of its points", "", *wording.landmarks(front, 12)),
            Section(
                "The knee",
                f"Reliability {chance(knee.reliability, knee.unreliability)} for {uses}.",
                diagram=block_diagram(front.problem, knee.design),
            ),
            Section(
                "Indicators" + " of the compared points" * (compare is not None),
                "",
                ["indicator", "value"],
                [[key.replace("_", " "), cell(value)] for key, value in scores.items()],
            ),
        ]
    return page(f"{front.problem.name}: trade-off front", lead, wording.front_facts(front), sections, front)
