"""What the default solver's rounds are given, and what they carry."""

from typing import Any, NamedTuple

from jax import Array

from .._followers.noise import Noise
from .._model.structure import Degree
from .._search.ledger import Ledger
from .._search.pairs import Pairs
from .explorers import Explorers
from .lanes import Lanes
from .multistart import Scrutiny


class Method(NamedTuple):
    """The static choices of a run."""

    degree: Degree  # that the follower is taken to have; ROUGH without derivatives
    optimizer: Any  # optax's, for the leader's descent; None without one
    host: bool = False  # HiGHS may be called


class Refinement(NamedTuple):
    """What the refinement carries from one generation to the next."""

    lanes: Lanes
    explorers: Explorers
    scrutiny: Scrutiny | None  # None if every finished follower is proven
    noise: Noise | None  # None if the trace shows that the follower has none


class Offer(NamedTuple):
    """What a generation brings to its rounds."""

    children: Pairs  # [Nu] the leader's picks from `solved`
    solved: Pairs  # [Nu, Nl]
    calm: Array  # [] the front stood still in the last generation
    final: Array  # [] and has for so long that only its restarts remain
    floor: Array  # [] evaluations left at which the same holds


class Round(NamedTuple):
    """What one round hands to the next."""

    lanes: Lanes
    explorers: Explorers
    scrutiny: Scrutiny | None
    archive: Pairs
    waiting: Array  # [B] lanes that have not yet taken their child
    ledger: Ledger
