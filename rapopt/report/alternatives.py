"""The next-best designs as a table, the same on the terminal and on the page."""

import dataclasses

from rapopt.report.numbers import number
from rapopt.report.pages import Section
from rapopt.report.summary import compared, objective_of
from rapopt.report.wording import gap_text
from rapopt.results.changes import changes_text
from rapopt.results.solved import Result
from rapopt.results.terms import with_unit

MOST_CHANGES = 8  # named in one row


def alternatives_section(result: Result) -> Section:
    own, problem = objective_of(result), result.problem
    resources = [name for name in result.uses if name != result.minimize or result.priced]
    rows = []
    for rank, entry in enumerate(result.alternatives, 2):
        other = dataclasses.replace(result, **{k: v for k, v in entry.items() if k != "changes"})  # type: ignore[arg-type]
        shown, moved, proof = compared(other, result)
        proof += f", gap {gap_text(other.gap)}" if other.status != "optimal" and other.gap else ""
        amounts = [number(other.uses[name]) for name in resources]
        rows.append([str(rank), shown, moved, *amounts, proof, changes_text(entry.changes, MOST_CHANGES)])
    header = ["rank", own.name, f"change in {own.size_name}"]
    header += [*(with_unit(name, problem) for name in resources), "status", "how it differs from the best"]
    text = "Each is the best design whose units or copies differ from those of all above it."
    after = "Continuous parameters are tuned again for each." * any(entry.parameters for entry in result.design)
    if not result.standard_errors and any(entry.status != "optimal" for entry in result.alternatives):
        after += " Where one is not proved, a design that is better by up to its gap may be missing."
    after += " The figures are estimates, so neighbours may be out of order." * bool(result.standard_errors)
    return Section("Next-best designs", text, header, rows, after=after.strip(), style="stacked")
