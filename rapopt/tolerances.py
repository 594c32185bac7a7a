"""When two numbers count as the same. The tolerances differ because each forgives another kind of error.

From the tightest: rounding in one sum (`TIE`), a decimal that a binary number can't hold (`LIMIT_TOLERANCE`),
rounding over a whole computation (`VALUE_TOLERANCE`, `SMALLEST_GAP`), and what a user is content with (the gaps).
Each is relative. An outside solver's own tolerances are in `solvers/`, since rapopt never takes them over.
"""

from typing import TypeVar

import numpy as np

from rapopt.arrays import Floats

# The same losses, added in another order. It must stay under the others, or a search would skip real gains.
TIE = 1e-13
# A total fits a limit that it passes by no more than this, so that 3 x 0.1 fits 0.3.
LIMIT_TOLERANCE = 1e-12
# One value by two routes, such as an engine's own sums and the evaluator's. A bound gives this much away.
VALUE_TOLERANCE = 1e-12
# A gap that is asked to be smaller is closed here, since a bound has passed several steps like the one above.
SMALLEST_GAP = 1e-11
# The default gaps of "optimal". Boxes close in on a continuous optimum slowly, so its gap is wider.
DISCRETE_GAP, CONTINUOUS_GAP = 1e-6, 1e-4

Amount = TypeVar("Amount", float, Floats)


def with_tolerance(limit: Amount) -> Amount:
    return limit * (1 + LIMIT_TOLERANCE)


def tidy(total: float) -> float:
    """Drop the rounding noise of a sum of decimals."""
    return float(f"{total:.14g}")


def common_step(amounts: Floats) -> float | None:
    """The largest decimal of which every amount is a multiple, if there is a usable one."""
    largest = float(np.abs(amounts).max(initial=0.0))
    if largest == 0:
        return 1.0
    for digits in range(13):
        if largest * 10.0**digits > 1e11:
            break
        if _all_whole(amounts[:64] * 10.0**digits) and _all_whole(scaled := amounts * 10.0**digits):
            return int(np.gcd.reduce(np.rint(scaled).astype(np.int64))) / 10.0**digits
    return None


def _all_whole(values: Floats) -> bool:
    return bool((np.abs(values - np.rint(values)) <= 2e-15 * np.abs(values)).all())
