"""Races designs on common random numbers, and picks the cheapest of those that can't be told from the best."""

import math
from dataclasses import dataclass

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock
from rapopt.heuristics.stopping import Settings, Times
from rapopt.simulation.candidates import Candidates

DROP_AT = 2.5  # standard errors of a paired difference, early in the race
TELL_APART_AT = 1.645  # one-sided 95%, at its end
FIRST_LIFETIMES = 12
FINALISTS = 6
BARGAIN_LIFETIMES = 3  # times a finalist's, since the first of many tries to keep up may have been lucky
SAMPLES_AT_ONCE = 200_000


class RaceSettings(Settings):
    lifetimes: Times = 10_000  # for each finalist; in an enumeration, for each design
    final_lifetimes: Times = 100_000  # for the winner's fresh estimate


@dataclass
class Standings:
    """Designs, as rows of the candidates, with their samples on the same lifetimes."""

    designs: Ints
    samples: Floats
    lifetimes: int = 0  # simulated in all

    def behind(self, probability: bool) -> tuple[Floats, Floats]:
        """How far each design's mean is behind the leader's, and the standard error of that."""
        count = self.samples.shape[1]
        finite = np.minimum(self.samples, 1e100)
        differences = finite[finite.mean(axis=1).argmax()] - finite
        error = differences.std(axis=1, ddof=min(1, count - 1)) / math.sqrt(count)
        return differences.mean(axis=1), np.maximum(error, 1 / count) if probability else error

    def keep(self, rows: Ints) -> None:
        self.designs, self.samples = self.designs[rows], self.samples[rows]

    def extend(self, candidates: Candidates, total: int, seed: int, clock: Clock) -> None:
        at_once = max(SAMPLES_AT_ONCE // 10 // len(self.designs), 2)
        parts, done = [self.samples], self.samples.shape[1]
        while done < total and not (done and clock.expired):
            count = min(at_once, total - done)
            parts.append(candidates.fund.samples(candidates.rows[self.designs], seed, done, count, candidates.mttf))
            done, self.lifetimes = done + count, self.lifetimes + count * len(self.designs)
        self.samples = np.hstack(parts)


def race(candidates: Candidates, settings: RaceSettings, seed: int, clock: Clock) -> Standings:
    ceilings, probability = candidates.ceilings, not candidates.mttf
    largest = int(candidates.rows[:, 0].argmax())
    assured = max(candidates.floor(largest), candidates.floor(int(ceilings.argmax())))
    # A design that is surely worse, by more than a simulation could show, need not start.
    margin = 0.3 / settings.lifetimes if probability else 1e-9 * min(assured, 1e100)
    designs = np.flatnonzero(ceilings >= assured - margin)
    standings, total = Standings(designs, np.zeros((len(designs), 0))), FIRST_LIFETIMES
    while True:
        standings.extend(candidates, min(total, settings.lifetimes), seed, clock)
        if total >= settings.lifetimes or clock.expired:
            break
        behind, error = standings.behind(probability)
        alive = np.flatnonzero(behind <= DROP_AT * error + 4 * np.median(error) / math.sqrt(total))
        room = max(FINALISTS, math.ceil(len(designs) * (FIRST_LIFETIMES / total) ** 0.85 / 2))
        if len(alive) > room:
            hope = (behind - 0.5 * error)[alive]
            alive = alive[_most_promising(candidates, standings.designs[alive], hope, room, total)]
        standings.keep(alive)
        total *= 3
    if probability:
        _add_bargain(candidates, standings, designs, seed, clock)
    return standings


def _most_promising(candidates: Candidates, designs: Ints, behind: Floats, room: int, total: int) -> Ints:
    """Those least behind. Many tie on reliability: of them, the largest go on, and a spread of the others."""
    if candidates.mttf:
        return np.argsort(behind, kind="stable")[:room]
    failures = np.maximum(np.round(behind * total), 0)
    order = np.lexsort((-candidates.rows[designs, 0], failures))
    tied = max(int((failures == failures.min()).sum()), room)
    return order[np.union1d(np.arange(room // 2), np.linspace(room // 2, tied - 1, room // 2).astype(int))]


def _add_bargain(candidates: Candidates, standings: Standings, designs: Ints, seed: int, clock: Clock) -> None:
    """Ties made the race drop designs unseen. Try the cheaper ones, cheapest first, until one keeps up."""
    # Of those that tie for the lead, the one with most units is the surest yardstick.
    standings.keep(np.lexsort((-candidates.rows[standings.designs, 0], -standings.samples.mean(axis=1).round(12)))[:1])
    standings.extend(candidates, BARGAIN_LIFETIMES * standings.samples.shape[1], seed, clock)
    leader, price = standings.samples[0], candidates.costs[standings.designs[0]]
    designs = designs[np.unique(candidates.option_of[designs], return_index=True)[1]]  # at the lowest reserve
    designs = designs[np.argsort(candidates.costs[designs], kind="stable")]
    for design in designs[candidates.costs[designs] < price]:
        trial, total = Standings(np.array([design]), np.zeros((1, 0))), 2 * FIRST_LIFETIMES
        while (done := trial.samples.shape[1]) < len(leader) and not clock.expired:
            if _falls_behind(leader[:done], trial.samples[0]):
                break
            trial.extend(candidates, min(total := 4 * total, len(leader)), seed, clock)
        standings.lifetimes += trial.lifetimes
        if done == len(leader) and not _falls_behind(leader, trial.samples[0]):
            standings.designs = np.append(standings.designs, design)
            standings.samples = np.vstack([standings.samples, trial.samples])
            return


def _falls_behind(leader: Floats, rival: Floats) -> bool:
    differences = leader - rival
    return bool(differences.sum() > 0.9 * math.sqrt(differences @ differences) + 0.1)


def enumerate_all(candidates: Candidates, settings: RaceSettings, seed: int, clock: Clock) -> Standings:
    """The paper's way: the same number of lifetimes for every design."""
    count, done = len(candidates.choices), 0
    sums, at_once = np.zeros(count), max(SAMPLES_AT_ONCE // count, 2)
    while done < settings.lifetimes and not (done and clock.expired):
        batch = min(at_once, settings.lifetimes - done)
        sums += candidates.fund.samples(candidates.rows, seed, done, batch, candidates.mttf).sum(axis=1)
        done += batch
    leaders = np.lexsort((candidates.costs, -sums))[: 5 * FINALISTS]
    standings = Standings(leaders, np.zeros((len(leaders), 0)), done * count)
    standings.extend(candidates, done, seed, clock)
    return standings


def indistinguishable(candidates: Candidates, standings: Standings) -> Ints:
    """The designs that can't be told from the leader, the cheapest first."""
    behind, error = standings.behind(not candidates.mttf)
    close = np.flatnonzero(behind <= TELL_APART_AT * error)
    return standings.designs[close[np.lexsort((behind[close], candidates.costs[standings.designs[close]]))]]
