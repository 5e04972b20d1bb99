"""What the default solver's rounds are given, and what they carry."""

from typing import Any, NamedTuple

from jax import Array

from ..._followers.noise import Noise
from ..._model.degrees import Degree
from ..._search.ledger import Ledger
from ..._search.pairs import Pairs
from .explorers import Explorers
from .multistart import Scrutiny
from .parts import Parts
from .slots import Slots
from .widths import Widths


class Method(NamedTuple):
    """The static choices of a run."""

    degree: Degree  # that the follower is taken to have; ROUGH without derivatives
    optimizer: Any  # optax's, for the leader's descent; None without one
    parts: Parts


class Refinement(NamedTuple):
    """What the refinement carries from one generation to the next."""

    slots: Slots
    explorers: Explorers
    scrutiny: Scrutiny | None  # None if every finished follower is proven
    noise: Noise | None  # None if the trace shows that the follower has none


class Search(NamedTuple):
    """The default solver's own state."""

    solved: Pairs  # [Nu, Nl] follower sets to inherit from
    refinement: Refinement
    violation: Array  # [] the archive's, when progress was last seen


class Offer(NamedTuple):
    """What a generation brings to its rounds."""

    children: Pairs  # [Nu] the leader's picks from `solved`
    solved: Pairs  # [Nu, Nl]
    calm: Array  # [] the front stood still in the last generation
    final: Array  # [] and has for so long that only its restarts remain
    floor: Array  # [3] evaluations left of a budget, at which the same holds
    used: Widths


class Round(NamedTuple):
    """What one round hands to the next."""

    slots: Slots
    explorers: Explorers
    scrutiny: Scrutiny | None
    archive: Pairs
    waiting: Array  # [B] slots that have not yet taken their child
    ledger: Ledger
