"""Which keys go together, which measure is in force, and what a problem says about its own figure."""

import inspect
import pydoc

import pytest
from samples import one

import rapopt
from rapopt import Problem

RATE, MENDED = {"mtbf": 100}, {"mtbf": 100, "mttr": 2}
WEIBULL = {"life": {"law": "weibull", "scale": 100, "shape": 2}}
LONG_RUN = {"measure": "availability"}


@pytest.mark.parametrize(
    ("component", "subsystem", "problem", "words"),
    [
        (RATE, {}, {"measure": "uptime"}, ["measure", "'availability'"]),
        (RATE, {}, LONG_RUN, ["measure 'availability'", "mttr", "test_interval"]),
        ({"reliability": 0.9}, {}, LONG_RUN, ["bare reliability", "call it availability"]),
        ({"availability": 0.9}, {}, {"measure": "reliability"}, ["bare availability", "measure 'reliability'"]),
        (MENDED, {}, LONG_RUN | {"objective": "mttf"}, ["objective 'mttf'", "measure 'availability'"]),
        (RATE, {"common_cause": 1.2}, {}, ["common_cause", "1.2"]),
        (RATE, {"strategy": "warm"}, {}, ["'warm'", "dormancy"]),
        (WEIBULL, {"strategy": "warm", "dormancy": 0.1}, {}, ["'warm'", "weibull"]),
        (MENDED, {"strategy": "cold"}, {}, ["'cold'", "crew", "measure"]),
        (MENDED, {"strategy": "cold", "switch": {"reliability": 0.9}}, LONG_RUN, ["switch", "'availability'"]),
        (WEIBULL | {"mttr": 2}, {}, {}, ["mttr", "constant failure rate"]),
        (RATE, {"demand": 3}, {}, ["capacity", "demand"]),
        (RATE | {"capacity": 1}, {}, {}, ["capacity", "demand"]),
        (RATE | {"capacity": 1}, {"demand": 3, "required": 2}, {}, ["demand", "required"]),
        (RATE | {"capacity": 1}, {"demand": 13}, {}, ["demand (13)", "max_units"]),
        (RATE | {"stock": 1}, {"required": 2}, {}, ["required (2)", "stock"]),
        (RATE, {"test_interval": 10}, {"measure": "reliability"}, ["test_interval", "measure"]),
        (RATE, {"test_interval": 0}, LONG_RUN, ["test_interval", "greater than 0"]),
        (RATE, {"test_interval": 10, "strategy": "cold"}, LONG_RUN, ["test_interval", "'cold'"]),
        (MENDED, {"test_interval": 10, "crew": {}}, LONG_RUN, ["test_interval", "crew"]),
        (WEIBULL, {"test_interval": 10}, LONG_RUN, ["test_interval", "weibull"]),
        (RATE, {"per_test": {"cost": 1}}, {}, ["per_test", "test_interval"]),
        (RATE | {"per_repair": {"cost": 1}}, {}, {}, ["per_repair", "mttr"]),
        (MENDED | {"per_repair": {"cost": 1}}, {}, LONG_RUN | {"mission_time": None}, ["mission_time", "per_repair"]),
        (MENDED, {"crew": {"hourly_cost": 1}}, LONG_RUN | {"limits": {"cost": 9}}, ["hourly_cost", "'availability'"]),
        ({"life": {"law": "exponential", "reliability": 0}}, {}, {}, ["life.reliability", "greater than 0"]),
        ({"unreliability": {"min": 0, "max": 2}}, {}, {}, ["unreliability.max", "at most 1"]),
        (RATE | {"mttr": 1e-320}, {}, {}, ["mttr", "too small"]),
        ({"mtbf": 1e-305}, {}, {}, ["mtbf", "too small"]),
        ({"life": {"law": "gamma", "scale": 1e-320, "shape": 2}}, {}, {}, ["life.scale", "too small"]),
        (RATE, {}, {"mission_time": 1e-320}, ["mission_time", "too small"]),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(component, subsystem, problem, words):
    with pytest.raises(rapopt.InputError) as refusal:
        Problem.parse(one(component, **subsystem) | problem)
    assert [word for word in words if word not in str(refusal.value)] == []


def of(*kinds, **keys):
    subsystems = {
        "plain": {"components": [{"name": "c", **RATE}]},
        "repaired": {"components": [{"name": "c", **MENDED}]},
        "crewed": {"components": [{"name": "c", **MENDED}], "crew": {}},
        "tested": {"components": [{"name": "c", **RATE}], "test_interval": 10},
        "bare": {"components": [{"name": "c", "availability": 0.9}]},
        "dormant": {"components": [{"name": "c", **RATE}], "dormancy": 0.1, "strategy": "cold"},
    }
    named = [subsystems[kind] | {"name": name} for name, kind in zip("abcd", kinds, strict=False)]
    return Problem.parse({"mission_time": 10, "subsystems": named, **keys})


@pytest.mark.parametrize(
    ("kinds", "measure", "measured", "doubt"),
    [
        (["plain", "crewed"], None, "reliability", None),
        (["plain", "repaired"], None, "point_availability", "--measure"),
        (["crewed", "repaired"], None, "mixed", "--measure"),
        (["crewed", "repaired"], "point_availability", "point_availability", None),
        (["bare", "repaired"], None, "availability", None),
        (["dormant"], None, "reliability", "dormancy is ignored"),
    ],
)
def test_the_measure_in_force(kinds, measure, measured, doubt):
    problem = of(*kinds, measure=measure)
    assert problem.measured == measured
    assert [doubt in note for note in problem.doubts] == [True] * bool(doubt)
    assert problem.with_notes(["read"]).notes == ("read", *problem.doubts)


EITHER = [{"name": "either", "members": ["a", "b"], "required": 1}]
SIDE_BY_SIDE = {"edges": [["source", "a"], ["source", "b"], ["a", "c"], ["b", "c"], ["c", "sink"]]}


@pytest.mark.parametrize(
    ("kinds", "keys", "remark"),
    [
        (["crewed", "plain", "plain"], {"structure": SIDE_BY_SIDE}, "lower bound"),
        (["plain", "plain", "crewed"], {"structure": SIDE_BY_SIDE}, None),
        (["plain", "plain", "crewed"], {"structure": {"paths": [["a", "c"], ["b", "c"]]}}, None),
        (["repaired", "plain"], {"blocks": EITHER, "measure": "reliability"}, "lower bound"),
        (["repaired", "plain"], {"blocks": EITHER}, None),
        (["tested", "tested"], {"blocks": EITHER} | LONG_RUN, "unrelated times"),
        (["tested", "repaired", "tested"], {"blocks": EITHER} | LONG_RUN, None),
        (["tested"], {"blocks": [{"name": "t", "members": ["a"], "copies": {"max": 2}}]} | LONG_RUN, "unrelated times"),
    ],
)
def test_assumptions_are_remarked_only_where_they_matter(kinds, keys, remark):
    problem = of(*kinds, **keys)
    assert [remark in note for note in problem.remarks] == [True] * bool(remark)
    assert set(problem.remarks) <= set(problem.notes)


def test_availability_needs_no_mission_time_and_a_list_can_undo_a_default():
    problem = one(MENDED, test_interval=[]) | LONG_RUN | {"mission_time": None, "defaults": {"test_interval": 10}}
    assert rapopt.evaluate(problem, {"s": {"c": 1}}).unreliability == pytest.approx(2 / 102)


@pytest.mark.parametrize("name", ["Problem", "Subsystem", "Component", "Life", "Activity", "Switch", "Crew"])
def test_help_opens_with_the_fields(name):
    kind = getattr(rapopt, name)
    assert list(inspect.signature(kind).parameters) == list(kind.model_fields)
    opening = pydoc.render_doc(kind, renderer=pydoc.plaintext).partition("Method resolution")[0]
    assert "FieldInfo" not in opening
    assert all(field in kind.__doc__ for field in kind.model_fields if field != "format")
