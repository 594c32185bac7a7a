"""The constants of the engine for networks."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NetworkSettings:
    walked_whole: int = 12
    """A network in which up to this many subsystems have a choice is only walked, which is quickest there."""
    widest_walk: int = 40
    """A diagram with more slots in a layer makes states that seldom beat each other, so planes take it instead."""
    widest_short_walk: int = 300
    """The same where all but a few subsystems have no choice, as in an exchange of the heuristic `local`."""
    rounds: tuple[tuple[int, int], ...] = ((144, 300), (900, 3000), (4000, 15_000), (16_000, 60_000), (60_000, 150_000))
    """The grid's cells and the beam's width in each round of the walk; after the last it is exhaustive."""
    bound_cells: int = 4000
    """The grid's cells where only the bound is wanted."""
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
    listed_widths: tuple[int, ...] = (9, 40)
    """With more slots than each of these, dominance is weaker and slower, so a tenth as many."""
    listed_comparisons: float = 2e9
    """Of numbers, if every state of a layer met every other. Dominance may come near that, and can't be stopped."""
    widest_flattened: int = 2000
    """Past this many slots in a layer, the structure is not made one diagram even for annealing."""
    efforts: tuple[tuple[int, float], ...] = ((25, 1e6), (100, 1e8), (300, 1e9))
    """In turn: the sweeps of annealing, and the entries of all the tables of the bound with little foresight."""
    annealed_designs: tuple[int, int] = (4, 96)
    """The fewest and the most, side by side. Many make a step's work outweigh the cost of calling NumPy."""
    annealed_entries: int = 150_000
    """Designs times slots, in all the layers."""
    heats: tuple[float, float] = (3.0, 0.3)
    """At the start and the end: a rise in ln Q, times the number of subsystems, that is often taken."""
    stiffness: float = 1 / 60
    """For each subsystem, the penalty on the square of a limit's priced excess. It keeps that to a few units."""
    usual_worth: float = 12.0
    """Of all that can be spent, in ln Q. With surer parts each unit is worth more, and the heats grow with that."""
    price_drift: float = 0.15
    """The most by which a price changes after one sweep, as a share."""
    least_price: float = 0.1
    """Of a whole limit at first, as a share of the dearest; a limit with no price would be ignored."""
    thinnings: int = 12
    """How often in a run the worst designs are replaced by copies of the others."""
    surviving: float = 0.75
    """The share that is then kept."""
    cuts_per_member: int = 12
    """The smallest cut sets, from which foresight is taken. A grid of three rows has about this many that matter."""
    foresight_table: int = 25_000_000
    """The entries of one such table: 200 MB, of which a step holds three."""
    price_trials: int = 40
    """The most tries for the prices that make that bound best."""
    tried_entries: float = 3e8
    """The entries of all those tries together: about two seconds."""
    price_spread: float = 0.12
    """As a log, the first step of those tries, and how far other prices lean for the walk's states."""
    finest_price: float = 0.01
    """The step at which they stop; the bound is then within about 0.1% of its best."""
    guiding_rows: int = 20_000
    """With more pending choices than this, the tables cost each state of the walk more than they save."""
    summed_cuts: int = 300
    """The likeliest cut sets, for planes. On a grid of 5 by 5, the others add under 0.1%."""
    rare: float = 0.5
    """The loss above which a sum over cut sets gives away too much to be tried."""
    plane_steps: tuple[int, int, int] = (40, 100, 300)
    """Steps towards the relaxed optimum: at first; where planes are the best bound; and then with cut sets."""
    first_step: int = 6
    """The first goes 2 / this of the way to the knapsack's optimum, the next 2 / (this + 1), and so on."""
    first_planes: int = 40
    """The last of the planes on that way, which are kept."""
    planes_per_round: int = 24
    """New planes, at the designs that the old ones flattered most."""
    most_planes: int = 240
    """Each costs a number in every state."""
    plane_widths: tuple[int, ...] = (30, 30, 100, 100, 300, 1000, 1000, 3000)
    """The beam's width in each round under the planes; after the last it is exhaustive."""
    early_plane_rounds: int = 4
    """Those that a narrow network gets before the walk's wide beams."""
    plane_cells: int = 512
    """The steps of the folded budget in the planes' tables."""


SETTINGS = NetworkSettings()
