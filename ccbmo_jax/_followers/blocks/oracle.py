"""The values and derivatives of all blocks, from calls of the whole follower.

A batch of B followers is one of B n blocks, each with its rows [k] and variables [d] filled up to
the same size. One call serves all the blocks of a follower, so the work is linear in their number.
"""

import copy
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._model.forms import blocks as forms
from ..._model.forms.structure import Structure
from ..._model.level import AllRows, Rows
from ..._model.problem import Problem, Side
from ..._search.evaluation import Values, as_values
from ..._search.ledger import Ledger
from ..._search.placement import per_task
from ..._search.rows import at_point
from ..._stages.calls import calls_model
from ...ops._box import Box
from ..sqp.oracle import Oracle


class Layout(NamedTuple):
    """Where each block's variables and rows are in the follower's; -1 fills up."""

    variables: np.ndarray  # [n, d]
    rows: np.ndarray  # [n, k] a block with fewer objectives repeats its first
    real: np.ndarray  # [n, k] it is neither a filler nor such a repeat
    filler: np.ndarray  # [k] the value of a row that is not there
    objectives: int  # of a block
    inequalities: int

    @classmethod
    def of(cls, problem: Problem) -> "Layout":
        blocks = problem.structure.blocks
        assert blocks is not None
        own, *others = (
            np.array(t, int) for t in (blocks.objectives, blocks.inequalities, blocks.equalities)
        )
        rows = np.hstack([np.where(own < 0, own[:, :1], own), *others])
        filler = np.repeat([0, -1, 0], [table.shape[1] for table in (own, *others)])
        real = np.hstack([own, *others]) >= 0
        return cls(np.array(blocks.variables), rows, real, filler, own.shape[1], others[0].shape[1])

    def split(self, y: Array) -> Array:
        """`y` [..., Dy] as [..., n, d]."""
        return jnp.where(self.variables >= 0, jnp.asarray(y)[..., self.variables], 0)

    def joined(self, parts: Array) -> Array:
        """The reverse of `split`."""
        order = np.argsort(self.variables.ravel())[(self.variables < 0).sum() :]
        return parts.reshape(*parts.shape[:-2], -1)[..., order]

    def places(self) -> np.ndarray:
        """For each of the follower's K rows, its first place among all the blocks' [n k]."""
        rows, first = np.unique(np.where(self.real, self.rows, -1), return_index=True)
        return first[rows >= 0]


def block_problem(problem: Problem, followers: int) -> Problem:
    """What the SQP reads of the blocks of that many `followers`. It has no functions."""
    layout, level, other = Layout.of(problem), problem.follower, copy.copy(problem.outline())
    curved = np.isin(layout.rows, level.curved_rows).any(0)
    other.follower = AllRows(*other.follower)._replace(
        constraints=None,
        equalities=object if level.equality_count else None,
        names=("",) * layout.objectives,
        maximize=(False,) * layout.objectives,
        inequality_count=layout.inequalities,
        equality_count=len(layout.filler) - layout.objectives - layout.inequalities,
        curved_rows=tuple(np.flatnonzero(curved).tolist()),
        fixed_curvature=False,
        moving_costs=False,
    )
    other.y_side, other.structure = Side(("",) * layout.variables.shape[1]), Structure()
    other.y_exact = Box(*(jnp.tile(layout.split(part), (followers, 1)) for part in problem.y_box))
    return other


@calls_model()
def shares(problem: Problem, x: Array, y: Array) -> tuple[Array, Array]:
    """The rows [B, K] at `x` [B, Dx] and `y` [B, Dy], and the parts' shares [B, M, parts]."""

    def one(x: Array, y: Array, problem: Problem) -> tuple[Array, Array]:
        model = Rows(problem.follower), problem.structure.blocks, len(problem.lower_names)
        return forms.shares(*model, x, y, problem.params)  # type: ignore[arg-type]

    return per_task(one, x, y, cost=4 * y.shape[1], shared=(problem,))


def _weighed(problem: Problem, x: Array, weights: Array, y: Array) -> Array:
    """Each block's slope [n, d] of its rows summed with `weights` [n, k]."""
    layout, level = Layout.of(problem), problem.follower
    total = jnp.zeros(level.row_count, y.dtype).at[layout.rows].add(weights * (layout.rows >= 0))
    if len(level.names) == 1:  # all blocks have a share of it, and have weighed it alike
        total = total.at[0].set(weights[0, 0])
    return layout.split(jax.vjp(lambda y: at_point(problem, level, x, y), y)[1](total)[0])


@calls_model()
def _slopes(problem: Problem, x: Array, y: Array) -> Array:
    rows = Layout.of(problem).rows

    def one(x: Array, y: Array, problem: Problem) -> Array:
        each = jnp.broadcast_to(
            jnp.eye(rows.shape[1], dtype=y.dtype)[:, None], (rows.shape[1], *rows.shape)
        )
        return jax.vmap(lambda weights: _weighed(problem, x, weights, y), 0, 1)(each)

    return per_task(one, x, y, cost=4 * y.shape[1] * rows.shape[1], shared=(problem,))


@calls_model()
def _hessians(problem: Problem, x: Array, y: Array, weights: Array) -> Array:
    layout = Layout.of(problem)

    def one(x: Array, y: Array, weights: Array, problem: Problem) -> Array:
        lead = weights[:, :1] if len(problem.lower_names) == 1 else jnp.ones_like(weights[:, :1])

        def slope(move: Array) -> Array:
            moved = y + layout.joined(jnp.broadcast_to(move, layout.variables.shape))
            return lead * _weighed(problem, x, weights / lead, moved)

        return jax.jacfwd(slope)(jnp.zeros(layout.variables.shape[1], y.dtype))

    cost = 4 * y.shape[1] * layout.variables.shape[1]
    return per_task(one, x, y, weights, cost=cost, shared=(problem,))


class BlockOracle(Oracle):
    """For the blocks of the `whole` problem. It charges nothing: its user counts whole calls."""

    def __init__(self, whole: Problem) -> None:
        self._whole, self._layout = whole, Layout.of(whole)

    def _points(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The followers' x [B T, Dx] and y [B T, Dy], from their blocks' y [B n, ..., d]."""
        count, size = self._layout.variables.shape
        y = y.reshape(len(y) // count, count, -1, size).swapaxes(1, 2)
        x = jnp.repeat(x.reshape(len(y), count, -1)[:, 0], y.shape[1], 0)
        return x, self._layout.joined(y).reshape(len(x), -1)

    def values(
        self, problem: Problem, x: Array, y: Array, mask: Array, ledger: Ledger
    ) -> tuple[Values, Ledger]:
        layout, blocks = self._layout, self._whole.structure.blocks
        assert blocks is not None
        rows, parts = shares(self._whole, *self._points(x, y))
        rows = jnp.where(layout.rows >= 0, rows[:, layout.rows], layout.filler.astype(y.dtype))
        if len(self._whole.lower_names) == 1:
            owner = np.zeros(blocks.part_count, int)
            block, _ = np.nonzero(layout.variables >= 0)
            owner[np.array(blocks.variable_parts)[layout.variables[layout.variables >= 0]]] = block
            rows = rows.at[..., 0].set(jnp.zeros_like(rows[..., 0]).at[:, owner].add(parts[:, 0]))
        rows = rows.reshape(len(y) // len(layout.rows), -1, *layout.rows.shape).swapaxes(1, 2)
        mask = jnp.broadcast_to(mask, y.shape[:-1])
        return as_values(problem, problem.follower, rows.reshape(*mask.shape, -1), mask), ledger

    def slopes(self, problem: Problem, x: Array, y: Array) -> Array:
        found: Any = _slopes(self._whole, *self._points(x, y))
        return found.reshape(len(y), *found.shape[2:])

    def hessians(self, problem: Problem, x: Array, y: Array, weights: Array) -> Array:
        weights = weights.reshape(-1, *self._layout.rows.shape)
        found: Any = _hessians(self._whole, *self._points(x, y), weights)
        return found.reshape(len(y), *found.shape[2:])
