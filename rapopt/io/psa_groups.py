"""An Open-PSA common-cause group as independent events: each member's own failure, and shocks that fail several."""

import itertools
import math
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element

from rapopt.errors import TooLargeError, unknown
from rapopt.io.open_psa import Definition, OpenPsa

FIRST_LEVELS = {"beta-factor": 2, "MGL": 2, "alpha-factor": 1, "phi-factor": 1}  # of each model's factors
MOST_SHOCKS = 5000  # of one group; 12 members have 4,083
SUM_TOLERANCE = 1e-4  # for factors that should add up to 1, and were rounded


class CommonCauseGroup:
    """A shock's *level* is the number of members that it fails. A member's own failure is of level 1."""

    def __init__(self, tree: OpenPsa, definition: Definition) -> None:
        self._tree, self.definition, self._model = tree, definition, definition.element.get("model", "")
        if self._model not in FIRST_LEVELS:
            raise tree.error(definition, unknown("model", self._model, FIRST_LEVELS))
        members = tree.groups[definition]
        self.name, self._size = f"{definition.name} (common cause)", len(members)
        self.distribution = tree.only(definition.element.find("distribution"), "distribution", definition)
        self.factors = self._factors(list(definition.element.iter("factor")))
        self.shocks: dict[str, Sequence[str]] = {self.name: members}  # with the members that each one fails
        if self._model != "beta-factor":
            levels = range(2, FIRST_LEVELS[self._model] + len(self.factors))
            if (count := sum(math.comb(self._size, level) for level in levels)) > MOST_SHOCKS:
                cause = f"it has {count:,} ways to fail together, and rapopt takes {MOST_SHOCKS:,}"
                raise TooLargeError(str(tree.error(definition, f"{cause}; give fewer levels, or a beta factor")))
            subsets = (subset for level in levels for subset in itertools.combinations(members, level))
            self.shocks = {f"{definition.name} (common cause of {', '.join(own)})": own for own in subsets}

    def _factors(self, factors: Sequence[Element]) -> list[Element]:
        """Their expressions, by level. One without a level follows the one before it."""
        tree, group, first = self._tree, self.definition, FIRST_LEVELS[self._model]
        if self._model == "beta-factor" or not factors:
            return [tree.only(factors[0] if len(factors) == 1 else None, "factor", group)]
        levels = [first - 1]
        for factor in factors:
            given = "level" in factor.attrib
            levels.append(tree.whole(factor, "level", first, self._size, "members", group) if given else levels[-1] + 1)
        if sorted(levels) != list(range(first - 1, first + len(factors))) or max(levels) > self._size:
            raise tree.error(
                group,
                f"its factors should have each level once, from {first} up to at most the number of members "
                f"({self._size}), and have {', '.join(map(str, levels[1:]))}",
            )
        by_level = dict(zip(levels[1:], factors, strict=True))
        return [tree.only(by_level[level], "value in each factor", group) for level in sorted(by_level)]

    def shares(self, factors: Sequence[float]) -> Mapping[str, float]:
        """Of a member's whole probability: that of its own failure, under its name, and that of each shock."""
        members = self._tree.groups[self.definition]
        if self._model == "beta-factor":
            return dict.fromkeys(members, 1 - factors[0]) | {self.name: factors[0]}
        if self._model == "MGL":
            parts = [math.prod(factors[:place]) * (1 - factor) for place, factor in enumerate([*factors, 0])]
        else:
            if abs((total := sum(factors)) - 1) > SUM_TOLERANCE:
                if self._model == "phi-factor" or not total:
                    raise self._tree.error(self.definition, f"its factors add up to {total:g}, not to 1")
                self._tree.doubt(self.definition, f"its factors add up to {total:g}, and were scaled to add up to 1")
            weights = [level * factor for level, factor in enumerate(factors, 1)]  # for tests that are not staggered
            parts = [weight / sum(weights) for weight in weights]
        # A level's part is spread over the shocks that hold one member. A phi factor is already for each shock.
        each = [part / math.comb(self._size - 1, others) for others, part in enumerate(parts)]
        each = list(factors) if self._model == "phi-factor" else each
        return dict.fromkeys(members, each[0]) | {name: each[len(hit) - 1] for name, hit in self.shocks.items()}
