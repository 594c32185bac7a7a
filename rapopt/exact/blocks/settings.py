"""The constants of the engine for nested blocks."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BlockSettings:
    long_chain: int = 6
    """From this many members, a series is bounded by its convex hull, whose error no longer matters."""
    widest_network: int = 7
    """A network with more children is too wide for products of their fronts, and is listed whole."""
    plain_products: int = 60_000
    """A tree is simply listed while no step has more combinations than this."""
    rough_points: int = 96
    """The points of a front while the weights of the limits are sought."""
    fine_points: int = 768
    """The points of a front for the bound and the allowances."""
    weight_steps: int = 9
    """Trials of the weights, for each limit after the first."""
    tilt: float = 0.5
    """How far the other weightings lean to one limit, as a log. They cut off designs that are out of balance."""
    most_tilted: int = 4
    """The limits that get such a weighting; each costs a pass down the tree in every round."""
    first_gap: float = 0.01
    """How far over the bound the first cutoff lies, as a log, divided by the length of a chain at the top."""
    gap_growth: float = 2.0
    """How much further each next cutoff lies, after a round that left nothing out and found nothing."""
    first_width: int = 3000
    """The designs kept for each module at first. A round that has to drop some proves nothing."""
    width_growth: int = 4
    """How many times more are kept after such a round."""
    allowance_cells: int = 384
    """The most steps of an allowance, over the uses at which its module can still matter."""


SETTINGS = BlockSettings()
