"""One genome takes a shorter way than a batch, and must come to the same figures."""

import numpy as np
import pytest

import rapopt
from rapopt.clock import Clock
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.heuristics.encoding import Encoding
from rapopt.heuristics.stopping import Progress, Settings

RATE, CHANCE = {"min": 1e-4, "max": 5e-3}, {"min": 0.5, "max": 0.999}
PLAIN = {"name": "plain", "components": [{"name": "a", "reliability": 0.9, "uses": {"cost": 2}}]}
MIX = {
    "name": "mix",
    "mixing": True,
    "min_units": 0,
    "max_units": 8,
    "components": [{"name": k, "failure_rate": n * 1e-3, "uses": {"cost": 9 - n}} for n, k in enumerate("abc", 1)],
    "activities": [{"name": "care", "reduction": 0.3, "fixed": {"cost": 1}}],
}


def one(cost, subsystem=(), **component):
    unit = {"name": "u", "total": {"cost": cost}, "uses": {"weight": 2}, **component}
    return {"name": "s", "components": [unit], **dict(subsystem)}


def problem(*subsystems, **keys):
    return {"mission_time": 200, "limits": {"cost": 25}, "defaults": {"max_units": 5}, "subsystems": subsystems} | keys


def cold(model, **switch):
    keys = {"strategy": "cold", "switch": {"reliability": 0.9, "model": model, **switch}}
    return problem(one("n / sqrt(failure_rate) / 9", keys, failure_rate=RATE))


REPAIRED = one("n * (repair_rate + 1e-3 / failure_rate)", failure_rate=RATE, repair_rate={"min": 0.01, "max": 1})
HOT = {"name": "hot", "rate_factor": 2}
QUICK = {
    "beside a table": problem(PLAIN, one("-n / log(reliability) + min(n, 2)", reliability=CHANCE)),
    "from 0": problem(one("n * tan(1.5 - unreliability)", unreliability={"min": 0, "max": 0.4})),
    "exponential": problem(one("n / (1 - reliability)", life={"law": "exponential", "reliability": CHANCE})),
    "point availability": problem(REPAIRED, measure="point_availability"),
    "long run": problem(REPAIRED, measure="availability"),
    "cold": cold("demand"),
    "cold at the start": cold("demand", at_start=True),
    "cold bound": cold("bound"),
    "mix": problem(PLAIN, MIX, blocks=[{"name": "any", "members": ["plain", "mix"], "required": 1}]),
    "rule": problem(PLAIN, MIX | {"min_units": 2}, rules=["units['plain']^2 * units['mix', 'a'] <= 9"]),
    "scenarios": problem(MIX, scenarios=[HOT, {"name": "mild", "weight": 3}]),
    "worst, with a floor": problem(MIX, scenarios=[HOT | {"target": 0.8}, {"name": "mild"}], risk="worst"),
} | {name: name for name in ("levitin-4", "fyffe-mixing", "zoulfaghari", "tillman-bridge", "plant")}
GENERAL = {
    "two needed": problem(one("n / (1 - reliability)", {"required": 2}, reliability=CHANCE)),
    "scenarios of a rate": problem(one("n / failure_rate / 999", failure_rate=RATE), scenarios=[HOT]),
    "ageing switch": cold("continuous"),
    "condition": problem(one("n if reliability < 0.9 else 9 * n", reliability=CHANCE)),
}


def search_of(source, *asked):
    system = System(rapopt.load(source))
    goal = Goal.of(system.problem, *asked)
    return rapopt.Search(Encoding(system, goal.limits), goal, Progress(Settings(), Clock()), 1)


@pytest.mark.parametrize("name", QUICK | GENERAL)
def test_genomes_one_by_one_score_as_their_batch_does(name):
    for asked in ((), ("cost", 0.9)):
        alone, together = (search_of((QUICK | GENERAL)[name], *asked) for _ in range(2))
        genomes = np.vstack([alone.random(25), alone.lower - 1, alone.upper + 1])
        scores = [alone.evaluate(genome.tolist()) for genome in genomes]
        for found, expected in zip(zip(*scores, strict=True), together.evaluate(genomes), strict=True):
            assert np.concatenate(found) == pytest.approx(expected, rel=1e-11, abs=0)
        assert (alone._single is not None) == (name in QUICK)
        assert alone.evaluations == len(genomes)
        assert np.array_equal(alone.best, together.best)


def test_the_table_of_mixes_has_the_evaluators_figures():
    search = search_of(QUICK["mix"])
    encoding, genomes = search._encoding, search.random(60)
    assert not encoding.direct
    for genome, losses, uses in zip(genomes, *encoding.measure(genomes), strict=True):
        expected = encoding.system.assess(encoding.design(genome))
        assert [*losses, *uses] == pytest.approx(np.concatenate(expected), rel=1e-12)


@pytest.mark.parametrize("name", ["levitin-4", "scenarios"])
def test_the_table_of_scenarios_has_the_evaluators_figures(name):
    search = search_of(QUICK[name])
    encoding, genomes = search._encoding, search.random(15)
    expected = [encoding.system.assessment(encoding.design(genome)).loss for genome in genomes]
    assert search.evaluate(genomes).loss == pytest.approx(expected, rel=1e-12)


def test_an_algorithm_that_presses_against_a_limit_gets_a_design_that_the_evaluator_accepts():
    def bisect(search):
        low, high = 0.0, 1.0
        for _ in range(70):
            middle = (low + high) / 2
            low, high = (middle, high) if search.evaluate([0, 2, middle]).feasible[0] else (low, middle)

    result = rapopt.solve(problem(one("n / (1 - reliability)", reliability=CHANCE)), bisect)
    assert result.reliability == pytest.approx(1 - (2 / 25) ** 2, abs=1e-12)


def test_a_negative_use_is_refused_for_one_genome_too():
    search = search_of(problem(one("n * (0.99899 - reliability)", reliability=CHANCE)))
    assert search.evaluate([0, 1, 0.5]).feasible[0]
    with pytest.raises(rapopt.InputError, match="a use must be 0 or more"):
        search.evaluate([0, 1, 1.0])
