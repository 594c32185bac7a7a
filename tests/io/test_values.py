"""Units in problem files, and values that nothing could print or save."""

import itertools
import json

import pandas as pd
import pytest
from samples import one

import rapopt
from rapopt.io.cells import cleaned, cleaned_texts
from rapopt.problem.quantities import bare_number

HUGE, HALF = 10**5000, "a\ud800"


def test_units_in_a_problem_file():
    problem = rapopt.load(
        {
            "mission_time": "1y",
            "limits": {"cost": "$50k", "weight": "20 kg"},
            "defaults": {"switch": {"reliability": "99.9%"}},
            "subsystems": [
                {
                    "name": "1y",
                    "components": [
                        {
                            "name": "a",
                            "mtbf": "5 years",
                            "mttr": "90 min",
                            "uses": {"cost": "$1,200", "weight": "500 g"},
                        },
                        {"name": "b", "failure_rate": {"min": "20 FIT", "max": "3 per 10^6 h"}, "uses": {"cost": 7}},
                    ],
                }
            ],
            "measure": "point_availability",
        }
    )
    (subsystem,), (a, b) = problem.subsystems, problem.subsystems[0].components
    assert (problem.mission_time, problem.limits) == (8760, {"cost": 50000, "weight": 20})
    assert (problem.resource_units, subsystem.name, subsystem.switch.reliability) == (
        {"cost": "$", "weight": "kg"},
        "1y",
        0.999,
    )
    assert (a.mtbf, a.mttr, a.uses) == (43800, 1.5, {"cost": 1200, "weight": 0.5})
    assert (b.failure_rate.min, b.failure_rate.max) == (2e-8, 3e-6)
    assert rapopt.Component(name="c", mtbf="2 weeks").mtbf == 336


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("5 cycles", "the unit 'cycles'"),
        ("6m", "the unit 'm'"),
        ("5 ms", "the unit 'ms'"),
        ("1,200 h", "could be 1200 or 1.2"),
        ("long", "a number"),
    ],
)
def test_a_doubtful_unit_is_refused_with_its_place(text, words):
    with pytest.raises(rapopt.InputError, match=f"component 'c', mtbf: .*{words}"):
        rapopt.load(one({"mtbf": text}))


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("p.toml", 'name = "x"\nmission_time = 1y', "line 2: is not valid TOML at 'mission_time = 1y': a value should"),
        ("p.toml", "a = 1\na = 2\n", "line 2: .* given twice"),
        ("p.toml", "name = “x”\n", "curly quotes"),
        ("p.json", '{"name": "x",\n}', "line 2: .* no comma should follow"),
        ("p.json", '{"subsystems": [', "ends too soon"),
        ("p.json", '{"a": 1, "a": 2}', "the key 'a' is there twice"),
        ("p.json", '{"a": 1, "a": "\\u003a"}', "the key 'a' is there twice"),
        ("p.json", '{"b": [{"a": ":", "a": ":"}]}', "the key 'a' is there twice"),
    ],
)
def test_a_syntax_error_is_told_in_plain_words(tmp_path, name, text, words):
    (tmp_path / name).write_text(text, "utf-8")
    with pytest.raises(rapopt.InputError, match=words):
        rapopt.load(tmp_path / name)


def spoilings(data, bad):
    """The data with each key, and each value, replaced in turn."""
    yield bad
    if isinstance(data, dict):
        yield {**data, bad: 1}
        for key, value in data.items():
            yield from ({**data, key: spoilt} for spoilt in spoilings(value, bad))
    elif isinstance(data, list):
        yield from ([spoilt, *data[1:]] for spoilt in spoilings(data[0], bad))


@pytest.mark.parametrize("bad", [HUGE, HALF], ids=["huge", "half"])
def test_huge_integers_and_lone_surrogates_anywhere(bad):
    data = one({"mtbf": 9, "total": {"weight": "n"}}, required=1, strategy=["active"]) | {
        "format": 1,
        "name": "p",
        "limits": {"cost": 5},
        "defaults": {"min_units": 1},
        "blocks": [{"name": "b", "members": ["s"], "required": 1}],
        "structure": {"paths": [["b"]]},
        "resource_units": {"cost": "$"},
        "reference": {"notes": ["x"]},
    }
    design = [{"subsystem": "s", "units": {"c": 1}, "activities": ["x"]}]
    attempts = [
        *(lambda spoilt=spoilt: rapopt.load(spoilt) for spoilt in spoilings(data, bad)),
        *(lambda spoilt=spoilt: rapopt.evaluate(data, spoilt) for spoilt in spoilings(design, bad)),
        *(lambda key=key: rapopt.load(data, **{key: bad}) for key in ("mission_time", "max_units", "measure", "rows")),
        lambda: rapopt.load(data, limits={"cost": bad}),
        lambda: rapopt.load(pd.DataFrame([["s", bad, 0.9]], columns=["subsystem", "part", "r"], dtype=object)),
    ]
    for attempt in attempts:
        with pytest.raises(rapopt.InputError) as refusal:
            attempt()
        assert len(str(refusal.value).encode()) < 600


@pytest.mark.parametrize("digits", [400, 5000])
def test_huge_integers_in_files_and_flags(cli, tmp_path, digits):
    huge = "9" * digits
    files = {
        "p.json": json.dumps(one({"mtbf": 77})).replace("77", huge),
        "f.json": json.dumps(one({"mtbf": 7, "total": {"weight": huge[:-1]}})),
        "p.toml": f"mission_time = {huge}",
        "x.toml": f"format = 0x{huge}",
        "p.csv": f"subsystem,part,r,required\na,b,0.9,{huge}",
        "d.json": f'{{"1": {{"A": {huge}}}}}',
        "d.csv": f"subsystem,part,units\n1,A,{huge}",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    lines = [f"evaluate fyffe {name}" if name[0] == "d" else f"solve {name}" for name in files]
    lines += [
        f"solve fyffe {flag}{huge}"
        for flag in ("--limit cost=", "--mission-time ", "--target ", "--max-units ", "--seed ")
    ]
    lines += [f"solve fyffe --method ga --param population={huge}", f"sweep fyffe --vary cost=1:{huge}"]
    for line in lines:
        ran = cli(line)
        assert (ran.status, "sys." in ran.err) == (2, False), line[:40]


@pytest.mark.parametrize(
    "formula", ["~" * 399 + "n", "not " * 99 + "m", "(" * 199 + "n" + ")" * 199 + "[", "1if n", "n\0"]
)
def test_formulas_that_strain_the_parser(formula):
    with pytest.raises(rapopt.InputError, match=r"total\.weight"):
        rapopt.load(one({"mtbf": 7, "total": {"weight": formula}}))


@pytest.mark.parametrize(
    ("text", "value"),
    [("1200", 1200), ("12.5", 12.5), ("0.0125", 0.0125), *((text, None) for text in ("1.200", "1,5", "1e3", "٣", ""))],
)
def test_only_a_number_beyond_doubt_is_bare(text, value):
    assert bare_number(text) == value


def test_a_row_is_cleaned_as_its_cells_are():
    texts = ["a", "a b", "", " a", "a  b", "a\tb", "a\n", '="07"', "'=1", "\u200ba", "e\u0301", "\x1c"]
    for row in itertools.product(texts, repeat=3):
        assert cleaned_texts(list(row)) == list(map(cleaned, row))
