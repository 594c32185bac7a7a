"""Systems in which a failure can help, against their truth tables."""

import html
import itertools
import math
import random

import numpy as np
import pytest
from ruled_oracle import seeds

import rapopt
from rapopt.exact import discrete
from rapopt.menus import table

pytestmark = pytest.mark.filterwarnings("ignore::rapopt.InputWarning")

ENGINES = {
    "as chosen": {},
    "blocks": {"network": {"walked_whole": 0}, "blocks": {"plain_products": 0, "first_width": 3, "rough_points": 8}},
    "network": {"network": {"walked_whole": 0}, "blocks": {"longest_network": 2, "widest_network": 0}},
    "branching": {"network": {"walked_whole": 0, "widest_walk": 0, "widest_short_walk": 0, "listed_children": 0}},
}


class Case:
    """Random blocks, some negated, over simple subsystems. Each may have two units, unless its failure can help."""

    def __init__(self, seed, count=7):
        rng, self.names = random.Random(seed), [f"s{number}" for number in range(count)]
        self.states = np.array(list(itertools.product((False, True), repeat=count)))  # True where one has failed
        self.helping = []
        while not 0 < len(self.helping) <= count // 2:
            self._arrange(rng)
        chances = [rng.choice([0.6, 0.3, 0.05, 1e-4]) * rng.uniform(0.5, 1) for _ in self.names]
        costs, most = [rng.randint(1, 9) for _ in self.names], [1 if n in self.helping else 2 for n in self.names]
        units = np.array(list(itertools.product(*(range(1, own + 1) for own in most))))
        self.units, self.costs = units, units @ costs
        self.failures = np.array([self.failure(own) for own in np.power(chances, units)])
        self.limit = int(np.quantile(self.costs, rng.uniform(0.2, 0.7)))
        self.best = self.failures[self.costs <= self.limit].min()
        subsystems = [
            {"name": name, "max_units": n, "components": [{"name": "x", "unreliability": q, "uses": {"cost": cost}}]}
            for name, n, q, cost in zip(self.names, most, chances, costs, strict=True)
        ]
        self.problem = {"subsystems": subsystems, "blocks": self.blocks, "limits": {"cost": self.limit}}

    def _arrange(self, rng):
        self.blocks, free, self.up = [], list(self.names), dict(zip(self.names, ~self.states.T, strict=True))
        while len(free) > 1:
            members = rng.sample(free, min(len(free), rng.randint(1, 3)))
            members = list(dict.fromkeys(members + rng.sample(list(self.up), rng.choice([0, 1, 1, 2]))))
            name, required, negated = f"b{len(self.blocks)}", rng.randint(1, len(members)), rng.random() < 0.25
            self.blocks.append({"name": name, "members": members, "required": required, "negated": negated})
            self.up[name] = (sum(self.up[member].astype(int) for member in members) >= required) != negated
            free = [other for other in free if other not in members] + [name]
        self.down = ~self.up[free[0]]
        changes = [
            np.diff(self.down.reshape([2] * len(self.names)).astype(int), axis=k) for k in range(len(self.names))
        ]
        matter = sum(change.any() for change in changes) >= len(self.names) - 2
        self.helping = [name for name, change in zip(self.names, changes, strict=True) if matter and change.min() < 0]

    def failure(self, chances, down=None):
        return math.fsum(np.where(self.states, chances, 1 - chances).prod(axis=1)[self.down if down is None else down])


def near(value):
    return pytest.approx(value, rel=2e-6, abs=0)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", seeds(3))
def test_every_goal_and_the_front_are_those_of_brute_force(seed, engine, tune, monkeypatch):
    for name, settings in ENGINES[engine].items():
        tune(name, **settings)
        monkeypatch.setattr(discrete, "LISTED_PRODUCTS", 0)
    case = Case(f"{seed} {engine}", 7 + seed % 4)
    problem, fits = rapopt.load(case.problem), case.costs <= case.limit
    best = rapopt.solve(problem)
    assert (best.status, best.unreliability) == ("optimal", near(case.best))
    assert rapopt.bound(problem).unreliability_bound <= case.best * (1 + 1e-9)
    allowed = np.median(case.failures[fits]) * 1.001 + 1e-14
    if allowed < 1:
        cheapest = rapopt.solve(problem, minimize="cost", target=1 - allowed)
        assert (cheapest.status, cheapest.uses["cost"]) == ("optimal", case.costs[case.failures <= allowed].min())
    price = 30 / case.failures.max()
    total = rapopt.solve(problem, failure_cost=price)
    assert (total.status, total.total_cost) == ("optimal", near((case.costs + price * case.failures)[fits].min()))
    if engine != "branching":  # which lists nothing
        points = rapopt.front(problem, "cost")
        for cost in np.unique(case.costs[fits]):
            found = min(point.unreliability for point in points if point.uses["cost"] <= cost)
            assert found == near(case.failures[case.costs <= cost].min())


def test_a_total_cost_is_proved_though_each_search_for_it_leaves_a_gap(tune, monkeypatch):
    for name, settings in ENGINES["network"].items():
        tune(name, **settings)
    monkeypatch.setattr(discrete, "LISTED_PRODUCTS", 0)
    case = Case("14 network", 9)
    price = 1000 / case.failures.max()
    total, least = rapopt.solve(case.problem, failure_cost=price), case.costs + price * case.failures
    assert (total.status, total.total_cost) == ("optimal", near(least[case.costs <= case.limit].min()))


@pytest.mark.parametrize("risk", ["expected", "worst"])
@pytest.mark.parametrize("seed", seeds(2))
def test_scenarios_and_next_best_designs(seed, risk):
    case = Case(seed)
    single = np.array([own["components"][0]["unreliability"] for own in case.problem["subsystems"]])
    hot = np.array([case.failure(own) for own in np.power(1 - (1 - single) ** 3, case.units)])
    failures = np.maximum(case.failures, hot) if risk == "worst" else (case.failures + hot) / 2
    scenarios = [{"name": "mild"}, {"name": "hot", "rate_factor": 3}]
    best = rapopt.solve(case.problem | {"scenarios": scenarios, "risk": risk}, alternatives=2)
    found = [own.unreliability for own in (best, *best.alternatives)]
    assert (best.status, found) == ("optimal", near(np.sort(failures[case.costs <= case.limit])[:3].tolist()))


@pytest.mark.parametrize("seed", seeds(6))
def test_blocks_importances_and_the_simulation_follow_the_truth_table(seed):
    case = Case(seed)
    scored = rapopt.evaluate(case.problem, rapopt.solve(case.problem), simulate=20_000)
    chances = np.array([entry.unreliability for entry in scored.design])
    for place, entry in enumerate(scored.design):
        if_up, if_down = (case.failure(np.where(np.arange(len(chances)) == place, q, chances)) for q in (0, 1))
        assert entry.birnbaum == pytest.approx(if_down - if_up, rel=1e-6, abs=1e-14)
        assert entry.criticality == pytest.approx(1 - if_up / scored.unreliability, rel=1e-6, abs=1e-9)
    for entry in scored.blocks:
        assert entry.unreliability == near(case.failure(chances, ~case.up[entry.block]))
    assert scored.simulation["reliability"] == pytest.approx(
        scored.reliability, abs=5 * scored.simulation["standard_error"]
    )


@pytest.mark.parametrize("seed", seeds(6))
def test_a_choice_is_refused_for_just_those_whose_failure_can_help(seed):
    case = Case(seed)
    subsystems = [own | {"max_units": 2} for own in case.problem["subsystems"]]
    with pytest.raises(rapopt.InputError, match=f"a failure of {', '.join(map(repr, case.helping))} can prevent"):
        rapopt.solve(case.problem | {"subsystems": subsystems})


@pytest.mark.parametrize("seed", seeds(6))
def test_a_bound_with_no_time_to_list_the_menus_is_still_true(seed, ticking, monkeypatch):
    case = Case(seed)
    monkeypatch.setattr(table, "QUICK_CELLS", 0)
    ticking(1.0)
    assert rapopt.bound(case.problem, time_limit=0).unreliability_bound <= case.best * (1 + 1e-9)


@pytest.mark.parametrize("seed", seeds(1))
def test_the_pyomo_model_has_the_same_optimum(seed):
    case = Case(seed, 5)
    result = rapopt.solve(case.problem, "minlp")
    assert (result.status, result.unreliability) == ("optimal", near(case.best))


def alarm(**more):
    """It fails where the pump has, and the trip has not."""
    parts = [{"name": "x", "failure_rate": 1e-3}]
    blocks = [
        {"name": "tripped", "members": ["trip"], "negated": True},
        {"name": "safe", "members": ["pump", "tripped"], "required": 1},
    ]
    subsystems = [{"name": name, "max_units": 1, "components": parts} for name in ("pump", "trip")]
    return {"mission_time": 100, "subsystems": subsystems, "blocks": blocks} | more


def test_a_system_that_can_mend_has_no_mttf():
    scored = rapopt.evaluate(alarm(), rapopt.solve(alarm()))
    assert (scored.unreliability, scored.mttf) == (near(-math.expm1(-0.1) * math.exp(-0.1)), None)


def test_a_negation_inside_copies_is_refused():
    problem = alarm()
    problem["blocks"][1]["copies"] = {"max": 2}
    with pytest.raises(rapopt.InputError, match="block 'safe': copies can't go with negated"):
        rapopt.load(problem)


def test_the_report_marks_a_negation_and_finds_the_single_point_beside_it(tmp_path):
    rapopt.save(rapopt.solve(alarm()), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "A group marked “negated”" in page
    assert "In 1 subsystem, one failure stops the system." in page
    assert "Not worked out: a failure of 'trip' can prevent the system's" in html.unescape(page)
    assert "width:-" not in page


def test_the_report_claims_nothing_that_rests_on_failures_doing_harm(tmp_path):
    def page(problem):
        rapopt.save(rapopt.solve(problem), tmp_path / "report.html")
        return (tmp_path / "report.html").read_text()

    problem = alarm()
    problem["blocks"][1]["required"] = 2
    assert "the system is down while every unit works" in page(problem)
    problem = alarm(limits={"cost": 0.5})
    problem["subsystems"][0] |= {"min_units": 0, "components": [{"name": "x", "reliability": 0.9, "uses": {"cost": 1}}]}
    assert "it has negations, and leaves parts out" in page(problem)
    problem = alarm(measure="reliability")
    problem["subsystems"][1]["components"] = [{"name": "x", "failure_rate": 1e-3, "mttr": 5}]
    assert "taken to stay failed" in (text := page(problem))
    assert "lower bound:" not in text


def test_what_needs_every_failure_to_do_harm_is_refused():
    with pytest.raises(rapopt.InputError, match=r"vary trip\.max_units=2: a failure of 'trip' can prevent"):
        rapopt.sweep(alarm(), {"trip.max_units": [1, 2]})
    with pytest.raises(rapopt.InputError, match="objective 'mttf' needs a system that stays failed"):
        rapopt.load(alarm(objective="mttf"))
    problem = alarm(demand_curve=[{"level": 1}])
    problem["subsystems"][0]["components"] = [{"name": "x", "reliability": 0.9, "capacity": 1}]
    with pytest.raises(rapopt.InputError, match="block 'tripped': demand_curve can't go with negated"):
        rapopt.load(problem)
