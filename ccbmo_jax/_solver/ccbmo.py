"""The solver's settings, with its pure `init` and `step`."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.problem import Problem
from .._model.structure import Degree
from .._model.variables import whole_number
from .._search import h_metric, ledger
from .._search.pairs import blank_pairs
from ..ops import _random as random
from . import descent, refinement
from .generation import generation
from .method import Method
from .state import State, Stop
from .stopping import LOWER_CAP, UPPER_CAP, out_of_budget


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, kw_only=True)
class CCBMO:
    """The recommended solver. `CCBMO.paper()` gives the published one.

    Attributes:
        upper_size, lower_size: leaders in a generation, and members of each follower population.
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

    upper_size: int = 20
    lower_size: int = 20
    archive_size: int = 400
    lower_generations: int = 2
    matching: bool = True
    clustering: bool = True
    gradients: bool | None = None
    optimizer: Any = None
    variation: Callable[..., Array] | None = None
    warm_start: Callable[..., Array] | None = None
    stopping: Callable[[State], Any] | None = None
    # The published solver's caps on upper and lower evaluations; None marks the recommended one.
    _caps: tuple[int, int] | None = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        breeding = ": differential evolution needs a target and three donors"
        for name, least, why in (
            ("upper_size", 4, breeding),
            ("lower_size", 4, breeding),
            ("archive_size", 2, ""),
            ("lower_generations", 0, ""),
        ):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least, why))
        if self.gradients is None and not self._refines:
            object.__setattr__(self, "gradients", False)
        for name in ("matching", "clustering", "gradients"):
            if not isinstance(getattr(self, name), bool | None if name == "gradients" else bool):
                raise TypeError(f"{name} is {getattr(self, name)!r}; use True or False.")
        for name in ("variation", "warm_start", "stopping"):
            if getattr(self, name) is not None and not callable(getattr(self, name)):
                raise TypeError(f"{name} is {getattr(self, name)!r}; pass a function.")
        if self.optimizer is not None and not hasattr(self.optimizer, "update"):
            raise TypeError("optimizer must be an optax optimizer, such as optax.adam(0.01).")
        if self.optimizer is not None and not self.gradients:
            raise ValueError("optimizer is only used with gradients; also pass gradients=True.")
        if self.gradients and not self._refines:
            raise ValueError("The published solver has no gradients; use CCBMO(gradients=True).")

    @classmethod
    def paper(
        cls,
        *,
        lower_generations: int = 15,
        max_upper_evaluations: int | None = UPPER_CAP,
        max_lower_evaluations: int | None = LOWER_CAP,
        **settings: Any,
    ) -> "CCBMO":
        """CCBMO as Hu et al. (2024) published it, with any of the settings above.

        The run ends with the generation that reaches either cap; None lifts a cap.
        """
        upper, lower = (
            ledger.UNLIMITED if cap is None else whole_number(f"max_{name}_evaluations", cap, 1)
            for name, cap in (("upper", max_upper_evaluations), ("lower", max_lower_evaluations))
        )
        return cls(lower_generations=lower_generations, _caps=(upper, lower), **settings)

    def init(self, problem: Problem, key: Array, max_evaluations: int | None = None) -> State:
        """The state before the first generation. It evaluates nothing.

        `max_evaluations` is a Python number, which `step` never exceeds.
        """
        self._check(problem)
        return blank_state(self, problem, key, self._budget(problem, max_evaluations))

    def step(self, problem: Problem, state: State) -> State:
        """One upper generation. The first solves the random initial leaders."""
        return _step(self, problem, state)

    @property
    def _refines(self) -> bool:
        return self._caps is None

    def _method(self, problem: Problem, host: bool = False) -> Method:
        degree = Degree.ROUGH if self.gradients is False else problem._follower.degree
        optimizer = descent.with_default(self.optimizer) if self.gradients else None
        return Method(degree, optimizer, host)

    def _reserve(self, problem: Problem) -> int:
        """Evaluations that the follower search leaves to the refinement: a round of a few lanes."""
        if not self._refines:
            return 0
        return max(self.upper_size // 8, 1) * refinement.lane_cost(problem, self._method(problem))

    def _least_cost(self, problem: Problem) -> int:
        """Evaluations without which a generation does not start."""
        return 2 * self.upper_size * self.lower_size + self._reserve(problem)

    def _budget(self, problem: Problem, max_evaluations: int | None) -> np.ndarray:
        if max_evaluations is None:
            return ledger.to_digits(ledger.UNLIMITED)
        why = ", which one generation needs, or lower upper_size and lower_size"
        least = self._least_cost(problem)
        return ledger.to_digits(whole_number("max_evaluations", max_evaluations, least, why))

    def _check(self, problem: Problem) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(
                f"problem is a {type(problem).__name__}; pass cc.Problem(...) or cc.problems.get()."
            )
        if self.gradients and problem._blackboxes:
            raise ValueError("A blackbox function has no gradients; use CCBMO(gradients=False).")
        for name, start, setting in (
            ("x_start", problem._x_start, "upper_size"),
            ("y_start", problem._y_start, "lower_size"),
        ):
            if len(start) > getattr(self, setting):
                raise ValueError(f"{name} has {len(start)} points; give fewer, or raise {setting}.")


@jax.jit
def blank_state(solver: CCBMO, problem: Problem, key: Array, budget: Any) -> State:
    """`CCBMO.init`, with the budget as digits [2]."""
    zero, sizes = jnp.int32(0), (solver.upper_size, solver.archive_size)
    refined, archive = None, blank_pairs(problem, sizes[1:])
    if solver._refines:
        refined, archive = refinement.blank(problem, solver._method(problem), *sizes)
    state = State(
        key=random.bits(key, (2,)),
        generation=zero,
        stop=zero,
        counts=jnp.zeros((len(ledger.KINDS), 2), np.int32),
        budget=jnp.asarray(budget),
        solved=blank_pairs(problem, (solver.upper_size, solver.lower_size)),
        archive=archive,
        grades=jnp.zeros(solver.archive_size, np.int32),
        refinement=refined,
        watch=h_metric.blank_watch((), solver.archive_size, len(problem.upper_names)),
        calm=zero,
        violation=jnp.full((), jnp.inf, float),
    )
    return state._replace(stop=out_of_budget(problem, solver, state) * np.int32(Stop.BUDGET))


@functools.partial(jax.jit, static_argnums=0)
def _step(solver: CCBMO, problem: Problem, state: State) -> State:
    return lax.cond(state.done, lambda: state, lambda: generation(problem, solver, state))
