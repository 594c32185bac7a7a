"""Rules where small random problems don't reach: faults, continuous parameters, large systems, Pyomo and reports."""

import itertools
import json
import math
import random
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import rapopt
from rapopt.evaluator.intervals import Interval
from rapopt.evaluator.points import Points
from rapopt.problem.formula import parse_formula

pytestmark = pytest.mark.filterwarnings("ignore::rapopt.InputWarning")


def plant(*rules, **keys):
    parts = [
        {"name": "A", "reliability": 0.8, "uses": {"cost": 1}},
        {"name": "B ^ é", "reliability": 0.9, "uses": {"cost": 2}},
    ]
    subsystems = [{"name": name, "components": parts, "max_units": 3} for name in ("pump", "motor", "seal")]
    return {"limits": {"cost": 12}, "subsystems": subsystems, "rules": list(rules), **keys}


@pytest.mark.parametrize(
    ("rule", "words", "marked"),
    [
        ("units['motor']^2 >= units['pmup']", "unknown subsystem 'pmup'; did you mean 'pump'", "'pmup'"),
        ("units['pump', 'B ^ é'] + unit['seal'] <= 2", "did you mean 'units'", "unit['seal']"),
        ("installed['pump', 'C']", "in subsystem 'pump', unknown component 'C'", "'C'"),
        ("installed['pump'] <= 1", "write installed['subsystem', 'component']", "installed['pump']"),
        ("units[pump] <= 1", "an index is a name in quotes", "pump"),
        ("units['pump'] + 1", "not a comparison", "units['pump'] + 1"),
        ("units['pump'] = 2", "write == to compare", "="),
        ("floor(units['pump']) <= 2", "unknown function 'floor'", "floor"),
        ("use['cost'].real <= open('x')", "is not allowed", "use['cost'].real"),
        ("cost <= 2", "write use['cost']", "cost"),
        ("1 <= 2", "names no decision", "1 <= 2"),
    ],
)
def test_a_faulty_rule_is_quoted_with_a_mark_under_the_fault(rule, words, marked):
    with pytest.raises(rapopt.InputError) as raised:
        rapopt.load(plant("units['seal'] >= 1", rule))
    first, quoted, marks = str(raised.value).splitlines()
    assert first.startswith("rules, rule 2: ") and words in first
    assert (quoted.strip(), quoted[marks.index("^") : len(marks)]) == (rule, marked)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"name": "x", "same_as": "pmup"}, "did you mean 'pump'"),
        ({"name": "x", "same_as": "x"}, "in a circle"),
        ({"name": "x", "same_as": "pump", "max_units": 2}, "can't go with max_units"),
        ({"name": "x", "max_units": 1, "components": [{"name": "A", "reliability": 0.5, "keep": 2}]}, "over max_units"),
    ],
)
def test_faulty_twins_and_kept_units_are_refused(change, words):
    with pytest.raises(rapopt.InputError, match=words):
        rapopt.load(plant(subsystems=[*plant()["subsystems"], change]))


def test_a_rule_holds_to_the_tolerance_of_a_limit_and_not_where_it_is_undefined():
    rules = [
        "0.1 * units['pump'] - 0.3 == 0",
        "0.1 * units['pump'] > 0.3",
        "units['seal', 'A'] / units['seal', 'A'] <= 9",
    ]
    rules.append(f"units['seal', 'A'] == 0 or {rules[-1]}")
    scored = rapopt.evaluate(plant(*rules), {"pump": {"A": 3}, "motor": {"A": 1}, "seal": {"B ^ é": 1}})
    assert (list(scored.violations), scored.feasible) == (rules[1:3], False)


@pytest.mark.parametrize(
    "text",
    [
        "tan(x)",
        "abs(x - 1) * max(x, 0.5, -x)",
        "min(x^2, x^-1)",
        "x if 0 < x <= 1 or not x > -1 else 2 - x",
        "(x == 1) + (x != 0)",
    ],
)
def test_intervals_hold_every_value_of_the_new_operations(text):
    term, ends = parse_formula(text).term, np.arange(-3, 3.1, 0.5)
    for low, high in itertools.combinations_with_replacement(ends, 2):
        with np.errstate(all="ignore"):
            span, values = term({"x": Interval(low, high)}, Interval), term({"x": np.linspace(low, high, 61)}, Points)
        assert not (values < span.low).any() and not (values > span.high).any()


def test_a_price_break_makes_more_units_cheaper():
    part = {"name": "A", "reliability": 0.5, "total": {"cost": "n * (1 if n >= 5 else 2.5)"}}
    problem = {"limits": {"cost": 6}, "subsystems": [{"name": "s", "components": [part], "max_units": 9}]}
    assert [rapopt.solve(problem, method).design[0].units for method in ("auto", "minlp")] == [{"A": 6}] * 2


def tunable(*rules, **keys):
    def subsystem(name, size):
        total = {"cost": f"n * {size} / sqrt(1 - reliability)"}
        return {
            "name": name,
            "max_units": 2,
            "components": [{"name": "u", "reliability": {"min": 0.5, "max": 0.98}, "total": total}],
        }

    return {
        "limits": {"cost": 16},
        "subsystems": [subsystem("a", 1), subsystem("b", 1.5)],
        "rules": list(rules),
        **keys,
    }


A, B = "parameter['a', 'u', 'reliability']", "parameter['b', 'u', 'reliability']"


@pytest.mark.parametrize("method", ["exact", "minlp"])
@pytest.mark.parametrize(
    ("rule", "holds"),
    [
        (f"{A} + {B} <= 1.7", lambda a, b, m, n: a + b <= 1.7),
        (f"{A} * {B} + {A} <= 1.55", lambda a, b, m, n: a * b + a <= 1.55),
        (f"{A} == {B}", lambda a, b, m, n: a == b),
        (f"units['a'] == 1 or {B} >= 0.93", lambda a, b, m, n: (m == 1) | (b >= 0.93)),
        ("unreliability['a'] >= 2 * unreliability['b']", lambda a, b, m, n: (1 - a) ** m >= 2 * (1 - b) ** n),
        ("subsystem_use['a', 'cost'] >= 9", lambda a, b, m, n: m / np.sqrt(1 - a) >= 9),
    ],
)
def test_rules_on_continuous_parameters_agree_with_a_fine_grid(rule, holds, method):
    a, b, m, n = np.meshgrid(*[np.linspace(0.5, 0.98, 481)] * 2, [1, 2], [1, 2], sparse=True)
    legal = holds(a, b, m, n) & (m / np.sqrt(1 - a) + 1.5 * n / np.sqrt(1 - b) <= 16)
    best = np.where(legal, 1 - (1 - (1 - a) ** m) * (1 - (1 - b) ** n), 1).min()
    found = rapopt.solve(tunable(rule), method)
    assert found.status == "optimal" and rapopt.evaluate(tunable(rule), found).feasible
    assert best * 0.97 <= found.unreliability_bound <= best * (1 + 1e-9)
    assert not [note for note in found.notes if "contradicted" in note]


@pytest.mark.parametrize("method", ["exact", "minlp", "local", "ga"])
@pytest.mark.parametrize(
    "blocks", [[], [{"name": "pair", "members": ["a", "c"], "required": 1}], [{"name": "pair", "either": ["b", "c"]}]]
)
def test_twins_share_their_continuous_parameters(blocks, method):
    problem = tunable(blocks=blocks)
    problem["subsystems"].append({"name": "c", "same_as": "a"})
    a, b, m, n = np.meshgrid(*[np.linspace(0.5, 0.98, 481)] * 2, [1, 2], [1, 2], sparse=True)
    (up, other), (cost, more) = (1 - (1 - a) ** m, 1 - (1 - b) ** n), (m / np.sqrt(1 - a), 1.5 * n / np.sqrt(1 - b))
    ways = [(up**2 * other, 2 * cost + more)] if not blocks else [((1 - (1 - up) ** 2) * other, 2 * cost + more)]
    ways = [(up * other, cost + more), (up**2, 2 * cost)] if blocks and "either" in blocks[0] else ways
    best = min(np.where(spent <= 16, 1 - works, 1).min() for works, spent in ways)
    if method == "minlp" and blocks and "either" in blocks[0]:
        with pytest.raises(rapopt.InputError, match="no Pyomo model"):
            rapopt.solve(problem, method)
        return
    found = rapopt.solve(
        problem, method, params={"evaluations": {"local": 8, "ga": 1500}[method]} if method in ("local", "ga") else {}
    )
    entries = {entry.subsystem: (entry.units, entry.parameters) for entry in found.design}
    assert entries.get("c", entries["a"]) == entries["a"] and found.unreliability_bound <= best * (1 + 1e-9)
    assert method in ("local", "ga") or (found.status == "optimal" and found.unreliability_bound >= best * 0.97)


def pair_rules(problem, count, seed):
    rng = random.Random(seed)
    parts = [[f"installed['{s.name}', '{c.name}']" for c in s.components] for s in problem.subsystems]
    return [
        rng.choice(["{} + {} <= 1", "{} <= {}"]).format(*map(rng.choice, rng.sample(parts, 2))) for _ in range(count)
    ]


@pytest.mark.parametrize("seed", range(2))
def test_many_rules_on_a_long_series_agree_with_highs(seed):
    problem = rapopt.generate(30, seed=seed)
    counted = " + ".join(f"units['{subsystem.name}']" for subsystem in problem.subsystems)
    problem = problem.with_rules(*pair_rules(problem, 30, seed), f"{counted} <= 80")
    native, linear = rapopt.solve(problem), rapopt.solve(problem, "milp")
    assert (native.status, linear.status, linear.notes) == ("optimal", "optimal", [])
    assert native.unreliability == pytest.approx(linear.unreliability, rel=2e-6)
    for options in ({"gap": 0.05}, {"method": "local", "params": {"evaluations": 3}}):
        rough = rapopt.solve(problem, **options)
        assert rough.unreliability_bound <= native.unreliability <= rough.unreliability * (1 + 2e-6)


def test_a_rule_can_need_a_mix_that_another_beats():
    """The menu is long enough to be pruned or priced, and the poor component is in no efficient mix."""
    parts = [{"name": f"c{kind}", "reliability": 0.5 + kind / 40, "uses": {"cost": 1 + kind / 7}} for kind in range(11)]
    parts.append({"name": "poor", "reliability": 0.4, "uses": {"cost": 2}})
    problem = {
        "limits": {"cost": 11},
        "subsystems": [{"name": "s", "mixing": True, "max_units": 8, "components": parts}],
    }
    rest = rapopt.solve({"limits": {"cost": 9}, "subsystems": [problem["subsystems"][0] | {"max_units": 7}]})
    found = rapopt.solve(problem | {"rules": ["installed['s', 'poor']"]})
    assert (found.status, found.unreliability) == ("optimal", pytest.approx(0.6 * rest.unreliability))


def test_a_rule_can_call_for_repairers_who_idle():
    spec = {"name": "s", "max_units": 2, "components": [{"name": "A", "mtbf": 900, "mttr": 9}], "crew": {"max": 4}}
    problem = {"mission_time": 1000, "subsystems": [spec], "rules": ["repairers['s'] >= 3"]}
    assert rapopt.solve(problem).design[0].repairers >= 3
    with pytest.raises(rapopt.InputError, match=r"set crew\.max"):
        rapopt.solve(problem | {"subsystems": [spec | {"crew": {}}]})


@pytest.mark.parametrize("rule", ["repairers['s'] == 3", "repairers['twin'] == 3", "subsystem_use['s', 'cost'] >= 3"])
def test_a_twin_has_the_idle_repairers_that_a_rule_asks_of_the_other(rule):
    parts, crew = [{"name": "A", "mtbf": 900, "mttr": 9}], {"max": 3, "uses": {"cost": 1}}
    specs = [{"name": "s", "max_units": 2, "components": parts, "crew": crew}, {"name": "twin", "same_as": "s"}]
    found = rapopt.solve({"mission_time": 1000, "subsystems": specs, "rules": [rule]})
    assert (found.status, [entry.repairers for entry in found.design]) == ("optimal", [3, 3])


def test_alternatives_are_not_parallel_branches_and_a_kept_unit_in_one_draws_a_warning():
    spec = {"max_units": 2, "common_cause": 0.1, "test_interval": 1000, "components": [{"name": "A", "mtbf": 3e5}]}
    problem = {"measure": "availability", "blocks": [{"name": "one", "either": ["a", "b"]}]}
    problem["subsystems"] = [spec | {"name": "a"}, spec | {"name": "b"}]
    assert not any(word in " ".join(rapopt.solve(problem).notes) for word in ("parallel", "redundant", "keep"))
    problem["subsystems"][0]["components"] = [{"name": "A", "mtbf": 3e3, "keep": 1}]
    assert "keep in subsystem 'a' leaves either no choice" in " ".join(rapopt.solve(problem).notes)


def test_the_longest_life_keeps_the_rules():
    spec = {"name": "s", "max_units": 5, "strategy": "cold", "components": [{"name": "A", "mtbf": 100}]}
    problem = {"mission_time": 1, "objective": "mttf", "subsystems": [spec], "rules": ["units['s'] < 4"]}
    assert rapopt.solve(problem).mttf == pytest.approx(300)


def test_a_time_limit_under_rules_leaves_a_legal_design_and_a_true_bound(ticking):
    problem = rapopt.generate(14, nested=True, seed=3)
    problem = problem.with_rules(*pair_rules(problem, 20, 3))
    best, ticks = rapopt.solve(problem), ticking(1e-4)
    found = rapopt.solve(problem, time_limit=0.3)
    assert ticks.seconds < 0.9 and rapopt.evaluate(problem, found).feasible
    assert found.unreliability_bound <= best.unreliability <= found.unreliability * (1 + 2e-6)


def test_the_native_engine_reads_a_users_pyomo_constraints():
    problem = rapopt.generate(12, nested=True)
    first, second = rapopt.solve(problem).design[:2]
    pair = [(entry.subsystem, *entry.units) for entry in (first, second)]
    model = rapopt.formulate(problem)
    model.apart = pyo.Constraint(expr=model.installed[pair[0]] + model.installed[pair[1]] <= 1)
    found = rapopt.solve(problem, model=model)
    ruled = rapopt.solve(problem.with_rules(f"installed{list(pair[0])} + installed{list(pair[1])} <= 1"))
    assert (found.status, found.method, found.unreliability) == ("optimal", "exact", ruled.unreliability)
    assert pyo.value(model.apart.body) <= 1


def test_a_saved_problem_keeps_its_rules_twins_and_alternatives(tmp_path):
    data = plant("units['pump'] <= 2", blocks=[{"name": "b", "either": ["motor", "seal"]}])
    data["subsystems"] += [{"name": "twin", "same_as": "pump"}]
    problem = rapopt.load(data | {"name": "saved", "defaults": {"strategy": {"name": "own", "unreliability": "q^n"}}})
    rapopt.save(problem, tmp_path / "saved.toml")
    assert rapopt.load(tmp_path / "saved.toml") == problem
    assert rapopt.Problem(subsystems=problem.subsystems, blocks=problem.blocks).subsystems == problem.subsystems


def test_the_commands_take_rules_and_the_pages_say_what_they_cost(cli):
    data = plant("units['pump'] <= 1", "units['seal'] <= 3", blocks=[{"name": "b", "either": ["motor", "spare"]}])
    data["subsystems"][2]["min_units"] = 0
    data["subsystems"] += [{"name": "spare", "same_as": "motor"}, {"name": "gland", "same_as": "pump"}]
    data["blocks"].append({"name": "sealing", "members": ["seal", "gland"], "required": 1})
    Path("plant.json").write_text(json.dumps(data))
    result = cli("solve plant.json --json -o solved.html -o solved.xlsx --rule", "units['seal'] == 0").json
    assert (
        result["rules"][-1],
        result["design"][-2]["units"] if result["design"][-2]["subsystem"] == "seal" else {},
    ) == ("units['seal'] == 0", {})
    page = Path("solved.html").read_text("utf-8")
    assert (page.count("has a cost"), page.count("costs nothing<")) == (2, 1)
    assert "In 2 subsystems, one failure stops the system" in page  # the gland has lost its backup
    assert "broken" in cli("evaluate plant.json solved.xlsx -o scored.html --rule", "units['gland'] == 2").out
    assert "rule: units['pump'] <= 1" in cli("check plant.json").out
    for line in ("front plant.json", "sweep plant.json --vary cost=6,12"):
        assert cli(f"{line} -o page.html").status == 0 and "Every design obeys" in Path("page.html").read_text("utf-8")
    ran = cli("solve plant.json -o none.html --rule", "units['gland'] == 2")
    assert ran.status == 1 and "No design obeys these rules together" in ran.out
    assert math.isfinite(cli("bound plant.json --json").json["bounds"]["rules"])
