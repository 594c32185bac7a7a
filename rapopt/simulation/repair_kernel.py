"""The compiled event simulation of a subsystem whose repairs are paid from a fund.

Random numbers come from counters (SplitMix64), so lifetime i is the same for every design and every number of
threads. The switch is not drawn: each lifetime carries the chance that the switch has worked so far.
"""

import math
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar, cast

import numba
import numpy as np
import platformdirs

from rapopt.arrays import Floats

MAX_EVENTS = 2_000_000  # in one lifetime; past it the result is NaN
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)

Kernel = TypeVar("Kernel", bound=Callable[..., object])


def _compiled(function: Kernel) -> Kernel:
    """Numba's own place for its cache is in the package, where it outlives `pip uninstall` and hides a new install."""
    compiled, settings = numba.njit(nogil=True, error_model="numpy")(function), vars(numba.config)
    given = settings["CACHE_DIR"]
    with suppress(OSError, RuntimeError):  # nowhere to keep a cache
        folder = given or str(platformdirs.user_cache_path("rapopt") / "numba")
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()  # where it can't write, Numba turns to its own place
        settings["CACHE_DIR"] = folder
        compiled.enable_caching()
    settings["CACHE_DIR"] = given
    return cast(Kernel, compiled)


@_compiled
def _mix(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@_compiled
def _exponential(state: np.uint64) -> float:
    return -math.log(((_mix(state) >> np.uint64(11)) + 0.5) * 2.0**-53)


@_compiled
def _lifetime(design: Floats, key: np.uint64, horizon: float, finishes: Floats) -> float:
    units, required, dormancy, repairers, failure_rate, repair_rate, fund, reserve, hourly_cost = design[:9]
    weight, chance, later_chance, switch_rate, shock_rate = design[9:]
    failures, repairs, coins = _mix(key + np.uint64(1)), _mix(key + np.uint64(2)), _mix(key + np.uint64(3))
    now = area = last_switchover = 0.0
    down = waiting = busy = 0
    wear = _exponential(failures)  # what the running units have still to wear before one fails
    shock_at = _exponential(_mix(key + np.uint64(4))) / shock_rate
    for _ in range(MAX_EVENTS):
        wearing = required + dormancy * (units - down - required)
        rate = failure_rate * wearing
        failure_at = now + wear / rate
        repaired_at = finishes[busy - 1] if busy else math.inf
        then = min(failure_at, repaired_at)
        if shock_at < min(then, horizon):
            return 0.0 if horizon < math.inf else area + weight * (shock_at - now)
        if then >= horizon:
            return weight if horizon < math.inf else math.inf
        area += weight * (then - now)
        if repaired_at < failure_at:
            wear -= rate * (then - now)
            down, busy = down - 1, busy - 1
            starts = waiting > 0 and fund > 0
        else:
            was_running = True
            if dormancy and wearing > required and (chance < 1 or switch_rate):
                coins += _GOLDEN
                was_running = math.exp(-_exponential(coins)) * wearing < required
            if was_running:
                weight *= chance * math.exp(switch_rate * (last_switchover - then)) if switch_rate else chance
                chance, last_switchover = later_chance, then
            if weight < 0.05:  # Russian roulette ends faint lifetimes without bias
                coins += _GOLDEN
                weight = weight * 2 if _mix(coins) & np.uint64(1) else 0.0
            if down == units - required or weight == 0:
                return 0.0 if horizon < math.inf else area
            failures += _GOLDEN
            wear = _exponential(failures)
            down, waiting = down + 1, waiting + 1
            starts = busy < repairers and fund > reserve
        now = then
        if starts:
            repairs += _GOLDEN
            duration = _exponential(repairs) / repair_rate
            waiting, fund = waiting - 1, fund - (duration * hourly_cost if hourly_cost else 0.0)
            if fund >= 0:  # a repair that overdraws the fund never finishes
                place = busy
                while place and finishes[place - 1] < now + duration:
                    finishes[place] = finishes[place - 1]
                    place -= 1
                finishes[place], busy = now + duration, busy + 1
    return math.nan


@_compiled
def simulate_lifetimes(designs: Floats, seed: int, first: int, horizon: float, out: Floats) -> None:
    """Fill `out[design, i]` with lifetime `first + i`: its length, or with a horizon its chance of lasting."""
    finishes = np.empty(int(designs[:, 0].max()) + 1)  # the repairs in hand, latest first
    base = _mix(np.uint64(seed) + _GOLDEN)
    for row in range(len(designs)):
        for column in range(out.shape[1]):
            key = _mix(base + np.uint64(first + column) * _GOLDEN)
            out[row, column] = _lifetime(designs[row], key, horizon, finishes)
