"""Inputs that act on nothing, and figures that rest on what the inputs don't say."""

import warnings
from pathlib import Path

import pytest

import rapopt

FAULTS = Path(__file__).parent / "faults"
LINES = f"{FAULTS / 'two-lines.csv'} --mission-time 10y --measure availability"
PART = {"name": "c", "failure_rate": 1e-3, "uses": {"cost": 1}}


def plant(part=None, top=None, **keys):
    subsystem = {"name": "s", "max_units": 2, "components": [PART | (part or {})]} | keys
    return {"mission_time": 100, "subsystems": [subsystem]} | (top or {})


def copied(most):
    return {"blocks": [{"name": "b", "members": ["s"], "copies": {"max": most}, "common_cause": 0.1}]}


def solved(problem, **asked):
    with warnings.catch_warnings(action="ignore", category=rapopt.InputWarning):
        return rapopt.solve(problem, **asked)


MENDED = {"measure": "reliability"}
TWO = [PART, PART | {"name": "d", "failure_rate": 2e-3}]
# The words of the warning; a problem with the idle input; the same without it; and one in which it acts.
IDLE = [
    ("beta factor.*1oo2.*copies", plant(max_units=1, common_cause=0.1), plant(max_units=1), plant(common_cause=0.1)),
    ("beta factor", plant({"stock": 1, "common_cause": 0.1}), plant({"stock": 1}), plant({"common_cause": 0.1})),
    (
        "each component has its own",
        plant({"common_cause": 0.2}, common_cause=0.1),
        plant({"common_cause": 0.2}),
        plant({"common_cause": 0.1}, common_cause=0.1),
    ),
    (
        "dormancy.*each component has its own",
        plant({"dormancy": 0.2}, dormancy=0.1, strategy="warm"),
        plant({"dormancy": 0.2}, strategy="warm"),
        plant(dormancy=0.1, strategy="warm"),
    ),
    ("standby.*raise max_units", plant(required=2, strategy="cold"), plant(required=2), plant(strategy="cold")),
    (
        "standby",
        plant({"capacity": 1}, demand=1.5, strategy="cold"),
        plant({"capacity": 1}, demand=1.5),
        plant({"capacity": 1}, demand=1, strategy="cold"),
    ),
    (
        "switch.*no reliability",
        plant(strategy="cold", switch={"model": "continuous"}),
        plant(strategy="cold"),
        plant(strategy="cold", switch={"model": "continuous", "reliability": 0.9}),
    ),
    (
        "reduction is 0",
        plant(activities=[{"name": "a", "reduction": 0}]),
        plant(),
        plant(activities=[{"name": "a", "reduction": 0.1}]),
    ),
    ("mixing", plant(mixing=True), plant(), plant(mixing=True, components=TWO)),
    ("crew.max", plant({"mttr": 5}, crew={"max": 0}), plant(), plant({"mttr": 5}, crew={"max": 1})),
    ("repair.*--measure", plant({"mttr": 5}, MENDED, max_units=1), plant(max_units=1), plant({"mttr": 5}, MENDED)),
    ("block 'b'.*copies.max", plant(top=copied(1)), plant(), plant(top=copied(2))),
    (
        "resource_units",
        plant(top={"resource_units": {"mass": "kg"}}),
        plant(),
        plant(top={"resource_units": {"cost": "$"}}),
    ),
]


@pytest.mark.parametrize(("words", "idle", "without", "acting"), IDLE, ids=[case[0] for case in IDLE])
def test_an_input_draws_a_warning_just_where_it_changes_no_figure(words, idle, without, acting):
    with pytest.warns(rapopt.InputWarning, match=words):
        result = rapopt.solve(idle)
    assert result.unreliability == pytest.approx(solved(without).unreliability, rel=1e-12)
    with pytest.raises(rapopt.InputError, match=words):
        rapopt.load(idle, strict=True)
    assert not rapopt.load(acting, strict=True).notes


def test_a_default_that_acts_somewhere_draws_no_warning():
    subsystems = [{"name": name, "max_units": most, "components": [PART]} for name, most in (("s", 1), ("t", 2))]
    assert not rapopt.load({"mission_time": 100, "defaults": {"common_cause": 0.1}, "subsystems": subsystems}).notes


@pytest.mark.parametrize("flags", ["--max-units 1", "--max-units 2 --minimize cost --target 0.9999"])
def test_a_beta_factor_on_one_unit_in_each_train_earns_no_band(cli, flags):
    ran = cli(f"solve {LINES} {flags} --output page.html --output result.json")
    page, saved = Path("page.html").read_text("utf-8"), Path("result.json").read_text("utf-8")
    assert "warning: " in ran.err
    assert '"sil": null' in saved
    for text in (ran.out + ran.err, page, saved):
        assert "1oo2" in text
        assert "SIL 4" not in text
    assert "no common cause" not in page
    assert cli(f"solve {LINES} {flags} --strict").status == 2


@pytest.mark.parametrize("command", ["front", "sweep --vary cost=14000,15000"])
def test_tables_of_designs_withhold_the_band_too(cli, command):
    ran = cli(f"{command} {LINES} --max-units 1 --output table.csv")
    assert "withheld" in ran.out
    assert "SIL 4" not in ran.out
    assert "sil" not in Path("table.csv").read_text("utf-8").splitlines()[0].split(",")


def test_the_same_valves_as_one_subsystem_have_their_common_cause():
    part = {"name": "SDV-100", "fit": 1500}
    valves = {"name": "valve", "max_units": 2, "common_cause": 0.1, "test_interval": "1 year", "components": [part]}
    result = rapopt.solve({"measure": "availability", "subsystems": [valves]})
    assert (result.unreliability, result.sil, result.notes) == (pytest.approx(7.0287e-4, rel=1e-4), 3, [])


def test_a_mix_of_near_twins_says_what_its_figure_rests_on(cli):
    ran = cli(f"solve {FAULTS / 'diverse.toml'} --minimize cost --target 0.9999 --json --output page.html")
    for text in (ran.err, ran.json["notes"][0], Path("page.html").read_text("utf-8")):
        assert "having no cause in common" in text
    assert not rapopt.evaluate(FAULTS / "diverse.toml", {"valve": {"SDV-100": 2}}).notes
    assert "having no cause in common" in rapopt.front(FAULTS / "diverse.toml").notes[0]


def test_a_range_that_costs_nothing_is_noted():
    part = {"name": "c", "reliability": {"min": 0.5, "max": 0.9}, "uses": {"cost": 1}}
    free = solved(plant(components=[part]))
    assert free.reliability == pytest.approx(0.99)
    assert "costs nothing" in free.notes[0]
    priced = plant(components=[part | {"total": {"weight": "n * reliability"}}])
    assert "costs nothing" in solved(priced).notes[0]
    assert not solved(priced | {"limits": {"weight": 1.5}}).notes
    assert not solved(priced, minimize="weight", target=0.8).notes


def test_a_test_interval_that_costs_nothing_is_noted():
    tested = {"measure": "availability", "limits": {"cost": 5}}
    assert "per_test" in solved(plant(top=tested, test_interval=[50, 100])).notes[0]
    assert not solved(plant(top=tested, test_interval=[50, 100], per_test={"cost": 1})).notes


def test_the_list_of_instances_comes_with_no_warning(cli):
    assert cli("instances").err == ""
