"""A header of two rows, in which a title such as `Failure rate (FIT)` or `Vendor A` spans several columns."""

import itertools
from typing import NamedTuple

from rapopt.io.headings import TEXT_KEYS, name_and_unit, read_heading, unit_factor
from rapopt.problem.quantities import read_typed
from rapopt.problem.units import measure_of


class TwoRows(NamedTuple):
    header: list[str]
    titles: list[str]  # for each column, the one that spans it, unless that is a part of its header


def _is_unit_of(text: str, unit: str) -> bool:
    heading = read_heading(text)
    if heading.key is None:
        return bool(heading.usual and measure_of(unit))
    return heading.key not in TEXT_KEYS and unit_factor(heading.key, unit) is not None


def _joined(upper: str, lower: str) -> str:
    if not (upper and lower) or upper == lower:
        return upper or lower
    (title, shared), (name, unit) = name_and_unit(upper), name_and_unit(lower)
    if not shared and _is_unit_of(title, own := lower.strip("()[]")):
        return f"{title} ({own})"
    if read_heading(lower).is_known and not read_heading(lower).optional:
        return f"{lower} ({shared})" if shared and not unit and _is_unit_of(lower, shared) else lower
    ending = f" ({unit or shared})" * bool(unit or shared)
    texts = [f"{title} {name}{ending}", f"{name} {title}{ending}", name + ending]
    unknown = texts[1] if read_heading(upper).is_known else lower
    return next((text for text in texts if read_heading(text).is_known), unknown)


def two_rows(upper: list[str], lower: list[str]) -> TwoRows | None:
    """None unless a title spans columns. A merged cell is blank but for its first column, as it is in a CSV file."""
    if sum(map(bool, upper)) < 2:
        return None
    pairs = list(itertools.zip_longest(upper, lower, fillvalue=""))
    titles = [above for above, _ in pairs]
    spanned = [False] * len(pairs)
    for column, ((left, beside), (above, below)) in enumerate(itertools.pairwise(pairs), 1):
        if below and not above and beside not in ("", left) and titles[column - 1]:
            titles[column], spanned[column - 1], spanned[column] = titles[column - 1], True, True
    if not any(spanned) or any((typed := read_typed(text)) and not typed.unit for text in lower):
        return None
    return TwoRows(
        [_joined(title, below) for title, (_, below) in zip(titles, pairs, strict=True)],
        [title if own and not read_heading(title).is_known else "" for title, own in zip(titles, spanned, strict=True)],
    )
