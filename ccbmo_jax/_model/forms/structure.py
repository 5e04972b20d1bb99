"""What a follower's form shows, as the few static facts by which its method is chosen.

They hold for the bounds and `params` that they were read with. `solve` reads them again, and a
method that relies on one tests its answers against the functions themselves.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..degrees import Degree
from ..level import AllRows, Level, Rows
from . import calculus, convexity, signs
from .blocks import Blocks, find_blocks
from .form import OPAQUE, Form, Layer
from .kinks import Epigraph, Kink, added
from .reader import read

# Up to this many variables and constraints, dense methods are the faster (experiments.crossover).
DENSE_SIZE = 80
MANY_X = 300  # beyond which the search forms no matrix with a column for each
_MOST_HESSIAN_ENTRIES = 500_000


class Lifting(NamedTuple):
    """The follower with its convex kinks rewritten."""

    kinks: tuple[Kink, ...]
    degree: Degree
    curved_rows: tuple[int, ...]
    sparse: tuple[int, ...]  # the variables that have a kink of their own at 0
    structure: "Structure"


class Structure(NamedTuple):
    """The defaults claim nothing."""

    degree: Degree = Degree.ROUGH  # of the objectives
    linear_constraints: bool = False
    convex: bool = False
    needs_jax: bool = False  # NumPy alone cannot compute its coefficients from x
    blocks: Blocks | None = None
    lifting: Lifting | None = None
    delicate: bool = False  # the device's answers have failed their certificates


def common_structure(found: list[Structure]) -> Structure:
    """What holds for all of these."""
    degrees, linear, convex, needs_jax, *reductions, delicate = zip(*found, strict=True)
    blocks, lifting = (values[0] if len(set(values)) == 1 else None for values in reductions)
    facts = max(degrees), all(linear), all(convex), any(needs_jax)
    return Structure(*facts, blocks, lifting, all(delicate))


class Model(NamedTuple):
    """A level with all that its form is read from."""

    level: Level
    x_bounds: np.ndarray  # [Dx, 2]
    y_bounds: np.ndarray  # [Dy, 2]
    data: Any
    unpack: Callable[[Any], Any]

    def form(self) -> Form | None:
        """None for a blackbox, and for what else cannot be read."""
        if any(self.level.simulated):
            return None
        rows, sizes = Rows(self.level), (len(self.x_bounds), len(self.y_bounds))
        return read(lambda x, y, data: rows(x, y, self.unpack(data)), *sizes, self.data)

    def ranges(self, form: Form) -> signs.Ranges:
        return signs.ranges(form, *np.vstack([self.x_bounds, self.y_bounds]).T)

    @property
    def equality(self) -> np.ndarray:
        """Which rows [K] are equalities."""
        return np.pad(self.level.is_equality, (len(self.level.names), 0))

    def kinks(self, form: Form) -> tuple[Kink, ...]:
        """Those that no row gains by raising, so that a variable above each can take its place."""
        effect = signs.effects(form, self.ranges(form), form.rows, self.equality)
        return tuple(
            Kink(number, pieces, len(effect.raises[layer.nodes]), len(layer.arguments))
            for number, (_, layer, pieces) in enumerate(form.operations)
            if layer and effect.raises[layer.nodes].any() and not effect.lowers[layer.nodes].any()
        )

    def lifted(self, kinks: tuple[Kink, ...]) -> "Model":
        """With free variables in place of `kinks`."""
        free = np.tile([-np.inf, np.inf], (added(kinks)[0], 1))
        level = lifted_level(self.level, kinks)
        return self._replace(level=level, y_bounds=np.vstack([self.y_bounds, free]))


def lifted_level(level: Level, kinks: tuple[Kink, ...], **known: Any) -> Level:
    """`level` with variables and rows in place of `kinks`, and with what is `known` of it."""
    count = len(level.names)
    function = Epigraph(Rows(level), count + level.inequality_count, kinks)
    return AllRows(*level)._replace(
        objectives=object if level.objectives is object else function,  # as in an outline
        constraints=None,
        equalities=None,
        maximize=(False,) * count,
        inequality_count=level.inequality_count + added(kinks)[1],
        differentiable=True,
        fixed_curvature=False,
        **known,
    )


def row_degrees(form: Form) -> np.ndarray:
    """The `Degree` [K] of each row."""
    return convexity.largest(form.rows, convexity.degrees(form))


def kink_layers(form: Form, kinks: tuple[Kink, ...]) -> list[Layer]:
    """Those of `form` that its `kinks` stand for, in the order of their variables."""
    return list(filter(None, (form.operations[kink.number].kink for kink in kinks)))


def _sparse(form: Form, kinks: tuple[Kink, ...]) -> tuple[int, ...]:
    found: set[int] = set()
    for layer in kink_layers(form, kinks):
        high, low = (
            np.max([convexity.largest(piece, order) for piece in layer.arguments], 0)
            for order in (form.symbol, len(form.symbol) - form.symbol)
        )
        alone = (high == len(form.symbol) - low) & (high >= form.y.start) & (high < form.y.stop)
        found.update((high[alone] - form.y.start).tolist())
    return tuple(sorted(found))


def _lifting(model: Model, form: Form, stepped: bool, delicate: bool) -> Lifting | None:
    if not (kinks := model.kinks(form)):
        return None
    lifted = model.lifted(kinks)
    if (smooth := lifted.form()) is None or (rows := row_degrees(smooth)).max() == Degree.ROUGH:
        return None
    head = len(model.level.names) + model.level.inequality_count
    linear = rows[head : head + added(kinks)[1]].max() <= Degree.LINEAR
    if not (linear or convexity.is_convex(smooth, lifted.ranges(smooth), lifted.equality)):
        return None  # new rows that are not convex cost the SQP more than the kinks do
    curved = tuple(np.flatnonzero(rows > Degree.LINEAR).tolist())
    known = Degree(max(rows.max(), 1)), curved, _sparse(form, kinks)
    return Lifting(kinks, *known, _structure(lifted, smooth, stepped, delicate))


def _is_small(model: Model) -> bool:
    return len(model.y_bounds) + model.level.constraint_count <= DENSE_SIZE


def has_small_hessian(form: Form, most: int) -> bool:
    """Whether it has at `most` so many entries. Under many x they must also be linear in Dy."""
    if form.x.stop - form.x.start > MANY_X:
        most = min(most, DENSE_SIZE * (form.y.stop - form.y.start))
    return calculus.hessian_entries(form) <= most


def _hessian_entries(form: Form) -> int:
    """A bound on those that the products of linear sums have."""
    nodes = np.flatnonzero(convexity.degrees(form) == Degree.QUADRATIC)
    left, right = convexity.quadratic_sides(form, nodes[form.symbol[nodes] == nodes])
    used = len(np.unique(form.symbol[np.append(left.indices, right.indices)]))
    return min(int(np.diff(left.indptr).astype(float) @ np.diff(right.indptr)), used**2)


def _structure(model: Model, form: Form, stepped: bool, delicate: bool = False) -> Structure:
    level, count, rows = model.level, len(model.level.names), row_degrees(form)
    if rows.max() == Degree.ROUGH and (lifting := _lifting(model, form, stepped, delicate)):
        return Structure(lifting=lifting)
    convex = convexity.is_convex(form, model.ranges(form), model.equality)
    easy = _is_small(model) and convex and not stepped
    blocks = None if easy else find_blocks(form, count, level.inequality_count)
    # An edit that changes no method should compile no solver.
    if _is_small(model) and not (stepped or delicate):
        return Structure(convex=convex and len(model.x_bounds) > MANY_X, blocks=blocks)
    needs_jax = any(layer.operation == OPAQUE for layer in form.factors)
    linear = bool((rows[count:] <= Degree.LINEAR).all())
    degree = Degree(rows[:count].max())
    if degree == Degree.QUADRATIC and _hessian_entries(form) > _MOST_HESSIAN_ENTRIES:
        degree = Degree.SMOOTH  # so that no method forms it
    return Structure(degree, linear, convex, needs_jax, blocks, None, delicate)


def delicate_structure(model: Model, stepped: bool) -> Structure:
    """As `read_structure`, with all that the host needs, however small the follower is."""
    form = model.form()
    return Structure() if form is None else _structure(model, form, stepped, delicate=True)


def read_structure(model: Model, stepped: bool) -> Structure:
    """Of a follower, some of whose variables may be `stepped`."""
    level = model.level
    plain = level.costly or (level.degree <= Degree.LINEAR and not stepped)
    form = None if _is_small(model) and plain else model.form()
    return Structure() if form is None else _structure(model, form, stepped)
