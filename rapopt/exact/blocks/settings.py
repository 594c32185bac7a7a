"""The constants of the engine for nested blocks."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BlockSettings:
    long_chain: int = 20
    """From this many members, a series is bounded by its convex hull, whose error no longer matters."""
    long_top: int = 5
    """The same at the top, where the series engine finishes the work, and only the first bound has that error."""
    widest_network: int = 7
    """A network with more children is too wide for products of their fronts, and is listed whole."""
    longest_network: int = 16
    """One with more takes seconds to be found too large to list, and is left to the engine for networks."""
    plain_products: int = 60_000
    """A tree is simply listed while no step has more combinations than this."""
    rough_points: int = 96
    """The points of a front while the weights of the limits are sought."""
    fine_points: int = 768
    """The points of a front for the bound and the allowances."""
    weight_steps: int = 9
    """Trials of the weights, for each limit after the first."""
    tilts: tuple[float, ...] = (0.65, 0.1, 0.3, 1.2, 2.5)
    """How far other weightings lean to one limit, to cut off unbalanced designs. The first is used alone
    until a round is crowded, since far apart designs may each need a weighting of their own."""
    most_tilted: int = 4
    """The limits that get such a weighting; each costs a pass down the tree in every round."""
    first_gap: float = 0.15
    """How far over the bound the first cutoff lies, as a log, times the number of subsystems."""
    gap_growth: float = 2.0
    """How much further each next cutoff lies, after a round that left nothing out and found nothing."""
    in_sight: float = 16.0
    """While the best design is this many times further than the cutoff, even crowded rounds go on for a better."""
    first_width: int = 1500
    """The designs kept for each module at first. A round that has to drop some proves nothing."""
    width_growth: int = 4
    """How many times more are kept after such a round."""
    descent: float = 0.6
    """Rounds under the best design go on while each leaves no more than this share of the gap."""
    crowded_rounds: int = 3
    """The effort of the series engine on lists that are not whole, from which no proof can come."""
    tightened_from: int = 6
    """A part with this many subsystems is worth a new allowance, once its sibling has been listed."""
    allowance_cells: int = 384
    """The most steps of an allowance, over the uses at which its module can still matter."""


SETTINGS = BlockSettings()
