"""A part that is named on several rows: an FMEA's failure modes, or several vendors' offers."""

from collections import Counter
from collections.abc import Iterator

from rapopt.errors import Doubt
from rapopt.io.cells import Cell, text_of
from rapopt.io.headings import squeezed
from rapopt.io.parts.columns import Columns
from rapopt.io.parts.components import in_series
from rapopt.io.parts.groups import Group, PartRow
from rapopt.io.parts.values import Values
from rapopt.io.tidying import is_blank, rows_text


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
    """A further failure mode leaves blank what it shares with the part above. Without a rate, it adds nothing."""
    sheet, mode = columns.sheet, columns.headed("failure_mode")
    if mode is None or not columns.lives:
        return
    kept, unrated = [], []
    above: list[Cell] | None = None
    for row, cells in sheet.rows:
        goes_on = above is not None and all(
            cells[column] in (None, above[column]) for column in (columns.label, columns.name)
        )
        if above and goes_on and cells[mode] is not None:
            if all(is_blank(cells[column]) for column in columns.lives):
                unrated.append(row)
                continue
            for column, cell in enumerate(above):
                if cells[column] is None and column not in columns.lives:
                    cells[column] = cell
        above = None if cells[columns.name] is None or columns.is_caption(cells) else cells
        kept.append((row, cells))
    sheet.rows = kept
    if unrated:
        columns.notes.append(
            f"{sheet.source}: took the part's rate to include the failure modes in {rows_text(unrated)}"
        )


def _as_one(modes: list[PartRow], values: Values, shares: set[str]) -> PartRow:
    """`shares` are the modes' cells under a column such as `Mode ratio`, if there is one."""
    first, where = modes[0], f"{values.sheet.source}: took {rows_text([mode.row for mode in modes])} as failure modes"
    alike = all(mode.keys == first.keys for mode in modes)
    if alike and shares:
        note = f"{where} of one part, each with the whole part's rate"
        doubt = Doubt(f"{note}; if it is each mode's own, put their sum on one row")
        values.numbers.tell(f"shared modes {len(shares) > 1}", None, note if len(shares) > 1 else doubt)
        return first
    note = f"{where} of one part, and added their rates"
    doubt = Doubt(f"{note}; if each row repeats the whole part's rate, give it once")
    values.numbers.tell(f"added modes {alike}", None, doubt if alike else note)
    own = {key: value for key, value in first.keys.items() if key in ("common_cause", "dormancy", "capacity", "stock")}
    life = in_series([mode._replace(quantity=1.0) for mode in modes], values)
    return first._replace(keys={**life, **own, "uses": first.keys["uses"]})


def join_modes(groups: list[Group], values: Values) -> None:
    """A part fails by any of its modes, and is paid for once."""
    columns = values.columns
    if (mode := columns.headed("failure_mode")) is None:
        return
    cells, share = dict(values.sheet.rows), columns.headed("mode_share")
    for group in groups:
        named: dict[object, list[PartRow]] = {}
        for part in group.parts:
            name = "" if columns.label == columns.name else part.name or part.row
            named.setdefault((name, part.quantity, str(part.keys.get("uses"))), []).append(part)
        group.parts = []
        for parts in named.values():
            modes = {squeezed(text_of(cells[part.row][mode])) for part in parts}
            if len(modes) < max(len(parts), 2) or not parts[0].quantity:
                group.parts += parts
                if len(modes) > 1 and parts[0].quantity:
                    place = values.sheet.place(parts[-1].row, mode)
                    cause = "a part has the same mode twice, so each of its rows was taken as a part of its own"
                    values.numbers.tell("modes", mode, Doubt(f"{place}: {cause}; give each mode once"))
                continue
            shares = set() if share is None else {text_of(cells[part.row][share]) for part in parts} - {""}
            group.parts.append(_as_one(parts, values, shares))
        group.parts.sort(key=lambda part: part.row)
