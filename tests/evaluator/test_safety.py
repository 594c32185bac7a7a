"""Detected failures and proof-test coverage, against quadrature, simulation and the equations of IEC 61508-6."""

import itertools
import math

import numpy as np
import pytest

import rapopt
from rapopt.evaluator.system import System
from rapopt.menus import stand_ins
from rapopt.menus.listing import list_options
from rapopt.problem.quantities import read_quantity
from rapopt.report.summary import assumptions

YEAR = 8760
pytestmark = pytest.mark.filterwarnings("ignore::rapopt.InputWarning")


def vote(required, units, part, mission=None, **keys):
    subsystem = {"name": "s", "required": required, "min_units": units, "max_units": units, "test_interval": YEAR}
    return {"mission_time": mission, "subsystems": [subsystem | keys | {"components": [{"name": "c", **part}]}]}


def by_the_definition(required, parts, interval, mission, beta):
    """`parts` are pairs of a component and its count. Gauss's rule in each interval, over every state."""
    end = mission if any(part.get("test_coverage", 1) < 1 for part, count in parts if count) else interval
    starts, (nodes, weights) = np.arange(0, end, interval), np.polynomial.legendre.leggauss(40)
    widths = np.minimum(interval, end - starts)[:, None]
    since, masses = widths * (nodes + 1) / 2, {0: 1.0}
    for part, count in parts:
        found, repair = part.get("test_coverage", 1), part.get("mttr", 0)
        hazard = part["failure_rate"] * (found * since + (1 - found) * (starts[:, None] + since) + repair)
        hazard += part.get("detected_rate", 0) * repair
        down, shock, later = -np.expm1(-(1 - beta) * hazard), -np.expm1(-beta * hazard), {}
        for (before, mass), up in itertools.product(masses.items(), range(count + 1)):
            own = (1 - shock) * math.comb(count, up) * (1 - down) ** up * down ** (count - up) + shock * (up == 0)
            later[before + up] = later.get(before + up, 0) + mass * own
        masses = later
    return float((sum(mass for up, mass in masses.items() if up < required) * widths * weights / 2).sum() / end)


@pytest.mark.parametrize("rate", [1e-7, 2e-5, 3e-3])
@pytest.mark.parametrize(("interval", "mission"), [(YEAR, 15 * YEAR), (5000, 17000), (YEAR, 3000), (100, 10 * YEAR)])
def test_the_mean_over_the_mission_is_that_of_the_definition(rate, interval, mission):
    part = {"failure_rate": rate, "detected_rate": 3 * rate, "mttr": 8, "test_coverage": 0.8}
    result = rapopt.solve(vote(2, 4, part, mission, test_interval=interval, common_cause=0.05))
    assert result.measure == "availability"
    assert result.unreliability == pytest.approx(by_the_definition(2, [(part, 4)], interval, mission, 0.05), rel=1e-9)


def simplified(required, units, hidden, detected, beta, coverage, mission, repair):
    """IEC 61508-6, B.3.2.2 and B.3.2.5, as recalled, with one beta factor and one repair time."""

    def down_time(order):
        waiting = (coverage * YEAR + (1 - coverage) * mission) / (order + 1)
        return hidden / (hidden + detected) * waiting + repair

    rate, orders = hidden + detected, range(1, units - required + 2)
    if required == units:
        return units * rate * down_time(1)
    alone = math.perm(units, len(orders)) * math.prod((1 - beta) * rate * down_time(order) for order in orders)
    return alone + beta * rate * down_time(1)


@pytest.mark.parametrize("coverage", [1, 0.9])
@pytest.mark.parametrize(("required", "units"), [(1, 1), (1, 2), (2, 3), (1, 3), (2, 4)])
def test_it_is_near_the_simplified_equations_where_failures_are_rare(required, units, coverage):
    part = {"failure_rate": 1e-7, "detected_rate": 9e-7, "mttr": 8}
    result = rapopt.solve(vote(required, units, part, 10 * YEAR, common_cause=0.1, test_coverage=coverage))
    expected = simplified(required, units, 1e-7, 9e-7, 0.1, coverage, 10 * YEAR, 8)
    assert result.unreliability == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("units", "beta"), [(2, 0.1), (3, 0.1), (3, 0.2)])
def test_a_shock_counts_once_where_all_units_are_needed(units, beta):
    result = rapopt.solve(vote(units, units, {"failure_rate": 1e-8}, common_cause=beta))
    under = 1 - result.unreliability / simplified(units, units, 1e-8, 0, beta, 1, 0, 0)
    assert under == pytest.approx(beta * (units - 1) / units, abs=2e-4)


PARTS = [
    {"name": "a", "failure_rate": 2e-5, "detected_rate": 4e-4, "mttr": 90, "test_coverage": 0.1, "uses": {"cost": 2}},
    {"name": "b", "failure_rate": 6e-5, "uses": {"cost": 3}},
    {"name": "c", "failure_rate": 3e-5, "mttr": 24, "test_coverage": 0.7, "uses": {"cost": 4}},
]
INTERVALS, MISSION = [5100, 8500], 10000
MIXED = {"name": "s", "components": PARTS, "mixing": True, "max_units": 4, "common_cause": 0.02}
MIXED |= {"test_interval": INTERVALS, "per_test": {"cost": 0.25}}


@pytest.mark.parametrize("how", [{"method": "exact"}, {"method": "local"}, {"solver": "highs"}], ids=str)
def test_every_method_finds_the_best_mix_and_interval(how):
    best = min(
        by_the_definition(1, list(zip(PARTS, counts, strict=True)), interval, MISSION, 0.02)
        for counts in itertools.product(range(5), repeat=3)
        for interval in INTERVALS
        if 0 < sum(counts) <= 4 and np.dot(counts, [2, 3, 4]) + sum(counts) * 0.25 * MISSION / interval <= 12
    )
    result = rapopt.solve({"mission_time": MISSION, "limits": {"cost": 12}, "subsystems": [MIXED]}, **how)
    assert result.unreliability == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("keys", [{"common_cause": 0}, {"mixing": False, "max_units": 12, "common_cause": 0}])
@pytest.mark.parametrize("rows", [5, 80])
def test_a_stand_in_matches_every_option_though_a_longer_interval_can_be_better(monkeypatch, keys, rows):
    monkeypatch.setattr(stand_ins, "short_menu", lambda *_: None)
    monkeypatch.setattr(stand_ins, "share_of_rows", lambda _: rows)
    system, room = System(rapopt.load({"mission_time": MISSION, "subsystems": [MIXED | keys]})), np.array([np.inf])
    model, made = system.models[0], stand_ins.optimistic_rows(system, room)
    menu = list_options(model, room)
    for loss, uses in zip(model.loss(menu), model.uses(menu)[:, 0], strict=True):
        assert ((made.loss <= loss * (1 + 1e-9)) & (made.uses[:, 0] <= uses + 1e-9)).any()


def test_the_simulation_agrees_and_an_activity_lowers_both_rates():
    subsystem = MIXED | {"required": 2, "activities": [{"name": "cooling", "reduction": 0.25}]}
    design = [{"subsystem": "s", "units": {"a": 2, "b": 1}, "test_interval": 5100, "activities": ["cooling"]}]
    scored = rapopt.evaluate({"mission_time": 23000, "subsystems": [subsystem]}, design, simulate=200_000)
    slowed = [part | {key: 0.75 * part.get(key, 0) for key in ("failure_rate", "detected_rate")} for part in PARTS]
    assert scored.unreliability == pytest.approx(
        by_the_definition(2, [(slowed[0], 2), (slowed[1], 1)], 5100, 23000, 0.02)
    )
    assert abs(scored.simulation["reliability"] - scored.reliability) < 4 * scored.simulation["standard_error"]


def test_repairs_are_those_that_tests_and_diagnostics_find():
    part = {"failure_rate": 1e-6, "detected_rate": 5e-6, "mttr": 8, "test_coverage": 0.6, "per_repair": {"cost": 1}}
    expected = 2 * 10 * (-math.expm1(-0.6e-6 * YEAR) + 5e-6 * YEAR)
    assert rapopt.solve(vote(1, 2, part, 10 * YEAR)).uses["cost"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("part", "keys", "message"),
    [
        ({"detected_rate": 1e-6}, {}, "detected_rate needs mttr"),
        ({"detected_rate": "900 FIT", "mttr": 8}, {"test_interval": []}, "detected_rate, so it needs a test_interval"),
        ({}, {"test_coverage": 0.9, "test_interval": []}, "test_coverage, so it needs a test_interval"),
        ({"test_coverage": "90%"}, {}, "mission_time is missing.*test_coverage"),
    ],
)
def test_a_key_without_what_it_needs_is_refused_by_both_names(part, keys, message):
    with pytest.raises(rapopt.InputError, match=message):
        rapopt.load(vote(1, 2, {"failure_rate": 1e-6, **part}, **keys))


def test_a_band_is_a_target():
    assert [read_quantity("target", text) for text in ("SIL1", "sil 2", "SIL-3", "SIL4")] == [0.9, 0.99, 0.999, 0.9999]
    with pytest.raises(ValueError, match="SIL1 to SIL4"):
        read_quantity("target", "SIL5")


def test_bands_can_be_swept(cli, tmp_path):
    (tmp_path / "t.csv").write_text("Subsystem,Part,λDU (FIT),Test interval,Cost\nvalve,V,1200,8760,1\n", "utf-8")
    line = "sweep t.csv --max-units 3 --minimize cost --strict --json --vary"
    assert [own["uses"]["cost"] for own in cli(line, "target=SIL2,SIL3").json] == [1, 2]
    assert "list them" in cli(line, "target=SIL2:SIL3").err


def test_a_band_for_a_figure_that_is_no_pfdavg_draws_a_warning(cli, tmp_path):
    (tmp_path / "t.csv").write_text("Subsystem,Part,R,Cost\nvalve,V,0.95,1\n")
    line = "solve t.csv --minimize cost --json --target"
    ran = cli(line, "SIL3")
    for text in (ran.err, *ran.json["notes"]):
        assert "figure is its reliability" in text
        assert "'Test interval'" in text
    assert [cli(line, target, "--strict").status for target in ("SIL3", "0.999")] == [2, 0]
    stated = rapopt.solve({"table": str(tmp_path / "t.csv"), "goal": {"minimize": "cost", "target": "SIL3"}})
    assert (stated.notes, stated.problem.to_dict()["goal"]["target"]) == (ran.json["notes"], 0.999)
    with pytest.raises(rapopt.InputError, match="scenario 'hot' has a SIL band"):
        rapopt.load(tmp_path / "t.csv", max_units=3, scenarios=[{"name": "hot", "target": "SIL3"}], strict=True)


@pytest.mark.parametrize(("coverage", "said"), [(1, "every failure"), (0.7, "the share that its coverage says")])
def test_the_report_assumes_only_the_coverage_that_was_given(coverage, said):
    valve = {"name": "valve", "max_units": 1, "test_interval": 8760, "test_coverage": coverage}
    valve["components"] = [{"name": "XV", "failure_rate": 1e-6}]
    result = rapopt.solve({"mission_time": 87600, "subsystems": [valve]})
    assert any(f"which finds {said}" in line for line in assumptions(result))
