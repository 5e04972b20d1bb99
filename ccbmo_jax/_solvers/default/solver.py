"""The default solver's settings, and how it composes its parts."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..._model.degrees import Degree
from ..._model.problem import Problem, float_type, is_large
from ..._model.traces import trace_digest
from ..._search.ledger import Ledger
from ..._search.pairs import blank_pairs, choose
from ..._search.solver import Audit
from ..._search.state import State, Stop, stopped
from ..._stages import staged
from ...ops import _random as random
from ...ops._pairwise import iota, take
from .. import published
from ..coevolution import breeding, starts
from ..coevolution.children import Coevolution, solve_children
from ..coevolution.settings import Settings, pair_size
from . import audit, calibration, descent, inherited, multistart, offspring, refinement, stopping
from .audit_cost import NEWCOMERS_COST, audit_cost
from .method import Method, Offer, Search
from .parts import Parts
from .widths import Sizing, Unset, Widths

# The follower search leaves the refinement a round of one slot for this many leaders.
_LEADERS_A_RESERVED_SLOT = 8


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, kw_only=True)
class CCBMO(Settings):
    """The recommended solver. `CCBMO.paper()` gives the published one.

    Attributes:
        upper_size, lower_size: leaders in a generation, and members of each follower population.
            One that is not given is 20, of which a small budget uses only a part.
        archive_size: the most points that a result holds.
        lower_generations: the most generations of one follower search.
        matching: start each follower population from those of the nearest solved leaders.
        clustering: let the follower populations of similar leaders breed together.
        gradients: None uses the derivatives and structure that the functions have, and False
            none. True also lets the leader descend with `optimizer`.
        optimizer: an optax optimizer, on variables scaled to [0, 1]; L-BFGS by default.
        variation: `(key, targets [n, D], donors [3, n, D], low, high) -> offspring [n, D]`.
        warm_start: `(key, x [Dx], parent_x [Dx], parent_y [Nl, Dy], low, high) -> y [Nl, Dy]`.
        stopping: `(state) -> bool`, in place of the built-in rules. A budget still holds.
    """

    upper_size: int = Unset(20)
    lower_size: int = Unset(20)
    fitted: tuple[bool, bool] = dataclasses.field(init=False, repr=False)  # each of those two
    parts: Parts = dataclasses.field(default=Parts(), repr=False)  # for the study's ablations
    repaid_after = 500

    def __post_init__(self) -> None:
        sizes = self.sizes
        super().__post_init__()
        vars(self).update({name: size for name, size in sizes.items() if isinstance(size, Unset)})
        vars(self)["fitted"] = tuple(isinstance(size, Unset) for size in sizes.values())

    @staticmethod
    def paper(**settings: Any) -> published.PublishedCCBMO:
        """CCBMO as Hu et al. (2024) published it, with any of the settings above.

        `lower_generations` is 15. The run ends with the generation that reaches
        `max_upper_evaluations` (50,000) or `max_lower_evaluations` (1,000,000); None lifts a cap.
        """
        return published.PublishedCCBMO(**settings)

    def _degree(self, problem: Problem) -> Degree:
        level = problem.follower
        if self.gradients is False:
            return Degree.ROUGH
        if is_large(problem):  # proving a quadratic one convex would take its whole Hessian
            return Degree.SMOOTH
        # Finite differences give the same label, and compile nothing more.
        spared = self.gradients is None and level.costly and level.degree == Degree.SMOOTH
        return Degree.ROUGH if spared else level.degree

    def method(self, problem: Problem) -> Method:
        """The static choices for `problem`."""
        optimizer = descent.with_default(self.optimizer) if self.gradients else None
        return Method(self._degree(problem), optimizer, self.parts)

    def _finishing_cost(self, problem: Problem) -> int:
        return refinement.finishing_cost(problem, self.method(problem))

    def _sizing(self, problem: Problem) -> Sizing:
        cost = refinement.slot_cost(problem, self.method(problem))
        return Sizing(self.upper_size, self.lower_size, *self.fitted, cost)

    def least_cost(self, problem: Problem) -> int:
        leaders, members = self._sizing(problem).least(problem)
        slots = max(leaders // _LEADERS_A_RESERVED_SLOT, 1)
        return 2 * leaders * members + slots * self._finishing_cost(problem) + NEWCOMERS_COST

    def usual_cost(self, problem: Problem, budget: int) -> int:
        return self._sizing(problem).usual_cost(budget)

    def start(self, problem: Problem, state: State) -> State:
        sizes = self.upper_size, self.archive_size
        refined, blank = refinement.blank(problem, self.method(problem), *sizes)
        sets = blank_pairs(problem, (self.upper_size, self.lower_size))
        own = Search(sets, refined, jnp.full((), jnp.inf, float))
        return state._replace(own=own, archive=inherited.unexamined(state.archive, blank.local))

    def _coevolution(
        self, problem: Problem, state: State, used: Widths, left: Array
    ) -> Coevolution:
        predicted = functools.partial(offspring.predicted, problem, offspring.known_pairs(state))
        carry = predicted if self.parts.predicted_starts else starts.unchanged
        slots = jnp.maximum(used.leaders // _LEADERS_A_RESERVED_SLOT, 1)
        reserve = slots * self._finishing_cost(problem) + NEWCOMERS_COST
        paid = jnp.maximum((left - reserve) // (2 * used.members), 1)
        return Coevolution(
            clustering=self.clustering,
            sample=lambda box, key, shape: box.sample_scales(key, shape, state.archive.y[0]),
            transfer=starts.transfer(self.warm_start, self.matching, problem.y_box, carry),
            variation=breeding.variation(self.variation, offspring.exploring_variation),
            generations=self.lower_generations,
            reserve=reserve,
            used=(iota(self.upper_size) < jnp.minimum(used.leaders, paid), used.members),
        )

    def advance(
        self, problem: Problem, key: Array, state: State, ledger: Ledger
    ) -> tuple[State, Ledger]:
        """Children as in the paper's Algorithm 2, then rounds of refinement."""
        keys, method, own = random.split(key, 7), self.method(problem), state.own
        spare = ledger.keeping(audit_cost(state.archive))
        used = self._sizing(problem).widths(problem, state, spare.left)
        final, floor = stopping.closing(
            problem, method, state, self.least_cost(problem), used.hurried
        )
        closed = (spare.lefts <= floor).any()

        parts = self._coevolution(problem, state, used, spare.left)
        x, unit = offspring.breed_leaders(problem, keys[0], parts.variation, state, used.hurried)
        start = own.solved, state.age == 0, spare.closed_if(final | closed)
        solved, spare = solve_children(problem, parts, keys[1:4], x, unit, *start)
        solved = take(solved, iota(self.upper_size) % used.leaders)
        children = offspring.leaders_picks(problem, keys[4], state, solved)

        offer = Offer(children, solved, state.calm > 0, final, floor, used)
        left, now = spare.left - parts.reserve, ledger._replace(spent=spare.spent)
        refined, archive, now = calibration.calibrate(problem, keys[6], state, offer, left, now)
        refined, archive, now = refinement.refine(
            problem, method, keys[5], refined, archive, offer, now
        )
        own = Search(choose(solved.present.any(), solved, own.solved), refined, own.violation)
        grades = multistart.grades(problem, archive, refined.scrutiny, refined.noise)
        state = state._replace(own=own, archive=archive, grades=grades)
        exhausted = stopping.exhausted(problem, state, final, closed, ledger, now)
        return stopped(state, {Stop.BUDGET: exhausted}), now

    def own_rules(self, problem: Problem, state: State) -> State:
        return stopping.judge(problem, state)

    def check(self, problem: Problem) -> None:
        if self.gradients and problem.blackboxes:
            raise ValueError("A blackbox function has no gradients; use CCBMO(gradients=False).")
        super().check(problem)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"solver": "CCBMO", "published": False}

    def code(self, problem: Problem) -> dict[str, str]:
        if self.optimizer is None:
            return {}
        update = functools.partial(descent.one_update, self.optimizer)
        return {"optimizer": trace_digest(update, problem.x_box.low)}

    def memory(self, problem: Problem) -> int:
        sizes = self.upper_size, self.archive_size, pair_size(problem)
        numbers = refinement.numbers(problem, self.method(problem), *sizes)
        return super().memory(problem) + numbers * float_type().itemsize

    def with_host(self) -> "CCBMO":
        return dataclasses.replace(self, parts=self.parts._replace(highs=True))

    def kept(self, state: State) -> Array:
        return audit_cost(state.archive)

    def resume(self, problem: Problem, state: State, device: Any) -> State:
        if not inherited.is_inherited(state):
            return state
        settings = self.method(problem).degree, self.least_cost(problem)
        return staged.run(inherited.examine, settings, device, problem, state)

    def audit(
        self, problem: Problem, state: State, device: Any, watched: bool, may_reopen: bool
    ) -> Audit:
        return audit.audited(problem, self, self.method, state, device, watched, may_reopen)

    def remarks(self, problem: Problem, state: State) -> list[str]:
        return calibration.remarks(problem, state.own.refinement.noise)


# `CCBMO.paper()` has always been a `CCBMO` to `isinstance`.
CCBMO.register(published.PublishedCCBMO)
