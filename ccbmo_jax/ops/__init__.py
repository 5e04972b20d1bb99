"""Evolutionary operators: pure functions on arrays that work alone under `jit` and `vmap`.

Objectives are minimised. `violation` is 0 for a feasible row. A row with a NaN or infinite value
is infeasible, and a row whose `mask` is False is ignored.
"""

from ._crowding import crowding_distance
from ._dominance import dominates
from ._hypervolume import hypervolume
from ._kmeans import kmeans
from ._matching import nearest
from ._ranking import nondominated, nondominated_rank
from ._selection import nsga2_select
from ._variation import differential_evolution

__all__ = [
    "crowding_distance",
    "differential_evolution",
    "dominates",
    "hypervolume",
    "kmeans",
    "nearest",
    "nondominated",
    "nondominated_rank",
    "nsga2_select",
]
