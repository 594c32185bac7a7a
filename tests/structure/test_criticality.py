"""Criticality is the share of system failures that a perfect subsystem would prevent, inside copies too."""

import math
import random
from decimal import Decimal, localcontext

import pytest

import rapopt


def copies(r, count, required, beta):
    if not r:
        return r
    beta = Decimal(beta)
    own = r ** (1 - beta)
    ways = (math.comb(count, up) * own**up * (1 - own) ** (count - up) for up in range(required, count))
    return r**beta * (own**count + sum(ways))


def failure(chances, inner, outer):
    r = {name: 1 - Decimal(chance) for name, chance in chances.items()}
    line = (1 - (1 - copies(r["a"] * r["b"], *inner)) * (1 - r["c"])) * r["d"]
    return 1 - copies(line, *outer) * r["e"]


@pytest.mark.parametrize("seed", range(60))
def test_copies_within_copies_against_exact_arithmetic(seed):
    rng = random.Random(seed)
    chances = {name: rng.choice([0, 1e-13, 1e-9, 1e-4, 0.1, 0.3, 0.9, 1]) for name in "abcd"}
    chances["e"] = rng.choice([1e-15, 0.01])
    inner, outer = ((rng.randint(2, 4), rng.randint(1, 2), rng.choice([0, 0.1, 1])) for _ in range(2))

    def copied(name, members, count, required, beta):
        rule = {"min": count, "max": count, "required": required}
        return {"name": name, "members": members, "copies": rule, "common_cause": beta}

    problem = {
        "subsystems": [{"name": n, "components": [{"name": "u", "unreliability": q}]} for n, q in chances.items()],
        "blocks": [
            copied("inner", ["a", "b"], *inner),
            {"name": "either", "members": ["inner", "c"], "required": 1},
            copied("outer", ["either", "d"], *outer),
        ],
    }
    with localcontext(prec=120):
        whole = failure(chances, inner, outer)
        for entry in rapopt.evaluate(problem, {name: {"u": 1} for name in chances}).design:
            share = 1 - failure(chances | {entry.subsystem: 0}, inner, outer) / whole
            assert entry.criticality == pytest.approx(float(share), rel=1e-6, abs=1e-15)
