"""A design as a block diagram. Where all of it won't fit, the most critical parts are opened and the rest summed up."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import cast

from rapopt.problem import Problem
from rapopt.report import shapes
from rapopt.report.networks import network
from rapopt.report.numbers import counted, number, strategy_label
from rapopt.report.outline import OutlinePart, outline
from rapopt.report.shapes import LEAD, PAD, VOTE, Shape
from rapopt.results.allocation import Allocation
from rapopt.results.blocks import BlockEntry

WIDE, NARROW = 960, 400  # pixels for a desk or paper, and for a phone
MOST_BOXES = 44
MOST_IN_SERIES, MOST_STACKED = 24, 8  # members of one group, where the whole does not fit
DEEPEST = 5
MOST_PIPS = 10
MOST_KINDS = 3  # of component named in a box
MOST_COPIES = 4  # drawn one by one

_KEY = {
    "wire": "The system works while an unbroken line leads from the first dot to the last.",
    "unit": "Each dot in a box is a unit.",
    "spare": "A hollow dot is a spare that waits.",
    "vote": "A circle such as 2/3 is a vote: two of its three branches must work.",
    "weak": "An amber box holds a single point of failure.",
    "shared": "A box marked “shared” is one thing, however often it appears.",
    "network": "In a network, the line follows the arrows; a wire with two heads goes both ways.",
    "heap": "The members of a network that is too interwoven to draw are shown without their wires.",
    "negated": "A group marked “negated” is passed only while no line leads through what is drawn in it.",
    "closed": "A grey box stands for several subsystems; those that matter most are drawn.",
    "idle": "Subsystems that have no effect on the system are left out.",
}


@dataclass(frozen=True)
class BlockDiagram:
    wide: Shape
    narrow: Shape
    key: str


@dataclass
class _View:
    """One appearance of a part. It is closed while it has no `members`."""

    part: OutlinePart
    depth: int = 0
    members: list["_View"] = field(default_factory=list)
    rest: list[OutlinePart] = field(default_factory=list)


def _opened(root: OutlinePart, criticality: dict[str, float]) -> _View:
    """From the outside in, and the most critical first, while there is room."""

    def weight(part: OutlinePart) -> float:
        return -max((criticality[name] for name in part.subsystems), default=0.0)

    top, boxes, seen = _View(root), 1, set[OutlinePart]()
    fits, level = len(root.subsystems) <= MOST_BOXES, [top]
    while level:
        for view in sorted(level, key=lambda view: weight(view.part)):
            part, most = view.part, len(view.part.members)
            if not part.arrows and not fits:
                most = min(most, MOST_IN_SERIES if part.needed in (None, most) else MOST_STACKED)
            crowded = boxes + most > MOST_BOXES + 1 or view.depth > DEEPEST or (part in seen and not fits)
            if not most or (crowded and view is not top):
                continue
            kept = sorted(part.members, key=weight)[: most - 1] if most < len(part.members) else part.members
            view.members = [_View(member, view.depth + 1) for member in kept]
            view.rest = [member for member in part.members if member not in kept] if kept is not part.members else []
            boxes += most - 1
            seen.add(part)
        level = [member for view in level for member in view.members]
    return top


class _Draughtsman:
    def __init__(
        self, problem: Problem, design: Sequence[Allocation], blocks: Sequence[BlockEntry], weak: Collection[str]
    ) -> None:
        self.specs = {subsystem.name: subsystem for subsystem in problem.subsystems}
        self.entries = {entry.subsystem: entry for entry in design}
        self.copies = {entry.block: entry.copies for entry in blocks}
        self.weak, self.used = weak, {"wire"}

    def _subsystem(self, part: OutlinePart) -> Shape:
        entry, spec = self.entries[part.name], self.specs[part.name]
        total, running = sum(entry.units.values()), cast(int, entry.get("running", spec.required))
        waits = any(strategy.standby for strategy in spec.redundancies if strategy.name == entry.strategy)
        lines = [f"{count:,} × {name}" for name, count in entry.units.items()]
        if len(lines) > MOST_KINDS:
            lines[MOST_KINDS - 1 :] = [f"{len(lines) - MOST_KINDS + 1} more kinds"]
        if spec.demand:
            lines.append(f"demand {number(spec.demand)}")
        elif spec.required > 1:
            lines.append(f"{spec.required:,} of {total:,} needed")
        if entry.strategy != "active" and (not waits or spec.demand or total > spec.required):
            lines.append(strategy_label(entry))
        if "test_interval" in entry:
            lines.append(f"test every {number(entry.test_interval)} h")
        pips = [waits and place >= running for place in range(total)] if total <= MOST_PIPS else []
        pips = [] if waits and spec.demand else pips  # how many run depends on their capacity
        marks = {"unit": pips, "spare": any(pips), "weak": part.name in self.weak, "shared": part.holders > 1}
        self.used |= {mark for mark, applies in marks.items() if applies}
        return shapes.box(part.name, lines + ["shared"] * (part.holders > 1), "weak" * (part.name in self.weak), pips)

    def _closed(self, name: str, parts: Sequence[OutlinePart], lines: Sequence[str] = ()) -> Shape:
        """With no name, it is called after one of its subsystems."""
        names = frozenset[str]().union(*(part.subsystems for part in parts))
        self.used.add("closed")
        if not name:
            return shapes.box(min(names), [f"and {len(names) - 1:,} more"], "closed")
        size = [counted(len(names), "subsystem")] * any(part.members for part in parts)
        return shapes.box(name, [*size, *lines], "closed")

    def _group(self, view: _View, room: float) -> Shape:
        part, count = view.part, len(view.part.members)
        is_vote = part.needed not in (None, 1, count)
        inner = room - 2 * LEAD - (2 * VOTE + 6) * is_vote
        members = [self.draw(member, inner) for member in view.members]
        if view.rest:
            members.append(self._closed(f"{len(view.rest):,} more" + " in series" * (part.needed == count), view.rest))
        if part.needed == count:
            return shapes.chain(members, room)
        if part.needed:
            self.used |= {"vote"} if is_vote else set()
            return shapes.branches(members, f"{part.needed}/{count}" * is_vote)
        self.used.add("network" if part.arrows else "heap")
        if part.arrows:
            return network(members, part.arrows)
        return shapes.framed(shapes.heap(members, room - 2 * PAD), "network", [counted(count, "member")], room)

    def _with_copies(self, view: _View, count: int, needed: int, room: float) -> Shape:
        names = [f"copy {place}" for place in range(2, count + 1)] if count <= MOST_COPIES else [f"copies 2 to {count}"]
        first = self._group(view, room - 2 * LEAD - (2 * VOTE + 6) * (needed > 1))
        self.used |= {"vote"} if needed > 1 else set()
        others = [shapes.box(f"{name}: the same", [], "copy") for name in names]
        return shapes.branches([first, *others], f"{needed}/{count}" * (needed > 1))

    def draw(self, view: _View, room: float) -> Shape:
        part, block = view.part, view.part.block
        if part.junction:
            return shapes.junction(part.name)
        if not part.members:
            return self._subsystem(part)
        count, remarks = self.copies.get(part.name, 1), ["shared"] * (part.holders > 1)
        remarks += ["negated"] * bool(block and block.negated)
        self.used.update(remarks)
        needed = block.copies.required if block and block.copies else 1
        if count > 1:
            remarks.append(f"{count} copies, {needed} needed")
        if not view.members:
            return self._closed(part.name, [part], remarks)
        if not block:
            return self._group(view, room)
        if count > 1 and block.common_cause:
            remarks.append(f"{number(100 * block.common_cause)}% common cause")
        inner = room - 2 * PAD
        body = self._with_copies(view, count, needed, inner) if count > 1 else self._group(view, inner)
        return shapes.framed(body, part.name, remarks, room)


def block_diagram(
    problem: Problem, design: Sequence[Allocation], blocks: Sequence[BlockEntry], weak: Collection[str] = ()
) -> BlockDiagram:
    """`weak` names the subsystems to mark as holding a single point of failure."""
    root = outline(problem)
    view = _opened(root, {entry.subsystem: getattr(entry, "criticality", entry.unreliability) for entry in design})
    pen = _Draughtsman(problem, design, blocks, weak)
    wide, narrow = (shapes.finished(pen.draw(view, room - 2 * LEAD)) for room in (WIDE, NARROW))
    pen.used |= {"idle"} if len(root.subsystems) < sum(bool(entry.units) for entry in design) else set()
    return BlockDiagram(wide, narrow, " ".join(text for mark, text in _KEY.items() if mark in pen.used))
