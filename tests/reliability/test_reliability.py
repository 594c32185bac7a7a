"""The subsystem formulas against closed forms, quadrature, exact arithmetic and simulation."""

import math
import random
from fractions import Fraction

import oracle
import pytest
import samples
from samples import one
from scipy import integrate, stats

import rapopt
from rapopt.evaluator.choices import Choice
from rapopt.evaluator.system import System
from rapopt.reliability.convolution import SmoothLaw
from rapopt.reliability.smooth import Gamma
from rapopt.simulation.montecarlo import simulate_design


def score(problem, units, **entry):
    return rapopt.evaluate(problem, [{"subsystem": "s", "units": {"c": units}, **entry}])


def cold_failure(problem, units):
    """Without the MTTF, which takes most of the time."""
    return -math.expm1(-System(rapopt.load(problem)).assess([Choice((units,))])[0][0])


def close(value, relative=1e-9):
    return pytest.approx(float(value), rel=relative, abs=0)


@pytest.mark.parametrize("required", [1, 3])
@pytest.mark.parametrize("reliability", [1 - 2.0**-20, 2.0**-20, 0.5])
def test_both_tails_keep_their_digits(required, reliability):
    scored, truth = (
        score(one({"reliability": reliability}, required=required), 7),
        oracle.at_least(required, [Fraction(reliability)] * 7),
    )
    assert (scored.reliability, scored.unreliability) == (close(truth), close(1 - truth))


@pytest.mark.parametrize("rate", [1e-9, 1e-3, 0.6])
def test_cold_standby_is_a_poisson_tail(rate):
    scored = score(one({"failure_rate": rate}, strategy="cold", required=2), 6)
    assert scored.unreliability == close(stats.poisson.sf(4, 200 * rate))
    assert scored.reliability == close(stats.poisson.cdf(4, 200 * rate))
    assert scored.mttf == close(5 / (2 * rate), 1e-7)


def test_ways_to_give_one_life_agree():
    lives = [{"failure_rate": 1e-3}, {"mtbf": 1000}, {"fit": 1e6}, {"life": {"law": "exponential", "rate": 1e-3}}]
    lives += [{"life": {"law": law, "scale": 1000, "shape": 1}} for law in ("weibull", "gamma", "erlang")]
    switch = {"reliability": 0.9, "model": "continuous"}
    truth = 1 - oracle.standby_reliability([1e-3], 5, 2, switch, 100)
    for life in lives:
        assert cold_failure(one(life, strategy="cold", required=2, switch=switch), 5) == close(truth, 1e-7)


def test_nearly_equal_hypoexponential_rates():
    life = {"law": "hypoexponential", "rates": [1e-4, 1e-4 * (1 + 1e-12)]}
    assert score(one({"life": life}, strategy="cold"), 4).unreliability == close(stats.gamma.cdf(1e-2, 8))


@pytest.mark.parametrize(("shape", "age"), [(0.3, 1e-3), (0.6, 3.0), (2.5, 0.01), (7.5, 20.0)])
def test_numerical_convolution_against_the_gamma_law(shape, age):
    law = Gamma(1.0, shape)
    sums, _ = SmoothLaw.sums(law, (math.log(age),), 6)
    for lives, log_cdf in enumerate(sums, 1):
        if (truth := stats.gamma.logcdf(age, lives * shape)) > -120:
            assert log_cdf(math.log(age)) == pytest.approx(truth, abs=1e-7)


@pytest.mark.parametrize(
    ("life", "law"),
    [
        ({"law": "weibull", "scale": 300, "shape": 0.6}, stats.weibull_min(0.6, scale=300)),
        ({"law": "weibull", "scale": 60, "shape": 4}, stats.weibull_min(4, scale=60)),
        ({"law": "lognormal", "mu": 6, "sigma": 0.8}, stats.lognorm(0.8, scale=math.exp(6))),
    ],
)
def test_one_cold_spare_by_quadrature(life, law):
    scored = score(one({"life": life}, strategy="cold"), 2)
    truth = integrate.quad(lambda u: law.pdf(u) * law.cdf(100 - u), 0, 100, epsabs=0, epsrel=1e-10)[0]
    assert scored.unreliability == close(truth, 1e-7)
    assert scored.mttf == close(2 * law.mean(), 1e-5)
    ageing = score(one({"life": life}, strategy="cold", switch={"reliability": 0.8, "model": "continuous"}), 2)
    saved = integrate.quad(lambda u: law.pdf(u) * 0.8 ** (u / 100) * law.sf(100 - u), 0, 100)[0]
    assert ageing.reliability == close(law.sf(100) + saved, 1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_formulas_agree_with_simulation(seed):
    rng, problem = random.Random(seed), samples.any_features(seed)
    problem = samples.with_structure(problem, seed) if seed % 3 == 0 else problem
    design = [rng.choice(list(oracle.options(subsystem, 100)))[2] for subsystem in problem["subsystems"]]
    scored = rapopt.evaluate(problem, design, simulate=60_000, seed=seed)
    assert abs(scored.simulation["reliability"] - scored.reliability) < 4.5 * scored.simulation["standard_error"]


@pytest.mark.parametrize("model", ["demand", "bound", "continuous"])
@pytest.mark.parametrize(
    "life",
    [
        {"law": "weibull", "scale": 90, "shape": 2.2},
        {"law": "lognormal", "median": 80, "sigma": 0.7},
        {"law": "gamma", "rate": 0.012, "shape": 0.8},
    ],
)
def test_k_out_of_n_standby_of_other_laws_agrees_with_simulation(life, model):
    problem = one({"life": life}, strategy="cold", required=2, switch={"reliability": 0.8, "model": model})
    reliability, drawn = (
        1 - cold_failure(problem, 5),
        simulate_design(System(rapopt.load(problem)), [Choice((5,))], 300_000, 0),
    )
    assert 0.1 < reliability < 0.95
    assert abs(drawn.value - reliability) < 4 * drawn.standard_error


def test_mttf_of_a_system():
    problem = one({"failure_rate": 0.002})
    problem["subsystems"].append({"name": "t", "components": [{"name": "d", "mtbf": 1000}]})
    assert rapopt.evaluate(problem, {"s": {"c": 2}, "t": {"d": 1}}).mttf == close(2 / 0.003 - 1 / 0.005, 1e-8)


def test_mttf_is_undefined_or_infinite_where_it_should_be():
    assert score(one({"reliability": 0.9}), 2).mttf is None
    assert score(one({"mtbf": 100, "mttr": 2}), 2).mttf is None
    assert score(one({"failure_rate": 0}), 1).mttf == math.inf
