"""The report of one design, to be handed on as it is."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import takewhile

from rapopt.clock import Clock
from rapopt.evaluator.system import System
from rapopt.report import bill, inputs, summary, wording
from rapopt.report.alternatives import alternatives_section
from rapopt.report.as_built import as_built
from rapopt.report.conditions import condition_sections, given_conditions
from rapopt.report.diagram import block_diagram
from rapopt.report.distance import distance_facts
from rapopt.report.numbers import aligned, counted, quantity, rounded, share, units_text
from rapopt.report.pages import MOST_ROWS, Section, page
from rapopt.report.plots import over_time
from rapopt.report.rule_costs import rules_section
from rapopt.report.weak_points import WeakPoints, critical_section
from rapopt.report.what_if import what_if
from rapopt.report.worse_rates import worse_rates
from rapopt.results.solved import Evaluation, Result
from rapopt.results.terms import terms_of, with_unit
from rapopt.structure.compile import counted_blocks

MOST_OVER_TIME = 5000  # subsystems; each is worked out again at every time
TALLEST_IN_FRONT = 650  # pixels; a taller diagram would leave the first printed page empty, so it comes later
MOST_LINES = 40  # of a table that is shown whole
SUMMARY_LINES = 20  # of a longer one, with the rest folded away


def _limits(scored: Result | Evaluation) -> Section:
    rows: list[list[str | float]] = []
    for name, used in scored.uses.items():
        limit = scored.limits.get(name)
        most = "none" if limit is None else quantity(limit, name, scored.problem)
        part: list[str | float] = [share(used / limit), used / limit] if limit else ["", ""]
        shown = quantity(used, name, scored.problem)
        if shown == most and isinstance(scored, Evaluation) and name in scored.violations:
            shown += f" + {quantity(scored.violations[name], name, scored.problem)}"
        rows.append([name, shown, most, *part])
    return Section("Use of the limits", "", ["resource", "used", "limit", "share", ""], rows, style="amounts")


def _costs(result: Result) -> Section:
    assert result.minimize and result.total_cost is not None
    name, total, failure = result.minimize, result.total_cost, result.unreliability or 0.0

    def money(amount: float) -> str:
        return quantity(amount, name, result.problem)

    if result.downtime_cost is None:
        expected = f"failure: a chance of {rounded(failure)} of losing {money(result.failure_cost or 0.0)}"
    else:
        hours = rounded(failure * (result.mission_time or 0.0))
        expected = f"downtime: {hours} hours expected, at {money(result.downtime_cost)} each"
    parts = {"the design, as in the bill of materials": result.uses[name], expected: wording.cost_of_failing(result)}
    rows: list[list[str | float]] = [
        [what, money(amount), share(amount / (total or 1)), amount / (total or 1)] for what, amount in parts.items()
    ]
    header = ["part", name, "share", ""]
    return Section(f"Total {name}", "", header, rows, total=["total", money(total), "", ""], style="amounts")


def _bill_table(
    title: str, scored: Result | Evaluation, lines: Sequence[bill.Line], rest: Sequence[bill.Line] = ()
) -> Section:
    """The `rest` are summed up in one row."""
    every = [*lines, *rest]
    copied = any(line.copies > 1 for line in every)
    heads = [
        [line.name, units_text(line.entry) if line.entry else "the block itself", f"{line.copies:,}"] for line in lines
    ]
    heads += [[f"{len(rest):,} others", "", ""]] * bool(rest) + [["total", "", ""]]
    groups = [*([line] for line in lines), *[rest] * bool(rest), every]
    counts = [f"{units:,}" if (units := sum(line.units for line in group)) else "" for group in groups]
    amounts = [aligned([sum(line.uses[name] for line in group) for group in groups]) for name in scored.uses]
    *rows, total = ([*head[: 2 + copied], *cells] for head, *cells in zip(heads, counts, *amounts, strict=True))
    header = ["subsystem", *(["each copy has", "copies"] if copied else ["design"]), "quantity"]
    header += [with_unit(name, scored.problem) for name in scored.uses]
    text = f"The {len(lines)} most critical subsystems, worst first. " * bool(rest)
    text += "Quantities and amounts count every copy. " * copied + summary.running_amounts(scored.problem)
    return Section(title, text.strip(), header, rows, total=total)


def _bill(scored: Result | Evaluation) -> Iterator[Section]:
    """Where nothing was chosen, as in a bare fault tree, it only repeats the inputs, and is folded away."""
    lines, fixed = bill.lines(scored), summary.is_fixed(scored.problem)
    if len(lines) > MOST_LINES and not fixed:
        worst = sorted(lines, key=lambda line: -line.entry.criticality if line.entry else 0.0)
        yield _bill_table("Bill of materials", scored, worst[:SUMMARY_LINES], worst[SUMMARY_LINES:])
        yield replace(_bill_table(f"All {len(lines):,} lines of the bill", scored, lines), folded=True)
    else:
        yield replace(_bill_table("Bill of materials", scored, lines), folded=fixed and len(lines) > SUMMARY_LINES)


def _blocks(scored: Result | Evaluation) -> Section:
    pairs = sorted(zip(scored.blocks, scored.problem.blocks, strict=True), key=lambda pair: -pair[0].unreliability)
    shown = sorted(pairs, key=lambda pair: (not pair[0].copies, not (pair[1].copies or pair[1].either)))[
        : SUMMARY_LINES // 2
    ]
    rows = [
        [
            entry.block,
            wording.needs_text(block, entry),
            f"{entry.copies} ({block.copies.required} needed)" if block.copies and entry.copies else str(entry.copies),
            rounded(entry.unreliability),
        ]
        for entry, block in shown
    ]
    text = f"{len(shown)} of {len(pairs):,}: any with copies or alternatives, then the likeliest to fail." * (
        len(shown) < len(pairs)
    )
    return Section("Blocks", text, ["block", "needs", "copies", terms_of(scored.problem).complement], rows)


def _further_figures(scored: Result | Evaluation) -> Iterator[Section]:
    figure = terms_of(scored.problem).figure
    facts = [(f"simulated {figure}", value) for name, value in wording.figures(scored) if name == "simulated"]
    facts += [fact for fact in wording.condition_facts(scored) if "percentile" in fact[0]]
    if scored.mttf is not None and scored.problem.objective != "mttf":
        error = scored.standard_errors.get("mttf")
        facts.append(("MTTF, hours", wording.estimate(scored.mttf, error) if error else rounded(scored.mttf, 4)))
    if facts:
        yield Section("Further figures", facts=facts)


def _inputs(scored: Result | Evaluation) -> Iterator[Section]:
    problem = scored.problem
    offered = sum(len(subsystem.components) for subsystem in problem.subsystems)
    size = f"{counted(len(problem.subsystems), 'subsystem')}, with {counted(offered, 'component')} to choose from"
    facts = [
        ("system", size + f", in {counted(len(problem.blocks), 'block')}" * bool(problem.blocks)),
        ("mission time", summary.own_mission(problem) if problem.mission_time else "none given"),
        ("limits", summary.limits_text(problem) or "none"),
    ]
    if isinstance(scored, Result):
        facts.append(("method", f"{dict(wording.result_facts(scored))['method']}, seed {scored.seed}"))
    chosen = {entry.subsystem: entry.units for entry in scored.design}
    rows: list[list[str]] = []
    for spec in takewhile(lambda _: len(rows) < MOST_ROWS // 2, problem.subsystems):
        for place, part in enumerate(spec.components):
            head = ["", ""] if place else [spec.name, inputs.rules_text(spec, problem)]
            name = part.name + " ✓" * (part.name in chosen.get(spec.name, ()) and len(spec.components) > 1)
            rows.append([*head, f"{name}: {inputs.data_text(part, problem)}"])
    is_whole = len(rows) == offered
    rows += [inputs.block_row(block, problem) for block in counted_blocks(problem.blocks)]
    header, key = ["subsystem", "what it may be", "components"], "✓ marks a component that was chosen over others."
    key *= any(" ✓: " in row[2] for row in rows)
    if offered <= MOST_LINES:
        yield Section("Inputs", "", header, rows, facts=facts, after=key, style="small")
        return
    yield Section("Inputs", facts=facts)
    title = "The data of every component" if is_whole else "The data of the first components"
    yield Section(title, "", header, rows, after=key, folded=True, style="small")


def _structure_sections(scored: Result | Evaluation, system: System) -> list[Section]:
    if system.problem.demand_curve:  # what one failure does depends on the level
        diagram = block_diagram(system.problem, scored.design, scored.blocks, set())
        return [Section("Block diagram", diagram=diagram), *_bill(scored), critical_section(scored)]
    weak = WeakPoints(scored, system)
    marked = {point.name for point in weak.single_points if point.is_unit}
    diagram = block_diagram(system.problem, scored.design, scored.blocks, marked)
    design = [Section("Block diagram", diagram=diagram), *_bill(scored)]
    failure = [weak.single_section()]
    if (len(scored.design) > 1 or scored.blocks) and not system.simulated:
        failure.append(weak.cut_section())
        if system.nested or system.scenarios:  # in a plain series, the cut sets say the same
            failure.append(critical_section(scored))
    return [*design, *failure] if diagram.wide.height <= TALLEST_IN_FRONT else [*failure, *design]


def _design_sections(scored: Result | Evaluation, clock: Clock) -> Iterator[Section]:
    system, terms = System(scored.problem), terms_of(scored.problem)
    yield from condition_sections(scored, MOST_LINES)
    if (built := as_built(scored.problem, scored.design, scored.blocks)) is None:
        negates = scored.problem.negates
        cause = (
            "it has negations, and leaves parts out"
            if negates
            else "with what it leaves out, this design is sure to fail"
        )
        yield Section("Block diagram", f"Not drawn{', nor searched for cut sets' * negates}: {cause}.")
        yield from _bill(scored)
        yield from [critical_section(scored)] if negates else []
    else:
        yield from _structure_sections(scored, system if built is scored.problem else System(built))
    if scored.blocks:
        yield _blocks(scored)
    if isinstance(scored, Result) and scored.alternatives:
        yield alternatives_section(scored)
    yield from rules_section(scored, system, clock)
    if isinstance(scored, Result):
        yield from what_if(scored, system, clock)
    yield from worse_rates(scored, clock)
    if not clock.interrupted and len(scored.design) <= MOST_OVER_TIME and (curve := over_time(scored, system)):
        yield Section(f"{terms.figure.capitalize()} over time", drawing=curve, redrawn=True)
    yield from _further_figures(scored)
    yield Section("Assumptions", points=list(summary.assumptions(scored)))


def design_page(scored: Result | Evaluation) -> bytes:
    """The first Ctrl-C, here or in the solve, drops the slow parts and keeps the page. The second ends it."""
    clock, opening, sections = Clock(), [], []
    if isinstance(scored, Result) and scored.stopped == "interrupted":
        clock.interrupt()
    with nullcontext() if clock.interrupted else clock.catching_interrupts():
        if scored.design:
            opening = [_costs(scored)] if isinstance(scored, Result) and scored.priced else []
            opening += [_limits(scored)] if scored.limits or len(scored.uses) > 1 else []
            if isinstance(scored, Evaluation) and scored.optimum:
                opening.append(Section("Against the optimum", facts=distance_facts(scored)))
            sections = list(_design_sections(scored, clock))
        elif scored.rules:
            sections = rules_section(scored, None, clock)
        return page(
            scored.problem.name,
            summary.answer(scored),
            [("Measure", summary.meaning(scored.problem))],
            [*sections, *_inputs(scored), *given_conditions(scored.problem, MOST_LINES)],
            scored,
            kind="Design report",
            question=summary.question(scored),
            cards=summary.cards(scored),
            opening=opening,
        )
