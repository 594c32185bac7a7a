"""Genomes under scenarios."""

import numpy as np

from rapopt.arrays import Floats
from rapopt.evaluator.scenarios import MOST_REMEMBERED, Scenarios
from rapopt.heuristics.encoding import Encoding


class GenomeJudge:
    """It keeps each subsystem's losses for the genes that it has met, since a search meets few, and often."""

    def __init__(self, encoding: Encoding, scenarios: Scenarios) -> None:
        self.encoding, self.scenarios = encoding, scenarios
        self._known: list[dict[bytes, Floats]] = [{} for _ in scenarios.models]

    def __call__(self, genomes: Floats) -> tuple[Floats, Floats]:
        """As `Scenarios.judge`. Raises OutOfTime."""
        encoding, scenarios = self.encoding, self.scenarios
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
