"""The processes that share a run. One that went its own way would leave the others waiting."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from .layout import Layout


class OtherProcessFailed(RuntimeError):
    """The run ends here because it did in another process."""


@dataclasses.dataclass(frozen=True)
class Team:
    """The processes of these `devices`. All must call its methods in the same order."""

    devices: tuple[Any, ...]

    @property
    def ranks(self) -> list[int]:
        """Each device's process."""
        return [device.process_index for device in self.devices]

    def gather(self, tree: Any) -> list[Any]:
        """`tree` as the process of each device has it."""
        layout, count = Layout(self.devices, batched=True), len(self.devices)
        if not layout.spans_processes:
            return [tree] * count
        return layout.get(layout.put([tree] * count), count)

    def any(self, *flags: bool) -> list[bool]:
        """Each flag, if any process raises it."""
        return np.any(self.gather(np.array(flags)), 0).tolist()

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """A block that each process runs alone. If it raises in one, it raises in all."""
        try:
            yield
        except BaseException as error:
            self.gather(np.array([True, isinstance(error, KeyboardInterrupt)]))
            raise
        failed, interrupted = np.array(self.gather(np.array([False, False]))).T
        if interrupted.any():
            raise KeyboardInterrupt
        if failed.any():
            rank = self.ranks[failed.argmax()]
            raise OtherProcessFailed(f"Process {rank} raised an error; see its output.")


def everyone() -> Team:
    """All of JAX's processes, by the first device of each."""
    firsts = {device.process_index: device for device in reversed(jax.devices())}
    return Team(tuple(firsts[rank] for rank in sorted(firsts)))
