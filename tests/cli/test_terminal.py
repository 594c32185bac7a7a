import sys

import pytest

import rapopt
from rapopt.cli import layout
from rapopt.cli.progress import standing_text

NUMBERS = ["0.9999912345", "1 - 1.2345e-12", "0.9465 ± 0.0012", "-3.33104e-16", "1,234,567.89"] * 2


@pytest.mark.parametrize("columns", [40, 80])
def test_no_number_breaks_across_lines(capsys, monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    layout.table(["name", *["a long header"] * len(NUMBERS)], [["a name of many words " * 3, *NUMBERS]])
    layout.say(" and ".join(NUMBERS))
    out = capsys.readouterr().out.replace("\x1b[1m", "").replace("\x1b[0m", "")
    assert max(map(len, out.splitlines())) <= columns
    assert [out.count(number) for number in NUMBERS] == [4] * len(NUMBERS)


@pytest.mark.parametrize(
    ("goal", "opening"),
    [
        ({}, "unreliability: best 0.029985, bound 0.029985"),
        ({"minimize": "cost", "target": 0.9}, "cost: best {0.uses[cost]:.7g}, bound"),
        ({"failure_cost": 500}, "total cost: best {0.total_cost:.7g}, bound"),
    ],
)
def test_a_solves_standing_is_in_its_own_terms(goal, opening):
    problem, standings = rapopt.load("fyffe"), []
    result = rapopt.solve(problem, progress=standings.append, **goal)
    assert standing_text(standings[-1], problem, goal).startswith(opening.format(result))
