"""`tune`: the papers' response-surface tuning of a heuristic's settings."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from rapopt.arguments import number, seed_of, whole
from rapopt.arrays import Array
from rapopt.errors import InputError, unknown
from rapopt.evaluator.system import System
from rapopt.heuristics.run import read_settings
from rapopt.heuristics.stopping import Settings
from rapopt.lab.running import REFERENCE_SECONDS, budgeted, cases_of, execute, reference_of, settings_of
from rapopt.lab.scoring import row_of
from rapopt.lab.trial import Trial
from rapopt.parallel import ProgressHook
from rapopt.results.plain import html_table, jsonable, records_of
from rapopt.version import RESULT_FORMAT

if TYPE_CHECKING:
    import pandas as pd

MAX_FACTORS = 6
# The first three are the ranges of the activities paper's Table 2.
USUAL_RANGES: dict[str, tuple[float, float]] = {
    "population": (50, 100),
    "crossover": (0.5, 0.7),
    "mutation": (0.1, 0.3),
    "temperature": (0.1, 1.0),
    "cooling": (0.9, 0.98),
    "moves": (100, 400),
    "reach": (1.5, 2.5),
    "subsystems": (4, 12),
    "tries": (20, 100),
}


@dataclass(frozen=True, eq=False)
class Tuning:
    """The response is the gap. `confirmation` sets the recommended settings against the defaults on fresh seeds."""

    method: str
    recommended: dict[str, Any]
    confirmation: dict[str, Any]
    r_squared: float
    runs: "pd.DataFrame" = field(repr=False)
    coefficients: "pd.DataFrame" = field(repr=False)
    anova: "pd.DataFrame" = field(repr=False)

    def to_frame(self) -> "pd.DataFrame":
        return self.runs

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        head = {key: getattr(self, key) for key in ("method", "recommended", "confirmation", "r_squared")}
        return jsonable({"format": RESULT_FORMAT, **head}) | {
            key: records_of(getattr(self, key)) for key in ("runs", "coefficients", "anova")
        }

    def _repr_html_(self) -> str:
        return html_table(f"Recommended for {self.method}: {self.recommended}", self.anova)


def _ranges(
    kind: type[Settings], method: str, factors: Mapping[str, Sequence[float]] | None, fixed: Mapping[str, Any]
) -> dict[str, tuple[float, float]]:
    usual = USUAL_RANGES | ({"mutation": (0.01, 0.1)} if method == "ipso" else {})
    ranges = {}
    for name, span in (
        factors or {n: s for n, s in usual.items() if n in kind.model_fields and n not in fixed}
    ).items():
        if name not in kind.model_fields:
            raise InputError(unknown(f"setting of {method!r}", name, kind.model_fields))
        if len(span) != 2 or not span[0] < span[1]:
            raise InputError(f"the range of {name} should be a low value and then a higher one")
        for value in span:
            read_settings(kind, method, {name: value})
        ranges[name] = (span[0], span[1])
    if not 1 <= len(ranges) <= MAX_FACTORS:
        raise InputError(f"tuning takes from 1 to {MAX_FACTORS} settings")
    return ranges


def tune(
    problem: Any,
    method: str = "ga",
    factors: Mapping[str, Sequence[float]] | None = None,
    *,
    runs: int = 3,
    confirm: int = 20,
    seed: int = 0,
    time_limit: float | None = None,
    evaluations: int | None = None,
    params: Mapping[str, Any] | None = None,
    over: str | Sequence[str] | None = None,
    store: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: ProgressHook | None = None,
) -> Tuning:
    """Fit a quadratic to the gap over a central composite design, and confirm its lowest point on fresh seeds.

    `factors` maps each setting to its range; `params` fixes others. Each point of the design gets `runs` seeds.
    """
    import pandas as pd

    from rapopt.lab.statistics import paired
    from rapopt.lab.surface import Surface, central_composite

    runs, confirm, seed, jobs = (
        whole("runs", runs, 1, 1000),
        whole("confirm", confirm, 2, 10_000),
        seed_of(seed),
        whole("jobs", jobs, 1),
    )
    case, fixed = cases_of([problem], None, over, method == "nsga2")[0], dict(params or {})
    kind = settings_of(method, case, System(case.problem))
    if kind is None:
        raise InputError(f"the method {method!r} has no settings to tune")
    ranges, reference = _ranges(kind, method, factors, fixed), reference_of(case, REFERENCE_SECONDS)
    low, high = np.array(list(ranges.values()), dtype=float).T
    whole_numbers = [not isinstance(kind.model_fields[name].default, float) for name in ranges]

    def settings_at(coded: Array) -> dict[str, Any]:
        values = (low + (coded + 1) / 2 * (high - low)).tolist()
        return {
            name: round(v) if is_whole else float(f"{v:.6g}")
            for name, v, is_whole in zip(ranges, values, whole_numbers, strict=True)
        }

    def gaps_of(plan: list[tuple[dict[str, Any], int]]) -> Array:
        trials = []
        for settings, own_seed in plan:
            checked = read_settings(
                kind, method, budgeted(fixed | settings, number("time_limit", time_limit, 0), evaluations)
            )
            trials.append(
                Trial(
                    case,
                    method,
                    method,
                    method,
                    own_seed,
                    checked.model_dump(exclude_none=True),
                    time_limit,
                    reference.key,
                )
            )
        records, interrupted = execute([reference, *trials], store, jobs, executor, progress)
        if interrupted:
            raise KeyboardInterrupt
        for record in records.values():
            if record["status"] in ("failed", "infeasible"):
                raise InputError(f"{case.label}: {record.get('error', 'no design meets the limits')}")
        return np.array([row_of(records[trial.key], records[reference.key], 0.0)["gap"] for trial in trials])

    points = [settings_at(coded) for coded in central_composite(len(ranges)).repeat(runs, axis=0)]
    gaps = gaps_of([(settings, seed + place) for place, settings in enumerate(points)])
    table = pd.DataFrame(points).assign(seed=seed + np.arange(len(points)), gap=gaps)
    surface = Surface(list(ranges), 2 * (table[list(ranges)].to_numpy(dtype=float) - low) / (high - low) - 1, gaps)
    recommended, fresh = (settings_at(surface.lowest()), list(range(seed + len(points), seed + len(points) + confirm)))
    tuned, default = gaps_of([(settings, own) for settings in (recommended, {}) for own in fresh]).reshape(2, confirm)
    test = paired(tuned - default)
    confirmation = {
        "seeds": fresh,
        "mean_gap": float(tuned.mean()),
        "standard_error": float(tuned.std(ddof=1) / np.sqrt(confirm)),
        "default_mean_gap": float(default.mean()),
        "default_standard_error": float(default.std(ddof=1) / np.sqrt(confirm)),
        "p": test["t_p"],
        "better_than_default": bool(test["mean_difference"] < 0 and test["t_p"] < 0.05),
    }
    return Tuning(method, recommended, confirmation, surface.r_squared, table, surface.coefficients(), surface.anova())
