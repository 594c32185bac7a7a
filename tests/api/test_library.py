"""Each built-in problem's optimum, proved again, and what it says of its source."""

import re
from pathlib import Path

import pytest

import rapopt
from rapopt.lab.suites import listing

LISTED = {row["name"]: row for row in listing()}
ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "library.md").read_text("utf-8")
PROOFS = {name: cells for name, *cells in re.findall(r"^\| `(.*)` \|.*\|.*\| (.*) \| (.*) \|$", PAGE, re.MULTILINE)}


def to_its_last_digit(value):
    """Some published values are cut off, and not rounded."""
    return pytest.approx(value, abs=10.0 ** -len(str(value).partition(".")[2]), rel=0)


@pytest.mark.filterwarnings("ignore::rapopt.InputWarning")
@pytest.mark.parametrize("name", [name for name, row in LISTED.items() if "optimum" in row])
def test_the_stated_optimum_is_proved_with_no_arguments(name):
    result, row = rapopt.solve(name), LISTED[name]
    found = result.uses[result.minimize] if result.minimize else result.reliability
    assert result.status == "optimal"
    assert found == to_its_last_digit(row["optimum"])
    assert found == pytest.approx(row["optimum"], rel=2e-8)
    assert found == pytest.approx(float(PROOFS[name][0].split()[-1]), rel=2e-8)
    assert result.bound <= found if result.minimize else result.bound >= found
    if "to its last digit" in row["provenance"]:
        assert found == to_its_last_digit(row["published"])
    assert result.problem.name == name
    assert (len(result.problem.subsystems), result.problem.limits) == (row["subsystems"], row["limits"])


def test_each_problem_is_in_one_family_and_says_where_its_figures_came_from():
    assert sorted(row["name"] for row in listing()) == rapopt.built_in_names()
    for row in LISTED.values():
        assert row["figures"] in ("from the paper", "from code", "recalled", "partly recalled", "made up")
        assert "recalled" in row["provenance"] or "recalled" not in row["figures"]


@pytest.mark.filterwarnings("ignore::rapopt.InputWarning")
def test_the_page_is_current_apart_from_its_times(monkeypatch):
    """If not, run benchmarks/library.py. The page's optima are checked where each is proved."""
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from library import page

    assert page(lambda problem: PROOFS[problem.name], re.search(r"solved one, on (.*)\.", PAGE)[1]) == PAGE


@pytest.mark.parametrize(
    ("mixing", "costs"),
    [(True, [5.423, 7.009, 8.18, 12.855, 14.77, 15.87]), (False, [5.986, 7.303, 8.328, 16.45, 16.52, 17.05])],
)
def test_levitins_twelve_costs(mixing, costs):
    for problem, cost in zip(rapopt.suite("levitin"), costs, strict=True):
        data = problem.to_dict()
        result = rapopt.solve(data | {"subsystems": [own | {"mixing": mixing} for own in data["subsystems"]]})
        assert (result.status, result.uses["cost"]) == ("optimal", pytest.approx(cost))


@pytest.mark.parametrize(("cost", "optimum"), [(150, 0.8056929883), (340, 0.9754865611)])
def test_yun_and_kims_other_budgets(cost, optimum):
    result = rapopt.solve(rapopt.load("yun-kim", limits={"cost": cost}))
    assert (result.status, result.reliability) == ("optimal", to_its_last_digit(optimum))
