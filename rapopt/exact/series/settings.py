"""The constants of the engine for series systems."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SeriesSettings:
    # The rounds
    pricing_share: float = 0.7
    """The share of the time that the prices may take, so that some is left for a design."""
    price_tolerance: float = 1e-7
    """The Lagrangian bound is this near its best, which is a tenth of the usual gap."""
    first_core: int = 48
    """The cheapest alternatives that the first round looks at."""
    first_width: int = 96
    """The states that its beam keeps. Together they take milliseconds, and settle most small problems."""
    first_seconds: float = 0.3
    """The first round gets this long whatever the limit, so that there is a design."""
    core_growth: int = 2
    """The next core is this many times larger."""
    width_growth: int = 4
    """The next beam is this many times wider."""
    exact_width: int = 2000
    """Up to this width a beam is cheap and spends none of the gap, so small problems are solved exactly."""
    exact_groups: int = 2000
    """With more subsystems than this, such a beam would not close the gap, which is then spent from the start."""
    attempt_from: int = 384
    """A beam this wide says enough about the proof's size to attempt it."""
    attempt_within: float = 1e6
    """The attempt is made when the proof seems to need no more states than this at one stage."""
    attempt_resources: int = 3
    """With fewer limits, dominance drops most states, and it needs the whole layers of a beam."""
    attempt_width: int = 4000
    """The states that the attempt expands together. The best come first, so a better design is found early."""
    attempt_work: int = 5_000_000
    """The states after which it gives up, some seconds in, since only beams raise the bound as they go."""
    attempt_share: float = 0.85
    """The share of the time left that it may take. In the rest, beams raise the bound nearly as far as in all."""
    widest: int = 400_000
    """Past this width the search goes depth first to the end, in bounded memory."""
    depth_first_width: int = 20_000
    """The states that it then expands together."""
    longest_trail: int = 30_000_000
    """Stages times width: the entries, of eight bytes, that lead back to a design."""
    bundled_rounds: int = 3
    """Rounds on all the bundles of identical subsystems, whose design then rules out most of them."""
    fewest_copies: int = 12
    """Fewer copies of a subsystem make as many bundles as copies."""
    repair_candidates: int = 3000
    """The cheapest alternatives, from which the Lagrangian design is made to fit."""
    repair_changes: int = 500
    """The changes after which that is given up."""
    unthreaded_entries: int = 600
    """A knapsack with no more weights than this is over before BLAS's threads are worth stopping."""

    # The bounds of a state
    shift_sizes: tuple[float, ...] = (0.012, 0.05, 0.2, 0.7)
    """Of a price, until prices are fitted: small shifts bound early stages well, and large ones late stages."""
    random_directions: int = 8
    """The directions of those shifts beside the axes, with more than two resources."""
    overrun_shift: float = 6.0
    """A shift of all the prices together, which rules out states that have plainly spent too much."""
    free_share: float = 0.3
    """The share of a priced resource's worth by which one that is free at the root is shifted."""
    fit_every: int = 20_000
    """Children between two fits of the prices. They take about as long as one fit."""
    fit_from: int = 200
    """A narrower layer can't repay a fit."""
    refit_after: int = 4
    """A stage is fitted again when it has made this many times the children that it was fitted for."""
    fitted_sample: int = 32
    """The states whose relaxations are solved. Four times as many would drop few more states."""
    kept_prices: int = 15
    """The most useful of the prices so far, which stay beside the new ones."""
    fitted_options: int = 150
    """The options, of the last stages, that the relaxations may choose from."""
    pivots_per_resource: float = 1.5
    """With `more_pivots`, where the dual simplex stops: by then nearly all of a bound is there."""
    more_pivots: int = 3
    """See `pivots_per_resource`."""
    judging_sample: int = 256
    """The states from which the worth of a price, or the work of a meeting, is estimated."""
    sifted_resources: int = 4
    """With more limits than this, a state is hardly ever beaten in all of them."""

    # Meeting in the middle
    meet_after: int = 2000
    """The states that a search sees first. A smaller one is over before any endings could be listed."""
    meet_from: int = 90
    """A narrower layer is quicker to follow than to look up."""
    fewest_met: int = 3
    """So is one with fewer stages left."""
    endings_share: float = 0.1
    """The endings go back one more stage while they are fewer than this share of all the states so far."""
    most_entries: int = 6_000_000
    """The numbers that all the endings may hold before they stop growing, which bounds their memory."""
    grid_axes: int = 4
    """The resources that a grid is laid over. Each one more doubles the cells that a state looks into."""
    grid_span: float = 4.0
    """The standard deviations that a grid covers. Endings beyond them lie in its outer cells."""
    grid_levels: int = 8
    """The bands of priced value in each cell. Most states can afford only the lowest."""
    cells_per_ending: int = 8
    """The most cells, bands included, that a grid has for each ending."""
    pairs_per_stage: int = 30
    """The cells and endings that a state may look at, for each stage that this saves it."""
    pairs_at_once: int = 50_000
    """Few enough to stay in the processor's cache."""
    most_pairs: int = 1_000_000
    """A batch that turns out larger than this is halved."""


SETTINGS = SeriesSettings()
