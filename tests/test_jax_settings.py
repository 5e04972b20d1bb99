"""The package under JAX's strictest settings, and with every kind of key."""

import contextlib
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import SMALL, assert_same

import ccbmo_jax as cc
from ccbmo_jax._run import programs

TP1 = cc.problems.get("TP1")
KEYS = [jax.random.PRNGKey(0)]
KEYS += [jax.random.key(0, impl=name) for name in ("threefry2x32", "rbg", "unsafe_rbg")]
KEYS += [jax.random.key_data(KEYS[-1])]


@contextlib.contextmanager
def strict():
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"), jax.debug_nans():
        yield


@pytest.mark.parametrize("name", ["TP1", "TP2", "TP4", "DS1", "DS2", "DS3", "DS4", "DS5"])
def test_the_benchmarks(name):
    with strict():
        assert cc.problems.get(name).follower.differentiable


def test_a_users_own_function_is_still_checked():
    with strict(), pytest.raises(ValueError, match="promotion"):
        cc.Problem(lambda x, y: (x > 0) * y, lambda x, y: y, [(0, 1)], [(0, 1)])


@pytest.mark.long
def test_a_solve_and_its_check(tp1_result):
    with strict():
        result = cc.solve(cc.problems.get("TP1"), max_evaluations=290_885)
        assert cc.verify(TP1, cc.solve(TP1, max_evaluations=2000)).ok
    assert_same(result, tp1_result)


@pytest.mark.parametrize(
    "solver", [SMALL, cc.CCBMO(), cc.CCBMO(gradients=False), cc.MOBEADPL(5, 5)], ids=range(4)
)
def test_a_step_traces_and_starts_without_nan(solver):
    def run(key):
        state = solver.step(TP1, solver.init(TP1, key))
        return state.feasible, state.evaluations, solver.converged(TP1, state)

    with strict():
        solver.init(TP1, KEYS[2])
        state = jax.jit(lambda key: solver.init(TP1, key))(KEYS[2])
        assert jax.eval_shape(run, KEYS[2])[0].shape == state.feasible.shape


@pytest.mark.long
def test_no_state_holds_a_nan():
    """The caller's own `jit` would report it."""
    solver, device = cc.CCBMO(), jax.devices()[0]
    states = [solver.init(TP1, KEYS[1], 5000)]
    advance = programs.in_stages(solver, device, TP1, states[0])
    for _ in range(5):
        states.append(advance(states[-1], 1)[0])
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(states))
    with strict():
        assert not jax.jit(SMALL.step)(TP1, SMALL.init(TP1, KEYS[3])).done


def test_the_operators():
    ops, f = cc.ops, jnp.array([[0.0, 2], [1, 1], [2, 0], [2, 2]])
    with strict():
        assert ops.dominates(f[1], f).tolist() == [False, False, False, True]
        assert ops.nondominated_rank(f).tolist() == [0, 0, 0, 1] and ops.nondominated(f).sum() == 3
        assert 3 not in ops.nsga2_select(f, 3).tolist() and ops.crowding_distance(f[:3])[1] > 0
        assert ops.nearest(f + 0.1, f).tolist() == [0, 1, 2, 3]
        assert jax.grad(ops.hypervolume)(f, jnp.full(2, 3.0))[1].tolist() == [-1, -1]


@pytest.mark.parametrize("key", KEYS, ids=range(len(KEYS)))
def test_every_kind_of_key(key):
    points = jnp.array([[0.0], [0.1], [5], [5.1]])
    with strict():
        centres = next(a for a in cc.ops.kmeans(key, points, 2) if a.ndim == 2)
        children = cc.ops.differential_evolution(key, points, jnp.zeros(1), jnp.full(1, 6.0))
        assert SMALL.init(TP1, key).key.shape == (2,)
    assert sorted(centres[:, 0]) == pytest.approx([0.05, 5.05]) and (children != points).any()


def test_the_response():
    response = functools.partial(cc.follower_response, TP1, weights=0.5)
    with strict():
        slope = jax.grad(jax.jit(lambda x: response(x).sum()))(jnp.array([0.5]))
    assert slope == pytest.approx(-(2**0.5), rel=1e-4)
