"""Open-PSA files, against every state of their events."""

import itertools
import math
import random

import pytest

import rapopt

EVENTS = "".join(f'<define-basic-event name="{n}"><float value="0.1"/></define-basic-event>' for n in "abc")
A, B, C = (f'<basic-event name="{name}"/>' for name in "abc")


def gate(name, formula):
    return f'<define-gate name="{name}">{formula}</define-gate>'


@pytest.fixture
def tree(tmp_path):
    def write(gates, data=EVENTS, head=""):
        text = f'{head}<opsa-mef><define-fault-tree name="t">{gates}</define-fault-tree>'
        text += f"<model-data>{data}</model-data></opsa-mef>"
        (tmp_path / "tree.xml").write_text(text)
        return tmp_path / "tree.xml"

    return write


@pytest.mark.filterwarnings("ignore::rapopt.InputWarning")
@pytest.mark.parametrize("seed", range(25))
def test_random_trees(seed, tree):
    rng = random.Random(seed)
    chances = {f"e{k}": rng.choice([0.3, 0.05, 1e-4, 1e-13]) for k in range(rng.randint(3, 8))}
    gates, unused = {}, []
    for number in range(rng.randint(2, 7)):
        inputs = rng.sample([*chances, *gates], 3) + rng.choices(["on", "off", "e0"], k=rng.random() < 0.3)
        gates[f"g{number}"] = rng.randint(1, len(inputs)), inputs
        unused = [name for name in unused if name not in inputs] + [f"g{number}"]
    gates["top"] = rng.randint(1, len(unused)), unused

    def failed(name, state):
        return sum(failed(inner, state) for inner in gates[name][1]) >= gates[name][0] if name in gates else state[name]

    def chance(name, doubled=()):
        down = {event: q ** (1 + (event in doubled)) for event, q in chances.items()}
        states = (dict(zip(chances, own, strict=True)) for own in itertools.product((True, False), repeat=len(chances)))
        failing = (state for state in states if failed(name, state | {"on": True, "off": False}))
        return math.fsum(math.prod(down[e] if state[e] else 1 - down[e] for e in chances) for state in failing)

    def formula(least, inputs):
        tag = {1: "or", len(inputs): "and"}.get(least, "atleast")
        events = "".join(f'<event name="{name}"/>' for name in inputs)
        return f"<{tag}{f' min={str(least)!r}' * (tag == 'atleast')}>{events}</{tag}>"

    data = "".join(
        f'<define-basic-event name="{e}"><float value="{q}"/></define-basic-event>' for e, q in chances.items()
    )
    data += (
        '<define-house-event name="on"><constant value="true"/></define-house-event><define-house-event name="off"/>'
    )
    path = tree("".join(gate(name, formula(*own)) for name, own in gates.items()), data)
    if failed("top", dict.fromkeys(chances, False) | {"on": True, "off": False}) or not chance("top"):
        with pytest.raises(rapopt.InputError, match="whatever the design"):
            rapopt.load(path)
        return
    result = rapopt.solve(path)
    assert result.unreliability == pytest.approx(chance("top"), rel=1e-12, abs=0)
    for entry in result.blocks:
        assert entry.block not in gates or entry.unreliability == pytest.approx(chance(entry.block), rel=1e-12, abs=0)
    best = rapopt.solve(rapopt.load(path, max_units=2, limits={"units": len(result.design) + 2}))
    least = min(chance("top", pair) for pair in itertools.combinations(chances, 2))
    assert (best.status, best.unreliability) == ("optimal", pytest.approx(least, rel=1e-6, abs=0))


def test_a_beta_factor_splits_the_probability_and_takes_every_unit(tree):
    group = f"""<define-CCF-group name="g" model="beta-factor"><members>{A}{B}</members>
    <distribution><float value="0.1"/></distribution>
    <factor level="2"><float value="0.2"/></factor></define-CCF-group>"""
    path = tree(gate("top", f"<and>{A}{B}</and>") + group, "")
    assert rapopt.solve(path).unreliability == pytest.approx(0.02 + 0.98 * 0.08**2)
    assert rapopt.solve(rapopt.load(path, max_units=2)).unreliability == pytest.approx(0.02 + 0.98 * 0.08**4)


def test_laws_parameters_private_names_and_a_problem_file(tree, tmp_path):
    data = """<define-parameter name="rate" unit="hours-1"><float value="1e-3"/></define-parameter>
    <define-basic-event name="a">
    <exponential><parameter name="rate"/><system-mission-time/></exponential></define-basic-event>
    <define-basic-event name="b">
    <exponential><float value="1e-3"/><int value="50"/></exponential></define-basic-event>"""
    inner = f'<define-component name="in" role="private">{gate("top", f"<or>{B}{C}</or>")}</define-component>'
    tree(gate("top", f'<and>{A}<gate name="in.top"/></and>') + inner, data)
    (tmp_path / "p.toml").write_text("""mission_time = 200
    structure = { fault_tree = "tree.xml" }
    [[subsystems]]
    name = "c"
    max_units = 2
    components = [{ name = "x", reliability = 0.9, uses = { cost = 1 } }]""")
    result = rapopt.solve(tmp_path / "p.toml")
    assert result.unreliability == pytest.approx((1 - math.exp(-0.2)) * (1 - math.exp(-0.05) * 0.99))
    rapopt.save(result.problem, tmp_path / "saved.json")
    assert rapopt.evaluate(tmp_path / "saved.json", result).unreliability == result.unreliability


@pytest.mark.parametrize(
    ("gates", "data", "words"),
    [
        (gate("top", f"<not>{A}{B}</not>"), EVENTS, "gate 'top': its <not> has 2 inputs, and takes 1"),
        (gate("top", f"<inhibit>{A}{B}</inhibit>"), EVENTS, "gate 'top': <inhibit> gates are not taken"),
        (gate("top", f"<xor>{A}{A}</xor>"), EVENTS, "gate 'top': through its negations it never fails"),
        (gate("top", f"<or>{A}<not>{A}</not></or>"), EVENTS, "gate 'top': through its negations it always fails"),
        (gate("top", f'<cardinality min="2" max="1">{A}{B}</cardinality>'), EVENTS, "max should be from 2 to"),
        (gate("top", f'<or>{A}<gate name="g"/></or>') + gate("g", '<gate name="top"/>'), EVENTS, "top > g > top"),
        (gate("top", f'<or>{A}<gate name="nope"/></or>'), EVENTS, "unknown gate 'nope'"),
        (gate("top", f'<atleast min="3">{A}{B}</atleast>'), EVENTS, "gate 'top': min should be"),
        (gate("one", A) + gate("two", B), EVENTS, "'one', 'two' could each be the top"),
        (gate("top", A), "", "basic event 'a': it has no probability"),
        (gate("top", A), EVENTS.replace("0.1", "1.5"), "basic event 'a'.*from 0 to 1"),
        (gate("top", A), EVENTS.replace('<float value="0.1"/>', "<Gompertz/>"), "<Gompertz> is not taken"),
        (gate("top", A) + '<define-CCF-group name="g" model="BFR"/>', EVENTS, "unknown model 'BFR'"),
        (gate("top", A) + "<define-event-tree/>", EVENTS, "<define-event-tree> is not taken"),
        (gate("top", A) * 2, EVENTS, "defined twice"),
        (gate("top", "<or>" * 5000 + A + "</or>" * 5000), EVENTS, "more than 100 deep"),
        (
            "".join(gate(f"g{k}", f'<gate name="g{k + 1}"/>') for k in range(3000)) + gate("g3000", A),
            EVENTS,
            "100 deep",
        ),
        (gate("top", "<or>"), EVENTS, "line 1: is not valid XML"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_trees(tree, gates, data, words):
    with pytest.raises(rapopt.InputError, match=words):
        rapopt.load(tree(gates, data))


@pytest.mark.parametrize("entity", ['"text"', 'SYSTEM "other.txt"'])
def test_entities_are_never_expanded(tree, entity):
    with pytest.raises(rapopt.InputError, match="entities"):
        rapopt.load(tree(gate("top", f"<label>&x;</label>{A}"), head=f"<!DOCTYPE opsa-mef [<!ENTITY x {entity}>]>"))


def test_a_private_name_belongs_to_its_innermost_container_alone(tree):
    private = '<define-basic-event name="{}" role="private"><float value="0.5"/></define-basic-event>'
    inner = '<define-component name="in">{}</define-component>'
    top = gate("top", f'<and>{A}<gate name="g"/></and>') + private.format("a")
    path = tree(top + inner.format(gate("g", f"<or>{A}{B}{C}</or>")))
    assert rapopt.solve(path).unreliability == pytest.approx(0.5 * (1 - 0.9**3))
    # With no public event of the name, the outer one is all that can be meant.
    path = tree(top + inner.format(gate("g", f"<or>{A}{B}{C}</or>")), EVENTS.replace(EVENTS[: len(EVENTS) // 3], ""))
    with pytest.warns(rapopt.InputWarning, match=r"'a' is not known in its container, and was taken as 't\.a'"):
        assert rapopt.solve(path).unreliability == pytest.approx(0.5)
