"""What a user defines."""

import collections
import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from ..ops._box import Box, LeaderBox
from . import variables
from .blackbox import BlackBox
from .functions import as_vector, read_function
from .structure import Degree
from .traces import trace_digest

Function = Callable[..., Any]
Flags = bool | str | Sequence[bool] | Sequence[str]
Table = ArrayLike | Sequence[Any]


def float_type() -> np.dtype:
    """float32, or float64 when the user has enabled it."""
    return np.dtype(jax.dtypes.canonicalize_dtype(float))


class Trace(NamedTuple):
    """What a level's functions computed when they were read. Compiled code is kept by it."""

    conditions: tuple[Any, ...]  # under which two digests can be compared
    digest: str


class Level(NamedTuple):
    """One level's functions, with all that fixes the shape of their output."""

    objectives: Function
    constraints: Function | None
    equalities: Function | None
    names: tuple[str, ...]
    maximize: tuple[bool, ...]
    inequality_count: int
    equality_count: int
    degree: Degree  # in y, of its least simple function
    joint_degree: Degree  # in x and y together
    differentiable: bool
    curved_rows: tuple[int, ...]  # of functions that are not linear in y
    fixed_curvature: bool  # their Hessians in y are the same at every x and y
    trace: Trace

    @property
    def functions(self) -> list[Function]:
        """The functions that were given."""
        return [function for function in self[:3] if function is not None]

    @property
    def simulated(self) -> list[bool]:
        """Which of `functions` run on the host."""
        return [f is BlackBox or isinstance(f, BlackBox) for f in self.functions]

    @property
    def widths(self) -> list[int]:
        """How many values each of `functions` returns."""
        counts = len(self.names), self.inequality_count, self.equality_count
        return [count for f, count in zip(self[:3], counts, strict=True) if f is not None]

    @property
    def constraint_count(self) -> int:
        """Inequalities and equalities."""
        return self.inequality_count + self.equality_count

    @property
    def row_count(self) -> int:
        """Objectives and constraints."""
        return len(self.names) + self.constraint_count

    @property
    def is_equality(self) -> np.ndarray:
        """Which constraints [C] are equalities. They come last."""
        return np.arange(self.constraint_count) >= self.inequality_count

    @property
    def signs(self) -> np.ndarray:
        """Factors [M] between the user's objectives and minimised ones."""
        return np.where(self.maximize, -1, 1).astype(np.int8)


class Kinds(NamedTuple):
    """Which kinds of variable the follower has. Each kind compiles its own part of the solver."""

    continuous: bool
    stepped: bool


def _trace(functions: Sequence[Any], point: tuple[Any, ...]) -> Trace:
    traceable = [f for f in functions if f is not None and not isinstance(f, BlackBox)]
    types = tuple(map(str, map(jax.typeof, jax.tree.leaves(point))))
    types += (str(jax.sharding.get_abstract_mesh()),)
    return Trace(
        (types, jax.default_matmul_precision.value),
        trace_digest(lambda *point: [as_vector(f, *point) for f in traceable], *point),
    )


def _read_level(
    name: str, functions: tuple[Any, Any, Any], names: Any, maximize: Flags, point: tuple[Any, ...]
) -> Level:
    readings = [
        read_function(name + kind, function, *point)
        for kind, function in zip(("", "_constraints", "_equalities"), functions, strict=True)
    ]
    count, inequality_count, equality_count = (reading.outputs for reading in readings)
    if count == 0:
        raise ValueError(f"{name} returned no values; return at least one objective.")
    names = variables.read_names(f"{name}_names", names, count, "F" if name == "upper" else "f")
    flags = variables.read_flags(f"{name}_maximize", maximize, names)
    by_row = [reading for reading in readings for _ in range(reading.outputs)]
    curved = tuple(row for row, reading in enumerate(by_row) if reading.degree > Degree.LINEAR)
    return Level(
        *functions,
        names,
        flags,
        inequality_count,
        equality_count,
        degree=max(reading.degree for reading in readings),
        joint_degree=max(reading.joint_degree for reading in readings),
        differentiable=all(reading.differentiable for reading in readings),
        curved_rows=curved,
        fixed_curvature=all(by_row[row].joint_degree <= Degree.QUADRATIC for row in curved),
        trace=_trace(functions, point),
    )


def _outline(level: Level) -> Level:
    """`level` with the classes of its functions, BlackBox or object, in their place."""
    functions = (
        None if f is None else BlackBox if isinstance(f, BlackBox) else object for f in level[:3]
    )
    count = len(level.names)
    return Level(*functions, ("",) * count, (False,) * count, *level[5:])._replace(  # type: ignore[call-arg, arg-type]
        joint_degree=Degree.ROUGH, trace=Trace((), "")
    )


def _read_side(
    side: str, bounds: Any, step: Any, integer: Flags, names: Any, start: Any
) -> tuple[Box, tuple[str, ...], np.ndarray]:
    table = variables.read_bounds(side, bounds)
    names = variables.read_names(f"{side}_names", names, len(table), side)
    whole = np.array(variables.read_flags(f"{side}_integer", integer, names))
    box = variables.read_box(side, table, step, whole)
    variables.check_resolution(side, box, float_type())
    return box, names, variables.read_start(side, start, table)


def _read_params(params: Any) -> Any:
    def as_array(leaf: Any) -> Any:
        if isinstance(leaf, jax.Array):
            return leaf
        array = np.array(leaf)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"params holds {leaf!r}; keep only numbers and arrays in it.")
        return array

    return jax.tree.map(as_array, params)


@jax.tree_util.register_pytree_node_class
class Problem:
    """A bilevel problem: the leader picks x, and the follower answers with a Pareto-optimal y.

    Each function takes one point, `x` [Dx] and `y` [Dy], and returns a scalar, list or vector.
    With `params`, it takes them as a third argument. A problem is a pytree: new bounds or new
    `params` of the same shape reuse the compiled solver.

    Args:
        upper, lower: the leader's and the follower's objectives.
        x_bounds, y_bounds: one (low, high) a variable. Equal bounds fix a variable.
        upper_constraints, lower_constraints: values that must be at most 0.
        upper_equalities, lower_equalities: values that must be within `equality_tolerance` of 0.
        x_step, y_step: grid spacing a variable, from its low bound; 0 is continuous.
        x_integer, y_integer: integer variables, as True, a bool each, or names.
        upper_maximize, lower_maximize: objectives to maximise, given likewise.
        x_names, y_names, upper_names, lower_names: names for results, files and plots.
        x_start, y_start: points [S, Dx] and [S, Dy] that join the first populations.
        params: a pytree of arrays.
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
        x_integer: Flags = False,
        y_integer: Flags = False,
        upper_maximize: Flags = False,
        lower_maximize: Flags = False,
        x_names: Sequence[str] | None = None,
        y_names: Sequence[str] | None = None,
        upper_names: Sequence[str] | None = None,
        lower_names: Sequence[str] | None = None,
        x_start: Table | None = None,
        y_start: Table | None = None,
        params: Any = None,
    ) -> None:
        self.x_exact, self.x_names, self.x_start = _read_side(
            "x", x_bounds, x_step, x_integer, x_names, x_start
        )
        self.y_exact, self.y_names, self.y_start = _read_side(
            "y", y_bounds, y_step, y_integer, y_names, y_start
        )
        free, on_grid = self.y_exact.low < self.y_exact.high, self.y_exact.step > 0
        stepped = bool((free & on_grid).any())
        self.y_kinds = Kinds(bool((free & ~on_grid).any()) or not stepped, stepped)
        if not (isinstance(equality_tolerance, int | float) and 0 < equality_tolerance < np.inf):
            raise ValueError(f"equality_tolerance is {equality_tolerance!r}; use a number above 0.")
        self.equality_tolerance = float(equality_tolerance)
        self.params = _read_params(params)
        point = self.x_box.low, self.y_box.low, self.params
        self.leader = _read_level(
            "upper",
            (upper, upper_constraints, upper_equalities),
            upper_names,
            upper_maximize,
            point,
        )
        self.follower = _read_level(
            "lower",
            (lower, lower_constraints, lower_equalities),
            lower_names,
            lower_maximize,
            point,
        )
        names = collections.Counter(
            self.x_names + self.y_names + self.upper_names + self.lower_names
        )
        if repeated := [name for name, uses in names.items() if uses > 1]:
            raise ValueError(
                f"The names {repeated} are used twice. Give every variable and objective its own "
                "name: they are the columns of one table."
            )

    upper = property(lambda self: self.leader.objectives)
    lower = property(lambda self: self.follower.objectives)
    upper_constraints = property(lambda self: self.leader.constraints)
    lower_constraints = property(lambda self: self.follower.constraints)
    upper_equalities = property(lambda self: self.leader.equalities)
    lower_equalities = property(lambda self: self.follower.equalities)
    upper_names = property(lambda self: self.leader.names)
    lower_names = property(lambda self: self.follower.names)
    x_bounds = property(lambda self: np.stack(self.x_exact[:2], -1), doc="(low, high) [Dx, 2].")
    y_bounds = property(lambda self: np.stack(self.y_exact[:2], -1), doc="(low, high) [Dy, 2].")
    x_step = property(lambda self: self.x_exact.step)
    y_step = property(lambda self: self.y_exact.step)

    @property
    def x_box(self) -> Box:
        return self.x_exact and LeaderBox(*variables.narrowed(self.x_exact, float_type()))

    @property
    def y_box(self) -> Box:
        return variables.narrowed(self.y_exact, float_type())

    @property
    def blackboxes(self) -> list[BlackBox]:
        functions = self.leader.functions + self.follower.functions
        return [function for function in functions if isinstance(function, BlackBox)]

    @property
    def joint_box(self) -> Box:
        """Of x and y together."""
        return Box(*(jnp.concatenate(parts) for parts in zip(self.x_box, self.y_box, strict=True)))

    def level(self, kind: str) -> Level:
        """The "upper" or the "lower" level."""
        return self.leader if kind == "upper" else self.follower

    def with_params(self, params: Any) -> "Problem":
        """The same problem with other data of the same structure and shapes."""
        params = _read_params(params)
        given, expected = (jax.tree.map(np.shape, tree) for tree in (params, self.params))
        if given != expected:
            raise ValueError(
                f"params has shapes {given}, but this problem has {expected}. Match them, or "
                "build a new Problem."
            )
        other = copy.copy(self)
        other.params = params
        return other

    def outline(self) -> "Problem":
        """What a solver's own code may depend on: the bounds, sizes and structure."""
        other = copy.copy(self)
        other.params, other.x_names, other.y_names = (
            None,
            *(("",) * len(names) for names in (self.x_names, self.y_names)),
        )
        other.follower = _outline(self.follower)
        # Only the exact methods for stepped followers ask more of the leader.
        linear = self.y_kinds.stepped and self.leader.degree <= Degree.LINEAR
        other.leader = _outline(self.leader)._replace(
            degree=Degree.LINEAR if linear else Degree.ROUGH, curved_rows=(), fixed_curvature=False
        )
        return other

    def unbounded(self) -> "Problem":
        """What calling the model needs: the functions and `params`."""
        return self.tree_unflatten(self.tree_flatten()[1], (None, None, None, None, self.params))

    def __repr__(self) -> str:
        return (
            f"Problem({len(self.x_names)} x and {len(self.y_names)} y variables, "
            f"{len(self.upper_names)} upper and {len(self.lower_names)} lower objectives)"
        )

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        data = self.x_box, self.y_box, self.x_start, self.y_start, self.params
        levels, names = (self.leader, self.follower), (self.x_names, self.y_names)
        return data, (levels, names, self.equality_tolerance, self.y_kinds)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], data: tuple[Any, ...]) -> "Problem":
        self = object.__new__(cls)
        levels, names, self.equality_tolerance, self.y_kinds = static
        (self.leader, self.follower), (self.x_names, self.y_names) = levels, names
        self.x_exact, self.y_exact, self.x_start, self.y_start, self.params = data
        return self


def on_host(problems: list[Problem]) -> list[Problem]:
    """`problems` with their `params` on the host, off any device or mesh that the user chose."""
    copies = {problem: copy.copy(problem) for problem in problems}
    for new in copies.values():
        new.params = jax.device_get(new.params)
    return [copies[problem] for problem in problems]


def retraced(problems: list[Problem]) -> tuple[list[Problem], list[str]]:
    """`problems` with their functions as they are now, and the levels whose code has changed.

    A function may read a global, whose old value would otherwise live on in compiled code.
    """
    known: dict[tuple[str, Any], Level] = {}
    changed = []

    def current(name: str, level: Level, problem: Problem) -> Level:
        key = name, level[:-1]
        if key not in known:
            point = problem.x_box.low, problem.y_box.low, problem.params
            now, known[key] = _trace(level.functions, point), level
            if now != level.trace:
                known[key] = _read_level(name, level[:3], level.names, level.maximize, point)
                changed.extend([name] * (now.conditions == level.trace.conditions))
        return known[key]

    copies = {problem: copy.copy(problem) for problem in problems}
    for problem, new in copies.items():
        new.leader = current("upper", problem.leader, problem)
        new.follower = current("lower", problem.follower, problem)
    return [copies[problem] for problem in problems], changed
