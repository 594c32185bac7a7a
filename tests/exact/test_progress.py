import pytest

import rapopt


@pytest.mark.parametrize("goal", [{}, {"minimize": "cost", "target": 0.5}], ids=["most reliable", "cheapest"])
def test_a_series_solve_tells_how_it_stands_before_it_ends(goal):
    standings = []
    result = rapopt.solve(rapopt.generate(30, resources=3, seed=1), progress=standings.append, **goal)
    assert result.status == "optimal"
    assert any(standing.gap is not None and 1e-6 < standing.gap < 1 for standing in standings)
    sign, best = (1, result.uses["cost"]) if goal else (-1, result.reliability)
    assert all(sign * (standing.bound - best) <= 1e-9 for standing in standings)
    assert all(sign * (standing.best - best) >= -1e-9 for standing in standings if standing.best is not None)
