"""The column `train` as blocks: an area's trains are in parallel, and all else is in series."""

import re
from collections import Counter
from itertools import pairwise

from rapopt.errors import Doubt, listed
from rapopt.io.parts.columns import Columns
from rapopt.io.parts.groups import Group, Place
from rapopt.io.parts.lives import Keys

ONLY_AREA = "trains"  # where the cells name no area
_TRAIN_NAME = re.compile(r"(?i)(?:train|string|line|channel|branch|strang|tren|voie)?[ _-]*(?:[a-z]|\d+|[iv]+)")
_AND = re.compile(r" ?[+&,;] ?| (?:and|und|et|y) ")


def _name_apart(groups: list[Group], columns: Columns) -> None:
    counts = Counter(group.name.casefold() for group in groups)
    twins = [group for group in groups if counts[group.name.casefold()] > 1]
    if twins:
        columns.notes.append(
            f"{columns.sheet.source}: each train has its own {listed(dict.fromkeys(g.name for g in twins))}, named as "
            f"in {'/'.join([*twins[0].place, twins[0].name])!r}; what they all need goes in a row with no train"
        )
    for group in twins:
        group.name = "/".join([*group.place, group.name])


def _check_blanks(groups: list[Group], columns: Columns, place: str) -> None:
    sizes = Counter(group.place for group in groups)
    under = [group.name for above, group in pairwise(groups) if above.place and not group.place]
    if len(under) > 1 and all(size == 1 for train, size in sizes.items() if train):
        cause = f"is blank for {listed(under)}, so they are in series with all else, and not in the train above"
        columns.notes.append(Doubt(f"{place}: {cause}; if they belong to it, fill it in"))


def _check_lone(within: dict[Place, dict[Place, None]], columns: Columns, where: str) -> None:
    """A train with no other beside it is in series, which is rarely what the column was filled in for."""
    lone = [next(iter(inner)) for place, inner in within.items() if len(place) % 2 and len(inner) == 1]
    lone += [place for place in within[()] if not within[place] and _TRAIN_NAME.fullmatch(place[0])]
    if lone:
        cause = f"found no train in parallel with {listed('/'.join(place) for place in lone)}, and took it in series"
        way_out = "write each train as AREA/TRAIN, with one spelling of the area, and what they all need as AREA"
        columns.notes.append(Doubt(f"{where}: {cause}; {way_out}"))


def _check_joint(within: dict[Place, dict[Place, None]], columns: Columns, where: str) -> None:
    """`A+B` beside `A` and `B` is most likely what both need. As a third train it would stand in for them."""
    for inner in within.values():
        names = {place[-1].casefold() for place in inner}
        for place in inner:
            parts = _AND.split(place[-1].casefold())
            if len(place) % 2 == 0 and len(parts) > 1 and names.issuperset(parts):
                cause = f"took {place[-1]!r} as one more train, in parallel with those that it names"
                way_out = "if they all need it, write 'common' in its place; if only some do, give blocks"
                columns.notes.append(Doubt(f"{where}: {cause}; {way_out}"))


def blocks_of(groups: list[Group], columns: Columns) -> list[Keys]:
    """A subsystem that is named in several trains is one in each, so this renames it."""
    if not (places := list(dict.fromkeys(group.place for group in groups if group.place))):
        return []
    where = columns.sheet.place(None, columns.keys["train"])
    _name_apart(groups, columns)
    _check_blanks(groups, columns, where)
    area: Place = (ONLY_AREA,) if all(len(place) == 1 for place in places) else ()
    if area and len(places) > 1:
        note = f"{where}: took {listed(train for (train,) in places)} as trains in parallel, of which one must work"
        plain = all(_TRAIN_NAME.fullmatch(train) for (train,) in places)
        columns.notes.append(note if plain else Doubt(f"{note}; write AREA/TRAIN to be sure"))
    own: dict[Place, list[str]] = {}
    within: dict[Place, dict[Place, None]] = {}
    for group in groups:
        if group.place:
            own.setdefault(place := area + group.place, []).append(group.name)
            for depth in range(1, len(place) + 1):
                within.setdefault(place[:depth], {})
                within.setdefault(place[: depth - 1], {})[place[:depth]] = None
    if not area:
        _check_lone(within, columns, where)
    _check_joint(within, columns, where)
    taken = {group.name for group in groups}

    def name(place: Place, suffix: str = "") -> str:
        text = "/".join(place) + suffix
        return f"{text} (block)" if text in taken else text

    blocks: list[Keys] = []
    for place, inner in within.items():
        members, direct = list(map(name, inner)), own.get(place, [])
        is_area = len(place) % 2 == 1 and len(members) > 1
        if is_area and direct:  # what is in the area but in no train is needed by all its trains
            blocks.append({"name": name(place, " trains"), "members": members, "required": 1})
            members, is_area = [name(place, " trains")], False
        if place:
            blocks.append({"name": name(place), "members": direct + members, **({"required": 1} if is_area else {})})
    return blocks
