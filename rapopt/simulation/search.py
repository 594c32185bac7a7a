"""Chooses the design of a subsystem whose repair is paid by the hour."""

from collections.abc import Mapping

import numpy as np

from rapopt.clock import Clock
from rapopt.evaluator.goal import Goal, Outcome, Sampling
from rapopt.evaluator.system import System
from rapopt.heuristics.run import read_settings
from rapopt.heuristics.stopping import Progress
from rapopt.menus.single import affordable_options
from rapopt.simulation.candidates import Candidates, reserve_levels
from rapopt.simulation.genetic import CrewGeneticSettings, evolve_crew
from rapopt.simulation.race import FINALISTS, RaceSettings, Standings, enumerate_all, indistinguishable, race
from rapopt.simulation.repair_fund import RepairFund


def _fund(system: System, goal: Goal, jobs: int = 1) -> RepairFund:
    return RepairFund(system.models[0], float(goal.limits[system.resources.index("cost")]), jobs)


def choose_by_simulation(
    system: System, goal: Goal, method: str, params: Mapping[str, object], seed: int, jobs: int, clock: Clock
) -> Outcome:
    options, _ = affordable_options(system, goal.limits)
    if not options:
        return Outcome(infeasible=True, method=method)
    fund = _fund(system, goal, jobs)
    candidates = Candidates(fund, options, goal.mttf, reserve_levels(fund.model))
    settings = read_settings(CrewGeneticSettings if method == "ga" else RaceSettings, method, params)
    outcome = Outcome(bound=goal.value_of(float(candidates.ceilings.max())), method=method.replace("auto", "race"))
    if isinstance(settings, CrewGeneticSettings):
        progress = Progress(settings, clock)
        leaders = evolve_crew(fund, options, goal.limits, goal.mttf, settings, progress, seed)[:FINALISTS]
        outcome.evaluations = progress.evaluations
        outcome.history = [(done, seconds, goal.value_of(-score)) for done, seconds, score in progress.history]
        if not leaders:
            return outcome
        candidates = Candidates(fund, leaders, goal.mttf)
        standings = Standings(np.arange(len(leaders)), np.zeros((len(leaders), 0)))
        standings.extend(candidates, settings.lifetimes, seed, clock)
    else:
        standings = (enumerate_all if method == "enumerate" else race)(candidates, settings, seed, clock)
        outcome.evaluations = standings.lifetimes
    winner, *rivals = indistinguishable(candidates, standings).tolist()
    outcome.design = [candidates.choices[winner]]
    outcome.sampling = Sampling(
        goal.value_of(candidates.floor(winner)), [candidates.choices[row] for row in rivals], settings.final_lifetimes
    )
    return outcome


def free_repair_bound(system: System, goal: Goal) -> Outcome:
    """What no design passes, without a simulation."""
    options, _ = affordable_options(system, goal.limits)
    if not options:
        return Outcome(infeasible=True)
    return Outcome(bound=goal.value_of(float(Candidates(_fund(system, goal), options, goal.mttf).ceilings.max())))
