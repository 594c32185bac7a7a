"""How far a given design is from the optimum, in words."""

from rapopt.problem import Problem
from rapopt.report.numbers import joined, percent, towards
from rapopt.results.changes import changes_text
from rapopt.results.solved import Evaluation, Optimum
from rapopt.results.terms import HOURS_NAMES, chance, terms_of, with_unit

MOST_CHANGES = 8
UNSEEN = 1e-9  # a smaller distance is rounding


def _name(optimum: Optimum, problem: Problem) -> str:
    if optimum.minimize:
        return "total " * (optimum.objective == "total_cost") + with_unit(optimum.minimize, problem)
    return HOURS_NAMES.get(optimum.objective) or terms_of(problem).complement


def _figure(optimum: Optimum, problem: Problem) -> str:
    if optimum.best is None or not optimum.design:
        return optimum.message
    figure = f"{_name(optimum, problem)} {optimum.best:.10g}" + " hours" * problem.of_time
    if optimum.objective == "unreliability" and not optimum.minimize:
        figure = f"{terms_of(problem).figure} {chance(optimum.reliability, optimum.unreliability)}"
    return f"{figure}, {'proved' if optimum.status == 'optimal' else 'not proved'}"


def verdict(optimum: Optimum, problem: Problem, allowed: bool = True) -> str:
    """`allowed` is whether the given design meets the terms of this optimum."""
    if optimum.distance is None or optimum.most_distance is None:
        return "there is no optimum to set it against"
    best, name = "the optimum" if optimum.status == "optimal" else "the best found", _name(optimum, problem)
    if optimum.distance < -UNSEEN:
        way = "by simulation" if allowed else "but only outside what is allowed"
        return f"it is better than {best} by {percent(-optimum.distance)} in {name}, {way}"
    text = f"{best} has {percent(optimum.distance)} less {name}"
    if not optimum.minimize and optimum.objective != "unreliability":
        text = f"its {name} is {percent(optimum.distance)} short of {best}"
    if optimum.distance <= UNSEEN:
        text = f"it equals {best} in {name}"
    if optimum.most_distance > max(1.01 * optimum.distance, UNSEEN):
        text += f", and no design is better by more than {percent(towards(optimum.most_distance, up=True, digits=2))}"
    return text


def meets_the_terms(evaluation: Evaluation) -> bool:
    return evaluation.feasible and evaluation.optimum_on_its_terms is None


def distance_facts(evaluation: Evaluation) -> list[tuple[str, str]]:
    problem, optimum, looser = evaluation.problem, evaluation.optimum, evaluation.optimum_on_its_terms
    facts = [("target", f"missed by {evaluation.target_missed_by:.3g}")] if evaluation.target_missed_by else []
    if optimum is None:
        return facts
    facts.append(("optimum" if optimum.status != "feasible" else "best found", _figure(optimum, problem)))
    if optimum.design:
        facts.append(("distance", verdict(optimum, problem, meets_the_terms(evaluation))))
        tuned = ", apart from continuous parameters" * any(entry.parameters for entry in optimum.design)
        facts.append(("changes to reach it", changes_text(optimum.changes, MOST_CHANGES) or f"none{tuned}"))
    if looser is not None:
        terms = [f"{name} up to {most:.12g}" for name, most in looser.limits.items() if most != optimum.limits[name]]
        terms += [f"a target of {looser.target:.12g}"] if looser.target != optimum.target else []
        said = verdict(looser, problem, evaluation.violations.keys() <= evaluation.limits.keys())
        facts.append(("on its own terms", f"with {joined(terms)}: {_figure(looser, problem)}; {said}"))
    return facts
