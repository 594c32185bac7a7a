"""A block's number of copies, decided in the same way as a subsystem's number of units."""

from collections.abc import Sequence

import numpy as np

from rapopt.arrays import Floats
from rapopt.evaluator.choices import Choices
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.problem import Block, Subsystem
from rapopt.structure.modules import count_as_loss

COPIES = "copies"  # the name of its one component


class CopiesModel(SubsystemModel):
    """Its units are the copies, and its uses the block's own. So menus, genes and design files need nothing new.

    What it gives as a loss stands for the count, which the tree reads back: see `count_as_loss`.
    """

    def __init__(self, block: Block, resources: Sequence[str], optional: bool = False) -> None:
        self.block = block
        fewest, self.most = (block.copies.fewest, block.copies.max) if block.copies else (1, 1)
        part = {"name": COPIES, "reliability": 1.0, "uses": block.uses}
        spec = Subsystem.parse({"name": block.name, "components": [part], "min_units": fewest, "max_units": self.most})
        super().__init__(spec, resources, None, optional=optional)

    def loss(self, options: Choices, missions: Floats | None = None) -> Floats:
        """A block that is not built has no members either, so its count may stand for the fewest."""
        return count_as_loss(np.maximum(options.counts[:, 0], self.spec.fewest_units), self.most)


class BuiltModel(CopiesModel):
    """Whether one alternative of an `either` is built: a perfect unit in series with it, or none."""

    def __init__(self, name: str, resources: Sequence[str]) -> None:
        super().__init__(Block.model_construct(name=name), resources, optional=True)

    def loss(self, options: Choices, missions: Floats | None = None) -> Floats:
        return np.where(options.built, 0.0, np.inf)
