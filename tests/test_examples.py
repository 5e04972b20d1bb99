"""The examples and the docs' code, against exact answers."""

import importlib
import re

import numpy as np
import pytest
from helpers import ROOT
from scipy.optimize import least_squares, linprog
from sklearn.linear_model import ElasticNet

import ccbmo_jax as cc
from experiments import gallery


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module


@pytest.mark.parametrize("name", ["electricity_tariff", "regularisation", "sensitivity"])
def test_the_long_examples_still_state_a_problem(example, name):
    assert isinstance(example(name).problem, cc.Problem)


@pytest.mark.long
def test_mining_tax(example):
    result = cc.solve(example("mining_tax").problem, max_evaluations=200_000)
    revenue, q = result.upper.T
    shortfall = 99 * q - 4 * q**2 - revenue  # of up to 612.6
    assert shortfall.min() > -0.01 and np.median(shortfall) < 0.2 and shortfall.max() < 6
    assert q.min() < 0.05 and q.max() == pytest.approx(12.375, abs=0.1)
    assert np.diff(np.sort(q)).max() < 0.3 and (result.lower[:, 0] >= 0).all()
    assert list(result.to_pandas()) == [
        "tax",
        "extraction",
        "revenue",
        "damage",
        "profit",
        "pollution",
    ]


@pytest.mark.long
def test_nodal_bidding(example):
    model = example("nodal_bidding")
    result, flows = cc.solve(model.problem), np.pad(1000 * model.INCIDENCE[:, 1:], ((0, 0), (4, 0)))
    rows = np.vstack([flows, -flows]), np.tile(model.LIMITS, 2)
    balance = np.pad(model.SITES, ((0, 0), (0, 2))) - model.INCIDENCE.T @ flows, model.DEMAND

    def profit(bid):
        bounds = [(0, most) for most in model.CAPACITIES] + [(None, None)] * 2
        found = linprog(np.r_[bid, model.RIVAL_PRICES, 0, 0], *rows, *balance, bounds=bounds)
        return (found.eqlin.marginals[2] - model.OWN_COST) * found.x[0]

    best = max(map(profit, np.arange(1, 101) - 1e-5))
    assert result.upper[0, 0] == pytest.approx(best, rel=1e-4) and result.leader_gap < 1e-5


@pytest.mark.long
def test_battery_tariff(example):
    model = example("battery_tariff")
    result = cc.solve(model.problem)
    assert result.leader_gap < 0.005 and cc.verify(model.problem, result).ok
    # The least peak is that of an even load, and none of its values had to be mended.
    even = (model.FIXED.sum() + model.MOVABLE.sum()) / len(model.FIXED)
    assert result.upper[:, 1].min() == pytest.approx(even) and "audit" not in result.message
    # Many prices reach that peak, and only the most profitable belong on the front.
    least_profits = np.sort(result.upper[:, 0])[:2]
    assert least_profits[0] == pytest.approx(least_profits[1], rel=0.01)


@pytest.mark.long
def test_sensitivity(example, optimised):
    best = 90 / 8
    exact = best**2 / 2 + (15 - best) * best
    _, derivative, low, high = example("sensitivity").main()
    assert (derivative, (high - low) / 2) == pytest.approx((exact, exact), rel=0.03)


@pytest.mark.long
def test_electricity_tariff(example, optimised):
    tariff = example("electricity_tariff")
    result = tariff.main(budget=250_000)
    assert len(result.x) > 20 and result.x.mean(1).max() <= 0.2 + 1e-6
    # The most profit is made from a household that keeps its habit. Flat prices trap at 2.61.
    best = linprog(-tariff.HABIT, np.ones((1, 24)), [24 * 0.2], bounds=(0.05, 0.4))
    most = -best.fun - tariff.WHOLESALE @ tariff.HABIT
    other = cc.solve(tariff.problem, max_evaluations=600_000, seed=103)
    assert [one.upper[:, 0].max() for one in (result, other)] == pytest.approx([most] * 2, 1e-3)
    flat = ((0.2 - tariff.WHOLESALE) * tariff.HABIT).sum(), tariff.HABIT.max()
    assert ((result.upper[:, 0] > flat[0]) & (result.upper[:, 1] < 0.8 * flat[1])).any()
    for price, load in zip(result.x[::10], result.y[::10], strict=True):
        # An optimal load is the habit less a multiple of the price, shifted and clipped.
        def misfit(v, price=price, load=load):
            return np.clip(tariff.HABIT - v[0] * price + v[1], 0.2, 3) - load

        fit = least_squares(misfit, [0.0, 0.0])
        assert np.abs(fit.fun).max() < 0.01 and fit.x[0] > -0.01


@pytest.mark.long
def test_regularisation(example, optimised):
    model = example("regularisation")
    result = model.main()
    assert len(result.x) >= 6 and result.upper[:, 0].min() < 0.5
    for (l1, l2), coefficients in zip(10**result.x, result.y, strict=True):
        net = ElasticNet(l1 + l2, l1_ratio=float(l1 / (l1 + l2)), fit_intercept=False, tol=1e-10)
        net.fit(model.FEATURES[model.TRAIN], model.TARGET[model.TRAIN])
        np.testing.assert_allclose(coefficients, net.coef_, atol=1e-4)


@pytest.mark.long
def test_feature_penalties(example, optimised):
    model = example("feature_penalties")
    result, _ = model.main(budget=60_000)
    loss, size = result.upper[result.upper[:, 1].argmin()]
    assert loss < model.best(map(model.trained, np.linspace(-4, 2, 61)), size)[0] / 2
    for x, y in zip(result.x, result.y, strict=True):
        np.testing.assert_allclose(y[:-1], model.trained(x)["weights"], atol=1e-3)


@pytest.mark.long
def test_learned_front(example):
    learned, exact = example("learned_front").main()
    assert (np.abs(learned - exact) < 0.03 * np.ptp(exact, axis=0)).all()


@pytest.mark.long
def test_inverse_pricing(example):
    model = example("inverse_pricing")
    fitted, _ = model.main()
    np.testing.assert_allclose(fitted["values"], model.TRUTH["values"], atol=0.15)
    assert fitted["substitution"] == pytest.approx(0.4, abs=0.03)


@pytest.mark.parametrize("name", gallery.names())
def test_the_gallery_shows_the_example_as_it_is(name):
    page = gallery.GALLERY / f"{name}.md"
    assert page.read_text() == gallery.page(name) and page.with_suffix(".png").exists()
    assert f"]({name}.md)" in (gallery.GALLERY / "index.md").read_text()


PAGES = [ROOT / "README.md"] + [
    pytest.param(page, marks=pytest.mark.long)
    for page in sorted((ROOT / "docs").glob("*.md"))
    if "```python" in page.read_text()
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_docs_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(block, names)
    if "result" in names:
        assert len(names["result"].x)
