"""What a table may mean, other than what it was taken to mean."""

import difflib
import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence

from rapopt.errors import Doubt, Note, listed
from rapopt.io.cells import text_of
from rapopt.io.headings import LIFE_KEYS, NAMING_KEYS, meanings, read_heading, spellings, squeezed, words, words_in
from rapopt.io.parts.columns import Columns
from rapopt.io.parts.groups import Group
from rapopt.io.parts.values import Values
from rapopt.io.settings import read_vote
from rapopt.io.tidying import IGNORE, number_in
from rapopt.problem import Component, Problem
from rapopt.problem.units import folded

SLIP = 0.85  # how like a key a header must be to pass for a slip of the hand
SURE_TO_FAIL = 10  # mean lives in a mission, which fewer than one unit in 20,000 lasts
SHORTEST_LIFE, LONGEST_LIFE = 1, 1e12  # hours; the best parts in the handbooks have about 0.01 FIT


def _meant_key(columns: Columns, column: int, present: Collection[str]) -> str | None:
    """The key that an ignored column seems meant for; "" for one that rapopt has no key for."""
    heading, text = columns.headings[column], columns.sheet.header[column]
    cells = [text_of(cell) for cell in columns.sample(column)]
    is_unsized = "voting" not in present and "max_units" not in present
    has_votes = any(read_vote(cell) and re.search("oo|of|%", cell.lower()) for cell in cells)
    if has_votes or (is_unsized and columns.has_spares(column)):
        return "voting"
    if heading.key in (*NAMING_KEYS, "layout", "quantity", "availability") or not cells:
        return None
    numeric = any(number_in(cell) is not None for cell in cells)
    if heading.key:
        return heading.key if numeric and (heading.key not in present or heading.key not in LIFE_KEYS) else None
    said = [squeezed(text), *words_in(text)]
    if columns.is_headed(column, "lot"):  # prices for a hundred, say
        return "" if any(number_in(cell) not in (None, 1) for cell in cells) else None
    if numeric and columns.is_headed(column, "altering"):
        return ""
    if (
        not heading.usual
        and not {"repair", "test", "reparatur"}.isdisjoint(said)
        and not {"cost", "kosten"}.isdisjoint(said)
    ):
        return "per_test" if "test" in said else "per_repair"
    is_hidden = any(columns.says(life, "undetected") for life in columns.lives)
    if is_hidden and not columns.is_tested and read_heading(text).key == "test_interval":
        return ""  # such as tests a year
    if any(folded(cell) in words("withdrawn") for cell in cells):
        return ""
    near = difflib.get_close_matches(
        said[0], [w for w, own in spellings().items() if len(w) > 5 and not own.optional], 1, SLIP
    )
    keys = [spellings()[word].key for word in near] + [
        meanings("suspects")[w] for w in said if w in meanings("suspects")
    ]
    is_prose = (not numeric and len(set(cells)) > 3) or not words("remark").isdisjoint(said)
    known = {
        *present,
        *NAMING_KEYS,
        "layout",
        *(LIFE_KEYS if heading.extended or "cost" in said or not numeric else ()),
    }
    return None if is_prose else next((key for key in keys if key not in known), None)


def _unread(columns: Columns, used: Collection[int]) -> list[int]:
    spoken_for = {*used, *columns.told}
    free = (column for column, heading in enumerate(columns.headings) if heading.key != IGNORE)
    return [column for column in free if column not in spoken_for and columns.sheet.filled(column)]


def _present(columns: Columns, used: Collection[int]) -> set[str]:
    present = {*columns.keys, *(columns.headings[column].key or "" for column in used)} - {""}
    present |= {"required"} if "voting" in present else set()
    return present | ({"subsystem", "component"} if columns.label != columns.name else set())


def refuse_slips(columns: Columns, used: Collection[int]) -> None:
    firm = [word for word, spelling in spellings().items() if spelling.firm and len(word) > 5]
    for column in _unread(columns, used):
        text = columns.sheet.header[column]
        is_known = columns.headings[column].key or columns.is_headed(column, "mode_share")
        for word in () if is_known else difflib.get_close_matches(squeezed(text), firm, 1, SLIP):
            if (key := spellings()[word].key) not in _present(columns, used):
                raise columns.sheet.error(None, column, f'did you mean {key!r}? If not, say --column "{text}=ignore"')


def of_ignored(columns: Columns, used: Collection[int]) -> Iterator[str]:
    sheet, present, harmless, unread = columns.sheet, _present(columns, used), [], []
    for column in _unread(columns, used):
        text = sheet.header[column]
        numbers = [text or sheet.label(column)] * _may_count(columns, column)
        key = _meant_key(columns, column, present)
        if key is None and columns.label == columns.name and _groups_rows(columns, column):
            key = "subsystem"
        if key is None:
            harmless.append(sheet.label(column))
            unread += numbers
            continue
        way_out = (
            f'say --column "{text}={key}", or =ignore' if key else f'allow for it, and say --column "{text}=ignore"'
        )
        cause = "ignored it, though it looks as if it changes the model"
        yield Doubt(f"{sheet.place(None, column)}: {cause}; {way_out}").ignoring(*numbers)
    if harmless:
        shown = ", ".join(harmless[:30]) + ", ..." * (len(harmless) > 30)
        yield Note(f"{sheet.source}: ignored the columns {shown}; a limit on one makes it a resource").ignoring(*unread)


def _may_count(columns: Columns, column: int) -> bool:
    """Whether it holds numbers, other than names, identifiers such as `Drawing no.`, or the rows' own numbering."""
    if columns.headings[column].key in NAMING_KEYS or not columns.holds_numbers(column):
        return False
    if not columns.is_numbering(column):
        return True
    plain = columns.plain(column)
    if plain == "id" or any(plain.removesuffix(word) in words("identified") for word in words("number")):
        return False
    texts = list(map(text_of, columns.sheet.filled(column)))
    counts_rows = any(texts == [str(start + row) for row in range(len(texts))] for start in (0, 1))
    return not (column == 0 and counts_rows and plain in ("", *words("number")))


def _groups_rows(columns: Columns, column: int) -> bool:
    return column < columns.label and columns.repeats(column) and len(set(map(text_of, columns.sample(column)))) > 1


def _has_a_trade(values: Values) -> bool:
    """Whether anything, even an unread price, could speak for a part that fails more often."""
    columns, usual = values.columns, meanings("resources") | meanings("foreign_resources")
    if values.amounts or not columns.keys.keys().isdisjoint(("stock", "keep", "mixing")):
        return True
    if columns.plain(columns.name) in words("chosen"):  # the header says that they are alternatives
        return True
    return any(word in usual for text in columns.sheet.header for word in words_in(text))


def of_rows(values: Values, groups: Sequence[Group]) -> Iterator[str]:
    """Whether a subsystem's rows are alternatives."""
    columns, sheet, quantity = values.columns, values.sheet, values.keys.get("quantity")
    sized = {part.row for group in groups if group.installed for part in group.parts}
    counts = (cells[quantity] for row, cells in sheet.rows if quantity is not None and row not in sized)
    counted = any(cell is not None and number_in(cell) != 1 for cell in counts)
    unread = [sheet.header[quantity]] if quantity is not None and counted and not values.resources.extended else []
    several = any(len(group.parts) > 1 for group in groups)
    if columns.label == columns.name and not several:
        yield f"{sheet.source}: took each row as a subsystem, named by {sheet.label(columns.label)}"
    if columns.question.rows:
        return
    designators = [c for c, text in enumerate(sheet.header) if squeezed(text) in words("designator")]
    signs = [column for column in (quantity, *designators, columns.mode) if column is not None]
    if several and (signs or columns.label == columns.name or not _has_a_trade(values)):
        cause = f"{sheet.label(signs[0])} suggests a bill of materials, but a" if signs else "a"
        cause = cause if signs or _has_a_trade(values) else "there is no cost or other resource to trade, but a"
        yield Doubt(
            f"{sheet.source}: {cause} subsystem's rows were taken as alternatives, of which one is chosen; "
            "give --rows parts if all of them are needed, or else --rows alternatives"
        ).ignoring(*unread)
    elif quantity is not None and counted:
        yield Doubt(
            f"{sheet.place(None, quantity)}: was not taken as a number of units; give --rows parts if that many make "
            f'one unit, --column "{sheet.header[quantity]}=required" if that many must work, '
            "or else --rows alternatives"
        ).ignoring(*unread)


def _slips(word: str) -> Iterator[str]:
    """The word, as it would be with one slip undone. Its last letter is left, as in "pumpA" and "pumpB"."""
    if word.endswith("s") or word[-1] == word[-2]:
        yield word[:-1]
    for place in range(1, len(word) - 1):
        if len(word) > 4 or word[place] in "aeiou":
            yield word[:place] + word[place + 1 :]
        yield word[:place] + word[place + 1] + word[place] + word[place + 2 :]


def of_names(source: str, names: Iterable[str]) -> Iterator[str]:
    """In linear time: each word stands for those that are one slip from it, and then names are compared whole."""
    split = {name: re.findall(r"[^\W\d_]+|\d+|[+]", folded(name)) for name in names}
    known = {word for parts in split.values() for word in parts if word.isalpha()}
    same = {
        word: min(o, word) for word in known if 3 < len(word) < 40 for o in _slips(word) if o in known and o != word
    }
    seen: dict[str, str] = {}
    pairs = []
    for name, parts in split.items():
        key = "".join(f"#{part.lstrip('0')}" if part.isdigit() else same.get(part, part) for part in parts)
        if key and (first := seen.setdefault(key, name)) != name:
            pairs.append(f"{first!r} and {name!r}")
    if pairs:
        shown = "; ".join(pairs[:5]) + "; ..." * (len(pairs) > 5)
        yield Doubt(
            f"{source}: {shown} look like one subsystem, but were taken as two; if they are one, spell them alike"
        )


def _mean_life(component: Component) -> float | None:
    """Roughly, in hours."""
    if isinstance(rate := component.constant_rate, float):
        rate += component.detected_rate or 0
        return 1 / rate if rate else None
    life = component.life
    if life is None or life.reliability is not None:
        return None
    if life.rates:
        return sum(1 / rate for rate in life.rates)
    typical = math.exp(life.mu) if life.mu is not None else life.scale or life.median or (life.rate and 1 / life.rate)
    return (typical or 0) * ((life.shape or 1) if life.law in ("erlang", "gamma") else 1) or None


def of_lives(source: str, problem: Problem) -> Iterator[str]:
    mission = 0 if problem.measured == "availability" else problem.mission_time or 0
    found: dict[str, list[tuple[str, float]]] = {}
    for subsystem in problem.subsystems:
        for component in subsystem.components:
            if (life := _mean_life(component)) is None:
                continue
            repairs = component.repairs_per_hour
            if isinstance(repairs, float) and repairs:
                cause = "is down more than it is up" if life * repairs < 1 else ""
            elif life < mission / SURE_TO_FAIL:
                cause = f"is sure to fail within the mission of {mission:g} hours"
            else:
                cause = "fails within the hour" if life < SHORTEST_LIFE and not mission else ""
            if cause := cause or ("would never fail" if life > LONGEST_LIFE else ""):
                found.setdefault(cause, []).append((component.name, life))
    for cause, parts in found.items():
        names = listed((name for name, _ in parts), 3)
        yield Doubt(
            f"{source}: the unit of the lives or rates looks wrong: every unit of {names} {cause}, "
            f"with a mean life such as {parts[0][1]:.3g} hours; put the unit in the header, as in 'MTBF (years)' or "
            "'Failure rate (per 10^6 h)'"
        )
