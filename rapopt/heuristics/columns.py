"""Genomes under scenarios."""

from contextlib import suppress

import numpy as np

from rapopt.arrays import Floats
from rapopt.clock import OutOfTime
from rapopt.evaluator.scenarios import MOST_REMEMBERED, Scenarios
from rapopt.heuristics.encoding import LOOKUP_ENTRIES, LOOKUP_TIME, Encoding

FLOOR_WEIGHT = 0.1  # of a missed floor in a genome's violation, as of a missed target
COSTLY_WORK = 100  # a costly subsystem's loss, in those of an ordinary one


class GenomeJudge:
    """Each subsystem's losses are scored in advance where they are few, and else kept for the genes that were met."""

    def __init__(self, encoding: Encoding, scenarios: Scenarios) -> None:
        self.encoding, self.scenarios = encoding, scenarios
        self._known: list[dict[bytes, Floats]] = [{} for _ in scenarios.models]
        self.table: Floats | None = None  # by the encoding's entry, and column
        with suppress(OutOfTime):
            self._tabulate()

    def _tabulate(self) -> None:
        encoding, scenarios = self.encoding, self.scenarios
        listed = [(owner, genes) for owners, genes in encoding.tabulated for owner in owners.tolist()]
        work = sum(len(genes) * (COSTLY_WORK if scenarios.models[owner].costly else 1) for owner, genes in listed)
        if not encoding.direct and work * scenarios.size <= LOOKUP_ENTRIES:
            clock = encoding.clock.share(LOOKUP_TIME)
            parts = [scenarios.losses(owner, encoding.options(owner, genes), clock) for owner, genes in listed]
            self.table = np.vstack([np.zeros(scenarios.size), *parts])

    def __call__(self, genomes: Floats) -> tuple[Floats, Floats]:
        """As `Scenarios.judge`. Raises OutOfTime."""
        encoding, scenarios = self.encoding, self.scenarios
        if self.table is not None:
            return scenarios.judge_designs(self.table[encoding.entries(encoding.resolved(genomes)).T])
        losses = np.empty((len(self._known), len(genomes), scenarios.size))
        for owner, genes in enumerate(np.ascontiguousarray(encoding.resolved(genomes).transpose(2, 0, 1))):
            known, keys = self._known[owner], [row.tobytes() for row in genes]
            if len(known) * scenarios.size * len(losses) > MOST_REMEMBERED:
                known.clear()
            if new := {key: row for row, key in enumerate(keys) if key not in known}:
                options = encoding.options(owner, genes[list(new.values())])
                known.update(zip(new, scenarios.losses(owner, options, encoding.clock), strict=True))
            losses[owner] = np.reshape([known[key] for key in keys], losses.shape[1:])
        return scenarios.judge_designs(losses)
