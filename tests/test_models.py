"""Models as people write them, and what they read of the answer."""

import csv
import dataclasses
import io
import itertools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import SMALL, assert_same
from scipy.optimize import Bounds

import ccbmo_jax as cc
from ccbmo_jax._results.tables import as_csv

# An old Matplotlib's parser warns with a class that is both.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::DeprecationWarning")


def made(y_bounds=((0, 1), (0, 1)), **others):
    plain = {"upper": lambda x, y: x, "lower": lambda x, y: x, "x_bounds": [(0, 1)]}
    return cc.Problem(y_bounds=y_bounds, **plain | others)


@pytest.mark.parametrize(
    "bounds",
    [
        Bounds([0, 1], [10, 11]),
        zip([0, 1], [10, 11], strict=True),
        ((0, 10), (1, 11)),
        np.array([[0, 10], [1, 11]]),
        pd.DataFrame({"low": [0, 1], "high": [10, 11]}),
        {"a": (0, 10), "b": (1, 11)},
        {"a": ([0, 1], np.array([10, 11]))},
        {"a": Bounds([0, 1], [10, 11])},
    ],
)
def test_forms_of_bounds(bounds):
    assert made(bounds).y_bounds.tolist() == [[0, 10], [1, 11]]


def test_lows_and_highs_are_not_silently_taken_for_pairs():
    for bounds in (([0, 0], [10, 10]), (np.zeros(2), np.full(2, 10))):
        with pytest.warns(
            UserWarning, match=r"\[\(0.0, 0.0\), \(10.0, 10.0\)\].*zip\(lows"
        ) as seen:
            made(bounds)
        assert seen[0].filename == __file__
    for bounds in (([0, 0, 0], [1, 1, 1]), ([1, 0], [10, 10]), ([0], [1])):
        with pytest.raises(ValueError, match=r"cannot be \(low, high\) pairs.*zip\(lows, highs\)"):
            made(bounds)


def duopoly(x_bounds, y_bounds, slope=1):
    """With slope 1 the leader sells 6, the follower 3, and they earn 18 and 9."""
    return cc.Problem(
        lambda x, y, p: (12 - p * x["ours"] - y["theirs"]) * x["ours"],
        lambda x, y, p: (12 - x["ours"] - y["theirs"]) * y["theirs"],
        {"ours": x_bounds},
        {"theirs": y_bounds},
        upper_maximize=True,
        lower_maximize=True,
        upper_names=["our profit"],
        lower_names=["their profit"],
        params=float(slope),
    )


@pytest.fixture(scope="module")
def answer():
    return cc.solve(duopoly((0, None), (0, np.inf)))


@pytest.mark.long
def test_open_sides(answer):
    assert answer.status == "converged" and answer.upper[0, 0] == pytest.approx(18, rel=1e-4)
    both = cc.solve(duopoly((0, 12), (None, None)))
    np.testing.assert_allclose([both["ours"], both["theirs"]], [[6], [3]], atol=0.02)


@pytest.mark.long
def test_an_answer_that_runs_off_says_so():
    result = cc.solve(duopoly((0, None), (0, None), slope=0))
    assert result.status == "unbounded" and "may be unbounded: ours ran off" in result.message


@pytest.mark.long
def test_one_objective_is_shown_as_an_answer(answer):
    shown = dataclasses.replace(answer, x=np.float32([[6]]), y=np.float32([[3]]))
    text = " ".join(repr(shown).split())
    assert all(
        part in text for part in ("ours = 6", "theirs = 3", "our profit 18,", "their profit")
    )
    assert "front" not in text and " to " not in text
    problem = duopoly((0, None), (0, np.inf))
    assert "ours = 6" in cc.plot_follower(problem, shown).get_suptitle()
    assert np.ptp(cc.plot_follower(problem, answer).axes[0].get_xlim()) > 0.1


@pytest.mark.long
def test_the_convergence_plot_converges_and_long_names_do_not_collide(answer):
    distance = cc.plot_convergence(answer).axes[0].lines[0].get_ydata()
    assert distance[-1] == 0 < np.nanmax(distance)
    names = [f"the {word} of the whole network over all seasons of the year" for word in "abcde"]
    best = np.repeat(answer.history["best"], 5, 1)
    wide = dataclasses.replace(
        answer,
        upper=np.arange(5.0)[None],
        names={"upper": names},
        maximize={"upper": [True] * 5},
        history=answer.history | {"best": best},
    )
    front, convergence = cc.plot_front(wide), cc.plot_convergence(wide)
    labels = [axes.yaxis.label for axes in convergence.axes] + convergence.legends[0].texts
    for figure, texts in ((front, front.axes[0].get_xticklabels()), (convergence, labels)):
        figure.draw_without_rendering()
        boxes = [text.get_window_extent() for text in texts]
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
        assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


@pytest.mark.long
def test_shaped_variables_and_matrix_constraints(tmp_path):
    wish = np.arange(4.0).reshape(2, 2) / 4
    problem = cc.Problem(
        lambda x, y: (x["cap"] - 0.4) ** 2,
        lambda x, y: jnp.sum((y["flow"] - wish) ** 2) + (y["spill"] - 1) ** 2,
        {"cap": (0, 1)},
        {"flow": (np.zeros((2, 2)), 1), "spill": (0, None)},
        lower_constraints=lambda x, y: y["flow"] - x["cap"],
        x_start={"cap": 0.5},
    )
    result = cc.solve(problem, max_evaluations=20_000)
    result.save(tmp_path / "result.npz")
    for one in (result, cc.load(tmp_path / "result.npz")):
        np.testing.assert_allclose(one["flow"], [np.minimum(wish, 0.4)], atol=0.01)
        assert one["spill"] == pytest.approx([1], abs=1e-3)
    names = ["cap", "flow[0,0]", "flow[0,1]", "flow[1,0]", "flow[1,1]", "spill", "F1", "f1"]
    assert (
        list(result.to_pandas()) == next(csv.reader(io.StringIO(as_csv(result).decode()))) == names
    )
    with pytest.raises(KeyError, match=r"result\.names"):
        result["flows"]


def test_a_simulator_gets_the_names_too():
    box = cc.blackbox(lambda x, y: y["b"].sum() * x["a"], 1)
    problem = cc.Problem(box, box, {"a": (0, 2)}, {"b": (np.zeros((2, 3)), 1)})
    assert problem.upper(np.array([2.0]), np.ones(6)) == 12


@pytest.mark.parametrize("mask", [[1, 0], np.array([1.0, 0.0]), [True, False], ["y1"]])
def test_masks_of_integers(mask):
    assert made(y_integer=mask).y_step.tolist() == [1, 0]


def test_pandas_and_keys_in_params_with_batches_and_checkpoints(tmp_path):
    def lower(x, y, p):
        return (y - p["prices"] @ p["table"][:, 0] - jax.random.uniform(p["key"])) ** 2

    def params(seed):
        table = pd.DataFrame({"a": [1, 2], "b": [0.5, 0.5]})
        return {"prices": pd.Series([0.1, 0.2]), "table": table, "key": jax.random.key(seed)}

    problem = cc.Problem(lambda x, y, p: x, lower, [(0, 1)], [(0, 2)], params=params(0))
    options = {"max_evaluations": 5000, "checkpoint": tmp_path / "run.npz", "resume": True}
    instances = [problem, problem.with_params(params(1))]
    results = cc.solve_many(instances, SMALL, **options)
    for seed, result in enumerate(results):
        best = 0.5 + float(jax.random.uniform(jax.random.key(seed)))
        assert result.y[0, 0] == pytest.approx(best, abs=0.03)
    assert_same(cc.solve_many(instances, SMALL, **options)[1], results[1])
    with pytest.raises(ValueError, match="params differs"):
        cc.solve_many(instances[::-1], SMALL, **options)
    with pytest.raises(TypeError, match=r"\['town'\] are not numbers"):
        problem.with_params(params(0) | {"table": pd.DataFrame({"town": ["a"], "b": [1]})})


def test_objectives_and_constraints_in_one_tuple_get_a_warning():
    with pytest.warns(UserWarning, match=r"\(F, G\).*upper_constraints"):
        made(upper=lambda x, y: ([x[0], y[0]], [y[1] - 1]))
    with warnings.catch_warnings(action="error"):
        assert len(made(upper=lambda x, y: (x[0], y[0])).upper_names) == 2
