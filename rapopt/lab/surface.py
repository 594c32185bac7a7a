"""A central composite design, and the quadratic response surface that is fitted to it."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from rapopt.arrays import Floats

CENTRE_POINTS = 4


def central_composite(factors: int) -> Floats:
    """Face-centred, as in the papers, so that no setting leaves its range: corners, axial points and centres."""
    corners = list(itertools.product((-1.0, 1.0), repeat=factors)) if factors > 1 else np.zeros((0, 1))
    return np.vstack([corners, -np.eye(factors), np.eye(factors), np.zeros((CENTRE_POINTS, factors))])


def _terms(names: Sequence[str]) -> list[tuple[str, str, list[int]]]:
    """Each term's group, its name and the factors that it multiplies."""
    places = list(enumerate(names))
    return [
        ("constant", "constant", []),
        *(("linear", name, [place]) for place, name in places),
        *(("square", f"{name}^2", [place, place]) for place, name in places),
        *(("interaction", f"{a} x {b}", [i, j]) for (i, a), (j, b) in itertools.combinations(places, 2)),
    ]


class Surface:
    """Least squares over coded settings, which run from -1 to 1."""

    def __init__(self, names: Sequence[str], coded: Floats, responses: Floats) -> None:
        self.terms, self.coded, self.responses = _terms(names), coded, responses
        self.matrix = self._expand(coded)
        self.weights = np.linalg.lstsq(self.matrix, responses)[0]
        self.residual = self._unexplained(len(self.terms))
        self.freedom = len(responses) - len(self.terms)

    def _expand(self, coded: Floats) -> Floats:
        return np.column_stack([coded[:, factors].prod(axis=1) for _, _, factors in self.terms])

    def _unexplained(self, terms: int) -> float:
        matrix = self.matrix[:, :terms]
        return float(((self.responses - matrix @ np.linalg.lstsq(matrix, self.responses)[0]) ** 2).sum())

    @property
    def r_squared(self) -> float:
        total = self._unexplained(1)
        return 1 - self.residual / total if total > 1e-24 else np.nan

    def lowest(self) -> Floats:
        factors = self.coded.shape[1]
        levels = np.linspace(-1, 1, 2 * int(min(200_000 ** (1 / factors), 41) / 2) + 1)
        grid = np.array(list(itertools.product(levels, repeat=factors)))
        # On a flat surface, the centre.
        return grid[(self._expand(grid) @ self.weights + 1e-14 * (grid**2).sum(axis=1)).argmin()]

    def coefficients(self) -> pd.DataFrame:
        errors = np.sqrt(np.diag(np.linalg.pinv(self.matrix.T @ self.matrix)) * self.residual / self.freedom)
        t = self.weights / np.where(errors > 1e-14, errors, np.nan)
        names = [name for _, name, _ in self.terms]
        return pd.DataFrame(
            {
                "term": names,
                "coefficient": self.weights,
                "standard_error": errors,
                "t": t,
                "p": 2 * stats.t.sf(np.abs(t), self.freedom),
            }
        )

    def anova(self) -> pd.DataFrame:
        """Sequential sums of squares, with the residual split into lack of fit and pure error."""
        groups, count = [group for group, _, _ in self.terms], len(self.responses)
        settings = np.unique(self.coded, axis=0, return_inverse=True)[1].ravel()
        means = np.bincount(settings, self.responses) / np.bincount(settings)
        pure, residual = (
            (count - len(means), float(((self.responses - means[settings]) ** 2).sum())),
            (self.freedom, self.residual),
        )
        sources: list[tuple[str, int, float, tuple[int, float] | None]] = [
            ("regression", len(groups) - 1, self._unexplained(1) - self.residual, residual)
        ]
        for group in dict.fromkeys(groups[1:]):
            first, size = groups.index(group), groups.count(group)
            sources.append((group, size, self._unexplained(first) - self._unexplained(first + size), residual))
        sources += [
            ("residual", *residual, None),
            ("lack of fit", self.freedom - pure[0], self.residual - pure[1], pure),
            ("pure error", *pure, None),
            ("total", count - 1, self._unexplained(1), None),
        ]
        rows = []
        for source, freedom, squares, against in sources:
            mean = max(squares, 0) / freedom if freedom else np.nan
            f = mean / (against[1] / against[0]) if against and against[1] > 1e-24 else np.nan
            p = stats.f.sf(f, freedom, against[0]) if against else np.nan
            rows.append(
                {
                    "source": source,
                    "df": freedom,
                    "sum_of_squares": max(squares, 0),
                    "mean_square": mean,
                    "f": f,
                    "p": p,
                }
            )
        return pd.DataFrame(rows)
