"""A part that is named on several rows: an FMEA's failure modes, or several vendors' offers."""

from collections import Counter
from collections.abc import Iterator

from rapopt.errors import Doubt
from rapopt.io.cells import Cell, Shown, text_of
from rapopt.io.headings import squeezed
from rapopt.io.parts.columns import Columns
from rapopt.io.parts.components import WHOLE_KEYS, in_series
from rapopt.io.parts.groups import Group, PartRow
from rapopt.io.parts.values import Values
from rapopt.io.tidying import is_blank, number_in, rows_text

ROUNDED_RATIOS = 0.015  # as three of 33% are a whole


def _named_rows(columns: Columns) -> Iterator[tuple[tuple[str, str, str], list[Cell]]]:
    """Each row's cells, after its subsystem, train and part."""
    label, train = "", columns.keys.get("train")
    for _, cells in columns.sheet.rows:
        label = text_of(cells[columns.label]) or label
        yield (label, "" if train is None else text_of(cells[train]), text_of(cells[columns.name])), cells


def name_offers(columns: Columns) -> None:
    """One model from two vendors is two alternatives, so each gets its vendor's name."""
    vendor = columns.headed("vendor")
    if vendor is None or columns.label == columns.name or columns.question.rows == "parts":
        return
    times = Counter(map(text_of, columns.sheet.filled(columns.name)))
    if len(times) == times.total():
        return
    rows = [
        (part, cells) for part, cells in _named_rows(columns) if times[part[-1]] > 1 and not is_blank(cells[vendor])
    ]
    vendors = Counter(part for part, _ in {(part, text_of(cells[vendor])) for part, cells in rows})
    offers = [(part[-1], cells) for part, cells in rows if vendors[part] > 1]
    for name, cells in offers:
        cells[columns.name] = f"{name} ({text_of(cells[vendor])})"
    if offers:
        columns.told.add(vendor)
        cause = f"took it to tell apart the parts of one name, as in {offers[0][1][columns.name]!r}"
        columns.notes.append(f"{columns.sheet.place(None, vendor)}: {cause}")


def fill_modes(columns: Columns) -> None:
    """A further failure mode leaves blank what it shares with the part above. Its ratio is a share of that one's rate.

    With neither a rate nor a ratio, it adds nothing.
    """
    sheet, mode, ratio = columns.sheet, columns.mode, columns.headed("mode_share")
    if mode is None or not columns.lives:
        return
    kept, unrated = [], []
    above: list[Cell] | None = None
    for row, cells in sheet.rows:
        goes_on = above is not None and all(
            cells[column] in (None, above[column]) for column in (columns.label, columns.name)
        )
        if above and goes_on and cells[mode] is not None:
            is_rated = not all(is_blank(cells[column]) for column in columns.lives)
            if not is_rated and (ratio is None or None in (number_in(cells[ratio]), number_in(above[ratio]))):
                unrated.append(row)
                continue
            for column, cell in enumerate(above):
                if (not is_rated if column in columns.lives else cells[column] is None) and column != ratio:
                    cells[column] = cell
        above = None if cells[columns.name] is None or columns.is_caption(cells) else cells
        kept.append((row, cells))
    sheet.rows = kept
    if unrated:
        columns.notes.append(
            f"{sheet.source}: took the part's rate to include the failure modes in {rows_text(unrated)}"
        )


def _ratios(values: Values, column: int) -> dict[int, float]:
    """By row. Bare numbers are percentages if one of them is over 1."""
    read = {}
    for row, cells in values.sheet.rows:
        if number_in(cell := cells[column]) is not None:
            value, unit = values.numbers.read(row, column, cell)
            read[row] = value, (0.01 if unit == "%" else 1.0 if isinstance(cell, Shown) and cell.unit == "%" else None)
    most = max((value for value, factor in read.values() if not factor), default=0)
    bare = 0.01 if most > 1 else 1.0
    return {row: value * (factor or bare) for row, (value, factor) in read.items()}


def _as_one(modes: list[PartRow], values: Values, alike: bool, ratios: list[float]) -> PartRow:
    """`alike` says that the modes have one rate. `ratios` are their shares of it, if each has one."""
    first, rows, tell = modes[0], rows_text([mode.row for mode in modes]), values.numbers.tell
    where, total = f"{values.sheet.source}: took {rows} as failure modes of one part", sum(ratios)
    if not ratios:
        note = f"{where}, and added their rates"
        doubt = Doubt(f"{note}; if each row repeats the whole part's rate, give it once")
        tell(f"added modes {alike}", None, doubt if alike else note)
    elif not (min(ratios) >= 0 and total <= 1 + ROUNDED_RATIOS):
        tell("ratios", None, Doubt(f"{where}, with the whole of its rate, since their ratios add up to {total:.0%}"))
        return first
    elif total < 1 - ROUNDED_RATIOS:
        tell("scaled modes", None, f"{where}, and counted only {total:.1%} of its rate, the sum of their ratios")
    else:
        note, ratios = f"{where}, each with the whole part's rate", [ratio / total for ratio in ratios]
        doubt = Doubt(f"{note}; if it is each mode's own, put their sum on one row")
        if modes[1:]:
            tell(f"shared modes {len(set(ratios)) > 1}", None, note if len(set(ratios)) > 1 else doubt)
        if all(mode.keys == first.keys for mode in modes):
            return first
    own = {key: value for key, value in first.keys.items() if key in WHOLE_KEYS}
    shares = ratios or [1.0] * len(modes)
    life = in_series([mode._replace(quantity=share) for mode, share in zip(modes, shares, strict=True)], values)
    return first._replace(keys={**life, **own, "uses": first.keys["uses"]})


def _modes_of_parts(group: Group, values: Values, mode: int, cells: dict[int, list[Cell]]) -> Iterator[list[PartRow]]:
    named: dict[object, list[PartRow]] = {}
    for part in group.parts:
        name = "" if values.columns.label == values.columns.name else part.name or part.row
        named.setdefault((name, part.quantity, str(part.keys.get("uses"))), []).append(part)
    for parts in named.values():
        modes = {squeezed(text_of(cells[part.row][mode])) for part in parts}
        if len(modes) == len(parts) and parts[0].quantity:
            yield parts
            continue
        yield from ([part] for part in parts)
        if len(modes) > 1 and parts[0].quantity:
            cause = "a part has the same mode twice, so each of its rows was taken as a part of its own"
            place = values.sheet.place(parts[-1].row, mode)
            values.numbers.tell("modes", mode, Doubt(f"{place}: {cause}; give each mode once"))


def join_modes(groups: list[Group], values: Values) -> None:
    """A part fails by any of its modes, and is paid for once."""
    columns = values.columns
    if (mode := columns.mode) is None:
        return
    cells, ratio = dict(values.sheet.rows), columns.headed("mode_share")

    def has_one_rate(modes: list[PartRow]) -> bool:
        written = {tuple(cells[own.row][column] for column in columns.lives) for own in modes}
        return all(own.keys == modes[0].keys for own in modes) or (bool(columns.lives) and len(written) == 1)

    found = [list(_modes_of_parts(group, values, mode, cells)) for group in groups]
    ratios = {} if ratio is None else _ratios(values, ratio)
    # Where one part's modes differ in their rates, a lone mode's rate is its own too.
    is_whole = all(has_one_rate(modes) for parts in found for modes in parts)
    for group, parts in zip(groups, found, strict=True):
        group.parts = []
        for modes in parts:
            alike, own = has_one_rate(modes), [ratios[part.row] for part in modes if part.row in ratios]
            if not (alike and (modes[1:] or is_whole) and modes[0].quantity):
                own = []
            if own and ratio is not None:
                columns.told.update((mode, ratio))
            if 0 < len(own) < len(modes):  # the modes without a ratio have the rest
                own = [ratios.get(part.row, max(1 - sum(own), 0) / (len(modes) - len(own))) for part in modes]
            group.parts.append(_as_one(modes, values, alike, own) if own or modes[1:] else modes[0])
        group.parts.sort(key=lambda part: part.row)
