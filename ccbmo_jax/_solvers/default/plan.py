"""What the default solver's rounds are given, and what they carry."""

from typing import NamedTuple

from jax import Array

from ..._followers.noise import Noise
from ..._followers.protocol import Method
from ..._followers.restarts.multistart import Checks
from ..._search.ledger import Ledger
from ..._search.pairs import Pairs
from .proposals.protocol import Proposal
from .searches import Searches
from .slots import Slots
from .widths import Widths


class Plan(NamedTuple):
    """The static choices of a run."""

    follower: Method
    proposals: tuple[Proposal, ...]
    leaders: int  # in a generation
    slots: int  # in a round; the first of them take the children
    rounds: int  # in a generation
    timed: bool  # a round is long enough to have to watch the clock


class Refinement(NamedTuple):
    """What the refinement carries from one generation to the next."""

    slots: Slots
    population: Pairs  # [Nu]
    checks: Checks | None  # None if the follower's method needs no restarts
    noise: Noise | None  # None if the trace shows that the follower has none


class Search(NamedTuple):
    """The default solver's own state."""

    solved: Pairs  # [Nu, Nl] follower sets to inherit from
    refinement: Refinement
    violation: Array | None  # [] the archive's at its last progress; None with one objective
    searches: Searches | None  # None with several objectives


class Offer(NamedTuple):
    """What a generation brings to its rounds."""

    children: Pairs  # [Nu] the leader's picks from `solved`
    solved: Pairs  # [Nu, Nl]
    final: Array  # [] the front has stood still for so long that only its restarts remain
    floor: Array  # [3] evaluations left of a budget, at which the same holds
    used: Widths
    age: Array  # [] of the search, in generations


class Round(NamedTuple):
    """What one round hands to the next."""

    slots: Slots
    population: Pairs
    checks: Checks | None
    archive: Pairs
    waiting: Array  # [B] slots that have not yet taken their child
    ledger: Ledger
