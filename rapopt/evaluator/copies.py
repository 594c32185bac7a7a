"""A block's number of copies, decided in the same way as a subsystem's number of units."""

from collections.abc import Sequence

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

    def __init__(self, block: Block, resources: Sequence[str]) -> None:
        self.block = block
        fewest, self.most = (block.copies.fewest, block.copies.max) if block.copies else (1, 1)
        part = {"name": COPIES, "reliability": 1.0, "uses": block.uses}
        spec = Subsystem.parse({"name": block.name, "components": [part], "min_units": fewest, "max_units": self.most})
        super().__init__(spec, resources, None)

    def loss(self, options: Choices, missions: Floats | None = None) -> Floats:
        return count_as_loss(options.counts[:, 0], self.most)
