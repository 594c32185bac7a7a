"""Text and tables fitted to the terminal. A line may break between words, but never inside a number."""

import re
import shutil
import sys
from collections.abc import Iterable, Sequence
from typing import TextIO

import typer

from rapopt.report.tables import printable
from rapopt.report.wording import cell

WIDTH_OFF_TERMINAL = 200
GAP = 2  # between columns
LONGEST_WORD = 30  # a longer one is no number, and may be cut
COMFORTABLE = 16  # text is not squeezed below this to save splitting a table
_WORD = re.compile(r" *(?:1 - (?=\d))?\S+(?: ± \S+)?")  # `1 - 2e-12` and `0.94 ± 0.01` are each one number


def _length(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _wrapped(text: str, width: int, cut: bool = True) -> list[str]:
    if _length(text) <= width:
        return [text]
    lines = [""]
    for word in _WORD.findall(text):
        if _length(lines[-1] + word) <= width or not lines[-1]:
            lines[-1] += word
        else:
            lines.append(word.lstrip())
        while cut and _length(last := lines[-1]) > width and len(last) > 1:
            end = next((n for n in range(min(width, len(last)), 1, -1) if _length(last[:n]) <= width), 1)
            lines[-1:] = last[:end], last[end:]
    return lines


def _columns(stream: TextIO) -> int | None:
    return shutil.get_terminal_size().columns if stream.isatty() else None


def say(text: str = "", stream: TextIO | None = None) -> None:
    stream, text = stream or sys.stdout, printable(text)
    width = _columns(stream)
    print(*(_wrapped(text, width, cut=False) if width else [text]), sep="\n", file=stream)


def _narrowest(column: Sequence[str]) -> int:
    words = (_length(word.strip()) for text in column for word in _WORD.findall(text))
    phrases = (_length(text) for text in column[1:])
    return max(min(max(words, default=0), LONGEST_WORD), min(max(phrases, default=0), COMFORTABLE))


def _groups(narrowest: Sequence[int], room: int, keys: int) -> list[list[int]]:
    """Columns that don't fit go into a further table, which repeats the first `keys`."""
    groups = [list(range(keys))]
    for place in range(keys, len(narrowest)):
        if len(groups[-1]) > keys and sum(narrowest[c] + GAP for c in groups[-1]) + narrowest[place] > room:
            groups.append(list(range(keys)))
        groups[-1].append(place)
    return groups


def _print(columns: Sequence[Sequence[str]], narrowest: Sequence[int], room: int) -> None:
    """Each column starts with its header."""
    widths = [max(map(_length, column)) for column in columns]
    for _ in range(sum(widths) + GAP * (len(widths) - 1) - room):
        loosest = max(range(len(widths)), key=lambda place: widths[place] - narrowest[place])
        if widths[loosest] <= narrowest[loosest]:
            break
        widths[loosest] -= 1
    for number, row in enumerate(zip(*columns, strict=True)):
        cells = [_wrapped(text, width) for text, width in zip(row, widths, strict=True)]
        for depth in range(max(map(len, cells)) if number or any(row) else 0):
            texts = (lines[depth] if depth < len(lines) else "" for lines in cells)
            line = "".join(t + " " * (width + GAP - _length(t)) for t, width in zip(texts, widths, strict=True))
            typer.secho(line.rstrip(), bold=None if number else True)
    say()


def table(header: Sequence[str], rows: Iterable[Sequence[object]], keys: int = 1) -> None:
    """The first `keys` columns say which row it is."""
    texts = [[printable(cell(value)) for value in row] for row in (header, *rows)]
    columns = list(zip(*texts, strict=True))
    narrowest, room = list(map(_narrowest, columns)), _columns(sys.stdout) or WIDTH_OFF_TERMINAL
    for group in _groups(narrowest, room, keys) if columns else ():
        _print([columns[place] for place in group], [narrowest[place] for place in group], room)
