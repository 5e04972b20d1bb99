"""From a trace to a plan: its stages, and which values pass between them."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from .._model.degrees import is_literal
from .calls import NAME
from .plan import Block, Repeat, Stage, Step, Switch, While
from .schedule import Phase, phases, variables

# From a function of flat arrays and their types, to the stage that runs it.
MakeStage = Callable[[Callable[..., Any], list[Any]], Stage]


class _Builder:
    """The block of one `closed` jaxpr, some of whose arguments are `known` constants."""

    def __init__(self, closed: Any, make_stage: MakeStage, known: dict[Any, Any]) -> None:
        self.jaxpr, self.make_stage = closed.jaxpr, make_stage
        self.known = dict(zip(self.jaxpr.constvars, closed.consts, strict=True)) | known
        self.steps: list[Step] = []
        self.count = 0
        self.numbers: dict[int, int] = {}  # by an atom's identity, since a literal has no hash
        self._number([variable for variable in self.jaxpr.invars if variable not in known])

    def _number(self, atoms: Sequence[Any]) -> None:
        self.numbers.update((id(atom), self.count + at) for at, atom in enumerate(atoms))
        self.count += len(atoms)

    def _add(self, action: Any, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        self.steps.append(Step(action, tuple(self.numbers[id(atom)] for atom in inputs)))
        self._number(outputs)

    def _stage(self, phase: Phase, wanted: Sequence[Any]) -> None:
        """Run `phase`, after which the `wanted` atoms have values."""
        new = {id(atom): atom for atom in (*wanted, *phase.kept) if id(atom) not in self.numbers}
        if not new and not any(equation.effects for equation in phase.equations):
            return
        inside = {*self.known, *(v for equation in phase.equations for v in equation.outvars)}
        read = variables(atom for equation in phase.equations for atom in equation.invars)
        inputs, outputs = [v for v in dict.fromkeys(read) if v not in inside], list(new.values())
        part = self.jaxpr.replace(
            constvars=list(self.known), invars=inputs, outvars=outputs, eqns=phase.equations
        )

        def stage(*given: Any) -> list[Any]:
            found = jax.core.eval_jaxpr(part, list(self.known.values()), *given)
            return [jnp.asarray(one, a.aval.dtype) for one, a in zip(found, outputs, strict=True)]

        self._add(self.make_stage(stage, [variable.aval for variable in inputs]), inputs, outputs)

    def _is_known(self, atom: Any) -> bool:
        return is_literal(atom) or atom in self.known

    def _operands(self, equation: Any) -> tuple[list[Any], list[Any]]:
        """What a call, loop or branch needs values of, and which inputs its jaxprs only read."""
        name, atoms = equation.primitive.name, list(equation.invars)
        if name == NAME:
            return atoms, []
        start, end = (1, len(atoms)) if name == "cond" else (0, len(atoms) - len(equation.outvars))
        varying = [atom for atom in atoms[start:end] if not self._is_known(atom)]
        return atoms[:start] + varying + atoms[end:], atoms[start:end]

    def _inner(self, closed: Any, fixed: Sequence[Any]) -> Block:
        """The block of a loop or branch, into which the constants among `fixed` are compiled."""
        known = {
            inner: outer.val if is_literal(outer) else self.known[outer]
            for inner, outer in zip(closed.jaxpr.invars, fixed, strict=False)
            if self._is_known(outer)
        }
        return _Builder(closed, self.make_stage, known).block()

    def _action(self, equation: Any, fixed: list[Any]) -> Any:
        name, params = equation.primitive.name, equation.params
        if name == NAME:
            return params["call"]
        if name == "cond":
            return Switch(tuple(self._inner(branch, fixed) for branch in params["branches"]))
        if name == "while":
            tested, used = fixed[: params["cond_nconsts"]], fixed[params["cond_nconsts"] :]
            count = sum(not self._is_known(atom) for atom in tested)
            test = self._inner(params["cond_jaxpr"], tested)
            return While(test, count, self._inner(params["body_jaxpr"], used))
        if [v.aval.shape for v in equation.invars] != [t.shape for t in params["jaxpr"].in_avals]:
            raise NotImplementedError("A loop that calls the model must be a fori_loop.")
        return Repeat(params["length"], self._inner(params["jaxpr"], fixed))

    def block(self) -> Block:
        *earlier, last = phases(self.jaxpr, self.known)
        for phase in earlier:
            operands = list(map(self._operands, phase.calls))
            self._stage(phase, [atom for given, _ in operands for atom in given])
            for call, (given, fixed) in zip(phase.calls, operands, strict=True):
                self._add(self._action(call, fixed), given, call.outvars)
        self._stage(last, self.jaxpr.outvars)
        return Block(tuple(self.steps), tuple(self.numbers[id(a)] for a in self.jaxpr.outvars))


def partition(closed: Any, make_stage: MakeStage) -> Block:
    """The plan of a `closed` jaxpr."""
    return _Builder(closed, make_stage, {}).block()
