"""What the parts of a generation hand to each other. There are Nu slots, each for one child."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from ..._followers.noise import Noise
from ..._followers.protocol import Method
from ..._followers.restarts.multistart import Checks
from ..._followers.tasks import Local, Task
from ..._model.problem import Problem
from ..._search.pairs import Pairs
from ..._search.state import State
from .moves.goals import Goal
from .moves.protocol import Move
from .response import History


class Plan(NamedTuple):
    """The parts and sizes of a run. A part that is None is the built-in one."""

    published: bool  # children and their followers' starts are made as in the paper
    upper_size: int
    lower_size: int  # 0 if the follower needs no populations
    lower_generations: int
    clusters: int
    matching: Callable[..., Array] | bool
    clustering: Callable[..., Array] | bool
    selection: Callable[..., Array] | None
    variation: Callable[..., Array] | None
    warm_start: Callable[..., Array] | None
    follower: Method | None = None  # None leaves the followers as their populations end
    moves: tuple[Move, ...] = ()
    further_iterations: int = 0  # of the follower's method, made if the budget allows
    least_sizes: tuple[int, int] = (0, 0)  # to which a budget may narrow the first two sizes
    costly: bool = False  # a follower takes so long that the search is narrow
    slowness: int = 1  # how many times narrower than usual it is, and so more patient
    timed: bool = False  # a generation must watch the clock


class Rates(NamedTuple):
    """Of differential evolution. They are data, so they can be traced."""

    differential_weight: Any
    crossover_rate: Any


class Slots(NamedTuple):
    """Each holds a child until its follower is solved, so a slow follower holds up no other."""

    tasks: Task
    sets: Pairs  # [Nu, Nl] its follower population
    restarting: Array  # [Nu] it holds a new start for the follower of a point of the front
    origin: Array  # [Nu, Dx + Dy] the parent, or that point
    x_only: Array  # [Nu] y has only followed x, from a solved parent
    contested: Array  # [Nu] its y has beaten one that was locally optimal


class Climbs(NamedTuple):
    """Each slot's last solved pair, or the best of its climb."""

    last: Pairs  # [Nu]
    upper: Array  # [Nu, Mu] its values when it last made progress
    violation: Array  # [Nu]
    failures: Array  # [Nu] children since then


class Progress(NamedTuple):
    """The archive's first pair, as it was when the run last made progress."""

    value: Array  # []
    violation: Array  # []
    place: Array  # [Dx + Dy]
    worst: Array  # [] the highest value that a member has had


class Search(NamedTuple):
    """The solver's own state. What a run's parts do not need is None."""

    solved: Any  # `Pairs` [Nu, Nl]: the members' follower populations
    members: Any = None  # `Pairs` [Nu] whose followers are solved
    slots: Any = None
    history: History | None = None
    checks: Checks | None = None  # None if the follower's method needs no restarts
    noise: Noise | None = None  # None if the trace shows that the follower has none
    climbs: Climbs | Any = None
    progress: Any = None


class Schedule(NamedTuple):
    """What the budget lets the slots do in one generation."""

    width: Any  # [] slots in use, from the first on
    lower_size: Any  # [] members in use, of a follower population
    breeding: Any  # [Nu] it takes a new child
    ample: Any = True  # [] the budget narrows neither
    moving: Any = None  # [Nu] and can pay for the leader's moves
    restarting: Any = None  # [Nu] it restarts the follower of a point of the front
    allowed: Any = None  # [Nu] it does either, or goes on with its follower
    reserve: Any = 0  # [] evaluations that solving those followers may take
    final: Any = False  # [] the front has stood still for so long that only its restarts remain
    closed: Any = False  # [] the budget leaves room for nothing else


class Generation(NamedTuple):
    """What all parts of one generation are given."""

    problem: Problem
    plan: Plan
    state: State
    schedule: Schedule


class Children(NamedTuple):
    """New leaders. The published method knows only the first three fields."""

    x: Array  # [Nu, Dx]
    crossed: Array  # [Nu] it comes from the variation, and not from a move of one parent
    wanted: Array  # [Nu] its follower is to be solved
    y: Any = None  # [Nu, Dy] where that starts
    local: Local | Any = None
    parent: Any = None  # `Pairs` [Nu]
    partner: Any = None  # `Pairs` [Nu]: a second parent, towards which it may move
    goal: Goal | Any = None
    climbing: Any = None  # [Nu] its parent is its slot's own pair, and no point of the front


class Offspring(NamedTuple):
    """What a generation offers to the selection and to the archive."""

    sets: Pairs  # [Nu, Nl]
    pairs: Pairs  # [n] for the archive
    solved: Any = None  # [Nu] which of the slots' `pairs` are finished
