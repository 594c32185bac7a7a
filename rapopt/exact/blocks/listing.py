"""Lists the designs that can beat a cutoff: allowances go down the tree, and designs come up."""

import dataclasses
from collections.abc import Generator, Sequence

import numpy as np

from rapopt.exact.blocks import settings
from rapopt.exact.blocks.chain import Chain
from rapopt.exact.blocks.passes import Folding
from rapopt.exact.blocks.sieve import Sieve
from rapopt.exact.blocks.staircase import Allowance, staircase_of
from rapopt.exact.blocks.steps import Dead, Listed, Step
from rapopt.exact.designs import Designs

# A visit asks for a part's designs within allowances, is sent them, and ends with its own.
Visit = Generator[tuple[Step, list[Allowance]], list[Designs], list[Designs]]


def _visit(step: Step, own: list[Allowance], foldings: Sequence[Folding], sieve: Sieve) -> Visit:
    """What a part really has is less than its staircase promised, so once it is listed its siblings get less too."""
    stairs = [folding.of_parts(step) for folding in foldings]

    def allow() -> list[list[Allowance]]:
        sieve.clock.check()
        by_fold = [
            step.allow(one, each, folding.lens) for one, each, folding in zip(own, stairs, foldings, strict=True)
        ]
        return [[one for one in each if one is not None] for each in zip(*by_fold, strict=True)]

    allowed, stale = allow(), False
    parts = {which: part.options for which, part in enumerate(step.parts) if isinstance(part, Listed)}
    # A part that may fail altogether has the loosest allowance, and gains most from going last.
    waiting = set(range(len(step.parts))) - parts.keys()
    for which in sorted(waiting, key=lambda w: (sum(a.table[0] == np.inf for a in allowed[w]), step.parts[w].leaves)):
        if stale and step.parts[which].leaves >= settings.SETTINGS.tightened_from and not isinstance(step, Chain):
            for folding, each in zip(foldings, stairs, strict=True):
                for done, designs in parts.items():
                    use = folding.lens.fold @ designs.weights
                    each[done] = staircase_of(use, designs.loss, designs.weights, np.inf, 2 * folding.lens.points)
            allowed = allow()
        (parts[which],), stale = (yield step.parts[which], allowed[which]), True
    is_root, listed = step is foldings[0].root, [parts[which] for which in range(len(step.parts))]
    sieve = dataclasses.replace(sieve, room=step.room, allowances=own, stairs=stairs, only_best=is_root)
    if is_root and isinstance(step, Chain):
        return step.narrowed(listed, sieve)
    if not len(designs := step.designs(listed, sieve)):
        raise Dead
    return [designs]


def designs_within(foldings: Sequence[Folding], cutoff: float, sieve: Sieve) -> list[Designs]:
    """The best design that can beat the cutoff; or, of a chain at the top, those of each part. Else raises Dead."""
    root = foldings[0].root
    if isinstance(root, Listed):
        return [root.options]
    # A stack of visits, since a tree can be deeper than Python's own.
    visits = [_visit(root, [folding.at_root(cutoff) for folding in foldings], foldings, sieve)]
    answer: list[Designs] = []
    while visits:
        try:
            part, allowances = visits[-1].send(answer) if answer else next(visits[-1])
        except StopIteration as ended:
            answer = ended.value
            visits.pop()
        else:
            answer = []
            visits.append(_visit(part, allowances, foldings, sieve))
    return answer
