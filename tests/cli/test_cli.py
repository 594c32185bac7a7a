import subprocess
import sys

import pytest

import rapopt
from rapopt.cli.main import app

CONTRACT = {
    "status",
    "reliability",
    "unreliability",
    "bound",
    "unreliability_bound",
    "gap",
    "uses",
    "design",
    "mttf",
    "standard_error",
    "method",
    "solver",
    "seed",
    "seconds",
    "version",
}


def test_solve_prints_a_design_and_its_json_has_the_contracts_keys(cli):
    ran = cli("solve coit-liu")
    assert (ran.status, ran.err) == (0, "")
    assert all(words in ran.out for words in ("optimal", "0.4465811662", "3 x A, cold", "100.0%"))
    data = cli("solve coit-liu --json --limit weight=180").json
    assert set(data) >= CONTRACT
    assert set(data["design"][0]) >= {"subsystem", "units", "strategy", "activities", "parameters", "unreliability"}
    assert data["reliability"] == rapopt.solve(rapopt.load("coit-liu").with_limits(weight=180)).reliability


def test_no_design_exits_with_1(cli):
    ran = cli("solve fyffe --limit cost=20")
    assert ran.status == 1
    assert "cost from 20 to at least 34" in ran.out
    assert cli("solve fyffe --minimize cost --target 0.99 --json").json["best_reachable"] == pytest.approx(0.9700150023)
    assert [cli(f"{command} fyffe --limit cost=20").status for command in ("bound", "front")] == [1, 1]


@pytest.mark.parametrize(
    "line",
    [
        "solve nowhere.toml",
        "solve coit-lui",
        "solve .",
        "solve fyffe --limit cost",
        "solve fyffe --limit cost=1,200",
        "solve fyffe --limit cost=-1",
        "solve fyffe --limit volume=3",
        "solve fyffe --time-limit nan",
        "solve fyffe --gap -1",
        "solve fyffe --method simplex",
        "solve fyffe --method no.such:thing",
        "solve fyffe --minimize cost",
        "solve fyffe --seed -1",
        "solve fyffe --output no/such/folder.json",
        "solve fyffe --output r.docx",
        "solve fyffe --param population=3",
        "solve fyffe --warm-start nothing",
        "solve fyffe --method ga --solver scip",
        "solve zoulfaghari --method milp",
        "sweep fyffe",
        "sweep fyffe --vary weight=1:9:0",
        "sweep fyffe --vary weight=1:1e12",
        "sweep fyffe --vary size=1:3",
        "front fyffe --over size",
        "front fyffe --points 0",
        "front overspeed --method exact",
        "front fakhredaie",
        "bench",
        "bench fyffe --methods gaa",
        "bench fyffe --runs 0",
        "tune fyffe --method exact",
        "tune fyffe --factor mutation=1",
        "generate --subsystems 0",
        "export fyffe",
        "export fakhredaie -o m.nl",
        "evaluate fyffe nothing.json",
    ],
)
def test_bad_arguments_exit_with_2(cli, line):
    ran = cli(line)
    assert (ran.status, ran.out) == (2, "")
    assert ran.err.splitlines()[-1].startswith("error: ")


@pytest.mark.parametrize("name", ["activities", "zoulfaghari", "fyffe-mixing"])
def test_saved_results_can_be_evaluated(cli, name):
    solved = cli(f"solve {name} --json -o r.json -o r.csv -o r.xlsx").json
    for suffix in ("json", "csv", "xlsx"):
        scored = cli(f"evaluate {name} r.{suffix} --json")
        assert (scored.json["reliability"], scored.json["feasible"]) == (solved["reliability"], True)
        assert scored.json["notes"] == solved["notes"]
    assert "cost" in cli(f"evaluate {name} r.json --limit cost=50 --json").json["violations"]


def test_sweep_takes_decimal_steps_to_the_end(cli):
    swept = cli("sweep fyffe --vary weight=169.8:170:0.1 --json").json
    assert [result["limits"]["weight"] for result in swept] == [169.8, 169.9, 170]


def test_front_prints_a_summary_and_json_has_every_point(cli):
    assert len(cli("front coit-liu --over cost,weight --no-limits").out.splitlines()) < 25
    data = cli("front coit-liu --over cost --json").json
    assert data["complete"]
    assert data["points"][-1]["reliability"] == pytest.approx(0.4465811662)


@pytest.mark.parametrize("file", ["p.toml", "p.csv", "p.xlsx"])
def test_init_writes_a_problem_and_the_command_that_solves_it(cli, file):
    command = cli(f"init {file} --json").json["next"]
    assert cli(command.removeprefix("rapopt "), "--json").json["status"] == "optimal"
    assert "already there" in cli(f"init {file}").err


def test_generated_and_built_in_problems_round_trip(cli, tmp_path):
    cli("generate --subsystems 7 --seed 4 -o g.toml")
    assert rapopt.load("g.toml") == rapopt.generate(7, seed=4)
    for listed in {row["family"]: row for row in cli("instances --json").json}.values():
        (tmp_path / "copy.toml").write_text(cli("instances", listed["name"]).out)
        assert rapopt.load("copy.toml") == rapopt.load(listed["name"])


def test_solvers(cli):
    found = {solver["name"]: solver["found"] for solver in cli("solvers --json").json}
    assert found["highs"] and found["scip"] and "couenne" in found


def test_an_own_function_may_print_without_spoiling_json(cli, tmp_path):
    (tmp_path / "talkative.py").write_text(
        "import os\ndef run(s):\n    print('hi'); os.write(1, b'ho'); return s.lower\n"
    )
    assert cli("solve fyffe --method talkative:run --json").json["uses"] == {"cost": 37, "weight": 77}


@pytest.mark.parametrize("command", [command.callback.__name__ for command in app.registered_commands])
def test_every_help_has_an_example(cli, command):
    assert f"Example: rapopt {command}" in cli(f"{command} --help").out


def test_a_plain_solve_imports_nothing_heavy():
    code = "import sys, rapopt.cli.main; rapopt.solve('activities'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pyomo", "pandas", "numba", "scipy", "matplotlib"} & set(loaded)


def test_a_leftover_folder_that_hides_an_editable_install_is_named(tmp_path):
    (tmp_path / "rapopt").mkdir()
    # As an editable install's finder does, this still finds the subpackages.
    code = f"import rapopt; rapopt.__path__ = [*rapopt.__path__, {rapopt.__path__[0]!r}]; import rapopt.cli.main"
    ran = subprocess.run([sys.executable, "-ESc", code], cwd=tmp_path, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr.count("\n")) == (2, 1)
    assert f"{tmp_path / 'rapopt'} hides this install" in ran.stderr
