"""Inputs that may not mean what they say are answered with a note, or refused with the way out."""

import json
import warnings

import pytest

import rapopt
from rapopt.errors import DoubtWarning

pytestmark = pytest.mark.filterwarnings("ignore::rapopt.InputWarning")


def subsystem(name, part=None, **keys):
    return {"name": name, "components": [{"name": "u", "uses": {"cost": 1}, **(part or {"mtbf": 5000})}], **keys}


def plant(*subsystems, **keys):
    subsystems = list(subsystems or map(subsystem, "abc"))
    return {"mission_time": 1000, "defaults": {"max_units": 2}, "subsystems": subsystems, **keys}


EITHER = [{"name": "x", "members": ["a", "b"], "required": 1}]
SWITCH, REPAIRED = {"reliability": 0.9}, {"mtbf": 5000, "mttr": 5}


@pytest.mark.parametrize(
    ("problem", "note", "warned"),
    [
        (plant(subsystem("a", switch=SWITCH)), "the switch is ignored in subsystem 'a'", True),
        (plant(subsystem("a", REPAIRED, crew={"max": 1, "reserve_percent": 5})), "reserve_percent is ignored", True),
        (plant(blocks=EITHER, structure={"paths": [["a"], ["b"], ["c"]]}), "members of 'x' but not the block", True),
        (plant(blocks=EITHER, structure={"paths": [["x"]]}), "took 'c', which the structure does not name", False),
        (plant(structure={"paths": [["a"], ["a", "b"], ["c"]]}), "no failure of 'b' matters", True),
        (
            plant(
                subsystem("a", {"mtbf": 5000, "stock": 1}),
                blocks=[{"name": "x", "members": ["a"], "copies": {"max": 3}}],
            ),
            "the stock of subsystem 'a' is for one copy",
            False,
        ),
        (plant(subsystem("a", {"availability": 0.9}), measure="point_availability"), "a long-run availability", False),
    ],
)
def test_what_is_ignored_or_assumed_is_said(problem, note, warned):
    checked = rapopt.check(problem)
    assert any(note in text for text in checked.warnings) == warned
    for notes in (checked.notes, rapopt.bound(problem).notes, rapopt.evaluate(problem, rapopt.solve(problem)).notes):
        assert sum(note in text for text in notes) == 1


def test_a_default_switch_that_some_spares_use_is_no_slip():
    problem = plant(subsystem("a", strategy="cold"), subsystem("b"), defaults={"max_units": 2, "switch": SWITCH})
    assert rapopt.check(problem).notes == []


@pytest.mark.parametrize(
    ("keys", "goal", "doubt"),
    [
        ({"test_interval": 100}, {"minimize": "cost", "target": 1e-3}, "to keep the PFDavg within 0.001, give 0.999"),
        ({"test_interval": 100}, {"minimize": "cost", "target": 0.999}, None),
        ({}, {"failure_cost": 100}, "not by the number of failures"),
        ({"test_interval": 100}, {"failure_cost": 100}, None),
        ({}, {"downtime_cost": 100}, None),
    ],
)
def test_a_goal_that_may_be_another_question(keys, goal, doubt):
    problem = plant(subsystem("a", REPAIRED, **keys), measure="availability")
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = rapopt.solve(problem, **goal)
    expected = [True] * bool(doubt)
    assert [doubt in str(item.message) for item in caught if item.category is DoubtWarning] == expected
    assert [doubt in note for note in rapopt.bound(problem, **goal).notes] == expected
    assert (result.status, [doubt in note for note in result.notes]) == ("optimal", expected)


@pytest.mark.parametrize("command", ["solve", "bound", "sweep --vary weight=170,171"])
def test_strict_refuses_a_doubtful_goal(cli, command):
    line = f"{command} fyffe --minimize cost --target 0.01"
    refused = cli(f"{line} --strict")
    assert (refused.status, refused.out, cli(line).status) == (2, "", 0)
    assert "is very low" in refused.err


def test_progress_must_be_a_function():
    with pytest.raises(rapopt.InputError, match="progress should be a function"):
        rapopt.solve("fyffe", progress=True)


def test_a_given_reliability_does_not_follow_a_new_mission_time():
    problem = plant(subsystem("a", {"reliability": 0.9}), subsystem("b"), mission_time="1 year")
    (warning,) = rapopt.check(problem, mission_time="5y").warnings
    assert "a reliability given in 'a' is taken to hold" in warning
    assert rapopt.check(problem, mission_time=8760).notes == rapopt.check(plant(), mission_time="5y").notes == []


def test_demand_and_required_undo_each_others_default():
    sized = {"reliability": 0.9, "capacity": 50}
    voted = plant(subsystem("a", sized, demand=50), subsystem("b"), defaults={"required": 2})
    assert [(s.required, s.demand) for s in rapopt.load(voted).subsystems] == [(1, 50), (2, None)]
    loaded = plant(subsystem("a", sized), subsystem("b", required=2), defaults={"demand": 50})
    assert [(s.required, s.demand) for s in rapopt.load(loaded).subsystems] == [(1, 50), (2, None)]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"blocks": [{"name": "x", "members": ["a"], "copies": 3}]}, "block 'x', copies: .* min = 3, max = 3"),
        ({"structure": {"edges": [["source", "a", "b", "c", "sink"]]}}, "has 5; write a chain as its pairs"),
        ({"structure": {"links": [["source"]]}}, r"structure.links: each joins two names, and \['source'\] has 1"),
    ],
)
def test_a_refusal_shows_the_way_out(keys, message):
    with pytest.raises(rapopt.InputError, match=message):
        rapopt.load(plant(**keys))


def test_a_json_problem_may_name_its_schema(tmp_path):
    (path := tmp_path / "problem.json").write_text(json.dumps({"$schema": "./problem.schema.json", **plant()}))
    assert rapopt.load(path) == rapopt.load(plant())


@pytest.mark.parametrize(("train", "warned"), [("A+B", True), ("a and b", True), ("C", False), ("A+C", False)])
def test_a_train_named_after_two_others(tmp_path, train, warned):
    rows = [f"cooling/{name},{part},P,0.9" for name, part in (("A", "pump"), ("B", "fan"), (train, "supply"))]
    (path := tmp_path / "parts.csv").write_text("\n".join(["Train,Subsystem,Part,Reliability", *rows]))
    assert ["as one more train" in text for text in rapopt.check(path).warnings] == [True] * warned


def tree(folder, law='<float value="0.2"/>', unit="float", **keys):
    (path := folder / "tree.xml").write_text(
        f"""<opsa-mef><define-fault-tree name="t">
        <define-gate name="top"><or><basic-event name="a"/><basic-event name="b"/></or></define-gate>
        <define-basic-event name="a"><float value="0.1"/></define-basic-event>
        <define-basic-event name="b">{law}</define-basic-event>
        <define-parameter name="p" unit="{unit}"><float value="0.001"/></define-parameter>
        </define-fault-tree></opsa-mef>"""
    )
    return {"mission_time": 10, "structure": {"fault_tree": str(path)}, **keys}


@pytest.mark.parametrize(
    ("law", "unit", "use"),
    [
        ('<parameter name="p"/>', "hours-1", "probability"),
        ('<exponential><parameter name="p"/><system-mission-time/></exponential>', "hours", "rate"),
        ('<exponential><float value="1"/><parameter name="p"/></exponential>', "hours-1", "time"),
    ],
)
def test_a_trees_value_must_suit_its_use(tmp_path, law, unit, use):
    with pytest.raises(rapopt.InputError, match=f"parameter 'p': its unit is '{unit}', but it is used as a {use}"):
        rapopt.load(tree(tmp_path, law, unit))


@pytest.mark.parametrize(("keys", "survival"), [({"max_units": 3}, 0.999), ({"required": 2}, 0.81)])
def test_an_entry_adds_keys_to_a_basic_event(tmp_path, keys, survival):
    result = rapopt.solve(tree(tmp_path, subsystems=[{"name": "a", **keys}]))
    assert result.reliability == pytest.approx(survival * 0.8)


def test_a_trees_probabilities_may_be_unavailabilities(tmp_path):
    result = rapopt.solve(tree(tmp_path, measure="availability"))
    assert (result.measure, result.unreliability) == ("availability", pytest.approx(0.28))


def test_a_misspelt_event_beside_blocks_is_warned_of(tmp_path):
    blocks = [{"name": "b", "members": ["pump"]}]
    (warning,) = rapopt.check(tree(tmp_path, subsystems=[subsystem("A"), subsystem("pump")], blocks=blocks)).warnings
    assert warning.startswith("took 'A' as in series with the tree") and warning.endswith("did you mean 'a'?")
