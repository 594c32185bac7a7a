"""What large problems do in batches, or share, must be what each part would do alone."""

import gc
import random

import numpy as np
import pytest

import rapopt
from rapopt import Component
from rapopt.clock import Clock
from rapopt.evaluator.system import System
from rapopt.menus.listing import least_uses, list_options, rooms
from rapopt.menus.table import MenuCache
from rapopt.problem import memory


def subsystem(rng, name, plain):
    parts = [
        {
            "name": f"c{kind}",
            "reliability": rng.choice([0.0, 1.0, *(rng.uniform(0.3, 0.99) for _ in range(8))]),
            "uses": {"cost": rng.randint(20, 60) / 10} | ({"weight": rng.randint(0, 3)} if kind else {"weight": 2}),
        }
        for kind in range(rng.choice([3, 3, 3, 2]))
    ]
    made = {"name": name, "components": parts, "mixing": rng.random() < 0.8, "required": rng.choice([1, 1, 2])}
    return made | rng.choice([{}, {}, {"max_units": 4}, {"max_units": 30}, {} if plain else {"common_cause": 0.1}])


@pytest.mark.parametrize("seed", range(8))
def test_menus_listed_and_scored_together_are_those_of_each_alone(seed):
    rng = random.Random(seed)
    system = System(rapopt.load({"subsystems": [subsystem(rng, f"s{place}", seed % 2) for place in range(20)]}))
    least = np.array([least_uses(model) for model in system.models])
    limits = least.sum(axis=0) + rng.choice([0, 7, 20])
    table, room = MenuCache(system).table(limits), rooms(system, limits)
    assert room == pytest.approx(limits - least.sum(axis=0) + least, abs=1e-8)
    for owner, model in enumerate(system.models):
        alone = list_options(model, room[owner], pruning=Clock())
        assert table.menus[owner].counts.tolist() == alone.counts.tolist()
        assert table.loss[table.span(owner)] == pytest.approx(model.loss(alone), rel=1e-13, abs=0)
        assert table.uses[table.span(owner)] == pytest.approx(model.uses(alone), rel=1e-14, abs=0)


def test_a_changed_copy_leaves_the_keys_that_records_share():
    first, second = (Component(name=name, reliability=0.9) for name in "ab")
    assert not first.model_copy(update={"stock": 2}).is_plain
    assert (second.model_fields_set, second.stock, second.is_plain) == ({"name", "reliability"}, None, True)
    assert first.to_dict() == {"name": "a", "reliability": 0.9}


@pytest.mark.parametrize(
    ("part", "words"),
    [({"name": " \x1c"}, "a name can't be empty"), ({"uses": {"cost": 10**31}}, "1e\\+31 is over the largest amount")],
)
def test_the_checks_that_pydantic_makes_by_itself_keep_our_words(part, words):
    with pytest.raises(rapopt.InputError, match=words):
        Component(**{"name": "c", "reliability": 0.9} | part)


def test_the_collector_is_left_as_it_was_found(monkeypatch):
    monkeypatch.setattr(memory, "MANY_OBJECTS", -1)
    rapopt.solve("coit-liu")
    assert (gc.isenabled(), gc.get_freeze_count()) == (True, 0)
    gc.disable()
    gc.freeze()
    try:
        rapopt.solve("coit-liu")
        assert not gc.isenabled()
        assert gc.get_freeze_count() > 0
    finally:
        gc.unfreeze()
        gc.enable()
