"""Identical subsystems, bundled so that a search does not try every order of the same choices.

Copies with t options go into bundles that each choose as one. If no bundle is larger than 1 + (the copies in
smaller ones) / (t - 1), then every split of the copies among the options can still be made: the largest bundle
always fits in the largest share that is left. So nothing is lost, and m copies make about t ln m bundles.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from rapopt.arrays import Ints, group_starts, undominated
from rapopt.exact.knapsack import Knapsack
from rapopt.exact.series import settings


@dataclass(frozen=True)
class Bundled:
    """A knapsack whose groups are bundles of another's."""

    knapsack: Knapsack
    members: list[Ints]  # the original groups in each bundle
    offsets: Ints  # each row's place within an original group

    def unpack(self, picks: Ints, original: Knapsack) -> Ints:
        unpacked = original.starts.copy()
        for groups, offset in zip(self.members, self.offsets[picks].tolist(), strict=True):
            unpacked[groups] += offset
        return unpacked


def _sizes(copies: int, options: int) -> list[int]:
    sizes, total = [], 0
    while total < copies:
        sizes.append(min(1 + total // (options - 1), copies - total) if options > 1 else copies)
        total += sizes[-1]
    return sorted(sizes, reverse=True)


def bundle(knapsack: Knapsack) -> Bundled | None:
    """None where no subsystem has many copies."""
    fewest = settings.SETTINGS.fewest_copies
    sums = np.add.reduceat(knapsack.weights.sum(axis=0) + knapsack.values, knapsack.starts)
    sums = np.sort(sums[knapsack.sizes > 1])
    if len(sums) < fewest or not (sums[fewest - 1 :] == sums[: len(sums) - fewest + 1]).any():
        return None
    points = np.vstack([knapsack.weights, knapsack.values])
    copies: dict[bytes, list[int]] = {}
    blocks = np.split(points.T, knapsack.starts[1:])
    for group, block in enumerate(blocks):
        copies.setdefault(block.tobytes(), []).append(group)
    members, offsets = [], []
    for groups in copies.values():
        useful, bundles = np.arange(len(blocks[groups[0]])), [np.array(groups)]
        if len(groups) > 1:
            useful = useful[undominated(blocks[groups[0]])]
            bundles = np.split(bundles[0], np.cumsum(_sizes(len(groups), len(useful)))[:-1])
        members += bundles
        offsets += [useful] * len(bundles)
    owners = np.repeat(np.arange(len(members)), [len(useful) for useful in offsets])
    rows = np.concatenate([knapsack.starts[groups[0]] + own for groups, own in zip(members, offsets, strict=True)])
    scaled = points.take(rows, axis=1) * np.array([len(groups) for groups in members])[owners]
    changes = {"owners": owners, "starts": group_starts(owners), "values": scaled[-1], "weights": scaled[:-1]}
    return Bundled(dataclasses.replace(knapsack, rows=rows, **changes), members, np.concatenate(offsets))
