"""Open-PSA laws, arithmetic, common-cause groups, spellings and files, against closed forms and SCRAM."""

import itertools
import math
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

import rapopt

pytestmark = pytest.mark.filterwarnings("ignore::rapopt.InputWarning")

HOURS, TIME = 1000, "<system-mission-time/>"
A, B, C = (f'<basic-event name="{name}"/>' for name in "abc")


def x(tag, *arguments, **attributes):
    inside = "".join(own if isinstance(own, str) else f'<float value="{own}"/>' for own in arguments)
    keys = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{tag}{keys}>{inside}</{tag}>"


def top(formula):
    return x("define-gate", formula, name="top")


def events(**values):
    return "".join(x("define-basic-event", value, name=name) for name, value in values.items())


def model(*definitions):
    return x("opsa-mef", x("define-fault-tree", *definitions, name="t"))


def q(exponent):
    return -math.expm1(-exponent)


def repaired_after_one_test():
    """Found failed at 900 hours, it is down 100 later unless it is mended at some moment and lasts from then on."""
    back = 0.02 / (0.02 - 1e-3) * (math.exp(-0.1) - math.exp(-2))
    return q(0.9) * (1 - back) + (1 - q(0.9)) * q(0.1)


def imperfect_test(available, first):
    """It is never mended, and a test of 10 hours harms it one time in 20."""
    return x("periodic-test", 1e-4, 2e-3, 0, 2000, first, 0.05, 10, x("bool", value=available), 0.9, 0.01, TIME)


VALUES = {
    "exponential": (x("exponential", 2e-4, TIME), q(0.2)),
    "Weibull": (x("Weibull", 4000, 1.5, 0, TIME), q(0.25**1.5)),
    "shifted Weibull": (x("Weibull", 4000, 2, 200, TIME), q(0.2**2)),
    "GLM": (x("GLM", 0.01, 1e-4, 9e-4, TIME), 0.1 - 0.09 * math.exp(-1)),
    "before the first test": (x("periodic-test", 1e-4, 300, 1500, TIME), q(0.1)),
    "tested": (x("periodic-test", 1e-3, 300, 50, TIME), q(0.05)),
    "tested and repaired": (x("periodic-test", 1e-3, 0.02, 500, 900, TIME), repaired_after_one_test()),
    "imperfect test": (imperfect_test("true", 900), 1 - 0.95 * math.exp(-0.099 - 0.02)),
    "sums": (x("div", x("sub", x("add", 1, 2, 3), 4, 0.5), 5, 2), 0.15),
    "products": (x("mul", x("pow", 0.5, 3), x("sqrt", 4), x("abs", x("neg", 0.1))), 0.025),
    "functions": (x("div", x("log", x("exp", 0.3)), x("log10", 100), x("pi")), 0.15 / math.pi),
    "selection": (x("mean", x("min", 0.4, 0.2), x("max", 0.1, 0.3), x("div", x("floor", 1.9), 10)), 0.2),
    "condition": (x("ite", x("gt", TIME, 500), 0.3, 0.1), 0.3),
    "switch": (x("switch", x("case", x("lt", 2, 1), 0.1), x("case", x("leq", 1, 1), 0.2), 0.3), 0.2),
    "parameter": (x("exponential", x("mul", x("parameter", name="rate"), 3), x("div", TIME, 2)), q(0.15)),
    "lognormal": (x("lognormal-deviate", -4, 0.5), math.exp(-4 + 0.125)),
    "error factor": (x("lognormal-deviate", 0.01, 3, 0.95), 0.01),
    "histogram": (x("histogram", 0, x("bin", 0.2, 1), x("bin", 0.4, 3)), 0.25),
}
RATE = x("define-parameter", 1e-4, name="rate")
MODELS = {name: (model(top(A), RATE, events(a=value)), chance) for name, (value, chance) in VALUES.items()}

GATES = {
    "not": (x("and", A, x("not", B)), 0.1 * 0.8),
    "nand": (x("nand", A, B), 0.98),
    "nor": (x("nor", A, B, C), 0.9 * 0.8 * 0.7),
    "xor": (x("xor", A, B), 0.1 * 0.8 + 0.9 * 0.2),
}
MODELS |= {name: (model(top(gate), events(a=0.1, b=0.2, c=0.3)), chance) for name, (gate, chance) in GATES.items()}


def group(kind, factors, distribution=0.1):
    levels = (x("factor", value, level=level) for level, value in factors.items())
    parts = x("members", A, B, C), x("distribution", distribution), x("factors", *levels)
    return top(x("atleast", A, B, C, min=2)) + x("define-CCF-group", *parts, name="g", model=kind)


def two_of_three(one, two, three):
    """From the chances of a shock that takes just that many."""
    return 1 - (1 - two) ** 3 * (1 - three) * ((1 - one) ** 3 + 3 * one * (1 - one) ** 2)


MGL = {2: 0.2, 3: 0.25}
MODELS |= {
    "beta": (model(group("beta-factor", {3: 0.2})), two_of_three(0.08, 0, 0.02)),
    "MGL": (model(group("MGL", MGL)), two_of_three(0.08, 0.1 * 0.2 * 0.75 / 2, 0.1 * 0.2 * 0.25)),
    "MGL of a law": (
        model(group("MGL", MGL, x("exponential", 1e-3, TIME))),
        two_of_three(0.8 * q(1), 0.075 * q(1), 0.05 * q(1)),
    ),
    "alpha": (
        model(group("alpha-factor", {1: 0.7, 2: 0.2, 3: 0.1})),
        two_of_three(0.07 / 1.4, 0.02 / 1.4, 0.03 / 1.4),
    ),
    "phi": (model(group("phi-factor", {1: 0.7, 2: 0.2, 3: 0.1})), two_of_three(0.07, 0.02, 0.01)),
}


@pytest.fixture
def written(tmp_path):
    def write(text, name="tree.xml"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def chance_of(source, hours=HOURS):
    return rapopt.solve(rapopt.load(source, mission_time=hours)).unreliability


@pytest.mark.parametrize("name", MODELS)
def test_closed_forms(name, written):
    text, chance = MODELS[name]
    assert chance_of(written(text)) == pytest.approx(chance, rel=1e-12)


@pytest.mark.skipif(not shutil.which("scram"), reason="needs SCRAM")
@pytest.mark.parametrize("name", [*MODELS, "in a later test", "between later tests"])
def test_scram_agrees(name, written):
    first, available = (95, "false") if name == "in a later test" else (40, "true")
    law = x("periodic-test", 1e-4, 2e-3, 0.01, 300, first, 0.05, 10, x("bool", value=available), 0.9, 0.01, TIME)
    path = written(MODELS[name][0] if name in MODELS else model(top(A), events(a=law)))
    command = ["scram", "--bdd", "--probability", "true", "--ccf", "true", "--mission-time", str(HOURS), path]
    report = ElementTree.fromstring(subprocess.run(command, capture_output=True, check=True).stdout)
    assert chance_of(path) == pytest.approx(float(report.find(".//sum-of-products").get("probability")), rel=6e-6)


@pytest.mark.parametrize(
    ("tag", "keys", "occurs"),
    [
        ("xor", {}, lambda *failed: sum(failed) % 2),
        ("cardinality", {"min": 1, "max": 2}, lambda *failed: 1 <= sum(failed) <= 2),
        ("iff", {}, lambda a, b: a == b),
        ("imply", {}, lambda a, b: b or not a),
    ],
)
def test_further_gates(tag, keys, occurs, written):
    chances = [0.1, 0.2, 0.3][: 2 if tag in ("iff", "imply") else 3]
    states = (state for state in itertools.product((0, 1), repeat=len(chances)) if occurs(*state))
    chance = sum(math.prod(p if failed else 1 - p for p, failed in zip(chances, own, strict=True)) for own in states)
    text = model(top(x(tag, *[A, B, C][: len(chances)], **keys)), events(a=0.1, b=0.2, c=0.3))
    assert chance_of(written(text)) == pytest.approx(chance)


def test_only_an_event_whose_failure_can_help_is_left_without_a_choice(written):
    path = written(MODELS["not"][0])
    best = rapopt.solve(rapopt.load(path, max_units=3))
    assert best.unreliability == pytest.approx(0.1**3 * 0.8)
    assert any("a failure of 'b' can prevent the top event" in note for note in best.notes)
    with pytest.raises(rapopt.InputError, match="a failure of 'b' can prevent"):
        rapopt.load({"structure": {"fault_tree": path}, "subsystems": [{"name": "b", "max_units": 2}]})


@pytest.mark.parametrize("name", ["shifted Weibull", "GLM", "tested", "condition", "parameter", "MGL of a law"])
def test_a_sweep_of_the_mission_time_is_as_fresh_solves(name, written):
    path, times = written(MODELS[name][0]), [310, 1000, 7777]
    swept = rapopt.sweep(rapopt.load(path, mission_time=HOURS), {"mission_time": times})
    assert [own.unreliability for own in swept] == pytest.approx([chance_of(path, time) for time in times], rel=1e-12)
    assert not any("taken to hold" in note for own in swept for note in own.notes)


def test_a_scenarios_own_time_is_refused_or_noted_where_the_tree_was_read_for_one(written):
    def loaded(name):
        scenarios = [{"name": "long", "mission_time": 2 * HOURS}]
        return rapopt.load(written(MODELS[name][0]), mission_time=HOURS, scenarios=scenarios)

    assert rapopt.solve(loaded("Weibull")).unreliability == pytest.approx(q(0.5**1.5))
    with pytest.raises(rapopt.InputError, match="mission_time can't go with the bare reliability in subsystem 'a'"):
        loaded("GLM")
    assert any("split at the problem's own mission time" in note for note in loaded("MGL of a law").notes)


@pytest.mark.parametrize(
    ("plain", "spelt"),
    [
        ("opsa-mef>", "open-psa>"),
        ("<opsa-mef>", '<opsa-mef xmlns="urn:example">'),
        ('"false"', '"0"'),
        ('"true"', '" 1 "'),
        ('"0.1"', '" +1.E-1 "'),
        ('"0.2"', '".20"'),
        ('min="2"', 'min=" +02"'),
        (A, '<event name=" a " type=" basic-event "/>'),
    ],
)
def test_spellings(plain, spelt, written):
    houses = [x("define-house-event", x("constant", value=value), name=value[0]) for value in ("true", "false")]
    vote = x("and", x("atleast", A, B, C, min=2), x("house-event", name="t"))
    text = model(top(x("or", vote, x("house-event", name="f"))), *houses, events(a=0.1, b=0.2, c=0.3))
    assert plain in text
    assert chance_of(written(text.replace(plain, spelt))) == pytest.approx(0.02 + 0.03 + 0.06 - 2 * 0.006)


@pytest.mark.parametrize(
    ("definitions", "words"),
    [
        (top(A) + events(a=x("div", 1, 0)), "basic event 'a': <div> of 1, 0 has no value"),
        (top(A) + events(a=x("add", 0.7, 0.7)), "basic event 'a': a probability should be a number, from 0 to 1"),
        (top(A) + events(a=x("float", value="0.0_1")), "should be a number, not '0.0_1'"),
        (top(A) + events(a=x("Weibull", 100, 2, TIME)), "<Weibull> has 3 arguments"),
        (top(A) + events(a=x("Weibull", 100, 0, 0, TIME)), "a shape should be a number, over 0"),
        (top(A) + events(a=imperfect_test("true", 900).replace('"2000"', '"5"')), "lasts longer than the interval"),
        (group("MGL", {3: 0.1}), "CCF group 'g': its factors should have each level once"),
        (group("phi-factor", {1: 0.5, 2: 0.2}), "CCF group 'g': its factors add up to 0.7"),
    ],
    ids=lambda value: value[-30:],
)
def test_bad_values(definitions, words, written):
    with pytest.raises(rapopt.InputError, match=words):
        chance_of(written(model(definitions)))


def test_several_files_are_one_model(written, cli):
    tree = written(model(top(x("and", A, B))))
    data = written(x("opsa-mef", x("model-data", events(a=0.1, b=0.2))), "data.xml")
    problem = written('structure = { fault_tree = ["data.xml", "tree.xml"] }', "problem.toml")
    assert [chance_of(source) for source in ([tree, data], problem)] == pytest.approx([0.02, 0.02])
    assert "unreliability  0.02\n" in cli("solve tree.xml data.xml --strict")[1]
    for files, words in {
        (tree,): "if its data is in another file, name that file too",
        (tree, data, data): "data.xml: is named twice",
        (tree, data, written(data.read_text(), "again.xml")): "defined twice, here and in .*data.xml",
        (tree, written("\n", "empty.xml")): "empty.xml: is empty",
        (tree, problem): "are several problems",
    }.items():
        with pytest.raises(rapopt.InputError, match=words):
            rapopt.load(files)
