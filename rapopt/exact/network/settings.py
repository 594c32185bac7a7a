"""The constants of the engine for networks."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NetworkSettings:
    walked_whole: int = 12
    """A system with a network and up to this many subsystems is walked as one diagram, which is quickest there."""
    widest_walk: int = 40
    """A diagram with more slots in a layer makes states that seldom beat each other, so planes take it instead."""
    rounds: tuple[tuple[int, int], ...] = ((144, 150), (900, 2000), (4000, 15_000), (16_000, 60_000), (60_000, 150_000))
    """The grid's cells and the beam's width in each round of the walk; after the last it is exhaustive."""
    exact_rounds: int = 2
    """These first rounds are cheap, so they spend none of the gap."""
    depth_first_width: int = 10_000
    """The states of the exhaustive walk that are expanded together."""
    grid_resources: int = 3
    """The tightest limits, which the bound's grid covers; more would leave too few cells for each."""
    grid_entries: int = 40_000_000
    """Cells times slots, in all the layers: 320 MB."""
    state_entries: int = 4_000_000
    """States times slots, in one layer."""
    listed_children: int = 400_000
    """The states that one layer may make while all a network's designs are listed."""
    listed_width: int = 9
    """With more slots than this, dominance is weak and slow, so a tenth as many."""
    first_planes: int = 40
    """Steps towards the relaxed optimum, each of which leaves a plane."""
    planes_per_round: int = 24
    """New planes, at the designs that the old ones flattered most."""
    most_planes: int = 240
    """Each costs a number in every state."""
    plane_widths: tuple[int, ...] = (30, 30, 100, 100, 300, 1000, 1000, 3000)
    """The beam's width in each round under the planes; after the last it is exhaustive."""
    rounds_before_walk: int = 4
    """Those that give a large, narrow network its first designs and bound."""
    plane_cells: int = 512
    """The steps of the folded budget in the planes' tables."""


SETTINGS = NetworkSettings()
