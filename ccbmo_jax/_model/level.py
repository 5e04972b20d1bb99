"""One level's functions, and what their traces show."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._text import warn
from . import variables
from .blackbox import BlackBox
from .degrees import Degree
from .functions import as_vector, check_signature, read_function
from .named import Shapes, in_order
from .traces import callbacks, digest_of

Function = Callable[..., Any]
Flags = bool | str | Sequence[bool] | Sequence[str]
Sides = tuple[tuple[int, int], ...]  # each is a row, with the sign that makes it high when bad


class Trace(NamedTuple):
    """What a level's functions computed when they were read. Compiled code is kept by it."""

    conditions: tuple[Any, ...] = ()  # under which two digests can be compared
    digest: str = ""
    callbacks: tuple[int, ...] = ()  # a lambda inside a function is a new one in every trace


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
    costly: bool  # its derivatives are slow to compile
    curved_rows: tuple[int, ...]  # of functions that are not linear in y
    fixed_curvature: bool  # their Hessians in y are the same at every x and y
    trace: Trace
    moving_costs: bool = False  # it is linear in y, at costs that are smooth functions of x

    @property
    def given(self) -> tuple[Function | None, Function | None, Function | None]:
        """The objectives, constraints and equalities; None for those left out."""
        return self.objectives, self.constraints, self.equalities

    @property
    def functions(self) -> list[Function]:
        """The functions that were given."""
        return [function for function in self.given if function is not None]

    @property
    def simulated(self) -> list[bool]:
        """Which of `functions` run on the host."""
        return [f is BlackBox or isinstance(f, BlackBox) for f in self.functions]

    @property
    def widths(self) -> list[int]:
        """How many values each of `functions` returns."""
        counts = len(self.names), self.inequality_count, self.equality_count
        return [count for f, count in zip(self.given, counts, strict=True) if f is not None]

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

    @property
    def sides(self) -> Sides:
        """The ways in which a row can be bad. An equality has two."""
        equalities = range(self.row_count - self.equality_count, self.row_count)
        return (*((row, 1) for row in range(self.row_count)), *((row, -1) for row in equalities))

    @property
    def row_signs(self) -> np.ndarray:
        """The same [K] for all rows."""
        return np.pad(self.signs, (0, self.constraint_count), constant_values=1)


class AllRows(Level):
    """A level whose `objectives` give its constraints too, so that its model is traced once."""

    @property
    def widths(self) -> list[int]:
        return [self.row_count]


@dataclasses.dataclass(frozen=True)
class Rows:
    """A `level` as one function: its minimised objectives, then its constraints."""

    level: Level

    def __call__(self, x: Array, y: Array, params: Any) -> Array:
        """The rows [K] at one point; 0 for a blackbox's."""
        level = self.level
        parts = [
            jnp.zeros(width, y.dtype) if simulated else as_vector(function, x, y, params)
            for function, width, simulated in zip(
                level.functions, level.widths, level.simulated, strict=True
            )
        ]
        rows = jnp.concatenate(parts)
        return rows * level.row_signs.astype(rows.dtype) if any(level.maximize) else rows


def trace_of(functions: Sequence[Any], point: tuple[Any, ...]) -> Trace:
    """What `functions` compute now."""
    traceable = [f for f in functions if f is not None and not isinstance(f, BlackBox)]
    types = tuple(map(str, map(jax.typeof, jax.tree.leaves(point))))
    types += (str(jax.sharding.get_abstract_mesh()),)
    traced = jax.make_jaxpr(lambda *point: [as_vector(f, *point) for f in traceable])(*point)
    return Trace((types, jax.default_matmul_precision.value), digest_of(traced), callbacks(traced))


def read_level(
    name: str, functions: tuple[Any, Any, Any], names: Any, maximize: Flags, point: tuple[Any, ...]
) -> Level:
    """The level `name`, traced at `point`, which is x, y and the params."""
    readings = [
        read_function(name + kind, function, *point)
        for kind, function in zip(("", "_constraints", "_equalities"), functions, strict=True)
    ]
    count, inequality_count, equality_count = (reading.outputs for reading in readings)
    if count == 0:
        raise ValueError(f"{name} returned no values; return at least one objective.")
    if readings[0].paired:
        warn(
            f"{name} returns a tuple like (F, G), and all its {count} values are taken as "
            f"objectives. Pass constraints as {name}_constraints; if there are none, return a list."
        )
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
        costly=any(reading.costly for reading in readings),
        curved_rows=curved,
        fixed_curvature=all(by_row[row].joint_degree <= Degree.QUADRATIC for row in curved),
        trace=trace_of(functions, point),
        moving_costs=not curved and Degree.LINEAR < readings[0].joint_degree <= Degree.SMOOTH,
    )


@dataclasses.dataclass(frozen=True)
class _Answering:
    """A follower's solver, which may return its named variables as a dict."""

    function: Callable[..., Any]
    shapes: Shapes

    def __call__(self, x: Array, y: Array, *params: Any) -> Any:
        return in_order(self.shapes, self.function(x, y, *params))


def read_solver(function: Any, shapes: Shapes, point: tuple[Any, ...]) -> Level:
    """The user's solver for the follower, as a level whose objectives are y."""
    size, traceable = len(point[1]), not isinstance(function, BlackBox)
    check_signature("lower_solver", function, point[2])
    function = _Answering(function, shapes) if traceable else function
    x, y, params = point
    outputs = read_function("lower_solver", function, x, y, params, analysed=False).outputs
    if outputs != size:
        raise ValueError(
            f"lower_solver returns {outputs} values, but y has {size}; return the whole answer y."
        )
    functions, rough = (function, None, None), Degree.ROUGH
    names, flags, trace = ("",) * size, (False,) * size, trace_of(functions, point)
    return Level(*functions, names, flags, 0, 0, rough, rough, False, False, (), False, trace)


def outlined(level: Level) -> Level:
    """`level` with the classes of its functions, BlackBox or object, in their place."""

    def kind(function: Function | None) -> Any:
        return None if function is None else BlackBox if isinstance(function, BlackBox) else object

    return level._replace(
        objectives=kind(level.objectives),
        constraints=kind(level.constraints),
        equalities=kind(level.equalities),
        names=("",) * len(level.names),
        maximize=(False,) * len(level.names),
        joint_degree=Degree.ROUGH,
        trace=Trace(),
    )
