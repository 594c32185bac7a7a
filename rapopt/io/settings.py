"""Cells that hold words: votes, strategies, yes and no. Each reader raises ValueError."""

import math
import re
from typing import NamedTuple

from rapopt.errors import unknown
from rapopt.io.headings import meanings, squeezed, words, words_in
from rapopt.problem.units import folded

_NAMED_VOTES = {"simplex": (1, 1), "duplex": (1, 2), "tmr": (2, 3)}
_OUT_OF = r"(\d{1,6}) ?(?:oo|-?out[ -]?of-?|-?of-?|/|v|von|aus|sur|parmi|de) ?(\d{1,6}|n)d?"
_SPARED = r"(\d{1,6}) ?(?:[wd]|duty|working|running|operating)? ?\+ ?(\d{1,6}) ?(?:s|stand-?by|spares?)?"


def read_vote(text: str) -> tuple[int, int | None] | None:
    """How many units are required, and of how many: from `2oo3`, `2 of 3`, `2+1` or `3x50%`. None for other text."""
    text = folded(text).replace("×", "x")
    if vote := re.fullmatch(_OUT_OF, text):
        return int(vote[1]), None if vote[2] == "n" else int(vote[2])
    if spared := re.fullmatch(_SPARED, text):
        return int(spared[1]), int(spared[1]) + int(spared[2])
    if shared := re.fullmatch(r"(\d{1,4}) ?x ?([1-9]\d{0,2}(?:\.\d+)?) ?%", text):
        return math.ceil(99 / float(shared[2])), int(shared[1])  # three at "33%" make a whole
    return _NAMED_VOTES.get(text)


class Scheme(NamedTuple):
    """Where N units are needed, there are `times` N + `spares`."""

    times: int
    spares: int


def read_scheme(text: str) -> Scheme | None:
    """From `N+1`, `2N`, `2N+1` or `2(N+1)`; and from `N` or `None`, which have no spare. None for other text."""
    if squeezed(text) in words("unspared") and text[-1].isalpha():
        return Scheme(1, 0)
    text = re.sub(r"[ x×*]|redundan\w+$", "", folded(text))
    if scheme := re.fullmatch(r"([1-9])?n(?:\+(\d{1,3}))?", text):
        return Scheme(int(scheme[1] or 1), int(scheme[2] or 0))
    if scheme := re.fullmatch(r"([1-9])?\(n\+(\d{1,3})\)", text):
        return Scheme(int(scheme[1] or 1), int(scheme[1] or 1) * int(scheme[2]))
    return Scheme(2, 0) if text == "n+n" else None


def read_flag(text: str) -> bool:
    if folded(text) not in words("yes") | words("no"):
        raise ValueError(f"should be yes or no, not {text!r}")
    return folded(text) in words("yes")


def read_strategies(text: str) -> list[str]:
    text = re.sub(
        r"(cold|hot|active|warm|kalt|heiss|aktiv|passiv)e?[ _-]*(standby|redundan[cz]y?|spares?|reserve)",
        r"\1",
        re.sub(r"^duty ?[/&+-]? ?(?=standby$)", "", folded(text)),
    )
    found = set()
    for word in words_in(text):
        if (strategy := meanings("strategies").get(word)) is None:
            if re.search(r"\d", text):
                raise ValueError(f"should be a strategy, a vote such as 2oo3 or a scheme such as N+1, not {text!r}")
            known = ["active", "cold", "warm", "either"]
            raise ValueError(f"{unknown('strategy', word, known)} (a problem file takes others too)")
        found |= {"active", "cold"} if strategy == "either" else {strategy}
    return sorted(found - {""})
