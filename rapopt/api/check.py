"""`check`: how an input was read, without solving it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Unpack

from rapopt.api.notes import free_decisions, independence_notes
from rapopt.errors import Doubt, InputError, TooLargeError, unknown
from rapopt.evaluator.system import System
from rapopt.io.options import LoadKeywords, LoadOptions
from rapopt.io.problems import ProblemSource, doubts_of, read_problem, refuse_doubts
from rapopt.problem import Block, Problem
from rapopt.results.checked import Check

STAND_IN_HOURS = 1.0  # lets a table be read before its mission time is known


def check(problem: ProblemSource, **options: Unpack[LoadKeywords]) -> Check:
    """Show how a problem is read: its columns, structure, measure and notes.

    Args:
        problem: anything that `load` takes.
        options: those of `load`.

    >>> check("fyffe").structure[0]
    '14 subsystems in series'
    """
    for name in options.keys() - LoadKeywords.__optional_keys__:
        raise InputError(unknown("option", name, sorted(LoadKeywords.__optional_keys__)))
    asked = replace(LoadOptions(**options), strict=False)
    try:
        reading = read_problem(problem, asked)
        read, mission_time = reading.problem, reading.problem.mission_time
    except InputError as error:
        if "mission_time is missing" not in str(error):
            raise
        try:
            reading = read_problem(problem, replace(asked, mission_time=STAND_IN_HOURS))
        except InputError:
            raise error from None
        missing = Doubt("mission_time is missing, and a solve needs it; give one, such as --mission-time 1y")
        read, mission_time = reading.problem.with_notes([missing]), None
    read = read.with_notes([*_structure_notes(read), *free_decisions(read, read.resources), *independence_notes(read)])
    if options.get("strict"):
        refuse_doubts(doubts_of(read))
    return Check(
        problem=read,
        measure=read.measured,
        mission_time=mission_time,
        columns=reading.columns,
        rows=reading.rows,
        structure=list(_outline(read)),
        notes=[Doubt(note) if note in read.doubts else note for note in read.notes],
        warnings=doubts_of(read),
    )


def _structure_notes(problem: Problem) -> list[str]:
    try:
        return System(problem).notes if problem.structure or problem.blocks else []
    except TooLargeError as error:
        return [Doubt(f"a solve would be refused: {error}")]


def _rule(block: Block) -> str:
    count = len(block.members)
    rule = {1: "in parallel", count: "in series"}.get(block.needed, f"{block.needed} of {count}")
    rule = "exactly one is built" if block.either else rule
    if block.negated:
        rule = (
            "works only while it has failed"
            if count == 1
            else f"works only while fewer than {block.needed} of {count} do"
        )
    if copies := block.copies:
        rule += f"; {copies.fewest} to {copies.max} copies, of which {copies.required} must work"
    return rule


def _outline(problem: Problem) -> Iterator[str]:
    structure, count = problem.structure, len(problem.subsystems)
    blocks = {block.name: block for block in problem.blocks}
    held = {member for block in problem.blocks for member in block.members}
    opening = f"{count:,} subsystem{'s' * (count > 1)}"
    if structure is None:
        yield f"{opening}, with these in series:" if blocks else opening + " in series" * (count > 1)
    elif structure.paths:
        yield f"{opening}, with one of these paths needed:"
        yield from (f"  {' > '.join(path)}" for path in structure.paths)
    else:
        yield f"{opening}, in a network from source to sink:"
        yield from (f"  {tail} > {head}" for tail, head in structure.edges or ())
        yield from (f"  {tail} <> {head}" for tail, head in structure.links or ())
    if not blocks:
        return
    placed = structure.placed if structure else set()
    names = [*blocks, *(subsystem.name for subsystem in problem.subsystems)]
    loose = [name for name in names if name not in held and name not in placed]
    drawn: set[str] = set()

    def lines(name: str, depth: int) -> Iterator[str]:
        block, again = blocks.get(name), name in drawn
        drawn.add(name)
        yield (
            "  " * depth + name + (" (shared)" if again else "") + (f": {_rule(block)}" if block and not again else "")
        )
        for member in block.members if block and not again else ():
            yield from lines(member, depth + 1)

    for title, tops in (("where:", [name for name in blocks if name in placed]), ("in series with:", loose)):
        if structure and tops:
            yield title
        for name in tops:
            yield from lines(name, 1)
