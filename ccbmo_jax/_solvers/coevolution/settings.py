"""The settings that both forms of CCBMO have."""

import abc
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array

from ..._model.problem import Problem, float_type
from ..._model.variables import check_starts, whole_number
from ..._search.solver import Driven
from ..._search.state import State, Stop, stopped

_PAIR_COPIES, _RANKING_NUMBERS = 10, 50  # held at the peak: of each pair, and for each objective
_USUAL = {"upper_size": 20, "lower_size": 20, "archive_size": 400}


def pair_size(problem: Problem) -> int:
    """Numbers in one pair with its values."""
    variables = len(problem.x_names) + len(problem.y_names)
    return variables + len(problem.upper_names) + problem.follower.row_count + 4


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(Driven):
    """See `CCBMO`."""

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

    def __post_init__(self) -> None:
        breeding = ": differential evolution needs a target and three donors"
        for name, least, why in (
            ("upper_size", 4, breeding),
            ("lower_size", 4, breeding),
            ("archive_size", 2, ""),
            ("lower_generations", 0, ""),
        ):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least, why))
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

    @abc.abstractmethod
    def own_rules(self, problem: Problem, state: State) -> State:
        """`judge`, where the user has given no rule."""

    def judge(self, problem: Problem, state: State) -> State:
        if self.stopping is None:
            return self.own_rules(problem, state)
        return stopped(state, {Stop.RULE: jnp.reshape(self.stopping(state), ()).astype(bool)})

    def least_cost(self, problem: Problem) -> int:
        return 2 * self.upper_size * self.lower_size

    def check(self, problem: Problem) -> None:
        super().check(problem)
        check_starts(problem.x_start, problem.y_start, self.upper_size, self.lower_size)

    @property
    def sizes(self) -> dict[str, int]:
        return {"upper_size": self.upper_size, "lower_size": self.lower_size}

    def smaller(self) -> Iterator[tuple[str, "Settings"]]:
        sizes = self.sizes | {"archive_size": self.archive_size}
        least = {"upper_size": 4, "lower_size": 4, "archive_size": 2}
        while sizes != least:
            name = max(sizes, key=lambda n: (sizes[n] > least[n], sizes[n] / _USUAL[n]))
            sizes[name] = max(sizes[name] // 2, least[name])
            text = ", ".join(f"{name}={size}" for name, size in sizes.items())
            yield text, dataclasses.replace(self, **sizes)  # type: ignore[arg-type]

    def memory(self, problem: Problem) -> int:
        return self.population_bytes(problem, self.upper_size * self.lower_size)

    def population_bytes(self, problem: Problem, members: int) -> int:
        """What the archive and that many `members` of follower populations take at their peak."""
        numbers = _PAIR_COPIES * pair_size(problem) * (members + self.archive_size)
        numbers += _RANKING_NUMBERS * len(problem.lower_names) * members
        return numbers * float_type().itemsize
