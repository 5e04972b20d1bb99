"""The paper's Algorithm 2: the follower sets of a generation's new leaders."""

from collections.abc import Callable
from typing import NamedTuple

import jax
from jax import Array

from ..._model.problem import Problem
from ..._search.ledger import Ledger
from ..._search.pairs import Pairs, with_given
from ...ops import _random as random
from ...ops import nearest
from ...ops._box import Box
from . import starts
from .breeding import Variation
from .clusters import cluster
from .followers import search_followers


class Coevolution(NamedTuple):
    """The parts that Algorithm 2 is run with."""

    clustering: bool
    sample: Callable[[Box, Array, tuple[int, ...]], Array]  # random followers
    transfer: starts.Transfer  # what they take from the matched parents
    variation: Variation
    generations: int
    reserve: Array | int = 0  # evaluations that it leaves unspent
    used: tuple[Array, Array] | None = None  # which tasks [Nu], and how many members [] of each


def solve_children(
    problem: Problem,
    parts: Coevolution,
    keys: list[Array],
    x: Array,
    unit: Array | int,
    parents: Pairs,
    first: Array,
    ledger: Ledger,
) -> tuple[Pairs, Ledger]:
    """The follower sets [Nu, Nl] of the leaders `x` [Nu, Dx], which are compared in `unit`.

    The `first` generation has no `parents` [Nu, Nl], and takes the user's starting points.
    """
    cluster_key, start_key, search_key = keys
    box = problem.y_box
    x = problem.x_box.snap(with_given(x, problem.x_start, first))
    with jax.named_scope("matching and clustering"):
        match = nearest(x / unit, parents.x[:, 0] / unit)
        clusters = cluster(cluster_key, x / unit, parts.clustering and ~first)
        y = parts.sample(box, random.fold(start_key, 1), parents.present.shape)
        y = parts.transfer(start_key, starts.Kin(x, parents, match, clusters, first), y)
        y = box.snap(with_given(y, problem.y_start, first))
    with jax.named_scope("follower search"):
        search = parts.variation, parts.generations, parts.reserve, parts.used
        return search_followers(problem, search_key, x, y, clusters, ledger, *search)
