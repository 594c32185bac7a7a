"""The pieces of a block diagram, as SVG. Each is entered on its left and left on its right."""

import html
import itertools
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rapopt.report.tables import printable

LINE = 15  # the height of a line of text; all sizes are in pixels
LETTER = 6.5  # the mean width of a letter, erring on the wide side
NARROWEST_BOX, WIDEST_BOX = 76, 156
LEAD = 14  # of wire between neighbours
PAD = 8
VOTE = 14  # the radius of a vote's circle
PIP = 11


@dataclass
class Shape:
    width: float
    height: float
    enter: float  # how far down the wire comes in
    leave: float
    svg: str

    def at(self, x: float, y: float) -> str:
        return f'<g transform="translate({x:g} {y:g})">{self.svg}</g>'


def wire(path: str, style: str = "wire") -> str:
    return f'<path class="{style}" d="{path}"/>'


def arrowhead(x: float, y: float, direction: int = 1) -> str:
    return wire(f"M{x:g} {y:g}l{-7 * direction} -3.5v7z", "tip")


def both_ways(x: float, y: float, degrees: float) -> str:
    """Two heads, back to back, on a wire that slopes by so much."""
    place = f"translate({x:g} {y:g})rotate({degrees:.0f})"
    return f'<path class="tip both" transform="{place}" d="M9 0l-7 -3.5v7zM-9 0l7 -3.5v7z"/>'


def _breadth(text: str) -> float:
    def letters(sign: str) -> float:
        if unicodedata.east_asian_width(sign) in "WF":
            return 1.9
        return 1.25 if sign.isupper() or sign in "mw%" else 1

    return LETTER * sum(map(letters, text))


def _text(text: str, x: float, y: float, room: float, style: str) -> str:
    shown = printable(text)[: int(room)]
    while _breadth(shown) > room and len(shown) > 2:
        shown = shown[:-2] + "…"
    return f'<text class="{style}" x="{x:g}" y="{y:g}">{html.escape(shown)}</text>'


def _two_lines(name: str, room: float) -> list[str]:
    """A long name is broken at a space before it is cut short."""
    words = name.split(" ")
    if _breadth(name) <= room or len(words) == 1:
        return [name]
    count = max((n for n in range(1, min(len(words), 12)) if _breadth(" ".join(words[:n])) <= room), default=1)
    return [" ".join(words[:count]), " ".join(words[count:])]


def box(name: str, lines: Sequence[str], style: str = "", pips: Sequence[bool] = ()) -> Shape:
    """`pips` has one for each unit: whether it is a spare that waits."""
    needs = max(1.08 * _breadth(name), *map(_breadth, ["", *lines]), PIP * len(pips))
    width = round(min(max(needs + PAD + 2, NARROWEST_BOX), WIDEST_BOX))
    texts = [(text, "name") for text in _two_lines(name, (width - PAD) / 1.08)] + [(text, "data") for text in lines]
    height = LINE * len(texts) + 10 + PIP * bool(pips)
    svg = f"<title>{html.escape(printable(', '.join([name, *lines])))}</title>"
    svg += f'<rect width="{width}" height="{height}" rx="5"/>'
    for place, (text, kind) in enumerate(texts):
        svg += _text(text, width / 2, LINE * (place + 1) + 1, (width - PAD) / (1.08 if kind == "name" else 1), kind)
    for place, waits in enumerate(pips):
        x = width / 2 + PIP * (place - (len(pips) - 1) / 2)
        svg += f'<circle class="{"spare" if waits else "unit"}" cx="{x:g}" cy="{height - 10}" r="3.4"/>'
    return Shape(width, height, height / 2, height / 2, f'<g class="box {style}">{svg}</g>')


def junction(name: str) -> Shape:
    svg = f'<circle class="tip" cx="4" cy="4" r="4"><title>{html.escape(printable(name))}</title></circle>'
    return Shape(8, 8, 4, 4, svg)


def _row(shapes: Sequence[Shape]) -> Shape:
    """Each stands where the wire from the one before arrives."""
    tops = list(itertools.accumulate((a.leave - b.enter for a, b in itertools.pairwise(shapes)), initial=0.0))
    tops = [top - min(tops) for top in tops]
    x, svg = 0.0, ""
    for shape, top in zip(shapes, tops, strict=True):
        svg += (wire(f"M{x - LEAD:g} {top + shape.enter:g}h{LEAD}") if x else "") + shape.at(x, top)
        x += shape.width + LEAD
    height = max(top + shape.height for shape, top in zip(shapes, tops, strict=True))
    return Shape(x - LEAD, height, tops[0] + shapes[0].enter, tops[-1] + shapes[-1].leave, svg)


def _in_rows(shapes: Iterable[Shape], room: float) -> list[list[Shape]]:
    rows: list[list[Shape]] = [[]]
    for shape in shapes:
        if rows[-1] and sum(other.width + LEAD for other in rows[-1]) + shape.width > room:
            rows.append([])
        rows[-1].append(shape)
    return rows


def chain(shapes: Sequence[Shape], room: float) -> Shape:
    """In series. Where it has to wrap, one wire runs back from the end of a row to the start of the next."""
    if (whole := _row(shapes)).width <= room or len(shapes) == 1:
        return whole
    rows = [_row(row) for row in _in_rows(shapes, room - 2 * LEAD)]
    width, top = max(row.width for row in rows) + 2 * LEAD, 0.0
    svg = wire(f"M0 {rows[0].enter:g}h{LEAD}")
    for row, following in itertools.pairwise(rows):
        right, between, below = LEAD + row.width, top + row.height + LEAD, top + row.height + 2 * LEAD
        svg += row.at(LEAD, top) + wire(
            f"M{right:g} {top + row.leave:g}h4q5 0 5 5V{between - 5:g}q0 5 -5 5H9q-5 0 -5 5"
            f"V{below + following.enter - 5:g}q0 5 5 5H{LEAD}"
        )
        svg += arrowhead((right + LEAD) / 2, between, -1)
        top = below
    last = rows[-1]
    svg += last.at(LEAD, top) + wire(f"M{LEAD + last.width:g} {top + last.leave:g}H{width:g}")
    return Shape(width, top + last.height, rows[0].enter, top + last.leave, svg)


def _tap(height: float, wires: Sequence[float]) -> float:
    """Where a bus is joined: near this height, and in line with a branch rather than just beside it."""
    nearest = min(wires, key=lambda own: abs(own - height))
    return nearest if abs(nearest - height) < LINE or not wires[0] < height < wires[-1] else height


def branches(shapes: Sequence[Shape], vote: str = "") -> Shape:
    """In parallel; or with a `vote`, such as 2/3, into a circle that holds it."""
    inner, top, svg = max(shape.width for shape in shapes), 0.0, ""
    right, enters, leaves = inner + 2 * PAD + 4, [], []
    for shape in shapes:
        x = (right - shape.width) / 2
        enters.append(top + shape.enter)
        leaves.append(top + shape.leave)
        svg += wire(f"M0 {enters[-1]:g}H{x:g}M{x + shape.width:g} {leaves[-1]:g}H{right:g}") + shape.at(x, top)
        top += shape.height + PAD
    svg += wire(f"M0 {enters[0]:g}V{enters[-1]:g}M{right:g} {leaves[0]:g}V{leaves[-1]:g}")
    middle = (max(enters[0], leaves[0]) + min(enters[-1], leaves[-1])) / 2
    enter, leave = _tap(middle, enters), _tap(middle, leaves)
    if vote:
        radius = max(VOTE, _breadth(vote) / 2 + 2)
        svg += wire(f"M{right:g} {leave:g}h6")
        svg += f'<circle class="vote" cx="{right + 6 + radius:g}" cy="{leave:g}" r="{radius:g}"/>'
        svg += _text(vote, right + 6 + radius, leave + 4, 2 * radius, "name")
        right += 6 + 2 * radius
    return Shape(right, top - PAD, enter, leave, svg)


def heap(shapes: Sequence[Shape], room: float) -> Shape:
    """With no wires between them, in a box that the wire passes through."""
    top, width, svg = float(PAD), 0.0, ""
    for row in _in_rows(shapes, room - 2 * PAD):
        x = float(PAD)
        for shape in row:
            svg += shape.at(x, top)
            x += shape.width + PAD
        top, width = top + max(shape.height for shape in row) + PAD, max(width, x)
    return Shape(width, top, top / 2, top / 2, f'<rect class="heap" width="{width:g}" height="{top:g}" rx="5"/>{svg}')


def framed(shape: Shape, name: str, remarks: Sequence[str], room: float) -> Shape:
    """With its name over it, and remarks beside that where they fit, or else under it."""
    title = " · ".join([name, *remarks])
    width = max(shape.width + 2 * PAD, min(max(map(_breadth, [name, *remarks])) + 2 * PAD, room))
    lines = [title] if _breadth(title) <= width - 2 * PAD else [name, *remarks]
    x, top = (width - shape.width) / 2, LINE * len(lines) + PAD
    height, enter, leave = top + shape.height + PAD, top + shape.enter, top + shape.leave
    svg = f'<rect class="frame" width="{width:g}" height="{height:g}" rx="7">'
    svg += f"<title>{html.escape(printable(title))}</title></rect>"
    svg += "".join(_text(line, PAD, LINE * (n + 1), width - 2 * PAD, "label") for n, line in enumerate(lines))
    svg += wire(f"M0 {enter:g}H{x:g}M{x + shape.width:g} {leave:g}H{width:g}") + shape.at(x, top)
    return Shape(width, height, enter, leave, svg)


def finished(shape: Shape) -> Shape:
    """With a dot at each end, and a margin for the strokes."""
    right = LEAD + shape.width
    svg = wire(f"M4 {shape.enter + 2:g}H{LEAD}M{right:g} {shape.leave + 2:g}h{LEAD - 4}") + shape.at(LEAD, 2)
    for x, y in ((4, shape.enter), (right + LEAD - 4, shape.leave)):
        svg += f'<circle class="tip" cx="{x:g}" cy="{y + 2:g}" r="3.5"/>'
    return Shape(right + LEAD, shape.height + 4, shape.enter, shape.leave, svg)
