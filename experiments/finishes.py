"""How many followers a run takes to their optimum, from a second compilation that counts them."""

from unittest import mock

import jax

import ccbmo_jax as cc
from ccbmo_jax._followers.sqp.method import SQP

SEARCH = cc.CCBMO(exact=False)


def counted(problem, seeds, done, **options):
    """For each seed, the followers that become `done(points)`, over the run's evaluations.

    Another compilation may round differently, and then differ in length, hence the ratio.
    """
    counts, original, shares = [], SQP.step, []

    def counting(method, problem, key, points, *rest):
        after, ledger = original(method, problem, key, points, *rest)
        jax.debug.callback(lambda n: counts.append(int(n)), (points.busy & done(after)).sum())
        return after, ledger

    with mock.patch.object(SQP, "step", counting):
        jax.clear_caches()
        for seed in seeds:
            counts.clear()
            spent = cc.solve(problem, SEARCH, seed=seed, staged=False, **options).evaluations.total
            shares.append(sum(counts) / spent)
    jax.clear_caches()
    return shares
