"""What a user defines."""

import collections
import copy
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from ..ops._box import Box, LeaderBox
from . import bounds, named, variables
from . import multipliers as duals
from .blackbox import BlackBox
from .degrees import Degree
from .forms import kinks
from .forms.structure import MANY_X, Model, Structure, lifted_level, read_structure
from .level import Flags, Function, Level, outlined, read_level, read_solver
from .params import PANDAS_NOTE, is_pandas, pack, unpack
from .players import Players, read_players
from .pricing import Pricing, SharedPricing, check_follower
from .simulations import Simulations, of_token
from .traces import digest

Table = ArrayLike | Iterable[Any] | Mapping[str, Any]
_LEVELS = {"upper": "leader", "lower": "follower", "solver": "solver_level"}
_ATTITUDES = "optimistic", "pessimistic"
_LARGE = 100  # a follower's variables for each of its objectives and constraints
# A kink's variable is bounded by this many times the largest bound of y, taken within this range.
_FAR_KINKS, _USUAL_BOUNDS = 1e3, (1e3, 1e6)


def float_type() -> np.dtype:
    """float32, or float64 when the user has enabled it."""
    return np.dtype(jax.dtypes.canonicalize_dtype(float))


class Kinds(NamedTuple):
    """Which kinds of variable x or y has. Each kind compiles its own part of the solver."""

    continuous: bool
    stepped: bool


class Conduct(NamedTuple):
    """How the follower answers."""

    players: Players = ()
    pessimistic: bool = False  # the leader must allow for its worst answer


class Side(NamedTuple):
    """How the user wrote x or y."""

    names: tuple[str, ...]
    shapes: named.Shapes = named.Shapes()
    open_sides: tuple[tuple[int, int], ...] = ()  # each as a variable, and 0 for low or 1 for high
    stated: tuple[float, ...] = ()  # the bound of each: infinite, or too wide to be searched


def _read_side(
    side: str, given: Any, step: Any, integer: Any, names: Any, start: Any
) -> tuple[Box, Side, np.ndarray]:
    table, shapes = bounds.read_bounds(side, given)
    if shapes and names is not None:
        raise ValueError(f"{side}_bounds names the variables already; drop {side}_names.")
    names = [entry for one in shapes for entry in named.entry_names(*one)] or names
    names = variables.read_names(f"{side}_names", names, len(table), side)
    whole = variables.read_integer(f"{side}_integer", integer, names, shapes)
    steps = variables.read_steps(side, named.joined(f"{side}_step", shapes, step, 0), whole)
    opened = bounds.opened(table, steps, float_type())
    searched = bounds.closed(opened, steps).clip(table[:, :1], table[:, 1:])
    box = variables.read_box(side, searched, steps, whole)
    variables.check_resolution(side, box, float_type())
    start = variables.read_start(side, named.joined(f"{side}_start", shapes, start), searched)
    open_sides = tuple((row, end) for row, end in np.argwhere(np.isinf(opened)).tolist())
    return box, Side(names, shapes, open_sides, tuple(table[np.isinf(opened)].tolist())), start


def _of_vectors(function: Any, shapes: tuple[named.Shapes, named.Shapes]) -> Any:
    """`function`, taking flat vectors."""
    if not (any(shapes) and callable(function)):
        return function
    if isinstance(function, BlackBox | named.Named):
        return dataclasses.replace(function, shapes=shapes)
    return named.Named(function, shapes)


@jax.tree_util.register_pytree_node_class
class Problem:
    """A bilevel problem: the leader picks x, and the follower answers with a Pareto-optimal y.

    Each function takes one point, `x` [Dx] and `y` [Dy], and returns a scalar, list or vector.
    With `params`, it takes them as a third argument. A problem is a pytree: new bounds or new
    `params` of the same shape reuse the compiled solver.

    Args:
        upper, lower: the leader's and the follower's objectives.
        x_bounds, y_bounds: one (low, high) a variable, or SciPy's `Bounds`. Equal bounds fix a
            variable, and None leaves a side open. With a dict from names to (low, high), each a
            number or an array, the functions get a dict of arrays of those shapes. With
            `bounds_like`, they get any pytree.
        upper_constraints, lower_constraints: values that must be at most 0.
        upper_equalities, lower_equalities: values that must be within `equality_tolerance` of 0.
        x_step, y_step: grid spacing a variable, from its low bound; 0 is continuous.
        x_integer, y_integer: integer variables, as True, a bool or 0 or 1 each, or names.
        upper_maximize, lower_maximize: objectives to maximise, as True, a bool each, or names.
        x_names, y_names, upper_names, lower_names: names for results, files and plots.
        x_start, y_start: points [S, Dx] and [S, Dy] that join the first populations.
        params: a pytree of arrays and JAX keys. A pandas object becomes an array.
        lower_solver: your own solver for the follower. From x and a start y it returns the answer
            [Dy], or NaN if there is none. It is traceable, or a `blackbox`.
        multipliers: the leader's functions also get the follower's multipliers, by that keyword.
        attitude: "optimistic" gives the leader its best among the follower's optimal answers.
            With "pessimistic", each of its objectives and constraints takes its worst.
        players: makes `lower` a Nash game. It lists, for each objective, the names or places of
            the variables that its player controls.
    """

    def __init__(
        self,
        upper: Function,
        lower: Function,
        x_bounds: Table,
        y_bounds: Table,
        *,
        upper_constraints: Function | None = None,
        lower_constraints: Function | None = None,
        upper_equalities: Function | None = None,
        lower_equalities: Function | None = None,
        equality_tolerance: float = 1e-4,
        x_step: Table | None = None,
        y_step: Table | None = None,
        x_integer: Flags | Table = False,
        y_integer: Flags | Table = False,
        upper_maximize: Flags = False,
        lower_maximize: Flags = False,
        x_names: Sequence[str] | None = None,
        y_names: Sequence[str] | None = None,
        upper_names: Sequence[str] | None = None,
        lower_names: Sequence[str] | None = None,
        x_start: Table | None = None,
        y_start: Table | None = None,
        params: Any = None,
        lower_solver: Function | None = None,
        multipliers: bool = False,
        attitude: str = "optimistic",
        players: Sequence[Any] | None = None,
    ) -> None:
        self.x_exact, self.x_side, self.x_start = _read_side(
            "x", x_bounds, x_step, x_integer, x_names, x_start
        )
        self.y_exact, self.y_side, self.y_start = _read_side(
            "y", y_bounds, y_step, y_integer, y_names, y_start
        )
        self._y_limits = None
        steps = self.x_exact.step[self.x_exact.low < self.x_exact.high]
        self.x_kinds = Kinds(not steps.all(), bool(steps.any()))
        free, on_grid = self.y_exact.low < self.y_exact.high, self.y_exact.step > 0
        stepped = bool((free & on_grid).any())
        self.y_kinds = Kinds(bool((free & ~on_grid).any()) or not stepped, stepped)
        if not (isinstance(equality_tolerance, int | float) and 0 < equality_tolerance < np.inf):
            raise ValueError(f"equality_tolerance is {equality_tolerance!r}; use a number above 0.")
        if not isinstance(multipliers, bool | np.bool_):
            raise TypeError(f"multipliers is {multipliers!r}; use True or False.")
        if not (isinstance(attitude, str) and attitude in _ATTITUDES):
            raise ValueError(f'attitude is {attitude!r}; use "optimistic" or "pessimistic".')
        self.equality_tolerance = float(equality_tolerance)
        self.data, shapes = pack(params), (self.x_side.shapes, self.y_side.shapes)
        point = self.x_box.low, self.y_box.low, self.params

        def level(name: str, names: Any, maximize: Flags, *functions: Any) -> Level:
            try:
                functions = tuple(_of_vectors(function, shapes) for function in functions)
                if name == "upper" and (pricing := self.pricing) is not None:
                    places = tuple(pricing.own_places.tolist())
                    settings = shapes, pricing.size, pricing.layout, places
                    functions = duals.readers(functions, *settings)
                return read_level(name, functions, names, maximize, point)
            except Exception as error:
                if any(map(is_pandas, jax.tree.leaves(params))):
                    error.add_note(PANDAS_NOTE)
                raise

        self.pricing: Pricing | None = None
        leader = upper_names, upper_maximize, upper, upper_constraints, upper_equalities
        if not multipliers:
            self.leader = level("upper", *leader)
        self.follower = level(
            "lower", lower_names, lower_maximize, lower, lower_constraints, lower_equalities
        )
        known = self.y_names, shapes[1], len(self.lower_names), stepped
        self.conduct = Conduct(read_players(players, *known), attitude == "pessimistic")
        self.solver_level = None
        if lower_solver is not None:
            self.solver_level = read_solver(_of_vectors(lower_solver, shapes), shapes[1], point)
        self.structure, self.is_lifted = Structure(), False
        self._read_with: tuple[str, ...] = ()
        self.read_structure()
        if multipliers:  # whose shapes come from the follower
            self.pricing = self._pricing(point)
            self.leader = level("upper", *leader)
        self.token = np.int32(0) if self.blackboxes else None  # of the run's `Simulations`
        self.stated: Problem | None = None  # that from which `prices.apply` made this one
        self.priced: Problem | None = None  # with the multipliers among the variables of y
        if self.pricing is not None:
            self.priced = self._with_multipliers(self.pricing)
        names = collections.Counter(
            self.x_names + self.y_names + self.upper_names + self.lower_names
        )
        if repeated := [name for name, uses in names.items() if uses > 1]:
            raise ValueError(
                f"The names {repeated} are used twice. Give every variable and objective its own "
                "name: they are the columns of one table."
            )

    def _pricing(self, point: tuple[Any, ...]) -> Pricing:
        game, has_solver = bool(self.conduct.players), self.solver_level is not None
        check_follower(self.follower, self.y_kinds.stepped, has_solver, game)
        layout = tuple(duals.returned_shape(f, *point) for f in self.follower.given[1:])
        return (SharedPricing if game else Pricing).of(self.model("lower"), self.structure, layout)

    def _with_multipliers(self, pricing: Pricing) -> "Problem":
        """This problem with the multipliers among the follower's variables, and without data."""
        other, (table, names) = copy.copy(self), pricing.variables(self.y_names)
        more = (0, 0), (0, len(names) - pricing.size)
        start = np.pad(self.y_start, more) if len(self.y_start) else None
        other.y_exact, other.y_side, other.y_start = _read_side(
            "y", table, None, False, names, start
        )
        point, other.pricing = (other.x_box.low, other.y_box.low, other.params), None
        other.leader, other.follower = (
            read_level(name, functions, level.names, level.maximize, point)
            for name, functions, level in (
                ("upper", self.leader.given, self.leader),
                ("lower", pricing.functions, self.follower),
            )
        )
        other.read_structure()
        other.data = None
        return other

    upper = property(lambda self: self.leader.objectives)
    lower = property(lambda self: self.follower.objectives)
    upper_constraints = property(lambda self: self.leader.constraints)
    lower_constraints = property(lambda self: self.follower.constraints)
    upper_equalities = property(lambda self: self.leader.equalities)
    lower_equalities = property(lambda self: self.follower.equalities)
    lower_solver = property(lambda self: self.solver_level and self.solver_level.objectives)
    attitude = property(lambda self: _ATTITUDES[self.conduct.pessimistic])
    x_names = property(lambda self: self.x_side.names)
    y_names = property(lambda self: self.y_side.names)
    upper_names = property(lambda self: self.leader.names)
    lower_names = property(lambda self: self.follower.names)
    x_bounds = property(lambda self: np.stack(self.x_exact[:2], -1), doc="(low, high) [Dx, 2].")
    y_bounds = property(lambda self: np.stack(self.y_exact[:2], -1), doc="(low, high) [Dy, 2].")
    x_step = property(lambda self: self.x_exact.step)
    y_step = property(lambda self: self.y_exact.step)

    @property
    def players(self) -> list[list[str]] | None:
        """The names of each one's variables, if the follower is a game."""
        return [[self.y_names[at] for at in own] for own in self.conduct.players] or None

    @property
    def params(self) -> Any:
        return unpack(self.data)

    @params.setter
    def params(self, params: Any) -> None:
        self.data = pack(params)

    @property
    def x_box(self) -> Box:
        return self.x_exact and LeaderBox(*variables.narrowed(self.x_exact, float_type()))

    @property
    def y_box(self) -> Box:
        return variables.narrowed(self.y_exact, float_type())

    @property
    def y_limits(self) -> Any:
        """Where [2, Dy] the search of each open side of y ends; infinite for a closed one."""
        if self._y_limits is not None or self.y_exact is None:
            return self._y_limits
        ends = np.full((2, len(self.y_names)), np.inf, float_type())
        box = self.y_box
        for variable, end in self.y_side.open_sides:
            ends[end, variable] = box[end][variable]
        return ends

    @property
    def slide_box(self) -> Box:
        """`y_box` for the leader's moves along the follower's set."""
        return LeaderBox(*self.y_box)

    @property
    def has_linear_constraints(self) -> bool:
        """Whether the follower's are linear in y."""
        by_trace = all(row < len(self.lower_names) for row in self.follower.curved_rows)
        return by_trace or self.structure.linear_constraints

    @property
    def blackboxes(self) -> list[BlackBox]:
        functions = [*self.leader.functions, *self.follower.functions, self.lower_solver]
        return [function for function in functions if isinstance(function, BlackBox)]

    @property
    def simulations(self) -> Any:
        """Those of the run that this copy serves, on the host; else None."""
        return of_token(self.token)

    @property
    def joint_box(self) -> Box:
        """Of x and y together."""
        return Box(*(jnp.concatenate(parts) for parts in zip(self.x_box, self.y_box, strict=True)))

    def level(self, kind: str) -> Level:
        """The "upper" or the "lower" level, or the user's "solver" for the latter."""
        return getattr(self, _LEVELS[kind])

    def model(self, kind: str) -> Model:
        """That level with the bounds and data, on the host and as the user gave them."""
        bounds = []
        for table, side in ((self.x_bounds, self.x_side), (self.y_bounds, self.y_side)):
            bounds.append(np.array(table, float))
            for place, bound in zip(side.open_sides, side.stated, strict=True):
                bounds[-1][place] = bound
        return Model(self.level(kind), bounds[0], bounds[1], self.data, unpack)

    def read_structure(self) -> None:
        """Read the follower's, unless its functions and the data are those of the last time."""
        facts = self.follower.trace.digest, digest("", self.data)
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(self.data))
        # A game's method needs none.
        if facts != self._read_with and not (traced or self.conduct.players):
            self.structure = read_structure(self.model("lower"), self.y_kinds.stepped)
            self._read_with = facts

    def lifted(self) -> "Problem":
        """The same problem with the follower's convex kinks as further variables and rows."""
        other, lifting = copy.copy(self), self.structure.lifting
        assert lifting is not None
        known = {"degree": lifting.degree, "curved_rows": lifting.curved_rows}
        other.follower = lifted_level(self.follower, lifting.kinks, **known)
        other.structure, other.is_lifted = lifting.structure, True
        count = kinks.added(lifting.kinks)[0]
        other.y_side = Side(("",) * (len(self.y_names) + count))
        other.y_kinds = Kinds(True, self.y_kinds.stepped)
        if (box := self.y_box) is not None:
            far = jnp.full(
                count, _FAR_KINKS * jnp.abs(jnp.array(box[:2])).max().clip(*_USUAL_BOUNDS)
            )
            other.y_exact = Box(*map(jnp.append, box, (-far, far, 0 * far)))
        return other

    def with_params(self, params: Any) -> "Problem":
        """The same problem with other data of the same structure and shapes."""
        other = copy.copy(self)
        other.params = params
        given, expected = (jax.tree.map(np.shape, one.data) for one in (other, self))
        if given != expected:
            raise ValueError(
                f"params has shapes {given}, but this problem has {expected}. Match them, or "
                "build a new Problem."
            )
        return other

    def serving(self, run: Simulations | None) -> "Problem":
        """The same problem, whose calls to the host report to `run`."""
        if run is None:
            return self
        other, run.problem = copy.copy(self), self
        other.token = np.int32(run.token)
        return other

    def outline(self) -> "Problem":
        """What a solver's own code may depend on: the bounds, sizes and structure."""
        other = copy.copy(self)
        other.data, other.token, other._y_limits = None, None, self.y_limits  # noqa: SLF001
        other.x_side, other.y_side = (Side(("",) * len(n)) for n in (self.x_names, self.y_names))
        other.follower = outlined(self.follower)
        other.solver_level = self.solver_level and outlined(self.solver_level)
        # Only the search for a worst case works on the leader's functions as on a follower's.
        degree = self.leader.degree if self.conduct.pessimistic else Degree.ROUGH
        other.leader = outlined(self.leader)._replace(
            degree=degree, curved_rows=(), fixed_curvature=False, moving_costs=False
        )
        return other

    def unbounded(self) -> "Problem":
        """What calling the model needs: the functions and `params`."""
        data = None, None, None, None, self.data, self.token, None, None
        return self.tree_unflatten(self.tree_flatten()[1], data)

    def __repr__(self) -> str:
        return (
            f"Problem({len(self.x_names)} x and {len(self.y_names)} y variables, "
            f"{len(self.upper_names)} upper and {len(self.lower_names)} lower objectives)"
        )

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        boxes, starts = (self.x_box, self.y_box), (self.x_start, self.y_start)
        data = *boxes, *starts, self.data, self.token, self.y_limits, self.priced
        levels = self.leader, self.follower, self.solver_level
        sides = (self.x_side, self.y_side)
        return data, (
            levels,
            sides,
            self.equality_tolerance,
            self.x_kinds,
            self.y_kinds,
            self.structure,
            self.pricing,
            self.conduct,
        )

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], data: tuple[Any, ...]) -> "Problem":
        self = object.__new__(cls)
        levels, sides, self.equality_tolerance, self.x_kinds, self.y_kinds = static[:-3]
        self.structure, self.pricing, self.conduct = static[-3:]
        self.is_lifted, self.stated = False, None
        self._read_with = ()
        (self.leader, self.follower, self.solver_level), (self.x_side, self.y_side) = levels, sides
        self.x_exact, self.y_exact, self.x_start, self.y_start, self.data, self.token = data[:-2]
        self._y_limits, self.priced = data[-2:]
        return self


def is_curved(problem: Problem) -> bool:
    """Whether there is one follower, which is smooth and not linear."""
    return Degree.LINEAR < problem.follower.degree <= Degree.SMOOTH and not problem.conduct.players


def is_large(problem: Problem) -> bool:
    """Whether the follower is curved, with too many variables for a Hessian to pay."""
    return is_curved(problem) and len(problem.y_names) > _LARGE * problem.follower.row_count


def is_vast(problem: Problem) -> bool:
    """Whether a curved, continuous follower has too many x for their effect on it to be learned.

    That takes a matrix [Dy, Dx], and one [Dx, Dx].
    """
    dx, dy = len(problem.x_names), len(problem.y_names)
    many = dx > MANY_X or (is_large(problem) and dx * dy > MANY_X**2)
    return many and is_curved(problem) and not problem.y_kinds.stepped
