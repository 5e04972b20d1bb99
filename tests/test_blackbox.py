"""Functions that JAX cannot trace: what they receive is what is counted."""

import collections

import numpy as np
import pytest
from helpers import assert_same

import ccbmo_jax as cc

calls = collections.Counter()
seen = {"lower": [], "crash at": np.inf}


def upper(x, y):
    calls["upper"] += 1
    if x[0] > 0.9:
        calls["failed"] += 1
        return np.nan
    return [x[0], 1 - y[0]]


def lower(x, y):
    if calls["lower"] > seen["crash at"]:
        raise ZeroDivisionError("the simulator broke")
    calls["lower"] += len(x)
    seen["lower"].append(np.hstack([x, y]))
    return np.square(y - np.sqrt(x)).sum(1)


PROBLEM = cc.Problem(
    cc.blackbox(upper, outputs=2),
    cc.blackbox(lower, outputs=1, vectorized=True),
    x_bounds=[(0, 1)],
    y_bounds=[(0, 1)],
    x_start=[0.125],
    y_start=[0.375],
)


@pytest.fixture(autouse=True)
def fresh(unoptimised):
    calls.clear()
    seen.update({"lower": [], "crash at": np.inf})


@pytest.mark.long
def test_calls_equal_the_reported_counts():
    result = cc.solve(PROBLEM, max_evaluations=20_000)
    spent = result.evaluations
    assert calls["upper"] + calls["lower"] == result.simulations > spent.total / 2
    assert calls["upper"] <= spent.upper and calls["lower"] <= spent.lower
    assert 0 < calls["failed"] <= spent.failed and result.x.max() <= 0.9
    assert len(seen["lower"]) < spent.lower / 10
    np.testing.assert_allclose(result.y, np.sqrt(result.x), atol=1e-3)
    assert [0.125, 0.375] in seen["lower"][0].tolist()


@pytest.mark.long
def test_an_exception_keeps_the_front_and_a_checkpoint(tmp_path):
    whole = cc.solve(PROBLEM, max_evaluations=20_000)
    seen["crash at"] = calls["lower"] * 0.7
    calls.clear()
    with pytest.raises(cc.RunFailed, match="the simulator broke") as caught:
        cc.solve(PROBLEM, max_evaluations=20_000, checkpoint=tmp_path / "run.npz")
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert caught.value.result.status == "failed" and len(caught.value.result.x)
    seen["crash at"] = np.inf
    assert_same(cc.solve(PROBLEM, checkpoint=tmp_path / "run.npz", resume=True), whole)
