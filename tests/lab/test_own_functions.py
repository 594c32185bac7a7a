"""A user's function: its keywords, its exceptions and its tuning."""

import json
import sys

import pytest

import rapopt

MODULE = """\
def sample(search, batch=10, *, rounds: int = 2, patience=3):
    for _ in range(rounds):
        search.evaluate(search.random(batch))


def helper(value):
    return 1 / value


def broken(search, divisor=0):
    search.evaluate(search.random(500))
    helper(divisor)
"""
PLACE = "ZeroDivisionError: division by zero (own_methods.py, line 7, in helper)"


@pytest.fixture
def cli(cli, tmp_path, monkeypatch):
    (tmp_path / "own_methods.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    yield cli
    sys.modules.pop("own_methods", None)


@pytest.mark.parametrize("command", ["solve karimi", "front karimi --over cost"])
def test_keywords_reach_the_function(command, cli):
    line = f"{command} --json --method own_methods:sample --param batch=7 --param rounds=1e1"
    found = cli(line, "--param", "patience=1").json  # its own, and so not rapopt's stopping rule
    assert (found["evaluations"], found["method"]) == (70, "sample")
    assert cli(line, "--param", "evaluations=30").json["evaluations"] == 30
    assert "did you mean 'batch'" in cli(line, "--param", "bach=3").err


def test_a_setting_goes_to_the_methods_that_have_it(cli):
    line = "bench karimi --methods own_methods:sample,ga --runs 2 --evaluations 200 --json --param batch=7"
    found = cli(line, "--param", "sample.rounds=3").json
    assert [(row["evaluations"], row["budget"]) for row in found["summary"]] == [
        (21, "200 evaluations"),
        (200, "200 evaluations"),
    ]
    assert json.loads(found["runs"][0]["settings"])["batch"] == 7
    assert found["notes"] == [
        "the setting 'batch' does not apply to 'ga'",
        "own_methods:sample ended early: it spent as few as 21 of its 200 evaluations",
    ]
    assert [cli(line, "--param", wrong).status for wrong in ("nobody=1", "ga.batch=1")] == [2, 2]


def test_any_value_may_be_a_keyword_and_tells_runs_apart(tmp_path):
    def algorithm(search, **options):
        search.evaluate(search.random(options["size"]()))

    for size in (lambda: 3, lambda: 4):
        rapopt.bench("karimi", algorithm, runs=1, params={"size": size}, store=tmp_path / "runs.db")
    assert rapopt.Campaign.load(tmp_path / "runs.db").summary().evaluations.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("solve karimi --method", 2),
        ("front karimi --method", 2),
        ("sweep karimi --vary weight=120 --method", 2),
        ("tune karimi --runs 1 --factor divisor=0:2 --method", 2),
        ("bench karimi --runs 2 --methods", 1),
    ],
)
def test_an_exception_is_one_line_with_its_place(line, status, cli):
    ran = cli(line, "own_methods:broken")
    assert ran.status == status
    assert [text.endswith(PLACE) for text in ran.err.splitlines()] == [True]


def test_a_campaign_with_some_good_runs_succeeds(cli):
    ran = cli("bench karimi --runs 1 --evaluations 600 --methods own_methods:broken,ga")
    assert ran.status == 0
    assert PLACE in ran.out


def test_an_exception_inside_a_library_is_placed_in_the_users_code(cli):
    ran = cli("solve karimi --method own_methods:sample --param batch=-1")
    assert ran.err.endswith("(own_methods.py, line 3, in sample)\n")


def test_python_gets_the_exception_itself():
    with pytest.raises(ZeroDivisionError):
        rapopt.solve("karimi", lambda search: 1 / 0)


def test_a_module_that_fails_to_import_shows_its_line(cli, tmp_path):
    (tmp_path / "own_methods.py").write_text("import math\nmath.sqrt(-1)\n")
    assert "(own_methods.py, line 2, in <module>)" in cli("solve karimi --method own_methods:any").err


def test_tuning_finds_the_best_of_a_functions_keywords():
    parts = [{"name": "part", "reliability": 0.1, "uses": {"cost": 1}}]
    problem = {"limits": {"cost": 30}, "subsystems": [{"name": "only", "max_units": 30, "components": parts}]}

    def peaked(search, share, steps=1):
        assert isinstance(steps, int)
        search.evaluate([1 - 2 * (share - 0.6) ** 2 - 0.02 * abs(steps - 9)] * search.upper)

    tuning = rapopt.tune(problem, peaked, {"share": (0, 1), "steps": (1, 9)}, runs=1, confirm=2)
    assert tuning.recommended == {"share": pytest.approx(0.6, abs=0.06), "steps": 9}
    assert "share has no default" in tuning.notes[0]
    with pytest.raises(rapopt.InputError, match="its keywords are 'share', 'steps'"):
        rapopt.tune(problem, peaked)
