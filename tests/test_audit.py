"""The audit of a returned front, and followers whose values are noisy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import SEARCH, assert_same

import ccbmo_jax as cc
from ccbmo_jax._certify import audit
from ccbmo_jax._certify.recomputation import _compared
from ccbmo_jax._followers import noise
from ccbmo_jax._model.current import retraced
from ccbmo_jax._model.traces import digest_of
from ccbmo_jax._search.evaluation import Values
from ccbmo_jax._search.ledger import fresh as fresh_ledger
from ccbmo_jax.ops._settings import usual_settings

pytestmark = pytest.mark.long

market = {}


def _earnings(quantity):
    def function(x, y):
        market["calls"] += len(x)
        return market["spoil"]((market["demand"] - x - y) * (x, y)[quantity], quantity)

    return cc.blackbox(function, outputs=1, vectorized=True)


# With demand d the leader sells d / 2, the follower d / 4, and the leader earns d^2 / 8.
DUOPOLY = cc.Problem(
    _earnings(0), _earnings(1), *[[(0, 12)]] * 2, upper_maximize=True, lower_maximize=True
)


@pytest.fixture(autouse=True)
def fresh():
    market.update(calls=0, demand=12, spoil=lambda value, level: value)


@pytest.mark.parametrize("seed", range(2))
def test_noise_does_not_flatter_the_leader(seed):
    rng = np.random.default_rng(seed)
    market["spoil"] = lambda value, level: value + 0.01 * rng.normal(size=value.shape)
    result = cc.solve(DUOPOLY, seed=seed)
    assert result.upper[0, 0] == pytest.approx(18, rel=0.01)
    assert result.y[0, 0] == pytest.approx(6 - result.x[0, 0] / 2, abs=0.03)
    assert result.optimality.tolist() == ["unchecked"]
    assert "f1 is noisy" in result.message
    assert market["calls"] == result.simulations <= result.evaluations.total


def test_the_audit_names_a_leaders_noise():
    rng = np.random.default_rng(0)
    market["spoil"] = lambda value, level: value + (1 - level) * rng.uniform(size=value.shape)
    assert "cause is noise" in cc.solve(DUOPOLY, max_evaluations=4000).message


def test_two_noisy_values_that_happen_to_be_close_are_still_noise():
    def values(*objectives):
        count = len(objectives)
        return Values(np.float32(objectives)[:, None], np.zeros((count, 0)), np.zeros(count))

    def is_noisy(again):
        probes = values(again, 18.9, again)
        return _compared(np.float32([[18.9]]), values(18.4), np.zeros(1, int), probes).noisy

    assert is_noisy(18.41) and not is_noisy(18.4)
    swollen = values(18.1, 17.9, 18.1)
    found = _compared(np.float32([[18.9]]), values(18.8), np.zeros(1, int), swollen)
    assert found.differs[0] and found.objectives[0, 0] == np.float32(18.8)


@pytest.mark.parametrize("digits", [1, 2])
def test_rounded_values_are_noticed(digits):
    market["spoil"] = lambda value, level: value.round(digits) if level else value
    result = cc.solve(DUOPOLY)
    assert result.upper[0, 0] == pytest.approx(18, rel=0.01)
    assert result.optimality.tolist() == ["unchecked"] and "noisy or rounded" in result.message


def test_a_clean_simulator_gets_no_remark_and_its_audit_is_within_the_budget():
    for seed, budget in enumerate((1500, 4000, 30_000)):
        market["calls"] = 0
        result = cc.solve(DUOPOLY, seed=seed, max_evaluations=budget)
        assert market["calls"] == result.simulations <= result.evaluations.total
        assert result.evaluations.total == result.history["evaluations"][-1] <= budget
        assert "audit" not in result.message and "noisy" not in result.message
    assert result.optimality.tolist() == ["local"]


def test_a_simulator_that_changes_is_solved_again(tmp_path):
    def shrink(so_far):
        if so_far.generations == 5:
            market["demand"] = 8

    result = cc.solve(DUOPOLY, callback=shrink, checkpoint=tmp_path / "run.npz")
    assert result.upper[0, 0] == pytest.approx(8, rel=2e-3) and result.status == "converged"
    assert "changed global or simulator" in result.message
    assert market["calls"] == result.simulations
    again = cc.solve(DUOPOLY, checkpoint=tmp_path / "run.npz", resume=True)
    assert_same(again, result)
    assert again.message == result.message and market["calls"] == again.simulations


def test_a_stopped_run_is_audited_and_resumes_to_the_unbroken_one(tmp_path):
    path = tmp_path / "run.npz"
    part = cc.solve(DUOPOLY, checkpoint=path, callback=lambda r: r.generations == 4)
    assert part.status == "stopped" and market["calls"] == part.simulations
    assert_same(cc.solve(DUOPOLY, checkpoint=path, resume=True), cc.solve(DUOPOLY))


def test_a_changed_global_is_never_compiled_in():
    target = [0.25]
    problem = cc.Problem(
        lambda x, y: (x - 1) ** 2 + y, lambda x, y: y * (x + target[0]), [(0, 1)], [(-1, 1)]
    )
    target[0] = -2.0

    def flip(so_far):
        target[0] = -2.0 if so_far.generations < 3 else 3.0

    result = cc.solve(problem, SEARCH, callback=flip)
    assert "traced again" in result.message and "changed global" in result.message
    np.testing.assert_allclose(
        [*result.x[0], *result.y[0], *result.lower[0]], [1, -1, -4], atol=0.01
    )
    assert result.optimality.tolist() == ["proven"]


def _tampered(monkeypatch, change):
    """A run of TP1 whose archive is changed just before its audit."""
    audited = audit.audited

    def tamper(problem, solver, method, state, *rest):
        state = jax.tree.map(np.array, state)
        change(state.archive)
        return audited(problem, solver, method, state, *rest)

    monkeypatch.setattr(audit, "audited", tamper)
    return cc.solve(cc.problems.get("TP1"), max_evaluations=290_885)


def test_miscompiled_values_are_replaced(monkeypatch):
    def flatter(archive):
        archive.upper[5] -= 0.5
        archive.y[6] = -archive.x[6] * 2

    result, problem = _tampered(monkeypatch, flatter), cc.problems.get("TP1")
    np.testing.assert_allclose(jax.vmap(problem.upper)(result.x, result.y), result.upper, atol=1e-6)
    assert jax.vmap(problem.lower_constraints)(result.x, result.y).max() < 1e-5
    assert "the compiler" in result.message and "dropped 1" in result.message
    assert set(result.optimality) == {"unchecked"} and result.evaluations.total <= 290_885


def test_a_false_follower_is_dropped(monkeypatch):
    planted = []

    def plant(archive):
        archive.y[5] *= 0.1
        archive.lower[5], archive.upper[5] = archive.y[5], archive.y[5] - [archive.x[5, 0], 0]
        archive.local.proven[5] = False
        planted.append(archive.y[5].tolist())

    result = _tampered(monkeypatch, plant)
    assert "dropped 1" in result.message and planted[0] not in result.y.tolist()
    assert len(result.x) > 390 and set(result.optimality) == {"proven"}


@jax.jit
def _noise_of(problem, y):
    ledger, key = fresh_ledger(), jnp.zeros(2, "uint32")
    blank = noise.blank_noise(problem)
    return noise.measure(problem, key, y[:, :1], y, blank, jnp.array(True), ledger)[0]


def test_noise_is_told_from_kinks_jumps_and_bends():
    def rows(x, y):
        bent = jnp.sum((y - x) ** 2)
        clean = [
            jnp.abs(y - x).sum(),
            jnp.floor(3 * y).sum() + bent,
            jnp.exp(y[0]) * jnp.sin(9 * y[1]),
        ]
        return [*clean, 1e4 + bent, x[0], jnp.round(bent + y.sum(), 2)]

    problem = cc.Problem(lambda x, y: x, rows, [(-5, 5)], [(-5, 5)] * 3)
    for seed in range(10):
        y = np.repeat(np.random.default_rng(seed).uniform(1, 3, (noise.LINES, 1)), 3, 1)
        *clean, rounded = _noise_of(problem, y).deviation
        assert not any(clean) and 0.5 < rounded / (0.01 / 12**0.5) < 4


def test_a_nested_follower_response_is_no_changed_global():
    inner = cc.Problem(lambda x, y: x, lambda x, y: (y - x) ** 2, [(0, 1)], [(-2, 2)])
    problem = cc.Problem(
        lambda x, y: cc.follower_response(inner, x) + y, lambda x, y: y**2, [(0, 1)], [(-1, 1)]
    )
    with usual_settings():
        assert retraced([problem])[1] == []


def test_a_digest_shows_what_is_computed_and_not_which_traces_are_shared():
    def digest(first, second):
        return digest_of(jax.make_jaxpr(lambda x: first(x) * second(x))(np.ones(2)))

    def shifted(by):
        return jax.jit(lambda x: jax.lax.cond(x[0] > 0, lambda: x + by, lambda: x))

    one = shifted(1.0)
    assert digest(one, one) == digest(shifted(1.0), shifted(1.0))
    others = shifted(1 + 2e-7), shifted(np.ones(2)), shifted(np.arange(2.0)), jnp.sin, jnp.cos
    assert len({digest(one, other) for other in (one, *others)}) == 6
