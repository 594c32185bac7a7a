"""What every report is made of. Each is one page that needs nothing else."""

import base64
import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rapopt.errors import Doubt
from rapopt.report import wording
from rapopt.report.diagram import BlockDiagram
from rapopt.report.for_readers import for_readers
from rapopt.report.plots import Drawing, image
from rapopt.report.tables import printable
from rapopt.report.wording import Fact
from rapopt.results.terms import qualifying_facts
from rapopt.version import VERSION

MOST_ROWS = 2000
PLOT_ON_DESK, PLOT_ON_PHONE = (7.5, 3.4), (4.2, 3.2)  # inches
_NUMBER = re.compile(r"(under )?[-+−]?[$€£¥₹]?[\d∞][\d\s.,e%×⁻⁰¹²³⁴⁵⁶⁷⁸⁹+−±-]*(\N{NO-BREAK SPACE}\S+)?|none|")
_LONG_WORD = re.compile(r"\S{24}")  # would push the columns after it off the page, so it may be broken


class Card(NamedTuple):
    """One of the few figures at the head of a page."""

    label: str
    value: str
    remark: str = ""
    tone: str = ""  # "good" or "bad"


@dataclass
class Section:
    """In `rows`, text is shown as it is, and a number as a bar from 0 to 1."""

    title: str
    text: str = ""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str | float]] = ()
    drawing: Drawing | None = None
    diagram: BlockDiagram | None = None
    total: Sequence[str] = ()  # a last row
    points: Sequence[str] = ()
    facts: Sequence[Fact] = ()
    after: str = ""  # small print
    folded: bool = False  # shown on a click, and not printed
    redrawn: bool = False  # the drawing is made again for a phone
    style: str = ""  # "stacked": the last column has a line for each clause, and goes under its row on a phone

    def __post_init__(self) -> None:
        if len(self.rows) > MOST_ROWS:
            self.text += (
                f" These are the first {MOST_ROWS:,} of {len(self.rows):,} rows; CSV and xlsx output has them all."
            )
            self.rows = self.rows[:MOST_ROWS]

    @property
    def pictures(self) -> list[str]:
        if self.drawing is None:
            return []
        sizes = [PLOT_ON_DESK, PLOT_ON_PHONE] if self.redrawn else []
        drawn = [image([self.drawing], "svg", size) for size in sizes] or [image([self.drawing], "svg")]
        return [base64.b64encode(picture).decode() for picture in drawn]

    @property
    def kinds(self) -> list[str]:
        """For each column, whether it has bars, numbers or text."""

        def kind(column: Sequence[str | float]) -> str:
            if not all(isinstance(value, str) for value in column):
                return "bars"
            return "number" if all(_NUMBER.fullmatch(str(value)) for value in column) else "text"

        return [kind(column) for column in zip(*self.rows, strict=True)]


def page(
    title: str,
    lead: str,
    facts: Sequence[Fact],
    sections: Sequence[Section],
    item: object,
    *,
    kind: str = "Report",
    question: str = "",
    cards: Sequence[Card] = (),
    opening: Sequence[Section] = (),
    explorer: Mapping[str, object] | None = None,
) -> bytes:
    """`opening` comes before the item's notes, and `sections` after them. `explorer` is a front's data."""
    from jinja2 import Environment, PackageLoader

    def tidied(value: object) -> object:
        return printable(value) if type(value) is str else value

    environment = Environment(
        loader=PackageLoader("rapopt.report", "templates"), autoescape=True, trim_blocks=True, finalize=tidied
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.tests["long"] = lambda value: isinstance(value, str) and _LONG_WORD.search(value)
    problem = wording.problem_of(item)
    doubts = problem.doubts if problem else ()
    notes = {for_readers(note): isinstance(note, Doubt) or note in doubts for note in wording.notes_of(item)}
    today = datetime.date.today()
    return (
        environment.get_template("page.html")
        .render(
            title=title,
            lead=lead,
            facts=[
                *facts,
                *((name.capitalize(), text) for name, text in (qualifying_facts(problem) if problem else ())),
            ],
            notes=[(text, is_warning) for text, is_warning in notes.items() if text not in lead],
            sections=sections,
            stamp=f"{kind} · {today.day} {today:%B %Y} · rapopt {VERSION}",
            question=question,
            cards=cards,
            opening=opening,
            explorer=explorer,
        )
        .encode()
    )
