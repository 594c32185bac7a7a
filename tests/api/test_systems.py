"""An example of each kind of system. The right values come from programs that share no code with rapopt."""

from pathlib import Path

import pytest

import rapopt

SYSTEMS = Path(__file__).parent / "systems"


@pytest.mark.parametrize(
    ("name", "target", "cost", "unreliability"),
    [
        ("copies", None, None, 1.061900070e-2),
        ("shared-supply", None, None, 1.142987510e-3),
        ("diversity", None, None, 1.148282594e-4),
        ("warm", None, None, 4.093264662e-2),
        ("stock", None, None, 0.0565295),
        ("long-run", None, None, 3.550186197e-4),
        ("capacity", 0.95, 180, 0.03940399),
        ("mended-in-time", 0.999, 3000, 6.298793028e-5),
        ("proof-tests", 0.999, 45800, 9.698969610e-4),
    ],
)
def test_best_design(name, target, cost, unreliability):
    result = rapopt.solve(SYSTEMS / f"{name}.toml", minimize=target and "cost", target=target)
    assert (result.status, result.unreliability) == ("optimal", pytest.approx(unreliability, rel=1e-8))
    assert cost in (None, result.uses["cost"])


def test_least_cost_of_ownership():
    result = rapopt.solve(SYSTEMS / "ownership.toml", downtime_cost=100)
    assert (result.status, result.design[0].units) == ("optimal", {"P": 2})
    assert result.total_cost == pytest.approx(127591.41, abs=0.005)
