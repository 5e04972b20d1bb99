"""A plan: stages and model calls in order, with the loops and branches that contain such calls."""

import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .calls import Call

Runner = Callable[..., Sequence[Any]]


class Stage(NamedTuple):
    """A program of arrays alone."""

    digest: str


class Step(NamedTuple):
    """An action on earlier values, by their numbers. Its results take the next numbers."""

    action: "Stage | Call | Repeat | While | Switch"
    inputs: tuple[int, ...]


class Block(NamedTuple):
    """Steps in order. The first values are its arguments."""

    steps: tuple[Step, ...]
    outputs: tuple[int, ...]


class Repeat(NamedTuple):
    """A loop of known length. Its body takes fixed values, and then those that it returns."""

    times: int
    body: Block


class While(NamedTuple):
    """A loop on the fixed values of `test`, those of `body`, and those that `body` returns."""

    test: Block
    test_count: int  # of its fixed values
    body: Block


class Switch(NamedTuple):
    """A branch, chosen by the first value."""

    branches: tuple[Block, ...]


def programs(block: Block) -> Iterator[Stage | Call]:
    """The stages and calls of `block`, however deep."""
    for action, _ in block.steps:
        if isinstance(action, Stage | Call):
            yield action
            continue
        for part in action.branches if isinstance(action, Switch) else action:
            if isinstance(part, Block):
                yield from programs(part)


def _picker(numbers: tuple[int, ...]) -> Callable[[list[Any]], Sequence[Any]]:
    if len(numbers) > 1:
        return operator.itemgetter(*numbers)
    return lambda values: [values[number] for number in numbers]


def _control(action: Repeat | While | Switch, runners: dict[Any, Runner]) -> Runner:
    if isinstance(action, Switch):
        branches = [link(branch, runners) for branch in action.branches]
        return lambda index, *values: branches[int(np.asarray(index))](*values)
    body, split = link(action.body, runners), -len(action.body.outputs)
    if isinstance(action, Repeat):

        def repeat(*values: Any) -> Sequence[Any]:
            fixed, carried = values[:split], values[split:]
            for _ in range(action.times):
                carried = body(*fixed, *carried)  # type: ignore[assignment]
            return carried

        return repeat
    test, count = link(action.test, runners), action.test_count

    def loop(*values: Any) -> Sequence[Any]:
        tested, fixed, carried = values[:count], values[count:split], values[split:]
        while np.asarray(test(*tested, *carried)[0]):
            carried = body(*fixed, *carried)  # type: ignore[assignment]
        return carried

    return loop


def link(block: Block, runners: dict[Any, Runner]) -> Runner:
    """`block` as a function, given one for each of its `programs`."""
    steps = [
        (runners[a] if isinstance(a, Stage | Call) else _control(a, runners), _picker(inputs))
        for a, inputs in block.steps
    ]
    outputs = _picker(block.outputs)

    def run(*arguments: Any) -> Sequence[Any]:
        values = list(arguments)
        for runner, inputs in steps:
            values += runner(*inputs(values))
        return outputs(values)

    return run
