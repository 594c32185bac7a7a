"""The MTTF of cold spares, light and heavy in the tail, against closed forms."""

import math

import pytest
from samples import one
from scipy import integrate, stats

import rapopt
from rapopt.evaluator import lifetime
from rapopt.reliability import convolution

LIVES = [
    *(({"law": "lognormal", "median": 60, "sigma": sigma}, 60 * math.exp(sigma**2 / 2)) for sigma in (2, 4, 7)),
    *(({"law": "weibull", "scale": 60, "shape": shape}, 60 * math.gamma(1 + 1 / shape)) for shape in (0.1, 0.3, 5)),
    ({"law": "gamma", "scale": 60, "shape": 0.05}, 3),
]


def mttf(problem, units):
    return rapopt.evaluate(problem, {"s": {"c": units}}).mttf


def integrated(problem, units):
    """Beside a subsystem that never fails, so that no closed form is used."""
    lasting = {"name": "t", "components": [{"name": "c", "failure_rate": 0}]}
    return rapopt.evaluate(
        problem | {"subsystems": [*problem["subsystems"], lasting]}, {"s": {"c": units}, "t": {"c": 1}}
    )


@pytest.mark.parametrize(("life", "mean"), LIVES)
def test_cold_spares_add_their_means(life, mean):
    problem = one({"life": life}, strategy="cold")
    assert mttf(problem, 4) == pytest.approx(4 * mean, rel=1e-12)
    scored = integrated(problem, 2)
    assert (scored.mttf, scored.notes) == (pytest.approx(2 * mean, rel=1e-7), [])


def test_the_longest_life_of_a_heavy_tail():
    problem = one({"life": LIVES[1][0], "uses": {"cost": 1}}, strategy="cold")
    result = rapopt.solve(problem | {"objective": "mttf", "limits": {"cost": 4}})
    assert (result.status, result.mttf) == ("optimal", pytest.approx(715_429.9169, rel=1e-9))
    assert integrated(problem, 4).mttf == pytest.approx(715_429.9169, rel=1e-7)


@pytest.mark.parametrize("at_start", [False, True])
@pytest.mark.parametrize("model", ["demand", "bound", "continuous"])
def test_the_closed_form_with_a_switch_and_an_upgrade_is_the_integral(model, at_start):
    switch = {"reliability": 0.8, "model": model, "at_start": at_start}
    problem = one({"life": {"law": "erlang", "scale": 40, "shape": 2}}, strategy="cold", switch=switch)
    problem["subsystems"][0]["activities"] = [{"name": "a", "reduction": 0.3}]
    lasting = {"name": "t", "components": [{"name": "c", "failure_rate": 0}]}
    design = [{"subsystem": "s", "units": {"c": 3}, "activities": ["a"]}, {"subsystem": "t", "units": {"c": 1}}]
    beside = rapopt.evaluate(problem | {"subsystems": [*problem["subsystems"], lasting]}, design)
    assert rapopt.evaluate(problem, design[:1]).mttf == pytest.approx(beside.mttf, rel=1e-8)


def test_a_switch_that_ages_beside_a_heavy_tail():
    problem = one({"life": LIVES[1][0]}, strategy="cold", switch={"reliability": 0.9, "model": "continuous"})
    alive = integrate.quad(lambda z: stats.norm.pdf(z) * 0.9 ** (0.6 * math.exp(4 * z)), -9, 9, epsabs=1e-13)[0]
    assert mttf(problem, 3) == pytest.approx(LIVES[1][1] * (1 + alive + alive**2), rel=1e-8)


def test_an_integral_that_does_not_settle_says_so_and_proves_nothing(monkeypatch):
    monkeypatch.setattr(lifetime, "_MOST_STEPS", 16)
    problem = one({"failure_rate": 0.01, "uses": {"cost": 1}}) | {"objective": "mttf", "limits": {"cost": 2}}
    result = rapopt.solve(problem)
    assert result.status == "feasible"
    assert "did not settle" in result.notes[0]
    assert rapopt.evaluate(problem, result).notes == result.notes


def test_a_convolution_that_misses_its_accuracy_says_so(monkeypatch):
    monkeypatch.setattr(convolution, "NOTED_ERROR", 0.0)
    problem = one({"life": {"law": "weibull", "scale": 60, "shape": 2}}, strategy="cold", max_units=2)
    assert "less exact" in rapopt.solve(problem).notes[0]
