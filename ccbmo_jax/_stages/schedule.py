"""Which equations of a trace run between which model calls.

An equation's depth is the most calls that lead up to it. Calls of one depth run together, and each
other equation runs in the last stage that can hold it, where it fuses with its users.
"""

import collections
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import jax

from .._model.degrees import is_literal
from .calls import NAME

# These cost nothing within a kernel, so each stage repeats them instead of being passed the result.
_VIEWS = frozenset(("broadcast_in_dim", "reshape", "squeeze", "slice", "convert_element_type"))


class Phase(NamedTuple):
    """A stage's `equations`, and the `calls` that it feeds; a loop with a call is one too."""

    equations: list[Any]
    kept: list[Any]  # its variables that later phases read
    calls: list[Any]


def variables(atoms: Iterable[Any]) -> list[Any]:
    """`atoms` without the literals."""
    return [atom for atom in atoms if not is_literal(atom)]


def _has_call(equation: Any) -> bool:
    if equation.primitive.name not in ("scan", "while", "cond"):
        return equation.primitive.name == NAME
    inner = (part for part in jax.tree.leaves(equation.params) if hasattr(part, "eqns"))
    return any(_has_call(one) for jaxpr in inner for one in jaxpr.eqns)


def _needed(jaxpr: Any) -> list[Any]:
    """The equations that lead to an output or have an effect."""
    live, kept = set(variables(jaxpr.outvars)), []
    for equation in reversed(jaxpr.eqns):
        if equation.effects or live.intersection(equation.outvars):
            live.update(variables(equation.invars))
            kept.append(equation)
    return kept[::-1]


def phases(jaxpr: Any, constants: Collection[Any]) -> list[Phase]:
    """`jaxpr` in order, given its variables that are `constants`. The last phase has no calls."""
    plain, cheap, source = list[Any](), set[int](), dict[Any, int]()
    by_depth, depths, fixed = collections.defaultdict(list), dict[Any, int](), set(constants)
    for equation in _needed(jaxpr):
        inputs = variables(equation.invars)
        depth = max((depths.get(variable, 0) for variable in inputs), default=0)
        if _has_call(equation):
            by_depth[depth := depth + 1].append(equation)
        else:
            constant = fixed.issuperset(inputs) and not equation.effects
            fixed.update(equation.outvars if constant else ())
            cheap.update([len(plain)] * (constant or equation.primitive.name in _VIEWS))
            source.update(dict.fromkeys(equation.outvars, len(plain)))
            plain.append(equation)
        depths.update(dict.fromkeys(equation.outvars, depth))

    found, home = list[Phase](), dict[int, Phase]()
    for calls in [*(by_depth[depth] for depth in sorted(by_depth)), []]:
        own = {at for at, one in enumerate(plain) if one.effects and not calls and at not in home}
        readers = [*calls, *(plain[at] for at in own)]
        stack = variables(atom for reader in readers for atom in reader.invars)
        stack += [] if calls else variables(jaxpr.outvars)
        while stack:
            at = source.get(variable := stack.pop())
            if at in home:
                home[at].kept.append(variable)
            elif at is not None and at not in own:
                own.add(at)
                stack += variables(plain[at].invars)
        found.append(Phase([plain[at] for at in sorted(own)], [], calls))
        home.update(dict.fromkeys(own - cheap, found[-1]))
    return found
