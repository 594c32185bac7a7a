"""Planes from a sum over cut sets, for structures whose failure is rare.

The system fails if one of its likeliest cut sets occurs and no earlier one does. Given the first, Harris's inequality
bounds the second by a product. Cut sets that share no member with it take at most the share Q from that. For each of
the others, one member outside it must work; or, where several are outside, only to the power of the others' greatest
chance of all failing. So Q is at least a sum of products of powers of q and r, as it is along the diagram's paths.
But those paths name every subsystem that comes before the cut set, and a plane is slack by the q of each.
"""

import numpy as np

from rapopt.arrays import Bools, Floats
from rapopt.clock import Clock
from rapopt.exact.linearise import EXTREME
from rapopt.exact.network import settings
from rapopt.reliability.probability import complement
from rapopt.structure.cut_sets import CutSets
from rapopt.structure.tree import Tree


def _powers(cut: Bools, earlier: Bools, reference: Floats, worst_logs: Floats) -> Floats:
    """By leaf, the power of r that allows for the earlier cut sets which overlap this one."""
    outside = earlier[earlier[:, cut].any(axis=1)] & ~cut
    alone = outside[outside.sum(axis=1) == 1].any(axis=0)
    several = outside[~outside[:, alone].any(axis=1)]
    counts = several * 1.0
    holds = counts @ counts.T == counts.sum(axis=1)  # whether a row holds all of another
    several = several[~(holds & (~holds.T | np.tri(len(holds), k=-1, dtype=bool))).any(axis=1)]
    surest = np.where(several, reference, np.inf).argmin(axis=1)
    others = np.exp(several @ worst_logs - worst_logs[surest])
    return np.minimum(alone + np.bincount(surest, others, len(cut)), 1)


class CutSum:
    """It holds for designs whose loss is under `ceiling`, in a tree with no copies. May raise TooLargeError."""

    def __init__(self, tree: Tree, reference: Floats, worst: Floats, ceiling: float, clock: Clock) -> None:
        """`reference` is the leaves' losses that rank the cut sets, and `worst` their greatest."""
        likeliest = CutSets(tree, reference).likeliest(settings.SETTINGS.summed_cuts, clock)
        cuts = np.zeros((len(likeliest), tree.leaves), bool)
        for row, cut in zip(cuts, likeliest, strict=True):
            row[[event.leaf for event in cut.events]] = True
        worst_logs = -np.minimum(complement(worst), EXTREME)
        self.failed, self.ceiling = cuts * 1.0, ceiling
        self.worked = np.zeros(cuts.shape)
        for place, own in enumerate(cuts):
            clock.check()
            self.worked[place] = _powers(own, cuts[:place], reference, worst_logs)

    def __len__(self) -> int:
        return len(self.failed)

    def tangent(self, log_failed: Floats, log_worked: Floats) -> tuple[float, Floats, Floats]:
        """At these ln q and ln r: the plane's constant, and its slopes against each of them."""
        logs = self.failed @ log_failed + self.worked @ log_worked
        logs -= np.logaddexp.reduce(logs)
        shares = np.exp(logs)
        return -float(shares @ logs) - self.ceiling, shares @ self.failed, shares @ self.worked
