"""The settings that `tune` varies, and their ranges."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rapopt.arguments import number
from rapopt.errors import InputError, listed, unknown
from rapopt.heuristics.run import read_params
from rapopt.heuristics.stopping import Settings
from rapopt.lab.entrants import Entrant

MAX_FACTORS = 6
LARGEST_SETTING = 1e300  # either way, so that a range has a finite width
# The first three are the ranges of the activities paper's Table 2.
USUAL_RANGES: dict[str, tuple[float, float]] = {
    "population": (50, 100),
    "crossover": (0.5, 0.7),
    "mutation": (0.1, 0.3),
    "temperature": (0.1, 1.0),
    "cooling": (0.9, 0.98),
    "moves": (100, 400),
    "reach": (1.5, 2.5),
    "subsystems": (4, 12),
    "tries": (20, 100),
}
SWARM_RANGES = {"mutation": (0.01, 0.1)}


class Factor(NamedTuple):
    name: str
    low: float
    high: float
    whole: bool

    def at(self, coded: float) -> float:
        """Coded settings run from -1 to 1."""
        value = self.low + (float(coded) + 1) / 2 * (self.high - self.low)
        return round(value) if self.whole else float(f"{value:.6g}")

    def coded(self, value: float) -> float:
        return 2 * (value - self.low) / (self.high - self.low) - 1


def _is_whole(entrant: Entrant, kind: type[Settings], name: str, low: float, high: float) -> bool:
    if name in kind.model_fields and name not in entrant.keywords.named:
        return not isinstance(kind.model_fields[name].default, float)
    declared = entrant.keywords.number_type(name)
    if declared is float or not (low.is_integer() and high.is_integer()):
        return False
    return declared is int or high - low > 1  # with nothing declared, 0 to 1 is a share


def factors_of(
    entrant: Entrant, kind: type[Settings], given: Mapping[str, Sequence[float]] | None, fixed: Mapping[str, object]
) -> list[Factor]:
    label, own = entrant.label, entrant.keywords.named
    if callable(entrant.method) and not given:
        hint = f"; its keywords are {listed(own)}" if own else ""
        raise InputError(f"name the settings of {label!r} to tune, each with a range (--factor NAME=LOW:HIGH){hint}")
    usual = USUAL_RANGES | (SWARM_RANGES if entrant.method == "ipso" else {})
    factors = []
    for name, span in (given or {n: s for n, s in usual.items() if n in kind.model_fields and n not in fixed}).items():
        if not entrant.takes(kind, name):
            raise InputError(unknown(f"setting of {label!r}", name, [*own, *kind.model_fields]))
        ends = [number(f"an end of the range of {name}", end, -LARGEST_SETTING, LARGEST_SETTING) for end in span]
        if len(ends) != 2 or not ends[0] < ends[1]:
            raise InputError(f"the range of {name} should be a low value and then a higher one")
        for value in span:
            read_params(kind, entrant.method, {name: value}, label)
        factors.append(Factor(name, ends[0], ends[1], _is_whole(entrant, kind, name, *ends)))
    if not 1 <= len(factors) <= MAX_FACTORS:
        raise InputError(f"tuning takes from 1 to {MAX_FACTORS} settings")
    return factors
