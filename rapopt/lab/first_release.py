"""Works out what the records of release 0.1 leave unsaid: the algorithm behind a label, and what was set."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping

from rapopt.api.front import METHODS as FRONT_METHODS
from rapopt.fronts.nsga2 import Nsga2Settings
from rapopt.heuristics.annealing import AnnealingSettings
from rapopt.heuristics.genetic import GeneticSettings, PenalisedSettings
from rapopt.heuristics.local import LocalSettings
from rapopt.heuristics.memetic import MemeticSettings
from rapopt.heuristics.six_offspring import SixOffspringSettings
from rapopt.heuristics.stopping import Settings
from rapopt.heuristics.swarm import SwarmSettings
from rapopt.lab.identity import run_key
from rapopt.lab.records import RunRecord, Values, changed_from
from rapopt.methods.plan import METHODS
from rapopt.simulation.genetic import CrewGeneticSettings
from rapopt.simulation.race import RaceSettings

BUILT_IN = tuple(dict.fromkeys([*METHODS, *FRONT_METHODS, "race"]))
UNRECORDED = "unrecorded"  # starts the stand-in for a function's digest

_KINDS: dict[str, tuple[type[Settings], ...]] = {
    "ga": (GeneticSettings, SixOffspringSettings, CrewGeneticSettings),
    "sa": (AnnealingSettings,),
    "memetic": (MemeticSettings,),
    "ipso": (SwarmSettings,),
    "local": (LocalSettings,),
    "nsga2": (Nsga2Settings,),
}


def _built_in_name(key: str, run: RunRecord) -> str | None:
    """The key is a digest of the name and of what the record holds, so only the right name gives it again."""
    problem, version = run["problem_hash"], run["versions"]["rapopt"]
    for name in sorted(BUILT_IN, key=lambda name: name != run["method"]):
        if run_key(problem, run["over"], run["method"], name, run["seed"], run["settings"], version) == key:
            return name
    return None


def _changed(name: str | None, settings: Values) -> Values:
    kinds = _KINDS.get(name or "", (PenalisedSettings, RaceSettings))
    fitting = (kind for kind in kinds if settings.keys() - {"time_limit"} <= kind.model_fields.keys())
    return changed_from(next(fitting, Settings)().model_dump(), settings)


def completed(runs: Mapping[str, RunRecord]) -> list[RunRecord]:
    """Each run, in the store's order, with its `code` and `changed`.

    A store never repeats a run of the same code, so a function's next version starts where a run of it comes again.
    """
    found: list[RunRecord] = []
    edits: Counter[str] = Counter()
    seen: defaultdict[str, set[str]] = defaultdict(set)
    for key, run in runs.items():
        if "code" in run:
            found.append(run)
            continue
        label, name = run["method"], _built_in_name(key, run)
        if name is None:
            asked = json.dumps([run["problem_hash"], run["over"], run["seed"], run["settings"]], sort_keys=True)
            if asked in seen[label]:
                edits[label] += 1
                seen[label].clear()
            seen[label].add(asked)
        run = run.copy()
        run["code"], run["changed"] = name or f"{UNRECORDED} {edits[label] + 1}", _changed(name, run["settings"])
        found.append(run)
    return found
