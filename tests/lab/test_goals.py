"""The lab on other questions than the most reliable design, against a brute force of closed forms."""

import itertools

import numpy as np
import pytest
from scipy.optimize import brentq

import rapopt

RATES, COSTS, LIMIT, HOURS = (1e-3, 3e-3), (2, 3), 14, 200
BASE = {
    "name": "pair",
    "mission_time": HOURS,
    "limits": {"cost": LIMIT},
    "defaults": {"max_units": 4},
    "subsystems": [
        {"name": name, "components": [{"name": "u", "failure_rate": rate, "uses": {"cost": cost}}]}
        for name, rate, cost in zip("ab", RATES, COSTS, strict=True)
    ],
}
SCENARIOS = [{"name": "hot", "rate_factor": 3}, {"name": "mild", "weight": 3}]
DESIGNS = [units for units in itertools.product(range(1, 5), repeat=2) if np.dot(units, COSTS) <= LIMIT]


def works(units, hours=HOURS):
    return np.prod([1 - (1 - np.exp(-rate * hours)) ** n for rate, n in zip(RATES, units, strict=True)], axis=0)


def mttf(units):
    hours = np.linspace(0, 30_000, 30_001)
    return works(units, hours).sum() - 0.5


# By name: the problem's keys, a design's figure, which is best, the summary's measure, and words for the optimum.
QUESTIONS = {
    "least cost": (
        {"goal": {"minimize": "cost", "target": 0.4}},
        lambda units: np.dot(units, COSTS),
        min,
        "cost",
        "optimal cost 5.00000, for reliability 0.4",
    ),
    "total cost": (
        {"goal": {"failure_cost": 20}},
        lambda units: np.dot(units, COSTS) + 20 * (1 - works(units)),
        min,
        "total_cost",
        "optimal total cost",
    ),
    "mttf": ({"objective": "mttf"}, mttf, max, "mttf", "optimal MTTF (hours)"),
    "life": (
        {"objective": "life", "goal": {"target": 0.9}},
        lambda units: brentq(lambda hours: works(units, hours) - 0.9, 0, 1e4),
        max,
        "life",
        "optimal life (hours)",
    ),
    "mean": (
        {"scenarios": SCENARIOS},
        lambda units: (works(units, 3 * HOURS) + 3 * works(units)) / 4,
        max,
        "reliability",
        "as the mean of 2 scenarios",
    ),
    "worst": (
        {"scenarios": SCENARIOS, "risk": "worst"},
        lambda units: works(units, 3 * HOURS),
        max,
        "reliability",
        "in the worst of 2 scenarios",
    ),
}


def fixed(search):
    """Two of each with the first seed, and one with the second."""
    return [0, 0, 2 - search.seed, 2 - search.seed]


@pytest.mark.parametrize("name", QUESTIONS)
def test_the_figure_its_direction_and_its_optimum_are_the_questions(name, tmp_path):
    keys, figure, best, measure, words = QUESTIONS[name]
    rapopt.bench(BASE | keys, fixed, runs=2, store=tmp_path / "runs.db")
    campaign = rapopt.Campaign.load(tmp_path / "runs.db")
    (row,), values = campaign.summary().to_dict("records"), [figure((2, 2)), figure((1, 1))]
    optimum = best(map(figure, DESIGNS))
    expected = [optimum, best(values), sum(values) - best(values)]
    assert [row["reference"], row["best"], row["worst"]] == pytest.approx(expected, rel=1e-5)
    assert (row["measure"], row["against"]) == (measure, "optimum")
    ratios = np.log(optimum) / np.log(values) if measure == "reliability" else optimum / np.array(values)
    assert campaign.runs.gap.tolist() == pytest.approx(1 - np.minimum(ratios, 1 / ratios), abs=1e-5)
    rapopt.save(campaign, tmp_path / "table.tex")
    assert words in (tmp_path / "table.tex").read_text()


def test_a_store_names_how_questions_of_one_problem_differ(tmp_path):
    for keys in ({"objective": "mttf"}, {"scenarios": SCENARIOS, "risk": "worst"}):
        rapopt.bench(BASE | keys, fixed, runs=1, store=tmp_path / "runs.db")
    assert rapopt.Campaign.load(tmp_path / "runs.db").runs.problem.tolist() == [
        "pair (objective mttf)",
        "pair (in the worst of 2 scenarios, objective reliability)",
    ]


def test_flags_set_and_vary_the_goal(cli):
    rapopt.save(rapopt.load(BASE), "pair.toml")
    found = cli("bench pair.toml --minimize cost --vary target=0.4,0.7 --methods ga --runs 1 --evaluations 50 --json")
    least = [min(np.dot(units, COSTS) for units in DESIGNS if works(units) >= target) for target in (0.4, 0.7)]
    rows = [(row["problem"], row["target"], row["reference"]) for row in found.json["runs"]]
    assert rows == [("pair target=0.4", 0.4, least[0]), ("pair target=0.7", 0.7, least[1])]
    assert "sets target itself" in cli("bench --suite levitin --target 0.5").err


def test_a_front_says_that_it_ignores_the_goal():
    campaign = rapopt.bench(BASE | QUESTIONS["least cost"][0], fixed, over="cost", runs=1)
    assert any("takes no goal" in note for note in campaign.notes)
