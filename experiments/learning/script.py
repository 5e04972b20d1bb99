"""What a JAX user would write for a convex task: Newton-CG, an adjoint solve, and Adam."""

import jax
import jax.numpy as jnp
import optax
from jax.scipy.sparse.linalg import cg

_STEPS, _FIRST_NEWTON, _CG = 100, 8, 20


def _descended(task, params, price):
    """The pair that minimises one weighted sum."""
    slope, optimizer = jax.grad(lambda x, y: task.lower(x, y, params), 1), optax.adam(0.1)

    def solved(x, y, right):
        return cg(jax.linearize(lambda y: slope(x, y), y)[1], right, maxiter=_CG)[0]

    def newton(x, y, count):
        return jax.lax.fori_loop(0, count, lambda _, y: y - solved(x, y, slope(x, y)), y)

    def step(_, carry):
        x, y, state = carry
        weights = jnp.array([1, price])
        by_x, by_y = jax.grad(lambda *z: task.upper(*z, params) @ weights, (0, 1))(x, y)
        (through_y,) = jax.vjp(lambda x: slope(x, y), x)[1](solved(x, y, by_y))
        change, state = optimizer.update(by_x - through_y, state)
        x = jnp.clip(x + change, 0, 1)
        return x, newton(x, y, 1), state

    x = jnp.asarray(task.start)
    y = newton(x, jnp.zeros(task.weights), _FIRST_NEWTON)
    x, y, _ = jax.lax.fori_loop(0, _STEPS, step, (x, y, optimizer.init(x)))
    return x, newton(x, y, _FIRST_NEWTON)


def compiled(task, points=9, **options):
    """From `task.params` to x [points, Dx] and y [points, Dy], for as many weighted sums."""

    def script(params):
        with jax.default_matmul_precision("highest"):
            prices = jnp.geomspace(0.01, 10, points)
            return jax.vmap(lambda price: _descended(task, params, price))(prices)

    return jax.jit(script).lower(task.params).compile(options)
