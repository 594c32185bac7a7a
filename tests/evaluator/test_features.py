"""Random mixes of measures, common causes, warm spares, capacity, stock and proof tests, against brute force."""

import functools
import os
import random

import feature_oracle
import numpy as np
import pytest
import samples

import rapopt
from rapopt.evaluator.choices import Choices
from rapopt.evaluator.system import System
from rapopt.heuristics.encoding import Encoding
from rapopt.heuristics.sampling import first_sample, vary
from rapopt.menus import stand_ins
from rapopt.menus.listing import least_uses, smallest_choice
from rapopt.menus.naming import describe, option_label, read_design
from rapopt.simulation.montecarlo import simulate_design

SCALE = int(os.environ.get("RAPOPT_TEST_SCALE", "1"))
pytestmark = pytest.mark.filterwarnings("ignore::rapopt.InputWarning")
sample = functools.cache(feature_oracle.sample)


def seeds(count):
    return pytest.mark.parametrize("seed", range(count * SCALE))


def choices_of(system, menus, place):
    others = [menu[0][2] for menu in menus]
    return [read_design(system, [*others[:place], entry, *others[place + 1 :]])[place] for _, _, entry in menus[place]]


@seeds(40)
def test_every_option_has_the_right_loss_uses_and_name(seed):
    problem, menus = sample(seed)
    system = System(rapopt.load(problem))
    for place, (model, menu) in enumerate(zip(system.models, menus, strict=True)):
        choices = choices_of(system, menus, place)
        options = Choices.of(choices)
        assert -np.expm1(-model.loss(options)) == pytest.approx([1 - up for up, _, _ in menu], rel=1e-9, abs=1e-13)
        uses = np.array([[own[name] for name in system.resources] for _, own, _ in menu])
        assert model.uses(options) == pytest.approx(uses, rel=1e-9, abs=1e-12)
        assert (least_uses(model) <= uses + 1e-9).all()
        assert all(entry.items() <= describe(model, c).items() for c, (_, _, entry) in zip(choices, menu, strict=True))
        assert len({option_label(model, choice) for choice in choices}) == len(choices)
        assert smallest_choice(model) in choices
        assert all(map(model.allows, choices))


@seeds(32)
def test_the_optimum_and_the_least_cost(seed):
    problem, menus = sample(seed)
    problem = samples.with_structure(problem, seed // 4) if seed % 3 == 0 else problem
    designs = list(feature_oracle.designs(problem, menus))
    best, result = max(up for up, _ in designs), rapopt.solve(problem, gap=0)
    assert (result.status, result.reliability) == ("optimal", pytest.approx(best, abs=1e-10))
    assert rapopt.evaluate(problem, result.to_dict()).unreliability == pytest.approx(result.unreliability, rel=1e-12)
    if best > 1e-9:
        cheapest = rapopt.solve(problem, minimize="cost", target=best * 0.93, gap=0)
        assert cheapest.uses["cost"] == pytest.approx(min(cost for up, cost in designs if up >= best * 0.93))


@seeds(32)
def test_each_option_has_a_stand_in_that_is_no_worse(seed, monkeypatch):
    problem, menus = sample(seed)
    system = System(rapopt.load(problem))
    monkeypatch.setattr(stand_ins, "short_menu", lambda *_: None)
    monkeypatch.setattr(stand_ins, "share_of_rows", lambda _: 5 + seed % 2 * 100)
    rows = stand_ins.optimistic_rows(system, np.full(2, np.inf))
    for place, menu in enumerate(menus):
        ups, uses = np.exp(-rows.loss[rows.owners == place]), rows.uses[rows.owners == place]
        for up, own, _ in menu:
            assert ((ups >= up - 1e-12) & (uses <= [own[name] + 1e-9 for name in system.resources]).all(axis=1)).any()


@seeds(24)
def test_any_genes_are_a_legal_design_and_every_design_has_genes(seed):
    problem, menus = sample(seed)
    system = System(rapopt.load(problem))
    encoding = Encoding(system, np.full(2, np.inf))
    legal = [choices_of(system, menus, place) for place in range(len(menus))]
    genomes = encoding.random(np.random.default_rng(seed), 12)
    for genome, losses, uses in zip(genomes, *encoding.measure(genomes), strict=True):
        design = encoding.design(genome)
        assert all(choice in own for choice, own in zip(design, legal, strict=True))
        assert np.concatenate(system.assess(design)) == pytest.approx(np.concatenate([losses, uses]), rel=1e-10)
    for design in zip(*(own[::-1] for own in legal), strict=False):
        again = encoding.design(encoding.genome(design))
        assert [c._replace(repairers=0) for c in again] == [c._replace(repairers=0) for c in design]


@seeds(40)
def test_simulation_agrees(seed):
    (problem, menus), rng = sample(seed), random.Random(seed)
    design = [max(rng.choices(menu, k=2), key=lambda option: option[0]) for menu in menus]
    system = System(rapopt.load(problem))
    drawn = simulate_design(system, read_design(system, [entry for _, _, entry in design]), 20_000, seed)
    assert abs(drawn.value - design[0][0] * design[1][0]) < 4.5 * drawn.standard_error


@pytest.mark.parametrize("seed", range(5 * SCALE))
def test_heuristics_reach_the_optimum_of_a_small_problem(seed):
    problem, menus = sample(seed + 10)
    method = ("ga", "sa", "memetic", "ipso", "local")[seed % 5]
    result = rapopt.solve(problem, method=method, params={"evaluations": 20 if method == "local" else 2000})
    assert result.reliability == pytest.approx(max(up for up, _ in feature_oracle.designs(problem, menus)), abs=1e-10)


@seeds(12)
def test_sampled_options_are_legal(seed):
    problem, menus = sample(seed)
    system, rng = System(rapopt.load(problem)), np.random.default_rng(seed)
    for place, model in enumerate(system.models):
        first = first_sample(model, np.full(2, np.inf), rng)
        options = Choices.join([first, vary(model, first.take(rng.integers(first.size, size=50)), rng)])
        assert {options.choice(row) for row in range(options.size)} <= set(choices_of(system, menus, place))
