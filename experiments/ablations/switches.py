"""The default solver with parts that are switched off while it runs.

Each part is patched with a traced flag, so that one compilation serves every combination.
"""

import contextlib
import dataclasses
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import ccbmo_jax as cc
from ccbmo_jax._followers.restarts import multistart
from ccbmo_jax._search.pairs import choose
from ccbmo_jax._solvers.coevolution import children, starts
from ccbmo_jax._solvers.default import (
    departures,
    offspring,
    population,
    response,
    searches,
    slots,
    trials,
)
from ccbmo_jax._solvers.default.proposals import moves, mutation, pattern_search, protocol
from ccbmo_jax._solvers.default.proposals.model_step import ModelStep
from ccbmo_jax._solvers.default.proposals.pieces import PieceStep
from ccbmo_jax._solvers.default.proposals.solved_descent import SolvedDescent

# A change takes what an attribute is and the part's flag, and gives what takes its place.


def _scaled(share, on):
    return share * on


def _share(index):
    return lambda shares, on: shares * jnp.where(np.arange(len(shares)) == index, on, 1)


def _masked(function, on):
    return lambda *given: function(*given) & on


def _zeroed(function, on):
    return lambda *given: jnp.where(on, function(*given), 0)


def _skipped(index):
    """The function returns its argument `index` unchanged."""
    return lambda function, on: lambda *given: choose(on, function(*given), given[index])


def _given(index, change):
    """The function gets `change(argument, on)` as its argument `index`."""

    def patched(function, on):
        return lambda *given: function(*given[:index], change(given[index], on), *given[index:][1:])

    return patched


def _absent(pairs, on):
    return pairs._replace(present=pairs.present & on)


def _unmatched(transfer, on):
    return lambda *given: _skipped(2)(transfer(*given), on)


def _grounded(climbers, on):
    def patched(*given):
        climber, climbing = climbers(*given)
        return climber, climbing & on

    return patched


PARTS = {
    "matching": [(starts, "transfer", _unmatched), (offspring, "matched", _given(3, _scaled))],
    "clustering": [(children, "cluster", _given(2, _scaled))],
    "co-evolution": [(children, "search_followers", _given(8, lambda n, on: n + ~on * 2**30))],
    "predicted starts": [(offspring, "predicted", _skipped(3))],
    "challenges": [(trials, "challenge", _given(3, _absent))],
    "reserve": [(multistart, "bank", _skipped(2)), (multistart, "_with_stand_in", _skipped(0))],
    "dropping slow followers": [(slots, "_LATE", lambda late, on: jnp.where(on, late, np.inf))],
    "learned response": [(response, "refit", _skipped(1))],
    "probes": [(pattern_search, "_PROBES", _scaled)],
    "model steps": [(ModelStep, "claims", _masked)],
    "steps within pieces": [(PieceStep, "claims", _masked)],
    "descent": [(SolvedDescent, "claims", _masked)],
    "indicator": [(protocol, "lead", _zeroed)],
    "filling": [(departures, name, _scaled) for name in ("_FILLING", "_FILLING_FULL")],
    "population": [(population, "survivors", _given(1, _absent))],
    "climbs": [(departures, "_climbers", _grounded)],
    "mutation of children": [(offspring, "_mutated", _masked)],
    "ends of the set": [(offspring, "_TO_AN_END", _scaled)],
    "restoration": [(departures, "_RESTORING", _scaled)],
    "races": [(searches, "_RACE", _scaled)],
    "repaired mutations": [(mutation, "_repaired", _skipped(2))],
    "moves along the set": [(pattern_search, "_SLIDING", _scaled)],
    **{
        f"mutation by {style}": [(moves, "_STYLES", _share(index))]
        for index, style in enumerate(["length", "copy", "reset"])
    },
}
switched_on = np.ones(len(PARTS), bool)  # each generation reads it
acting = np.ones(len(PARTS), bool)  # those that have any work on the last problem


def _acting(solver, problem):
    plan, several = solver.plan(problem), len(problem.upper_names) > 1
    moves, level = set(map(type, plan.proposals)), problem.leader
    polls, mutates = pattern_search.PatternSearch in moves, mutation.Mutation in moves
    needs = {
        ("clustering", "co-evolution"): solver._coevolves(plan.follower),  # noqa: SLF001
        ("challenges", "reserve"): not plan.follower.is_global,
        ("learned response", "probes", "moves along the set"): polls,
        ("model steps",): ModelStep in moves,
        ("steps within pieces",): PieceStep in moves,
        ("descent",): SolvedDescent in moves,
        ("indicator",): several and polls,
        ("filling", "mutation of children"): several,
        ("races",): not several,
        ("predicted starts",): plan.follower.predictable,
        ("ends of the set",): plan.follower.predictable and len(problem.lower_names) > 1,
        ("restoration",): level.constraint_count > 0,
        ("repaired mutations",): mutates and level.differentiable and level.constraint_count > 0,
    }
    return [all(met for parts, met in needs.items() if part in parts) for part in PARTS]


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, kw_only=True)
class Switched(cc.CCBMO):
    """It has the parts that are `switched_on`."""

    def check(self, problem):
        super().check(problem)
        acting[:] = _acting(self.with_host(staged=True), problem)

    def advance(self, problem, key, state, ledger):
        flags = jax.pure_callback(lambda _: switched_on.copy(), switched_on, state.generation)
        with contextlib.ExitStack() as stack:
            for on, patches in zip(flags, PARTS.values(), strict=True):
                for owner, name, change in patches:
                    new = change(getattr(owner, name), on)
                    stack.enter_context(mock.patch.object(owner, name, new))
            return super().advance(problem, key, state, ledger)
