"""Suites by name."""

import csv
from pathlib import Path

import pytest

import rapopt
from rapopt.lab.suites import catalogue


def test_fyffes_suite_is_the_33_weights_with_their_known_optima():
    rows = csv.DictReader((Path(__file__).parents[1] / "optima.csv").read_text().splitlines())
    known = {f"fyffe-mixing weight={r['weight']}": float(r["optimum"]) for r in rows if r["instance"] == "fyffe-mixing"}
    runs = rapopt.bench(rapopt.suite("fyffe"), lambda search: search.lower, runs=1).runs
    assert runs.weight_limit.tolist() == list(range(159, 192))
    assert dict(zip(runs.problem, runs.reference, strict=True)) == pytest.approx(known, abs=1e-9)


def test_a_family_runs_from_the_command_line_beside_a_problem(cli, tmp_path):
    (tmp_path / "ha-kuo-1").write_text("a file of that name is not the suite's problem")
    found = cli("bench karimi --suite networks --methods ga --runs 1 --evaluations 100 --json").json
    assert [row["problem"] for row in found["summary"]] == ["karimi", "ha-kuo-1", "ha-kuo-2", "network-15"]


def test_a_generated_suite_is_seeded():
    problems, arguments = rapopt.suite("random-limits"), catalogue().generated["random-limits"]["arguments"]
    assert (
        len({problem.name for problem in problems}) == len({str(problem.subsystems[0]) for problem in problems}) == 10
    )
    assert problems[2].subsystems == rapopt.generate(**arguments, seed=3).subsystems


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("--suite fyfe", "did you mean 'fyffe'"), ("--suite fyffe --limit weight=9", "sets weight itself")],
)
def test_a_wrong_suite_is_refused(cli, flags, cause):
    ran = cli(f"bench {flags}")
    assert (ran.status, cause in ran.err) == (2, True)


def test_the_list_has_every_family_and_suite(cli):
    out = cli("instances").out
    assert all(f"\n{name}" in f"\n{out}" for names in catalogue() for name in names)
    assert "not checked against a paper" in out
