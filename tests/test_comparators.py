"""The paper's two comparators: MOBEA-DPL, and our reading of BLMOCC."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ROOT, assert_same, score
from pymoo.algorithms.moo.nsga3 import associate_to_niches
from pymoo.util.ref_dirs import get_reference_directions

import ccbmo_jax as cc
from ccbmo_jax._search import ledger
from ccbmo_jax._search.pairs import blank_pairs
from ccbmo_jax._solvers.mobea_dpl import operators
from ccbmo_jax._solvers.mobea_dpl.selection import select_families
from ccbmo_jax.ops._niching import directions, nsga3_select, whole_fronts
from experiments import blmocc

KEY = np.array([0, 1], np.uint32)


@pytest.mark.parametrize("count, objectives, parts", [(20, 2, 19), (20, 3, 4), (400, 3, 26)])
def test_directions_are_pymoos(count, objectives, parts):
    theirs = get_reference_directions("das-dennis", objectives, n_partitions=parts)
    ours = directions(count, objectives)
    assert cc.metrics.igd(ours / ours.sum(1, keepdims=True), theirs) < 1e-6
    assert len(ours) == len(theirs)


def test_nsga3_fills_the_emptiest_niches_with_their_nearest_rows():
    select = jax.jit(nsga3_select, static_argnums=3)
    for seed in range(10):
        t = np.r_[0, 1, np.random.default_rng(seed).random(38)]
        front = np.stack([t, 1 - t], 1)
        rank = whole_fronts(np.r_[np.zeros(40, int), np.ones(20, int)], 10)
        kept = np.asarray(
            select(KEY + seed, np.vstack([front, front[:20] + 1]) * [1, 50], rank, 10)
        )
        niche, distance, _ = associate_to_niches(
            front, directions(10, 2).astype(float), np.zeros(2), np.ones(2)
        )
        nearest = {np.where(niche == k, distance, np.inf).argmin() for k in set(niche)}
        assert len(set(kept)) == 10 and kept.max() < 40 and nearest <= set(kept)


def test_a_stall_is_a_still_or_an_undefined_hypervolume():
    front = np.array([[0, 1], [0.5, 0.5], [1, 0]], "f4")
    drift = np.linspace(0, 1, 10, dtype="f4")[:, None, None] * [[0], [1], [0]]
    stalled = jax.jit(operators.stalled)
    assert stalled(front + 1e-4 * drift) and not stalled(front + 1e-2 * drift)
    assert stalled(np.zeros((10, 3, 2)))


def test_each_sector_gets_its_share_of_distinct_leaders():
    # Twelve of twenty leaders crowd one end of the front, and two lie in each other sector.
    t = np.r_[np.linspace(0, 0.05, 12), np.repeat([0.25, 0.5, 0.75, 0.99], 2) + [0, 0.01] * 4]
    yes = np.ones((20, 1), bool)
    sets = blank_pairs(cc.problems.get("TP1"), (20, 1))._replace(
        x=t[:, None, None], upper=np.stack([t, 1 - t], 1)[:, None], present=yes, settled=yes
    )
    chosen = np.asarray(jax.jit(select_families, static_argnums=2)(KEY, sets, 10).x).ravel()
    assert (
        len(set(chosen)) == 10 and np.bincount(np.rint(4 * chosen).astype(int)).tolist() == [2] * 5
    )


@pytest.mark.long
def test_mobea_dpl_is_near_its_authors_runs_and_keeps_a_budget(tmp_path, optimised):
    benchmark, solver = cc.problems.benchmark("DS4"), cc.MOBEADPL()
    result = cc.solve(benchmark.problem, solver)
    assert result.status == "converged" and 0.5 < score(benchmark, result)["igd"] / 0.0566 < 2
    assert 1 / 3 < result.evaluations.total / (252_365 + 877_357) < 3
    upper = jax.vmap(benchmark.problem.upper)(result.x, result.y)
    np.testing.assert_allclose(upper, result.upper, rtol=1e-5)
    assert cc.ops.nondominated(result.upper).all() and set(result.optimality) == {"unchecked"}
    for budget in (6000, 33_333, 100_000):
        part = cc.solve(benchmark.problem, solver, max_evaluations=budget)
        assert budget - 6000 < part.evaluations.total <= budget
    options = {"checkpoint": tmp_path / "run.npz", "resume": True, "max_evaluations": budget}
    cc.solve(benchmark.problem, solver, callback=lambda _: True, **options)
    assert_same(cc.solve(benchmark.problem, solver, **options), part)
    with pytest.raises(ValueError, match="multiple of 5"):
        cc.MOBEADPL(upper_size=12)


@pytest.mark.long
def test_mobea_dpl_counts_a_blackboxs_calls_with_one_objective_and_integers():
    calls = []

    def counted(function):
        return cc.blackbox(lambda x, y: calls.append(len(x)) or function(x, y), 1, vectorized=True)

    upper, lower = counted(lambda x, y: (x - 3) ** 2 + y), counted(lambda x, y: 1 + (y - x) ** 2)
    problem = cc.Problem(upper, lower, [(0, 9)], [(0, 9)], x_integer=True, y_integer=True)
    result = cc.solve(problem, cc.MOBEADPL(5, 10), max_evaluations=20_000)
    assert sum(calls) == result.simulations <= 200 and result.upper.tolist() == [[3]]


@pytest.mark.parametrize(
    "name, upper, lower",
    [("TP2", [], range(2, 15)), ("DS4", range(2, 6), []), ("TP1", [], [])],
)
def test_our_reading_of_blmocc_finds_the_known_groups(name, upper, lower):
    problem = cc.problems.get(name)

    def once(known, key):
        z = jnp.concatenate([problem.x_box.sample(key, ()), problem.y_box.sample(key + 1, ())])
        return blmocc.probe(problem, key, known, z, True, ledger.fresh())[0], None

    keys = np.arange(20, dtype=np.uint32).reshape(10, 2)
    found = blmocc.groups(problem, jax.lax.scan(once, blmocc.no_knowledge(problem), keys)[0])
    assert np.flatnonzero(found.upper).tolist() == list(upper)
    assert np.flatnonzero(found.lower).tolist() == list(lower)
    assert (np.sum(found, 0) == 1).all()


@pytest.mark.long
def test_our_reading_of_blmocc_runs_on_public_names():
    benchmark = cc.problems.benchmark("TP2")
    result = cc.solve(benchmark.problem, blmocc.BLMOCC(), max_evaluations=200_000)
    assert score(benchmark, result)["igd"] < 0.1 and result.evaluations.total <= 200_000
    source = (ROOT / "experiments" / "blmocc.py").read_text()
    assert set(re.findall(r"\._\w+", source)) == {"._replace", "._answer", "._children"}
