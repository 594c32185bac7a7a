"""What the models are built from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Pyomo = Any  # a model, or a part of one: Pyomo has no type annotations
Amounts = Mapping[str, float]
Child = str | int  # a subsystem's name, or the number of an earlier node

NO_LIMIT = 1e19  # stands for an infinite limit, and is still finite to a solver
TARGET_SIZE = 1000  # a target's row is scaled to this, so that a solver's tolerance is small beside it


@dataclass(frozen=True)
class ModuleNode:
    """A module of the system."""

    children: Sequence[Child]


class SeriesNode(ModuleNode):
    pass


class ParallelNode(ModuleNode):
    pass


class IdleNode(ModuleNode):
    """Never fails."""


@dataclass(frozen=True)
class DiagramNode(ModuleNode):
    """By child and slot, the next child's slot. Slot 0 is 'failed', 1 is 'works', and the others are undecided."""

    if_up: Sequence[Sequence[int]]
    if_down: Sequence[Sequence[int]]


@dataclass(frozen=True)
class CopiesNode(ModuleNode):
    """Identical copies of its one child."""

    block: str
    required: int
    fewest: int
    most: int
    common_cause: float
    uses: Amounts  # of each copy, on top of the child's
    optional: bool = False  # whether it may have none, as in an alternative that is not built


@dataclass(frozen=True)
class CaseColumns:
    """A scenario. It owns the next columns of every option, one for each of its `shares`."""

    name: str
    weight: float
    shares: Sequence[float]
    most_loss: float


@dataclass(frozen=True)
class Aim:
    """The system, its limits and its objective. Without nodes it is in series."""

    limits: Amounts  # every resource; infinite where it has no limit
    sizes: Amounts  # what each resource's rows are divided by
    scale: float  # the loss, or in a network the failure probability, that counts as 1
    nodes: Sequence[ModuleNode] = ()  # each after its children
    blocks: Sequence[str] = ()
    minimize: str | None = None
    most_loss: float | None = None
    cases: Sequence[CaseColumns] = ()
    worst: bool = False  # whether the figure is the worst case's, and not their mean


@dataclass(frozen=True)
class Option:
    label: str
    loss: float  # -ln R, finite
    uses: Amounts
    units: Mapping[str, int] = field(default_factory=dict)
    cold: bool = False
    activities: Sequence[str] = ()
    repairers: int = 0
    warm: bool = False
    test_interval: float = 0.0
    columns: Sequence[float] = ()  # its loss in each, under scenarios


@dataclass(frozen=True)
class Menu:
    """A subsystem as a table. The names of its components and activities index the expressions for users."""

    name: str
    options: Sequence[Option]
    components: Sequence[str] = ()
    activities: Sequence[str] = ()


@dataclass(frozen=True)
class Upgrade:
    label: str
    component: str | None  # None: it acts on the whole subsystem
    reduction: float
    per_unit: Amounts
    fixed: Amounts


@dataclass(frozen=True)
class Kind:
    """A component. Rates and `age` are for the whole mission, at the least reliable setting."""

    name: str
    uses: Amounts
    totals: Mapping[str, Callable[[Pyomo, Mapping[str, Pyomo]], Pyomo]]  # from the unit count and the parameters
    ranges: Mapping[str, tuple[float, float]]
    failure: tuple[float, float]  # the least and the most that one unit's failure probability can be
    law: str = "constant"  # or, where decisions change it: "reliability", "erlang", "weibull", "repaired"
    age: float = 0.0  # rate x time; time / scale; or -ln reliability
    shape: float = 1.0
    repairs: float = 0.0
    standby_failure: Sequence[float] = ()  # by number of spares, where no decision changes the life


@dataclass(frozen=True)
class Cut:
    """loss + prices . uses >= `floor`, plus the premium of what is chosen.

    `by_variant` is keyed by component, and by which of the activities that reach it are done, such as "01".
    With `when`, a unit count and whether it is cold, those premiums count only for that choice.
    """

    prices: Amounts
    floor: float
    by_units: Mapping[int, float] = field(default_factory=dict)
    by_variant: Mapping[tuple[str, str], float] = field(default_factory=dict)
    when: tuple[int, bool] | None = None


@dataclass(frozen=True)
class Stage:
    """A subsystem as its decisions."""

    name: str
    kinds: Sequence[Kind]
    upgrades: Sequence[Upgrade]
    required: int
    fewest: int
    most: int
    strategies: Sequence[str]
    mixing: bool
    switch_success: Sequence[float]  # by the number of switchovers
    mission_time: float
    worst_failure: float
    cuts: Sequence[Cut] = ()

    @property
    def components(self) -> list[str]:
        return [kind.name for kind in self.kinds]

    @property
    def activities(self) -> list[str]:
        return [upgrade.label for upgrade in self.upgrades]
