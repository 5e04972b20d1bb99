"""The worst case as a follower method: a pattern search over the follower's optimal answers.

Each side of the leader's has a few lanes, which solve the follower side by side. They first cover
all its answers, and then close in on the worst so far. A restart closes in from a random answer
instead, and overturns a pair if it finds a worse case.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._model.level import Sides
from ..._model.problem import Problem
from ..._search.evaluation import FAILED, Values, as_values, evaluate
from ..._search.ledger import Ledger, fresh
from ..._search.pairs import choose, join
from ...ops import _random as random
from ...ops._pairwise import iota, take, zeros_from
from ..nash.method import Nash
from ..protocol import Iterations, Iterative, Options
from ..tasks import Local, Task, Witnesses, blank_local, new_tasks
from . import climb
from .answers import Answers, Ask, in_lanes
from .equilibria import Equilibria
from .frame import Frame, measure
from .optima import TIE, Optima
from .worse_cases import WorseCases, is_restart

_PATIENCE = 8  # iterations, after which a phase goes on without its slow lanes
_REFINEMENTS, _MOST_REFINEMENTS = 4, 12  # usually and at most, for each degree of freedom
_FIRST_LENGTH = 1  # of the moves to nearby lanes
_LEAST_SECONDS = 6e-5  # for one lane, however small
# As shares of a side's spread over the answers: the differences among nearby lanes that end the
# search, and the change that overturns a pair.
_FLAT, _CHANGE = 1e-4, 3e-4


class _Work(NamedTuple):
    lanes: Task  # [B, R, L]
    ask: Ask
    frame: Frame
    phase: Array  # [B] a stage, and then a refinement
    since: Array  # [B] iterations in it
    held: Array  # [B, R] the witness is an answer to this x
    climb: climb.Climb
    least: Array  # [B, R] score of any answer
    before: Array  # [B, R] score of the witness that a restart began with


def _flat(tree: Any) -> Any:
    """Lanes [B, R, L] as one axis."""
    return jax.tree.map(lambda a: a.reshape(np.prod(a.shape[:3]), *a.shape[3:]), tree)


def _lane(tree: Any, lane: int) -> Any:
    return jax.tree.map(lambda a: a[:, :, lane], tree)


def _shaped(tree: Any, shape: tuple[int, ...]) -> Any:
    return jax.tree.map(lambda a: a.reshape(*shape, *a.shape[1:]), tree)


@dataclasses.dataclass(frozen=True)
class Pessimistic(Iterative):
    """It finds a witness for each of the leader's `sides`. A task's y is the first of them."""

    answers: Answers
    sides: Sides
    iterations = Iterations(planned=1, further=40, most=200)

    @property
    def rivalry(self) -> WorseCases:  # type: ignore[override]
        return WorseCases(self.changed)

    @classmethod
    def of(cls, problem: Problem, options: Options, sides: Sides) -> "Pessimistic":
        game = Nash.accepting(problem, options)
        return cls(Equilibria(game) if game else Optima.of(problem, options), sides)

    @classmethod
    def accepting(cls, problem: Problem, options: Options) -> "Pessimistic | None":
        if not problem.conduct.pessimistic:
            return None
        return cls.of(problem, options, problem.leader.sides)

    def _shape(self, problem: Problem, count: int) -> tuple[int, int, int]:
        """Of the lanes. Beside each side's first, some must reach the ends of a Pareto set."""
        if not self.answers.freedom:
            return count, len(self.sides), 2
        needed = min(len(problem.lower_names), 6) + 2
        return count, len(self.sides), max(2 * (-(-needed // len(self.sides)) // 2 + 1), 4)

    def cost(self, problem: Problem, iterations: int) -> int:
        lanes = int(np.prod(self._shape(problem, 1)))
        return iterations * lanes * (self.answers.cost(problem) + 1) + 4 * len(problem.y_names) + 4

    def seconds(self, problem: Problem) -> float:
        phases, lanes = (
            self.answers.stages + _REFINEMENTS * self.answers.freedom,
            self._shape(problem, 1),
        )
        each = max(self.answers.inner.seconds(self.answers.posed(problem)), _LEAST_SECONDS)
        return phases * int(np.prod(lanes)) * each

    def numbers(self, problem: Problem) -> int:
        lanes, posed = int(np.prod(self._shape(problem, 1))), self.answers.posed(problem)
        return lanes * (2 * self.answers.inner.numbers(posed) + lanes * len(problem.lower_names))

    def blank(self, problem: Problem, shape: tuple[int, ...]) -> Local:
        level, count = problem.follower, len(problem.lower_names)
        sizes = len(problem.y_names), problem.leader.row_count, count, level.row_count, count
        found = Witnesses(*(jnp.zeros((*shape, len(self.sides), size)) for size in sizes))
        found = found._replace(aim=found.aim * jnp.nan)
        return blank_local(problem, shape, False, None)._replace(witnesses=found)

    def _scores(self, upper: Array) -> Array:
        """How bad [..., R] the leader's rows `upper` [..., Ku] are for each side."""
        rows, signs = np.array(self.sides).T
        return upper[..., rows] * signs.astype(upper.dtype)

    def _own_scores(self, found: Witnesses) -> Array:
        return jnp.diagonal(self._scores(found.upper), axis1=1, axis2=2)

    def _tolerance(self, share: float, worst: Array, work: _Work) -> Array:
        """That `share` of the scores' spread, and what a solved follower's error does to them."""
        size = jnp.abs(worst) + jnp.abs(self._scores(work.frame.variation))
        return share * (worst - work.least) + 4 * jnp.finfo(worst.dtype).eps ** 0.8 * size

    def _asked(self, problem: Problem, y: Array, found: Witnesses) -> Ask:
        """Each side's witness in all its lanes; `y` [B, Dy] if there is none."""
        shape, known = self._shape(problem, len(y)), ~jnp.isnan(found.aim[..., :1])
        ask = Ask(jnp.where(known, found.y, y[:, None]), jnp.where(known, found.aim, 0))
        return in_lanes(ask, shape[2])

    def init(self, problem: Problem, x: Array, y: Array, values: Values, local: Local) -> Task:
        shape, answers, no = self._shape(problem, len(y)), self.answers, jnp.zeros(len(y), bool)
        ask, zero = self._asked(problem, y, local.witnesses), jnp.zeros(len(y), np.int32)

        def unbegun() -> tuple[Task, Frame]:
            frame = measure(problem, x, y, no, fresh())[0]
            asked = _flat(answers.question(problem, self.sides, x, ask, frame, zero))
            known = answers.inner.blank(answers.posed(problem), (len(asked),))
            lanes = answers.begin(problem, asked, _flat(ask.y), known, no[0], fresh())[0]
            return _shaped(lanes, shape), frame

        lanes, frame = zeros_from(unbegun)
        known = _shaped(answers.inner.blank(answers.posed(problem), (int(np.prod(shape)),)), shape)
        before = self._own_scores(local.witnesses)
        first = climb.begin(_lane(ask, 0), before, 0 * before)
        sides = jnp.zeros(shape[:2], bool), first, jnp.full_like(before, jnp.inf), before
        work = _Work(lanes._replace(local=known), ask, frame, zero, zero, *sides)
        return new_tasks(x, y, values, local, work)._replace(busy=values.violation < jnp.inf)

    def _begun(
        self, problem: Problem, key: Array, tasks: Task, live: Array, ledger: Ledger
    ) -> tuple[_Work, Ledger]:
        """The work, with new lanes for the `live` [B] tasks that enter a phase."""
        work, answers, keys = tasks.work, self.answers, random.split(key, 2)
        first, shape = live & (tasks.age == 0), work.lanes.busy.shape
        ask = self._asked(problem, tasks.y, tasks.local.witnesses)
        frame, ledger = measure(problem, tasks.x, ask.y[:, 0, 0], first, ledger)
        reminded = (work.ask.y != ask.y).any(-1)
        opening = work._replace(
            frame=frame,
            ask=choose(reminded, work.ask, answers.anywhere(problem, keys[1], ask)),
            held=is_restart(tasks)[:, None] & ~jnp.isnan(tasks.local.witnesses.aim[..., 0]),
        )
        centre, lengths = in_lanes(work.climb.centre, shape[2]), work.climb.lengths(shape[2])
        near = answers.nearby(problem, keys[0], centre, lengths)
        early = work.phase < answers.stages
        ask = choose(early, work.ask, near)
        new = choose(first, opening, work._replace(ask=ask))
        asked = answers.question(problem, self.sides, tasks.x, new.ask, new.frame, new.phase)
        onward = answers.carried(work.ask, work.lanes.y, work.phase)
        start = problem.y_box.snap(choose(early & ~first, onward, new.ask.y))
        entering = live & (work.since == 0)
        wanted = jnp.broadcast_to(entering[:, None, None], shape)
        x, y, local, wanted = _flat((asked, start, work.lanes.local, wanted))
        lanes, ledger = answers.begin(problem, x, y, local, wanted, ledger)
        return choose(entering, new._replace(lanes=_shaped(lanes, shape)), work), ledger

    def _improved(self, tasks: Task, found: Witnesses, sound: Array) -> Task:
        """`tasks`, with the worst of their witnesses and the `sound` [B, R, L] of `found`."""
        work, (count, sides, lanes) = tasks.work, sound.shape
        candidates = jax.tree.map(
            lambda a: a.reshape(count, sides * lanes, *a.shape[3:]), (found, sound)
        )
        pool, held = join((tasks.local.witnesses, work.held), candidates, axis=1)
        held &= ~self.answers.outdone(work.frame, pool.lower, held)
        scores = self._scores(pool.upper)
        # A side keeps its own witness in a tie.
        order = (iota(held.shape[1])[:, None] + iota(sides)) % held.shape[1]
        ranked = jnp.take_along_axis(jnp.where(held[..., None], scores, -jnp.inf), order[None], 1)
        best = (jnp.argmax(ranked, 1) + iota(sides)) % held.shape[1]
        known = jnp.broadcast_to(held.any(1, keepdims=True), best.shape)
        witnesses = choose(known, take(pool, (iota(count)[:, None], best)), tasks.local.witnesses)
        least = jnp.minimum(work.least, jnp.where(held[..., None], scores, jnp.inf).min(1))
        work = work._replace(held=known, least=least)
        return tasks._replace(local=tasks.local._replace(witnesses=witnesses), work=work)

    def _climbed(self, key: Array, tasks: Task, found: Witnesses, sound: Array) -> climb.Climb:
        """After the lanes have `found` their answers, of which those that are `sound` count."""
        work, witnesses, ends = tasks.work, tasks.local.witnesses, Ask(found.y, found.aim)
        own = jnp.diagonal(self._scores(found.upper), axis1=1, axis2=3).swapaxes(1, 2)
        worst = self._own_scores(witnesses)
        tolerance = self._tolerance(_FLAT, worst, work)
        step = work.climb.stepped(
            ends, jnp.where(sound, own, jnp.nan), tolerance, self.answers.freedom
        )
        elsewhere = is_restart(tasks)[:, None] & sound[..., -1]
        centre, score = choose(
            elsewhere, _lane((ends, own), -1), (Ask(witnesses.y, witnesses.aim), worst)
        )
        length = _FIRST_LENGTH * (1 + random.uniform(key, worst.shape))
        return choose(work.phase < self.answers.stages, climb.begin(centre, score, length), step)

    def _ended(
        self, problem: Problem, key: Array, tasks: Task, ending: Array, ledger: Ledger
    ) -> tuple[Task, Ledger]:
        """The `ending` [B] tasks, with the answers of their lanes and in their next phase."""
        work, answers, lanes = tasks.work, self.answers, tasks.work.lanes
        shape, counts = lanes.busy.shape, (work.phase >= answers.stages - 1)[:, None, None]
        wanted = ending[:, None, None] & ~lanes.busy
        *tested, ledger = answers.tested(problem, key, _flat(lanes), wanted.ravel(), ledger)
        lower, multipliers = _shaped(tested, shape)
        sound = counts & (lower.violation == 0)
        upper, ledger = evaluate(problem, "upper", tasks.x[:, None, None], lanes.y, sound, ledger)
        # Where the leader's functions fail, it has nothing that it could count on.
        rows = jnp.where((upper.violation == FAILED)[..., None], FAILED, upper.rows)
        found = Witnesses(lanes.y, rows, lower.objectives, multipliers, work.ask.aim)
        new = self._improved(tasks, found, sound)
        climbed = self._climbed(random.fold(key, 0), new, found, sound)

        known, first = new.work.held[:, 0], take(new.local.witnesses, (iota(shape[0]), 0))
        nearest = iota(shape[0]), jnp.argmin(lanes.values.violation.reshape(shape[0], -1), 1)
        y, broken = (
            take(a.reshape(shape[0], -1, *a.shape[3:]), nearest)
            for a in (lanes.y, lanes.values.violation)
        )
        values = tasks.values._replace(
            objectives=choose(known, first.lower, tasks.values.objectives),
            violation=jnp.where(known, 0, jnp.minimum(broken, FAILED)),
        )
        phase = work.phase + (known | ~counts[:, 0, 0])
        done = (phase >= answers.stages) & (climbed.flat >= answers.freedom).all(1)
        done |= phase >= answers.stages + _MOST_REFINEMENTS * answers.freedom
        done |= ~known & (broken > 0) & ~lanes.busy.any((1, 2))
        frame = choose(
            counts[:, 0, 0], work.frame, answers.reframed(work.frame, work.ask, lower, work.phase)
        )
        new = new._replace(
            y=choose(known, first.y, y),
            values=values,
            local=new.local._replace(proven=done & known & answers.is_exact(problem)),
            busy=~done,
            work=new.work._replace(frame=frame, phase=phase, climb=climbed, since=0 * work.since),
        )
        return choose(ending, new, tasks), ledger

    def _iteration(
        self, problem: Problem, key: Array, tasks: Task, live: Array, ledger: Ledger
    ) -> tuple[Task, Ledger]:
        keys = random.split(key, 3)
        work, ledger = self._begun(problem, keys[0], tasks, live, ledger)
        wanted = (work.lanes.busy & live[:, None, None]).ravel()
        lanes, ledger = self.answers.step(problem, keys[1], _flat(work.lanes), wanted, ledger)
        work = work._replace(lanes=_shaped(lanes, work.lanes.busy.shape), since=work.since + live)
        ending = live & (~work.lanes.busy.any((1, 2)) | (work.since >= _PATIENCE))
        tasks = tasks._replace(work=work, age=tasks.age + live)
        return self._ended(problem, keys[2], tasks, ending, ledger)

    def outcome(
        self, problem: Problem, tasks: Task, wanted: Array, ledger: Ledger
    ) -> tuple[Values, Ledger]:
        level, rows, known = problem.leader, tasks.local.witnesses.upper, tasks.work.held[:, 0]
        worst = jnp.where(np.pad(level.is_equality, (len(level.names), 0)), jnp.abs(rows), rows)
        worst = jnp.where(worst.max(1) < FAILED, worst.max(1), jnp.nan)
        unsolved, ledger = super().outcome(problem, tasks, wanted & ~known, ledger)
        return choose(known, as_values(problem, level, worst, wanted), unsolved), ledger

    def changed(self, tasks: Task) -> Array:
        """Whether [B] a restart's worst case differs from that which it began with."""
        work, scores = tasks.work, self._own_scores(tasks.local.witnesses)
        limit = self._tolerance(_CHANGE, scores, work)
        return (work.held & (jnp.abs(scores - work.before) > limit)).any(1)

    def remarks(self, problem: Problem) -> list[str]:
        found = ["Each objective has its worst value over the follower's optimal answers."]
        if problem.conduct.players:
            return found + self.answers.inner.remarks(problem)
        return [
            *found,
            f"Answers within {TIE:g} of the follower's scale of costs count as tied, so an "
            "optimum at a tie is approached from that far inside.",
        ]
