"""Availability, common causes, warm spares, capacity and proof tests against exact arithmetic and outside values."""

import decimal
import itertools
import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import oracle
import pytest
from samples import one
from scipy import integrate, stats

import rapopt
from rapopt.evaluator.choices import Choice, Choices
from rapopt.evaluator.lifetime import loss_over_time
from rapopt.evaluator.system import System
from rapopt.reliability.stages import Stages
from rapopt.simulation.montecarlo import simulate_design

pytestmark = pytest.mark.filterwarnings("ignore::rapopt.InputWarning")


@pytest.fixture(autouse=True)
def many_digits():
    with decimal.localcontext(prec=150):
        yield


def close(value, relative=1e-12):
    return pytest.approx(float(value), rel=relative, abs=0)


def system_of(component, measure=None, **subsystem):
    return System(rapopt.load(one(component, **subsystem) | {"measure": measure}))


def chances(system, *counts, **choice):
    """Of being down, and of being up."""
    loss = system.models[0].assess(Choice(counts, **choice))[0]
    return -math.expm1(-loss), math.exp(-loss)


def after(moves, size, time=100):
    """A chain's distribution in 150 digits, from state 0; `moves` maps pairs of states to rates."""
    step = np.full((size, size), Decimal(0))
    for (tail, head), rate in moves.items():
        step[tail, head] += Decimal(rate) * time / 2**60
        step[tail, tail] -= Decimal(rate) * time / 2**60
    term = matrix = np.eye(size, dtype=int).astype(object)
    for power in range(1, 12):
        term = term @ step / power
        matrix = matrix + term
    for _ in range(60):
        matrix = matrix @ matrix
    return matrix[0]


@pytest.mark.parametrize("key", ["unreliability", "unavailability"])
def test_a_bare_chance_of_failure_keeps_its_digits(key):
    assert chances(system_of({key: 1e-15}), 1)[0] == close(1e-15, 1e-14)
    assert chances(system_of({key: 1e-15}, required=2), 3)[0] == close(3e-30)


@pytest.mark.parametrize("required", [1, 2])
@pytest.mark.parametrize("rate", [1e-17, 1e-9, 0.9])
def test_a_common_cause_keeps_both_tails(rate, required):
    beta, exposure = Decimal(2) ** -20, Decimal(rate) * 100
    up = (-beta * exposure).exp() * oracle.at_least(required, [(-(1 - beta) * exposure).exp()] * 3)
    system = system_of({"failure_rate": rate}, required=required, common_cause=float(beta))
    assert chances(system, 3) == (close(1 - up), close(up))


@pytest.mark.parametrize("chance", [1, 1 - 2**-50, 0.9])
@pytest.mark.parametrize("model", ["demand", "continuous"])
@pytest.mark.parametrize(("rate", "dormancy"), [(1e-9, 0.3), (1e-4, 1e-12), (0.3, 0.6)])
def test_warm_standby_keeps_both_tails(rate, dormancy, model, chance):
    taken, decay = (Decimal(chance), 0) if model == "demand" else (1, -Decimal(chance).ln() / 100)
    running, waiting = 2 * Decimal(rate), Decimal(rate) * Decimal(dormancy)
    moves = {(2, 4): running, (3, 4): running} | {(failed, 3): decay for failed in range(3)}
    for failed in range(2):
        moves |= {(failed, failed + 1): running * taken + (2 - failed) * waiting, (failed, 4): running * (1 - taken)}
    down, switch = after(moves, 5)[-1], {"reliability": chance, "model": model}
    system = system_of({"failure_rate": rate}, required=2, strategy="warm", dormancy=dormancy, switch=switch)
    assert chances(system, 4) == (close(down, 1e-11), close(1 - down, 1e-11))


@pytest.mark.parametrize(("rate", "repair"), [(1e-9, 10.0), (1e-7, 1e-3), (5.0, 1e-7)])
def test_a_crew_keeps_both_tails_under_each_measure(rate, repair):
    """Two of four, with cold spares and one repairer."""
    failing = [2 * rate, 2 * rate, 2 * rate, rate]
    moves = {(j, j + 1): own for j, own in enumerate(failing)} | {(j + 1, j): repair for j in range(4)}
    weights = list(itertools.accumulate((Fraction(own) / Fraction(repair) for own in failing), Fraction.__mul__))
    downs = {
        "availability": sum(weights[2:]) / (1 + sum(weights)),
        "point_availability": after(moves, 5)[3:].sum(),
        "reliability": after({pair: own for pair, own in moves.items() if pair[0] < 3}, 4)[3],
    }
    for measure, down in downs.items():
        component = {"failure_rate": rate, "repair_rate": repair}
        system = system_of(component, measure, required=2, strategy="cold", crew={})
        found = chances(system, 4, repairers=1)
        assert found[0] == close(down)
        assert found[1] == pytest.approx(float(1 - down), rel=1e-11, abs=1e-100)


@pytest.mark.parametrize(("required", "units"), [(1, 1), (2, 3), (1, 12), (20, 40)])
@pytest.mark.parametrize("wear", [1e-8, 0.3, 500.0])
def test_the_average_between_proof_tests(wear, required, units):
    wear_, delay = Decimal(wear), Decimal(wear) / 64
    with decimal.localcontext(prec=300):
        # P(at least k of n) as a polynomial in the chance of being up, whose powers have known averages.
        up = sum(
            (-1) ** (j - required)
            * math.comb(j - 1, required - 1)
            * math.comb(units, j)
            * (-j * delay).exp()
            * (1 - (-j * wear_).exp())
            / (j * wear_)
            for j in range(required, units + 1)
        )
        down = 1 - up
    system = system_of(
        {"failure_rate": wear / 64, "mttr": 1}, "availability", required=required, max_units=40, test_interval=64
    )
    assert chances(system, units, test_interval=64) == (close(down, 1e-11), close(up, 1e-11))


@pytest.mark.parametrize("failure", [2.0**-50, 1 - 2.0**-30])
@pytest.mark.parametrize("capacities", [(0.1, 0.2, 0.7), (1 / 3, 2 / 3, 1 / 7)])
def test_capacities_add_up_exactly(capacities, failure):
    problem = one({}, demand=1, mixing=True)
    parts = [{"name": f"c{k}", "unreliability": failure, "capacity": own} for k, own in enumerate(capacities)]
    problem["subsystems"][0]["components"] = parts
    sizes = [Fraction(own).limit_denominator(100) for own in capacities for _ in range(2)]
    down = sum(
        math.prod(1 - Fraction(failure) if up else Fraction(failure) for up in ups)
        for ups in itertools.product((0, 1), repeat=6)
        if sum(itertools.compress(sizes, ups)) < 1
    )
    assert chances(System(rapopt.load(problem)), 2, 2, 2) == (close(down), close(1 - down))


def test_known_values():
    warm = one({"failure_rate": 0.5}, strategy="warm", dormancy=0.3)
    assert rapopt.evaluate(warm, {"s": {"c": 2}}).mttf == close(46 / 13, 1e-9)
    tested = system_of({"failure_rate": 2.5e-6, "mttr": 8}, "availability", common_cause=0.02, test_interval=8760)
    assert chances(tested, 2, test_interval=8760)[0] == close(3.7082e-4, 2e-5)
    mended = one({"failure_rate": 1e-3, "repair_rate": 0.1}) | {"measure": "reliability"}
    assert rapopt.evaluate(mended, {"s": {"c": 2}}).mttf == close((3e-3 + 0.1) / 2e-6)


def test_a_life_given_by_its_reliability_can_be_a_spare_without_a_mission_time():
    problem = one({"life": {"law": "exponential", "reliability": 0.9}}, strategy="cold") | {"mission_time": None}
    scored = rapopt.evaluate(problem, {"s": {"c": 2}})
    assert (scored.reliability, scored.mttf) == (close(0.9 * (1 - math.log(0.9))), None)


def test_point_availability_settles_to_the_long_run():
    keys = {"required": 2, "strategy": "warm", "dormancy": 0.2, "common_cause": 0.1, "crew": {}}
    point, long_run = (system_of({"mtbf": 300, "mttr": 40}, m, **keys) for m in ("point_availability", "availability"))
    choice = Choice((4,), repairers=2)
    assert loss_over_time(point, [choice], np.array([0, 1e4])).tolist() == [0, close(long_run.assess([choice])[0][0])]


@pytest.mark.parametrize("crew", [None, {"min": 1, "max": 1}])
def test_in_the_long_run_only_the_mean_life_matters(crew):
    life = {"law": "weibull", "scale": 100, "shape": 2}
    ageing, steady = (
        system_of(own | {"mttr": 60}, "availability", crew=crew)
        for own in ({"life": life}, {"mtbf": 50 * math.pi**0.5})
    )
    choice = Choice((2,), repairers=int(bool(crew)))
    assert ageing.assess([choice])[0] == close(steady.assess([choice])[0][0])
    drawn = simulate_design(ageing, [choice], 10_000, 0)
    assert abs(drawn.value - math.exp(-steady.assess([choice])[0][0])) < 4 * drawn.standard_error


@pytest.mark.parametrize(
    ("life", "law"),
    [
        ({"law": "erlang", "rate": 0.03, "shape": 3}, stats.gamma(3, scale=1 / 0.03)),
        ({"law": "lognormal", "median": 60, "sigma": 1}, stats.lognorm(1, scale=60)),
        ({"law": "weibull", "scale": 90, "shape": 1.6}, stats.weibull_min(1.6, scale=90)),
    ],
)
def test_a_common_cause_among_cold_units_that_age(life, law):
    def saved(time):
        return 0.8 * law.pdf(time) * law.sf(time) ** -0.2 * law.sf(100 - time) ** 0.8

    up = law.sf(100) ** 0.2 * (law.sf(100) ** 0.8 + integrate.quad(saved, 0, 100)[0])
    system = system_of({"life": life}, strategy="cold", common_cause=0.2)
    assert chances(system, 2)[1] == close(up, 1e-7)
    drawn = simulate_design(system, [Choice((2,))], 40_000, 0)
    assert abs(drawn.value - up) < 4 * drawn.standard_error


def test_a_heavy_tail_keeps_its_mean():
    problem = one({"life": {"law": "lognormal", "median": 60, "sigma": 3}}, strategy="cold")
    assert rapopt.evaluate(problem, {"s": {"c": 2}}).mttf == close(120 * math.exp(4.5), 1e-9)
    alone = one({"life": {"law": "lognormal", "median": 60, "sigma": 9}})
    assert rapopt.evaluate(alone, {"s": {"c": 1}}).mttf == close(60 * math.exp(40.5), 1e-9)


@pytest.mark.parametrize("rates", [(1e-8, 3e-8), (0.02, 0.05), (0.03, 4000.0), (7.0, 0.4)])
def test_unequal_stages_keep_their_digits(rates):
    truth = after({(stage, stage + 1): rates[stage % 2] for stage in range(6)}, 7)
    expected = [truth[:2].sum(), truth[2:4].sum(), truth[4:6].sum(), truth[6]]
    assert Stages(rates).renewals(np.array([100.0]), 2)[0].tolist() == [close(chance, 1e-11) for chance in expected]


def test_a_long_chain_that_cannot_be_run_through_is_not_solved():
    system = system_of({"mtbf": 1e5, "mttr": 1}, "reliability", max_units=1000)
    losses = system.models[0].loss(Choices.plain(np.array([[40], [60], [1000]])))
    assert losses.tolist() == [close(100 * 40 * 1e-5**40, 0.1), close(100 * 60 * 1e-5**60, 0.1), 0]


@pytest.mark.parametrize(("required", "counts"), [(1, (2, 2)), (2, (3, 2))])
def test_common_causes_agree_with_repyability(required, counts):
    peer, surpyval = pytest.importorskip("repyability"), pytest.importorskip("surpyval")
    parts = [
        {"name": "a", "life": {"law": "weibull", "scale": 300, "shape": 1.5}, "common_cause": 0.2},
        {"name": "b", "life": {"law": "weibull", "scale": 150, "shape": 1}, "common_cause": 0.05},
    ]
    nodes, groups = {}, []
    for part, count in zip(parts, counts, strict=True):
        names = [f"{part['name']}{unit}" for unit in range(count)]
        nodes |= dict.fromkeys(names, surpyval.Weibull.from_params([part["life"]["scale"], part["life"]["shape"]]))
        groups.append(peer.CCFGroup(names, peer.BetaFactor(part["common_cause"], basis="rate")))
    edges = [edge for name in nodes for edge in (("in", name), (name, "out"))]
    diagram = peer.NonRepairableRBD(edges, nodes, k={"out": required}, ccf_groups=groups)
    problem = one({}, required=required, mixing=True)
    problem["subsystems"][0]["components"] = parts
    scored = rapopt.evaluate(problem, {"s": dict(zip("ab", counts, strict=True))})
    assert scored.reliability == close(np.ravel(diagram.sf(100))[0], 1e-10)
    assert scored.mttf == close(diagram.mean(), 1e-6)
