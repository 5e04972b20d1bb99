"""Reading a model into its form, against JAX's own derivatives in float64."""

from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ccbmo_jax as cc
from ccbmo_jax._model.degrees import Degree
from ccbmo_jax._model.forms import blocks, convexity, polynomial
from ccbmo_jax._model.forms.structure import row_degrees
from ccbmo_jax._model.level import Rows

RNG = np.random.default_rng(0)
A, INDEX = RNG.normal(size=(4, 6)), np.array([2, 0, 2, 1, 0, 3])


def problem_of(lower, low=-1, **more):
    return cc.Problem(lambda x, y: x, lower, [(0.5, 2)] * 2, [(low, 3)] * 6, **more)


def _stock(x, y):
    return jax.lax.scan(lambda held, v: (0.9 * held + x[0] * v, held), 0.1 * x[1], y, reverse=True)[
        1
    ]


POLYNOMIALS = {
    "matrix": lambda x, y: A @ y - 0.1 * x.sum(),
    "batched": lambda x, y: jnp.einsum("bi,bij->bj", y.reshape(2, 3), A.reshape(2, 3, 4)).ravel(),
    "converted": lambda x, y: (2 * jnp.exp(jnp.asarray(A))) @ y + jax.jit(lambda v: A @ v)(y),
    "gathered": lambda x, y: y[INDEX][::-2] * jnp.log(x[0]) / (x[1] + 0.3),
    "gathered data": lambda x, y: A @ y[INDEX] * 0.3 + x[0],
    "scattered": lambda x, y: jnp.ones(5).at[INDEX].add(y).at[1].set(x[0]),
    "padded": lambda x, y: (
        jnp.pad(jnp.diff(y), 1, constant_values=0.7) + jnp.roll(jnp.append(y, 1), 2)
    ),
    "sums": lambda x, y: jnp.cumsum(y) + jnp.convolve(y, A[0, :3], "same") + y.mean(),
    "loop": _stock,
    "chosen by x": lambda x, y: jnp.where(x[0] > 1, y, 2 * y[::-1]) * 10 ** x[1],
    "table of x": lambda x, y: jnp.interp(x[0], np.arange(6.0), A[0]) * y + jnp.sort(x)[0],
    "joined": lambda x, y: jnp.append(x, y)[:4] * jnp.append(x, y)[4:],
    "squares": lambda x, y: ((A @ y - x[0]) ** 2).sum() * x[1] + x[0] * (x[1] * (y @ y)),
    "products": lambda x, y: y @ (A.T @ A + x[0]) @ y + (y[0] + x[0]) * (y[1] - 2),
}


@pytest.mark.parametrize("name", POLYNOMIALS)
def test_coefficients_are_those_of_float64(name):
    function = POLYNOMIALS[name]
    problem = problem_of(function)
    held = jax.make_jaxpr(function)(np.ones(2), np.ones(6))  # and with it, A in float32
    form = problem.model("lower").form()
    assert held and row_degrees(form).max() <= Degree.QUADRATIC
    rows, x = polynomial.quadratic(form, form.rows), RNG.uniform(0.5, 2, (3, 2))
    blend = RNG.normal(size=form.rows.shape[0])
    for one, factors in zip(x, form.factors_at(x).T, strict=True):
        slope, hessian = rows.at(factors, blend)

        def total(y, one=one):
            return blend @ jnp.ravel(function(jnp.asarray(one), y))

        # Fresh copies, since JAX would hand back those that it has converted to float32.
        with jax.enable_x64(), mock.patch.dict(globals(), A=A.copy(), INDEX=INDEX.copy()):
            exact = jax.grad(total)(jnp.zeros(6)), jax.hessian(total)(jnp.zeros(6))
        np.testing.assert_allclose(slope, exact[0], rtol=1e-12, atol=1e-13)
        found = np.zeros((6, 6)) if hessian is None else hessian.toarray()
        np.testing.assert_allclose(found, exact[1], rtol=1e-12, atol=1e-13)


def test_numbers_drawn_from_a_key_are_those_of_the_run():
    def function(x, y):
        return jax.random.normal(jax.random.key(1), (6,)) @ y + x[0]

    form = problem_of(function).model("lower").form()
    factors = form.factors_at(np.ones((1, 2)))[:, 0]
    slope, _ = polynomial.quadratic(form, form.rows).at(factors, np.ones(1))
    np.testing.assert_allclose(slope, jax.grad(function, 1)(np.ones(2), np.ones(6)), rtol=1e-5)


def test_reading_leaves_no_float64_for_the_next_trace():
    data = RNG.normal(size=6)
    problem = problem_of(lambda x, y: jnp.cos(jax.jit(jnp.dot)(data, y)) + jnp.abs(data * y).sum())
    form, traced = problem.model("lower").form(), jax.make_jaxpr(lambda y: data * y)(jnp.ones(6))
    assert form is not None and "f64" not in str(traced)


def test_decimals_in_float32_are_read_as_written():
    data = jnp.array([0.1, 0.2, 0.6, 0.85, 1e-7, 123456])
    form = problem_of(lambda x, y: data @ y).model("lower").form()
    assert form.rows[:, form.y].toarray()[0].tolist() == [0.1, 0.2, 0.6, 0.85, 1e-7, 123456]


def _in_a_reference(x, y):
    total = jax.new_ref(jnp.zeros(()))
    total[...] += y[0] ** 2
    return total[...] + y[1]


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: jnp.sort(y)[0],
        lambda x, y: y[jnp.argmax(y)],
        lambda x, y: jnp.floor(y).sum(),
        lambda x, y: y.astype(jnp.bfloat16).sum(),
        lambda x, y: y.astype(int).sum(),
        lambda x, y: jax.lax.while_loop(lambda v: v < 1, lambda v: v + 1, y[0]),
        _in_a_reference,
    ],
)
def test_what_is_not_known_is_not_linear(function):
    form = problem_of(function).model("lower").form()
    assert form is None or row_degrees(form).max() == Degree.ROUGH


@pytest.mark.parametrize(
    "function, low, convex",
    [
        (lambda x, y: ((A @ y - x[0]) ** 2).sum() + 10 ** x[1] * y @ y, -1, True),
        (lambda x, y: x[0] * (y @ (A.T @ A) @ y), -1, True),
        (lambda x, y: ((y / (x[0] + 1)) ** 5).sum() * x[1], 0, True),
        (lambda x, y: ((y / (x[0] + 1)) ** 5).sum() * x[1], -1, False),
        (lambda x, y: jax.nn.softplus(A @ y).sum() - jnp.log(y + 2).sum(), -1, True),
        (lambda x, y: (jax.nn.relu(1 - A @ y) ** 2).sum() + jnp.exp(y @ y), -1, True),
        (lambda x, y: (x[0] - 1) * y @ y, -1, False),
        (lambda x, y: (y @ y - 1) ** 2, -1, False),
        (lambda x, y: 1e5 * (y[0] - y[1]) ** 2 - y[0] * y[1], -1, False),
        (lambda x, y: 1 / y.sum(), -1, False),
        (lambda x, y: jnp.minimum(y[0], y[1]), -1, False),
    ],
)
def test_convexity(function, low, convex):
    model = problem_of(function, low).model("lower")
    form = model.form()
    assert convexity.is_convex(form, model.ranges(form), model.equality) == convex


def test_ranges_hold_the_values():
    def lower(x, y):
        v = A @ y
        parts = v**2, v**3, 1 / (v + x[0]), jnp.abs(v) * x[1], jnp.exp(v) / x[0], jnp.sqrt(y + 1)
        return jnp.concatenate([*parts, jnp.maximum(v, 1) * v[0], 10 ** (x - 1) * jnp.sin(y[:2])])

    model = problem_of(lower).model("lower")
    form = model.form()
    known = model.ranges(form).of(form.rows)
    values = jax.vmap(lower)(RNG.uniform(0.5, 2, (2000, 2)), RNG.uniform(-1, 3, (2000, 6)))
    assert (known.low <= values.min(0)).all() and (values.max(0) <= known.high).all()
    assert np.isfinite(known.low).sum() == len(known.low) - 4  # all but the poles


def _pinball(r):
    return jnp.where(r > 0, 0.3 * r, -0.7 * r).sum()


@pytest.mark.parametrize(
    "function, variables",
    [
        (lambda x, y: 10 ** x[0] * jnp.abs(y).sum() + y @ y, 6),
        (lambda x, y: jnp.linalg.norm(A @ y - x[0], 1), 4),
        (lambda x, y: jnp.linalg.norm(A @ y, jnp.inf), 6),
        (lambda x, y: (jax.nn.relu(1 - A @ y) ** 2).sum(), 4),
        (lambda x, y: -jnp.minimum(y, x[0]).sum() + y.reshape(2, 3).max(1).sum(), 8),
        (lambda x, y: _pinball(A @ y - x[0]), 4),
        (lambda x, y: -jnp.abs(y).sum(), 0),
        (lambda x, y: (x[0] - 1) * jnp.abs(y).sum(), 0),
        (lambda x, y: (jnp.abs(y) - 1) @ (jnp.abs(y) - 1), 0),
        (lambda x, y: jnp.where(y > 0, y + 1, 0).sum(), 0),
        (lambda x, y: jnp.abs(y).sum() + jnp.floor(y[0]), 0),
    ],
)
def test_only_convex_kinks_become_rows_and_they_keep_the_values(function, variables):
    problem = problem_of(function, lower_equalities=lambda x, y: y.sum() - x[0])
    assert (problem.structure.lifting is not None) == bool(variables)
    if variables:
        lifted, x, y = problem.lifted(), jnp.array([0.7, 1.3]), jnp.asarray(RNG.normal(size=6))
        z = lifted.lower.start(x, y, None)
        rows, plain = Rows(lifted.follower)(x, z, None), Rows(problem.follower)(x, y, None)
        assert len(z) == 6 + variables and len(rows) == lifted.follower.row_count
        np.testing.assert_allclose(rows[np.array([0, -1])], plain, rtol=1e-5)
        assert rows[1:-1].max() == 0 and lifted.follower.degree <= Degree.QUADRATIC


def test_a_kink_in_an_equality_stays():
    problem = problem_of(lambda x, y: y @ y, lower_equalities=lambda x, y: jnp.abs(y).sum() - 1)
    assert problem.structure.lifting is None


def test_blocks_and_their_shares():
    def lower(x, y):
        return 7 + x[0] * (jnp.cos(y).sum() + y[0] * y[3]) + y @ y + (y[1] + y[4]) * x[1]

    problem = problem_of(lower, lower_constraints=lambda x, y: [y[1] + y[2], x[0] - 9])
    found = problem.structure.blocks
    assert found.variables == ((0, 3), (1, 2), (4, 5)) and found.variable_parts == (
        0,
        1,
        1,
        0,
        2,
        3,
    )
    assert found.inequalities == ((2,), (1,), (-1,))
    x, y = jnp.array([0.7, 1.3]), jnp.asarray(RNG.normal(size=6))
    each = 0.7 * np.cos(y) + y**2 + np.array([0.7 * y[3], 1.3, 0, 0, 1.3, 0]) * y
    shares = blocks.shares(Rows(problem.follower), found, 1, x, y, None)[1]
    np.testing.assert_allclose(shares[0], np.bincount(found.variable_parts, each), rtol=1e-5)


def test_objectives_that_share_a_variable_share_a_block():
    def lower(x, y):
        return [jnp.cos(y[:2]).sum(), y[1] ** 2, jnp.sin(y[3:]).sum()]

    found = problem_of(lower).structure.blocks
    assert found.variables == ((0, 1, 2), (3, 4, 5)) and found.objectives == ((0, 1), (2, -1))
    assert problem_of(lambda x, y: [jnp.cos(y).sum(), y @ y]).structure.blocks is None
