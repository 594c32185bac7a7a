import numpy as np
import pytest
from scipy import stats

import rapopt
from rapopt.evaluator.system import System
from rapopt.heuristics.encoding import Encoding
from rapopt.lab.surface import Surface, central_composite

METHODS = ["ga", "sa", "memetic", "ipso", "local"]


@pytest.mark.parametrize("name", ["activities", "fyffe-mixing", "tillman-bridge", "zoulfaghari"])
def test_the_batch_evaluator_is_the_evaluator(name):
    problem = rapopt.load(name)
    system = System(problem)
    encoding = Encoding(system, system.goal(problem.limits).limits)
    genomes = encoding.random(np.random.default_rng(0), 5)
    for genome, losses, uses in zip(genomes, *encoding.measure(genomes), strict=True):
        design = encoding.design(genome)
        for same in (design, encoding.design(encoding.genome(design))):
            assert np.append(losses, uses) == pytest.approx(np.append(*system.assess(same)), rel=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["karimi", "overspeed"])
def test_seeded_runs_repeat_and_keep_their_budget(name, method):
    budget = 10 if method == "local" else 9000 if name == "overspeed" else 1500
    first, second = (rapopt.solve(name, method, seed=3, params={"evaluations": budget}) for _ in range(2))
    assert first.design == second.design
    assert first.evaluations == budget
    steps = [step["reliability"] for step in first.history]
    assert steps == sorted(steps)
    assert steps[-1] == pytest.approx(first.reliability, rel=1e-12)
    assert first.bound >= first.problem.reference.get("optimum", 0.99995467)


@pytest.mark.parametrize(
    ("name", "method", "floor"),
    [
        ("activities", "memetic", 0.9917),
        ("karimi", "ga", 0.96),
        ("karimi", "sa", 0.96),
        ("tillman-series", "ga", 0.92),
        ("tillman-series", "ipso", 0.92),
    ],
)
def test_the_papers_algorithms_do_well_on_their_problems(name, method, floor):
    assert rapopt.solve(name, method).reliability > floor


@pytest.mark.parametrize("name", ["fyffe-mixing", "coit-liu", "coit-cold", "activities", "karimi"])
def test_local_finds_the_optimum(name):
    result = rapopt.solve(name, "local")
    assert result.reliability == pytest.approx(result.problem.reference["optimum"], abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_least_cost_for_a_target(method):
    result = rapopt.solve(
        "karimi", method, minimize="cost", target=0.9, params={"evaluations": 20 if method == "local" else 5000}
    )
    assert result.reliability >= 0.9
    assert result.bound <= rapopt.solve("karimi", minimize="cost", target=0.9).uses["cost"] <= result.uses["cost"]


@pytest.mark.parametrize("seed", range(4))
def test_local_is_near_the_bound_with_many_limits(seed):
    assert rapopt.solve(rapopt.generate(1500, resources=7, seed=seed), "local", params={"tries": 1}).gap < 0.01


def test_patience():
    result = rapopt.solve("fyffe", "ga", params={"patience": 700})
    assert result.evaluations == result.history[-1]["evaluations"] + 700


def test_none_found_is_said():
    result = rapopt.solve("coit-liu", "ga", params={"evaluations": 2})
    assert (result.status, result.design, result.reliability) == ("unknown", [], None)


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"populaton": 5}, "did you mean 'population'"),
        ({"mutation": 2}, "mutation"),
        ({"population": "many"}, "whole number"),
    ],
)
def test_settings_are_checked(params, words):
    with pytest.raises(rapopt.InputError, match=words):
        rapopt.solve("fyffe", "ga", params=params)


def test_a_response_surface_finds_a_known_minimum():
    coded = central_composite(3).repeat(2, axis=0)
    noise = np.random.default_rng(0).normal(0, 0.01, len(coded))
    responses = (coded[:, 0] - 0.4) ** 2 + 2 * (coded[:, 1] + 0.3) ** 2 - coded[:, 2] + noise
    surface = Surface(["a", "b", "c"], coded, responses)
    assert surface.lowest() == pytest.approx([0.4, -0.3, 1], abs=0.05)
    anova = surface.anova().set_index("source")
    assert anova.sum_of_squares["total"] == pytest.approx(responses.var() * len(responses))
    assert anova.sum_of_squares[
        ["linear", "square", "interaction", "lack of fit", "pure error"]
    ].sum() == pytest.approx(anova.sum_of_squares["total"])
    assert anova.p["square"] < 1e-10 < 0.01 < anova.p["lack of fit"]
    assert surface.coefficients().coefficient[3] == pytest.approx(stats.linregress(coded[:, 2], responses).slope)


def test_tune_confirms_on_fresh_seeds(cli):
    tuned = cli(
        "tune karimi --method ga --factor generations=2:40 --factor population=20:40 --runs 2 --confirm 4 --json"
    ).json
    assert tuned["recommended"]["generations"] > 15
    assert not set(tuned["confirmation"]["seeds"]) & {run["seed"] for run in tuned["runs"]}
    assert "lack of fit" in cli("tune karimi --evaluations 200 --runs 1 --confirm 2").out
