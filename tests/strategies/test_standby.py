"""The mixed strategy and unlike cold spares, against integrals and simulations that share none of their formulas."""

import math

import pytest
from scipy import integrate, stats

import rapopt

HOURS = 1000
LIVES = {
    "weibull": ({"law": "weibull", "scale": 900, "shape": 2.5}, stats.weibull_min(2.5, scale=900)),
    "early": ({"law": "weibull", "scale": 9e4, "shape": 0.6}, stats.weibull_min(0.6, scale=9e4)),
    "lognormal": ({"law": "lognormal", "median": 700, "sigma": 1.2}, stats.lognorm(1.2, scale=700)),
    "erlang": ({"law": "erlang", "rate": 2e-5, "shape": 2}, stats.gamma(2, scale=5e4)),
}
SWITCHES = {
    "perfect": ({}, lambda hour: 1.0),
    "demand": ({"reliability": 0.9}, lambda hour: 0.9),
    "continuous": ({"reliability": 0.8, "model": "continuous"}, lambda hour: 0.8 ** (hour / HOURS)),
}


def scored(lives, entry, simulate=None, **keys):
    parts = [{"name": name, "life": LIVES[name][0]} for name in lives]
    problem = {"mission_time": HOURS, "subsystems": [{"name": "s", "components": parts, "max_units": 5, **keys}]}
    return rapopt.evaluate(problem, [{"subsystem": "s", **entry}], simulate=simulate)


def with_one_spare(density, spare, switch):
    def fails(hour):
        return density(hour) * (1 - switch(hour) + switch(hour) * spare.cdf(HOURS - hour))

    return integrate.quad(fails, 0, HOURS, epsabs=0, epsrel=1e-9)[0]


@pytest.mark.parametrize(("life", "switch"), list(zip(LIVES, [*SWITCHES, "perfect"], strict=True)))
def test_two_running_units_and_a_spare_are_an_integral(life, switch):
    law, (keys, works) = LIVES[life][1], SWITCHES[switch]
    found = scored([life], {"units": 3, "running": 2}, strategy="mixed", switch=keys)
    expected = with_one_spare(lambda hour: 2 * law.cdf(hour) * law.pdf(hour), law, works)
    assert found.unreliability == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("switch", SWITCHES)
@pytest.mark.parametrize("order", [("weibull", "erlang"), ("early", "lognormal")])
def test_an_unlike_spare_follows_the_component_before_it(order, switch):
    found = scored(order, {"units": dict.fromkeys(order, 1)}, strategy="cold", mixing="all", switch=SWITCHES[switch][0])
    expected = with_one_spare(LIVES[order[0]][1].pdf, LIVES[order[1]][1], SWITCHES[switch][1])
    assert found.unreliability == pytest.approx(expected, rel=1e-7)


def test_unlike_spares_last_as_long_as_their_lives_together():
    units = {"weibull": 1, "lognormal": 1, "erlang": 1}
    found = scored(units, {"units": units}, strategy="cold", mixing="all")
    assert found.mttf == pytest.approx(sum(count * LIVES[name][1].mean() for name, count in units.items()), rel=1e-6)


@pytest.mark.parametrize("model", ["demand", "bound", "continuous"])
def test_the_mean_life_of_unlike_spares_with_a_heavy_tail(model):
    wide, hours = stats.lognorm(2.5, scale=100), {"mission_time": HOURS}
    parts = [{"name": "A", "life": {"law": "lognormal", "median": 100, "sigma": 2.5}}, {"name": "B", "mtbf": 500}]
    spec = {"name": "s", "components": parts, "strategy": "cold", "mixing": "all", "max_units": 3}
    spec["switch"] = {"reliability": 0.9, "model": model}
    once = wide.expect(lambda hour: 0.9 ** (hour / HOURS)) if model == "continuous" else 0.9
    expected = wide.mean() * (1 + once) + 500 * (once if model == "bound" else once**2)
    found = rapopt.evaluate(hours | {"subsystems": [spec]}, {"s": {"A": 2, "B": 1}})
    assert found.mttf == pytest.approx(expected, rel=1e-6)


def test_spares_of_two_components_with_one_life_are_plain_cold_spares():
    parts = [{"name": name, "life": LIVES["weibull"][0]} for name in "AB"]
    spec = {"name": "s", "components": parts, "max_units": 5, "strategy": "cold", "mixing": "all"}
    problem = {"mission_time": 100, "subsystems": [spec]}
    mixed, plain = (rapopt.evaluate(problem, {"s": units}) for units in ({"A": 2, "B": 2}, {"A": 4}))
    assert mixed.unreliability == pytest.approx(plain.unreliability, rel=1e-7)


@pytest.mark.parametrize("model", ["demand", "bound", "continuous"])
def test_a_simulation_agrees_with_a_switch_that_also_starts_the_units(model):
    switch = {"reliability": 0.7, "model": model, "at_start": True}
    for found in (
        scored(["weibull"], {"units": 4, "running": 2}, 60_000, strategy="mixed", switch=switch, common_cause=0.1),
        scored(
            ["lognormal", "weibull"],
            {"units": {"lognormal": 2, "weibull": 1}},
            60_000,
            strategy="cold",
            mixing="all",
            switch=switch,
        ),
    ):
        assert abs(found.simulation["reliability"] - found.reliability) < 4 * found.simulation["standard_error"]


def test_mixed_is_cold_or_active_at_its_two_ends():
    switch = {"reliability": 0.9}
    for running, strategy in ((1, "cold"), (4, "active")):
        mixed = scored(["erlang"], {"units": 4, "running": running}, strategy="mixed", switch=switch)
        plain = scored(["erlang"], {"units": 4}, strategy=strategy, switch=switch)
        assert mixed.unreliability == pytest.approx(plain.unreliability, rel=1e-9)


@pytest.mark.parametrize("method", ["exact", "minlp"])
def test_a_range_in_a_life_is_a_range_of_its_rate(method):
    def problem(life, formula):
        parts = [{"name": "u", **life, "total": {"cost": f"n * {size} * {formula}"}} for size in (1, 2)]
        subsystems = [{"name": f"s{place}", "components": [part]} for place, part in enumerate(parts)]
        defaults = {"max_units": 3, "strategy": "cold", "switch": {"reliability": 0.99, "model": "bound"}}
        return {"mission_time": HOURS, "limits": {"cost": 40}, "defaults": defaults, "subsystems": subsystems}

    rates = {"min": -math.log(0.99) / HOURS, "max": -math.log(0.5) / HOURS}
    by_rate = rapopt.solve(problem({"failure_rate": rates}, "(failure_rate * mission_time)^-0.8"))
    life = {"life": {"law": "exponential", "reliability": {"min": 0.5, "max": 0.99}}}
    found = rapopt.solve(problem(life, "(-log(reliability))^-0.8"), method)
    assert (found.status, found.unreliability) == ("optimal", pytest.approx(by_rate.unreliability, rel=2e-4))
    assert not [note for note in found.notes if "solver" in note]


@pytest.mark.parametrize(
    ("keys", "part", "words"),
    [
        ({"strategy": "mixed", "required": 2}, {"life": LIVES["weibull"][0]}, "'mixed' needs a constant failure rate"),
        ({"strategy": "mixed"}, {"mtbf": 9, "mttr": 1}, "'mixed' can't go with repair"),
        ({"strategy": "mixed"}, {"reliability": 0.9}, "'mixed' depends on when units fail"),
        ({"strategy": "cold", "mixing": "all", "required": 2}, {"mtbf": 9}, "can't go with required over 1"),
        ({"strategy": "cold", "mixing": "all", "common_cause": 0.1}, {"mtbf": 9}, "can't go with a common_cause"),
        ({"strategy": "mixed", "mixing": "all"}, {"mtbf": 9}, "\"all\" can't go with strategy 'mixed'"),
        ({"strategy": "cold", "mixing": True}, {"mtbf": 9}, 'or "all" to mix these units too'),
    ],
)
def test_what_has_no_meaning_is_refused_by_both_keys(keys, part, words):
    subsystem = {"name": "s", "components": [{"name": name, **part} for name in "AB"], **keys}
    with pytest.raises(rapopt.InputError, match=words):
        rapopt.load({"mission_time": 1, "subsystems": [subsystem]})
